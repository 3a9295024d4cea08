# Sorts a column's cells by how they are written, and counts them.
#
# The tokenizer gives a block's column as `cells`, a list that describes groups of like cells. For each group it has
# the first cell's `text` and `line`, whether it was `quoted`, the `count` of cells, and their `spelling`. It also has
# `rows`: each row's group if the column was parsed as text, and otherwise each row's value.
#
# A `tally` has one entry for each spelling that has been seen: the first such cell's `text`, `line` and `path`, and a
# row of `counts`. Tallies add up over blocks, files and workers.

# In the order of src/csv/spelling.h, which describes them.
tokenizer_spellings <- c(
  "other", "integer", "large", "long_round", "long_exact", "overlong", "padded", "real", "point", "comma",
  "doubtful_point", "doubtful_comma", "date", "time"
)

# The spellings of each kind of cell. Those that are not the tokenizer's are explained where they are assigned below.
spellings_of <- list(
  number = c(
    setdiff(tokenizer_spellings, c("other", "date", "time")), "fraction", "wrong_mark", "thousands", "grouped",
    "typeset", "amount"
  ),
  logical = c("true", "false", "t", "f"),
  date = c("date", "time", "other_date"),
  word = c("word", "yes_no"),
  # Probably a missing value, but not one of `na.strings`.
  marker = c("null", "marker"),
  # Missing among numbers, logical values or dates, but text like any other among words.
  no_value = c("no_value", "quoted_na"),
  missing = c("missing", "doubtful_na")
)

# The spellings that a pattern tells. The first that matches is taken.
spelling_patterns <- local({
  day <- "[0-3]?\\d"
  year <- "(?:[12]\\d)?\\d\\d"
  month <- "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
  dates <- c(
    sprintf("%1$s(?:/%1$s/|-%1$s-|\\. ?%1$s\\. ?)%2$s", day, year), # as in 31/01/2024
    sprintf("\\d{4}(?:[-/.]|\u5e74)%1$s(?:[-/.]|\u6708)%1$s(?:\u65e5)?", day), # as in 2024/1/31
    sprintf("%s(?:st|nd|rd|th)?[-/ ]?%s,?[-/ ]?%s", day, month, year), # as in 31-Jan-24
    sprintf("%s\\.?(?: de)? [^\\d ]{3,11}(?: de)? (?:19|20)\\d\\d", day), # as in 31. Januar 2024
    sprintf("%s[-/ ]+%s(?:st|nd|rd|th)?,?[-/ ]%s", month, day, year), # as in Jan 31, 2024
    sprintf("[12]\\d{3}[-/ ]%s[-/ ]%s", month, day), # as in 2024-Jan-31
    "[12]\\d{7}(?=T)", # as in 20240131T120000
    "\\d?\\d(?=:\\d\\d:\\d\\d)" # as in 12:00:00
  )
  weekday <- "(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
  c(
    no_value = "|[-+]?(?i:nan)|#(?:N/A|DIV/0!|VALUE!|REF!|NAME\\?|NUM!|NULL!)",
    null = "\\\\N|NULL",
    # Stata and SAS write their missing values as a point, alone or with a letter.
    marker = "(?i:#?n[/.]?a\\.?|<na>|null|\\(null\\)|nil|missing|nat|\\.[a-z])|None|-{1,3}|\\.{1,3}|[?]|\u2013|\u2014",
    true = "(?i:true|wahr|vrai|verdadero)", false = "(?i:false|falsch|faux|falso)", t = "[Tt]", f = "[Ff]",
    yes_no = "(?i:yes|no|y|n)",
    other_date = paste0(weekday, "(?:", paste(dates, collapse = "|"), ")(?:[ T:,_]+(?:at )?\\d.*)?")
  )
})

#' Cells with their spellings named, and refined by what is known of the file
#'
#' @param cells List from the tokenizer.
#' @param name String: the column.
#' @param file Environment from [read_dialect()].
#' @return The list. It also says which groups are `quoted_as_text`.
#' @noRd
spell_cells <- function(cells, name, file) {
  spelling <- file$meanings[cells$spelling]
  cells$quoted_as_text <- is_quoted_as_text(cells$text, cells$quoted & !file$is_measured[[name]], file)
  missing <- cells$text %in% file$na.strings
  spelling[missing] <- "missing"
  if (file$has_default_na) {
    # write.csv() quotes the text "NA" and not a missing value. A file that quotes everything cannot show which it is.
    spelling[missing & cells$quoted & nzchar(cells$text)] <- if (file$quotes_everything) "doubtful_na" else "quoted_na"
  }
  other <- which(spelling == "other")
  if (length(other) > 0L) spelling[other] <- spell_text(cells$text[other], cells$quoted_as_text[other], file)
  cells$spelling <- spelling
  cells
}

#' What each of the tokenizer's spellings means in a file, given what is known of its decimal mark
#'
#' @inheritParams spell_cells
#' @noRd
apply_decimal_mark <- function(file) {
  meaning <- with_names(tokenizer_spellings, tokenizer_spellings)
  if (is.null(file$dec)) {
    return(if (file$prefers_point) replace(meaning, "doubtful_point", "point") else meaning)
  }
  own <- if (file$dec == ".") "point" else "comma"
  other <- setdiff(c("point", "comma"), own)
  meaning[c(own, paste0("doubtful_", own))] <- "fraction"
  meaning[[other]] <- "wrong_mark"
  # Beside decimal points, 1,234 is probably a number of thousands. It surely is if the user has given the mark.
  meaning[[paste0("doubtful_", other)]] <- if (file$dec_is_given) "grouped" else "thousands"
  meaning
}

#' The spellings of cells that are neither plain numbers nor ISO dates
#'
#' @param text Character vector.
#' @param quoted_as_text Logical vector.
#' @inheritParams spell_cells
#' @noRd
spell_text <- function(text, quoted_as_text, file) {
  spelling <- rep.int("word", length(text))
  # A column may hold very many different words, so one search first sets aside those that match no pattern.
  known <- which(matches_whole(text, paste(spelling_patterns, collapse = "|")))
  for (name in names(spelling_patterns)) {
    if (length(known) == 0L) break
    matches <- matches_whole(text[known], spelling_patterns[[name]])
    spelling[known[matches]] <- name
    known <- known[!matches]
  }
  parts <- paste("[-+().,\\deE]", thousands_spaces, unit_signs, minus_signs, sep = "|")
  numeric <- which(spelling == "word" & matches_whole(text, paste0("(?:", parts, ")++")))
  if (length(numeric) > 0L) spelling[numeric] <- spell_amounts(text[numeric], quoted_as_text[numeric], file)
  spelling
}

#' The spellings of cells that have only digits, signs and separators
#'
#' A "grouped" number, such as 1,234.5, is read as it stands. So is one that is "typeset" with a true minus sign. Any
#' other "amount", such as $12 or (12), might be a category, and is read as a number only on request.
#'
#' @inheritParams spell_text
#' @noRd
spell_amounts <- function(text, quoted_as_text, file) {
  bare <- without_signs(text)
  spelling <- ifelse(is_number(bare, ".") | is_number(bare, ","), "amount", "word")
  is_readable <- !quoted_as_text & !is.na(read_amounts(text, file))
  spelling[is_readable & (is_number(text, ".") | is_number(text, ","))] <- "grouped"
  spelling[is_readable & matches_whole(text, "\u2212\\d*[.,]?\\d+")] <- "typeset"
  spelling
}

#' The tally of one block's column
#'
#' Beside the `total`, it counts the cells that are `quoted_as_text`, and those that are `as_values`: unquoted, or in a
#' file that quotes everything.
#'
#' @param cells List from [spell_cells()].
#' @inheritParams spell_cells
#' @noRd
tally_cells <- function(cells, file) {
  first <- order(cells$line)
  first <- first[!duplicated(cells$spelling[first])]
  as_values <- !cells$quoted | file$quotes_everything
  counts <- cells$count * cbind(total = TRUE, quoted_as_text = cells$quoted_as_text, as_values)
  list(
    spelling = cells$spelling[first], text = cells$text[first], line = cells$line[first],
    path = rep.int(file$path, length(first)), counts = rowsum(counts, match(cells$spelling, cells$spelling[first]))
  )
}

#' The tally of two runs of cells together
#'
#' @param earlier,later Tallies, or `NULL`.
#' @noRd
merge_tallies <- function(earlier, later) {
  if (is.null(earlier) || is.null(later)) {
    return(earlier %||% later)
  }
  spelling <- c(earlier$spelling, later$spelling)
  first_of <- function(part) c(earlier[[part]], later[[part]])[!duplicated(spelling)]
  merged <- sapply(c("spelling", "text", "line", "path"), first_of, simplify = FALSE)
  c(merged, list(counts = rowsum(rbind(earlier$counts, later$counts), spelling, reorder = FALSE)))
}

#' The number of cells with any of some spellings
#'
#' @param tally Tally.
#' @param spellings Character vector.
#' @param which String: a column of the tally's `counts`.
#' @noRd
count_cells <- function(tally, spellings, which = "total") {
  sum(tally$counts[tally$spelling %in% spellings, which])
}
