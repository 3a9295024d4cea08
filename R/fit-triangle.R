# Code written for glm objects reads `qr`, `R` and `effects`, but most of it needs only the triangle R of the QR
# decomposition. That follows from the p by p information matrix, with no pass over the rows.

# A fit with up to this many columns stores its triangle. That takes p^3 operations, which is then a few milliseconds.
widest_stored_triangle <- 200L

instead_of_qr <- "Use summary(), estimable(), hatvalues() and predict(se.fit = TRUE), which do without it."

#' The [triangle_components()] that a fit stores; each is `NULL` if it would cost too much, or does not exist
#'
#' They serve code that reads a fit without this package's methods.
#'
#' @inheritParams triangle_components
#' @noRd
stored_triangle <- function(object, factor = NULL) {
  recipe <- object$recipe
  count <- length(recipe$names)
  parts <- if (count > 0L && count <= widest_stored_triangle && is.null(recipe$absorbed)) {
    if (is.null(factor)) quietly(triangle_components(object)) else triangle_components(object, factor)
  }
  if (is.null(parts)) list(effects = NULL, R = NULL, qr = NULL) else parts
}

#' The `effects`, `R` and `qr` of a glm object, as far as the triangle gives them
#'
#' @param object Fit, perhaps without its class.
#' @param factor Matrix: the [information_triangle()], if the core has given it.
#' @noRd
triangle_components <- function(object, factor = NULL) {
  solution <- fit_solution(object)
  names <- object$recipe$names
  count <- length(names)
  if (count == 0L) {
    return(list())
  }
  dependent <- solution$dependent
  rank <- count - length(dependent)
  kept <- pivot <- if (rank < count) seq_len(count)[-dependent] else seq_len(count)
  triangle <- factor
  if (is.null(factor)) {
    check_dense_size(object, "The QR triangle", instead_of_qr, count)
    triangle <- if (rank > 0L) information_triangle(solution, kept) else diag(0)
  }
  coefficients <- solution$coefficients
  if (rank < count) {
    triangle <- cbind(triangle, -triangle %*% null_vectors(object)[kept, , drop = FALSE])
    triangle <- rbind(triangle, matrix(0, count - rank, count))
    pivot <- c(kept, dependent)
    names <- names[pivot]
    coefficients <- coefficients[pivot]
  }
  dimnames(triangle) <- list(names, names)
  effects <- drop(triangle %*% coefficients)
  tolerance <- object$options$control$rank_tol
  qr <- list(qr = triangle, rank = rank, qraux = rep.int(0, count), pivot = pivot, tol = tolerance)
  oldClass(qr) <- "qr"
  list(effects = if (rank < count) effects[seq_len(rank)] else effects, R = triangle, qr = qr)
}

#' The upper triangle R whose cross-product is the information of the kept columns
#'
#' @param solution The `solution` field of a fit.
#' @param kept Integer positions of the columns that are not aliased.
#' @noRd
information_triangle <- function(solution, kept) {
  root <- centred_root(solution$covariance)[kept, , drop = FALSE]
  # R is the inverse of an upper triangular root of the covariance. QR gives a lower one, so the order is reversed.
  reversed <- rev(seq_along(kept))
  root <- t(qr.R(qr(t(root[reversed, , drop = FALSE]), tol = 0)))[reversed, reversed, drop = FALSE]
  triangle <- backsolve(root, diag(length(kept)))
  # Undoing the centring changes only the intercept's row.
  triangle[1L, ] <- triangle[1L, ] + triangle[[1L]] * solution$centre[kept]
  triangle
}
