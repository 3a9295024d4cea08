# Collects the levels of each categorical variable over all the chunks. The result is a *census*: for each variable, the
# levels that are `used`, and the distinct `orders` in which the chunks' factors declare them. A factor that the formula
# computes, such as cut(x, breaks), declares its levels only when it is evaluated. So one row of the data is kept for
# each of its levels, and it is evaluated on these *level rows* at the end.

#' The census of one chunk
#'
#' @param frame Model frame.
#' @param columns List from [storable_columns()].
#' @noRd
take_census <- function(frame, columns) {
  terms <- attr(frame, "terms")
  variables <- columns[seq_len(length(attr(terms, "variables")) - 1L)]
  counted <- setdiff(which(vapply(variables, is.factor, NA)), idle_variables(terms))
  counted <- c(counted, which(is_absorbed_column(names(frame))))
  Map(columns[counted], .subset(frame, counted), names(frame)[counted], f = function(column, original, name) {
    list(
      used = levels(column)[.Call(C_used_levels, column)],
      orders = if (is.factor(original) && !is_coded_text(original) && !is_absorbed_column(name)) list(levels(original))
    )
  })
}

#' Is a column a factor that stands for text? See [coded_text()]
#'
#' @param column Anything.
#' @noRd
is_coded_text <- function(column) {
  !is.null(attr(column, "is_text"))
}

#' Add one census to another
#'
#' @param total,census Censuses.
#' @param max_columns Number.
#' @noRd
merge_census <- function(total, census, max_columns) {
  for (name in names(census)) {
    # Unlike union(), this keeps the names that absorbed levels may have.
    used <- c(total[[name]]$used, census[[name]]$used)
    used <- used[!duplicated(used)]
    # The number of rows is not yet known, so a variable is refused only for more levels than any design may have.
    check_level_count(used, name, max_columns %||% 1e7)
    total[[name]] <- list(used = used, orders = unique(c(total[[name]]$orders, census[[name]]$orders)))
  }
  total
}

#' One order of levels that agrees with each chunk's, and is otherwise sorted as `factor()` would sort them
#'
#' @param orders List of character vectors.
#' @param used Character vector: the levels in use, some perhaps from text.
#' @noRd
merge_level_orders <- function(orders, used) {
  levels <- union(unlist(orders), used)
  numbers <- suppressWarnings(as.numeric(levels))
  sorted <- c(if (identical(is.na(numbers), is.na(levels))) list(order(numbers)), list(order(levels)))
  for (candidate in sorted) {
    if (!any(vapply(orders, function(own) is.unsorted(match(own, levels[candidate])), NA))) {
      return(levels[candidate])
    }
  }
  before <- match(unlist(lapply(orders, utils::head, -1L)), levels)
  after <- match(unlist(lapply(orders, utils::tail, -1L)), levels)
  left <- sorted[[1L]]
  merged <- integer()
  while (length(left) > 0L) {
    # Where chunks disagree, the level that was seen first comes first, as in rbind().
    first <- c(setdiff(left, after[before %in% left]), min(left))[[1L]]
    merged <- c(merged, first)
    left <- left[left != first]
  }
  levels[merged]
}

#' Keep a row of the data for each new level of each factor that the formula computes
#'
#' @param level_rows List of the `rows` kept so far and the levels `seen` in them, or `NULL`.
#' @param data Data frame of the columns that the model computes with.
#' @param frame Its model frame, with all the rows.
#' @noRd
add_level_rows <- function(level_rows, data, frame) {
  variables <- as.list(attr(attr(frame, "terms"), "variables"))[-1L]
  rows <- NULL
  for (name in names(Filter(is.factor, .subset(frame, which(vapply(variables, is.call, NA)))))) {
    column <- frame[[name]]
    first <- which(!duplicated(as.integer(column)))
    first <- first[!as.character(column[first]) %in% level_rows$seen[[name]]]
    level_rows$seen[name] <- list(c(level_rows$seen[[name]], as.character(column[first])))
    rows <- union(rows, first)
  }
  if (length(rows) > 0L) level_rows$rows <- bind_chunks(list(level_rows$rows, data[sort(rows), , drop = FALSE]))
  level_rows
}

#' A computed factor with the levels and contrasts that it has in memory
#'
#' @param code Call.
#' @param level_rows Data frame with a row for each level.
#' @param env Environment of the formula.
#' @noRd
computed_factor <- function(code, level_rows, env) {
  rows <- as.list(plain_sources(level_rows, list(code)))[intersect(names(level_rows), all.vars(code))]
  column <- with_input_errors(suppressWarnings(eval(code, rows, env)), "A term cannot be evaluated")
  # The levels' order must not depend on the order or frequency of the rows, as it does for reorder(). To check that,
  # the term is evaluated again with the rows reversed and one repeated, and with each variable reversed in turn.
  backwards <- rev(seq_along(column))
  shuffles <- c(
    list(lapply(rows, rows_of, c(backwards, which.max(as.integer(column))))),
    lapply(names(rows), function(name) replace(rows, name, list(rows_of(rows[[name]], backwards))))
  )
  for (shuffled in shuffles) {
    if (is.unsorted(match(levels(unobserved(attempt(code, shuffled, env))), levels(column)), na.rm = TRUE)) {
      refuse_dependent(list(code), "which decide the order of its levels")
    }
  }
  column
}

#' A factor of the data with one order for the levels that its chunks declare
#'
#' @param column Factor.
#' @param found Its entry in the census.
#' @param name String.
#' @noRd
declared_factor <- function(column, found, name) {
  levels <- merge_level_orders(found$orders, found$used)
  as_if_bound <- identical(intersect(levels, found$used), intersect(unlist(found$orders), found$used))
  if (length(found$orders) > 1L && !as_if_bound) {
    listed <- enumerate(levels, quote = "\"")
    message("The chunks declare different levels for `", name, "`. Their order is ", listed, ".")
  }
  structure(column, levels = levels)
}

#' A model frame with the types and the levels of all the data, but without the rows
#'
#' @param template Model frame with no rows.
#' @param census Census of all the chunks.
#' @param level_rows Data frame of the rows from [add_level_rows()], or `NULL`.
#' @noRd
census_frame <- function(template, census, level_rows) {
  columns <- as.list(template)
  columns[names(attr(template, "leading"))] <- attr(template, "leading")
  terms <- attr(columns, "terms") <- attr(template, "terms")
  for (name in names(census)) {
    used <- census[[name]]$used
    column <- columns[[name]]
    columns[[name]] <- used
    if (is_absorbed_column(name)) {
      levels <- used[match(merge_level_orders(NULL, used), used)]
      columns[[name]] <- coded_factor(match(used, levels), levels)
    }
    if (!is.factor(column) || is_absorbed_column(name)) next
    code <- attr(terms, "predvars")[[1L + match(name, names(columns))]]
    column <- if (is.call(code) && any(all.vars(code) %in% names(level_rows))) {
      computed_factor(code, level_rows, environment(terms))
    } else {
      declared_factor(column, census[[name]], name)
    }
    if (!all(used %in% levels(column))) refuse_dependent(list(code), "which decide its levels")
    columns[[name]] <- structure(
      match(used, levels(column)),
      levels = levels(column), class = class(column), contrasts = attr(column, "contrasts")
    )
  }
  drop_unused_levels(columns)
}

#' A frame with no rows, but with the `leading` values of absorbed slopes' variables
#'
#' @param frame Model frame.
#' @noRd
frame_template <- function(frame) {
  slopes <- .subset(frame, is_absorbed_column(names(frame), "slope"))
  template <- take_rows(frame, integer())
  for (name in names(Filter(is_coded_text, as.list(frame)))) {
    template[[name]] <- character()
    attr(attr(template, "terms"), "dataClasses")[[name]] <- "character"
  }
  structure(template, leading = lapply(slopes, utils::head, leading_rows))
}
