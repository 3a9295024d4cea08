# A data frame, a matrix and a source of chunks all become *rows*, which is all that the rest of a fit sees of them:
#   recipe    how the variables make the design's columns (see design-recipe.R)
#   problem   the design, the response and the family, as the core reads them (see make_problem())
#   count     the number of rows, and in `labels` their names, if they have any
#   terms     those of the formula, if there is one; `absorb` has the absorbed terms
#   fields    the components of a fit that describe its data, such as `model` and `xlevels`
#   data      the model frame or the matrix; chunks have the `job` that reads them instead (see chunk-job.R)
#
# A formula's data are read first, and the result is a *source*: a list with the model `frame` and the `data` that it
# came from. For chunks the frame has the columns' types and levels but no rows, and there is a `job` and its `scan`.

# The `xlevels` that glm() gives for predictors that are all numeric.
no_levels <- structure(list(), names = character())

#' Read a formula's data, and use them while they are open
#'
#' @param spec Spec.
#' @param formula Anything: the user's.
#' @param data Anything: the user's, or `NULL`.
#' @param use Function of a source.
#' @noRd
with_source <- function(spec, formula, data, use) {
  if (!inherits(data, "keenglm_chunks")) {
    return(use(frame_source(spec, formula, data)))
  }
  check_combination(c(spec$features, "chunks"))
  job <- new_job(data, spec$workers, spec$progress, spec$start)
  on.exit(close_job(job))
  use(chunk_source(spec, formula, data, job))
}

#' The source for data in memory
#'
#' @inheritParams with_source
#' @noRd
frame_source <- function(spec, formula, data) {
  if (!is.null(spec$workers) || !isTRUE(spec$cache)) {
    abort_input(
      "`cluster` and `cache` are for data in chunks, such as chunks_files() gives. Leave them out",
      if (is.null(refusal_message(c(spec$features, "vcov")))) "; for clustered errors use vcov = ~ firm", "."
    )
  }
  data <- if (is.null(data) && is.data.frame(formula)) formula else as_model_data(data)
  terms <- absorbing_terms(formula, data, spec$caller, spec$absorb)
  if (!is.null(spec$absorb)) terms <- with_scopes(terms, spec$scopes["absorb"], names(data), spec$call)
  check_bars(terms, data)
  extras <- c(
    spec$extras, absorbed_extras(spec$absorb, fitting = TRUE),
    cluster_extras(spec$vcov$clusters, data, environment(terms))
  )
  frame <- fitting_frame(terms, data, extras, spec$call[["subset"]], spec_na_action(spec, data), spec$settings)
  list(frame = frame, data = data, formula = formula)
}

#' The rows of a source, for a spec's family and coding
#'
#' @param source Source.
#' @inheritParams with_source
#' @noRd
source_rows <- function(source, spec) {
  frame <- source$frame
  count <- if (is.null(source$job)) .row_names_info(frame, 2L) else sum(source$scan$rows)
  if (count == 0L) abort_no_rows()
  rows <- list(count = count, terms = attr(frame, "terms"), absorb = spec$absorb)
  rows <- if (is.null(source$job)) frame_rows(rows, source, spec) else chunk_rows(rows, source, spec)
  recipe <- rows$recipe
  y <- .subset2(frame, 1L)
  if (is.factor(y)) rows$fields$ylevels <- levels(y)
  rows$fields <- c(rows$fields, list(
    call = spec$call, formula = source$formula, terms = rows$terms, method = "keenglm_fit",
    contrasts = recipe$contrasts,
    xlevels = recipe$levels %||% (if (length(recipe$variables) > 0L) no_levels)
  ))
  rows
}

#' The `recipe` for a model frame, absorbed terms included, and the `design` that it makes of the frame
#'
#' @param frame Model frame.
#' @param count Number of rows in all.
#' @inheritParams with_source
#' @noRd
frame_columns <- function(frame, count, spec) {
  built <- make_recipe(frame, spec$contrasts, spec$coding, most_columns(spec, frame), count)
  recipe <- with_absorbed(built$recipe, spec$absorb, frame, count)
  list(recipe = recipe, design = make_design(recipe, built$values, .row_names_info(frame, 2L), frame))
}

#' The `max_columns` for a frame. A path forms no square matrix of its numeric columns, so they may be any number
#'
#' @inheritParams frame_columns
#' @noRd
most_columns <- function(spec, frame) {
  columns <- if (any(spec$features == "path")) sum(vapply(frame, NCOL, 0)) else 0
  spec$control$max_columns %||% (if (columns > default_dense_columns) columns + default_dense_columns)
}

#' Complete the rows of a source in memory
#'
#' @param rows Rows, as far as [source_rows()] has made them.
#' @inheritParams source_rows
#' @noRd
frame_rows <- function(rows, source, spec) {
  frame <- source$frame
  labels <- row_labels(frame)
  response <- prepare_response(frame_response(frame), spec$family, spec$native, names(frame)[[1L]], labels)
  columns <- frame_columns(frame, rows$count, spec)
  fields <- list(data = source$data %||% environment(rows$terms), offset = copy_column(response$offset))
  fields$na.action <- attr(frame, "na.action")
  rows <- c(rows, list(
    recipe = columns$recipe, problem = make_problem(columns$design, response, spec$family, spec$native),
    labels = labels, fields = fields, data = frame
  ))
  if (!is.null(spec$call)) rows <- add_replay(rows, spec$call, source$data)
  rows$fields$model <- rows$data
  rows
}

#' The rows that a fit holds, once they are known to be unchanged
#'
#' @param object Fit with its rows.
#' @param data Its model frame or matrix, if that is known to be unchanged.
#' @noRd
own_rows <- function(object, data = NULL) {
  check_has_rows(object, "Refitting")
  counted <- isTRUE(attr(object$terms, "dataClasses")[1L] == "nmatrix.2")
  native <- native_engine(object$family)
  response <- list(
    y = fit_y(object), weights = object$prior.weights, offset = object$offset, frequency = object[["frequency"]],
    trials = if (counted) as.double(rowSums((data %||% stats::model.frame(object))[[1L]])) else object[["trials"]],
    etastart = if (is.null(native)) object$linear.predictors
  )
  list(
    recipe = object$recipe, problem = make_problem(fit_design(object, data), response, object$family, native),
    count = length(object$fitted.values), labels = names(object$fitted.values), terms = object$terms,
    absorb = object$options$absorb, fields = list(terms = object$terms)
  )
}
