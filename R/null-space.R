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
  orthonormal_null_vectors(as_keenglm(object))
}

#' The work of [null_space()]
#'
#' @param object Fit, perhaps without its class.
#' @noRd
orthonormal_null_vectors <- function(object) {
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
  check_offered(object, "p_star")
  null <- null_space(object)
  if (object$rank == 0L) {
    return(t(null))
  }
  check_dense_size(object, "P*", "Use constrain() and estimable(), which do without it.")
  # A factor of the covariance keeps the small singular values that its eigenvalues would lose.
  root <- centred_root(object$solution$covariance)
  root[1L, ] <- root[1L, ] - drop(object$solution$centre %*% root)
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
#' @param solution List from [fit_solution()].
#' @noRd
centring_noise <- function(solution) {
  256 * .Machine$double.eps * rows_times(entry_sizes(solution$null_space), abs(solution$centre))
}

#' The products of functions with a fit's null vectors, with rounding set to exactly 0
#'
#' @param functions Matrix with a row for each function.
#' @param object Fit.
#' @noRd
null_products <- function(functions, object) {
  solution <- reported_solution(object)
  null <- solution$null_space
  products <- matrix(0, nrow(functions), length(null$counts))
  if (length(products) == 0L) {
    return(products)
  }
  # For centred columns, the intercept's part of a vector gains what the function's other entries lose.
  intercepts <- rows_times(null, replace(solution$centre, 1L, 1))
  rounding <- centring_noise(solution)
  sizes <- entry_sizes(null)
  for (k in seq_len(nrow(functions))) {
    first <- functions[[k, 1L]]
    others <- replace(functions[k, ] - first * solution$centre, 1L, 0)
    product <- first * intercepts + rows_times(null, others)
    terms <- abs(first * intercepts) + rows_times(sizes, abs(others))
    products[k, ] <- product * (abs(product) > estimability_tolerance * terms + abs(first) * rounding)
  }
  products
}

#' Which coefficients are not estimable?
#'
#' @param object Fit.
#' @noRd
is_unidentified <- function(object) {
  replace(logical(length(object$coefficients)), reported_solution(object)$null_space$columns, TRUE)
}

#' A fit's null space in echelon form, perhaps with no columns
#'
#' @param object Fit.
#' @noRd
null_vectors <- function(object) {
  null <- reported_solution(object)$null_space
  instead <- "Use estimable() to test functions; summary() marks the coefficients that are not estimable."
  check_dense_size(object, "The null space", instead, columns = length(null$counts))
  rows_as_columns(null)
}
