# Inference for rows in chunks. A cluster's rows may lie in several chunks, so the workers first report their `cells`:
# the distinct combinations of the clusters' variables. Each cell has `keys`, as text so that every chunk spells them
# alike, and a size, which counts its rows with information. The cells are then numbered as rows in memory are.

#' A chunked fit with a covariance of the user's choice, and with its singletons counted
#'
#' @param object Fit.
#' @param choice List from [read_covariance_choice()], or `NULL`.
#' @param problem Problem.
#' @param job Job.
#' @noRd
add_chunked_inference <- function(object, choice, problem, job) {
  problem <- find_informative_rows(object, with_reduce(problem, job))
  groups <- NULL
  if (!is.null(choice$clusters)) {
    columns <- cluster_columns(choice$clusters)
    job$passes <- job$passes + 1L
    cells <- Reduce(merge_cells, without_nulls(ask_workers(job, "step_find_cells", columns, problem$omitted)))
    groups <- group_rows(cells$keys, choice$clusters, cells$sizes, is_adjusted(choice))
    ask_workers(job, "step_learn_cells", list(columns = columns, keys = cells$keys, codes = groups$codes))
  }
  object <- with_inference(object, choice, problem, groups, whole = can_keep_whole(object, choice))
  object$passes <- job$passes
  object
}

#' A problem in chunks, with the function by which [reduce_rows()] reaches them
#'
#' @param problem Problem.
#' @param job Job.
#' @noRd
with_reduce <- function(problem, job) {
  problem$reduce <- function(summarise, merge, ...) {
    job$passes <- job$passes + 1L
    Reduce(merge, without_nulls(ask_workers(job, "step_reduce", summarise, merge, list(...))))
  }
  problem
}

#' A summary of a worker's chunks, or `NULL` if it has no rows
#'
#' @param worker Worker.
#' @inheritParams reduce_rows
#' @param arguments List of further arguments for `summarise`.
#' @noRd
step_reduce <- function(worker, summarise, merge, arguments) {
  total <- NULL
  visit_problems(worker, function(problem, columns) {
    part <- do.call(summarise, c(list(problem), arguments))
    total <<- if (is.null(total)) part else merge(total, part)
  })
  total
}

#' The cells of a chunk, with each row's `cell`
#'
#' @param keys List with a vector for each variable.
#' @param used Logical vector: the rows with information.
#' @noRd
chunk_cells <- function(keys, used = TRUE) {
  cells <- distinct_cells(keys, used)
  cells$keys <- lapply(cells$keys, function(key) {
    if (is.factor(key)) as.character(key) else number_labels(as.double(unclass(key)))
  })
  cells
}

#' Cells without their repeats, and each original's `cell`
#'
#' @inheritParams chunk_cells
#' @param sizes Vector: the size of each original.
#' @noRd
distinct_cells <- function(keys, sizes) {
  numbering <- number_combinations(lapply(keys, number_keys))$codes
  first <- which(!duplicated(numbering))
  cell <- replace(integer(max(numbering)), numbering[first], seq_along(first))[numbering]
  sizes <- sums_by(rep_len(as.double(sizes), length(cell)), cell, length(first))
  list(keys = lapply(unname(keys), `[`, first), sizes = sizes, cell = cell)
}

#' The cells of two sets of rows together; those of the first keep their places
#'
#' @param total,cells Cells; `total` may be `NULL`.
#' @noRd
merge_cells <- function(total, cells) {
  distinct_cells(if (is.null(total)) cells$keys else Map(c, total$keys, cells$keys), c(total$sizes, cells$sizes))
}

#' The cells of a worker's chunks, or `NULL` if it has no rows
#'
#' @param worker Worker.
#' @param names Character names of the clusters' columns.
#' @inheritParams count_levels
#' @noRd
step_find_cells <- function(worker, names, omitted) {
  total <- NULL
  visit_problems(worker, function(problem, columns) {
    sizes <- count_levels(problem, omitted)$sizes %||% 1L
    total <<- merge_cells(total, chunk_cells(columns[names], sizes > 0L))
  })
  total[c("keys", "sizes")]
}

#' Learn the codes of every cell in each grouping
#'
#' @inheritParams step_find_cells
#' @param cells List: the names of the `columns`, the cells' `keys`, and their `codes` in each grouping.
#' @noRd
step_learn_cells <- function(worker, cells) {
  worker$cells <- cells
  NULL
}

#' The codes of a chunk's rows in each grouping, once the worker knows them
#'
#' @inheritParams step_find_cells
#' @param columns List from [storable_columns()].
#' @noRd
chunk_cluster_codes <- function(worker, columns) {
  known <- worker$cells
  if (is.null(known)) {
    return(NULL)
  }
  own <- chunk_cells(columns[known$columns])
  numbering <- number_combinations(lapply(Map(c, known$keys, own$keys), number_keys))$codes
  earlier <- seq_along(known$keys[[1L]])
  places <- match(numbering[-earlier], numbering[earlier])[own$cell]
  lapply(known$codes, `[`, places)
}
