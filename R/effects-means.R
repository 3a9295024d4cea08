# A *scenario* is a model's prediction for the rows when one variable has been given other values:
#   value, derivatives  each row's mean and its derivatives, as the `mean` of a mean model gives them
#   designs, etas       the design and the linear predictor of each part of the model
#   faults              for some of the names of `effect_faults`, a flag for each row that has that fault
#
# A *comparison* has a `label`, a `kind` that is "prediction", "difference", "ratio" or "slope", and one or two
# `scenarios`, of which the second is the reference. A slope is a central difference, divided by its `width`,
# which is one number or one for each row.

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
  scenario_at <- function(values) make_scenario(values, model, rows, name)
  set_to <- function(k) scenario_at(rep(variable$values[k], rows$count))
  compare <- function(label, ...) visit(list(label = label, kind = scale, scenarios = list(...)))
  if (scale == "prediction") {
    for (k in seq_along(variable$values)) compare(variable$labels[[k]], set_to(k))
  } else if (!is.null(variable$values)) {
    reference <- set_to(1L)
    labels <- paste(variable$labels, if (scale == "ratio") "/" else "-", variable$labels[[1L]])
    for (k in seq_along(labels)[-1L]) compare(labels[[k]], set_to(k), reference)
  } else if (scale == "ratio") {
    values <- rows$variable(name)
    compare("+1", scenario_at(values + 1), scenario_at(values))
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

#' The scenario in which a variable has other values
#'
#' @param values Vector with the variable's new value in each row.
#' @inheritParams warn_if_dependent
#' @param for_slope Flag: is the change so small that categories stay as they are, and the link's range is not checked?
#' @noRd
make_scenario <- function(values, model, rows, name, for_slope = FALSE) {
  parts <- lapply(rows$parts, changed_part, rows, name, values, for_slope)
  scenario <- part_means(model, parts, check_range = !for_slope, rows$limits)
  lost <- Map(unestimable_rows, parts, rows$is_own)
  if (!is.null(rows$limits)) {
    scenario <- with_limits(scenario, model, rows, parts, for_slope)
    # Where the zero part of a two-part model makes the mean 0, the count part's prediction does not matter.
    if (length(parts) == 2L && !is.null(lost[[1L]])) lost[[1L]] <- lost[[1L]] & scenario$value > rows$limits$negligible
  }
  scenario$faults$not_estimable <- Reduce(`|`, without_nulls(lost))
  scenario
}

#' One part's rows, with a variable changed
#'
#' @inheritParams columns_using
#' @inheritParams make_scenario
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
#' @param limits List from [separated_limits()], or `NULL`.
#' @noRd
part_means <- function(model, parts, check_range, limits = NULL) {
  designs <- lapply(parts, function(part) centred_design(part$fit, part$design))
  etas <- lapply(seq_along(parts), function(k) {
    part <- parts[[k]]
    eta <- design_product(designs[[k]], part$coefficients)
    if (!is.null(part$offset)) eta <- eta + part$offset
    # Separated rows stay at their limit. Otherwise a large change could outweigh their finite coefficients.
    if (!is.null(limits) && !may_move_infinite(part)) eta[limits$rows[[k]]] <- limits$etas[[k]]
    if (check_range) suppressWarnings(blank_out_of_range(eta, part$fit$family, NULL)) else eta
  })
  c(model$mean(etas), list(etas = etas, designs = designs, faults = list()))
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
      "Give the values to compare, as in variables = list(", name, " = c(low, high))."
    )
  }
  is_linear <- !any(vapply(code, is.call, NA))
  # If the mean itself is a straight line in the variable, a long step is exact, and rounds less.
  is_straight <- is_linear && length(model$parts) == 1L && identical(model$parts[[1L]]$family$link, "identity")
  values <- rows$variable(name)
  # The step must also be long enough to show in values that are far from 0 beside their deviation, as times are.
  step <- max(variable$sd * (if (is_straight) 1 else 1e-5), 1e-12 * variable$size)
  observed <- if (!is_linear) part_means(model, rows$parts, check_range = FALSE, rows$limits)$value
  for (attempt in 1:5) {
    # A power of 2 is added to the values without rounding.
    step <- 2^ceiling(log2(step))
    scenarios <- lapply(list(values + step, values - step), make_scenario, model, rows, name, for_slope = TRUE)
    is_bent <- if (!is_linear) bent_rows(scenarios[[1L]]$value, observed, scenarios[[2L]]$value) & rows$weights > 0
    if (!any(is_bent) || attempt == 5L) break
    size <- abs(as.double(values))
    step <- ifelse(is_bent, pmin(step / 100, ifelse(size > 0, 1e-5 * size, Inf)), step)
  }
  scenarios[[1L]]$faults$no_slope <- is_bent
  list(label = "slope", kind = "slope", scenarios = scenarios, width = 2 * step)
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
