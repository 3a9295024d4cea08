# stats::poly() takes a QR of the powers, which on large data costs several times the whole fit. The
# three-term recurrence gives the same columns, and its result is checked before it is used.

#' A model's variables, with each call of `poly()` going to [quick_poly()]
#'
#' @param variables The call `list(...)` of a terms object.
#' @param env Environment of the formula.
#' @noRd
with_quick_poly <- function(variables, env) {
  for (k in seq_along(variables)[-1L]) {
    is_poly <- is.call(variables[[k]]) && identical(variables[[k]][[1L]], quote(poly))
    if (is_poly && identical(get0("poly", env, mode = "function"), stats::poly)) variables[[k]][[1L]] <- quick_poly
  }
  variables
}

#' `poly()`, by the recurrence where it is given one long vector and a degree
#'
#' @param x,... As for [poly()].
#' @noRd
quick_poly <- function(x, ...) {
  degree <- if (...length() == 1L && (...names() %||% "") %in% c("", NA, "degree")) ..1
  # Below 10,000 rows, poly() itself takes under a millisecond.
  long <- is.numeric(x) && is.null(attributes(x)) && length(x) > 10000L
  (if (long && is.numeric(degree) && isTRUE(degree %in% 1:20)) recurrent_poly(x, degree)) %||% stats::poly(x, ...)
}

#' Orthonormal polynomials as from `poly()`, or `NULL` if rounding has spoilt them
#'
#' @param x Numeric vector.
#' @param degree Whole number.
#' @noRd
recurrent_poly <- function(x, degree) {
  centre <- mean(x)
  x <- x - centre
  norms <- c(1, length(x))
  shifts <- 0
  columns <- list()
  earlier <- 1
  column <- x
  for (k in seq_len(degree)) {
    norms[[k + 2L]] <- drop(crossprod(column))
    columns[[k]] <- column * (1 / sqrt(norms[[k + 2L]]))
    if (k == degree) break
    raised <- x * column
    shifts[[k + 1L]] <- drop(crossprod(raised, column)) / norms[[k + 2L]]
    raised <- raised - shifts[[k + 1L]] * column - norms[[k + 2L]] / norms[[k + 1L]] * earlier
    earlier <- column
    column <- raised
  }
  basis <- do.call(cbind, stats::setNames(columns, seq_len(degree)))
  error <- max(abs(crossprod(basis) - diag(degree)), abs(colSums(basis)) / sqrt(length(x)))
  # The columns are used only if they are as nearly orthonormal as a QR decomposition would make them.
  if (isTRUE(error < 1e-11)) {
    attributes(basis)[c("coefs", "degree", "class")] <- list(
      list(alpha = shifts + centre, norm2 = norms), seq_len(degree), c("poly", "matrix")
    )
    basis
  }
}
