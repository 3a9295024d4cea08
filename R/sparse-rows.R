# *Sparse rows* are a sparse matrix as plain data, in the form that the core reads. `counts` has each row's number of
# entries, `columns` and `values` list the entries row after row, and `width` is the number of columns.

#' A matrix as sparse rows
#'
#' @param matrix Numeric matrix.
#' @noRd
as_sparse_rows <- function(matrix) {
  by_row <- t(matrix)
  filled <- is.na(by_row) | by_row != 0
  list(
    counts = as.integer(colSums(filled)), columns = .row(dim(filled))[filled], values = as.double(by_row[filled]),
    width = ncol(matrix)
  )
}

#' The sparse rows of which row `k` is 1 in column `columns[k]`, or empty if that is 0
#'
#' @param columns Integer vector.
#' @param width Number of columns.
#' @noRd
unit_rows <- function(columns, width) {
  filled <- columns > 0L
  values <- rep.int(1, sum(filled))
  list(counts = as.integer(filled), columns = as.integer(columns[filled]), values = values, width = width)
}

#' The row of each entry
#'
#' @param rows Sparse rows.
#' @noRd
entry_rows <- function(rows) {
  rep.int(seq_along(rows$counts), rows$counts)
}

#' Sparse rows as the columns of a matrix
#'
#' @inheritParams entry_rows
#' @noRd
rows_as_columns <- function(rows) {
  matrix <- matrix(0, rows$width, length(rows$counts))
  matrix[cbind(rows$columns, entry_rows(rows))] <- rows$values
  matrix
}

#' The sums of some values by group, with 0 for an empty group
#'
#' @param values Numeric vector.
#' @param groups Integer vector, from 1 to `count`.
#' @param count Number of groups.
#' @noRd
sums_by <- function(values, groups, count) {
  replace(numeric(count), unique(groups), rowsum(values, groups, reorder = FALSE))
}

#' Each row's product with a vector
#'
#' @inheritParams entry_rows
#' @param vector Numeric vector with a value for each column.
#' @noRd
rows_times <- function(rows, vector) {
  sums_by(rows$values * vector[rows$columns], entry_rows(rows), length(rows$counts))
}

#' A weighted sum of the rows
#'
#' @inheritParams entry_rows
#' @param weights Numeric vector with a value for each row.
#' @noRd
combine_rows <- function(rows, weights) {
  sums_by(rows$values * rep.int(weights, rows$counts), rows$columns, rows$width)
}

#' The same rows with the sizes of their entries
#'
#' @inheritParams entry_rows
#' @noRd
entry_sizes <- function(rows) {
  rows$values <- abs(rows$values)
  rows
}

#' Some of the rows, over some of the columns
#'
#' @inheritParams entry_rows
#' @param chosen Logical vector over the rows.
#' @param columns Integer positions of the columns.
#' @noRd
part_of_rows <- function(rows, chosen, columns) {
  places <- selection(columns, rows$width)[rows$columns]
  owners <- entry_rows(rows)
  kept <- chosen[owners] & places > 0L
  list(
    counts = tabulate(owners[kept], length(chosen))[chosen], columns = places[kept], values = rows$values[kept],
    width = length(columns)
  )
}
