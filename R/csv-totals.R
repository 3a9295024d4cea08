# Looks for rows of totals, which spreadsheets put below the data or below each group, and some reports put above.
# Fitted as data, they would outweigh every other row. A file's first or last row is suspect if it is labelled as a
# total, or if it holds the sum of a column. Any other row needs more evidence, because there are so many of them.

total_label <- paste0(
  "(?i:(?:grand|sub|overall)?[- ]?(?:totals?|sum|mean|average)|(?:zwischen)?summe|gesamt(?:summe|ergebnis)?|",
  "insgesamt|totale|totaal|total g(?:e|\u00e9)n(?:e|\u00e9)ral|\u5408\u8ba1|\u5408\u8a08|\u603b\u8ba1) ?:?"
)

# Among fewer positive counts than this, one may equal the sum of the others by chance.
least_summed <- 11

# A total may have been written with fewer digits than it has.
sum_tolerance <- 1e-6

#' Note a block's sums, and the rows at the file's ends
#'
#' @param file Environment from [read_dialect()]. It gains the `first` and the `last` two of the records that have no
#'   missing value, each with its `values`; the `sums` of a few columns; and any `subtotal` from [find_subtotal()].
#' @param data Data frame: the block.
#' @noRd
track_total_rows <- function(file, data) {
  # A row of totals sums most columns, so three of them are enough to find it.
  numeric <- utils::head(Filter(function(column) is.numeric(column) && !is.object(column), as.list(data)), 3L)
  earlier <- file$sums
  for (name in names(numeric)) file$sums[[name]] <- add_to_sums(file$sums[[name]], numeric[[name]])
  complete_records <- function(rows) {
    is_complete <- Reduce(`&`, lapply(data, function(column) !is.na(column[rows])))
    lapply(utils::tail(rows[is_complete], 2L), function(row) {
      c(.Call(C_block_record, file$records, file$dialect, row), list(values = vapply(numeric, `[`, 0, row)))
    })
  }
  file$first <- file$first %||% complete_records(1L)
  is_summed <- !is.na(vapply(file$sums[names(numeric)], `[[`, 0, "total"))
  file$subtotal <- file$subtotal %||% find_subtotal(numeric[is_summed], earlier, complete_records)
  # A few lines of notes may follow the totals.
  file$last <- utils::tail(c(file$last, complete_records(max(nrow(data) - 20L, 1L):nrow(data))), 2L)
}

#' The first record of a block that holds the sum of all the rows above it, as a first subtotal does; or `NULL`
#'
#' Counts can do that by chance, so there must be two of these signs: many rows were summed, a second column holds
#' its sum too, or the row has a label such as "East total". Below many rows, an empty field serves as a label.
#'
#' @param columns Named list of numeric vectors with no negative value.
#' @param earlier Named list of the sums from [add_to_sums()] before this block, or `NULL`.
#' @param complete_records Function of a row, which gives a list that holds its record if no value is missing.
#' @return The record, with the name of the column that it has `summed`.
#' @noRd
find_subtotal <- function(columns, earlier, complete_records) {
  found <- without_nulls(Map(running_sums, columns, as.list(earlier)[names(columns)]))
  for (row in sort(unique(unlist(lapply(found, `[[`, "rows"))))) {
    agreeing <- Filter(function(sums) row %in% sums$rows, found)
    is_long <- any(vapply(agreeing, function(sums) sums$positive[sums$rows == row] >= least_summed, NA))
    for (record in complete_records(row)) {
      is_label <- matches_whole(record$text, paste0("(?:.* )?", total_label, "(?: .*)?"))
      has_label <- any(is_label) || is_long && !all(nzchar(record$text))
      if (is_long + has_label + (length(agreeing) > 1L) >= 2L) {
        return(c(record, list(summed = names(agreeing)[[1L]], is_label = is_label)))
      }
    }
  }
}

#' The `rows` of a block that hold the sum of the values above them, and how many of those are `positive`
#'
#' @inheritParams add_to_sums
#' @noRd
running_sums <- function(column, sums) {
  sums <- sums %||% c(total = 0, positive = 0)
  # After a file's first block, no value is usually as large as the total so far.
  if (max(column, 0, na.rm = TRUE) < (1 - 2 * sum_tolerance) * sums[["total"]]) {
    return(NULL)
  }
  values <- replace(as.double(column), is.na(column), 0)
  rows <- which(is_half(values, sums[["total"]] + cumsum(values)))
  positive <- sums[["positive"]] + cumsum(values[seq_len(max(rows, 0L))] > 0)[rows] - 1
  # A value that repeats the only one above it is no sum.
  list(rows = rows[positive > 1], positive = positive[positive > 1])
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
  records <- without_nulls(c(list(file$subtotal), file$first, utils::tail(file$last, 1L)))
  for (record in records[!duplicated(numbers_of(records, "line"))]) {
    is_label <- record$is_label %||% matches_whole(record$text, total_label)
    # The user has then dealt with the row.
    if (any(file$header[which(is_label | !nzchar(record$text))] %in% in_subset)) next
    # A label that other rows share is a category, such as a total loss or the oil company.
    others <- Filter(function(other) other$line != record$line, if (any(is_label)) c(file$sample, file$last))
    is_shared <- function(k) any(vapply(others, function(other) identical(other$text[k], record$text[k]), NA))
    labels <- record$text[Filter(Negate(is_shared), which(is_label))]
    summed <- Filter(function(name) is_sum_of_others(record$values[[name]], file$sums[[name]]), names(record$values))
    evidence <- c(
      sprintf("it says \"%s\"", labels), sprintf("its `%s` is the sum of the other rows'", summed),
      sprintf("its `%s` is the sum of the rows above it", record$summed)
    )
    if (length(evidence) > 0L) {
      warn(
        "input", "Line ", format_count(record$line), " looks like a row of totals, since ", evidence[[1L]],
        ", but is fitted as data. Remove all such rows, or leave them out with `subset`."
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
  isTRUE(sums[["positive"]] >= least_summed && is_half(value, sums[["total"]]))
}

#' Is each value half of a total that includes it, and so equal to the rest?
#'
#' @param values,totals Numeric vectors.
#' @noRd
is_half <- function(values, totals) {
  abs(2 * values / totals - 1) < sum_tolerance
}
