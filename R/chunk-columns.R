# Gives each column one type in all chunks. The model takes its types from the first chunk, but a later chunk may
# need a wider type, and any chunk may lack a level that a term such as relevel() needs. If that happens, the whole
# source is surveyed once, and the fit starts again. The survey finds the widest types, and the model's
# `companions`: a few rows that between them hold every level, and that are evaluated together with each chunk.

#' The columns of a chunk that a model mentions
#'
#' @param model Model; see chunk-frame.R.
#' @param data Data frame.
#' @noRd
model_columns <- function(model, data) {
  .subset(data, if (model$dot) names(data) else intersect(names(data), model$names))
}

#' What a reader needs to know of a model: its `names`, `dot` and `uses`, and its `columns` once they are known
#'
#' @inheritParams model_columns
#' @noRd
wanted_columns <- function(model) {
  list(names = model$names, dot = model$dot, uses = model$uses, columns = model$columns)
}

#' The columns of a chunk that a model computes with, as a data frame
#'
#' @inheritParams model_columns
#' @noRd
computed_columns <- function(model, data) {
  data[intersect(names(model$columns), all.vars(as.expression(model_calls(model))))]
}

#' Does a column hold nothing but missing values? Readers guess the type of such a column
#'
#' @param column Anything.
#' @noRd
is_blank <- function(column) {
  # The first value nearly always settles it.
  length(column) > 0L && anyNA(column[1L]) && all(is.na(column))
}

#' How much a column's type can hold: 1 for integer, 2 for integer64 and 3 for double; 0 for any other
#'
#' @param column Anything.
#' @noRd
number_capacity <- function(column) {
  type <- if (is.object(column)) class(column)[[1L]] else typeof(column)
  match(type, c("integer", "integer64", "double"), 0L)
}

#' Signal a fault that may go away once the whole source is surveyed. After a survey it is an ordinary error
#'
#' @inheritParams abort_input
#' @noRd
abort_unsurveyed <- function(...) {
  abort(c("unsurveyed", "input"), ...)
}

#' Check a chunk's columns against the model's, and give them the same types
#'
#' @inheritParams model_columns
#' @noRd
conform_chunk <- function(model, data) {
  present <- names(model_columns(model, data))
  lacking <- setdiff(names(model$columns), present)
  if (length(lacking) > 0L) abort_input("It has no column ", enumerate(lacking, quote = "`"), ". Add it.")
  extra <- setdiff(present, names(model$columns))
  if (length(extra) > 0L) {
    abort_input("It has ", enumerate(extra, quote = "`"), ", which ", model$origin, " lacks. Give both or neither.")
  }
  # Integer or double makes no difference to a variable that is used as it stands. It does to a computed term:
  # factor() labels 100000 as "1e+05" only if it is a double, and only integers overflow.
  computed <- names(computed_columns(model, data))
  for (name in present[nrow(data) > 0L]) {
    column <- conform_kind(data[[name]], name, model)
    data[[name]] <- if (name %in% computed) conform_number_type(column, name, model) else column
  }
  data
}

#' Check that a chunk's column is of the model's kind, such as numeric or categorical. A blank one is made so
#'
#' @param column Anything.
#' @param name String.
#' @inheritParams model_columns
#' @noRd
conform_kind <- function(column, name, model) {
  expected <- model$columns[[name]]
  kind <- column_kind(column)
  if (is.null(dim(column)) && !identical(class(column), class(expected)) && is_blank(column)) {
    return(rows_of(expected, rep.int(NA_integer_, length(column))))
  }
  if (kind != column_kind(expected)) {
    (if (model$reads_text) abort_unsurveyed else abort_input)(
      "`", name, "` is ", kind, " here but ", column_kind(expected), " in ", model$origin,
      ". Give it one type in every chunk."
    )
  }
  if (kind == "difftime") units(column) <- units(expected)
  if (NCOL(column) == 1L) column else conform_matrix(column, name, model)
}

#' A chunk's matrix with its columns in the model's order
#'
#' @inheritParams conform_kind
#' @noRd
conform_matrix <- function(column, name, model) {
  expected <- colnames(model$columns[[name]])
  if (identical(colnames(column), expected)) {
    return(column)
  }
  places <- match(expected, colnames(column))
  if (length(places) == 0L || anyNA(places) || anyDuplicated(places) > 0L) {
    abort_input("The columns of `", name, "` are named otherwise here than in ", model$origin, ". Name them alike.")
  }
  column[, places, drop = FALSE]
}

#' A chunk's numbers in the model's type
#'
#' @inheritParams conform_kind
#' @noRd
conform_number_type <- function(column, name, model) {
  capacity <- number_capacity(column)
  expected <- number_capacity(model$columns[[name]])
  if (capacity == expected || min(capacity, expected) == 0L) {
    return(column)
  }
  if (capacity > expected) abort_unsurveyed("`", name, "` has changed its type between passes. Keep the source still.")
  widened <- if (expected == 2L) bit64::as.integer64(column) else suppressWarnings(as.double(column))
  structure(widened, dim = dim(column), dimnames = dimnames(column))
}

#' Bind the rows of data frames whose columns conform
#'
#' @param pieces List of data frames and `NULL`s.
#' @noRd
bind_chunks <- function(pieces) {
  do.call(rbind, c(unname(without_nulls(pieces)), make.row.names = FALSE))
}

#' The type that each column needs in order to hold all of some rows
#'
#' @param pieces List of what [step_survey_types()] found.
#' @param reads_text Flag: is the source delimited text, whose survey tallies the cells instead?
#' @return A data frame with no rows.
#' @noRd
widest_columns <- function(pieces, reads_text) {
  if (reads_text) {
    return(surveyed_csv_columns(pieces))
  }
  columns <- pieces[[1L]][0L, , drop = FALSE]
  for (name in names(columns)) {
    seen <- Filter(function(column) length(column) > 0L && !is_blank(column), lapply(pieces, .subset2, name))
    if (length(seen) == 0L) next
    alike <- vapply(seen, column_kind, "") == column_kind(seen[[1L]])
    widest <- seen[alike][[which.max(vapply(seen[alike], number_capacity, 0L))]]
    columns[[name]] <- rows_of(widest, integer())
  }
  columns
}

#' Survey a worker's part of the source for its columns' types
#'
#' @param worker Worker.
#' @inheritParams model_columns
#' @return A list with an example of each combination of types that the chunks have. An example is a data frame of one
#'   row, which holds each column's first value that is not missing. For delimited text, see [survey_csv()].
#' @noRd
step_survey_types <- function(worker, model) {
  restart_scan(worker)
  worker$wanted <- model
  if (isTRUE(worker$source$reads_text)) {
    return(survey_csv(worker))
  }
  found <- list()
  while (!is.null(data <- read_chunk(worker))) {
    if (nrow(data) == 0L) next
    example <- data[1L, names(model_columns(model, data)), drop = FALSE]
    for (name in names(example)) example[[name]] <- rows_of(data[[name]], which.max(stats::complete.cases(data[name])))
    pattern <- deparse1(lapply(example, function(column) c(class(column), typeof(column), is_blank(column))))
    if (is.null(found[[pattern]])) found[[pattern]] <- structure(example, origin = worker$label)
  }
  unname(found)
}

#' Survey a worker's part of the source for companions
#'
#' @inheritParams step_survey_types
#' @param max_columns Number.
#' @noRd
step_survey_values <- function(worker, model, max_columns) {
  restart_scan(worker)
  worker$wanted <- wanted_columns(model)
  found <- NULL
  while (!is.null(data <- read_chunk(worker))) {
    if (nrow(data) == 0L) next
    own <- varied_rows(model, computed_columns(model, conform_chunk(model, data)), max_columns)
    found <- varied_rows(model, bind_chunks(list(found, own)), max_columns)
  }
  found
}

#' Rows that between them give each distinct value of each computed term, and of each expression within one
#'
#' Where there are too many values to be a factor's levels, only the first few are kept.
#'
#' @inheritParams step_survey_values
#' @param data Data frame with rows.
#' @noRd
varied_rows <- function(model, data, max_columns) {
  sources <- plain_sources(data, model_calls(model))
  rows_for <- function(code) {
    if (!any(all.vars(code) %in% names(data))) {
      return(NULL)
    }
    value <- attempt(code, sources, environment(model$terms))
    rows <- if (is.atomic(value) && NROW(value) == nrow(data)) which(!duplicated(value))
    if (length(rows) > dense_limit(max_columns) + 2) rows <- rows[seq_len(min(trial_size, length(rows)))]
    c(rows, if (is.call(code)) unlist(lapply(as.list(code)[-1L], rows_for)))
  }
  data[sort(unique(unlist(unobserved(lapply(model_calls(model), rows_for))))), , drop = FALSE]
}
