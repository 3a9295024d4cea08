# Rows from a source of chunks; see rows.R. Workers read the chunks, and the core's requests go to them.

#' As much of a model as is known before any data are read; see chunk-frame.R
#'
#' @inheritParams with_source
#' @noRd
chunked_model <- function(spec, formula) {
  formula <- two_sided_formula(formula, spec$caller, "y ~ x")
  na_action <- spec_na_action(spec, NULL)
  if (is.character(na_action)) {
    na_action <- with_input_errors(get(na_action, spec$caller, mode = "function"), "`na.action` is not a function")
  }
  extras <- c(spec$extras, absorbed_extras(spec$absorb, fitting = TRUE), cluster_extras(spec$vcov$clusters))
  subset <- spec$call[["subset"]]
  names <- all.vars(as.expression(c(formula[[2L]], formula[[3L]], extras, subset)))
  list(
    extras = extras, subset = subset, na_action = na_action, names = names, dot = "." %in% names, absorb = spec$absorb,
    uses = column_uses(formula, extras, subset)
  )
}

#' Open chunks on a job's workers, and read them once to learn their types and levels
#'
#' @param chunks A source of chunks.
#' @param job Job.
#' @inheritParams with_source
#' @return A source, as in rows.R.
#' @noRd
chunk_source <- function(spec, formula, chunks, job) {
  cache <- if (is_string(spec$cache)) spec$cache else check_flag(spec$cache, "cache")
  model <- chunked_model(spec, formula)
  model$reads_text <- isTRUE(chunks$reads_text)
  machines <- unlist(ask_workers(job, "step_open", cache = cache, each = lapply(job$shares, list)))
  job$neighbours <- lapply(machines, function(machine) list(sum(machines == machine)))
  scan_with <- function(model) {
    settled <- settle_model(job, model, formula, spec)
    scan_chunks(job, settled, spec$control)
  }
  # The first chunk usually shows the columns' types. If it does not, the whole source is surveyed for them.
  scan <- tryCatch(scan_with(model), keenglm_error_unsurveyed = function(error) {
    surveyed <- survey_source(job, model, formula, spec)
    scan_with(surveyed)
  })
  report_fixed_terms(scan$model)
  list(frame = scan$frame, data = scan$model$columns, formula = formula, job = job, scan = scan)
}

#' Complete a model from the first usable chunk
#'
#' @param job Job.
#' @param model List from [chunked_model()].
#' @inheritParams chunked_model
#' @noRd
settle_model <- function(job, model, formula, spec) {
  for (k in job$workers) {
    first <- ask_workers(job, "step_peek", wanted_columns(model), workers = k)[[1L]]
    if (!is.null(first)) break
  }
  if (is.null(first) && job$surveyed) abort_no_rows()
  if (is.null(first)) abort_unsurveyed("No chunk has a value in every column.")
  model[names(first)] <- first
  model <- with_terms(job, model, formula, spec)
  attr(model$terms, "predvars") <- ask_workers(job, "step_fix_terms", model, workers = k)[[1L]]
  model
}

#' A model with its terms, once its columns are known. On a cluster they carry only what workers need
#'
#' @inheritParams settle_model
#' @noRd
with_terms <- function(job, model, formula, spec) {
  terms <- absorbing_terms(formula, model$columns, spec$caller, spec$absorb)
  terms <- with_scopes(terms, spec$scopes, names(model$columns), spec$call)
  job$environment <- environment(terms)
  if (!is.null(job$cluster)) {
    code <- list(attr(terms, "variables"), attr(terms, "predvars"), model$extras, model$subset)
    environment(terms) <- formula_bindings(code, names(model$columns), job$environment, globalenv())
  }
  model$terms <- terms
  model
}

#' Complete a model's columns and companions from the whole source; see chunk-columns.R
#'
#' @inheritParams settle_model
#' @noRd
survey_source <- function(job, model, formula, spec) {
  job$surveyed <- TRUE
  examples <- do.call(c, ask_workers(job, "step_survey_types", wanted_columns(model)))
  if (length(examples) == 0L) abort_no_rows()
  model$columns <- widest_columns(examples, model$reads_text)
  model$origin <- attr(examples[[1L]], "origin")
  model <- with_terms(job, model, formula, spec)
  if (length(computed_columns(model, model$columns)) > 0L) {
    model$companions <- bind_chunks(ask_workers(job, "step_survey_values", model, spec$control$max_columns))
  }
  model
}

#' Have the workers read the source, a chunk each at a time
#'
#' @param job Job.
#' @param model Model.
#' @param control List from [keenglm_control()].
#' @return A list: the `model`, the `frame` from [census_frame()], each worker's number of `rows`, and the
#'   number `omitted`.
#' @noRd
scan_chunks <- function(job, model, control) {
  ask_workers(job, "step_learn", model = model, control = control, each = job$neighbours)
  reading <- job$workers
  rows <- 0
  while (length(reading) > 0L) {
    counts <- ask_workers(job, "step_scan", workers = reading)
    reading <- reading[lengths(counts) > 0L]
    rows <- rows + sum(as.double(unlist(counts)))
    show_progress(job, "Read ", format_count(rows), " rows")
  }
  if (rows == 0) abort_no_rows()
  found <- ask_workers(job, "step_census")
  rows <- vapply(found, `[[`, 0, "rows")
  census <- Reduce(function(total, own) merge_census(total, own$census, control$max_columns), found, NULL)
  check_across_chunks(model, lapply(found, `[[`, "sample"))
  for (name in unique(unlist(lapply(found, `[[`, "blank")))) {
    if ("" %in% census[[name]]$used) {
      warn(
        "input", "`", name, "` is wholly missing in some chunks, but has the level \"\" in others. ",
        "Have empty cells read alike, as with na.strings = \"\"."
      )
    }
  }
  guessed <- if (model$reads_text) setdiff(names(model$columns), names(job$shares[[1L]]$classes))
  for (name in intersect(names(census), guessed)) warn_of_quantities(census[[name]]$used, name)
  level_rows <- bind_chunks(c(list(model$companions), lapply(found, `[[`, "level_rows")))
  frame <- census_frame(found[rows > 0][[1L]]$template, census, level_rows)
  list(model = model, frame = frame, rows = rows, omitted = sum(numbers_of(found, "omitted")))
}

#' Complete the rows of a source of chunks. The workers encode their chunks for this model
#'
#' @inheritParams frame_rows
#' @noRd
chunk_rows <- function(rows, source, spec) {
  job <- source$job
  frame <- source$frame
  counts <- source$scan$rows
  columns <- frame_columns(frame, rows$count, spec)
  # Stored text looks like a factor, so it is refused here.
  if (is.character(frame[[1L]])) prepare_response(list(y = frame[[1L]]), spec$family, spec$native, names(frame)[[1L]])
  plan <- list(
    recipe = columns$recipe, native = spec$native, response_levels = levels(frame[[1L]]), columns = names(frame),
    family = if (is.null(spec$native) && !is.null(job$cluster)) detach_value(spec$family, new.env()) else spec$family,
    terms = structure(list(), response = 1L, offset = attr(rows$terms, "offset"))
  )
  found <- ask_workers(job, "step_encode", plan)[counts > 0]
  if (!any(vapply(found, `[[`, NA, "weighted"))) abort_no_rows()
  centre <- found[[1L]]$centre
  ask_workers(job, "step_align", centre, each = lapply(cumsum(counts) - counts, list))
  job$passes <- 0L

  has_start <- is.null(spec$native) || any(c("(etastart)", "(mustart)") %in% names(frame))
  response <- list(y = numeric(), etastart = if (has_start) numeric(), frequency = frame[["(frequency)"]][0L])
  problem <- list(design = centre_design(columns$design, centre), response = response)
  problem$asker <- function(native) function(request) ask_chunks(job, request, native, rows$count, spec$settings)
  problem$remember <- function(estimates) job$coefficients <- estimates
  environment(rows$terms) <- job$environment
  c(rows, list(
    recipe = columns$recipe, problem = with_family(problem, spec$family, spec$native), job = job,
    omitted = source$scan$omitted, fields = list(data = source$data, replay = list(dependent = character()))
  ))
}

#' Put one of the core's requests to the workers, and add up their answers
#'
#' @param request Numeric vector from the core.
#' @param native List from [native_engine()], or `NULL` for the family that the workers were given.
#' @param count Number of rows in all.
#' @param settings List from [runtime_settings()].
#' @inheritParams chunk_source
#' @noRd
ask_chunks <- function(job, request, native, count, settings) {
  job$passes <- job$passes + 1L
  show_progress(job, "Pass ", job$passes, " over ", format_count(count), " rows")
  .Call(C_merge_answers, request, Filter(length, ask_workers(job, "step_answer", request, native)), settings)
}

#' Complete a fit to chunks with what only its workers can give, and make it slim
#'
#' @param fit Fit.
#' @param core Result of [run_core()].
#' @param rows Rows.
#' @inheritParams with_source
#' @noRd
finish_chunked <- function(fit, core, rows, spec) {
  family <- fit$family
  fit$totals$omitted <- rows$omitted
  fit$level_weights <- level_weights(with_reduce(core$problem, rows$job), limit_of(fit))
  fit$passes <- rows$job$passes
  if (is.na(fit$aic) && !startsWith(family$family, "quasi") && (is.null(spec$native) || family$family == "binomial")) {
    parts <- do.call(cbind, ask_workers(rows$job, "step_aic", mget(c("coefficients", "deviance", "survey"), core)))
    fit$aic <- sum(parts[1L, ]) + parts[[2L, 1L]] + 2 * fit$rank
  }
  slim(add_chunked_inference(fit, spec$vcov, core$problem, rows$job))
}
