# Text as factors, and checks on levels. They look at levels and not at rows, so they stay cheap.

#' A text column as a factor
#'
#' @param text Character vector.
#' @param name String, for messages.
#' @param max_columns Number: more distinct values than this are refused before they are sorted.
#' @noRd
text_as_factor <- function(text, name, max_columns) {
  .Call(C_encode_strings, text, function(distinct) {
    check_level_count(distinct, name, max_columns)
    with_input_errors(factor(distinct), paste0("`", name, "` holds text that cannot be sorted"))
  })
}

#' A text column as a factor whose levels are in the order first seen
#'
#' @inheritParams text_as_factor
#' @noRd
unsorted_factor <- function(text) {
  .Call(C_encode_strings, text, function(distinct) factor(distinct, unique(distinct)))
}

#' Stop if one variable alone makes the design too wide
#'
#' @param levels Character vector.
#' @inheritParams text_as_factor
#' @noRd
check_level_count <- function(levels, name, max_columns) {
  if (length(levels) <= max_columns + 1) {
    return(invisible())
  }
  abort_input(
    "`", name, "` has ", format_count(length(levels)), " levels, past the limit of ", format_count(max_columns),
    " columns. Drop it if it is an ID, convert it if it holds numbers, or raise `max_columns`."
  )
}

#' Warn of levels that are probably not what was meant
#'
#' @param levels Character vector.
#' @param name String: the variable.
#' @param was_text Flag: was it a character column, rather than a factor?
#' @noRd
check_levels <- function(levels, name, was_text) {
  valid <- validEnc(levels)
  if (!all(valid)) {
    warn(
      "input", "`", name, "` holds text that is not valid in its encoding, ", enumerate(encodeString(levels[!valid])),
      ", so one level may be split in two. Read the data with their own encoding."
    )
  }
  levels <- levels[!is.na(levels) & valid & Encoding(levels) != "bytes"]
  folded <- tolower(gsub("^[\\h\\v]+|[\\h\\v]+$|(?<=\\h)\\h+", "", levels, perl = TRUE))
  twin <- anyDuplicated(folded)
  if (twin > 0L) {
    warn(
      "input", "`", name, "` has levels that differ only by case or spaces: ",
      enumerate(levels[folded == folded[[twin]]], quote = "\""),
      ". They are fitted apart; merge them if they mean the same."
    )
  }
  cause <- numbers_as_text(folded, was_text)
  if (!is.null(cause)) {
    warn(
      "input", "`", name, "` looks numeric but is fitted as a factor with ", length(levels), " levels, because ", cause,
      ". Convert it to numbers, or write factor() in the formula if categories are meant."
    )
  }
}

#' Why levels that are nearly all numbers are text, or `NULL` if they look like categories
#'
#' @param levels Character vector, trimmed and in lower case.
#' @inheritParams check_levels
#' @noRd
numbers_as_text <- function(levels, was_text) {
  number <- grepl("^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)(e[-+]?[0-9]+)?$", levels, perl = TRUE)
  if (all(number)) {
    measured <- length(levels) > 20L || (length(levels) > 4L && any(grepl(".", levels, fixed = TRUE)))
    return(if (was_text && measured) "it is stored as text")
  }
  comma <- grepl("^[-+]?[0-9][0-9. ]*,[0-9,.]*[0-9]$", levels, perl = TRUE)
  blank <- levels %in% c("", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "missing")
  other <- !(number | comma | blank)
  if (sum(number | comma) < 3L || mean(other) > (if (was_text) 0.1 else 0.02)) {
    NULL
  } else if (any(comma)) {
    paste0("of commas, as in \"", levels[comma][[1L]], "\"")
  } else {
    paste("it holds", enumerate(levels[!number], quote = "\""))
  }
}

#' New values of a categorical variable, as codes for the levels of a fit
#'
#' @param column Factor or character vector.
#' @param levels Character levels of the fit.
#' @param name String, for messages.
#' @noRd
level_codes <- function(column, levels, name) {
  if (is.character(column)) column <- unsorted_factor(column)
  if (identical(levels(column), levels)) {
    return(column)
  }
  places <- match(levels(column), levels)
  unseen <- is.na(places) & tabulate(column, nlevels(column)) > 0L
  if (any(unseen)) {
    abort_input(
      "`", name, "` has new levels that the fit has not seen: ", enumerate(levels(column)[unseen], quote = "\""),
      ". Recode or drop those rows."
    )
  }
  places[column]
}

#' Drop each factor's unused levels
#'
#' @param frame Model frame.
#' @noRd
drop_unused_levels <- function(frame) {
  response <- attr(attr(frame, "terms"), "response")
  for (k in seq_along(frame)) {
    column <- .subset2(frame, k)
    if (!is.object(column) || !is.factor(column)) next
    used <- tabulate(column, nlevels(column)) > 0L
    # A response keeps its first level if only one is left, or all successes would become failures.
    if (all(used) || (k == response && sum(used) == 1L)) next
    if (!is.null(attr(column, "contrasts"))) {
      name <- names(frame)[[k]]
      warn("input", "`", name, "` has unused levels, so its own contrasts are dropped. Use droplevels() first.")
    }
    codes <- cumsum(used)[column]
    frame[[k]] <- structure(codes, levels = levels(column)[used], class = class(column), names = names(column))
  }
  frame
}
