#' Print and summarise a fit
#'
#' The output follows that for a `glm` fit. It also repeats the fit's warnings, states any
#' constraints, and marks with `[ne]` each coefficient that is not estimable.
#'
#' An infinite coefficient has no standard error or test. There is also no test for a coefficient
#' that constraints fix, or for one of a minimum-norm fit that is not estimable.
#'
#' @param object A fit from [keenglm()].
#' @param x A fit, or its summary.
#' @param dispersion Positive number to use instead of the fit's own, or `NULL`.
#' @param correlation Flag: give the correlations of the coefficients?
#' @param symbolic.cor Flag: print them as symbols?
#' @param vcov A covariance matrix of the coefficients to use instead of the model's, or a function
#'   that makes one from the fit, such as `sandwich::vcovHC`.
#' @param digits Number of significant digits.
#' @param signif.stars Flag: mark small p-values with stars?
#' @param ... For printing a summary, arguments for [printCoefmat()]. Otherwise unused.
#' @return `summary()`: a list with the components of [summary.glm()]. `print()`: `x`, invisibly.
#' @examples
#' summary(keenglm(breaks ~ wool + tension, poisson, warpbreaks))
#' @export
summary.keenglm <- function(object, dispersion = NULL, correlation = FALSE, symbolic.cor = FALSE, ..., vcov = NULL) {
  check_fit(object)
  scale <- check_dispersion(dispersion) %||% object$totals$dispersion
  aliased <- is.na(object$coefficients)
  unscaled <- unscaled_covariance(object)
  scaled <- if (is.null(vcov)) unscaled * scale else given_covariance(vcov, object)
  if (any(aliased)) {
    unscaled <- unscaled[!aliased, !aliased, drop = FALSE]
    scaled <- scaled[!aliased, !aliased, drop = FALSE]
  }
  shared <- c(
    "call", "terms", "family", "deviance", "aic", "contrasts", "df.residual", "null.deviance", "df.null", "iter",
    "na.action"
  )
  result <- c(.subset(object, intersect(shared, names(object))), list(
    deviance.resid = if (!is.null(object$fitted.values)) stats::residuals(object, "deviance"),
    coefficients = coefficient_table(object, sqrt(diag(scaled)), wald_df(object, dispersion)),
    aliased = aliased, dispersion = scale, df = c(object$rank, object$df.residual, length(aliased)),
    cov.unscaled = unscaled, cov.scaled = scaled
  ))
  if (check_flag(correlation, "correlation")) {
    spread <- if (is.null(vcov)) unscaled else scaled
    result$correlation <- spread / tcrossprod(sqrt(diag(spread)))
    result$symbolic.cor <- check_flag(symbolic.cor, "symbolic.cor")
  }
  own <- list(
    totals = object$totals, unidentified = is_unidentified(object),
    remarks = c(if (!is.null(vcov)) "Standard errors are from the covariance given as `vcov`.", fit_remarks(object))
  )
  structure(c(result, own), class = c("summary.keenglm", "summary.glm"))
}

#' Estimates, standard errors and Wald tests of the coefficients that are not aliased
#'
#' @param object Fit.
#' @param se Numeric standard errors of those coefficients.
#' @param df Number from [wald_df()].
#' @noRd
coefficient_table <- function(object, se, df) {
  kept <- !is.na(object$coefficients)
  estimate <- object$coefficients[kept]
  se[which(is_infinite_coefficient(object)[kept])] <- NA
  statistic <- replace(estimate / se, which(has_no_test(object)[kept]), NA)
  letter <- if (is.infinite(df)) "z" else "t"
  columns <- c("Estimate", "Std. Error", paste(letter, "value"), paste0("Pr(>|", letter, "|)"))
  values <- c(estimate, se, statistic, 2 * stats::pt(-abs(statistic), df))
  matrix(values, ncol = 4L, dimnames = list(names(estimate), columns))
}

#' Which coefficients are infinite, fixed by constraints, or set only by the minimum norm?
#'
#' @param object Fit.
#' @noRd
has_no_test <- function(object) {
  untested <- seq_along(object$coefficients) %in% which(is_infinite_coefficient(object))
  if (is.null(object$constraint)) {
    return(untested)
  }
  arbitrary <- object$constraint$kind == "minimum_norm" & is_unidentified(object)
  untested | arbitrary | diag(unscaled_covariance(object)) == 0
}
