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
#' @param all Flag: print every coefficient? Otherwise a fit with over 500 shows only the first few of each long term.
#' @param ... For printing a summary, arguments for [printCoefmat()]. Otherwise unused.
#' @return `summary()`: a list with the components of [summary.glm()]. `print()`: `x`, invisibly.
#' @examples
#' summary(keenglm(breaks ~ wool + tension, poisson, warpbreaks))
#' @export
summary.keenglm <- function(object, dispersion = NULL, correlation = FALSE, symbolic.cor = FALSE, ..., vcov = NULL) {
  check_fit(object)
  scale <- check_dispersion(dispersion) %||% object$totals$dispersion
  aliased <- is.na(object$coefficients)
  given <- if (!is.null(vcov)) given_covariance(vcov, object)[!aliased, !aliased, drop = FALSE]
  variances <- if (is.null(given)) scale * fit_covariance(object)$variances[!aliased] else diag(given)
  stored <- check_flag(correlation, "correlation") || length(aliased) <= widest_stored_covariance
  unscaled <- if (stored) stats::vcov(object, complete = FALSE, dispersion = 1)
  scaled <- given %||% (if (stored) unscaled * scale)
  shared <- c(
    "call", "terms", "family", "deviance", "aic", "contrasts", "df.residual", "null.deviance", "df.null", "iter",
    "na.action"
  )
  result <- c(.subset(object, intersect(shared, names(object))), list(
    deviance.resid = if (!is.null(object$fitted.values)) stats::residuals(object, "deviance"),
    coefficients = coefficient_table(object, sqrt(variances), wald_df(object, dispersion)),
    aliased = aliased, dispersion = scale, df = c(object$rank, object$df.residual, length(aliased)),
    cov.unscaled = unscaled, cov.scaled = scaled
  ))
  if (correlation) {
    spread <- if (is.null(vcov)) unscaled else scaled
    result$correlation <- spread / tcrossprod(sqrt(diag(spread)))
    result$symbolic.cor <- check_flag(symbolic.cor, "symbolic.cor")
  }
  own <- list(
    totals = object$totals, unidentified = is_unidentified(object), term_of = term_of_columns(object),
    remarks = c(if (!is.null(vcov)) "Standard errors are from the covariance given as `vcov`.", fit_remarks(object))
  )
  if (!stored) own$covariance_source <- `class<-`(.subset(object, intersect(covariance_parts, names(object))), "keenglm")
  structure(c(result, own), class = c(if (!stored) "summary.keenglm_wide", "summary.keenglm", "summary.glm"))
}

# A summary holds its covariance matrices up to this many coefficients, where each takes 8 MB.
widest_stored_covariance <- 1000L

# All that vcov() reads of a fit.
covariance_parts <- c("coefficients", "format_version", "recipe", "solution", "constraint", "totals", "options")

#' The summary of a wider fit forms its covariance matrices only when they are read
#'
#' @param x Summary.
#' @param name,i The component's name, or for `[[` any index.
#' @param ... For `[[`, `exact`.
#' @noRd
#' @export
`[[.summary.keenglm_wide` <- function(x, i, ...) {
  name <- if (is.numeric(i)) names(x)[i] else i
  scale <- if (identical(name, "cov.unscaled")) 1 else if (identical(name, "cov.scaled")) .subset2(x, "dispersion")
  .subset2(x, i, ...) %||%
    (if (!is.null(scale)) scale * stats::vcov(.subset2(x, "covariance_source"), complete = FALSE, dispersion = 1))
}

#' @noRd
#' @export
`$.summary.keenglm_wide` <- function(x, name) {
  place <- pmatch(name, names(x))
  if (!is.na(place)) x[[place]]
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
  untested <- replace(logical(length(object$coefficients)), which(is_infinite_coefficient(object)), TRUE)
  if (is.null(object$constraint)) {
    return(untested)
  }
  arbitrary <- object$constraint$kind == "minimum_norm" & is_unidentified(object)
  untested | arbitrary | fit_covariance(object)$variances == 0
}
