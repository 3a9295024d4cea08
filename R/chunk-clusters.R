# Numbers clusters whose rows lie in several chunks. `cells` are the distinct combinations of the clusters'
# variables: their `keys`, as text so that every chunk spells them alike, and their `sizes` in rows that take part.

#' A chunked fit with a covariance of the user's choice
#'
#' @param object Fit.
#' @param choice List from [read_covariance_choice()], or `NULL`.
#' @param problem Problem.
#' @param job Job.
#' @noRd
add_chunked_inference <- function(object, choice, problem, job) {
  if (is.null(choice)) {
    return(object)
  }
  groups <- NULL
  if (!is.null(choice$clusters)) {
    columns <- cluster_columns(choice$clusters)
    cells <- Reduce(merge_cells, without_nulls(ask_workers(job, "step_find_cells", columns)))
    groups <- group_rows(cells$keys, choice$clusters, cells$sizes)
    ask_workers(job, "step_learn_cells", list(columns = columns, keys = cells$keys, codes = groups$codes))
  }
  object <- with_inference(object, choice, problem, groups)
  object$passes <- job$passes
  object
}

#' The cells of a chunk, with each row's `cell`
#'
#' @param keys List with a vector for each variable.
#' @param used Logical vector: the rows that take part.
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
  numbering <- number_combinations(lapply(keys, number_keys))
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
#' @noRd
step_find_cells <- function(worker, names) {
  total <- NULL
  visit_problems(worker, function(problem, columns) {
    total <<- merge_cells(total, chunk_cells(columns[names], (problem$response$weights %||% 1) > 0))
  })
  total[c("keys", "sizes")]
}

#' Learn the codes of every cell
#'
#' @inheritParams step_find_cells
#' @param cells List: the names of the `columns`, the cells' `keys`, and their `codes` in each division.
#' @noRd
step_learn_cells <- function(worker, cells) {
  worker$cells <- cells
  NULL
}

#' The codes of a chunk's rows in each division, once the worker knows them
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
  numbering <- number_combinations(lapply(Map(c, known$keys, own$keys), number_keys))
  earlier <- seq_along(known$keys[[1L]])
  places <- match(numbering[-earlier], numbering[earlier])[own$cell]
  lapply(known$codes, `[`, places)
}
