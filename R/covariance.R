# A covariance of coefficients, with 0 for aliased ones. It is kept as an operator and not as a matrix, so that its size
# follows the design's nonzeros. src/core/solver/covariance.h explains its parts:
#   gain, core, root, sparse_root  the covariance of the coefficients of the centred columns; a sandwich adds partners
#   centre                         the value on which each column is centred; absent if none is
#   variances                      of the user's coefficients, whose columns are not centred

#' The inverse of the expected information, for a fit's reported coefficients
#'
#' @param object Fit.
#' @noRd
fit_covariance <- function(object) {
  fit_report(object)$move$result %||% reported_covariance(solution_covariance(fit_solution(object)), object)
}

#' The same for all of a solution's coefficients, with 0 for each dependent column
#'
#' @param solution List from [fit_solution()].
#' @noRd
solution_covariance <- function(solution) {
  c(solution$covariance, list(centre = solution$centre))
}

#' The number of coefficients that a covariance is of
#'
#' @param covariance Covariance.
#' @noRd
covariance_size <- function(covariance) {
  nrow(covariance$root)
}

#' A matrix as a covariance
#'
#' @param matrix Symmetric matrix.
#' @param root Matrix whose product with its own transpose is to be added, or `NULL`.
#' @param variances Numeric vector.
#' @noRd
dense_covariance <- function(matrix, root = NULL, variances = diag(matrix)) {
  count <- length(variances)
  list(
    gain = unit_rows(if (length(matrix) > 0L) seq_len(count) else integer(count), nrow(matrix)),
    core = unname(matrix + 0),
    root = root %||% matrix(0, count, 0L), sparse_root = unit_rows(integer(count), 0L), variances = unname(variances)
  )
}

#' Complete the operator that the core gives with its variances
#'
#' @param covariance Covariance, without them.
#' @param centre Numeric vector, or `NULL`.
#' @noRd
with_variances <- function(covariance, centre = NULL) {
  covariance$variances <- .Call(C_covariance_variances, c(covariance, list(centre = centre)), NULL, runtime_settings())
  covariance
}

#' The covariance of some linear functions of the coefficients
#'
#' @param covariance Covariance.
#' @param functions Sparse rows, one for each function.
#' @inheritParams with_variances
#' @noRd
mapped_covariance <- function(covariance, functions, centre = NULL) {
  with_variances(.Call(C_covariance_of, covariance, functions), centre)
}

#' A covariance as a matrix. The caller has checked its size with [check_dense_size()]
#'
#' @inheritParams mapped_covariance
#' @param columns Integer positions of the coefficients, or `NULL` for all.
#' @param names Character names of those, or `NULL`.
#' @noRd
covariance_matrix <- function(covariance, columns = NULL, names = NULL) {
  functions <- if (!is.null(columns)) unit_rows(columns, covariance_size(covariance))
  .Call(C_covariance_matrix, covariance, functions, names, runtime_settings())
}

#' Some columns of a covariance
#'
#' @inheritParams covariance_matrix
#' @noRd
covariance_columns <- function(covariance, columns) {
  .Call(C_covariance_times, covariance, unit_rows(columns, covariance_size(covariance)))
}

#' A matrix whose product with its own transpose is the covariance of the centred coefficients
#'
#' @inheritParams mapped_covariance
#' @noRd
centred_root <- function(covariance) {
  varying <- diag(covariance$core) > 0
  through_core <- if (any(varying)) {
    gain <- rows_as_columns(covariance$gain)[varying, , drop = FALSE]
    crossprod(gain, matrix_root(covariance$core[varying, varying, drop = FALSE]))
  }
  cbind(through_core, covariance$root, t(rows_as_columns(covariance$sparse_root)))
}

#' A square matrix whose product with its own transpose is a given one
#'
#' @param matrix Symmetric matrix with a positive diagonal, which rounding may have made singular.
#' @noRd
matrix_root <- function(matrix) {
  tryCatch(t(chol(matrix)), error = function(error) {
    scale <- sqrt(diag(matrix))
    parts <- eigen(matrix / tcrossprod(scale), TRUE)
    scale * t(t(parts$vectors) * sqrt(pmax(parts$values, .Machine$double.eps)))
  })
}
