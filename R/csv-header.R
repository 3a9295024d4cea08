# Finds a file's header and its separator, and the columns that the model needs. See csv-dialect.R for a `record`.

# No title is longer than this, so the header must be among these records.
header_search <- list(records = 100, bytes = 2^18)

#' The record that is the header, with the `sep` that splits it
#'
#' @inheritParams read_dialect
#' @noRd
find_header <- function(file, source, wanted) {
  records <- unlist(recursive = FALSE, lapply(source$sep %||% c("\t", ";", "|", ",", " "), function(sep) {
    lapply(preview_records(file, list(sep = sep, quote = source$quote), header_search), c, sep = sep)
  }))
  if (length(records) == 0L) abort_input("The file is empty. Leave it out.")
  # A name that differs only in case or punctuation counts too, so that the right line is found and reported.
  names <- setdiff(wanted$names, ".")
  fields <- lapply(records, `[[`, "text")
  record_of <- rep.int(seq_along(records), lengths(fields))
  count_names <- function(spell) {
    found <- match(spell(unlist(fields)), spell(names))
    tabulate(record_of[!is.na(found) & !duplicated(record_of * as.double(length(names)) + found)], length(records))
  }
  named <- count_names(identity) + count_names(loose_names)
  if (max(named) == 0) abort_no_header(names, records)
  best <- which(named == max(named))
  flaws <- do.call(rbind, lapply(records[best], header_flaws, records))
  records[[best[[do.call(order, unname(split(flaws, col(flaws))))[[1L]]]]]]
}

#' Reasons to think that a record is not the header, the strongest first
#'
#' A title or a row of data may name as many variables as the header does, especially for a formula such as y ~ .
#'
#' @param record Record, with its `sep`.
#' @param records List of all the records that were searched.
#' @noRd
header_flaws <- function(record, records) {
  below <- Filter(function(other) other$sep == record$sep && other$line > record$line, records)
  extra_fields <- usual_width(below, length(record$text)) - length(record$text)
  c(
    has_one_name = sum(nzchar(record$text)) < 2L,
    # Row names, or a separator at the end of a line, make a difference of one field.
    has_other_width = abs(extra_fields) > 1,
    has_number = any(is_number(record$text, ".") | is_number(record$text, ",")),
    # Splitting at spaces makes names of any title's words.
    is_split_at_spaces = record$sep == " ",
    has_inexact_width = extra_fields != 0,
    line = record$line
  )
}

#' The median number of fields in some records
#'
#' @param records List of records.
#' @param otherwise Number to give if there are none.
#' @noRd
usual_width <- function(records, otherwise) {
  if (length(records) == 0L) otherwise else floor(stats::median(lengths(lapply(records, `[[`, "text"))))
}

#' Names without the differences of case, punctuation and encoding that set a header apart from a formula
#'
#' @param names Character vector.
#' @noRd
loose_names <- function(names) {
  tolower(gsub("[^A-Za-z0-9]+", ".", names, perl = TRUE, useBytes = TRUE))
}

#' Stop at a file in which no header was found
#'
#' @param names Character vector: the model's variables.
#' @param records List of the records that were searched.
#' @noRd
abort_no_header <- function(names, records) {
  is_utf8 <- all(validUTF8(unlist(lapply(records, `[[`, "text"))))
  abort_input(
    "None of its first lines is a header that names ", enumerate(names, quote = "`"), ". ",
    if (is_utf8) {
      "Check the names, or give `sep`, `skip` or `encoding`."
    } else {
      "It is not text in UTF-8. Give its `encoding`, or undo its compression if that is not gzip, bzip2 or xz."
    }
  )
}

#' The positions of the columns to read, named by the header
#'
#' @param names Character vector: the header's name for each field.
#' @param line Number: the header's line.
#' @inheritParams read_dialect
#' @noRd
wanted_positions <- function(names, line, source, wanted) {
  used <- which(nzchar(names) & (wanted$dot | names %in% wanted$names))
  lacking <- setdiff(c(wanted$uses$required, names(wanted$columns)), names)
  alike <- names[match(loose_names(lacking), loose_names(names))]
  if (!all(validUTF8(c(names[used], alike)))) {
    abort_input("Its header is not in UTF-8. Give the file's `encoding`, such as \"latin1\".")
  }
  for (k in which(!is.na(alike))) {
    abort_input(
      "Line ", line, " has `", alike[[k]], "` where the model has `", lacking[[k]], "`. Names must be written ",
      "alike, with the same case, punctuation and encoding."
    )
  }
  twice <- anyDuplicated(names[used])
  if (twice > 0L) abort_input("Line ", line, " names `", names[used][[twice]], "` twice. Rename one.")
  unknown <- setdiff(names(source$classes), names)
  if (length(unknown) > 0L) abort_input("`colClasses` names ", enumerate(unknown, quote = "`"), ", which it lacks.")
  if (length(used) == 0L) abort_input("It has no column ", enumerate(wanted$names, quote = "`"), ". Check the names.")
  with_names(used, names[used])
}
