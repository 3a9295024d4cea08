# Fits that earlier releases saved. The functions that read `solution`, `constraint` and `fingerprint` migrate them.

format_version <- 2L

#' A fit in the present format
#'
#' @param object Fit, perhaps without its class.
#' @noRd
in_current_format <- function(object) {
  if (.subset2(object, "format_version") == 1L) from_format_1(object) else object
}

#' The `solution` field of a fit of any format
#'
#' @inheritParams in_current_format
#' @noRd
fit_solution <- function(object) {
  .subset2(in_current_format(object), "solution")
}

#' Format 1 held its covariances and its null space as matrices, and its estimate twice
#'
#' @inheritParams in_current_format
#' @noRd
from_format_1 <- function(object) {
  fit <- unclass(object)
  old <- fit$solution
  centred <- old$covariance
  if (any(old$centre != 0)) centred[1L, ] <- centred[, 1L] <- old$centred_covariance
  fit$solution <- list(
    covariance = dense_covariance(if (is.null(old$root)) centred else diag(0), old$root, diag(old$covariance)),
    dependent = old$dependent, null_space = as_sparse_rows(t(old$null_space %||% matrix(0, length(old$centre), 0L))),
    centre = old$centre, norms = old$norms, diverges = isTRUE(old$diverges)
  )
  if (!is.null(fit$constraint$covariance)) fit$constraint$covariance <- dense_covariance(fit$constraint$covariance)
  if (!is.null(fit[["linear.predictors"]])) {
    fit$fingerprint <- list(list(coefficients = old$coefficients, eta = fit$linear.predictors))
  }
  fit$format_version <- 2L
  `oldClass<-`(fit, oldClass(object))
}
