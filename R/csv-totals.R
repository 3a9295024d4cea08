# Looks for a row of totals, which spreadsheets put below the data and some reports put above. Fitted as data, it
# would outweigh every other row. A row is suspect if it is labelled as a total, or if it holds the sum of a column.

total_label <- paste0(
  "(?i:(?:grand|sub|overall)?[- ]?(?:totals?|sum)|summe|gesamt(?:summe|ergebnis)?|insgesamt|totale|totaal|",
  "total g(?:e|\u00e9)n(?:e|\u00e9)ral|\u5408\u8ba1|\u5408\u8a08|\u603b\u8ba1) ?:?"
)

# Among fewer positive counts than this, one may equal the sum of the others by chance.
least_summed <- 11

#' Note a block's sums, and the rows at the file's ends
#'
#' @param file Environment from [read_dialect()]. It gains the `first` and the `last` two of the records that have no
#'   missing value, each with its `values`, and the `sums` of a few columns.
#' @param data Data frame: the block.
#' @noRd
track_total_rows <- function(file, data) {
  # A row of totals sums most columns, so three of them are enough to find it.
  numeric <- utils::head(Filter(function(column) is.numeric(column) && !is.object(column), as.list(data)), 3L)
  for (name in names(numeric)) file$sums[[name]] <- add_to_sums(file$sums[[name]], numeric[[name]])
  complete_records <- function(rows) {
    is_complete <- Reduce(`&`, lapply(data, function(column) !is.na(column[rows])))
    lapply(utils::tail(rows[is_complete], 2L), function(row) {
      c(.Call(C_block_record, file$records, file$dialect, row), list(values = vapply(numeric, `[`, 0, row)))
    })
  }
  file$first <- file$first %||% complete_records(1L)
  # A few lines of notes may follow the totals.
  file$last <- utils::tail(c(file$last, complete_records(max(nrow(data) - 20L, 1L):nrow(data))), 2L)
}

#' Add a block's column to its sums
#'
#' @param sums Named numbers, or `NULL` at first: the `total`, and how many values are `positive`, until that is enough.
#' @param column Numeric vector.
#' @noRd
add_to_sums <- function(sums, column) {
  sums <- sums %||% c(total = 0, positive = 0)
  # Values of both signs can add up to one of themselves by chance.
  if (is.na(sums[["total"]]) || min(column, 0, na.rm = TRUE) < 0) {
    return(c(total = NA, positive = 0))
  }
  sums + c(sum(column, 0, na.rm = TRUE), if (sums[["positive"]] < least_summed) sum(column > 0, na.rm = TRUE) else 0)
}

#' Warn of a row of totals, once a file has been read
#'
#' @inheritParams track_total_rows
#' @param in_subset Character vector: the columns that the model's `subset` mentions.
#' @noRd
warn_of_total_row <- function(file, in_subset) {
  for (record in unique(c(file$first, utils::tail(file$last, 1L)))) {
    is_label <- matches_whole(record$text, total_label)
    # The user has then dealt with the row.
    if (any(file$header[which(is_label | !nzchar(record$text))] %in% in_subset)) next
    # A label that other rows share is a category, such as a total loss or the oil company.
    others <- Filter(function(other) other$line != record$line, if (any(is_label)) c(file$sample, file$last))
    is_shared <- function(k) any(vapply(others, function(other) identical(other$text[k], record$text[k]), NA))
    labels <- record$text[Filter(Negate(is_shared), which(is_label))]
    summed <- Filter(function(name) is_sum_of_others(record$values[[name]], file$sums[[name]]), names(record$values))
    evidence <- c(sprintf("it says \"%s\"", labels), sprintf("its `%s` is the sum of the other rows'", summed))
    if (length(evidence) > 0L) {
      warn(
        "input", "Line ", format_count(record$line), " looks like a row of totals, since ", evidence[[1L]],
        ", but is fitted as data. Remove it, or leave it out with `subset`."
      )
    }
  }
}

#' Is a value the sum of the others in its column?
#'
#' @param value Number.
#' @param sums Named numbers from [add_to_sums()].
#' @noRd
is_sum_of_others <- function(value, sums) {
  # The tolerance allows for a total that was written with fewer digits than it has.
  isTRUE(sums[["positive"]] >= least_summed && abs(2 * value / sums[["total"]] - 1) < 1e-6)
}
