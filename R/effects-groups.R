# The `by` argument of average_effects(): the groups of rows within which effects are averaged.

#' Some elements of a vector
#'
#' @param values Vector.
#' @param rows Integer positions, or `NULL` for all.
#' @noRd
among <- function(values, rows) {
  if (is.null(rows)) values else values[rows]
}

#' The groups within which effects are averaged. Rows of weight 0 are in none
#'
#' @param by Anything: the user's.
#' @param rows List from [effect_rows()].
#' @return A list: the `members`, with a list from [weighted_group()] for each group; and the `table` of their values.
#' @noRd
effect_groups <- function(by, rows) {
  used <- if (min(rows$weights) == 0) which(rows$weights > 0, useNames = FALSE)
  if (length(by) == 0L) {
    return(list(members = list(weighted_group(used, rows))))
  }
  if (inherits(by, "formula") && length(by) == 2L) by <- gsub("^`|`$", "", names(cluster_variables(by)))
  check_strings(by, "by")
  table <- lapply(with_names(unique(by), unique(by)), function(name) {
    values <- rows$variable(name)
    if (!is_single_column(values)) {
      abort_input("`by` names `", name, "`, which is not a column with one value for each row. Add it to the data.")
    }
    if (name %in% c("term", "contrast", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")) {
      abort_input("`by` names `", name, "`, which is also a column of the result. Rename it.")
    }
    unname(among(values, used))
  })
  members <- split(seq_along(table[[1L]]), combination_codes(table))
  firsts <- vapply(members, `[[`, 0L, 1L)
  sorted <- do.call(order, unname(lapply(table, `[`, firsts)))
  if (!is.null(used)) members <- lapply(members, among, values = used)
  list(members = lapply(unname(members[sorted]), weighted_group, rows), table = lapply(table, `[`, firsts[sorted]))
}

#' A group's `rows`, and their `shares` of its weight, which are one number if they are all the same
#'
#' @param positions Integer positions, or `NULL` for all the rows.
#' @inheritParams effect_groups
#' @noRd
weighted_group <- function(positions, rows) {
  weights <- among(rows$weights, positions)
  shares <- if (min(weights) == max(weights)) 1 / length(weights) else unname(weights / sum(as.double(weights)))
  list(rows = positions, shares = shares)
}

#' A whole number for each row, the same for rows whose variables are all the same
#'
#' @param variables List of vectors.
#' @noRd
combination_codes <- function(variables) {
  number <- function(values) match(values, unique(values))
  Reduce(function(codes, more) number((codes - 1) * max(more) + more), lapply(lapply(variables, as.vector), number))
}
