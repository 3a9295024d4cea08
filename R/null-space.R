#' The null space of a design, and the matrix P*
#'
#' In the singular value decomposition of the weighted design, let `D` be the diagonal matrix of the nonzero singular
#' values, `P1` their right singular vectors, and `P0` the other right singular vectors. Adding any combination of the
#' columns of `P0` to the coefficients leaves the fit as it is.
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
  # The SVD is of a root of the covariance. The covariance's own eigenvalues would lose the small singular values.
  root <- centred_root(object$solution$covariance)
  root[1L, ] <- root[1L, ] - drop(object$solution$centre %*% root)
  parts <- svd(root - null %*% crossprod(null, root), nv = 0L)
  order <- rev(seq_len(object$rank))
  result <- rbind(t(parts$u[, order, drop = FALSE]) * parts$d[order], t(null))
  dimnames(result) <- list(NULL, object$recipe$names)
  result
}

# A function is estimable if its product with each null vector is 0. In floating point that means smaller than this
# fraction of the terms that were added up. It allows for null vectors that are accurate to half their digits.
estimability_tolerance <- 1e-8

#' For each null vector, the rounding error that centring the columns can leave in its product with a row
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
  # The products are taken on centred columns, so that the verdict does not depend on where a variable's origin lies.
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

#' A matrix whose columns span a fit's null space. Each is 1 for its own aliased column, and 0 for the other ones
#'
#' @param object Fit.
#' @noRd
null_vectors <- function(object) {
  null <- reported_solution(object)$null_space
  instead <- "Use estimable() to test functions; summary() marks the coefficients that are not estimable."
  check_dense_size(object, "The null space", instead, columns = length(null$counts))
  rows_as_columns(null)
}
