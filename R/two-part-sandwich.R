# Robust and clustered errors for a two-part model. A row's influence on a function is the sum of what it does through
# each part and through theta. See two-part-covariance.R for functions.

#' What it takes to compute any rows' influences on some functions. It is sent to workers, so it holds no fit
#'
#' @inheritParams solve_two_part
#' @noRd
influence_recipe <- function(object, functions) {
  solved <- solve_two_part(object, functions)
  # An absorbed part has found its own correction for the number of coefficients.
  corrections <- lapply(object$parts, function(part) fit_inference(part)$scale)
  list(
    solved = solved, corrections = corrections, feature = object$feature, theta = count_theta(object),
    engine = native_engine(object$parts$count$family),
    coefficients = lapply(object$parts, function(part) fit_solution(part)$coefficients)
  )
}

#' Each row's derivatives of the log-likelihood, by the `count` and `zero` linear predictors and by `log_theta`
#'
#' @param problems List of the two parts' problems, with their rows in memory.
#' @param recipe List from [influence_recipe()].
#' @noRd
two_part_scores <- function(problems, recipe) {
  settings <- runtime_settings()
  if (recipe$feature == "zeroinfl") {
    # With no centring, the core's parameters are the user's.
    for (name in part_names) {
      problems[[name]]$design <- centre_design(problems[[name]]$design, 0 * recipe$coefficients[[name]])
    }
    parameters <- c(unlist(recipe$coefficients, use.names = FALSE), if (is.finite(recipe$theta)) log(recipe$theta))
    scores <- .Call(C_mixture_scores, problems, list(parameters = parameters), settings)
    return(list(count = scores[, 1L], zero = scores[, 2L], log_theta = if (ncol(scores) == 3L) scores[, 3L] else 0))
  }
  problems$count$engine <- recipe$engine
  rows <- Map(problems, recipe$coefficients, f = function(problem, coefficients) {
    response <- problem$response
    response$etastart <- design_product(problem$design, coefficients) + (response$offset %||% 0)
    .Call(C_row_likelihoods, response, problem$engine, 1, settings)
  })
  log_theta <- if (is.finite(recipe$theta)) rows$count$shape_score else 0
  list(count = rows$count$score, zero = rows$zero$score, log_theta = log_theta)
}

#' Some rows' `influences`, with a column for each function, and how many `observations` with information each holds
#'
#' @inheritParams two_part_scores
#' @noRd
two_part_influences <- function(problems, recipe) {
  scores <- two_part_scores(problems, recipe)
  multipliers <- lapply(recipe$corrections, function(correction) sqrt(correction %||% 1))
  solved <- recipe$solved
  influences <- matrix(0, length(scores$count), length(solved$log_theta))
  for (k in seq_len(ncol(influences))) {
    through <- function(part) scores[[part]] * design_product(problems[[part]]$design, solved[[part]][, k])
    influences[, k] <- multipliers$count * (through("count") + scores$log_theta * solved$log_theta[[k]]) +
      multipliers$zero * through("zero")
  }
  # A row that is separated in both parts is fitted to within about 1e-12, and counts in no correction.
  response <- problems$zero$response
  informative <- abs(scores$count) + abs(scores$zero) > 1e-9 * (response$weights %||% 1)
  list(influences = influences, observations = informative * (response$frequency %||% 1))
}

#' The sandwich covariance `matrix` of some functions, with the `counts` of any clusters
#'
#' @inheritParams two_part_covariance
#' @inheritParams add_two_part_inference
#' @noRd
two_part_sandwich <- function(object, functions, added = NULL, job = NULL) {
  clusters <- object$inference$clusters
  recipe <- influence_recipe(object, functions)
  rows <- if (is.null(job)) influences_in_memory(object, recipe, added) else influences_of_chunks(job, recipe, clusters)
  groups <- if (!is.null(clusters)) group_rows(rows$keys, clusters, ceiling(rows$observations), sum_all = TRUE)
  covariance <- rows$squares %||% sum_influences(rows$influences, groups, rows$frequency)
  uncorrected <- vapply(recipe$corrections, is.null, NA)
  if (object$inference$type == "HC1" && all(uncorrected)) {
    lost <- sum(unlist(lapply(object$parts, function(part) part$totals$separated$rank)))
    informative <- sum(rows$observations)
    covariance <- covariance * informative / (informative - (object$n - object$df.residual - lost))
  }
  # With several clustering variables a variance can come out negative. One of 0 is that of a fixed coefficient.
  diag(covariance) <- positive_variances(diag(covariance), floors = -.Machine$double.xmin)
  # Singletons do not count among an absorbed part's clusters, so it may have fewer.
  counts <- Reduce(pmin, without_nulls(lapply(object$parts, function(part) fit_inference(part)$counts)), groups$counts)
  list(matrix = covariance, counts = counts)
}

#' The value of [two_part_influences()] for a fit's own rows, with their `frequency` and the `keys` of any clusters
#'
#' @inheritParams two_part_covariance
#' @inheritParams two_part_scores
#' @noRd
influences_in_memory <- function(object, recipe, added = NULL) {
  check_has_rows(object$parts$zero, "A covariance from the rows' influences")
  rows <- two_part_influences(lapply(object$parts, function(part) own_rows(part)$problem), recipe)
  if (!is.null(added)) {
    rows$influences <- rows$influences + added
    rows$observations <- (object$parts$zero$prior.weights > 0) * (object$parts$zero[["frequency"]] %||% 1)
  }
  clusters <- object$inference$clusters
  rows$keys <- if (!is.null(clusters)) cluster_keys(object$parts$count, clusters, NULL)$keys
  rows$frequency <- object$parts$zero[["frequency"]]
  rows
}

#' The same for chunks. The rows are summed within cells (see chunk-clusters.R), or without clusters into `squares`
#'
#' @param job Job.
#' @param clusters Formula, or `NULL`.
#' @inheritParams two_part_scores
#' @noRd
influences_of_chunks <- function(job, recipe, clusters) {
  cells <- NULL
  if (!is.null(clusters)) {
    columns <- cluster_columns(clusters)
    cells <- Reduce(merge_cells, without_nulls(ask_workers(job, "step_find_cells", columns, NULL)))
    numbered <- list(columns = columns, keys = cells$keys, codes = list(seq_along(cells$sizes)))
    ask_workers(job, "step_learn_cells", numbered)
  }
  totals <- without_nulls(ask_workers(job, "step_sum_influences", recipe, length(cells$sizes)))
  c(Reduce(function(left, right) Map(`+`, left, right), totals), list(keys = cells$keys))
}

#' Remember how a worker encodes its chunks for the count part, before it goes on to the zero part
#'
#' @param worker Worker.
#' @noRd
step_keep_count_part <- function(worker) {
  worker$count_part <- list(plan = worker$plan, centre = worker$centre)
  # The zero part has other columns, whose centres are yet to be found.
  worker$centre <- NULL
  NULL
}

#' A worker's share of [influences_of_chunks()], or `NULL` if it has no rows. Its chunks are encoded for the zero part
#'
#' @param cells Number of cells; 0 without clusters.
#' @inheritParams step_keep_count_part
#' @inheritParams two_part_scores
#' @noRd
step_sum_influences <- function(worker, recipe, cells) {
  total <- NULL
  visit_problems(worker, function(zero, columns) {
    chunk <- list(rows = zero$design$rows)
    count <- chunk_problem(worker$count_part, chunk, columns, encode_chunk(worker$count_part, chunk, columns))
    rows <- two_part_influences(list(count = count, zero = zero), recipe)
    if (cells == 0L) {
      squares <- sum_influences(rows$influences, NULL, zero$response$frequency)
      own <- list(squares = squares, observations = sum(rows$observations))
      total <<- if (is.null(total)) own else Map(`+`, total, own)
    } else {
      total <<- total %||% list(influences = matrix(0, cells, ncol(rows$influences)), observations = numeric(cells))
      cell <- zero$response$clusters[[1L]]
      seen <- unique(cell)
      total$influences[seen, ] <<- total$influences[seen, ] + rowsum(rows$influences, cell, reorder = FALSE)
      total$observations[seen] <<- total$observations[seen] + rowsum(rows$observations, cell, reorder = FALSE)
    }
  })
  total
}
