# Decides how a file is written, from its header and a sample of the records that follow. The sample does not depend
# on `rows`. A `record` is a list: its fields' `text`, whether each was `quoted`, its `line`, the
# `next_line`, and whether it `escapes_by_backslash`, as write.table() does.

# Enough records to show a file's habits, and few enough to take only milliseconds.
dialect_sample <- list(records = 1000, bytes = 2^18)

#' Move past a file's header, and note how the file is written
#'
#' @param file Environment from [open_csv_file()]. It gains the tokenizer's `dialect`, the `header`'s name for each
#'   field, the positions of the `columns` to read, the records of the `sample`, and what [read_cell_habits()] adds.
#' @inheritParams open_reader
#' @noRd
read_dialect <- function(file, source, wanted) {
  .Call(C_skip_to_line, file$records, source$skip + 1)
  header <- find_header(file, source, wanted)
  .Call(C_skip_to_line, file$records, header$next_line)
  width <- length(header$text)
  marks <- list(sep = header$sep, quote = source$quote)
  sample <- preview_records(file, marks, dialect_sample, width)
  if (any(vapply(sample, `[[`, NA, "escapes_by_backslash"))) {
    marks$escapes_by_backslash <- TRUE
    sample <- preview_records(file, marks, dialect_sample, width)
  }
  file$header <- c(if (has_row_names(header, sample)) "", header$text)
  file$dialect <- c(marks, field_counts(file$header, sample))
  file$columns <- wanted_positions(file$header, header$line, source, wanted)
  file$sample <- Filter(function(record) length(record$text) >= file$dialect$least_fields, sample)
  read_cell_habits(file, source, wanted$uses$by_name)
}

#' The next records of a file, which is left where it is
#'
#' @inheritParams read_dialect
#' @param marks List of the `sep`, the `quote`, and perhaps the flag `escapes_by_backslash`.
#' @param most List of the most `records` and `bytes`.
#' @param width Number of fields in the header, if that is known. Row names may add one.
#' @noRd
preview_records <- function(file, marks, most, width = NULL) {
  most_fields <- if (is.null(width)) .Machine$integer.max else width + 1
  dialect <- c(marks, least_fields = width %||% 0, width = most_fields, most_fields = most_fields)
  .Call(C_preview_records, file$records, dialect, most)
}

#' Does each record start with a row name that has no place in the header, as [write.table()] writes them?
#'
#' @param header Record from [find_header()].
#' @param sample List of records.
#' @noRd
has_row_names <- function(header, sample) {
  width <- length(header$text)
  longer <- Filter(function(record) length(record$text) == width + 1L, sample)
  field <- function(part, position) unlist(lapply(longer, function(record) record[[part]][[position]]))
  # Row names are distinct, and write.table() quotes them if and only if it quotes the header.
  if (length(longer) <= length(sample) / 2 || anyDuplicated(field("text", 1L)) > 0L ||
    any(field("quoted", 1L) != header$quoted[[1L]])) {
    return(FALSE)
  }
  # If the last field is always empty, it may instead follow a separator that ends each line.
  if (!any(nzchar(field("text", width + 1L)) | field("quoted", width + 1L))) {
    is_numbered <- header$quoted[[1L]] && identical(field("text", 1L), as.character(seq_along(longer)))
    if (is_numbered && nzchar(header$text[[1L]])) {
      abort_input(
        "Its rows have one field more than its header, which may be row names or follow a separator that ends ",
        "each line. Add a name for that field to the header."
      )
    }
    return(FALSE)
  }
  if (header$sep == "," && !header$quoted[[1L]]) {
    warn(
      "input", "The rows have one field more than the header, so the first is taken to hold row names. ",
      "If a decimal comma is the cause, save the file with another separator."
    )
  }
  TRUE
}

#' How many fields a record may have; see `Dialect` in src/csv/splitter.h
#'
#' @param names Character vector: the header's name for each field.
#' @param sample List of records.
#' @noRd
field_counts <- function(names, sample) {
  width <- length(names)
  # An extra, empty field may come from a separator at the end of the line. It may also come from an unquoted separator
  # within a field, if the last column is empty. So it is allowed only if the sample's last column is never empty.
  last_is_filled <- all(vapply(sample, function(record) nzchar(record$text[width]), NA))
  most_fields <- max(usual_width(sample, width), width + last_is_filled)
  list(least_fields = max(which(nzchar(names))), width = width, most_fields = most_fields)
}

#' Note how a file writes its cells
#'
#' @param file Environment with a `sample`. It gains the source's settings, and these:
#'   * `quotes_everything`: flag. If not, quotes around a number mark it as text.
#'   * `dec`: the decimal mark, or `NULL` if the sample shows neither or both.
#'   * `prefers_point`: flag. Is 1.234 a fraction, even where `dec` is `NULL`?
#'   * `meanings`: what each of the tokenizer's spellings means, given those two.
#'   * `is_measured`: for each column to read, does it hold measurements, even if they are quoted?
#'   * `as_text`: for each column to read, a first guess at whether the tokenizer should give it as text.
#' @param uses Character vector from [column_uses()].
#' @inheritParams read_dialect
#' @noRd
read_cell_habits <- function(file, source, uses) {
  file$na.strings <- enc2utf8(source$na.strings)
  file$has_default_na <- source$has_default_na
  file$dec_is_given <- !is.null(source$dec)
  # Columns that the model does not use are evidence too, and a hundred of them are enough.
  positions <- union(file$columns, seq_len(min(file$dialect$least_fields, 100L)))
  by_column <- function(part) unlist(lapply(file$sample, function(record) record[[part]][positions]))
  text <- matrix(as.character(by_column("text")), length(positions))
  quoted <- as.logical(by_column("quoted"))
  filled <- text != "" & !text %in% file$na.strings
  # A database that quotes everything still leaves its NULL bare.
  absent <- paste(spelling_patterns[c("no_value", "null", "marker")], collapse = "|")
  file$quotes_everything <- all(matches_whole(text[filled & !quoted], absent))

  quoted_as_text <- matrix(filled & is_quoted_as_text(text, quoted, file), length(positions))
  is_measured <- vapply(seq_along(positions), function(k) are_measurements(text[k, quoted_as_text[k, ]]), NA)
  own <- with_names(seq_along(file$columns), names(file$columns))
  file$is_measured <- with_names(is_measured[own] & !names(own) %in% names(uses)[uses == "label"], names(own))

  numbers <- sample_numbers(text, filled & (is_measured | !quoted_as_text), rowSums(filled))
  file$dec <- source$dec %||% if (length(numbers$marks) == 1L) numbers$marks
  # Semicolons are the separator of countries that write a decimal comma.
  file$prefers_point <- !"," %in% numbers$marks && file$dialect$sep != ";"
  file$meanings <- unname(apply_decimal_mark(file))
  file$as_text <- with_names(!numbers$is_numeric[own], names(own))
}

#' Which of a sample's columns are numeric, and the decimal marks that they show
#'
#' @param text Character matrix with a row for each column of the file.
#' @param may_be_number Logical matrix like it.
#' @param filled Numeric vector: how many cells of each column are not missing.
#' @return A list: the flags `is_numeric`, and the `marks`. A cell shows a mark if it is a number under that one only.
#' @noRd
sample_numbers <- function(text, may_be_number, filled) {
  has_symbol <- grepl("[^-+.,0-9A-Za-z ]", text, perl = TRUE, useBytes = TRUE)
  text[has_symbol] <- without_signs(text[has_symbol])
  with_point <- may_be_number & is_number(text, ".")
  with_comma <- may_be_number & is_number(text, ",")
  is_numeric <- rowSums(with_point | with_comma) >= nearly_all * filled
  shown <- c(any((with_point & !with_comma)[is_numeric, ]), any((with_comma & !with_point)[is_numeric, ]))
  list(is_numeric = is_numeric, marks = c(".", ",")[shown])
}

#' Are a column's quoted cells measurements? Some programs quote these to keep their digits
#'
#' They are if they have fractions and are nearly all different, which twenty or more codes would not be.
#'
#' @param text Character vector.
#' @noRd
are_measurements <- function(text) {
  length(text) >= 20L && mean(!duplicated(text)) >= nearly_all &&
    mean(matches_whole(text, "[-+]?\\d*[.,]\\d+(?:[eE][-+]?\\d+)?")) >= 0.5
}

#' Which cells are in quotes because the file's writer held them as text?
#'
#' Quotes say nothing if the file puts them around every cell, or if a cell needs them because it holds the separator.
#'
#' @param text Character vector.
#' @param quoted Logical vector.
#' @param file Environment from [read_dialect()].
#' @noRd
is_quoted_as_text <- function(text, quoted, file) {
  quoted <- quoted & !file$quotes_everything
  quoted[quoted] <- !grepl(file$dialect$sep, text[quoted], fixed = TRUE, useBytes = TRUE)
  quoted
}
