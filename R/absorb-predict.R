# Prediction with absorbed terms.

#' What [predict_design()] gives, for a fit with absorbed terms
#'
#' @inheritParams predict_design
#' @inheritParams run_prediction
#' @noRd
predict_absorbed <- function(object, design, with_variance, judge, settings) {
  absorbed <- object$absorbed
  coefficients <- c(absorbed_coefficients(object), fit_coefficients(object))
  design <- centre_design(design, absorbed$centre[-seq_along(absorbed$coefficients)])
  result <- run_prediction(design, coefficients, absorbed, with_variance, judge, settings)
  # Counting connected components finds every null vector only for two factors.
  unsure <- judge && !is_rank_exact(object)
  if (absorbed$iteratively && (with_variance || unsure)) {
    solved <- solve_absorbed(object, design, coefficients, with_variance, settings)
    if (with_variance) result$variance <- result$variance + solved$variance
    if (unsure && !is.null(solved)) {
      absorbed$null_space <- solved$null_space
      result$estimable <- result$estimable &
        run_prediction(design, coefficients, absorbed, FALSE, TRUE, settings)$estimable
    }
  }
  if (judge) {
    groups <- design$absorbed$variables[seq_along(object$options$absorb)]
    result$estimable[!stats::complete.cases(groups)] <- FALSE
  }
  result
}

#' What only solves with a fit's rows can give: see `absorbed_solves()` in src/bind_fit.cpp
#'
#' @inheritParams predict_design
#' @inheritParams run_prediction
#' @noRd
solve_absorbed <- function(object, design, coefficients, with_variance, settings) {
  if (is.null(object$fitted.values)) {
    if (with_variance) check_has_rows(object, "A standard error that includes several large absorbed factors")
    warn(
      "input", "Without its rows, this fit can check that new rows' levels are connected ",
      "only for pairs of absorbed terms, ",
      "so a prediction may not be estimable. Use the fit before slim() to be sure."
    )
    return(NULL)
  }
  problem <- fit_problem(object)
  problem$design$centre <- design$centre
  meter <- progress_meter("Standard errors", design$rows)
  on.exit(meter$clear())
  solved <- .Call(C_absorbed_solves, problem, coefficients, design, if (with_variance) meter$show, settings)
  if (anyNA(solved$variance)) {
    warn("convergence", "The solver fell short for some rows, whose standard errors are NaN. Absorb fewer terms.")
  }
  solved
}
