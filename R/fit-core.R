# The bridge to the core's fit.

#' Bundle what the core fits
#'
#' @param design Design.
#' @param response List from [prepare_response()].
#' @param family Family object.
#' @param native List from [native_engine()], or `NULL`.
#' @noRd
make_problem <- function(design, response, family, native = native_engine(family)) {
  if (is.null(native) && is.null(response$etastart)) {
    response$etastart <- starting_predictor(response$y, family)
  }
  list(design = design, response = response, engine = native %||% closure_engine(family, response))
}

#' Fit a problem
#'
#' @param problem List from [make_problem()]. If it has a function `ask`, the core puts its
#'   requests to that instead of reading the design's rows. A function `trace` replaces the tracer.
#'   `absorbed_start` goes with `start`. Any `constraints` are a plan, as in constrain-plan.R.
#' @param names Character names of the coefficients.
#' @param control List from [keenglm_control()].
#' @param start Numeric starting coefficients, or `NULL`.
#' @param firth Flag: reduce the bias?
#' @param null_has_intercept Flag, or `NA` to skip the null model.
#' @param wanted Character vector: which of "rows", "covariance" and "triangle" to compute.
#'   "aliasing" asks for the null space alone, with no fit, and "observed" for that information's covariance.
#' @param row_names Character names for the per-row results, or `NULL`.
#' @param settings List from [runtime_settings()].
#' @return The core's list; src/bind_fit.cpp names its fields.
#' @noRd
run_core <- function(problem, names, control, start = NULL, firth = FALSE,
                     null_has_intercept = has_constant(problem$design), wanted = c("rows", "covariance"),
                     row_names = NULL, settings = runtime_settings(control$threads)) {
  in_memory <- is.null(problem$ask)
  weights <- problem$response$weights
  if (in_memory && (problem$design$rows == 0L || (!is.null(weights) && max(weights) == 0))) abort_no_rows()
  options <- list(
    epsilon = control$epsilon, maxit = control$maxit, always_qr = control$solver == "qr",
    rank_tol = max(control$rank_tol, 32 * sqrt(length(names)) * .Machine$double.eps),
    trace = problem$trace %||% make_tracer(control$trace, names), firth = firth,
    start = if (!is.null(start)) c(problem$absorbed_start, check_start(start, names)),
    has_etastart = !is.null(problem$response$etastart), null_has_intercept = null_has_intercept,
    with_null = !is.na(null_has_intercept), most_listed = if (in_memory) problem$design$rows else 1e4,
    with_rows = any(wanted == "rows"), with_covariance = any(wanted == "covariance"),
    with_triangle = any(wanted == "triangle"), observed = any(wanted == "observed"), row_names = row_names,
    only_aliasing = any(wanted == "aliasing"),
    constraints = if (!is.null(problem$constraints)) core_constraints(problem$constraints),
    most_dense_columns = min(dense_limit(control$max_columns), 1e9)
  )
  by_closures <- in_memory && is.null(problem$engine$distribution)
  core <- if (by_closures) fit_by_closures(problem, options, settings) else .Call(C_fit, problem, options, settings)
  hidden <- core$absorbed_columns
  if (hidden > 0 && isTRUE(core$separated$count >= core$survey$rows)) {
    abort_input(
      "Every row is separated, so nothing is left to fit: the absorbed effects and the predictors fit the response ",
      "exactly. Check that it varies within the levels, or absorb fewer terms."
    )
  }
  core$absorbed_rank <- as.integer(hidden - sum(core$dependent <= hidden))
  core$exact_rank <- hidden == 0 || !identical(core$solver, "iterative") || length(problem$design$absorbed$terms) == 2L
  if (is.null(problem$constraints)) core else with_binding(core, problem$constraints)
}

#' The reported columns' part of a vector in the core's result
#'
#' @param values Vector with a value for each of the core's columns, or `NULL`.
#' @param core List from [run_core()].
#' @noRd
reported_part <- function(values, core) {
  if (core$absorbed_columns == 0) values else values[-seq_len(core$absorbed_columns)]
}

#' Does a design have an intercept, or absorbed terms in its place?
#'
#' @param design Design or recipe.
#' @noRd
has_constant <- function(design) {
  design$intercept || !is.null(design$absorbed)
}

#' Signal that nothing is left to fit
#'
#' @noRd
abort_no_rows <- function() {
  abort_input("No usable rows are left. Check the data, `subset`, missing values and zero weights.")
}

#' Check starting coefficients; an `NA`, as for an aliased column, counts as 0
#'
#' @inheritParams run_core
#' @noRd
check_start <- function(start, names) {
  if (!is.numeric(start) || length(start) != length(names) || any(is.infinite(start))) {
    abort_input("`start` must have ", length(names), " finite numbers, one for each of ", enumerate(names), ".")
  }
  start <- as.double(start)
  start[is.na(start)] <- 0
  start
}

#' Check that bias reduction is offered for a family
#'
#' @param firth Anything.
#' @param family Family object.
#' @param native List from [native_engine()], or `NULL`.
#' @noRd
check_firth <- function(firth, family, native) {
  firth <- check_flag(firth, "firth")
  if (firth && (is.null(native) || !family$family %in% c("binomial", "poisson"))) {
    abort_input("`firth = TRUE` needs the binomial or Poisson family with one of its standard links.")
  }
  firth
}
