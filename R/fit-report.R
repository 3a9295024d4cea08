# A fit's `report` says which coefficients of its solution the user sees, and through what map. coef() and vcov() apply
# it, while predictions, scores and effects use the whole solution.
#   hidden       the number of leading columns that are not reported, because they are absorbed
#   kind         how one solution of a rank-deficient model is chosen: "drop", "minimum_norm" or "linear"
#   identifying  under "linear", the equations that choose it (see constrain-read.R); `labels` has them in words
#   move         the map to that solution; absent if the reported coefficients are those of glm(). They move along the
#                null vectors in `directions` until they meet the `constraints`, and those at `fixed` then do not vary

#' The `report` field of a fit of any format
#'
#' @param object Fit, perhaps without its class.
#' @noRd
fit_report <- function(object) {
  .subset2(in_current_format(object), "report")
}

#' The positions of a fit's reported coefficients in its solution
#'
#' @inheritParams fit_report
#' @noRd
reported_positions <- function(object) {
  fit_report(object)$hidden + seq_along(.subset2(object, "recipe")$names)
}

#' The positions, among the reported coefficients, of those whose columns are aliased
#'
#' @inheritParams fit_report
#' @noRd
aliased_columns <- function(object) {
  positions <- fit_solution(object)$dependent - fit_report(object)$hidden
  positions[positions > 0L]
}

#' Has a map been applied to the reported coefficients, so that they are not those of `glm()`?
#'
#' @inheritParams fit_report
#' @noRd
is_moved <- function(object) {
  !is.null(fit_report(object)$move)
}

#' The part of a fit's solution that concerns its reported columns, before any move, and without the covariance
#'
#' @inheritParams fit_report
#' @noRd
reported_solution <- function(object) {
  solution <- fit_solution(object)
  hidden <- fit_report(object)$hidden
  solution$covariance <- NULL
  if (hidden == 0L) {
    return(solution)
  }
  reported <- reported_positions(object)
  solution$null_space <- part_of_rows(solution$null_space, solution$dependent > hidden, reported)
  solution$dependent <- aliased_columns(object)
  # Centring changes only the intercept, which is hidden here.
  solution$centre <- numeric(length(reported))
  for (part in c("coefficients", "norms", "infinite")) solution[[part]] <- solution[[part]][reported]
  solution
}

#' Which reported coefficients are infinite before any move, in the form of [separation()]
#'
#' @inheritParams fit_report
#' @noRd
solution_infinite <- function(object) {
  fit_solution(object)$infinite[reported_positions(object)] %||% numeric(length(object$coefficients))
}

#' The reported columns' part of a covariance, before any move
#'
#' @param covariance Covariance of a fit's solution, or of just that part.
#' @inheritParams fit_report
#' @noRd
without_hidden <- function(covariance, object) {
  size <- covariance_size(covariance)
  if (size == length(.subset2(object, "recipe")$names)) {
    return(covariance)
  }
  mapped_covariance(covariance, unit_rows(reported_positions(object), size))
}

#' The covariance of a fit's reported coefficients, from one of its solution
#'
#' @inheritParams without_hidden
#' @noRd
reported_covariance <- function(covariance, object) {
  report <- fit_report(object)
  if (report$hidden > 0L) covariance <- without_hidden(covariance, object)
  if (is.null(report$move)) {
    return(covariance)
  }
  move <- fit_move(object)
  count <- covariance_size(covariance)
  varying <- replace(seq_len(count), move$fixed, 0L)
  # A small matrix is moved twice, as the coefficients are. A large one takes an update of low rank instead.
  if (count > widest_stored_covariance) {
    kept <- unit_rows(varying, count)
    return(with_variances(.Call(C_moved_covariance, covariance, move$directions, t(move$constraints), kept)))
  }
  matrix <- apply_move(move, t(apply_move(move, covariance_matrix(covariance)))) * tcrossprod(varying > 0L)
  dense_covariance((matrix + t(matrix)) / 2)
}

#' The `move` of a fit that has one
#'
#' @inheritParams fit_report
#' @noRd
fit_move <- function(object) {
  move <- fit_report(object)$move
  if (is.null(move$directions)) abort_input("An earlier release saved this fit. Use constrain() on it again.")
  move
}

#' Changes in the solution's reported columns, as changes in the coefficients that the user sees
#'
#' @param changes Matrix with one vector of changes in each column.
#' @inheritParams fit_report
#' @noRd
move_changes <- function(object, changes) {
  move <- fit_move(object)
  changes <- apply_move(move, changes)
  changes[move$fixed, ] <- 0
  changes
}

#' Move coefficients along the null vectors until they meet the constraints
#'
#' @param move List with the matrices `directions`, whose columns span the null space, and `constraints`. Their product
#'   is the identity.
#' @param values Numeric vector of coefficients, or a matrix with one such vector in each column.
#' @param rhs Numeric right-hand sides of the constraints.
#' @noRd
apply_move <- function(move, values, rhs = 0) {
  # The second pass removes the rounding errors of the first, which matter when the columns differ much in scale.
  for (pass in 1:2) values <- values - move$directions %*% (move$constraints %*% values - rhs)
  values
}

#' A fit that reports another of its solutions
#'
#' @param object Fit in the present format, perhaps without its class.
#' @param choice List with the `kind`, `identifying` and `labels` of the new report.
#' @noRd
with_report <- function(object, choice) {
  aliased <- aliased_columns(object)
  object$report <- list(
    hidden = object$report$hidden, kind = choice$kind, identifying = choice$identifying, labels = choice$labels
  )
  if (choice$kind == "drop" && !is_restricted(object)) {
    object$coefficients[] <- pivoted_coefficients(object)
    if (!is.null(object$status)) object$status$separation$infinite[] <- solution_infinite(object)
  } else {
    object <- move_coefficients(object)
  }
  if (choice$kind == "drop") object$coefficients[aliased] <- NA
  class(object) <- fit_class(object)
  if (inherits(object, "glm")) {
    object[qr_components] <- stored_triangle(object)
  } else {
    object[intersect(qr_components, names(object))] <- list(NULL)
  }
  object
}

#' A fit with the `move` that its report's kind calls for, and the coefficients that result
#'
#' @inheritParams with_report
#' @noRd
move_coefficients <- function(object) {
  report <- object$report
  directions <- if (report$kind == "minimum_norm") orthonormal_null_vectors(object) else null_vectors(object)
  move <- list(directions = directions, constraints = switch(report$kind,
    minimum_norm = t(directions),
    drop = unit_functions(aliased_columns(object), nrow(directions)),
    linear = report$identifying[, -1L, drop = FALSE]
  ))
  rhs <- if (report$kind == "linear") report$identifying[, 1L] else numeric(ncol(directions))
  fixed <- fixed_coefficients(object, move, rhs)
  move$fixed <- fixed$positions
  object$coefficients[] <- replace(apply_move(move, fit_coefficients(object), rhs), fixed$positions, fixed$values)
  if (isTRUE(object$solution$diverges)) {
    object$status$separation$infinite[] <- moved_infinite(solution_infinite(object), move)
  }
  object$report$move <- move
  object
}

#' The `positions` and `values` of the coefficients that constraints fix
#'
#' @inheritParams with_report
#' @inheritParams apply_move
#' @noRd
fixed_coefficients <- function(object, move, rhs) {
  directions <- move$directions
  constraints <- move$constraints
  binding <- binding_equations(object$constraint)
  if (NROW(binding) > 0L) {
    solved <- solve_equations(rbind(binding, cbind(rhs, constraints)), reported_solution(object)$norms)
    alone <- rowSums(solved$reduced[, -1L, drop = FALSE] != 0) == 1
    return(list(positions = solved$pivots[alone], values = solved$reduced[alone, 1L] + 0))
  }
  # A coefficient is fixed if its row of the projection is 0. The diagonal finds the candidates cheaply.
  rows <- which(abs(rowSums(directions * t(constraints)) - 1) < 1e-9)
  units <- unit_functions(rows, nrow(directions))
  free <- units - directions[rows, , drop = FALSE] %*% constraints
  size <- units + abs(directions[rows, , drop = FALSE]) %*% abs(constraints)
  rows <- rows[rowSums(abs(free) > 1e-12 * size) == 0]
  list(positions = rows, values = directions[rows, , drop = FALSE] %*% rhs)
}

#' Which coefficients are infinite after a move: all those that depend on one that was infinite before
#'
#' @param infinite Numeric vector, as in [separation()].
#' @inheritParams apply_move
#' @noRd
moved_infinite <- function(infinite, move) {
  sources <- which(is.na(infinite) | infinite != 0)
  multipliers <- apply_move(move, outer(seq_along(infinite), sources, "==") + 0)
  multipliers[move$fixed, ] <- 0
  rowSums(ifelse(abs(multipliers) > 1e-12, t(t(multipliers) * infinite[sources]), 0))
}
