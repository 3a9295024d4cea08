# The `qr`, `R` and `effects` that code for glm objects reads, from the p by p information alone.

#' The `R`, `qr` and `effects` of a glm object, as far as the triangle gives them
#'
#' @param solution The `solution` field of a fit.
#' @param names Character names of the coefficients.
#' @param tolerance Number: the rank tolerance.
#' @param factor Matrix: the [information_triangle()], if the core has given it.
#' @noRd
triangle_components <- function(solution, names, tolerance, factor = NULL) {
  count <- length(names)
  if (count == 0L) {
    return(list())
  }
  dependent <- solution$dependent
  pivot <- kept <- seq_len(count)
  if (length(dependent) > 0L) {
    kept <- kept[-dependent]
    pivot <- c(kept, dependent)
  }
  leading <- seq_along(kept)
  triangle <- factor %||% (if (length(kept) > 0L) information_triangle(solution, kept) else diag(0))
  if (length(dependent) > 0L) {
    triangle <- cbind(triangle, -triangle %*% solution$null_space[kept, , drop = FALSE])
    triangle <- rbind(triangle, matrix(0, length(dependent), count))
  }
  dimnames(triangle) <- list(names[pivot], names[pivot])
  qr <- list(qr = triangle, rank = length(kept), qraux = numeric(count), pivot = pivot, tol = tolerance)
  class(qr) <- "qr"
  list(effects = drop(triangle %*% solution$coefficients[pivot])[leading], R = triangle, qr = qr)
}

#' The upper triangle R whose cross-product is the information of the kept columns
#'
#' @inheritParams triangle_components
#' @param kept Integer positions of the columns that are not aliased.
#' @noRd
information_triangle <- function(solution, kept) {
  root <- solution$root[kept, , drop = FALSE] %||%
    covariance_root(centred_covariance(solution)[kept, kept, drop = FALSE])
  reversed <- rev(seq_along(kept))
  root <- t(qr.R(qr(t(root[reversed, , drop = FALSE]), tol = 0)))[reversed, reversed, drop = FALSE]
  triangle <- backsolve(root, diag(length(kept)))
  triangle[1L, ] <- triangle[1L, ] + triangle[[1L]] * solution$centre[kept]
  triangle
}
