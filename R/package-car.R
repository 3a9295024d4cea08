# Methods for the car package. Anova() is in package-car-anova.R.
# nolint start: object_name_linter.

#' A Wald test of a linear hypothesis, on the degrees of freedom of `summary()`
#'
#' @param model Fit.
#' @param hypothesis.matrix,rhs,test,vcov.,error.df,... As for car's default method.
#' @noRd
#' @exportS3Method car::linearHypothesis
linearHypothesis.keenglm <- function(model, hypothesis.matrix, rhs = NULL, test = NULL, vcov. = NULL, ...,
                                     error.df = NULL) {
  test <- check_choice(test %||% if (needs_small_sample_test(model)) "F" else "Chisq", "test", c("Chisq", "F"))
  functions <- if (is.character(hypothesis.matrix)) {
    # The last column of car's matrix holds the right-hand sides.
    equations <- rbind(car::makeHypothesis(names(which(!is.na(model$coefficients))), hypothesis.matrix, rhs))
    equations[, -ncol(equations), drop = FALSE]
  } else {
    rbind(hypothesis.matrix)
  }
  df <- error.df %||% hypothesis_df(model, if (is.null(vcov.)) functions)
  if (is.nan(df)) abort_input("The fit has no degrees of freedom left for a test. Fit a smaller model.")
  car::linearHypothesis.default(model, hypothesis.matrix, rhs, test = test, vcov. = vcov., error.df = df, ...)
}

#' Generalized variance inflation factors (Fox and Monette, 1992)
#'
#' A term's factor is the determinant of its coefficients' covariance, over what that would be with no other term but
#' the intercept. car finds both from `vcov()`, which would miss a term's collinearity with absorbed ones.
#'
#' @param mod Fit.
#' @param ... As for car's method for a glm fit.
#' @noRd
#' @exportS3Method car::vif
vif.keenglm <- function(mod, ...) {
  check_offered(mod, "term_covariance")
  if (fit_report(mod)$hidden == 0L) {
    return(NextMethod())
  }
  check_unaliased(mod, "Drop them from the formula.")
  covariance <- expected_matrix(mod)
  columns <- stats::model.matrix(mod)
  centred <- sweep(columns, 2L, colSums(columns * mod$weights) / sum(mod$weights))
  information <- crossprod(centred * sqrt(mod$weights))
  terms <- split(seq_len(ncol(columns)), term_labels(mod)[mod$recipe$assign])[term_labels(mod)]
  inflation <- vapply(terms, function(own) det(covariance[own, own] %*% as.matrix(information[own, own])), 0)
  df <- lengths(terms)
  if (all(df == 1L)) inflation else cbind(GVIF = inflation, Df = df, "GVIF^(1/(2*Df))" = inflation^(1 / (2 * df)))
}

#' Bonferroni tests of the largest studentized residuals
#'
#' The correction counts observations: a row counts as often as its frequency, and not at all if it carries no
#' information. As in car, the test is z, but t for a negative binomial fit.
#'
#' @param model Fit with its rows.
#' @param cutoff,n.max,order,labels,... As for car's method for a glm fit.
#' @noRd
#' @exportS3Method car::outlierTest
outlierTest.keenglm <- function(model, cutoff = 0.05, n.max = 10, order = TRUE, labels = NULL, ...) {
  residuals <- stats::rstudent(model)
  if (!is.null(labels)) {
    if (length(labels) != length(residuals)) abort_input("`labels` must have one value for each residual.")
    names(residuals) <- labels
  }
  counts <- pad_used_rows(observation_counts(model)[model$prior.weights > 0], model, 0)
  tested <- counts > 0 & !is.na(residuals)
  residuals <- residuals[tested]
  p <- 2 * stats::pt(-abs(residuals), if (inherits(model, "keenglm_nb")) test_counts(model)$df - 1 else Inf)
  corrected <- sum(counts[tested]) * p
  shown <- which(corrected <= cutoff)
  if (check_flag(order, "order")) shown <- shown[base::order(corrected[shown])]
  significant <- length(shown) > 0L
  shown <- if (significant) utils::head(shown, n.max) else which.max(abs(residuals))
  structure(
    list(rstudent = residuals[shown], p = p[shown], bonf.p = corrected[shown], signif = significant, cutoff = cutoff),
    class = "outlierTest"
  )
}

# nolint end

#' Stop if a fit has aliased coefficients
#'
#' @param object Fit.
#' @param remedy String: a sentence.
#' @noRd
check_unaliased <- function(object, remedy) {
  aliased <- names(which(is.na(object$coefficients)))
  if (length(aliased) > 0L) {
    abort_input("The model has aliased coefficients: ", enumerate(aliased, quote = "`"), ". ", remedy)
  }
}
