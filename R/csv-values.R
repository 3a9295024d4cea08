# Makes a block's column from its cells, once its type is chosen. See csv-spellings.R and csv-types.R.

#' A column of some type, with no rows
#'
#' @param type String.
#' @noRd
empty_column <- function(type) {
  switch(type,
    text = character(),
    blank = logical(),
    integer64 = bit64::integer64(),
    date = .Date(double()),
    time = .POSIXct(double(), "UTC"),
    vector(type)
  )
}

#' The type of a column from [empty_column()]
#'
#' @param column Vector.
#' @noRd
type_of_column <- function(column) {
  switch(class(column)[[1L]],
    character = "text",
    numeric = "double",
    Date = "date",
    POSIXct = "time",
    class(column)
  )
}

#' Must the tokenizer give a column as text? It finds the values only of plain numbers and ISO dates, as doubles
#'
#' @param cells List from [spell_cells()].
#' @param type String.
#' @noRd
needs_text <- function(cells, type) {
  long <- if (type == "integer64") c("long_round", "long_exact")
  type %in% c("text", "logical") || any(cells$spelling %in% c("thousands", "grouped", "typeset", "amount", long))
}

#' One column of a block
#'
#' @inheritParams needs_text
#' @param name String: the column.
#' @param as_codes Flag: may text be given as [coded_text()]?
#' @param file Environment from [read_dialect()].
#' @noRd
column_values <- function(cells, type, name, as_codes, file) {
  if (type == "text") {
    text <- replace(cells$text, cells$spelling %in% spellings_of$missing, NA)
    return(if (as_codes) coded_text(text, cells$rows) else text[cells$rows])
  }
  kind <- if (type %in% number_types) "number" else if (type == "time") "date" else type
  has_value <- !cells$spelling %in% c(spellings_of$missing, spellings_of$no_value)
  # The type was chosen to suit every cell, so a stray means that the file has changed since.
  refuse_cells(cells, has_value & !cells$spelling %in% spellings_of[[kind]], "stray", kind, name)
  values <- if (file$as_text[[name]]) text_values(cells, has_value, type, name, file)[cells$rows] else cells$rows
  switch(type,
    blank = as.logical(values),
    integer = as_whole_numbers(values, cells, name, file),
    integer64 = bit64::as.integer64(values),
    date = .Date(values / 86400),
    time = .POSIXct(values, "UTC"),
    values
  )
}

#' A column of text as a factor that is marked `is_text`
#'
#' Chunks store text as factors. If no term computes with the text, this spares making a string for every row.
#'
#' @param text Character vector: the text of each group of cells.
#' @param rows Integer vector: each row's group.
#' @noRd
coded_text <- function(text, rows) {
  levels <- unique(text[!is.na(text)])
  codes <- if (length(levels) == length(text)) rows else match(text, levels)[rows]
  `attr<-`(coded_factor(codes, levels), "is_text", TRUE)
}

#' The value of each group of cells, in a column that was parsed as text
#'
#' @inheritParams column_values
#' @param has_value Logical vector: the groups that are not missing.
#' @noRd
text_values <- function(cells, has_value, type, name, file) {
  if (type == "logical") {
    return(replace(cells$spelling %in% c("true", "t"), !has_value, NA))
  }
  if (type == "integer64") {
    return(bit64::as.integer64(replace(trimws(cells$text), !has_value, NA)))
  }
  values <- replace(read_amounts(cells$text, file), !has_value, NA)
  refuse_cells(cells, has_value & is.na(values), "thousands", "number", name)
  values
}

#' Doubles as integers. Only a column that `colClasses` declares to be integer can hold any other number
#'
#' @param values Double vector.
#' @inheritParams column_values
#' @noRd
as_whole_numbers <- function(values, cells, name, file) {
  if (any(cells$spelling %in% setdiff(spellings_of$number, "integer"))) {
    row <- match(TRUE, values != round(values) | abs(values) > .Machine$integer.max)
    if (!is.na(row)) {
      record <- .Call(C_block_record, file$records, file$dialect, row)
      abort_input(describe_fault("integer", "number", name, record$text[[file$columns[[name]]]], record$line))
    }
  }
  as.integer(values)
}

#' Stop at the first of some groups of cells, if there are any
#'
#' @inheritParams column_values
#' @param faulty Logical vector.
#' @inheritParams describe_fault
#' @noRd
refuse_cells <- function(cells, faulty, fault, kind, name) {
  first <- match(TRUE, faulty)
  if (!is.na(first)) abort_input(describe_fault(fault, kind, name, cells$text[[first]], cells$line[[first]]))
}
