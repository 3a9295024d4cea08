# Chooses a column's type from the tally of its cells (see csv-spellings.R) and its `use`. That is its entry in
# `colClasses` if it has one, and otherwise "number", "label" or "any", from column_uses().
#
# A type is one of `number_types`, or "logical", "date", "time", "text", or "blank" while no cell has a value.

number_types <- c("integer", "integer64", "double")

# If this share of a column's cells are values, the rest are more likely mistakes than categories.
nearly_all <- 0.9

#' The type of a column
#'
#' @param tally Tally.
#' @param name String: the column.
#' @param use String.
#' @return A list with the `type`, or else with the message of a `fault` and the `path` of the file that has it.
#' @noRd
choose_type <- function(tally, name, use) {
  kind <- if (use %in% c("numeric", "integer")) "number" else if (use == "character") "text" else main_kind(tally, use)
  if (kind %in% c("text", "blank")) {
    return(list(type = kind))
  }
  type <- switch(kind,
    number = number_type(tally, use),
    date = if ("time" %in% tally$spelling) "time" else "date",
    kind
  )
  faults <- faulty_spellings(tally, kind, type, use)
  first <- match(TRUE, tally$spelling %in% names(faults))
  if (is.na(first)) {
    return(list(type = type))
  }
  fault <- faults[[tally$spelling[[first]]]]
  # Any text serves as a label. A long identifier is still reported, so that all uses of it agree.
  if (use == "label" && !"digits" %in% faults[tally$spelling]) {
    return(list(type = "text"))
  }
  list(fault = describe_fault(fault, kind, name, tally$text[[first]], tally$line[[first]]), path = tally$path[[first]])
}

#' What a column mainly holds: "number", "logical", "date", "text" or "blank"
#'
#' @inheritParams choose_type
#' @noRd
main_kind <- function(tally, use) {
  counts <- vapply(spellings_of, count_cells, 0, tally = tally)
  # F by itself is more likely to mean female than false.
  if (sum(spellings_of$logical %in% tally$spelling) == 1L && any(c("t", "f") %in% tally$spelling)) {
    counts[c("logical", "word")] <- c(0, counts[["logical"]] + counts[["word"]])
  }
  values <- counts[c("number", "logical", "date")]
  if (sum(values) == 0) {
    has_text <- counts[["word"]] + counts[["marker"]] > 0 || "quoted_na" %in% tally$spelling
    return(if (has_text) "text" else if (counts[["no_value"]] > 0) "number" else "blank")
  }
  kind <- names(which.max(values))
  # Categories are rarely fractions, and are never computed with, so half the cells are then evidence enough.
  is_measured <- use == "number" || any(c("fraction", "point", "comma") %in% tally$spelling)
  share <- sum(values) / (sum(values) + counts[["word"]])
  # In a short file, one mistake is a large share.
  is_mostly_values <- share >= (if (is_measured) 0.5 else nearly_all) || (counts[["word"]] == 1 && sum(values) >= 3)
  if (is_mostly_values && (use == "number" || !holds_codes(tally, kind))) kind else "text"
}

#' Are a column's numbers or logical values really codes, as leading zeros or quotes show?
#'
#' Many programs quote dates, and amounts such as $12 are not codes, so quotes around those show nothing.
#'
#' @inheritParams choose_type
#' @param kind String: what most of the cells look like.
#' @noRd
holds_codes <- function(tally, kind) {
  own <- spellings_of[[kind]]
  is_quoted <- count_cells(tally, own, "quoted_as_text") > 0 && count_cells(tally, own, "as_values") == 0
  are_amounts <- "grouped" %in% tally$spelling || count_cells(tally, "amount") >= count_cells(tally, own) / 2
  kind != "date" && (is_quoted || "padded" %in% tally$spelling) && !are_amounts
}

#' The narrowest type that holds a column's numbers
#'
#' @inheritParams choose_type
#' @noRd
number_type <- function(tally, use) {
  seen <- intersect(tally$spelling, spellings_of$number)
  if (use == "numeric") {
    "double"
  } else if (use == "integer" || all(seen == "integer")) {
    "integer"
  } else if (all(seen %in% c("integer", "large", "long_round", "long_exact")) && requireNamespace("bit64", quietly = TRUE)) {
    "integer64"
  } else {
    "double"
  }
}

#' The spellings that a column of some kind and type must not have
#'
#' @inheritParams holds_codes
#' @inheritParams choose_type
#' @param type String.
#' @return A character vector of the faults that [describe_fault()] knows, named by the spellings.
#' @noRd
faulty_spellings <- function(tally, kind, type, use) {
  seen <- function(spelling) spelling %in% tally$spelling
  fault <- function(name, spellings) with_names(rep.int(name, length(spellings)), spellings)
  strays <- fault("stray", setdiff(tally$spelling, unlist(spellings_of[c(kind, "no_value", "missing")])))
  if (kind != "number") {
    # Among ISO dates, another spelling is a mistake, such as 2024-02-30.
    is_mistake <- count_cells(tally, "other_date") < count_cells(tally, spellings_of$date) / 2
    return(c(strays, fault(if (is_mistake) "stray" else "date", "other_date")))
  }
  is_declared <- use %in% c("numeric", "integer")
  rarer_mark <- if (count_cells(tally, "point") < count_cells(tally, "comma")) "point" else "comma"
  c(
    strays, fault("mark", c("wrong_mark", if (seen("point") && seen("comma")) rarer_mark)),
    fault("thousands", c("doubtful_point", "doubtful_comma", "thousands")[!seen(c("point", "comma", "grouped"))]),
    if (!is_declared) fault("amount", "amount"),
    if (!is_declared && use != "number" && type == "double") fault("digits", c("long_exact", "overlong"))
  )
}

#' The message for a cell that does not suit its column
#'
#' @param fault String.
#' @param kind String: "number", "logical" or "date".
#' @param name String: the column.
#' @param text String: the cell.
#' @param line Number.
#' @noRd
describe_fault <- function(fault, kind, name, text, line) {
  code <- deparse(as.name(name), backtick = TRUE)
  as_class <- function(class) paste0("colClasses = c(", code, " = \"", class, "\")")
  or_categories <- paste(as_class("character"), "if the column holds categories.")
  looks <- c(number = "numeric", logical = "logical", date = "like dates")[[kind]]
  paste0(describe_cell(name, text, line), ", ", switch(fault,
    stray = paste0(
      "a column that looks ", looks, ". Correct it, add it to `na.strings` if it means a missing value, or give ",
      or_categories
    ),
    date = paste0(
      "a date or time that is not written as 2024-01-31. In the formula, write ", date_conversions(code, text),
      ", or factor(", code, ") if the column holds categories."
    ),
    amount = paste0(
      "a number with a symbol or separator. Give ", as_class("numeric"), " to read the numbers without these, or ",
      or_categories
    ),
    mark = "whose decimal mark is not that of the other numbers. Correct it, or give `dec`.",
    thousands = "which may be a fraction or a number of thousands. Give the decimal mark as `dec`.",
    integer = paste0("which is not an integer. Correct it, or give ", as_class("numeric"), "."),
    digits = paste0(
      "which has more digits than a number holds. Give ", as_class("character"), " if the column holds identifiers, ",
      "or ", as_class("numeric"), " if it holds quantities."
    )
  ))
}

#' The start of a message about a cell
#'
#' @inheritParams describe_fault
#' @noRd
describe_cell <- function(name, text, line) {
  shown <- iconv(text, "UTF-8", "UTF-8", sub = "?")
  if (nchar(shown) > 60L) shown <- paste0(substr(shown, 1L, 60L), "...")
  paste0("Line ", format_count(line), " has ", encodeString(shown, quote = "\""), " for `", name, "`")
}

#' Code that converts a column of dates, for a message. It offers each common format that fits a cell
#'
#' @param code String: the column's name as code.
#' @inheritParams describe_fault
#' @noRd
date_conversions <- function(code, text) {
  days <- c(outer(c("%d_%m_", "%m_%d_", "%d_%b_"), c("%y", "%Y"), paste0), "%Y_%m_%d", "%b_%d,_%Y")
  days <- unlist(lapply(c("/", "-", ".", " ", ""), function(between) gsub("_", between, days, fixed = TRUE)))
  times <- c(outer(days, c(" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"), paste0))
  # strptime() ignores what follows the format, so a mark is put after both. It also takes 24 for a whole year.
  fitting <- function(formats) {
    years <- strptime(paste0(iconv(text, "UTF-8", "ASCII", sub = "?"), "|"), paste0(formats, "|"), "UTC")$year + 1900
    formats[which(years > 1000)]
  }
  found <- c(
    sprintf("as.Date(%s, \"%s\")", code, fitting(days)), sprintf("as.POSIXct(%s, \"UTC\", \"%s\")", code, fitting(times))
  )
  if (length(found) == 0L) found <- paste0("as.Date(", code, ", format) with a format from ?strptime")
  paste(found, collapse = " or ")
}

#' Warn of cells in a column of text that may or may not mean a missing value
#'
#' @inheritParams choose_type
#' @noRd
warn_of_missing_text <- function(tally, name, use) {
  tell <- function(spellings, ...) {
    first <- match(TRUE, tally$spelling %in% spellings)
    if (!is.na(first)) warn("input", describe_cell(name, tally$text[[first]], tally$line[[first]]), ", ", ...)
  }
  tell(
    "doubtful_na", "which is taken to be missing. Give na.strings = \"\" if it is text, ",
    "or na.strings = c(\"NA\", \"\") to confirm that it is missing."
  )
  # "n/a" may well be one answer among others. It is suspect among codes or yes and no, and a database's NULL always is.
  is_suspect <- !"word" %in% tally$spelling
  if (use != "character") {
    tell(
      c(if (count_cells(tally, "null", "as_values") > 0) "null", if (is_suspect) spellings_of$marker),
      "which is read as text. Add it to `na.strings` if it means a missing value, or give the column's `colClasses`."
    )
  }
}
