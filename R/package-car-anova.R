# car's Anova(). A type III test drops a term from the whole model. A type II test drops it from the model without the
# terms that contain it, such as its interactions. car's own code would refit with glm.fit().

#' Type II and type III tests of each term
#'
#' @param mod,error Fits.
#' @param type,test.statistic,error.estimate,vcov.,singular.ok,... As for car's method for a glm fit.
#' @noRd
#' @exportS3Method car::Anova
# nolint start: object_name_linter.
Anova.keenglm <- function(mod, type = "II", test.statistic = "LR", error = mod, error.estimate = "pearson",
                          vcov. = NULL, singular.ok = NULL, ...) {
  # nolint end
  type <- c(II = "II", III = "III", "2" = "II", "3" = "III")[[
    check_choice(as.character(type), "type", c("II", "III", "2", "3"))
  ]]
  # car's default method, which serves classes other than glm, calls the Wald test "Chisq".
  test <- check_choice(test.statistic, "test.statistic", c("LR", "Wald", "F", "Chisq"))
  if (type == "II" && length(attr(stats::terms(mod), "term.labels")) == 0L) {
    warn("input", "The model has no terms for a type II test, so a type III test is given.")
    type <- "III"
  }
  if (!check_flag(singular.ok %||% (type == "II"), "singular.ok")) {
    check_unaliased(mod, "Drop them, or set singular.ok = TRUE.")
  }
  if (type == "III") check_offered(mod, "term_covariance")
  table <- if (test %in% c("Wald", "Chisq")) {
    wald_term_tests(mod, type, vcov., as_f = test == "Wald" && needs_small_sample_test(mod))
  } else {
    if (!is.null(vcov.)) warn("input", "`vcov.` is ignored. Use test.statistic = \"Wald\" to apply it.")
    warn_of_likelihood_test(list(mod), "Anova()")
    changes <- term_deviances(mod, type, test)
    if (test == "F") f_term_tests(changes, type, error, error.estimate) else likelihood_term_tests(changes, mod)
  }
  title <- paste0("Analysis of Deviance Table (Type ", type, " tests)\n")
  heading <- c(title, paste("Response:", response_label(mod)), attr(table, "heading"))
  structure(table, class = c("anova", "data.frame"), heading = heading)
}

#' For each term, the positions of the other terms that are left out of the model while it is tested
#'
#' @param object Fit with terms.
#' @param type String: "II" or "III".
#' @noRd
terms_left_out <- function(object, type) {
  membership <- attr(stats::terms(object), "factors") > 0L
  containing <- function(term) {
    variables <- membership[, term]
    setdiff(which(colSums(membership[variables, , drop = FALSE]) == sum(variables)), term)
  }
  labels <- term_labels(object)
  with_names(lapply(seq_along(labels), if (type == "II") containing else function(term) integer()), labels)
}

#' The `deviance` that each term explains, and its `df`
#'
#' @inheritParams terms_left_out
#' @param test String: "LR" or "F".
#' @noRd
term_deviances <- function(object, type, test) {
  base <- test_base(object, "Anova()", test)
  left_out <- terms_left_out(object, type)
  without <- function(terms) {
    if (length(terms) == 0L) {
      return(base$whole)
    }
    refit_columns(base, !base$assign %in% terms, paste("without", toString(names(left_out)[sort(terms)])))
  }
  changes <- map_with_progress(seq_along(left_out), "Testing terms", function(term) {
    smaller <- without(c(term, left_out[[term]]))
    larger <- without(left_out[[term]])
    df <- larger$rank - smaller$rank
    list(df = df, deviance = if (isTRUE(df > 0)) max(smaller$deviance - larger$deviance, 0) else NA)
  })
  data.frame(deviance = numbers_of(changes, "deviance"), df = numbers_of(changes, "df"), row.names = names(left_out))
}

#' A table of likelihood-ratio tests
#'
#' @param changes Data frame from [term_deviances()].
#' @param object Fit.
#' @noRd
likelihood_term_tests <- function(changes, object) {
  statistic <- changes$deviance / object$totals$dispersion
  table <- data.frame(statistic, changes$df, stats::pchisq(statistic, changes$df, lower.tail = FALSE))
  `dimnames<-`(table, list(row.names(changes), c("LR Chisq", "Df", "Pr(>Chisq)")))
}

#' A table of F tests, with a `heading` that names the estimate of the dispersion
#'
#' @inheritParams likelihood_term_tests
#' @inheritParams terms_left_out
#' @param error Fit from keenglm or `glm()` that gives the dispersion.
#' @param estimate String: how to estimate it.
#' @noRd
f_term_tests <- function(changes, type, error, estimate) {
  sources <- c(pearson = "Pearson residuals", dispersion = "estimated dispersion", deviance = "deviance")
  estimate <- check_choice(estimate, "error.estimate", names(sources))
  if (estimate == "dispersion" && error$family$family %in% c("binomial", "poisson")) {
    warn("input", "The F test estimates the dispersion from the Pearson residuals. Use an LR test to take it as 1.")
    estimate <- "pearson"
  }
  df <- if (inherits(error, "keenglm")) test_counts(error)$df else error$df.residual
  squares <- switch(estimate,
    pearson = sum(stats::residuals(error, "pearson")^2, na.rm = TRUE),
    dispersion = df * summary(error)$dispersion,
    deviance = error$deviance
  )
  statistic <- changes$deviance / changes$df / (squares / df)
  table <- rbind(
    data.frame(changes, statistic, stats::pf(statistic, changes$df, df, lower.tail = FALSE)),
    c(squares, df, NA, NA)
  )
  # The columns are named as car names them, which differs between the types.
  columns <- c("Sum Sq", "Df", if (type == "II") "F value" else "F values", "Pr(>F)")
  dimnames(table) <- list(c(row.names(changes), "Residuals"), columns)
  structure(table, heading = paste("Error estimate based on", sources[[estimate]], "\n"))
}

#' A table of Wald tests
#'
#' @inheritParams terms_left_out
#' @inheritParams covariance_without_aliased
#' @param as_f Flag: give F tests in place of chi-squared ones?
#' @noRd
wald_term_tests <- function(object, type, vcov, as_f) {
  if (type == "II" && (is.null(vcov) || is.function(vcov))) object <- with_aliased_dropped(object)
  check_offered(object, "term_covariance")
  kept <- !is.na(object$coefficients)
  assign <- object$recipe$assign[kept]
  covariance <- covariance_without_aliased(object, vcov)
  infinite <- which(is_infinite_coefficient(object)[kept])
  test_term <- function(term, left_out) {
    own <- which(assign == term)
    others <- which(assign %in% left_out)
    if (length(own) == 0L || any(c(own, others) %in% infinite)) {
      return(list(df = length(own), statistic = NA, error_df = NA))
    }
    functions <- adjusted_functions(own, others, covariance)
    estimate <- functions %*% object$coefficients[kept]
    statistic <- sum(estimate * solve_covariance(functions %*% covariance %*% t(functions), estimate))
    error_df <- if (as_f) hypothesis_df(object, if (is.null(vcov)) functions) else NA
    list(df = length(own), statistic = statistic, error_df = error_df)
  }
  left_out <- terms_left_out(object, type)
  tests <- with_names(Map(test_term, seq_along(left_out), left_out), names(left_out))
  if (type == "III" && 0L %in% assign) tests <- c(list("(Intercept)" = test_term(0L, integer())), tests)
  error_df <- if (as_f) numbers_of(tests, "error_df")
  wald_table(numbers_of(tests, "statistic"), numbers_of(tests, "df"), error_df, names(tests))
}

#' Linear functions for some coefficients, adjusted to be uncorrelated with some others
#'
#' To first order, they are the estimates that the model without those others would give.
#'
#' @param own,others Integer positions of the coefficients.
#' @param covariance Matrix.
#' @noRd
adjusted_functions <- function(own, others, covariance) {
  functions <- unit_functions(own, nrow(covariance))
  if (length(others) > 0L) {
    slopes <- solve_covariance(covariance[others, others, drop = FALSE], covariance[others, own, drop = FALSE])
    functions[, others] <- -t(slopes)
  }
  functions
}

#' Solve with a covariance matrix in any units. The result is `NA` if it is singular, as with too few clusters
#'
#' @param covariance,right Matrices.
#' @noRd
solve_covariance <- function(covariance, right) {
  errors <- suppressWarnings(sqrt(diag(covariance)))
  # Rounding leaves a singular correlation matrix with a reciprocal condition number a little above the epsilon.
  quietly(solve(covariance / tcrossprod(errors), right / errors, tol = 1e-14) / errors) %||% (right * NA)
}

#' A table of Wald statistics with their p-values
#'
#' @param statistic,df Numeric vectors: the chi-squared statistics and their degrees of freedom.
#' @param error_df Numeric denominator degrees of freedom for F tests, or `NULL` for chi-squared tests.
#' @param labels Character vector.
#' @noRd
wald_table <- function(statistic, df, error_df, labels) {
  columns <- if (is.null(error_df)) {
    list(Df = df, Chisq = statistic, "Pr(>Chisq)" = stats::pchisq(statistic, df, lower.tail = FALSE))
  } else {
    p <- stats::pf(statistic / df, df, error_df, lower.tail = FALSE)
    list(Df = df, Df.res = error_df, "F" = statistic / df, "Pr(>F)" = p)
  }
  data.frame(columns, row.names = labels, check.names = FALSE)
}
