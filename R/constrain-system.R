# Constraints as a system of equations: a matrix whose first column holds the right-hand sides.

#' Read constraints
#'
#' @inheritParams constrain
#' @return A list: the `equations`, and `labels` that put them in words.
#' @noRd
read_constraints <- function(constraints, rhs, object) {
  names <- object$recipe$names
  words <- c(sum = "effects sum to 0", first = "first levels are 0", last = "last levels are 0")
  keywords <- if (is.character(constraints)) intersect(constraints, names(words))
  if (length(keywords) > 0L) constraints <- constraints[!constraints %in% keywords]
  read <- read_functions(constraints, names, "constraints")
  count <- nrow(read$matrix)
  if (count == 0L) check_no_rhs(rhs)
  if (!length(rhs) %in% c(1L, count)) {
    abort("constraints", "`rhs` has ", length(rhs), " values. Give one, or one for each of ", count, " constraints.")
  }
  rhs <- rhs - read$constant
  implied <- do.call(rbind, lapply(keywords, keyword_constraints, object))
  list(
    equations = unname(rbind(if (!is.null(implied)) cbind(0, implied), cbind(rhs, read$matrix))),
    labels = c(unname(words[keywords]), sprintf("%s = %.7g", describe_functions(read$matrix, names), rhs + 0))
  )
}

#' The constraints that a keyword stands for, one in each row
#'
#' A fully coded factor is constrained in the terms in which `glm()` would give it contrasts.
#'
#' @param keyword String: "sum", "first" or "last".
#' @param object Fit.
#' @noRd
keyword_constraints <- function(keyword, object) {
  recipe <- object$recipe
  blocks <- list()
  if (identical(object$options$coding, "full") && length(recipe$codings) > 0L) {
    membership <- term_membership(object$terms)
    membership <- membership[rowSums(membership) > 0L, , drop = FALSE]
    is_factor <- recipe$kinds %in% c("categorical", "logical")
    membership <- settle_coding(membership, is_factor, recipe$intercept, "contrasts")
    widths <- variable_widths(recipe)
    for (term in seq_len(ncol(membership))) {
      members <- which(membership[, term] > 0L)
      cells <- array(which(recipe$assign == term), widths[members])
      for (k in which(is_factor[members] & membership[members, term] == 1L)) {
        by_level <- matrix(aperm(cells, c(k, seq_along(members)[-k])), dim(cells)[[k]])
        chosen <- by_level[switch(keyword, sum = TRUE, first = 1L, last = nrow(by_level)), , drop = FALSE]
        block <- matrix(0, ncol(chosen), length(recipe$names))
        block[cbind(c(col(chosen)), c(chosen))] <- 1
        blocks <- c(blocks, list(block))
      }
    }
    return(do.call(rbind, blocks))
  }
  if (!identical(object$options$coding, "full")) {
    abort("constraints", "\"", keyword, "\" needs a column for every level. Fit with keenglm(coding = \"full\").")
  }
}

#' The number of columns that each variable of a fully coded recipe has
#'
#' @param recipe Recipe.
#' @noRd
variable_widths <- function(recipe) {
  widths <- rep_len(1L, length(recipe$kinds))
  is_matrix <- startsWith(recipe$kinds, "a matrix")
  widths[is_matrix] <- as.integer(gsub("[^0-9]", "", recipe$kinds[is_matrix]))
  for (coding in recipe$codings) widths[[coding$variable]] <- NROW(coding$contrasts)
  widths
}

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
  # The intercept comes last, so that it stays free where it can.
  result <- eliminate(equations, rev(seq_len(ncol(equations))[-1L]))
  if (any(result$rest[, 1L] != 0)) {
    abort("constraints", "The constraints contradict each other. Check their right-hand sides.")
  }
  result
}

#' Split constraints into `identifying` equations and new `restrictions`, which are estimable
#'
#' @param system List from [read_constraints()].
#' @param object Fit.
#' @noRd
split_constraints <- function(system, object) {
  equations <- system$equations
  products <- null_products(equations[, -1L, drop = FALSE], object)
  needed <- seq_len(ncol(products))
  own <- length(needed) + seq_len(ncol(equations))
  result <- eliminate(cbind(products, equations), needed)
  restrictions <- independent_equations(result$rest[, own, drop = FALSE])$reduced
  if (length(result$pivots) < length(needed)) abort_unidentified(object, result)
  earlier <- object$constraint$restrictions
  combined <- independent_equations(rbind(earlier, restrictions))$reduced
  list(
    identifying = result$reduced[, own, drop = FALSE], all_restrictions = combined,
    restrictions = if (nrow(combined) > NROW(earlier)) restrictions else restrictions[0L, , drop = FALSE]
  )
}

#' A basis of the solutions of reduced equations with no right-hand side
#'
#' @param reduced Matrix from [eliminate()], with only the unknowns' columns.
#' @param pivots Integer positions of its leading columns.
#' @noRd
solution_basis <- function(reduced, pivots) {
  free <- setdiff(seq_len(ncol(reduced)), pivots)
  basis <- outer(seq_len(ncol(reduced)), free, "==") + 0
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
