# Methods for the sandwich package.
# nolint start: object_name_linter.

#' Each row's score, and the inverse of the mean information
#'
#' @param x Fit with its rows.
#' @param ... Unused.
#' @noRd
#' @exportS3Method sandwich::estfun
estfun.keenglm <- function(x, ...) {
  check_has_rows(x, "estfun()")
  columns <- stats::model.matrix(x)[, !is.na(x$coefficients), drop = FALSE]
  stats::naresid(x$na.action, columns * (row_scores(x) / score_dispersion(x)))
}

#' @exportS3Method sandwich::bread
bread.keenglm <- function(x, ...) {
  check_has_rows(x, "bread()")
  stats::vcov(x, complete = FALSE, dispersion = 1) * length(x$fitted.values) * score_dispersion(x)
}

#' Robust covariance, counting only the rows and the parameters that take part
#'
#' @param x Fit with its rows.
#' @param type,omega,... As for the generic.
#' @noRd
#' @exportS3Method sandwich::vcovHC
vcovHC.keenglm <- function(x, type = "HC3", omega = NULL, ...) {
  check_has_rows(x, "vcovHC()")
  type <- check_choice(type, "type", c("HC3", "const", "HC", "HC0", "HC1", "HC2", "HC4", "HC4m", "HC5"))
  free <- x$df.residual
  omega <- omega %||% switch(type,
    HC1 = function(residuals, ...) residuals^2 * length(residuals) / free,
    const = if (!inherits(x, "glm")) function(residuals, ...) rep_len(sum(residuals^2) / free, length(residuals))
  )
  sandwich::vcovHC.default(without_idle_rows(x), type = type, omega = omega, ...)
}

# nolint end

#' Each row's score for its linear predictor, at a dispersion of 1
#'
#' @param object Fit with its rows.
#' @noRd
row_scores <- function(object) {
  as.vector(ifelse(object$weights > 0, object$residuals * object$weights, 0))
}

#' The scale by which sandwich divides a glm's scores; it cancels in a sandwich
#'
#' @inheritParams row_scores
#' @noRd
score_dispersion <- function(object) {
  name <- object$family$family
  if (name %in% c("binomial", "poisson") || startsWith(name, "Negative Binomial")) {
    return(1)
  }
  sum(row_scores(object)^2) / sum(object$weights)
}

#' A fit without its rows of weight 0
#'
#' @inheritParams row_scores
#' @noRd
without_idle_rows <- function(object) {
  used <- which(object$prior.weights > 0)
  if (length(used) == length(object$prior.weights)) {
    return(object)
  }
  if (!is.null(object$terms)) object$model <- take_rows(stats::model.frame(object), used)
  for (part in intersect(setdiff(row_components, c("model", "data", "na.action")), names(object))) {
    values <- object[[part]]
    object[[part]] <- if (is.null(dim(values))) values[used] else values[used, , drop = FALSE]
  }
  object$na.action <- NULL
  object
}
