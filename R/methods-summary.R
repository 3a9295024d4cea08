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
#' @param vcov A covariance to use instead of the fit's own: a name such as `"HC1"`, a formula of variables to
#'   cluster by, a matrix, or a function that makes one from the fit. See [keenglm_vcov].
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
  check_covariance_arguments(...)
  object <- with_vcov(in_current_format(object), vcov, object)
  scale <- covariance_scale(object, dispersion)
  aliased <- is.na(object$coefficients)
  variances <- scale * chosen_covariance(object)$variances[!aliased]
  stored <- check_flag(correlation, "correlation") || length(aliased) <= widest_stored_covariance
  unscaled <- if (stored) expected_matrix(object)
  spread <- if (stored && !is.null(fit_inference(object))) unscaled_matrix(object) else unscaled
  shared <- c(
    "call", "terms", "family", "deviance", "aic", "contrasts", "df.residual", "null.deviance", "df.null", "iter",
    "na.action"
  )
  result <- c(.subset(object, intersect(shared, names(object))), list(
    deviance.resid = if (!is.null(object$fitted.values)) stats::residuals(object, "deviance"),
    coefficients = coefficient_table(object, sqrt(variances), coefficient_df(object, dispersion)),
    aliased = aliased, dispersion = check_dispersion(dispersion) %||% object$totals$dispersion,
    df = c(object$rank, object$df.residual, length(aliased)), cov.unscaled = unscaled,
    cov.scaled = if (stored) spread * scale
  ))
  if (correlation) {
    result$correlation <- spread / tcrossprod(sqrt(diag(spread)))
    result$symbolic.cor <- check_flag(symbolic.cor, "symbolic.cor")
  }
  own <- list(
    totals = object$totals, unidentified = is_unidentified(object), term_of = term_of_columns(object),
    remarks = fit_remarks(object)
  )
  if (!stored) {
    own$covariance_source <- structure(.subset(object, intersect(covariance_parts, names(object))), class = "keenglm")
  }
  structure(c(result, own), class = c(if (!stored) "summary.keenglm_wide", "summary.keenglm", "summary.glm"))
}

# A summary holds its covariance matrices up to this many coefficients, where each takes 8 MB.
widest_stored_covariance <- 1000L

# All that vcov() reads of a fit.
covariance_parts <- c(
  "coefficients", "format_version", "recipe", "solution", "report", "constraint", "totals", "options", "inference"
)

#' The chosen covariance of the coefficients that are not aliased, before its [covariance_scale()]
#'
#' @param object Fit.
#' @noRd
unscaled_matrix <- function(object) {
  if (!is.null(fit_inference(object))) object$inference$scale <- 1
  stats::vcov(object, complete = FALSE, dispersion = 1)
}

#' The inverse of the expected information, for the coefficients that are not aliased
#'
#' @inheritParams unscaled_matrix
#' @noRd
expected_matrix <- function(object) {
  stats::vcov(object, complete = FALSE, dispersion = 1, type = if (!is.null(fit_inference(object))) "expected")
}

#' The summary of a wider fit forms its covariance matrices only when they are read
#'
#' @param x Summary.
#' @param name,i The component's name, or for `[[` any index.
#' @param ... For `[[`, `exact`.
#' @noRd
#' @export
`[[.summary.keenglm_wide` <- function(x, i, ...) {
  name <- if (is.numeric(i)) names(x)[i] else i
  source <- .subset2(x, "covariance_source")
  .subset2(x, i, ...) %||% if (identical(name, "cov.unscaled")) {
    expected_matrix(source)
  } else if (identical(name, "cov.scaled")) {
    unscaled_matrix(source) * (fit_inference(source)$scale %||% .subset2(x, "dispersion"))
  }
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
#' @param df Numeric vector from [coefficient_df()].
#' @noRd
coefficient_table <- function(object, se, df) {
  kept <- !is.na(object$coefficients)
  estimate <- object$coefficients[kept]
  se[which(is_infinite_coefficient(object)[kept])] <- NA
  statistic <- replace(estimate / se, which(has_no_test(object)[kept]), NA)
  letter <- if (all(is.infinite(df))) "z" else "t"
  columns <- c("Estimate", "Std. Error", paste(letter, "value"), paste0("Pr(>|", letter, "|)"))
  values <- c(estimate, se, statistic, 2 * stats::pt(-abs(statistic), df[kept]))
  matrix(values, ncol = 4L, dimnames = list(names(estimate), columns))
}

#' Which coefficients are infinite, fixed by constraints, or set only by the minimum norm?
#'
#' @param object Fit.
#' @noRd
has_no_test <- function(object) {
  untested <- replace(logical(length(object$coefficients)), which(is_infinite_coefficient(object)), TRUE)
  report <- fit_report(object)
  if (report$kind == "minimum_norm") untested <- untested | is_unidentified(object)
  replace(untested, report$move$fixed, TRUE)
}
