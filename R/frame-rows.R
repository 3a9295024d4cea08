# Chooses a model frame's rows: `subset` and `na.action`.

#' Some rows of a frame. Columns keep their attributes, as `poly()` terms need
#'
#' @param frame Model frame.
#' @param rows Integer positions.
#' @noRd
take_rows <- function(frame, rows) {
  kept <- attributes(frame)
  labels <- attr(frame, "row.names")[rows]
  repeated <- anyNA(rows) || (is.unsorted(rows, strictly = TRUE) && anyDuplicated(rows) > 0L)
  kept$row.names <- if (repeated) make.unique(paste(labels)) else labels
  columns <- lapply(frame, rows_of, rows)
  attributes(columns) <- kept
  columns
}

#' Some rows of one variable, with its attributes
#'
#' @param column Vector, matrix or data frame.
#' @inheritParams take_rows
#' @noRd
rows_of <- function(column, rows) {
  values <- if (length(dim(column)) == 2L) column[rows, , drop = FALSE] else column[rows]
  if (is.null(attributes(column)) || inherits(column, "ts")) {
    return(values)
  }
  lost <- setdiff(names(attributes(column)), c(names(attributes(values)), "tsp", "dim", "dimnames"))
  if (length(lost) > 0L) attributes(values)[lost] <- attributes(column)[lost]
  values
}

#' The value of a `subset` argument
#'
#' @param subset Expression, or `NULL`.
#' @inheritParams evaluate_frame
#' @noRd
evaluate_subset <- function(subset, data, terms) {
  if (is.list(data) && is.call(subset)) data <- plain_sources(data, list(subset))
  with_input_errors(eval(subset, data, environment(terms)), "`subset` cannot be evaluated")
}

#' Apply a `subset` argument
#'
#' @param frame Model frame.
#' @param subset Logical, numeric or character index.
#' @noRd
take_subset <- function(frame, subset) {
  rows <- if (is.character(subset)) {
    match(subset, row_labels(frame))
  } else {
    with_input_errors(seq_len(nrow(frame))[subset], "`subset` is not an index of rows")
  }
  take_rows(frame, rows)
}

#' The `na.action` when a call gives none
#'
#' @param data Data frame, list, environment or `NULL`.
#' @noRd
default_na_action <- function(data) {
  own <- attr(data, "na.action", exact = TRUE)
  if (is.null(own) || is.numeric(own)) getOption("na.action", stats::na.fail) else own
}

#' Apply an `na.action`
#'
#' @param frame Model frame.
#' @param action Function, its name, or `NULL` for none.
#' @param suspect Logical vector: the columns that may hold a missing value.
#' @noRd
apply_na_action <- function(frame, action, suspect) {
  if (is.character(action)) {
    env <- environment(attr(frame, "terms"))
    action <- with_input_errors(get(action, env, mode = "function"), "`na.action` is not a function")
  }
  kind <- if (identical(action, stats::na.omit)) "omit" else if (identical(action, stats::na.exclude)) "exclude"
  if (!is.null(kind)) {
    return(omit_incomplete(frame, suspect, kind))
  }
  if (is.null(action) || identical(action, stats::na.pass)) {
    return(frame)
  }
  if (identical(action, stats::na.fail)) {
    for (name in names(frame)[suspect]) {
      remedy <- "Use na.action = na.omit to drop such rows."
      check_rows(is.na(frame[[name]]), name, "is missing", remedy, row_labels(frame))
    }
    return(frame)
  }
  result <- with_input_errors(action(frame), "`na.action` failed")
  if (!is.data.frame(result) || !identical(names(result), names(frame))) {
    abort_input("`na.action` must return a data frame with the columns that it was given.")
  }
  attr(result, "terms") <- attr(frame, "terms")
  result
}

#' Drop the rows with a missing value
#'
#' @inheritParams apply_na_action
#' @param kind String: the class of the record of dropped rows.
#' @noRd
omit_incomplete <- function(frame, suspect, kind) {
  complete <- if (any(suspect)) stats::complete.cases(.subset(frame, suspect)) else TRUE
  if (all(complete)) {
    return(frame)
  }
  omitted <- which(!complete)
  names(omitted) <- as.character(attr(frame, "row.names")[omitted])
  structure(take_rows(frame, which(complete)), na.action = structure(omitted, class = kind))
}
