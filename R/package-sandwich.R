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
  check_nothing_absorbed(x, "estfun()", "Use vcov(fit, type = ).")
  if (any(x[["frequency"]] != 1)) {
    warn(
      "input", "The sandwich package takes the observations that a row stands for as one cluster. ",
      "Use vcov(fit, type = ), which counts the frequencies."
    )
  }
  columns <- stats::model.matrix(x)[, !is.na(x$coefficients), drop = FALSE]
  stats::naresid(x$na.action, columns * (row_scores(x) / score_dispersion(x)))
}

#' @exportS3Method sandwich::bread
bread.keenglm <- function(x, ...) {
  check_has_rows(x, "bread()")
  check_nothing_absorbed(x, "bread()", "Use vcov(fit, type = ).")
  covariance <- expected_matrix(x)
  warn_of_cancellation(x, covariance)
  covariance * length(x$fitted.values) * score_dispersion(x)
}

#' Robust covariance, counting only the rows and the parameters that take part
#'
#' @param x Fit with its rows.
#' @param type,omega,sandwich,... As for the generic.
#' @noRd
#' @exportS3Method sandwich::vcovHC
vcovHC.keenglm <- function(x, type = "HC3", omega = NULL, sandwich = TRUE, ...) {
  check_has_rows(x, "vcovHC()")
  check_nothing_absorbed(x, "vcovHC()", "Use vcov(fit, type = ).")
  type <- check_choice(type, "type", c("HC3", "const", "HC", "HC0", "HC1", "HC2", "HC4", "HC4m", "HC5"))
  if (!is.null(x[["frequency"]])) {
    if (type %in% covariance_types && is.null(omega) && isTRUE(sandwich) && !"bread." %in% ...names()) {
      return(stats::vcov(x, complete = FALSE, type = type))
    }
    check_unrepeated(x, "This form of vcovHC()", "Use HC0 to HC3, with no other argument.")
  }
  free <- x$df.residual
  omega <- omega %||% switch(type,
    HC1 = function(residuals, ...) residuals^2 * length(residuals) / free,
    const = if (!inherits(x, "glm")) function(residuals, ...) rep_len(sum(residuals^2) / free, length(residuals))
  )
  x <- without_idle_rows(x)
  if (check_flag(sandwich, "sandwich") && !"bread." %in% ...names()) {
    return(stable_sandwich(x, function(fit) sandwich::meatHC(fit, type = type, omega = omega)))
  }
  sandwich::vcovHC.default(x, type = type, omega = omega, sandwich = sandwich, ...)
}

# nolint end

#' A sandwich whose bread goes into each row before the rows are summed
#'
#' Multiplying the sum by the bread would square the condition number, and for a column far from 0,
#' such as a timestamp, lose every digit.
#'
#' @param object Fit with its rows.
#' @param meat Function of a fit: the mean cross-product of its scores.
#' @noRd
stable_sandwich <- function(object, meat) {
  kept <- !is.na(object$coefficients)
  columns <- stats::model.matrix(object)
  influence <- columns[, kept, drop = FALSE] %*% expected_matrix(object)
  # sandwich takes scores below the machine epsilon for 0, whatever their units, so each is given a length of 1.
  sizes <- sqrt(colSums((influence * row_scores(object))^2))
  sizes[sizes == 0] <- 1
  columns[, kept] <- influence * rep(score_dispersion(object) / sizes, each = nrow(columns))
  object$x <- columns
  meat(object) * nrow(columns) * tcrossprod(sizes)
}

#' Warn if the product of bread, meat and bread will lose its leading digits
#'
#' @param object Fit with its rows.
#' @param covariance Matrix: the unscaled covariance of the coefficients that are not aliased.
#' @noRd
warn_of_cancellation <- function(object, covariance) {
  columns <- stats::model.matrix(object)[, !is.na(object$coefficients), drop = FALSE]
  inflation <- diag(covariance) * colSums(columns^2 * object$weights)
  # The relative error is about the inflation times the machine epsilon; this keeps five digits.
  lost <- which(is.finite(inflation) & inflation * .Machine$double.eps > 1e-5)
  if (length(lost) > 0L) {
    warn(
      "input", "Rounding spoils robust errors that are built from bread(), because these columns are far from 0 or ",
      "nearly collinear: ", enumerate(colnames(columns)[lost], quote = "`"), ". Centre them, or use vcovHC()."
    )
  }
}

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
  fingerprint <- lapply(fit_fingerprint(object), function(probe) replace(probe, "eta", list(probe$eta[used])))
  if (!is.null(object$terms)) object$model <- take_rows(stats::model.frame(object), used)
  for (part in intersect(setdiff(row_components, c("model", "data", "na.action", "fingerprint")), names(object))) {
    values <- object[[part]]
    object[[part]] <- if (is.null(dim(values))) values[used] else values[used, , drop = FALSE]
  }
  object$fingerprint <- fingerprint
  object$na.action <- NULL
  object
}
