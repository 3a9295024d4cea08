#' Fit data that do not fit in memory
#'
#' Fits the model that [keenglm()] would fit to all the chunks bound together, while holding one
#' chunk at a time. The source is read once, and the model's columns are kept in temporary files
#' until the fit ends. They take about 8 bytes for each value.
#'
#' Levels are collected over all chunks, so a chunk may lack levels, be empty or be all missing.
#' Where chunks declare different levels for a factor, they are put in sorted order if every chunk
#' agrees with that, and a message gives the order where a fit in memory might have another.
#' Terms such as `poly()`, `ns()` and `scale()` take their constants from the first usable chunk,
#' and a message says so. A term that depends on other rows in any other way, such as
#' `I(x - mean(x))`, is refused; terms are tried on a few rows of every chunk to find out.
#'
#' A column may be integer in one chunk and double or integer64 in another. The source is read up to three
#' more times if the first chunk proves a poor guide: when a term computes with a column whose type
#' widens, or fails on a chunk that lacks a level, as `relevel()` can.
#'
#' A chunk that cannot be read or stored, a column that is missing or changes type, a source that
#' changes between passes and a dead worker each give an error of class `keenglm_error_chunk`. Its
#' field `chunk` names the chunk. Its field `coefficients` holds the last estimates, for use as
#' `start`, or `NULL` if there are none yet.
#'
#' @inheritParams keenglm
#' @param chunks A source of chunks: see [chunks_files()].
#' @param weights,offset,subset,etastart,mustart,frequency Expressions in each chunk's columns, with the
#'   meanings that they have in [keenglm()]. `subset` must be logical.
#' @param vcov As for [keenglm()]. A cluster's rows may lie in any chunks, and on any workers. Each
#'   worker then holds every cluster's label and summed score.
#' @param start Numeric starting values for the coefficients.
#' @param cluster A cluster of the parallel package's interface, or `NULL`. Each worker needs
#'   keenglm, and reads and keeps its own files or queries. Workers on one machine share its cores,
#'   unless `threads` gives the number for each.
#' @param cache `TRUE` keeps the temporary files in [tempdir()], and a string names another
#'   directory. `FALSE` keeps none, and reads the source again for every pass.
#' @param progress Flag: show the rows read and the passes made?
#' @return A slim fit: see [slim()]. Its `passes` is the number of passes over the chunks. Rows in
#'   its warnings are counted through all the rows used. The AIC is `NA` for a user's own `aic`
#'   function that uses the deviance.
#' @seealso `vignette("large-data", package = "keenglm")`.
#' @examples
#' paths <- replicate(2, tempfile(fileext = ".rds"))
#' saveRDS(warpbreaks[1:27, ], paths[1])
#' saveRDS(warpbreaks[28:54, ], paths[2])
#' keenglm_chunked(breaks ~ wool + tension, poisson, chunks_files(paths))
#' unlink(paths)
#' @export
keenglm_chunked <- function(formula, family = gaussian, chunks, ..., weights, offset, subset, na.action,
                            start = NULL, etastart, mustart, control = list(...), singular.ok = TRUE,
                            contrasts = NULL, coding = c("contrasts", "full"), aliased = NULL, dispersion = NULL,
                            firth = FALSE, cluster = NULL, cache = TRUE, progress = interactive(), vcov = NULL,
                            frequency = NULL, constraints = NULL, absorb = NULL) {
  call <- match.call()
  caller <- parent.frame()
  if (missing(formula) || missing(chunks)) abort_input("Give a `formula`, such as y ~ x, and the `chunks`.")
  family <- as_family(family, caller)
  native <- native_engine(family)
  options <- list(
    control = as_control(control, list(...)), coding = check_choice(coding, "coding", c("contrasts", "full")),
    firth = check_firth(firth, family, native), dispersion = check_dispersion(dispersion), constraints = constraints
  )
  aliased <- check_aliased(aliased, options$coding)
  check_flag(singular.ok, "singular.ok")
  if (!is_string(cache)) cache <- check_flag(cache, "cache")
  options$absorb <- read_absorb(absorb, options$firth)
  choice <- read_covariance_choice(vcov)
  na_action <- if (missing(na.action)) default_na_action(NULL) else na.action
  model <- chunked_model(formula, call, na_action, choice$clusters, caller, options$absorb)
  job <- new_job(chunks, cluster, progress, start)
  on.exit(close_job(job))
  job$scopes <- list(formulas = list(absorb = absorb, vcov = choice$clusters), call = call)

  scan <- scan_source(job, chunks, cache, model, formula, caller, options$control)
  model <- scan$model
  built <- make_recipe(scan$frame, contrasts, options$coding, options$control$max_columns, sum(scan$rows))
  recipe <- built$recipe <- with_absorbed(built$recipe, options$absorb, scan$frame, sum(scan$rows))
  problem <- chunked_problem(job, scan, built, family, native, options$control)
  problem <- constrained_problem(problem, recipe, attr(scan$frame, "terms"), options)
  core <- run_core(problem, recipe$names, options$control, start, options$firth, wanted = "covariance")
  check_singular(core, recipe$names, singular.ok)

  terms <- attr(scan$frame, "terms")
  environment(terms) <- job$environment
  context <- list(
    call = call, formula = formula, terms = terms, data = model$columns, method = "keenglm_fit", passes = job$passes,
    control = options$control[c("epsilon", "maxit", "trace")], contrasts = recipe$contrasts, xlevels = recipe$levels
  )
  fit <- assemble_fit(core, problem, family, recipe, options, context)
  fit$totals$omitted <- scan$omitted
  fit$replay <- list(dependent = character())
  if (is.na(fit$aic) && !startsWith(family$family, "quasi") && (is.null(native) || family$family == "binomial")) {
    whole <- core[c("deviance", "survey")]
    whole$coefficients <- core$coefficients
    parts <- do.call(cbind, ask_workers(job, "step_aic", whole))
    fit$aic <- sum(parts[1L, ]) + parts[[2L, 1L]] + 2 * fit$rank
  }
  slim(add_chunked_inference(finish_fit(fit, aliased), choice, problem, job))
}

#' As much of a model as is known before any data are read; see chunk-frame.R
#'
#' @inheritParams keenglm_chunked
#' @param call Matched call.
#' @param na_action Function, its name, or `NULL`.
#' @param clusters Formula of the variables to cluster by, or `NULL`.
#' @param caller Environment.
#' @param absorb List from [read_absorb()], or `NULL`.
#' @noRd
chunked_model <- function(formula, call, na_action, clusters, caller, absorb = NULL) {
  formula <- with_input_errors(stats::as.formula(formula, caller), "`formula` is not a model formula")
  if (length(formula) != 3L) abort_input("The formula has no response. Write it as y ~ x.")
  if (is.character(na_action)) {
    na_action <- with_input_errors(get(na_action, caller, mode = "function"), "`na.action` is not a function")
  }
  extras <- c(call_extras(call), absorbed_extras(absorb, fitting = TRUE), cluster_extras(clusters))
  names <- all.vars(as.expression(c(formula[[2L]], formula[[3L]], extras, call[["subset"]])))
  list(
    extras = extras, subset = call[["subset"]], na_action = na_action, names = names, dot = "." %in% names,
    absorb = absorb
  )
}

#' Open a source on a job's workers, and read it
#'
#' @inheritParams keenglm_chunked
#' @inheritParams settle_model
#' @return The list from [scan_chunks()].
#' @noRd
scan_source <- function(job, chunks, cache, model, formula, caller, control) {
  machines <- unlist(ask_workers(job, "step_open", cache = cache, each = lapply(job$shares, list)))
  job$neighbours <- lapply(machines, function(machine) list(sum(machines == machine)))
  model$reads_text <- isTRUE(chunks$reads_text)
  scan <- tryCatch(
    {
      settled <- settle_model(job, model, formula, caller)
      scan_chunks(job, settled, control)
    },
    keenglm_error_unsurveyed = function(error) {
      surveyed <- survey_source(job, model, formula, caller, control$max_columns)
      settled <- settle_model(job, surveyed, formula, caller)
      scan_chunks(job, settled, control)
    }
  )
  report_fixed_terms(scan$model)
  scan
}

#' Complete a model from the first usable chunk
#'
#' @param job Job.
#' @param model List from [chunked_model()].
#' @inheritParams chunked_model
#' @noRd
settle_model <- function(job, model, formula, caller) {
  for (k in job$workers) {
    first <- ask_workers(job, "step_peek", wanted_columns(model), workers = k)[[1L]]
    if (!is.null(first)) break
  }
  if (is.null(first) && job$surveyed) abort_no_rows()
  if (is.null(first)) abort_unsurveyed("No chunk has a value in every column.")
  model[names(first)] <- first
  model <- with_terms(job, model, formula, caller)
  attr(model$terms, "predvars") <- ask_workers(job, "step_fix_terms", model, workers = k)[[1L]]
  model
}

#' A model with its terms, once its columns are known. On a cluster they carry only what workers need
#'
#' @inheritParams settle_model
#' @noRd
with_terms <- function(job, model, formula, caller) {
  terms <- terms_beside(model_terms(formula, model$columns, caller), model$absorb)
  terms <- with_scopes(terms, job$scopes$formulas, names(model$columns), job$scopes$call)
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
#' @param max_columns Number.
#' @noRd
survey_source <- function(job, model, formula, caller, max_columns) {
  job$surveyed <- TRUE
  examples <- do.call(c, ask_workers(job, "step_survey_types", wanted_columns(model)))
  if (length(examples) == 0L) abort_no_rows()
  model$columns <- widest_columns(examples, model$reads_text)
  model$origin <- attr(examples[[1L]], "origin")
  model <- with_terms(job, model, formula, caller)
  if (length(computed_columns(model, model$columns)) > 0L) {
    model$companions <- bind_chunks(ask_workers(job, "step_survey_values", model, max_columns))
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
  witnesses <- bind_chunks(c(list(model$companions), lapply(found, `[[`, "witnesses")))
  frame <- census_frame(found[rows > 0][[1L]]$template, census, witnesses)
  list(model = model, frame = frame, rows = rows, omitted = sum(numbers_of(found, "omitted")))
}

#' Have the workers encode their chunks, and make the problem that asks them for its sums
#'
#' @param job Job.
#' @param scan List from [scan_chunks()].
#' @param built List from [make_recipe()].
#' @param family Family object.
#' @param native List from [native_engine()], or `NULL`.
#' @param control List from [keenglm_control()].
#' @noRd
chunked_problem <- function(job, scan, built, family, native, control) {
  recipe <- built$recipe
  y <- scan$frame[[1L]]
  # Stored text looks like a factor, so it is refused here.
  if (is.character(y)) prepare_response(list(y = y), family, native, names(scan$frame)[[1L]])
  if (is.null(native) && !is.null(job$cluster)) family <- detach_value(family, new.env())
  plan <- list(recipe = recipe, family = family, native = native, response_levels = levels(y))
  found <- ask_workers(job, "step_encode", plan)[scan$rows > 0]
  if (!any(vapply(found, `[[`, NA, "weighted"))) abort_no_rows()
  centre <- found[[1L]]$centre
  ask_workers(job, "step_align", centre, each = lapply(cumsum(scan$rows) - scan$rows, list))

  has_start <- is.null(native) || any(c("(etastart)", "(mustart)") %in% names(scan$frame))
  response <- list(y = numeric(), etastart = if (has_start) numeric(), frequency = scan$frame[["(frequency)"]][0L])
  settings <- runtime_settings(control$threads)
  tracer <- make_tracer(control$trace, recipe$names)
  job$passes <- 0L
  list(
    design = centre_design(make_design(recipe, built$values, 0L, scan$frame), centre), response = response,
    engine = native %||% closure_engine(family, response),
    ask = function(request) {
      job$passes <- job$passes + 1L
      show_progress(job, "Pass ", job$passes, " over ", format_count(sum(scan$rows)), " rows")
      .Call(C_merge_answers, request, Filter(length, ask_workers(job, "step_answer", request)), settings)
    },
    trace = function(iteration, deviance, estimates, singular) {
      job$coefficients <- stats::setNames(utils::tail(estimates, length(recipe$names)), recipe$names)
      if (!is.null(tracer)) tracer(iteration, deviance, estimates, singular)
    }
  )
}
