# The coefficients that methods compute with. They all come from the `coefficients` that the user sees,
# and may have edited.

#' A fit's coefficients as plain numbers, with 0 for aliased ones
#'
#' @param object Fit.
#' @noRd
fit_coefficients <- function(object) {
  coefficients <- object$coefficients
  count <- length(object$recipe$names)
  aliased <- which(is.na(coefficients))
  if (!is.numeric(coefficients) || length(coefficients) != count || !all(aliased %in% object$solution$dependent)) {
    abort_input("The fit's `coefficients` must be ", count, " numbers, with NA only for aliased columns. Correct them.")
  }
  replace(as.double(coefficients), aliased, 0)
}

#' The coefficients that give the same fit with 0 for each dependent column
#'
#' @param object Fit.
#' @param coefficients Numeric vector with no `NA`.
#' @noRd
pivoted_coefficients <- function(object, coefficients = fit_coefficients(object)) {
  dependent <- object$solution$dependent
  if (all(coefficients[dependent] == 0)) {
    return(coefficients)
  }
  replace(coefficients - combine_rows(fit_solution(object)$null_space, coefficients[dependent]), dependent, 0)
}

#' How far edits of the coefficients move the linear predictor of a fit's rows; `NULL` if there are none
#'
#' @param object Fit with its rows.
#' @noRd
edited_shift <- function(object) {
  fitted <- pivoted_coefficients(object, fit_fingerprint(object)[[1L]]$coefficients)
  change <- pivoted_coefficients(object) - fitted
  # Constraints move the coefficients within the null space, and moving them back rounds.
  rounding <- if (is.null(object$constraint)) 0 else 1e-13 * (abs(fitted) + abs(fit_coefficients(object)))
  if (any(abs(change) > rounding)) design_product(fit_design(object), change)
}
