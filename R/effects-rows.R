# The rows over which effects are averaged: a fit's own, or those of `newdata`. They are a list of:
#   count, weights  their number and their prior weights
#   is_own          flag: are they the fit's own?
#   variable        a function of a name. It gives that variable's value in each row, or `NULL` if it has none
#   fitted_variable the same for the fit's own rows, or for these if the fit does not hold any
#   limits          if the model is separated, a list from separated_limits()
#   parts           for each part of the model, a list from part_rows()

#' The rows over which a model's effects are averaged
#'
#' @param model List from [mean_model()].
#' @param newdata Anything: the user's.
#' @noRd
effect_rows <- function(model, newdata) {
  fit <- model$parts[[length(model$parts)]]
  if (is.null(newdata)) {
    check_has_rows(fit, "average_effects() without `newdata`")
  } else if (!is.null(fit$terms)) {
    newdata <- as_model_data(newdata, "newdata")
  }
  parts <- lapply(model$parts, part_rows, newdata)
  last <- parts[[length(parts)]]
  rows <- list(parts = parts, count = last$design$rows, is_own = is.null(newdata))
  if (rows$is_own) {
    rows$variable <- rows$fitted_variable <- own_variable_reader(fit, last$own_data)
    rows$weights <- fit$prior.weights
    return(rows)
  }
  rows$variable <- new_variable_reader(fit, newdata, last)
  rows$fitted_variable <- if (model$fitted_count > 0L) own_variable_reader(fit, own_data(fit)) else rows$variable
  rows$weights <- new_row_weights(fit, newdata, last)
  incomplete <- unique(c(unlist(lapply(parts, `[[`, "incomplete")), which(is.na(rows$weights))))
  rows$weights[incomplete] <- 0
  if (!any(rows$weights > 0)) abort_input("`newdata` has no complete row with a positive weight. Check its columns.")
  if (length(incomplete) > 0L) {
    where <- describe_rows(sort(incomplete), last$labels)
    warn("input", "`newdata` has missing values in ", where, ", which the averages leave out. Drop or correct them.")
  }
  rows
}

#' A fit's model frame or matrix, once it is known to be unchanged
#'
#' @param fit Fit with its rows.
#' @noRd
own_data <- function(fit) {
  if (is.null(fit$terms)) unchanged_rows(fit, fit[["predictors"]]) else stats::model.frame(fit)
}

#' The rows as one part of a model sees them
#'
#' @param fit Fit.
#' @param newdata Data, or `NULL` for the fit's own rows.
#' @return New rows (see predict-rows.R), with the `fit` and all its `coefficients`, the `code` of the frame's columns,
#'   the `environment` in which that is evaluated, and a function that says which rows of a design are `estimable`.
#' @noRd
part_rows <- function(fit, newdata) {
  if (is.null(newdata)) {
    data <- own_data(fit)
    part <- if (is.null(fit$terms)) list(x = data, frame = fit[["groups"]]) else list(frame = data)
    part <- c(part, list(design = fit_design(fit, data), offset = fit[["offset"]], own_data = data))
  } else {
    part <- new_rows(fit, newdata)
  }
  part$fit <- fit
  part$coefficients <- solution_coefficients(fit)
  # The test may cost a solve, and most effects on a fit's own rows never ask for it.
  delayedAssign("test", estimability_test(fit))
  part$estimable <- function(design) test(design)
  if (!is.null(fit$terms)) {
    terms <- prediction_terms(fit)
    part$code <- predictor_code(fit, terms)
    part$environment <- environment(terms)
  }
  part
}

#' The code of each of the frame's columns that the linear predictor uses, named as that column is
#'
#' @param fit Fit with terms.
#' @param terms Terms from [prediction_terms()].
#' @noRd
predictor_code <- function(fit, terms) {
  code <- with_names(as.list(replayed_variables(terms))[-1L], variable_labels(terms))
  code[idle_variables(terms)] <- NULL
  extras <- without_nulls(c(list(offset = offset_code(fit)), absorbed_extras(fit$options$absorb)))
  c(code, with_names(extras, sprintf("(%s)", names(extras))))
}

#' The function that reads a variable in a fit's own rows
#'
#' @param fit Fit with its rows.
#' @param data Its model frame or matrix, from [own_data()].
#' @noRd
own_variable_reader <- function(fit, data) {
  if (is.null(fit$terms)) {
    groups <- fit[["groups"]]
    return(matrix_variable_reader(fit, data, with_names(groups, sub("^[(][a-z]+ (.*)[)]$", "\\1", names(groups)))))
  }
  length_in_data <- variable_length(unclass(fit))
  delayedAssign("positions", fitted_positions(fit, length_in_data))
  # A model frame has dropped a factor's unused levels, which would change the result of a call such as as.integer().
  calls <- Filter(is.call, as.list(attr(fit$terms, "variables"))[-1L])
  in_calls <- all.vars(as.expression(calls))
  function(name) {
    column <- .subset2(data, name)
    if (!is.null(column) && !(is.factor(column) && name %in% in_calls)) {
      return(column)
    }
    values <- find_variable(name, fit[["data"]], environment(fit$terms), length_in_data)
    if (is.null(values) || is.null(positions)) values else rows_of(values, positions)
  }
}

#' The positions of a fit's rows in its data, or `NULL` if it has them all in their order
#'
#' @param fit Fit with its rows and terms.
#' @param count Number of rows in the data.
#' @noRd
fitted_positions <- function(fit, count) {
  data <- fit[["data"]]
  # A plain data frame cannot have changed since the fit. Other data are evaluated again, and checked.
  is_plain <- is.data.frame(data) && !inherits(data, "data.table") && all(all.vars(fit$terms) %in% names(data))
  if (is_plain && is.null(fit$call[["subset"]])) {
    return(if (length(fit$na.action) > 0L) seq_len(count)[-fit$na.action])
  }
  unchanged_rows(fit, rebuild_frame(fit, extras = list(position = seq_len(count))))[["(position)"]]
}

#' What a name means in some data, if that has a value for each row; otherwise `NULL`
#'
#' @param name String.
#' @param data Data frame, list or environment.
#' @param env Environment of the formula.
#' @param count Number of rows.
#' @noRd
find_variable <- function(name, data, env, count) {
  symbol <- as.name(name)
  values <- attempt(symbol, if (is.list(data)) plain_sources(data, list(symbol)) else data, env)
  if (!is.null(values) && !is.function(values) && isTRUE(NROW(values) == count)) values
}

#' The function that reads a variable in `newdata`
#'
#' @inheritParams part_rows
#' @param part List from [part_rows()].
#' @noRd
new_variable_reader <- function(fit, newdata, part) {
  if (is.null(fit$terms)) {
    return(matrix_variable_reader(fit, part$x, matrix_newdata(fit, newdata)))
  }
  count <- part$design$rows
  # With one row, a constant in the formula's environment would pass for a variable.
  function(name) if (count > 1L || name %in% names(newdata)) find_variable(name, newdata, part$environment, count)
}

#' The function that reads a column of a matrix, or a variable that comes with it
#'
#' @param fit Fit to a matrix.
#' @param x Matrix.
#' @param others Named list, or `NULL`.
#' @noRd
matrix_variable_reader <- function(fit, x, others) {
  used <- matrix_columns_used(fit$recipe)
  function(name) {
    column <- if (name %in% names(used)) used[[name]] else match(name, colnames(x))
    if (!is.na(column)) unname(x[, column]) else if (NROW(others[[name]]) == nrow(x)) others[[name]]
  }
}

#' The prior weights of new rows: the product of those of their weights, frequencies and trials that can be found
#'
#' @inheritParams new_variable_reader
#' @noRd
new_row_weights <- function(fit, newdata, part) {
  count <- part$design$rows
  if (is.null(fit$terms)) {
    given <- matrix_newdata(fit, newdata)
    inputs <- given[intersect(c("weights", "frequency", "trials"), names(given))]
  } else {
    code <- response_code(fit)
    is_found <- vapply(code, is_found_in, NA, newdata)
    # Rows without a response are taken for a grid of chosen values, which is not expected to have weights.
    for (name in if (isTRUE(is_found["y"])) names(code)[!is_found]) {
      warn("input", "`newdata` lacks the ", name, " of the fit, so the averages do not use any. Add that column.")
    }
    has_trials <- isTRUE(attr(fit$terms, "dataClasses")[1L] == "nmatrix.2")
    code <- code[is_found & (names(code) != "y" | has_trials)]
    inputs <- with_input_errors(
      lapply(code, eval, if (is.list(newdata)) plain_sources(newdata, code) else newdata, part$environment),
      "The weights cannot be evaluated in `newdata`"
    )
    inputs <- c(inputs[names(inputs) != "y"], if (!is.null(inputs[["y"]])) list(trials = rowSums(inputs[["y"]])))
  }
  Reduce(`*`, row_inputs(inputs, count, NULL), rep.int(1, count))
}

#' Is a variable one column of plain values?
#'
#' @param values Anything.
#' @noRd
is_single_column <- function(values) {
  !is.null(values) && is.atomic(values) && NCOL(values) == 1L
}
