#' A plain `glm` object
#'
#' Converts a fit for code that insists on the class `glm`, or that reads its components without `$`.
#'
#' Most code needs no conversion, because `$` and `[[` compute a fit's `qr`, `R` and `effects` when they are read. For a
#' slim fit these describe only the triangular factor, which has a row and a column for each coefficient. Minimum-norm,
#' constrained and absorbed fits do not have them.
#'
#' A fit with up to 200 coefficients also stores the triangular factor. That is what `with(fit, qr)` finds, and it is
#' enough for [summary.glm()] and [predict.glm()] after the class is changed, or where keenglm is not installed.
#'
#' @param object A fit from [keenglm()] that holds its rows. A minimum-norm or constrained fit
#'   gives the same model with `NA` for aliased columns; one that was restricted by a refit is
#'   refused.
#' @param x A fit from [keenglm()].
#' @param name,i The component's name, or for `[[` any index.
#' @param ... For `[[`, `exact`.
#' @return An object of class `c("glm", "lm")` with the full QR of the weighted model matrix, and a call of `glm()` if
#'   it has a formula. A `glm` object cannot record a fixed dispersion, bias reduction, a choice of `vcov` or
#'   frequencies, so a fit with any of those gives a warning.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' class(as_glm(fit))
#' dim(fit$qr$qr)
#' @export
as_glm <- function(object) {
  check_has_rows(object, "as_glm()")
  check_offered(object, "as_glm")
  lost <- c(
    if (is_bias_reduced(object)) "bias reduction", if (!is.null(object$options$dispersion)) "a fixed dispersion",
    if (!is.null(fit_inference(object))) "a choice of `vcov`", if (!is.null(object[["frequency"]])) "frequencies"
  )
  if (length(lost) > 0L) {
    warn(
      "input", "A glm object does not record ", paste(lost, collapse = " or "), ", so its methods may mislead. ",
      "Take tests and intervals from the keenglm fit."
    )
  }
  plain <- glm_shell(object)
  plain$coefficients[] <- replace(pivoted_coefficients(object), object$solution$dependent, NA)
  plain[qr_components] <- full_qr_components(object)
  if (!is.null(object$terms)) plain$call <- glm_call(object)
  in_glm_order(plain)
}

#' The call of `glm()` that fits the same model
#'
#' @param object Fit with terms.
#' @noRd
glm_call <- function(object) {
  call <- object$call
  if (!is.null(object[["frequency"]])) {
    call$weights <- if (is.null(call[["weights"]])) call$frequency else bquote(.(call$weights) * .(call$frequency))
  }
  shared <- c(setdiff(names(formals(stats::glm)), "method"), names(formals(stats::glm.control)))
  call <- call[c(TRUE, names(call)[-1L] %in% shared)]
  call[[1L]] <- quote(glm)
  if (!is.null(call[["control"]])) {
    call$control <- as.call(c(quote(glm.control), object$options$control[c("epsilon", "maxit")]))
  }
  if (isTRUE(is.finite(object[["theta"]]))) {
    call$family <- bquote(MASS::negative.binomial(.(object$theta), .(object$family$link)))
  } else if (!is.null(object[["theta"]])) {
    call$family <- call("poisson", object$family$link)
  } else if (!is.null(object[["power"]])) {
    call$family <- bquote(statmod::tweedie(.(object$power), .(native_link(object$family)[[2L]])))
  }
  call
}

#' A fit's stored components as a glm object, without the QR
#'
#' @param object Fit with its rows.
#' @noRd
glm_shell <- function(object) {
  plain <- .subset(object, intersect(setdiff(glm_components, qr_components), names(object)))
  plain$y <- fit_y(object)
  plain$method <- "glm.fit"
  plain$control <- stats::glm.control(object$options$control$epsilon, object$options$control$maxit)
  if (is.null(object$terms)) plain$x <- stats::model.matrix(object) else plain$model <- stats::model.frame(object)
  plain["contrasts"] <- list(fit_contrasts(object))
  structure(plain, class = c("glm", "lm"))
}

#' One of `qr`, `R` and `effects`; `NULL` for a fit that code for glm objects would misread
#'
#' @param object Fit.
#' @param name String.
#' @noRd
qr_component <- function(object, name) {
  if (!inherits(object, "glm") || length(object$coefficients) == 0L) {
    return(NULL)
  }
  has_design <- !is.null(object$terms) || !is.null(object[["predictors"]])
  if (has_design && !is.null(object$fitted.values)) {
    return(full_qr_components(object)[[name]])
  }
  triangle_components(object)[[name]]
}

#' The `effects`, `R` and `qr` of the weighted model matrix, with the fit's own rank and pivot
#'
#' @param object Fit with its rows.
#' @noRd
full_qr_components <- function(object) {
  names <- object$recipe$names
  dependent <- object$solution$dependent
  pivot <- c(setdiff(seq_along(names), dependent), dependent)
  used <- object$prior.weights > 0
  # LINPACK counts a matrix's entries with an integer.
  check_dense_size(object, "The QR decomposition", instead_of_qr, sum(used), length(names), .Machine$integer.max)
  check_dense_size(object, "The QR triangle", instead_of_qr)
  root_weights <- sqrt(object$weights[used])
  if (!all(is.finite(root_weights))) {
    abort("numerical", "The fit has no QR: a mean on the boundary has an infinite weight. Try another link.")
  }
  qr <- qr(stats::model.matrix(object)[used, pivot, drop = FALSE] * root_weights, tol = 0)
  qr[c("rank", "pivot", "tol")] <- list(length(names) - length(dependent), pivot, object$options$control$rank_tol)
  working <- (object$linear.predictors - (object$offset %||% 0) + object$residuals)[used]
  effects <- drop(qr.qty(qr, ifelse(root_weights > 0, working * root_weights, 0)))
  names(effects) <- c(names[pivot[seq_len(qr$rank)]], character(length(effects) - qr$rank))
  triangle <- diag(length(names))
  leading <- seq_len(min(dim(qr$qr)))
  triangle[leading, ] <- qr$qr[leading, ]
  triangle[lower.tri(triangle)] <- 0
  dimnames(triangle) <- list(names[pivot], names[pivot])
  list(effects = effects, R = triangle, qr = qr)
}

#' A keenglm fit as it is, or a plain glm fit fitted again from its own estimates
#'
#' @param object Anything.
#' @noRd
as_keenglm <- function(object) {
  if (missing(object) || inherits(object, "keenglm") || !inherits(object, "glm")) {
    check_fit(object)
    return(in_current_format(object))
  }
  fit <- with_input_errors(
    {
      spec <- default_spec(object$family)
      spec$dispersion <- if (inherits(object, "negbin")) 1
      spec$contrasts <- object$contrasts
      spec$start <- unname(object$coefficients)
      source <- list(frame = stats::model.frame(object), data = object$data, formula = object$formula)
      rows <- source_rows(source, spec)
      rows$fields$call <- object$call
      fit_rows(rows, spec)
    },
    "The glm fit cannot be read"
  )
  if (!isTRUE(abs(fit$deviance - object$deviance) <= 1e-4 * (1 + abs(fit$deviance)))) {
    abort_input("This glm fit is not the maximum likelihood fit to its data. Fit the model with keenglm().")
  }
  fit
}
