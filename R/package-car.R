# Methods for the car package.
# nolint start: object_name_linter.

#' Type II tests by our own refits. car's type III tests already refit through `drop1()`
#'
#' @param mod,error Fits.
#' @param type,test.statistic,error.estimate,singular.ok,... As for car's method for a glm fit.
#' @noRd
#' @exportS3Method car::Anova
Anova.keenglm <- function(mod, type = "II", test.statistic = "LR", error = mod, error.estimate = "pearson",
                          singular.ok = TRUE, ...) {
  second <- check_choice(as.character(type), "type", c("II", "III", "2", "3")) %in% c("II", "2")
  test <- check_choice(test.statistic, "test.statistic", c("LR", "Wald", "F"))
  if (!second || test == "Wald" || length(attr(stats::terms(mod), "term.labels")) == 0L) {
    check_plain_coefficients(mod, "A Wald or type III Anova()")
    return(NextMethod())
  }
  if ("vcov." %in% ...names()) warn("input", "`vcov.` is ignored. Use test.statistic = \"Wald\" to apply it.")
  if (!check_flag(singular.ok, "singular.ok") && anyNA(mod$coefficients)) {
    abort_input("The model has aliased coefficients. Drop them, or set singular.ok = TRUE.")
  }
  warn_of_likelihood_test(list(mod), "Anova()")
  changes <- marginal_deviances(mod)
  heading <- c("Analysis of Deviance Table (Type II tests)\n", paste("Response:", response_label(mod)))
  if (test == "F") {
    return(marginal_f_table(changes, error, error.estimate, heading))
  }
  statistic <- changes$deviance / mod$totals$dispersion
  table <- data.frame(statistic, changes$df, stats::pchisq(statistic, changes$df, lower.tail = FALSE))
  anova_table(table, row.names(changes), c("LR Chisq", "Df", "Pr(>Chisq)"), heading)
}

#' @exportS3Method car::vif
vif.keenglm <- function(mod, ...) {
  check_plain_coefficients(mod, "vif()")
  NextMethod()
}

# car gives a z test only if "glm" is the first class.
#' @exportS3Method car::outlierTest
outlierTest.keenglm <- function(model, ...) {
  if (inherits(model, "negbin")) NextMethod() else car::outlierTest(as_glm(model), ...)
}

# nolint end

#' Stop if a fit's coefficients are tied together, so that their covariance is singular, or some are absorbed
#'
#' @param object Fit.
#' @param action String: what needs free coefficients.
#' @noRd
check_plain_coefficients <- function(object, action) {
  check_nothing_absorbed(object, action)
  if (!inherits(object, "glm")) {
    abort_input(action, " is not defined for minimum-norm or constrained coefficients. Use a fit with contrasts.")
  }
}

#' The deviance and degrees of freedom that each term adds to the terms that do not contain it
#'
#' @param object Fit with its rows and terms.
#' @noRd
marginal_deviances <- function(object) {
  base <- test_base(object, "Anova()", NULL)
  membership <- attr(stats::terms(object), "factors") > 0L
  labels <- colnames(membership)
  without <- function(terms) {
    if (length(terms) == 0L) {
      return(object)
    }
    refit_columns(base, !base$assign %in% terms, paste("without", toString(labels[terms])))
  }
  changes <- map_with_progress(seq_along(labels), "Testing terms", function(term) {
    containing <- which(colSums(membership[membership[, term], , drop = FALSE]) == sum(membership[, term]))
    smaller <- without(containing)
    larger <- without(setdiff(containing, term))
    df <- larger$rank - smaller$rank
    list(df = df, deviance = if (df > 0) max(smaller$deviance - larger$deviance, 0) else NA)
  })
  data.frame(deviance = numbers_of(changes, "deviance"), df = numbers_of(changes, "df"), row.names = labels)
}

#' Type II F tests
#'
#' @param changes Data frame from [marginal_deviances()].
#' @param error Fit that gives the error variance.
#' @param estimate String: how to estimate it.
#' @param heading Character vector.
#' @noRd
marginal_f_table <- function(changes, error, estimate, heading) {
  sources <- c(pearson = "Pearson residuals", dispersion = "estimated dispersion", deviance = "deviance")
  estimate <- check_choice(estimate, "error.estimate", names(sources))
  if (estimate == "dispersion" && error$family$family %in% c("binomial", "poisson")) {
    warn("input", "The F test estimates the dispersion from the Pearson residuals. Use an LR test to take it as 1.")
    estimate <- "pearson"
  }
  df <- error$df.residual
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
  heading <- c(heading, paste("Error estimate based on", sources[[estimate]], "\n"))
  anova_table(table, c(row.names(changes), "Residuals"), c("Sum Sq", "Df", "F value", "Pr(>F)"), heading)
}

#' Label a data frame as an analysis of deviance
#'
#' @param table Data frame.
#' @param rows,columns,heading Character vectors.
#' @noRd
anova_table <- function(table, rows, columns, heading) {
  dimnames(table) <- list(rows, columns)
  structure(table, class = c("anova", "data.frame"), heading = heading)
}
