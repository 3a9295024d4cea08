# Keeps a chunk's columns in a temporary file between passes, so that the source is read only once. With
# cache = FALSE there is no file, and a checksum shows whether the source has changed.

#' Write columns to a file
#'
#' @param columns Named list of logical, integer and double vectors and matrices, with rows.
#' @param path String.
#' @return A list for [with_stored_columns()]: the file's `path` and `size`, and each column's `layout`.
#' @noRd
store_columns <- function(columns, path) {
  starts <- tryCatch(.Call(C_write_columns, columns, path), error = function(error) {
    stop("Its temporary file cannot be written (", conditionMessage(error), "). Free some space, or set `cache`.")
  })
  layout <- Map(columns, starts[seq_along(columns)], f = function(column, start) {
    kept <- intersect(c("dim", "levels", "units", "class"), names(attributes(column)))
    list(type = vector(typeof(column)), place = c(start, length(column)), attributes = attributes(column)[kept])
  })
  list(path = path, size = starts[[length(starts)]], layout = layout)
}

#' Call a function on stored columns, which are valid only until it returns
#'
#' @param stored List from [store_columns()].
#' @param use Function of a named list of columns.
#' @noRd
with_stored_columns <- function(stored, use) {
  if (!isTRUE(file.size(stored$path) == stored$size)) {
    stop("Its temporary file was removed or changed. Set `cache` to a directory that is left alone.")
  }
  mapping <- .Call(C_map_file, stored$path, stored$size)
  on.exit(.Call(C_unmap_file, mapping))
  use(lapply(stored$layout, function(column) {
    .Call(C_mapped_column, mapping, column$type, column$place, column$attributes)
  }))
}

#' A few numbers that change when columns do
#'
#' @inheritParams store_columns
#' @noRd
columns_checksum <- function(columns) {
  lapply(columns, function(column) {
    values <- as.double(unclass(column))
    # The weights differ from row to row, so the sum also changes if rows change places.
    list(length(values), levels(column), sum(values * sin(seq_along(values)), na.rm = TRUE))
  })
}
