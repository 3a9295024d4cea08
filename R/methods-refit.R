# Refits of a model with fewer columns. They share the fit's design and start near its estimate.

#' Stop unless a fit's deviance can be compared with that of other fits
#'
#' @param object Fit.
#' @param action String: what compares them, such as "anova()".
#' @param remedy String: a sentence.
#' @noRd
check_maximum_likelihood <- function(object, action, remedy = "Use the Wald tests of summary() or estimable().") {
  check_fit(object)
  if (isTRUE(object$options$firth)) {
    abort_input(action, " compares maximized likelihoods, but a fit with firth = TRUE is not a maximum. ", remedy)
  }
  if (!isTRUE(is.finite(object$deviance))) {
    abort_input(action, " needs a finite deviance, which this model does not have. ", remedy)
  }
}

#' Stop if constraints restricted a fit
#'
#' @inheritParams check_maximum_likelihood
#' @noRd
check_unrestricted <- function(object, action) {
  if (is_restricted(object)) {
    abort_input(action, " would lose the constraints that restrict this fit. Use it on the fit without them.")
  }
}

#' What the refits of a model share
#'
#' @inheritParams check_maximum_likelihood
#' @param penalized Flag: are the refits to have this fit's penalty? The base then holds the fit, as `penalized`.
#' @return A list: the `problem`, the columns' `names` and `assign`, the `control`, the `adjustment`
#'   that the core leaves out of a deviance, the `estimate` and `covariance` to start from, and any
#'   `constraints`.
#' @noRd
refit_base <- function(object, action, penalized = FALSE) {
  check_has_rows(object, action)
  if (!penalized) check_maximum_likelihood(object, action)
  solution <- fit_solution(object)
  control <- object$options$control
  control$trace <- FALSE
  list(
    problem = fit_problem(object), names = object$recipe$names, assign = object$recipe$assign, control = control,
    adjustment = if (object$totals$adjusted) object$totals$gamma_adjustment else 0,
    estimate = if (!isTRUE(solution$diverges)) pivoted_coefficients(object),
    covariance = without_hidden(solution_covariance(solution), object),
    constraints = if (is_restricted(object)) object$constraint, penalized = if (penalized) object
  )
}

#' A base for the refits of a table of tests, with the fit itself as `whole`, in the form of a refit
#'
#' @inheritParams check_maximum_likelihood
#' @param test String, `FALSE` or `NULL`.
#' @noRd
test_base <- function(object, action, test) {
  check_fit(object)
  penalized <- is_bias_reduced(object)
  if (penalized) check_penalized(object, action, test)
  base <- refit_base(object, action, penalized)
  base$whole <- if (penalized) {
    refit_columns(base, rep_len(TRUE, length(base$names)), "as it stands")
  } else {
    list(deviance = object$deviance, rank = object$rank, design = if (identical(test, "Rao")) model_design(object))
  }
  base
}

#' Fit the coefficients `origin + basis %*% gamma`
#'
#' @param base List from [refit_base()].
#' @param basis Matrix, or a [selection()].
#' @param start Numeric starting values for gamma, or `NULL`.
#' @param origin Numeric vector, or `NULL` for 0.
#' @param shift Numeric vector: the design's product with `origin`, if that is given.
#' @param rows Flag: keep the working residuals and weights?
#' @return A list: `deviance`, `rank`, `coefficients`, `converged`, `separated`, the `design`, and
#'   perhaps `residuals` and `weights`. `NULL` if no such coefficients meet the constraints.
#' @noRd
refit_in_basis <- function(base, basis, start = NULL, origin = NULL, shift = NULL, rows = FALSE) {
  problem <- base$problem
  if (!is.null(base$constraints)) {
    problem$constraints <- lapply(base$constraints[c("restrictions", "inequalities")], system_in_basis, basis, origin)
    if (length(conflicting_rows(problem$constraints)) > 0L) {
      return(NULL)
    }
  }
  problem$design <- restrict_design(problem$design, basis)
  if (!is.null(shift)) problem$response$offset <- shift + (problem$response$offset %||% 0)
  count <- if (is.matrix(basis)) ncol(basis) else sum(basis > 0L)
  if (!all(is.finite(start))) start <- NULL
  core <- run_core(problem, character(count), base$control, start, null_has_intercept = NA, wanted = if (rows) "rows")
  list(
    deviance = if (base$adjustment == 0) max(core$deviance, 0) else core$deviance + base$adjustment,
    rank = core_rank(core), coefficients = reported_part(core$coefficients, core),
    converged = core$stop == "converged",
    separated = !is.null(core$separated), residuals = core$residual, weights = core$weight,
    design = design_within(problem$design, if (rows) problem$constraints$restrictions, reported_part(core$norms, core))
  )
}

#' Constraints on the coefficients `origin + basis %*% gamma`, as constraints on gamma
#'
#' @param system System, or `NULL`.
#' @inheritParams refit_in_basis
#' @noRd
system_in_basis <- function(system, basis, origin) {
  if (NROW(system) == 0L) {
    return(NULL)
  }
  functions <- system[, -1L, drop = FALSE]
  cbind(
    if (is.null(origin)) system[, 1L] else snapped_product(system, c(1, -origin)),
    if (is.matrix(basis)) snapped_product(functions, basis) else functions[, basis > 0L, drop = FALSE]
  )
}

#' Fit some of a model's columns
#'
#' @inheritParams refit_in_basis
#' @param kept Logical vector over the columns.
#' @param label String that names the model in messages.
#' @noRd
refit_columns <- function(base, kept, label, rows = FALSE) {
  fit <- if (is.null(base$penalized)) {
    refit_in_basis(base, selection(which(kept), length(kept)), reduced_start(base, kept), rows = rows)
  } else {
    refit_penalized(base, kept)
  }
  if (is.null(fit)) {
    abort("constraints", "The model ", label, " contradicts the constraints. Compare fits with anova(one, other).")
  }
  if (!fit$converged) {
    warn("convergence", "The model ", label, " did not converge, so its deviance may be too large. Raise `maxit`.")
  }
  fit
}

#' The maximum of the quadratic approximation to the likelihood, with some coefficients at 0
#'
#' @inheritParams refit_columns
#' @noRd
reduced_start <- function(base, kept) {
  estimate <- base$estimate
  covariance <- base$covariance
  dropped <- if (!is.null(covariance)) which(!kept & covariance$variances > 0)
  # For more columns, the solve would cost more than the iteration that it saves.
  if (is.null(estimate) || !length(dropped) %in% seq_len(200L)) {
    return(estimate[kept])
  }
  columns <- covariance_columns(covariance, dropped)
  pull <- tryCatch(solve(columns[dropped, ], estimate[dropped]), error = function(error) NULL)
  if (!is.null(pull)) (estimate - drop(columns %*% pull))[kept]
}

#' Rao's score statistic, at a dispersion of 1
#'
#' It is the sum of squares that the larger design explains in the smaller fit's working residuals.
#'
#' @param smaller List with working `residuals` and `weights`.
#' @param design Design of the larger model.
#' @param control List from [keenglm_control()].
#' @noRd
score_statistic <- function(smaller, design, control) {
  weights <- unname(smaller$weights)
  residuals <- ifelse(weights > 0, smaller$residuals, 0)
  total <- sum(weights * residuals^2)
  if (!is.finite(total)) {
    return(NA_real_)
  }
  count <- length(.Call(C_design_centre, design))
  problem <- make_problem(design, list(y = residuals, weights = weights), stats::gaussian())
  control$trace <- FALSE
  total - run_core(problem, character(count), control, null_has_intercept = NA, wanted = NULL)$deviance
}

#' The design of the model that was fitted, within any restrictions, for Rao's test
#'
#' @param object Fit with its rows.
#' @noRd
model_design <- function(object) {
  if (has_inequalities(object)) {
    abort_input("The score is not 0 at an active inequality, so Rao's test does not apply. Use test = \"LRT\".")
  }
  design_within(fit_design(object), object$constraint$restrictions, reported_solution(object)$norms)
}

#' A design whose coefficients are those that some equations leave free
#'
#' @param design Design.
#' @param restrictions System, or `NULL`.
#' @inheritParams solve_equations
#' @noRd
design_within <- function(design, restrictions, norms) {
  if (NROW(restrictions) == 0L) design else restrict_design(design, solution_space(restrictions, norms)$basis)
}
