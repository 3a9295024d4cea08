# Solves systems of equations: matrices whose first column holds the right-hand sides.

#' Gauss-Jordan elimination in which what cancels to within rounding is exactly 0
#'
#' Judging each entry against its own terms makes the rank independent of units.
#'
#' @param rows Matrix.
#' @param columns Integer positions of the columns to pivot on, in order.
#' @return A list: the `reduced` rows, the `pivots` that are their leading columns, and the `rest`.
#' @noRd
eliminate <- function(rows, columns) {
  leading <- pivots <- integer()
  for (j in columns) {
    touched <- which(rows[, j] != 0)
    open <- setdiff(touched, leading)
    if (length(open) == 0L) next
    best <- open[[which.max(abs(rows[open, j]) / rowSums(abs(rows[open, columns, drop = FALSE])))]]
    rows[best, ] <- rows[best, ] / rows[best, j]
    others <- setdiff(touched, best)
    used <- which(rows[best, ] != 0)
    change <- outer(rows[others, j], rows[best, used])
    left <- rows[others, used, drop = FALSE] - change
    left[abs(left) <= 1e-10 * abs(change)] <- 0
    rows[others, used] <- left
    leading <- c(leading, best)
    pivots <- c(pivots, j)
  }
  if (!all(is.finite(rows))) abort("constraints", "The constraints overflow. Rescale them.")
  list(
    reduced = rows[leading, , drop = FALSE], pivots = pivots,
    rest = rows[setdiff(seq_len(nrow(rows)), leading), , drop = FALSE]
  )
}

#' Independent equations with the same solutions, as from [eliminate()]
#'
#' @param equations Matrix.
#' @noRd
independent_equations <- function(equations) {
  # The last coefficients are solved for first, so that the intercept stays free if it can.
  result <- eliminate(equations, rev(seq_len(ncol(equations))[-1L]))
  if (any(result$rest[, 1L] != 0)) {
    abort("constraints", "The constraints contradict each other. Check their right-hand sides.")
  }
  result
}

#' Solve each equation for one coefficient, in terms of the others
#'
#' The coefficients are chosen by pivoted QR on the scaled equations, which keeps the multipliers small.
#'
#' @param system Matrix of consistent equations.
#' @param norms Numeric lengths of the design's columns.
#' @return A list: the `reduced` equations, and the positions of the coefficients that are their `pivots`.
#' @noRd
solve_equations <- function(system, norms) {
  used <- which(colSums(system[, -1L, drop = FALSE] != 0) > 0)
  if (length(used) == 0L) {
    return(list(reduced = system[0L, , drop = FALSE], pivots = integer()))
  }
  scaled <- t(t(system[, used + 1L, drop = FALSE]) / replace(norms, norms == 0, 1)[used])
  lengths <- sqrt(rowSums(scaled^2))
  parts <- qr(scaled / replace(lengths, lengths == 0, 1), LAPACK = TRUE)
  # The equations have length 1 here. One that repeats others leaves only rounding, which is far below this.
  rank <- sum(abs(diag(parts$qr)) > 1e-10)
  result <- eliminate(unname(system), used[parts$pivot[seq_len(rank)]] + 1L)
  list(reduced = result$reduced, pivots = result$pivots - 1L)
}

#' The solutions of some equations: `origin` plus any combination of the columns of `basis`
#'
#' @inheritParams solve_equations
#' @noRd
solution_space <- function(system, norms) {
  solved <- solve_equations(system, norms)
  list(
    origin = replace(numeric(length(norms)), solved$pivots, solved$reduced[, 1L]),
    basis = solution_basis(solved$reduced[, -1L, drop = FALSE], solved$pivots)
  )
}

#' Split equations into `identifying` ones and `restrictions`, which are estimable
#'
#' @param equations Matrix.
#' @param object Fit.
#' @return A list that also has the `elimination`, for [abort_unidentified()].
#' @noRd
split_equations <- function(equations, object) {
  products <- null_products(equations[, -1L, drop = FALSE], object)
  own <- ncol(products) + seq_len(ncol(equations))
  result <- eliminate(unname(cbind(products, equations)), seq_len(ncol(products)))
  list(
    identifying = result$reduced[, own, drop = FALSE], restrictions = result$rest[, own, drop = FALSE],
    elimination = result
  )
}

#' A basis of the solutions of reduced equations with no right-hand side
#'
#' @param reduced Matrix from [eliminate()], with only the unknowns' columns.
#' @param pivots Integer positions of its leading columns.
#' @noRd
solution_basis <- function(reduced, pivots) {
  free <- setdiff(seq_len(ncol(reduced)), pivots)
  basis <- t(unit_functions(free, ncol(reduced)))
  basis[pivots, ] <- -reduced[, free, drop = FALSE]
  basis
}

#' Signal that constraints are too few, naming the terms that are still free
#'
#' @param object Fit.
#' @param result List from [eliminate()], pivoted on the products with the null vectors.
#' @noRd
abort_unidentified <- function(object, result) {
  null <- null_vectors(object)
  products <- result$reduced[, seq_len(ncol(null)), drop = FALSE]
  directions <- snapped_product(null, solution_basis(products, result$pivots))
  free <- rowSums(directions != 0) > 0
  labels <- attr(object$terms, "term.labels")
  terms <- if (is.null(labels)) object$recipe$names else c("(Intercept)", labels)[object$recipe$assign + 1L]
  abort(
    "constraints", "The constraints do not identify the model: it needs ", ncol(null),
    " that are independent and not estimable, and has ", length(result$pivots), ". Add ", ncol(directions),
    " more on the terms that are still free: ", enumerate(unique(terms[free]), quote = "`"), "."
  )
}
