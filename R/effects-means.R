# A *scenario* is a model's prediction for the rows when one variable has been given other values:
#   value, derivatives  each row's mean and its derivatives, as the `mean` of a mean model gives them
#   designs             the design of each part of the model
#   faults              for some of the names of `effect_faults`, a flag for each row that has that fault
#
# A *comparison* has a `label`, a `kind` that is "prediction", "difference", "ratio" or "slope", and one or two
# `scenarios`, of which the second is the reference. A slope is a central difference, divided by each row's `width`.

#' Call a function on each of a variable's comparisons. They are made one at a time, since each is as large as the rows
#'
#' @param model List from [mean_model()].
#' @param rows List from [effect_rows()].
#' @param variable List from [describe_variable()].
#' @param scale String.
#' @param visit Function of a comparison.
#' @noRd
visit_comparisons <- function(model, rows, variable, scale, visit) {
  name <- variable$name
  warn_if_dependent(rows, name)
  scenario_at <- scenario_maker(model, rows, name)
  set_to <- function(k) scenario_at(rep(variable$values[k], rows$count))
  if (scale == "prediction") {
    for (k in seq_along(variable$values)) visit(list(label = variable$labels[[k]], kind = scale, scenarios = list(set_to(k))))
  } else if (!is.null(variable$values)) {
    reference <- set_to(1L)
    labels <- paste(variable$labels, if (scale == "ratio") "/" else "-", variable$labels[[1L]])
    for (k in seq_along(labels)[-1L]) visit(list(label = labels[[k]], kind = scale, scenarios = list(set_to(k), reference)))
  } else if (scale == "ratio") {
    values <- rows$variable(name)
    visit(list(label = "+1", kind = scale, scenarios = list(scenario_at(values + 1), scenario_at(values))))
  } else {
    visit(slope_comparison(model, rows, variable))
  }
}

#' Warn if a variable is in a term whose value in one row depends on other rows
#'
#' @inheritParams visit_comparisons
#' @param name String: the variable.
#' @noRd
warn_if_dependent <- function(rows, name) {
  dependent <- unique(unlist(lapply(rows$parts, function(part) {
    intersect(part$fit[["replay"]]$dependent, columns_using(part, name))
  })))
  if (length(dependent) > 0L && rows$is_own) {
    warn(
      "input", enumerate(dependent, quote = "`"), " depends on other rows, and is computed afresh once `", name,
      "` has changed in all of them. To hold it fixed, compute it in the data."
    )
  }
}

#' The names of the frame's columns whose code reads a variable
#'
#' @param part List from [part_rows()].
#' @param name String.
#' @noRd
columns_using <- function(part, name) {
  as.character(names(Filter(function(code) name %in% variable_names(list(code)), part$code)))
}

#' The function that makes a scenario from a variable's new values
#'
#' @inheritParams warn_if_dependent
#' @param for_slope Flag: is the change so small that categories stay as they are, and the link's range is not checked?
#' @noRd
scenario_maker <- function(model, rows, name, for_slope = FALSE) {
  is_separated <- vapply(model$parts, function(fit) isTRUE(fit_solution(fit)$diverges), NA)
  delayedAssign("observed", part_means(model, rows$parts, check_range = FALSE))
  fitted <- if (length(model$parts) == 1L) model$parts[[1L]]$fitted.values
  negligible <- if (any(is_separated)) limit_tolerance * typical_mean(fitted, observed$value)
  function(values) {
    parts <- lapply(rows$parts, changed_part, rows, name, values, for_slope)
    scenario <- part_means(model, parts, check_range = !for_slope)
    lost <- Map(unestimable_rows, parts, rows$is_own)
    if (any(is_separated)) {
      scenario <- with_limits(scenario, observed, parts, negligible, for_slope)
      # Where the zero part of a two-part model makes the mean 0, the count part's prediction does not matter.
      if (length(parts) == 2L && !is.null(lost[[1L]])) lost[[1L]] <- lost[[1L]] & scenario$value > negligible
    }
    scenario$faults$not_estimable <- Reduce(`|`, without_nulls(lost))
    scenario
  }
}

#' One part's rows, with a variable changed
#'
#' @inheritParams columns_using
#' @inheritParams scenario_maker
#' @param values Vector with the variable's new value in each row.
#' @return The part, with its new `design` and `offset`, and the names of the frame's columns that `changed`.
#' @noRd
changed_part <- function(part, rows, name, values, for_slope) {
  fit <- part$fit
  if (is.null(fit$terms)) {
    part$x[, matrix_columns_used(fit$recipe)[[name]]] <- values
    part$design <- fit_design(fit, part$x, part$frame)
    return(part)
  }
  frame <- part$frame
  part$changed <- changed_columns(part, name, for_slope)
  if (length(part$changed) == 0L) {
    return(part)
  }
  columns <- evaluate_changed(part$code[part$changed], part$environment, rows, name, values)
  for (column in names(columns)) frame[[column]] <- columns[[column]]
  part$design <- new_frame_design(fit, frame)
  if (any(part$changed %in% names(frame)[offset_positions(frame)])) part$offset <- frame_offset(frame)
  # The design reads a missing category as some level, so such a row's prediction is made missing through its offset.
  categories <- Filter(function(column) !is.double(column) && anyNA(column), columns)
  if (length(categories) > 0L) part$offset <- ifelse(stats::complete.cases(categories), part$offset %||% 0, NA)
  part
}

#' The values of some of a frame's columns, with a variable changed
#'
#' @param code Named list of their expressions.
#' @param env Environment of the formula.
#' @inheritParams changed_part
#' @noRd
evaluate_changed <- function(code, env, rows, name, values) {
  observed <- without_nulls(Map(rows$variable, variable_names(code)))
  changed <- replace(observed, name, list(values))
  # Values that a term cannot take give NaN, which is reported for the effect as a whole.
  evaluate <- function(data) suppressWarnings(plain_columns(lapply(code, eval, data, env)))
  # factor(x, labels = ) fails unless x has all its values, so a second attempt puts the observed rows after the others.
  beside_observed <- function() {
    both <- lapply(observed, rows_of, rep.int(seq_len(rows$count), 2L))
    both[[name]] <- c(values, observed[[name]])
    lapply(evaluate(both), rows_of, seq_len(rows$count))
  }
  context <- paste0("The model's terms cannot be evaluated once `", name, "` is changed")
  columns <- quietly(evaluate(changed)) %||% with_input_errors(beside_observed(), context)
  for (column in names(columns)[vapply(columns, NROW, 0) != rows$count]) {
    abort_input(context, ": `", column, "` has other rows than those averaged. Put all that it uses in the data.")
  }
  columns
}

#' The names of the frame's columns that follow a variable. For a slope, those are only the numeric ones
#'
#' @inheritParams changed_part
#' @noRd
changed_columns <- function(part, name, for_slope) {
  columns <- columns_using(part, name)
  kinds <- vapply(.subset(part$frame, columns), column_kind, "")
  columns[!for_slope | !kinds %in% c("categorical", "logical")]
}

#' A scenario from its parts' designs and offsets
#'
#' @inheritParams visit_comparisons
#' @param parts List of lists from [part_rows()] or [changed_part()].
#' @param check_range Flag: make the mean missing where the linear predictor is outside the link's range?
#' @noRd
part_means <- function(model, parts, check_range) {
  designs <- lapply(parts, function(part) centred_design(part$fit, part$design))
  etas <- Map(parts, designs, f = function(part, design) {
    eta <- design_product(design, solution_coefficients(part$fit))
    if (!is.null(part$offset)) eta <- eta + part$offset
    if (check_range) suppressWarnings(blank_out_of_range(eta, part$fit$family, NULL)) else eta
  })
  c(model$mean(etas), list(designs = designs, faults = list()))
}

#' Which rows of a changed part are not estimable? `NULL` if all are
#'
#' @param part List from [changed_part()].
#' @param is_own Flag: are these the fit's own rows?
#' @noRd
unestimable_rows <- function(part, is_own) {
  # A fitted row is estimable, and stays so if the columns that change are in no null vector.
  if (is_own && !changes_absorbed(part) && length(aliased_columns(part$fit)) == 0L) {
    return(NULL)
  }
  estimable <- part$estimable(part$design)
  if (!all(estimable)) !estimable
}

#' Has an absorbed factor or slope changed?
#'
#' @inheritParams unestimable_rows
#' @noRd
changes_absorbed <- function(part) {
  any(part$changed %in% part$fit$recipe$absorbed$variables)
}

#' A scenario of a separated fit, in which rows at their limit have no derivative
#'
#' A row has the fault `infinite` if its mean rests on how large the stand-ins for infinite coefficients happen to be.
#' That is so if the change moves it along one of them, and either takes it to a new limit or, for a slope, finds it
#' at none.
#'
#' @param scenario,observed Scenarios: the changed one, and that in which nothing has changed.
#' @param negligible Number: the derivative below which a row is at its limit.
#' @inheritParams part_means
#' @inheritParams scenario_maker
#' @noRd
with_limits <- function(scenario, observed, parts, negligible, for_slope) {
  for (k in seq_along(parts)) {
    at_limit <- abs(scenario$derivatives[[k]]) < negligible
    scenario$derivatives[[k]][which(at_limit)] <- 0
    fit <- parts[[k]]$fit
    # Most often only absorbed levels are separated, and the change leaves their columns alone.
    if (all(solution_infinite(fit) %in% 0) && !changes_absorbed(parts[[k]])) next
    is_infinite <- !(fit_solution(fit)$infinite %||% 0) %in% 0
    if (!any(is_infinite)) next
    # Unequal multipliers keep the changes in several columns from cancelling.
    probe <- is_infinite * sqrt(seq_along(is_infinite) + 1)
    is_moved <- design_product(scenario$designs[[k]], probe) != design_product(observed$designs[[k]], probe)
    was_at_limit <- abs(observed$derivatives[[k]]) < negligible
    stays <- was_at_limit & abs(scenario$value - observed$value) < negligible
    rests <- all(was_at_limit, na.rm = TRUE) | is_moved & (if (for_slope) !at_limit else at_limit & !stays)
    scenario$faults$infinite <- rests | (scenario$faults$infinite %||% FALSE)
  }
  scenario
}

#' The comparison that gives a variable's slope
#'
#' The step starts at 1e-5 standard deviations, which balances the errors of truncation and of rounding at about 1e-10.
#' It is shortened in rows where the mean is far from straight over it, as log(x) is near 0.
#'
#' @inheritParams visit_comparisons
#' @noRd
slope_comparison <- function(model, rows, variable) {
  name <- variable$name
  code <- do.call(c, lapply(rows$parts, function(part) part$code[changed_columns(part, name, TRUE)]))
  if (length(code) == 0L && !is.null(model$parts[[1L]]$terms)) {
    warn(
      "input", "The model uses `", name, "` only through categories, so its slope is 0. ",
      "Give the values to compare, as in variables = list(", name, " = )."
    )
  }
  is_linear <- !any(vapply(code, is.call, NA))
  # If the mean itself is a straight line in the variable, a long step is exact, and rounds less.
  is_straight <- is_linear && length(model$parts) == 1L && identical(model$parts[[1L]]$family$link, "identity")
  scenario_at <- scenario_maker(model, rows, name, for_slope = TRUE)
  values <- rows$variable(name)
  # The step must also be long enough to show in values that are far from 0 beside their deviation, as times are.
  step <- max(variable$sd * (if (is_straight) 1 else 1e-5), 1e-12 * variable$size)
  observed <- if (!is_linear) part_means(model, rows$parts, check_range = FALSE)$value
  for (round in 1:5) {
    ends <- list(values + step, values - step)
    scenarios <- lapply(ends, scenario_at)
    is_bent <- if (!is_linear) bent_rows(scenarios[[1L]]$value, observed, scenarios[[2L]]$value) & rows$weights > 0
    if (!any(is_bent)) break
    size <- abs(as.double(values))
    step <- ifelse(is_bent, pmin(step / 100, ifelse(size > 0, 1e-5 * size, Inf)), step)
  }
  scenarios[[1L]]$faults$no_slope <- is_bent
  width <- as.double(ends[[1L]]) - as.double(ends[[2L]])
  # A term may stand in for a missing value, as ifelse(is.na(x), 0, x) does. Such a row has a slope of 0.
  if (anyNA(width)) width[is.na(width)] <- 1
  list(label = "slope", kind = "slope", scenarios = scenarios, width = width)
}

#' In which rows is the mean too far from a straight line for a central difference?
#'
#' The second difference must be below 1e-4 of the first, which leaves an error of about 1e-8; or below 1e-9 of the
#' mean, where a shorter step would show little but rounding. A kink passes that second test once the step is short
#' enough, and a jump never does.
#'
#' @param above,observed,below Numeric vectors: the means at the two ends of each row's step, and at its middle.
#' @noRd
bent_rows <- function(above, observed, below) {
  first <- abs(above - below)
  size <- abs(observed)
  typical <- function(values) mean(values[is.finite(values)])
  is_straight <- abs(above - 2 * observed + below) <= pmax(1e-4 * first, 1e-9 * (size + typical(size)))
  is.finite(observed) & (is.na(is_straight) | !is_straight | is.infinite(first))
}

#' The average of a comparison over a group of rows
#'
#' @param comparison Comparison.
#' @param group Integer positions of the rows, or `NULL` for all.
#' @param with_departures Flag: give them?
#' @inheritParams visit_comparisons
#' @return A list with the `estimate`, and either a `fault` or the `gradient`, as a list like the `derivatives` of a
#'   mean model. `departures` has each of the `rows`' own effect less the average, times its share of the weight. For a
#'   ratio, the gradient and the departures are those of its log.
#' @noRd
average_comparison <- function(comparison, rows, group, with_departures) {
  scenarios <- comparison$scenarios
  has_fault <- function(name) any(vapply(scenarios, function(one) any(among(one$faults[[name]], group), na.rm = TRUE), NA))
  shares <- among(rows$weights, group)
  shares <- shares / sum(shares)
  means <- lapply(scenarios, function(scenario) among(scenario$value, group))
  # Each row's own effect is the sum of its means times these multipliers.
  multipliers <- switch(comparison$kind,
    prediction = list(1),
    difference = list(1, -1),
    slope = lapply(c(1, -1), `/`, among(comparison$width, group)),
    ratio = list(1 / sum(shares * means[[1L]]), -1 / sum(shares * means[[2L]]))
  )
  own <- switch(comparison$kind,
    prediction = means[[1L]],
    ratio = multipliers[[1L]] * means[[1L]] + multipliers[[2L]] * means[[2L]],
    (means[[1L]] - means[[2L]]) * multipliers[[1L]]
  )
  average <- sum(shares * own)
  estimate <- if (comparison$kind == "ratio") -multipliers[[2L]] / multipliers[[1L]] else average
  fault <- Find(has_fault, c("not_estimable", "no_slope")) %||% (if (!is.finite(estimate)) "no_mean")
  if (!is.null(fault)) {
    return(list(estimate = NA_real_, fault = fault))
  }
  fault <- if (has_fault("infinite")) "infinite" else if (comparison$kind == "ratio" && estimate <= 0) "no_ratio"
  if (!is.null(fault)) {
    return(list(estimate = estimate, fault = fault))
  }
  list(
    estimate = estimate, gradient = comparison_gradient(scenarios, lapply(multipliers, `*`, shares), rows, group),
    departures = if (with_departures) shares * (own - average), rows = group
  )
}

#' The gradient of a weighted sum of some scenarios' means
#'
#' @param scenarios List of scenarios.
#' @param weights List with a vector for each: the weight of each row of the group.
#' @inheritParams average_comparison
#' @noRd
comparison_gradient <- function(scenarios, weights, rows, group) {
  lapply(seq_along(scenarios[[1L]]$derivatives), function(k) {
    fit <- if (k <= length(rows$parts)) rows$parts[[k]]$fit
    sums <- Reduce(`+`, Map(scenarios, weights, f = function(scenario, weights) {
      values <- weights * among(scenario$derivatives[[k]], group)
      if (is.null(fit)) sum(values) else .Call(C_design_sums, design_subset(scenario$designs[[k]], group), values, fit_settings(fit))
    }))
    # The sums are of centred columns, so that large values have not swamped the difference between the scenarios.
    if (is.null(fit) || length(sums) == 0L) sums else sums + sums[[1L]] * fit_solution(fit)$centre
  })
}
