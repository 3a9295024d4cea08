# A fit's `solution` describes every column that the core fitted. With `absorb`, those are an intercept, the absorbed
# columns, and then the formula's own. Which of them the user sees is a separate matter: see fit-report.R.
#   coefficients   the estimate, whatever edits or identifying constraints follow
#   dependent      the positions of the columns that are combinations of earlier ones; their coefficients are 0
#   null_space     sparse rows: for each dependent column, the combination of columns that gives 0
#   centre, norms  the value on which each column is centred, and its length
#   covariance     the inverse of the expected information, as an operator: see covariance.R
#   infinite       present only under separation: 0, Inf, -Inf or NaN for each coefficient, as in separation()
#   diverges       flag: are the data separated, so that the coefficients only stand in for their limits?
#   absorbed_rank  the rank of the absorbed columns, and in `exact_rank` whether that is exact or an upper bound
#   iterative      flag: were the absorbed effects found by conjugate gradients? The covariance then holds only the
#                  reported coefficients' columns, and anything else costs a solve with the rows

#' The `solution` field of a fit of any format
#'
#' @param object Fit, perhaps without its class.
#' @noRd
fit_solution <- function(object) {
  .subset2(in_current_format(object), "solution")
}

#' The solution in the core's result
#'
#' @param core Result of [run_core()].
#' @noRd
core_solution <- function(core) {
  list(
    coefficients = core$coefficients, dependent = as.integer(core$dependent), null_space = core$null_space,
    centre = core$centre, norms = core$norms, covariance = c(core$covariance, list(variances = core$variances)),
    infinite = core$infinite, diverges = !is.null(core$separated), absorbed_rank = core$absorbed_rank,
    exact_rank = core$exact_rank, iterative = core$absorbed_columns > 0 && identical(core$solver, "iterative")
  )
}

#' The number of absorbed effects that count against the degrees of freedom
#'
#' @inheritParams fit_solution
#' @noRd
absorbed_rank <- function(object) {
  fit_solution(object)$absorbed_rank %||% 0L
}

#' A fit's reported coefficients as plain numbers, with 0 for aliased ones. The user may have edited them
#'
#' @inheritParams fit_solution
#' @noRd
fit_coefficients <- function(object) {
  coefficients <- object$coefficients
  count <- length(object$recipe$names)
  missing <- which(is.na(coefficients))
  if (!is.numeric(coefficients) || length(coefficients) != count || !all(missing %in% aliased_columns(object))) {
    abort_input("The fit's `coefficients` must be ", count, " numbers, with NA only for aliased columns. Correct them.")
  }
  replace(as.double(coefficients), missing, 0)
}

#' All of a fit's coefficients: the hidden ones, and then those of [fit_coefficients()]
#'
#' A constraint may have given an aliased column a coefficient. The hidden ones then make up for it.
#'
#' @inheritParams fit_solution
#' @noRd
solution_coefficients <- function(object) {
  reported <- fit_coefficients(object)
  hidden <- seq_len(fit_report(object)$hidden)
  if (length(hidden) == 0L) {
    return(reported)
  }
  solution <- fit_solution(object)
  moved <- c(numeric(length(hidden)), reported)[solution$dependent]
  estimate <- solution$coefficients
  if (any(moved != 0)) estimate <- estimate + combine_rows(solution$null_space, moved)
  c(estimate[hidden], reported)
}

#' The coefficients that give the same linear predictor with 0 for each dependent column
#'
#' @param coefficients Numeric vector with no `NA`.
#' @param solution List with the `dependent` columns and `null_space` of those coefficients.
#' @noRd
zero_dependent <- function(coefficients, solution) {
  dependent <- solution$dependent
  if (all(coefficients[dependent] == 0)) {
    return(coefficients)
  }
  replace(coefficients - combine_rows(solution$null_space, coefficients[dependent]), dependent, 0)
}

#' A fit's reported coefficients, rewritten to have 0 for each aliased column
#'
#' @inheritParams fit_solution
#' @noRd
pivoted_coefficients <- function(object) {
  zero_dependent(fit_coefficients(object), reported_solution(object))
}

#' How far edits of the coefficients move the linear predictor of a fit's rows; `NULL` if there are none
#'
#' @param object Fit with its rows.
#' @noRd
edited_shift <- function(object) {
  reported <- reported_solution(object)
  fitted <- zero_dependent(reported$coefficients, reported)
  change <- pivoted_coefficients(object) - fitted
  # Constraints move the coefficients within the null space, and moving them back leaves rounding errors.
  rounding <- if (is_moved(object)) 1e-13 * (abs(fitted) + abs(fit_coefficients(object))) else 0
  if (any(abs(change) > rounding)) design_product(fit_design(object), change)
}
