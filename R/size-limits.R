# Refuses designs and results that are too large. Each check comes before the memory is allocated.

# A square matrix of this side takes 800 MB, and some seconds to factorise.
default_dense_columns <- 10000

#' The side of the largest dense matrix that may be formed
#'
#' @param max_columns Number that the user gave, or `NULL`.
#' @noRd
dense_limit <- function(max_columns) {
  max(max_columns, default_dense_columns)
}

#' The most columns that a design may have
#'
#' By default a wide design is refused only if it has a column for nearly every row, as an ID variable would give it.
#'
#' @inheritParams dense_limit
#' @param rows Number of rows.
#' @noRd
column_limit <- function(max_columns, rows) {
  max_columns %||% max(default_dense_columns, floor(0.9 * rows))
}

#' The memory that some numbers take, in words
#'
#' @param count Number.
#' @noRd
describe_memory <- function(count) {
  format(structure(8 * count, class = "object_size"), units = "auto", standard = "SI")
}

#' Refuse a result that is too large to form
#'
#' @param object Fit.
#' @param what String: the result, as in "The covariance matrix".
#' @param instead String: a sentence on what to call.
#' @param rows,columns Numbers: its size.
#' @param most Number: the most entries that it may have.
#' @noRd
check_dense_size <- function(object, what, instead, rows = length(.subset2(object, "coefficients")), columns = rows,
                             most = dense_limit(.subset2(object, "options")$control$max_columns)^2) {
  if (as.double(rows) * columns > most) {
    abort_input(
      what, " would be ", format_count(rows), " by ", format_count(columns), ", and take ",
      describe_memory(as.double(rows) * columns), " of memory. ", instead
    )
  }
}

#' Signal that a fit needs too large a dense matrix
#'
#' @param columns Number: its side.
#' @param cause String that follows the first sentence, or `NULL`.
#' @noRd
abort_too_wide <- function(columns, cause = NULL) {
  abort_input(
    "The fit needs a dense matrix for ", format_count(columns), " columns, which would take ",
    describe_memory(columns^2),
    " of memory. Only the largest factor is spared this, and only under treatment contrasts. ", cause,
    "Use such contrasts, `absorb` the other large factors, or raise `max_columns`."
  )
}

#' Refuse a design with too many columns, naming its widest term
#'
#' @param widths Numeric vector: each term's number of columns.
#' @param labels Character names of the terms.
#' @param intercept Flag.
#' @param most Number.
#' @noRd
check_width <- function(widths, labels, intercept, most) {
  if (sum(widths) + intercept > most) {
    abort_input(
      "The design has ", format_count(sum(widths) + intercept), " columns, past the limit of ", format_count(most),
      ". The term `", labels[[which.max(widths)]], "` has ", format_count(max(widths)),
      " of them. Drop or coarsen it, or raise `max_columns`."
    )
  }
}

#' Refuse a formula's design for its size, before any contrasts are made
#'
#' @param membership Matrix from [settle_coding()].
#' @param values List of the variables.
#' @param contrasts List as for `model.matrix()`, or `NULL`.
#' @param terms Terms object.
#' @param max_columns Number that the user gave, or `NULL`.
#' @param rows Number of rows.
#' @noRd
check_design_size <- function(membership, values, contrasts, terms, max_columns, rows) {
  is_factor <- vapply(values, function(column) is.factor(column) || is.logical(column), NA)
  sizes <- vapply(values, function(column) if (is.logical(column)) 2 else max(nlevels(column), NCOL(column)), 0)
  schemes <- Map(given_scheme, values[is_factor], names(values)[is_factor], list(contrasts))
  contrasted <- sizes
  contrasted[is_factor] <- ifelse(vapply(schemes, is.matrix, NA), vapply(schemes, NCOL, 0), sizes[is_factor] - 1)
  selects <- replace(!is_factor, is_factor, vapply(schemes, selects_levels, NA))
  # A term's width is the product of its variables' widths, which is taken through logarithms.
  by_term <- function(logs) round(exp(colSums(logs)))
  widths <- by_term(log(ifelse(membership == 1L, contrasted, sizes)^(membership > 0L)))
  labels <- attr(terms, "term.labels")
  check_width(widths, labels, attr(terms, "intercept"), column_limit(max_columns, rows))
  check_width(by_term(log(sizes) * (membership > 0L)), labels, FALSE, max(rows, 1e7))
  # Numeric terms, and factors with contrasts other than treatment ones, need a dense matrix.
  dense <- widths * (colSums(membership * is_factor) == 0 | colSums(membership == 1L & !selects) > 0)
  if (sum(dense) > dense_limit(max_columns)) {
    widest <- paste0("The term `", labels[[which.max(dense)]], "` has ", format_count(max(dense)), ". ")
    abort_too_wide(sum(dense), widest)
  }
}

#' Stop if one variable alone makes the design too wide, or has a level for nearly every row
#'
#' @param levels Character vector.
#' @param name String, for messages.
#' @inheritParams check_design_size
#' @noRd
check_level_count <- function(levels, name, max_columns, rows) {
  count <- length(levels)
  if (count > column_limit(max_columns, rows) + 1) {
    cause <- if (is.null(max_columns)) {
      paste0(" in ", format_count(rows), " rows")
    } else {
      paste0(", past the limit of ", format_count(max_columns), " columns")
    }
    abort_input(
      "`", name, "` has ", format_count(count), " levels", cause,
      ". Drop it if it is an ID, convert it if it holds numbers, or raise `max_columns`."
    )
  }
}
