#' Parts of a fit
#'
#' These return what they do for a `glm` fit, and also work on minimum-norm, constrained and slim
#' fits. [coef()], [fitted()] and [df.residual()] read the fit's components. See also [deviance.keenglm()].
#'
#' @param object,formula,x A fit from [keenglm()].
#' @param complete Flag: keep a row and column of `NA` for each aliased coefficient?
#' @param dispersion Positive number to use instead of the fit's own, or `NULL`.
#' @param type For `weights()`, a string: the prior weights, or the working weights at the estimate. For
#'   `vcov()`, another covariance than the fit's own: see [keenglm_vcov].
#' @param data A data frame, or `NULL` for the rows of the fit.
#' @param ... For `model.frame()`, `data`, `subset` or `na.action` in place of those of the fit.
#'   Otherwise unused.
#' @return `vcov()`: by default, the inverse of the expected information at the estimate, times the dispersion.
#'   `nobs()`: the number of observations with a positive weight. `sigma()`: the square root of the dispersion, or
#'   before R 4.3 of the mean deviance, as for a `glm` fit. The others: see their generics.
#' @examples
#' fit <- keenglm(mpg ~ wt, Gamma("log"), mtcars)
#' vcov(fit)
#' head(model.matrix(fit))
#' @name keenglm_accessors
NULL

#' @rdname keenglm_accessors
#' @export
vcov.keenglm <- function(object, complete = TRUE, dispersion = NULL, ..., type = NULL) {
  check_fit(object)
  check_covariance_arguments(..., .name = "type")
  if (is.character(complete) || inherits(complete, "formula")) {
    abort_input("The second argument of vcov() is `complete`. Name the covariance, as in vcov(fit, type = \"HC3\").")
  }
  complete <- check_flag(complete, "complete")
  instead <- "Use summary() for the standard errors, and estimable() for those of functions of the coefficients."
  check_dense_size(object, "The covariance matrix", instead)
  object <- with_vcov(object, type, name = "type")
  covariance <- covariance_matrix(chosen_covariance(object), names = object$recipe$names)
  scale <- covariance_scale(object, dispersion)
  if (!isTRUE(scale == 1)) covariance <- covariance * scale
  aliased <- is.na(object$coefficients)
  if (!any(aliased)) {
    return(covariance)
  }
  if (!complete) {
    return(covariance[!aliased, !aliased, drop = FALSE])
  }
  covariance[aliased, ] <- NA
  covariance[, aliased] <- NA
  covariance
}

#' @rdname keenglm_accessors
#' @export
nobs.keenglm <- function(object, ...) {
  as_row_numbers(object$totals$rows)
}

#' @rdname keenglm_accessors
#' @export
sigma.keenglm <- function(object, ...) {
  check_fitted(object, "sigma()")
  if (getRversion() >= "4.3.0") {
    return(sqrt(object$totals$dispersion))
  }
  if (object$totals$adjusted) NA_real_ else sqrt(object$deviance / test_counts(object)$df)
}

#' @rdname keenglm_accessors
#' @export
family.keenglm <- function(object, ...) {
  object$family
}

#' @rdname keenglm_accessors
#' @export
formula.keenglm <- function(x, ...) {
  stats::formula(x$terms %||% abort_input("A fit to a matrix has no formula. Fit with keenglm() to use one."))
}

#' @rdname keenglm_accessors
#' @export
weights.keenglm <- function(object, type = c("prior", "working"), ...) {
  check_has_rows(object, "weights()")
  prior <- check_choice(type, "type", c("prior", "working")) == "prior"
  stats::naresid(object$na.action, if (prior) object$prior.weights else object$weights)
}

#' @rdname keenglm_accessors
#' @export
fitted.keenglm <- function(object, ...) {
  check_has_rows(object, "fitted()")
  stats::napredict(object$na.action, object$fitted.values)
}

#' @rdname keenglm_accessors
#' @export
model.frame.keenglm <- function(formula, ...) {
  object <- formula
  replaced <- list(...)
  replaced <- replaced[intersect(c("data", "subset", "na.action"), names(replaced))]
  check_has_rows(object, "model.frame()")
  if (length(replaced) > 0L) {
    if (!"data" %in% names(replaced)) replaced["data"] <- list(fit_data(object))
    return(rebuild_frame(object, replaced))
  }
  unchanged_rows(object, object[["model"]] %||% rebuild_frame(object))
}

#' @rdname keenglm_accessors
#' @export
model.matrix.keenglm <- function(object, data = NULL, ...) {
  if (is.null(data) && !is.null(object[["x"]])) {
    return(object[["x"]])
  }
  if (is.null(data)) {
    check_has_rows(object, "model.matrix()")
  } else {
    data <- evaluate_frame(prediction_terms(object), as_model_data(data), absorbed_extras(object$options$absorb))
    data <- omit_incomplete(data, rep_len(TRUE, length(data)), "omit")
  }
  design <- fit_design(object, data)
  instead <- "Use predict() and estimable(), which do without it, or Matrix::sparse.model.matrix()."
  # Most of R's functions refuse a matrix with more entries than an integer can count.
  check_dense_size(object, "The model matrix", instead, design$rows, length(object$coefficients), .Machine$integer.max)
  matrix <- design_matrix(design, object$recipe$names)
  rownames(matrix) <- if (is.null(data)) names(object$fitted.values) else row_labels(data)
  structure(matrix, assign = object$recipe$assign, contrasts = fit_contrasts(object))
}

#' The response of a fit, recovered if it was not kept
#'
#' @param object Fit with its rows.
#' @noRd
fit_y <- function(object) {
  if (!is.null(object[["y"]])) {
    return(object[["y"]])
  }
  with_names(read_response(object, stats::model.frame(object))$y, names(object$fitted.values))
}

#' The labels of a fit's terms. In a fit to a matrix, each column is a term
#'
#' @param object Fit.
#' @noRd
term_labels <- function(object) {
  if (is.null(object$terms)) object$recipe$names[object$recipe$assign > 0L] else attr(object$terms, "term.labels")
}
