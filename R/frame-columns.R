# Converts special kinds of column, such as integer64 and haven's labelled vectors, to the plain ones that a model uses.

factor_functions <- c("factor", "as.factor", "ordered", "as.ordered")

#' Convert the columns whose stored values are not their meaning
#'
#' @param columns Named list.
#' @return The list, with only logical, integer, double and character vectors and matrices.
#' @noRd
plain_columns <- function(columns) {
  for (k in seq_along(columns)) {
    column <- columns[[k]]
    if (!is.numeric(column) || !is.null(attributes(column))) columns[[k]] <- plain_column(column, names(columns)[[k]])
  }
  columns
}

#' Convert one column
#'
#' @param column Anything.
#' @param name String, for messages.
#' @noRd
plain_column <- function(column, name) {
  if (inherits(column, "integer64")) {
    if (!requireNamespace("bit64", quietly = TRUE)) abort_input("`", name, "` is integer64. Install bit64 to read it.")
    column <- structure(suppressWarnings(as.double(column)), dim = dim(column))
  } else if (inherits(column, "haven_labelled")) {
    column <- as.vector(unclass(blank_declared(column)))
  } else if (inherits(column, "POSIXlt")) {
    column <- as.POSIXct(column)
  }
  if (length(dim(column)) == 1L && !is.factor(column)) column <- as.vector(column)
  usable <- typeof(column) %in% c("logical", "integer", "double") || (is.character(column) && !is.matrix(column))
  if (!usable || length(dim(column)) > 2L) {
    abort_input(
      "`", name, "` is of type ", typeof(column), ", which a model cannot use. ",
      if (inherits(column, "formula")) "Leave out the `~`." else "Give a numeric vector or matrix, a factor or text."
    )
  }
  column
}

#' A column from SPSS, Stata or SAS, with its declared missing values as `NA`
#'
#' @param column A `haven_labelled` vector.
#' @noRd
blank_declared <- function(column) {
  values <- unclass(column)
  range <- attr(column, "na_range")
  values[values %in% attr(column, "na_values")] <- NA
  if (length(range) == 2L) values[which(values >= range[[1L]] & values <= range[[2L]])] <- NA
  structure(values, class = class(column))
}

#' The data, with special columns converted before a formula computes with them
#'
#' Declared missing values become `NA`. An integer64 column becomes double, since its own arithmetic rounds to integers.
#'
#' @param data Data frame or list.
#' @param code List of the expressions that will be evaluated in it.
#' @noRd
plain_sources <- function(data, code) {
  used <- .subset(data, intersect(all.vars(as.expression(code)), names(data)))
  for (name in names(used)[vapply(used, inherits, NA, c("integer64", "haven_labelled_spss"))]) {
    column <- used[[name]]
    long <- inherits(column, "integer64")
    if (long && any(vapply(as.list(code), is_read_as_text, NA, name))) next
    plain <- if (long) plain_column(column, name) else blank_declared(column)
    # Identifiers that are too long for a double must stay distinct.
    if (long && any(abs(plain) >= 1e15, na.rm = TRUE)) next
    data <- as.list(data)
    data[[name]] <- plain
  }
  data
}

#' Does code turn a column into labels, or compare it with text?
#'
#' An integer64 column must then stay as it is, because 100000 as a double would be spelt 1e+05.
#'
#' @param code Language object.
#' @param name String: the column.
#' @noRd
is_read_as_text <- function(code, name) {
  if (!is.call(code) || !name %in% all.vars(code)) {
    return(FALSE)
  }
  arguments <- as.list(code)[-1L]
  labelling <- c(factor_functions, "as.character", "paste", "paste0", "interaction")
  direct <- any(vapply(arguments, identical, NA, as.name(name))) &&
    (function_name(code, baseenv()) %in% labelling || any(vapply(arguments, is.character, NA)))
  direct || any(vapply(arguments, is_read_as_text, NA, name))
}

#' Describe each of some columns in a word. Most are plain numbers, which are "numeric" without a call
#'
#' @param columns List of vectors and matrices.
#' @param describe Function of any other column, which gives a string.
#' @noRd
describe_columns <- function(columns, describe) {
  words <- rep.int("numeric", length(columns))
  for (k in seq_along(words)) {
    column <- columns[[k]]
    if (!is.numeric(column) || !is.null(attributes(column))) words[[k]] <- describe(column)
  }
  words
}

#' What a column is, as far as new data must agree
#'
#' @param column Vector or matrix.
#' @noRd
column_kind <- function(column) {
  if (NCOL(column) != 1L) {
    return(paste("a matrix with", NCOL(column), "columns"))
  }
  if (is.factor(column) || is.character(column)) {
    return("categorical")
  }
  if (is.logical(column)) {
    return("logical")
  }
  times <- c("Date", "POSIXct", "difftime")
  c(times[inherits(column, times, which = TRUE) > 0L], "numeric")[[1L]]
}

#' Check for a numeric value in each row
#'
#' @param values Anything; `NULL` passes through.
#' @param name String: the argument.
#' @param rows Number of rows.
#' @return A vector that the core can read.
#' @noRd
numeric_column <- function(values, name, rows) {
  if (is.null(values)) {
    return(NULL)
  }
  if (!is.numeric(values) || !is.null(attributes(values))) {
    values <- plain_column(values, name)
    if (is.character(values) || is.factor(values)) abort_input("`", name, "` must be numeric, not text or a factor.")
    values <- as.double(values)
  }
  if (length(values) != rows) {
    abort_input("`", name, "` has ", length(values), " values but there are ", rows, " rows. Give one for each row.")
  }
  values
}
