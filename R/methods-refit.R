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
  if (!is.null(object$constraint$basis)) {
    abort_input(action, " would lose the constraints that restrict this fit. Use it before constrain(refit = TRUE).")
  }
}

#' What the refits of a model share
#'
#' @inheritParams check_maximum_likelihood
#' @return A list: the `problem`, the columns' `names` and `assign`, the `control`, the `adjustment`
#'   that the core leaves out of a deviance, the `estimate` and `covariance` to start from, and any
#'   `restriction`.
#' @noRd
refit_base <- function(object, action) {
  check_has_rows(object, action)
  check_maximum_likelihood(object, action)
  solution <- fit_solution(object)
  constraint <- object$constraint
  control <- object$options$control
  control$trace <- FALSE
  list(
    problem = fit_problem(object), names = object$recipe$names, assign = object$recipe$assign, control = control,
    adjustment = if (object$totals$adjusted) object$totals$gamma_adjustment else 0,
    estimate = if (!isTRUE(solution$diverges)) pivoted_coefficients(object), covariance = solution_covariance(solution),
    restriction = if (!is.null(constraint$basis)) {
      list(origin = constraint$origin, basis = cbind(constraint$basis, null_vectors(object)))
    }
  )
}

#' Fit the coefficients `basis %*% gamma`, with a shifted offset
#'
#' @param base List from [refit_base()].
#' @param basis Matrix, or a [selection()].
#' @param start Numeric starting values for gamma, or `NULL`.
#' @param shift Numeric vector to add to the offset, or `NULL`.
#' @param rows Flag: keep the working residuals and weights?
#' @return A list: `deviance`, `rank`, `coefficients`, `converged`, `separated`, the `design`, and
#'   perhaps `residuals` and `weights`.
#' @noRd
refit_in_basis <- function(base, basis, start = NULL, shift = NULL, rows = FALSE) {
  problem <- base$problem
  problem$design <- restrict_design(problem$design, basis)
  if (!is.null(shift)) problem$response$offset <- shift + (problem$response$offset %||% 0)
  count <- if (is.matrix(basis)) ncol(basis) else sum(basis > 0L)
  if (!all(is.finite(start))) start <- NULL
  core <- run_core(problem, character(count), base$control, start, null_has_intercept = NA, wanted = if (rows) "rows")
  list(
    deviance = if (base$adjustment == 0) max(core$deviance, 0) else core$deviance + base$adjustment,
    rank = count - length(core$dependent) + absorbed_rank(core), coefficients = core$coefficients,
    converged = core$stop == "converged",
    separated = !is.null(core$separated), design = problem$design, residuals = core$residual, weights = core$weight
  )
}

#' Fit some of a model's columns
#'
#' @inheritParams refit_in_basis
#' @param kept Logical vector over the columns.
#' @param label String that names the model in messages.
#' @noRd
refit_columns <- function(base, kept, label, rows = FALSE) {
  fit <- if (is.null(base$restriction)) {
    refit_in_basis(base, selection(which(kept), length(kept)), reduced_start(base, kept), rows = rows)
  } else {
    space <- restricted_columns(base$restriction, kept, label)
    refit_in_basis(base, space$basis, shift = design_product(base$problem$design, space$origin), rows = rows)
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

#' The part of a restricted model in which some coefficients are 0
#'
#' @param restriction List: the coefficients are `origin` plus any combination of `basis`.
#' @inheritParams refit_columns
#' @noRd
restricted_columns <- function(restriction, kept, label) {
  tolerance <- 1e-10
  spanning <- qr(restriction$basis, tol = tolerance)
  basis <- qr.Q(spanning)[, seq_len(spanning$rank), drop = FALSE]
  origin <- restriction$origin
  if (!all(kept) && ncol(basis) > 0L) {
    parts <- svd(basis[!kept, , drop = FALSE], nv = ncol(basis))
    fixed <- which(parts$d > tolerance)
    move <- crossprod(parts$u[, fixed, drop = FALSE], origin[!kept]) / parts$d[fixed]
    origin <- drop(origin - basis %*% parts$v[, fixed, drop = FALSE] %*% move)
    basis <- basis %*% parts$v[, seq_len(ncol(basis)) > length(fixed), drop = FALSE]
  }
  if (any(abs(origin[!kept]) > tolerance * max(abs(restriction$origin)))) {
    abort("constraints", "The model ", label, " contradicts the constraints. Compare fits with anova(one, other).")
  }
  basis[abs(basis) < tolerance | !kept] <- 0
  list(origin = origin * kept, basis = basis)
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

#' The design of the model that was fitted, within any restriction
#'
#' @param object Fit with its rows.
#' @noRd
model_design <- function(object) {
  basis <- object$constraint$basis
  if (is.null(basis)) fit_design(object) else restrict_design(fit_design(object), basis)
}
