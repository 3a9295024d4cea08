# Fits a changed model to a fit's own rows. constrain(), drop1(), add1(), anova() and profiles all come here.

#' What the refits of a model share
#'
#' @param object Fit with its rows.
#' @return A list: the fit's `spec`, `rows` and `problem`; its columns' `names` and `assign`; and to start from, the
#'   `hidden` coefficients, the reported `estimate` and its `covariance`. A separated fit is no start, so it has no
#'   `estimate`.
#' @noRd
refit_base <- function(object) {
  solution <- fit_solution(object)
  base <- list(spec = fit_spec(object), rows = own_rows(object))
  problem <- rows_problem(base$rows, base$spec)
  problem$constraints <- restricting_part(object$constraint)
  c(base, list(
    problem = problem, names = object$recipe$names, assign = object$recipe$assign,
    hidden = solution$coefficients[seq_len(fit_report(object)$hidden)],
    estimate = if (!isTRUE(solution$diverges)) pivoted_coefficients(object),
    covariance = without_hidden(solution_covariance(solution), object)
  ))
}

#' Fit a changed model
#'
#' @param base List from [refit_base()].
#' @param changes List with any of these.
#'   * `constraints`: a plan in place of the model's own.
#'   * `tested`: a system of further equations. They are a hypothesis, so they leave Firth's penalty as it is.
#'   * `basis`: a matrix or a [selection()]. The reported coefficients become `origin + basis %*% gamma`, and the
#'     refit is of gamma. If there is an `origin`, then `shift` is the design's product with it.
#'   * `shape`: `TRUE` estimates a shape parameter again. Otherwise it is held.
#' @param start Numeric starting values for the reported coefficients, or for gamma; or `NULL`.
#' @param wanted,... Further arguments for [run_core()].
#' @return `NULL` if no coefficients meet the constraints. Otherwise a list: the `core`'s result, and from it the
#'   `deviance`, `rank`, residual `df` for tests, reported `coefficients`, whether it `converged`, and any working
#'   `residuals` and `weights`.
#' @noRd
refit <- function(base, changes, start = NULL, wanted = NULL, ...) {
  problem <- changed_problem(base$problem, changes)
  if (length(conflicting_rows(problem$constraints)) > 0L) {
    return(NULL)
  }
  core <- solve_problem(problem, if (!is.null(start) && all(is.finite(start))) c(base$hidden, start), wanted, ...)
  rank <- core_rank(core)
  totals <- fit_totals(core, rank, NULL)
  list(
    core = core, deviance = reported_deviance(core$deviance, totals), rank = rank,
    df = informative_df(totals$rows - rank, totals$separated),
    coefficients = reported_part(core$coefficients, core), converged = core$stop == "converged",
    residuals = core$residual, weights = core$weight
  )
}

#' A problem with some changes
#'
#' @param problem Problem.
#' @inheritParams refit
#' @noRd
changed_problem <- function(problem, changes) {
  if (!isTRUE(changes$shape)) problem$shape <- NULL
  plan <- changes$constraints %||% problem$constraints
  if (NROW(changes$tested) > 0L) {
    plan$restrictions <- rbind(plan$restrictions, changes$tested)
    plan$tested <- nrow(changes$tested)
  }
  basis <- changes$basis
  if (!is.null(basis)) {
    for (part in intersect(c("restrictions", "inequalities"), names(plan))) {
      plan[part] <- list(system_in_basis(plan[[part]], basis, changes$origin))
    }
    problem$design <- restrict_design(problem$design, basis)
    problem$columns <- if (is.matrix(basis)) ncol(basis) else sum(basis > 0L)
  }
  if (!is.null(changes$shift)) problem$response$offset <- changes$shift + (problem$response$offset %||% 0)
  problem$constraints <- plan
  problem
}

#' Constraints on the coefficients `origin + basis %*% gamma`, as constraints on gamma
#'
#' @param system System, or `NULL`.
#' @param basis,origin See [refit()].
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
