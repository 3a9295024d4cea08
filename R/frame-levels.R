# Turns text into factors, and warns of levels that look like mistakes. The checks read only the levels, so their cost
# does not grow with the rows.

#' A text column as a factor
#'
#' @param text Character vector.
#' @inheritParams check_level_count
#' @noRd
text_as_factor <- function(text, name, max_columns, rows) {
  .Call(C_encode_strings, text, function(distinct) {
    check_level_count(distinct, name, max_columns, rows)
    with_input_errors(factor(distinct), paste0("`", name, "` holds text that cannot be sorted"))
  })
}

#' A text column as a factor whose levels are in the order first seen
#'
#' @inheritParams text_as_factor
#' @noRd
unsorted_factor <- function(text) {
  .Call(C_encode_strings, text, function(distinct) {
    levels <- unique(distinct[!is.na(distinct)])
    coded_factor(if (length(levels) < length(distinct)) match(distinct, levels) else seq_along(levels), levels)
  })
}

#' Warn of levels that are probably not what was meant
#'
#' @param levels Character vector.
#' @param name String: the variable.
#' @param was_text Flag: was it a character column, rather than a factor?
#' @param computed Flag: is it a factor that the formula makes, and so no misread column of numbers?
#' @noRd
check_levels <- function(levels, name, was_text, computed = FALSE) {
  valid <- validEnc(levels)
  if (!all(valid)) {
    warn(
      "input", "`", name, "` holds text that is not valid in its encoding, ", enumerate(encodeString(levels[!valid])),
      ", so one level may be split in two. Read the data with their own encoding."
    )
  }
  levels <- levels[!is.na(levels) & valid]
  folded <- fold_levels(levels)
  twin <- anyDuplicated(folded)
  if (twin > 0L) {
    warn(
      "input", "`", name, "` has levels that differ only by case or spaces, or in how Unicode spells a letter: ",
      enumerate(levels[folded == folded[[twin]]], quote = "\""),
      ". They are fitted apart; merge them if they mean the same."
    )
  }
  cause <- if (!computed) numbers_as_text(folded, was_text)
  if (!is.null(cause)) {
    warn(
      "input", "`", name, "` looks numeric but is fitted as a factor with ", length(levels), " levels, because ", cause,
      ". Convert it to numbers, or write factor() in the formula if categories are meant."
    )
  }
}

#' Levels in a standard spelling, for finding those that differ only in case, spaces or Unicode form
#'
#' There may be millions of levels, so each conversion is applied only to those whose bytes show a need for it.
#'
#' @param levels Character vector, valid in its encoding.
#' @noRd
fold_levels <- function(levels) {
  if (spelt_one_way(levels)) {
    return(levels)
  }
  holding <- function(pattern, among) among[grepl(pattern, levels[among], perl = TRUE, useBytes = TRUE)]
  odd <- holding("[^!-@\\[-~]", seq_along(levels))
  odd <- odd[Encoding(levels[odd]) != "bytes"]
  untidy <- holding("[^ -~]|^ | $|  ", odd)
  if (length(untidy) > 0L) {
    tidy <- gsub("^[\\h\\v]+|[\\h\\v]+$|(?<=\\h)\\h+", "", enc2utf8(levels[untidy]), perl = TRUE)
    levels[untidy] <- if (requireNamespace("utf8", quietly = TRUE)) utf8::utf8_normalize(tidy) else tidy
  }
  levels[odd] <- tolower(levels[odd])
  levels
}

#' Is it certain that no two levels differ only in spelling?
#'
#' That is so if they are all printable ASCII, have no spare spaces, and use no letter in both cases. One look at all
#' their bytes shows this, which is much quicker than a regular expression for each level.
#'
#' @inheritParams fold_levels
#' @noRd
spelt_one_way <- function(levels) {
  bytes <- writeBin(c("", levels), raw(), useBytes = TRUE)
  seen <- tabulate(as.integer(bytes), 255L) > 0L
  holds <- function(...) length(grepRaw(as.raw(c(...)), bytes, fixed = TRUE)) > 0L
  !any(seen[-(32:126)], seen[65:90] & seen[97:122]) && !(seen[[32L]] && (holds(0, 32) || holds(32, 0) || holds(32, 32)))
}

#' The reason that a column of numbers was read as text, in words; `NULL` if its levels look like true categories
#'
#' @param levels Character vector, trimmed.
#' @inheritParams check_levels
#' @noRd
numbers_as_text <- function(levels, was_text) {
  # In a long list, a sample of 100 levels shows whether they are names, which spares reading the rest.
  few <- if (length(levels) > 1000L) levels[seq.int(1L, length(levels), length.out = 100L)]
  if (sum(grepl("^[-+.0-9]", few)) < length(few) / 2) {
    return(NULL)
  }
  number <- grepl("^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$", levels, perl = TRUE, useBytes = TRUE)
  if (all(number)) {
    # Categories coded as numbers are few and whole. Many distinct values, or several decimals, suggest a measurement.
    measured <- length(levels) > 20L || (length(levels) > 4L && any(grepl(".", levels, fixed = TRUE)))
    return(if (was_text && measured) "it is stored as text")
  }
  comma <- grepl("^[-+]?[0-9][0-9. ]*,[0-9,.]*[0-9]$", levels, perl = TRUE, useBytes = TRUE)
  blank <- grepl("(?i)^(|--?|[.?]|na|#?n/a|n[.]a[.]|nan|null|missing)$", levels, perl = TRUE, useBytes = TRUE)
  other <- !(number | comma | blank)
  # A few stray words do not make categories. A factor was declared as one on purpose, so fewer are allowed there.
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
  unseen <- is.na(places) & .Call(C_used_levels, column)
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
    used <- .Call(C_used_levels, column)
    # A response with only one level in use keeps them all. Otherwise, if every row were a success, that level would
    # become the first one, which counts as failure.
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
