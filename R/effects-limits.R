# Average effects in a separated fit. Its infinite coefficients have large finite stand-ins, which put the separated
# rows at a limit such as a mean of 0. Rows that stay there have no effect, and add nothing to a gradient. A mean that
# depends on how large the stand-ins happen to be gets the fault `infinite`. See effects-means.R for scenarios.

#' The rows that are at a limit before anything changes; `NULL` unless the model is separated
#'
#' @param model List from [mean_model()].
#' @param rows List from [effect_rows()].
#' @return A list: the derivative that is `negligible`; and for each part, those `rows` and their `etas`.
#' @noRd
separated_limits <- function(model, rows) {
  is_separated <- vapply(model$parts, function(fit) isTRUE(fit_solution(fit)$diverges), NA)
  if (!any(is_separated)) {
    return(NULL)
  }
  fit <- model$parts[[1L]]
  is_ordinary <- length(model$parts) == 1L
  observed <- if (!is_ordinary || !rows$is_own) part_means(model, rows$parts, check_range = FALSE)
  negligible <- negligible_derivative(fit$family, (if (is_ordinary) fit$fitted.values) %||% observed$value)
  if (is.null(observed)) {
    separated <- fit$status$separation$rows
    etas <- fit$linear.predictors[separated]
    return(list(negligible = negligible, rows = list(separated), etas = list(etas)))
  }
  # Each part is judged by its own link, since the mean also stops responding to one part if the other makes it 0.
  at_limit <- Map(model$parts, observed$etas, is_separated, f = function(part, eta, is_separated) {
    derivative <- abs(where_known(part$family$mu.eta, eta))
    which(is_separated & derivative < (if (is_ordinary) negligible else negligible_derivative(part$family, derivative)))
  })
  list(negligible = negligible, rows = at_limit, etas = Map(`[`, observed$etas, at_limit))
}

#' Could a change reach a column whose coefficient is infinite? It cannot if those are all unchanged absorbed levels
#'
#' @param part List from [changed_part()].
#' @noRd
may_move_infinite <- function(part) {
  isTRUE(fit_solution(part$fit)$diverges) && (changes_absorbed(part) || !all(solution_infinite(part$fit) %in% 0))
}

#' A scenario with no derivative in the rows that are at a limit, and with its `infinite` faults
#'
#' A row has that fault if the change moves it along an infinite coefficient, and either takes it to a new limit or,
#' for a slope, finds it at none.
#'
#' @param scenario Scenario.
#' @param parts List of lists from [changed_part()].
#' @param for_slope Flag.
#' @inheritParams separated_limits
#' @noRd
with_limits <- function(scenario, model, rows, parts, for_slope) {
  limits <- rows$limits
  for (k in seq_along(parts)) {
    if (!may_move_infinite(parts[[k]])) {
      scenario$derivatives[[k]][limits$rows[[k]]] <- 0
      next
    }
    at_limit <- abs(scenario$derivatives[[k]]) < limits$negligible
    scenario$derivatives[[k]][which(at_limit)] <- 0
    observed <- part_means(model, rows$parts, check_range = FALSE)
    is_infinite <- !fit_solution(parts[[k]]$fit)$infinite %in% 0
    is_moved <- mixed_columns(scenario$designs[[k]], is_infinite) != mixed_columns(observed$designs[[k]], is_infinite)
    was_at_limit <- abs(observed$derivatives[[k]]) < limits$negligible
    stays <- was_at_limit & abs(scenario$value - observed$value) < limits$negligible
    is_faulty <- all(was_at_limit, na.rm = TRUE) | is_moved & (if (for_slope) !at_limit else at_limit & !stays)
    scenario$faults$infinite <- is_faulty | (scenario$faults$infinite %||% FALSE)
  }
  scenario
}
