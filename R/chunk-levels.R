# Collects levels over chunks. A census has, for each categorical variable, the levels that are
# `used`, and the distinct `orders` in which factors declare theirs.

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
      used = levels(column)[tabulate(column, nlevels(column)) > 0L],
      orders = if (is.factor(original) && !is_absorbed_column(name)) list(levels(original))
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
    # The rows are not all known yet, so only a count that no design could have is taken for an ID.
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
#' @param witnesses List of the `rows` kept so far and the levels `seen` in them, or `NULL`.
#' @param data Data frame of the columns that the model computes with.
#' @param frame Its model frame, with all the rows.
#' @noRd
add_witnesses <- function(witnesses, data, frame) {
  variables <- as.list(attr(attr(frame, "terms"), "variables"))[-1L]
  rows <- NULL
  for (name in names(Filter(is.factor, .subset(frame, which(vapply(variables, is.call, NA)))))) {
    column <- frame[[name]]
    first <- which(!duplicated(as.integer(column)))
    first <- first[!as.character(column[first]) %in% witnesses$seen[[name]]]
    witnesses$seen[name] <- list(c(witnesses$seen[[name]], as.character(column[first])))
    rows <- union(rows, first)
  }
  if (length(rows) > 0L) witnesses$rows <- bind_chunks(list(witnesses$rows, data[sort(rows), , drop = FALSE]))
  witnesses
}

#' A computed factor with the levels and contrasts that it has in memory
#'
#' @param code Call.
#' @param witnesses Data frame with a row for each level.
#' @param env Environment of the formula.
#' @noRd
witnessed_factor <- function(code, witnesses, env) {
  rows <- as.list(plain_sources(witnesses, list(code)))[intersect(names(witnesses), all.vars(code))]
  column <- with_input_errors(suppressWarnings(eval(code, rows, env)), "A term cannot be evaluated")
  # The order must follow from the labels: not from which rows come first or often, nor from their other values.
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

#' A stand-in for the frame of all the data: it has the types and the levels, but not the rows
#'
#' @param template Model frame with no rows.
#' @param census Census of all the chunks.
#' @param witnesses Data frame of the rows from [add_witnesses()], or `NULL`.
#' @noRd
census_frame <- function(template, census, witnesses) {
  columns <- as.list(template)
  columns[names(attr(template, "leading"))] <- attr(template, "leading")
  terms <- attr(columns, "terms") <- attr(template, "terms")
  for (name in names(census)) {
    used <- census[[name]]$used
    column <- columns[[name]]
    columns[[name]] <- used
    if (is_absorbed_column(name)) columns[[name]] <- factor(used, merge_level_orders(NULL, used))
    if (!is.factor(column) || is_absorbed_column(name)) next
    code <- attr(terms, "predvars")[[1L + match(name, names(columns))]]
    column <- if (is.call(code) && any(all.vars(code) %in% names(witnesses))) {
      witnessed_factor(code, witnesses, environment(terms))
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
  structure(take_rows(frame, integer()), leading = lapply(slopes, utils::head, leading_rows))
}
