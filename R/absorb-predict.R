# Prediction with absorbed terms.

#' Complete the predictions of a fit whose absorbed effects were found by conjugate gradients
#'
#' @param result List from [run_prediction()].
#' @inheritParams predict_design
#' @inheritParams run_prediction
#' @noRd
complete_by_solves <- function(result, object, design, with_variance, judge, settings) {
  solution <- fit_solution(object)
  coefficients <- solution_coefficients(object)
  # Counting connected components finds every null vector only for two factors.
  unsure <- judge && length(object$recipe$absorbed$terms) > 2L
  solved <- if (with_variance || unsure) solve_absorbed(object, design, coefficients, with_variance, settings)
  if (with_variance) result$variance <- result$variance + solved$variance
  if (unsure && !is.null(solved)) {
    solution$null_space <- solved$null_space
    result$estimable <- result$estimable &
      run_prediction(design, coefficients, solution, FALSE, TRUE, settings)$estimable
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
