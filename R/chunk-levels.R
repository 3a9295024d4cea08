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

#' One order of levels that agrees with each chunk's, and is otherwise sorted as `factor()` would sort them
#'
#' @param orders List of character vectors.
#' @param used Character vector: the levels in use, some perhaps from text.
#' @param from_text Flag: are they made from a text column, and so sorted as text even if they are numbers?
#' @noRd
merge_level_orders <- function(orders, used, from_text = FALSE) {
  levels <- union(unlist(orders), used)
  numbers <- suppressWarnings(as.numeric(levels))
  sorted <- c(if (!from_text && identical(is.na(numbers), is.na(levels))) list(order(numbers)), list(order(levels)))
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

#' A stand-in for the frame of all the data: it has the types and the levels, but not the rows
#'
#' @param template Model frame with no rows.
#' @param census Census of all the chunks.
#' @param sources Data frame with no rows: the columns that the variables are made from.
#' @noRd
census_frame <- function(template, census, sources) {
  columns <- as.list(template)
  terms <- attr(columns, "terms") <- attr(template, "terms")
  for (name in names(census)) {
    used <- census[[name]]$used
    column <- columns[[name]]
    columns[[name]] <- used
    if (!is.factor(column)) next
    code <- attr(terms, "variables")[[1L + match(name, names(columns))]]
    from_text <- any(c("as.character", "paste", "paste0") %in% all.names(code)) ||
      any(vapply(sources[intersect(all.vars(code), names(sources))], is.character, NA))
    sorts <- is.call(code) && function_name(code, environment(terms)) %in% c(factor_functions, "relevel")
    orders <- census[[name]]$orders
    levels <- merge_level_orders(orders, used, from_text)
    as_if_bound <- is.symbol(code) && identical(intersect(levels, used), intersect(unlist(orders), used))
    if (length(orders) > 1L && !sorts && !as_if_bound) {
      listed <- enumerate(levels, quote = "\"")
      message("The chunks declare different levels for `", name, "`. Their order is ", listed, ".")
    }
    columns[[name]] <- structure(
      match(used, levels),
      levels = levels, class = class(column), contrasts = attr(column, "contrasts")
    )
  }
  drop_unused_levels(columns)
}
