#' The null space of a design, and the matrix P*
#'
#' Let the weighted design have the singular value decomposition with nonzero singular values `D`,
#' whose right singular vectors are `P1`, and let `P0` hold the remaining right singular vectors.
#' Adding any combination of the columns of `P0` to the coefficients leaves the fit as it is.
#'
#' @param object A fit from [keenglm()] or [glm()].
#' @return `null_space()`: `P0`, with a row for each coefficient and orthonormal columns; it has no
#'   columns at full rank. `p_star()`: the square matrix with `solve(D) %*% t(P1)` on top of `t(P0)`.
#' @seealso [constrain()], [estimable()].
#' @examples
#' fit <- keenglm(breaks ~ wool, poisson, warpbreaks, coding = "full")
#' null_space(fit)
#' p_star(fit)
#' @export
null_space <- function(object) {
  object <- as_keenglm(object)
  vectors <- null_vectors(object)
  # Rows of zeros stay out of the decomposition, so that they remain exact.
  involved <- is_unidentified(object)
  if (any(involved)) vectors[involved, ] <- qr.Q(qr(vectors[involved, , drop = FALSE], LAPACK = TRUE))
  dimnames(vectors) <- list(object$recipe$names, NULL)
  vectors
}

#' @rdname null_space
#' @export
p_star <- function(object) {
  object <- as_keenglm(object)
  if (!is.null(object$constraint$basis)) abort_input("A restricted fit has no P*. Use the fit without restrictions.")
  null <- null_space(object)
  if (object$rank == 0L) {
    return(t(null))
  }
  # A factor of the covariance keeps the small singular values that its eigenvalues would lose.
  covariance <- object$solution$covariance
  kept <- diag(covariance) > 0
  root <- matrix(0, length(kept), max(sum(kept), object$rank))
  root[kept, seq_len(sum(kept))] <- covariance_root(covariance[kept, kept, drop = FALSE])
  parts <- svd(root - null %*% crossprod(null, root), nv = 0L)
  order <- rev(seq_len(object$rank))
  result <- rbind(t(parts$u[, order, drop = FALSE]) * parts$d[order], t(null))
  dimnames(result) <- list(NULL, object$recipe$names)
  result
}

# A product with a null vector counts as 0 below this fraction of the size of its own terms.
estimability_tolerance <- 1e-8

#' For each null vector, the rounding that the columns' centres leave in a row's product with it
#'
#' @param solution The `solution` field of a fit.
#' @noRd
centring_noise <- function(solution) {
  256 * .Machine$double.eps * drop(abs(solution$centre) %*% abs(solution$null_space))
}

#' Functions of the coefficients, rewritten for centred columns
#'
#' @param functions Matrix with a row for each function.
#' @inheritParams centring_noise
#' @noRd
centre_functions <- function(functions, solution) {
  if (any(solution$centre != 0)) functions - outer(functions[, 1L], solution$centre) else functions
}

#' The products of functions with a fit's null vectors, with rounding set to exactly 0
#'
#' @inheritParams centre_functions
#' @param object Fit.
#' @noRd
null_products <- function(functions, object) {
  null <- null_vectors(object)
  if (ncol(null) == 0L) {
    return(matrix(0, nrow(functions), 0L))
  }
  solution <- object$solution
  null[1L, ] <- null[1L, ] + drop(solution$centre %*% null)
  centred <- centre_functions(functions, solution)
  products <- centred %*% null
  noise <- estimability_tolerance * abs(centred) %*% abs(null) + outer(abs(functions[, 1L]), centring_noise(solution))
  products[abs(products) <= noise] <- 0
  products
}

#' Which coefficients are not estimable?
#'
#' @param object Fit.
#' @noRd
is_unidentified <- function(object) {
  rowSums(null_vectors(object) != 0) > 0
}

#' A fit's null space in echelon form, perhaps with no columns
#'
#' @param object Fit.
#' @noRd
null_vectors <- function(object) {
  object$solution$null_space %||% matrix(0, length(object$coefficients), 0L)
}
