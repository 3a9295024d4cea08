# Several large absorbed factors are solved for by conjugate gradients, which never form the inverse information.
# Leverages need all of it. So when they are asked for, the information is factorised after all, if it is not too large.

#' Would factorising a design's information need a dense matrix beyond the limit?
#'
#' The columns of the largest absorbed term are eliminated level by level, and all the others make up that matrix.
#'
#' @param recipe Recipe.
#' @param groups List from [read_absorb()], or `NULL`.
#' @param control List from [keenglm_control()].
#' @noRd
is_too_large_to_factorise <- function(recipe, groups, control) {
  if (length(groups) < 2L) {
    return(FALSE)
  }
  slopes <- vapply(groups, function(group) length(group_slopes(recipe$absorbed, group)), 0L)
  columns <- lengths(recipe$absorbed$levels) * (1 + slopes)
  sum(columns) - max(columns) + length(recipe$names) >= dense_limit(control$max_columns)
}

#' A fit whose solution has the whole inverse information
#'
#' @param object Fit.
#' @param problem The problem that it solved. It is evaluated only if the fit lacks that.
#' @noRd
with_factorisation <- function(object, problem = fit_problem(object)) {
  solution <- fit_solution(object)
  if (!isTRUE(solution$iterative)) {
    return(object)
  }
  check_offered(object, "leverages")
  problem$trace <- NULL
  core <- run_core(problem, if (!solution$diverges) solution$coefficients, c("covariance", "factorisation"))
  object <- in_current_format(object)
  object$solution <- core_solution(core)
  object
}
