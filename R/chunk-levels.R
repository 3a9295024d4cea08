# Collects levels over chunks. A census has, for each categorical variable, the levels that are
# `used`, and the distinct `orders` in which factors declare theirs.

#' The census of one chunk
#'
#' @param frame Model frame.
#' @param columns List from [storable_columns()].
#' @noRd
take_census <- function(frame, columns) {
  counted <- setdiff(which(vapply(columns, is.factor, NA)), idle_variables(attr(frame, "terms")))
  Map(columns[counted], .subset(frame, counted), f = function(column, original) {
    list(
      used = levels(column)[tabulate(column, nlevels(column)) > 0L],
      orders = if (is.factor(original)) list(levels(original))
    )
  })
}

#' Add one census to another
#'
#' @param total,census Censuses.
#' @param max_columns Number.
#' @noRd
merge_census <- function(total, census, max_columns) {
  for (name in names(census)) {
    used <- union(total[[name]]$used, census[[name]]$used)
    check_level_count(used, name, max_columns)
    total[[name]] <- list(used = used, orders = unique(c(total[[name]]$orders, census[[name]]$orders)))
  }
  total
}

#' One order of levels that agrees with each chunk's: sorted, as `factor()` would, where that does
#'
#' @param orders List of character vectors.
#' @param used Character vector: the levels in use, some perhaps from text.
#' @noRd
merge_level_orders <- function(orders, used) {
  levels <- union(unlist(orders), used)
  numbers <- suppressWarnings(as.numeric(levels))
  candidates <- list(if (identical(is.na(numbers), is.na(levels))) levels[order(numbers)], levels[order(levels)])
  for (candidate in Filter(length, candidates)) {
    if (!any(vapply(orders, function(own) is.unsorted(match(own, candidate)), NA))) {
      return(candidate)
    }
  }
  before <- match(unlist(lapply(orders, utils::head, -1L)), levels)
  after <- match(unlist(lapply(orders, utils::tail, -1L)), levels)
  left <- seq_along(levels)
  merged <- integer()
  while (length(left) > 0L) {
    # Where chunks disagree, the level that was seen first comes first, as in rbind().
    first <- c(setdiff(left, after[before %in% left]), left)[[1L]]
    merged <- c(merged, first)
    left <- left[left != first]
  }
  levels[merged]
}

#' A stand-in for the frame of all the data: it has the types and the levels, but not the rows
#'
#' @param template Model frame with no rows.
#' @param census Census of all the chunks.
#' @noRd
census_frame <- function(template, census) {
  columns <- as.list(template)
  attr(columns, "terms") <- attr(template, "terms")
  for (name in names(census)) {
    used <- census[[name]]$used
    column <- columns[[name]]
    columns[[name]] <- if (is.factor(column)) {
      levels <- merge_level_orders(census[[name]]$orders, used)
      structure(match(used, levels), levels = levels, class = class(column), contrasts = attr(column, "contrasts"))
    } else {
      used
    }
  }
  drop_unused_levels(columns)
}
