# Makes each chunk's model frame by the same rules. A `model` holds them: `terms`, `extras`,
# `subset`, `na_action`, the `names` that these mention, whether the formula has a `dot`, and the
# `columns` among those names in the first usable chunk, with no rows.

#' The columns of a chunk that a model mentions
#'
#' @param model Model.
#' @param data Data frame.
#' @noRd
model_columns <- function(model, data) {
  .subset(data, if (model$dot) names(data) else intersect(names(data), model$names))
}

#' Does a column hold nothing but missing values? Readers guess the type of such a column
#'
#' @param column Anything.
#' @noRd
is_blank <- function(column) {
  anyNA(column) && all(is.na(column))
}

#' Check a chunk's columns against the first usable chunk's
#'
#' @inheritParams model_columns
#' @return The chunk, with its blank columns in the right type.
#' @noRd
conform_chunk <- function(model, data) {
  present <- names(model_columns(model, data))
  lacking <- setdiff(names(model$columns), present)
  if (length(lacking) > 0L) abort_input("It has no column ", enumerate(lacking, quote = "`"), ". Add it.")
  extra <- setdiff(present, names(model$columns))
  if (length(extra) > 0L) {
    abort_input("It has ", enumerate(extra, quote = "`"), ", which ", model$origin, " lacks. Give both or neither.")
  }
  for (name in present) {
    expected <- model$columns[[name]]
    if (column_kind(data[[name]]) == column_kind(expected)) next
    if (!is_blank(data[[name]]) || !is.null(dim(expected))) {
      abort_input(
        "`", name, "` is ", column_kind(data[[name]]), " here but ", column_kind(expected), " in ", model$origin,
        ". Give it one type in every chunk."
      )
    }
    data[[name]] <- expected[rep.int(NA_integer_, nrow(data))]
  }
  data
}

#' A chunk's model frame, or `NULL` if it has no rows to use
#'
#' @inheritParams model_columns
#' @param settings List from [runtime_settings()].
#' @noRd
chunk_frame <- function(model, data, settings) {
  if (nrow(data) == 0L) {
    return(NULL)
  }
  data <- conform_chunk(model, data)
  # Splines cannot be evaluated on missing values alone.
  blank <- any(vapply(model_columns(model, data), is_blank, NA))
  if (blank && is.null(quietly(evaluate_frame(model$terms, data)))) {
    return(NULL)
  }
  subset <- with_input_errors(eval(model$subset, data, environment(model$terms)), "`subset` cannot be evaluated")
  if (!is.null(subset) && !(is.logical(subset) && length(subset) %in% c(1L, nrow(data)))) {
    abort_input("`subset` must give TRUE or FALSE for each row of a chunk. Write it as a condition on the columns.")
  }
  frame <- fitting_frame(model$terms, data, model$extras, subset, model$na_action, settings, drop_levels = FALSE)
  if (nrow(frame) > 0L) frame
}

#' A frame as columns that can be stored: text becomes factors, and numbered rows keep their numbers
#'
#' @param frame Model frame.
#' @noRd
storable_columns <- function(frame) {
  columns <- lapply(frame, function(column) {
    if (!is.character(column)) {
      return(column)
    }
    .Call(C_encode_strings, column, function(distinct) factor(distinct, unique(distinct)))
  })
  if (.row_names_info(frame) > 0L && is.integer(attr(frame, "row.names"))) columns$`(row)` <- attr(frame, "row.names")
  columns
}

#' Stop at a variable whose value in one row depends on other rows, as `x - mean(x)` does
#'
#' @param model Model whose terms have `predvars`.
#' @param data Data frame.
#' @noRd
check_rowwise <- function(model, data) {
  expressions <- c(as.list(attr(model$terms, "predvars"))[-1L], model$extras, model$subset)
  for (expression in Filter(is.call, expressions)) {
    if (!is_rowwise(expression, data, environment(model$terms))) {
      abort_input(
        "`", deparse1(expression), "` depends on other rows, so it would differ from chunk to chunk. ",
        "Write its constants into the formula, or compute it in the data."
      )
    }
  }
}

#' Does a variable keep its values when it is computed from a few of the rows?
#'
#' @param expression Call.
#' @param data Data frame.
#' @param env Environment of the formula.
#' @noRd
is_rowwise <- function(expression, data, env) {
  whole <- quietly(eval(expression, data, env))
  agrees <- function(rows) {
    part <- as.vector(quietly(eval(expression, data[rows, , drop = FALSE], env)))
    expected <- as.vector(if (is.matrix(whole)) whole[rows, ] else whole[rows])
    length(part) != length(expected) || length(part) == 0L || isTRUE(all.equal(part, expected))
  }
  half <- nrow(data) %/% 2L
  NROW(whole) != nrow(data) || all(vapply(list(seq_len(min(half, 1000L)), half + 1L, nrow(data)), agrees, NA))
}

#' Tell the user which terms took their constants from one chunk
#'
#' @inheritParams check_rowwise
#' @noRd
report_fixed_terms <- function(model) {
  written <- as.list(attr(model$terms, "variables"))[-1L]
  fixed <- !as.logical(Map(identical, written, as.list(attr(model$terms, "predvars"))[-1L]))
  if (any(fixed)) {
    message(
      "The knots, centres and scales of ", enumerate(vapply(written[fixed], deparse1, ""), quote = "`"), " come from ",
      model$origin, " and serve for all chunks. To choose them yourself, give them in the formula."
    )
  }
}

#' An environment with only what a model needs from the formula's, to send to workers
#'
#' @param model Model.
#' @noRd
portable_environment <- function(model) {
  env <- environment(model$terms)
  code <- as.expression(c(attr(model$terms, "variables"), attr(model$terms, "predvars"), model$extras, model$subset))
  portable <- new.env(parent = globalenv())
  for (name in setdiff(all.names(code), names(model$columns))) {
    value <- get0(name, env, mode = if (name %in% all.vars(code)) "any" else "function")
    if (!identical(value, get0(name, baseenv()))) assign(name, value, portable)
  }
  portable
}
