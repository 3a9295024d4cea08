# The steps that a worker runs once the levels are known. They follow the worker's `plan`, which holds the `recipe`, the
# `family` and its `native` engine, the `response_levels`, the `columns` of the frame that the model uses, and `terms`
# that say which of those are offsets.

#' Recode a chunk's factors to the levels of the whole source, and prepare its response
#'
#' @param worker Worker.
#' @param chunk The chunk's record.
#' @param columns List from [storable_columns()].
#' @return A list: the predictors that are recoded, and the parts of the response, named as `(y)`.
#' @noRd
encode_chunk <- function(worker, chunk, columns) {
  plan <- worker$plan
  frame <- columns[plan$columns]
  frame <- structure(frame, terms = plan$terms, row.names = .set_row_names(chunk$rows), class = "data.frame")
  response <- frame_response(frame)
  name <- names(columns)[[1L]]
  if (!is.null(plan$response_levels)) {
    response$y <- coded_factor(level_codes(response$y, plan$response_levels, name), plan$response_levels)
  }
  response <- prepare_response(response, plan$family, plan$native, name, columns[["(row)"]])
  response <- make_problem(NULL, response, plan$family, plan$native)$response
  response <- Filter(length, response[c("y", "weights", "offset", "trials", "etastart", "frequency")])
  names(response) <- paste0("(", names(response), ")")
  recoded <- which(plan$recipe$kinds %in% c("categorical", "difftime"))
  design <- frame_design(plan$recipe, frame)
  c(design$variables[recoded], design$absorbed$variables[names(plan$recipe$absorbed$levels)], response)
}

#' A chunk as the core reads it
#'
#' @inheritParams encode_chunk
#' @param encoded List from [encode_chunk()].
#' @noRd
chunk_problem <- function(worker, chunk, columns, encoded) {
  plan <- worker$plan
  columns <- c(encoded, columns)
  design <- make_design(plan$recipe, columns[plan$recipe$variables], chunk$rows, columns)
  response <- list(
    y = encoded[["(y)"]], weights = encoded[["(weights)"]], offset = encoded[["(offset)"]],
    trials = encoded[["(trials)"]], etastart = encoded[["(etastart)"]], frequency = encoded[["(frequency)"]],
    clusters = chunk_cluster_codes(worker, columns), first_row = sum(worker$first_row, chunk$first_row)
  )
  if (!is.null(worker$folds)) response$fold <- match(fold_labels(columns), worker$folds)
  make_problem(centre_design(design, worker$centre), response, plan$family, plan$native)
}

#' Encode every chunk
#'
#' @inheritParams encode_chunk
#' @param plan Plan.
#' @return A list: whether any row is `weighted` above 0, and the first chunk's `centre`.
#' @noRd
step_encode <- function(worker, plan) {
  worker$plan <- plan
  found <- list(weighted = FALSE)
  visit_chunks(worker, function(chunk, columns) {
    encoded <- encode_chunk(worker, chunk, columns)
    problem <- chunk_problem(worker, chunk, columns, encoded)
    found$centre <<- found$centre %||% .Call(C_design_centre, problem$design)
    found$weighted <<- found$weighted || max(problem$response$weights %||% 1) > 0
    if (!is.null(worker$directory)) {
      path <- file.path(worker$directory, paste0("encoded-", chunk$position))
      worker$chunks[[chunk$position]]$encoded <- store_columns(encoded, path)
    }
  })
  found
}

#' Learn what all the workers must agree on
#'
#' @inheritParams encode_chunk
#' @param centre Numeric vector: the centre of each column.
#' @param first_row Number of rows that earlier workers hold.
#' @noRd
step_align <- function(worker, centre, first_row) {
  worker$centre <- centre
  worker$first_row <- first_row
  NULL
}

#' Call a function on each chunk's problem
#'
#' @inheritParams encode_chunk
#' @param visit Function of a list from [make_problem()] and one from [storable_columns()].
#' @noRd
visit_problems <- function(worker, visit) {
  visit_chunks(worker, function(chunk, columns) {
    use <- function(encoded) visit(chunk_problem(worker, chunk, columns, encoded), columns)
    if (is.null(chunk$encoded)) use(encode_chunk(worker, chunk, columns)) else with_stored_columns(chunk$encoded, use)
  })
}

#' Answer one of the core's requests
#'
#' @inheritParams encode_chunk
#' @param request Numeric vector from the core.
#' @param native List from [native_engine()] that takes the place of the plan's, or `NULL`.
#' @return A numeric vector for the core, or `NULL` if the worker has no rows.
#' @noRd
step_answer <- function(worker, request, native) {
  total <- NULL
  visit_problems(worker, function(problem, columns) {
    if (!is.null(native)) problem$engine <- native
    answer <- .Call(C_answer, problem, request, worker$settings)
    total <<- if (is.null(total)) answer else .Call(C_merge_answers, request, list(total, answer), worker$settings)
  })
  total
}

#' The part of a family's own `aic` that each chunk contributes
#'
#' That function returns a sum over the rows plus a constant, such as 2 for the dispersion. Calling it on the rows, and
#' on two copies of them, separates the two.
#'
#' @inheritParams encode_chunk
#' @param core List with the fit's `coefficients`, `deviance` and `survey`.
#' @return A matrix with those two rows and a column for each chunk. It holds `NA` if the family
#'   uses the deviance in a way that is not known to add up.
#' @noRd
step_aic <- function(worker, core) {
  family <- worker$plan$family
  uses_aic_of <- function(other) same_code(family, other, "aic")
  by_rows <- uses_aic_of(stats::gaussian())
  known <- by_rows || uses_aic_of(stats::Gamma()) || uses_aic_of(stats::inverse.gaussian())
  parts <- NULL
  visit_problems(worker, function(problem, columns) {
    response <- problem$response
    means <- family$linkinv(design_product(problem$design, core$coefficients) + (response$offset %||% 0))
    weights <- response$weights %||% rep.int(1, length(means))
    share <- if (by_rows) count_observations(response) / core$survey$rows else sum(weights) / core$survey$weight
    aic <- function(copies, deviance = copies * share * core$deviance) {
      closure_aic(list(mean = rep(means, copies), deviance = deviance), lapply(response, rep, copies), family)
    }
    if (share > 0) {
      once <- if (known || identical(aic(1L), aic(1L, core$deviance + 1))) aic(1L) else NA_real_
      constant <- if (is.finite(once)) 2 * once - aic(2L) else 0
      parts <<- cbind(parts, c(once - constant, constant))
    }
  })
  parts
}
