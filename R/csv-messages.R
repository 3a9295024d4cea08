# Tells the user of a cell that does not suit its column: the line, the value and the remedy.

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
  if (identical(sub("^\ufeff", "", text, useBytes = TRUE), name)) fault <- "header"
  paste0(describe_cell(name, text, line), ", ", switch(fault,
    header = "so it repeats the header. Remove it, or give the files that were joined as separate `paths`.",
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
  days <- c(outer(c("%d_%m_", "%m_%d_", "%d_%b_"), c("%y", "%Y"), paste0), "%Y_%m_%d")
  days <- c(sapply(c("/", "-", ".", " "), gsub, pattern = "_", x = days), "%d%b%Y", "%b %d, %Y")
  formats <- c(outer(days, c("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"), paste0))
  # strptime() ignores what follows the format, so a mark is put after both. It also lets a space match nothing, and
  # takes 24 for a whole year.
  text <- iconv(text, "UTF-8", "ASCII", sub = "?")
  years <- strptime(paste0(text, "|"), paste0(formats, "|"), "UTC")$year + 1900
  formats <- formats[which(years > 1000 & lengths(strsplit(formats, " ")) == lengths(strsplit(text, " +")))]
  if (length(formats) == 0L) {
    return(paste0("as.Date(", code, ", format) with a format from ?strptime"))
  }
  calls <- ifelse(grepl(":", formats), "as.POSIXct(%s, \"UTC\", \"%s\")", "as.Date(%s, \"%s\")")
  paste(sprintf(calls, code, formats), collapse = " or ")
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

#' Warn of a column of text whose many levels are numbers with a unit, times of day or incomplete dates
#'
#' Such text may well be meant as categories, so it is read as it stands.
#'
#' @param levels Character vector.
#' @param name String: the column.
#' @noRd
warn_of_quantities <- function(levels, name) {
  # As in numbers_as_text(), twenty levels or fewer are taken for categories. A thousand show what the rest are like.
  if (length(levels) <= 20L) {
    return(invisible())
  }
  levels <- utils::head(levels, 1000L)
  number <- paste0("-?\\d+(?:[.,]\\d+)*|\\b(?:", paste(month.abb, collapse = "|"), ")\\b")
  forms <- gsub(number, "0", levels, perl = TRUE, useBytes = TRUE)
  # A code such as R11 starts with a letter, and check_levels() warns of bare numbers.
  is_quantity <- matches_whole(forms, "(?:[A-Z]{3} |[^A-Za-z0]*)0.*") & forms != "0"
  # Quantities share a few forms, such as "0 kg", or "0:0 AM" and "0:0 PM". Addresses and the like do not.
  commonest <- utils::head(sort(tabulate(match(forms, forms)[is_quantity]), decreasing = TRUE), 3L)
  if (sum(commonest) >= nearly_all * length(levels)) {
    warn(
      "input", "`", name, "` holds numbers or dates such as ", encodeString(levels[is_quantity][[1L]], quote = "\""),
      ", but is fitted as a factor. Convert it in the formula, or write factor() there if categories are meant."
    )
  }
}
