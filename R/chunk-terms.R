# Makes sure that a term means the same in every chunk and on every worker. chunk-frame.R describes the `model` that
# these functions take, and frame-replay.R the trials that they run.

#' The calls that a model evaluates in each chunk
#'
#' @param model Model with terms.
#' @noRd
model_calls <- function(model) {
  variables <- replayed_variables(model$terms)
  Filter(is.call, c(as.list(variables)[-1L], model$extras, model$subset))
}

#' A model's variables, with the constants of their bases taken from one chunk
#'
#' @param model Model.
#' @param data Data frame from [conform_chunk()], with rows.
#' @noRd
fixed_variables <- function(model, data) {
  env <- environment(model$terms)
  variables <- replayed_variables(model$terms)
  sources <- plain_sources(data, list(variables))
  joined <- if (!is.null(model$companions)) {
    plain_sources(bind_chunks(list(model$companions, computed_columns(model, data))), list(variables))
  }
  for (k in which(vapply(as.list(variables), is.call, NA))) {
    code <- variables[[k]]
    rows <- sources
    value <- unobserved(attempt(code, rows, env))
    if (is.null(value) && !is.null(joined)) value <- unobserved(attempt(code, rows <- joined, env))
    if (is.null(value)) next
    if (any(attr(value, "scaled:scale") == 0, na.rm = TRUE)) {
      abort_input(
        "`", deparse1(code), "` scales a variable that is constant here. Bases take their constants from this chunk, ",
        "so give them in the formula or start with a more varied one."
      )
    }
    trial <- new_trial(code, rows, env, NROW(rows[[1L]]))
    variables[[k]] <- unobserved(freeze(replayed_call(value, code, env), trial, summaries = FALSE))
  }
  variables
}

#' Stop at a variable whose value in one row depends on other rows, as `x - mean(x)` does
#'
#' @inheritParams model_calls
#' @param data Data frame of the columns that the model computes with.
#' @param frame Its model frame, or `NULL`. It spares evaluating the variables again.
#' @noRd
check_rowwise <- function(model, data, frame = NULL) {
  calls <- model_calls(model)
  computed <- vapply(c(as.list(attr(model$terms, "variables"))[-1L], model$extras), is.call, NA)
  values <- vector("list", length(calls))
  if (length(frame) == length(computed)) values[seq_len(sum(computed))] <- .subset(frame, computed)
  dependent <- dependent_calls(calls, data, environment(model$terms), values)
  refuse_dependent(dependent, "so it would differ from chunk to chunk")
}

#' [check_rowwise()] on a few rows from each of several chunks
#'
#' A dependence on other rows can go unseen within a chunk, as when a variable is constant there.
#'
#' @inheritParams model_calls
#' @param samples List of data frames and `NULL`s.
#' @noRd
check_across_chunks <- function(model, samples) {
  samples <- Filter(length, samples)
  if (length(samples) < 2L) {
    return(invisible())
  }
  check_rowwise(model, bind_chunks(samples))
  # A term such as as.integer(f) reads a factor's codes, which differ between chunks that declare different levels. The
  # source must then be surveyed for all its levels first.
  if (is.null(model$companions) && length(unique(lapply(samples, lapply, levels))) > 1L) {
    for (code in model_calls(model)) {
      value <- function(data) as.vector(quietly(eval(code, plain_sources(data, list(code)), environment(model$terms))))
      apart <- unlist(lapply(samples, value))
      together <- value(bind_chunks(samples))
      if (length(apart) == length(together) && !identical(sort(apart), sort(together))) {
        abort_unsurveyed("`", deparse1(code), "` reads levels that differ between chunks. Declare the same in each.")
      }
    }
  }
}

#' Warn of a spline whose knots, taken from the first chunk, do not cover this one
#'
#' @inheritParams check_rowwise
#' @noRd
check_knots <- function(model, data) {
  for (code in Filter(function(code) is.numeric(code$Boundary.knots), model_calls(model))) {
    values <- quietly(eval(code[[2L]], plain_sources(data, list(code)), environment(model$terms)))
    if (isTRUE(mean(values < code$Boundary.knots[[1L]] | values > code$Boundary.knots[[2L]], na.rm = TRUE) > 0.5)) {
      warn(
        "input", "Most values of `", deparse1(code[[2L]]), "` lie outside its spline's knots, so the curve fits them ",
        "poorly. Give `knots` and `Boundary.knots` that suit all the data."
      )
    }
  }
}

#' Tell the user which terms took their constants from one chunk
#'
#' @inheritParams model_calls
#' @noRd
report_fixed_terms <- function(model) {
  written <- as.list(attr(model$terms, "variables"))[-1L]
  fixed <- !as.logical(Map(identical, written, as.list(attr(model$terms, "predvars"))[-1L]))
  if (any(fixed)) {
    message(
      "The knots, centres and scales of ", enumerate(vapply(written[fixed], deparse1, ""), quote = "`"), " come from ",
      model$origin, if (!is.null(model$companions)) ", or a sample of the rows where that has too few values,",
      " and serve for all chunks. To choose them yourself, give them in the formula."
    )
  }
}
