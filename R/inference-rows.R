# Finds the rows that carry no information, and the absorbed terms that are nested in clusters, wherever the rows are.
#
# A singleton is a row of an absorbed level that has as many independent columns as rows: one row, or with a slope two.
# Such a level fits its rows exactly. Leaving those out can make singletons of other rows, so the search repeats.
#
# Each row has a `size`: 0 if it has no information, 2 if it stands for several observations, and otherwise 1.
# Sizes that are all 1 may be `NULL`. A list called `omitted` says which rows of positive weight have a size of 0:
#   directions  a matrix whose columns move the separated rows, and no others
#   exact       for each absorbed factor, a flag for each level: are its rows singletons?

#' A summary of all of a problem's rows
#'
#' @param problem List from [make_problem()]. For chunks, its function `reduce` takes the other arguments.
#' @param summarise Function of a problem in memory, and of `...`.
#' @param merge Function that joins two summaries.
#' @param ... Further arguments for `summarise`.
#' @noRd
reduce_rows <- function(problem, summarise, merge, ...) {
  if (is.null(problem$reduce)) summarise(problem, ...) else problem$reduce(summarise, merge, ...)
}

#' Find which of a fit's rows carry information
#'
#' @param object Fit.
#' @inheritParams reduce_rows
#' @return The problem, with `omitted`; the `levels`' total sizes in each absorbed factor; the number of `singletons`;
#'   and for rows in memory their `sizes`.
#' @noRd
find_informative_rows <- function(object, problem) {
  factors <- absorbed_factors(object)
  separated <- object$totals$separated
  problem$omitted <- list(exact = lapply(factors, function(factor) logical(factor$levels)))
  in_memory <- is.null(problem$reduce)
  if (in_memory) {
    problem$sizes <- row_sizes(problem, if (!is.null(separated)) object$status$separation$rows)
  } else {
    problem$omitted$directions <- separated$directions
  }
  if (length(factors) == 0L) {
    return(problem)
  }
  problem <- omit_singletons(problem, factors)
  if (in_memory && problem$singletons > 0) problem$sizes <- count_levels(problem, problem$omitted)$sizes
  problem
}

#' For each of a fit's absorbed factors: its number of `levels`, the positions of its `slopes` among the absorbed
#' variables, and those of its `columns` in the solution
#'
#' @inheritParams find_informative_rows
#' @noRd
absorbed_factors <- function(object) {
  absorbed <- object$recipe$absorbed
  if (is.null(absorbed)) {
    return(list())
  }
  levels <- lengths(absorbed$levels, use.names = FALSE)
  # A term lists its slope's variable, if it has one, and then its factor's coding. The intercept comes before them all.
  owners <- vapply(absorbed$terms, function(term) term[[length(term)]], 0) - length(levels) - length(absorbed$shifts)
  ends <- 1 + cumsum(levels[owners])
  factors <- lapply(seq_along(levels), function(k) {
    slopes <- unlist(lapply(absorbed$terms[owners == k], utils::head, -1L))
    own <- range(ends[owners == k])
    list(levels = levels[[k]], slopes = slopes, columns = (own[[1L]] - levels[[k]] + 1):own[[2L]])
  })
  with_names(factors, names(object$options$absorb))
}

#' The sizes of a problem's rows, before any singletons are known
#'
#' @param problem List from [make_problem()], with its rows in memory.
#' @param separated Integer positions of the separated rows, or `NULL`.
#' @noRd
row_sizes <- function(problem, separated) {
  response <- problem$response
  sizes <- if (min(response$weights, 1) == 0) as.integer(response$weights > 0)
  if (!is.null(response$frequency)) sizes <- (sizes %||% 1L) * (1L + (response$frequency > 1))
  if (length(separated) > 0L) replace(sizes %||% rep.int(1L, problem$design$rows), separated, 0L) else sizes
}

#' The `sizes` of the rows once some are omitted, and their totals over the `levels` of each absorbed factor
#'
#' @inheritParams row_sizes
#' @param omitted List: see the top of this file.
#' @noRd
count_levels <- function(problem, omitted) {
  # A direction moves each row that it separates by more than 1, and leaves the rows with information where they are.
  separated <- lapply(seq_len(ncol(omitted$directions) %||% 0L), function(k) {
    which(abs(design_product(problem$design, omitted$directions[, k])) > 1)
  })
  factors <- as.list(problem$design$absorbed$variables[seq_along(omitted$exact)])
  .Call(C_count_levels, factors, omitted$exact, problem$sizes %||% row_sizes(problem, unlist(separated)))
}

#' A problem whose singletons are `omitted`, with their number and the `levels`' total sizes without them
#'
#' @inheritParams reduce_rows
#' @param factors List from [absorbed_factors()].
#' @noRd
omit_singletons <- function(problem, factors) {
  problem$singletons <- 0
  repeat {
    levels <- reduce_rows(problem, level_totals, add_level_totals, problem$omitted)
    if (!is.null(problem$levels)) problem$singletons <- problem$singletons + sum(problem$levels[[1L]] - levels[[1L]])
    problem$levels <- levels
    found <- lapply(seq_along(factors), function(k) exact_levels(problem, k, factors[[k]]$slopes))
    if (!any(vapply(found, any, NA))) {
      return(problem)
    }
    problem$omitted$exact <- Map(`|`, problem$omitted$exact, found)
  }
}

# These are defined here, and not where they are used, so that a worker is sent nothing but their code.
level_totals <- function(problem, omitted) count_levels(problem, omitted)$levels
add_level_totals <- function(left, right) Map(`+`, left, right)

#' Which levels of an absorbed factor fit their remaining rows exactly?
#'
#' @param problem List from [make_problem()], with `omitted` and `levels`.
#' @param k Integer: the factor's position.
#' @param slopes Integer positions of its slopes' variables.
#' @noRd
exact_levels <- function(problem, k, slopes) {
  sizes <- problem$levels[[k]]
  candidates <- if (length(slopes) > 0L) sizes > 1 & sizes <= 1 + length(slopes)
  if (!any(candidates)) {
    return(sizes == 1)
  }
  rows <- reduce_rows(problem, rows_of_levels, rbind, problem$omitted, k, slopes, candidates)
  sizes == 1 | (candidates & sizes == level_ranks(rows[, 1L], rows[, -1L, drop = FALSE], length(sizes)))
}

#' A matrix of the level and the slopes' variables, for the remaining rows of some levels
#'
#' @inheritParams count_levels
#' @inheritParams exact_levels
#' @param wanted Logical vector over the levels.
#' @noRd
rows_of_levels <- function(problem, omitted, k, slopes, wanted) {
  variables <- problem$design$absorbed$variables
  rows <- which(wanted[variables[[k]]] & (count_levels(problem, omitted)$sizes %||% 1L) > 0L)
  do.call(cbind, lapply(variables[c(k, slopes)], function(values) as.double(values[rows])))
}

#' The rank of each level's own columns, a constant and its slopes, by Gram-Schmidt within the levels
#'
#' @param level Numeric vector: the level of each row.
#' @param slopes Matrix with a row for each of those.
#' @param count Number of levels.
#' @noRd
level_ranks <- function(level, slopes, count) {
  columns <- cbind(1, slopes)
  ranks <- numeric(count)
  for (j in seq_len(ncol(columns))) {
    column <- columns[, j]
    for (earlier in seq_len(j - 1L)) {
      column <- column - columns[, earlier] * sums_by(column * columns[, earlier], level, count)[level]
    }
    squares <- sums_by(column^2, level, count)
    # What is left of a dependent column is rounding, which is far below a billionth of its length.
    independent <- squares > 1e-18 * sums_by(columns[, j]^2, level, count)
    columns[, j] <- column * ifelse(independent, 1 / sqrt(squares), 0)[level]
    ranks <- ranks + independent
  }
  ranks
}

#' How a fit's absorbed factors lie in its clusters
#'
#' @inheritParams find_informative_rows
#' @param problem List from [find_informative_rows()], whose rows have their clusters' codes.
#' @param terms Number of clustering terms.
#' @return A list: the labels of the factors that are `nested` in one of those, and the number of `counted_effects`.
#'   As in fixest, that is the constant, all the slopes, and all but one level of each factor that is not nested. A
#'   factor adds no levels if a finer one that counts spans it, as `firm:year` spans `firm`.
#' @noRd
absorbed_nesting <- function(object, problem, terms) {
  factors <- absorbed_factors(object)
  if (length(factors) == 0L) {
    return(NULL)
  }
  found <- reduce_rows(problem, groups_of_levels, merge_groups_of_levels, problem$omitted, terms)
  lies_in <- matrix(!vapply(found, is.null, NA), length(factors))
  nested <- rowSums(lies_in[, seq_len(terms), drop = FALSE]) > 0
  counted <- !nested
  for (k in which(counted)) counted[[k]] <- !any(lies_in[counted, terms + k])
  levels <- vapply(problem$levels, function(sizes) sum(sizes > 0), 0)
  slopes <- lengths(lapply(factors, `[[`, "slopes"))
  list(nested = names(factors)[nested], counted_effects = 1 + sum(levels[counted] - 1) + sum(levels * slopes))
}

#' For each absorbed factor, against each clustering term and then each other factor: the group that holds each
#' level, or `NULL` if the factor is not nested. The absorbed factor varies fastest
#'
#' @inheritParams count_levels
#' @inheritParams absorbed_nesting
#' @noRd
groups_of_levels <- function(problem, omitted, terms) {
  # Rows in memory have their final sizes already, which a chunk does not.
  sizes <- if (is.null(problem$singletons)) count_levels(problem, omitted)$sizes else problem$sizes
  factors <- problem$design$absorbed$variables[seq_along(omitted$exact)]
  groups <- c(problem$response$clusters[seq_len(terms)], factors)
  pairs <- expand.grid(factor = seq_along(factors), group = seq_along(groups))
  Map(pairs$factor, pairs$group, f = function(k, group) {
    if (group != terms + k) .Call(C_level_groups, factors[[k]], length(omitted$exact[[k]]), groups[[group]], sizes)
  })
}

#' The same for two sets of rows together
#'
#' @param left,right Lists from [groups_of_levels()]. A level has 0 if it has no rows, and -1 if its one row is alone
#'   in its cluster.
#' @noRd
merge_groups_of_levels <- function(left, right) {
  Map(left, right, f = function(one, other) {
    agree <- !is.null(one) && !is.null(other) && all(one == 0 | other == 0 | (one == other & one > 0))
    if (agree) ifelse(one == 0, other, one)
  })
}
