# From a comparison (see effects-means.R) to its average over a group of rows, and that average's gradient.

#' The average of a comparison over a group of rows
#'
#' @param comparison Comparison.
#' @param rows List from [effect_rows()].
#' @param group List from [weighted_group()].
#' @param with_departures Flag: give them?
#' @return A list with the `estimate`, and either a `fault` or the `gradient`, as a list like the `derivatives` of a
#'   mean model. `departures` has each of the `rows`' own effect less the average, times its share of the weight. For a
#'   ratio, the gradient and the departures are those of its log.
#' @noRd
average_comparison <- function(comparison, rows, group, with_departures) {
  scenarios <- comparison$scenarios
  shares <- group$shares
  average_of <- function(values) if (length(shares) == 1L) sum(values) * shares else sum(values * shares)
  means <- lapply(scenarios, function(scenario) among(scenario$value, group$rows))
  width <- comparison$width %||% 1
  if (length(width) > 1L) width <- among(width, group$rows)
  if (comparison$kind == "ratio") {
    averages <- vapply(means, average_of, 0)
    multipliers <- list(1 / averages[[1L]], -1 / averages[[2L]])
    own <- means[[1L]] / averages[[1L]] - means[[2L]] / averages[[2L]]
  } else {
    multipliers <- list(1 / width, -1 / width)[seq_along(means)]
    own <- if (length(means) == 1L) means[[1L]] else (means[[1L]] - means[[2L]]) / width
  }
  average <- average_of(own)
  estimate <- if (comparison$kind == "ratio") averages[[1L]] / averages[[2L]] else average
  fault <- comparison_fault(comparison, group, estimate)
  if (!is.null(fault)) {
    return(list(estimate = if (fault %in% c("infinite", "no_ratio")) estimate else NA_real_, fault = fault))
  }
  list(
    estimate = estimate, gradient = comparison_gradient(scenarios, lapply(multipliers, `*`, shares), rows, group),
    departures = if (with_departures) (own - average) * shares, rows = group$rows
  )
}

#' The name in `effect_faults` of the reason why an average lacks an estimate or an error, or `NULL`
#'
#' @inheritParams average_comparison
#' @param estimate Number.
#' @noRd
comparison_fault <- function(comparison, group, estimate) {
  has_fault <- function(name) {
    any(vapply(comparison$scenarios, function(one) any(among(one$faults[[name]], group$rows), na.rm = TRUE), NA))
  }
  Find(has_fault, c("not_estimable", "no_slope")) %||% if (!is.finite(estimate)) {
    "no_mean"
  } else if (has_fault("infinite")) {
    "infinite"
  } else if (comparison$kind == "ratio" && estimate <= 0) {
    "no_ratio"
  }
}

#' The gradient of a weighted sum of some scenarios' means
#'
#' @param scenarios List of scenarios.
#' @param weights List with an element for each: one weight, or one for each row of the group.
#' @inheritParams average_comparison
#' @noRd
comparison_gradient <- function(scenarios, weights, rows, group) {
  lapply(seq_along(scenarios[[1L]]$derivatives), function(k) {
    # A derivative beyond those in the linear predictors is in log(theta), which has no design.
    fit <- if (k <= length(rows$parts)) rows$parts[[k]]$fit
    sums <- Reduce(`+`, Map(scenarios, weights, f = function(scenario, weights) {
      values <- among(scenario$derivatives[[k]], group$rows)
      total <- function(values) {
        if (is.null(fit)) sum(values) else design_sums(design_subset(scenario$designs[[k]], group$rows), values, fit)
      }
      if (length(weights) == 1L) weights * total(values) else total(weights * values)
    }))
    # The columns were centred so that large values would not swamp the difference, and that is now undone.
    if (is.null(fit) || length(sums) == 0L) sums else sums + sums[[1L]] * fit_solution(fit)$centre
  })
}

#' The sum of a design's rows, each times a value
#'
#' @param design Design from [centred_design()].
#' @param values Numeric vector.
#' @param fit Fit.
#' @noRd
design_sums <- function(design, values, fit) {
  .Call(C_design_sums, design, as.double(values), fit_settings(fit))
}
