# A *problem* is what the core solves:
#   design, response  see design.R and response.R. For chunks they have no rows, and the core puts its requests to `ask`
#   family, engine    the family object, and how the core computes it
#   constraints       if present, a plan (see constrain-plan.R)
#   firth, shape      as in the spec, and so are `control` and `settings`
#   columns           the number of reported columns
#   trace             if present, a function that the core calls after each iteration

#' The problem for a design and a response, with the default control
#'
#' @param design Design.
#' @param response List from [prepare_response()].
#' @param family Family object.
#' @param native List from [native_engine()], or `NULL`.
#' @noRd
make_problem <- function(design, response, family, native = native_engine(family)) {
  with_family(list(design = design, response = response), family, native)
}

#' A problem with another family
#'
#' @param problem Problem. If its rows are in chunks, only a native family can replace the first one.
#' @inheritParams make_problem
#' @noRd
with_family <- function(problem, family, native = native_engine(family)) {
  if (is.null(native) && is.null(problem$response$etastart)) {
    problem$response$etastart <- starting_predictor(problem$response$y, family)
  }
  problem$family <- family
  problem$engine <- if (is.null(native)) closure_engine(family, problem$response) else native
  if (!is.null(problem$asker)) problem[["ask"]] <- problem$asker(native)
  problem
}

#' The whole problem that a spec poses for some rows
#'
#' @param rows Rows.
#' @param spec Spec.
#' @noRd
rows_problem <- function(rows, spec) {
  if (spec$firth && is_too_large_to_factorise(rows$recipe, rows$absorb, spec$control)) {
    check_combination(c("firth", "too_many_levels"))
  }
  names <- rows$recipe$names
  problem <- c(rows$problem, list(
    control = spec$control, settings = spec$settings, firth = spec$firth, columns = length(names), shape = spec$shape,
    trace = make_tracer(spec$control$trace, names, rows$problem$remember)
  ))
  if (length(spec$constraints) > 0L) problem$constraints <- plan_call_constraints(problem, rows, spec)
  problem
}

#' The problem that a fit solved, with any shape parameter held at its estimate
#'
#' @inheritParams own_rows
#' @noRd
fit_problem <- function(object, data = NULL) {
  problem <- rows_problem(own_rows(object, data), fit_spec(object))
  problem$shape <- NULL
  problem$constraints <- restricting_part(object$constraint)
  problem
}

#' Solve a problem, estimating its shape parameter too if it has one
#'
#' @inheritParams run_core
#' @param ... Further arguments for [run_core()].
#' @noRd
solve_problem <- function(problem, start = NULL, ...) {
  if (is.null(problem$shape)) run_core(problem, start, ...) else estimate_shape(problem, start, ...)
}

#' Have the core solve a problem for its coefficients
#'
#' @param problem Problem.
#' @param start Numeric starting coefficients, or `NULL`. Any absorbed ones come first, or are left out for 0.
#' @param wanted Character vector: which of "rows", "covariance" and "triangle" to compute.
#'   "aliasing" asks for the null space alone, with no fit, "observed" for that information's covariance, and
#'   "factorisation" for a direct solve however large the absorbed factors are.
#' @param null_has_intercept Flag, or `NA` to skip the null model.
#' @param labels Character names for the results by row, or `NULL`.
#' @return The core's result, whose fields src/bind_fit.cpp names, and the `problem`. It is an environment, because a
#'   fit reads its fields a hundred times. So a function that changes it changes its caller's too.
#' @noRd
run_core <- function(problem, start = NULL, wanted = NULL, null_has_intercept = NA, labels = NULL) {
  control <- problem$control
  settings <- problem$settings
  if (is.null(control)) control <- session$default_control
  if (is.null(settings)) settings <- runtime_settings(control$threads)
  in_memory <- is.null(problem$asker)
  weights <- problem$response$weights
  if (in_memory && (problem$design$rows == 0L || (!is.null(weights) && max(weights) == 0))) abort_no_rows()
  plan <- problem$constraints
  options <- list(
    wanted = wanted, control = control, start = start, null_has_intercept = null_has_intercept, row_names = labels,
    constraints = if (!is.null(plan)) core_constraints(plan), dense_limit = dense_limit(control$max_columns)
  )
  by_closures <- in_memory && is.null(problem$engine$distribution)
  core <- if (by_closures) fit_by_closures(problem, options, settings) else .Call(C_fit, problem, options, settings)
  core$problem <- problem
  core$absorbed_rank <- if (core$absorbed_columns > 0) core_absorbed_rank(core) else 0L
  if (is.null(plan) || any(wanted == "aliasing")) core else with_binding(core, plan)
}

#' The rank of the absorbed columns in the core's result
#'
#' @param core Result of [run_core()].
#' @noRd
core_absorbed_rank <- function(core) {
  hidden <- core$absorbed_columns
  if (isTRUE(core$separated$count >= core$survey$rows)) {
    abort_input(
      "Every row is separated, so nothing is left to fit: the absorbed effects and the predictors fit the response ",
      "exactly. Check that it varies within the levels, or absorb fewer terms."
    )
  }
  as.integer(hidden - sum(core$dependent <= hidden))
}

#' The reported columns' part of a vector in the core's result
#'
#' @param values Vector with a value for each of the core's columns, or `NULL`.
#' @param core Result of [run_core()].
#' @noRd
reported_part <- function(values, core) {
  hidden <- core$absorbed_columns
  if (hidden == 0 || is.null(values)) values else values[hidden + seq_len(length(values) - hidden)]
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
  abort(c("no_rows", "input"), "No usable rows are left. Check the data, `subset`, missing values and zero weights.")
}

#' Check the user's starting coefficients; an `NA`, as for an aliased column, counts as 0
#'
#' @param start Anything; `NULL` passes through.
#' @param rows Rows.
#' @noRd
check_start <- function(start, rows) {
  if (is.null(start)) {
    return(NULL)
  }
  names <- rows$recipe$names
  if (!is.numeric(start) || length(start) != length(names) || any(is.infinite(start))) {
    abort_input("`start` must have ", length(names), " finite numbers, one for each of ", enumerate(names), ".")
  }
  replace(as.double(start), is.na(start), 0)
}
