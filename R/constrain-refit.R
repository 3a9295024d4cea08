# Refits a model under constraints that restrict it.

#' The fit under restrictions
#'
#' Restrictions are estimable, so the null space is still that of the unrestricted design.
#'
#' @param object Fit with its rows.
#' @param parts List from [split_constraints()].
#' @param labels Character vector: the constraints in words.
#' @noRd
refit_restricted <- function(object, parts, labels) {
  check_nothing_absorbed(object, "A restriction")
  problem <- fit_problem(object)
  system <- independent_equations(rbind(parts$identifying, parts$all_restrictions))
  pivots <- system$pivots - 1L
  basis <- solution_basis(system$reduced[, -1L, drop = FALSE], pivots)
  origin <- replace(numeric(nrow(basis)), pivots, system$reduced[, 1L])
  if (any(origin != 0)) problem$response$offset <- design_product(problem$design, origin) + (object$offset %||% 0)
  problem$design <- restrict_design(problem$design, basis)
  recipe <- object$recipe
  free <- setdiff(seq_along(origin), pivots)
  recipe[c("names", "assign")] <- list(recipe$names[free], recipe$assign[free])
  core <- run_core(
    problem, recipe$names, object$options$control, firth = isTRUE(object$options$firth), null_has_intercept = NA,
    wanted = c("rows", "covariance"), row_names = names(object$fitted.values)
  )
  refitted <- assemble_fit(core, problem, object$family, recipe, object$options, list(terms = object$terms))
  changed <- c(
    "residuals", "fitted.values", "rank", "linear.predictors", "deviance", "aic", "iter", "weights", "df.residual",
    "converged", "boundary", "totals", "status", "notes"
  )
  coefficients <- origin + drop(basis %*% core$coefficients)
  object$fingerprint <- c(list(list(coefficients = coefficients, eta = core$eta)), fit_fingerprint(object))
  class(object) <- NULL
  object$coefficients[] <- coefficients
  for (part in changed) object[[part]] <- refitted[[part]]
  infinite <- moved_infinite(refitted$status$separation$infinite, function(values) basis %*% values, integer())
  object$status$separation$infinite <- with_names(infinite, object$recipe$names)
  object$solution <- expand_solution(refitted$solution, object$solution, basis)
  object$constraint <- list(
    basis = basis, origin = origin, restrictions = parts$all_restrictions,
    restriction_labels = union(object$constraint$restriction_labels, labels)
  )
  object
}

#' The solution of a restricted problem, in the recipe's columns
#'
#' @param inner,outer The `solution` fields of the restricted problem and of the original fit.
#' @param basis Matrix whose columns are the restricted problem's, as combinations of the recipe's.
#' @noRd
expand_solution <- function(inner, outer, basis) {
  if (ncol(basis) > 0L) basis[1L, ] <- basis[1L, ] + drop(outer$centre %*% basis)
  outer$covariance <- mapped_covariance(solution_covariance(inner), as_sparse_rows(basis), outer$centre)
  outer$diverges <- inner$diverges
  outer
}
