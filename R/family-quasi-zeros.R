# quasi(variance = "mu^2") clips the deviance of a zero response at 0, so that the deviance no longer
# falls along the score. Such a model is fitted without the clipping, and reports the clipped deviance.

#' The engine without the clipping, or `NULL` if there is none to remove
#'
#' @param family Family object.
#' @param response List from [prepare_response()].
#' @noRd
unclipped_engine <- function(family, response) {
  if (!identical(family$varfun, "mu^2") || !any(response$y == 0)) {
    return(NULL)
  }
  clipped <- family$dev.resids
  family$dev.resids <- function(y, mu, wt) ifelse(y == 0, 2 * wt * (log(mu) - 1), clipped(y, mu, wt))
  family$varfun <- NULL
  closure_engine(family, response)
}

#' The core's fit of a problem whose engine has an `unclipped` twin
#'
#' @param problem List from [make_problem()].
#' @param options,settings Lists for the core, as in [run_core()].
#' @noRd
fit_unclipped <- function(problem, options, settings) {
  used <- (problem$response$weights %||% 1) > 0
  row_terms <- problem$engine$row_terms
  deviance_at <- function(eta) sum(row_terms(eta + (problem$response$offset %||% 0), FALSE)$deviance[used])
  problem$engine <- problem$engine$unclipped
  core <- .Call(C_fit, problem, options, settings)
  core$deviance <- deviance_at(design_product(problem$design, core$coefficients))
  if (options$with_null) {
    rows <- problem$design$rows
    problem$design <- list(rows = rows, intercept = TRUE)
    options[c("start", "trace", "with_null", "with_rows", "with_covariance")] <- list(NULL, NULL, FALSE, FALSE, FALSE)
    intercept <- if (options$null_has_intercept) .Call(C_fit, problem, options, settings)$coefficients else 0
    core$null_deviance <- deviance_at(rep.int(intercept, rows))
  }
  core
}
