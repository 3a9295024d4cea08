# What the methods for several other packages have in common.

#' The denominator degrees of freedom of an F test that the user asked for
#'
#' They are those of the t tests in `summary()`. Where that has z tests, they are the residual degrees of freedom of
#' the rows that carry information.
#'
#' @param object Fit.
#' @noRd
f_test_df <- function(object) {
  df <- wald_df(object)
  if (is.infinite(df)) test_counts(object)$df else df
}

#' The denominator degrees of freedom for an F test of some linear functions
#'
#' Under CR2 and CR3 a single function has degrees of freedom of its own.
#'
#' @param object Fit.
#' @param functions Matrix as for [solution_functions()], or `NULL` if the test does not use the fit's own covariance.
#' @noRd
hypothesis_df <- function(object, functions) {
  is_single <- identical(dim(functions), c(1L, sum(!is.na(object$coefficients))))
  df <- if (is_single) function_df(object, solution_functions(object, functions))
  if (isTRUE(is.finite(df))) unname(df) else f_test_df(object)
}

#' Does `summary()` give t tests under a `vcov` that the user chose?
#'
#' Some packages give any glm a large-sample test, and do so for our fits too. Under a chosen covariance that could be
#' far too liberal, because there may be only a few clusters, so such a fit gets t or F tests from them.
#'
#' @param object Fit.
#' @noRd
needs_small_sample_test <- function(object) {
  !is.null(fit_inference(object)) && is.finite(wald_df(object))
}

#' Is a fit tested by other packages just as the same `glm` fit would be?
#'
#' It is, unless it has something that `glm()` cannot give: a chosen covariance, absorbed effects, or a dispersion that
#' leaves out separated rows. Changing `glm` to `keenglm` then changes no number in those packages' tables.
#'
#' @param object Fit.
#' @noRd
is_tested_as_glm <- function(object) {
  is.null(fit_inference(object)) && fit_report(object)$hidden == 0L &&
    (is.null(object$totals$separated) || !object$totals$estimated)
}

#' The number of reported coefficients that were free to vary
#'
#' @param object Fit.
#' @noRd
free_coefficient_count <- function(object) {
  object$rank - absorbed_rank(object)
}

#' Do constraints tie the reported coefficients together, so that their covariance is singular?
#'
#' @param object Fit.
#' @noRd
has_tied_coefficients <- function(object) {
  is_moved(object) && sum(!is.na(object$coefficients)) > free_coefficient_count(object)
}

#' The same model, reported as `glm()` would report it, if its constraints only choose among equally good solutions
#'
#' A test of one model against another does not depend on that choice.
#'
#' @param object Fit.
#' @noRd
with_aliased_dropped <- function(object) {
  if (!is_moved(object) || is_restricted(object)) {
    return(object)
  }
  object <- constrain(object, "drop")
  # Models that update() makes from this one are to be reported in the same way.
  object$call$constraints <- NULL
  object$call$aliased <- "drop"
  object
}

#' Linear functions of the reported coefficients, as functions of the whole solution
#'
#' @param object Fit.
#' @param functions Matrix with a row for each function, and a column for each coefficient that is not `NA`.
#' @noRd
solution_functions <- function(object, functions) {
  reported <- matrix(0, nrow(functions), length(object$coefficients))
  reported[, !is.na(object$coefficients)] <- functions
  move <- fit_report(object)$move
  if (!is.null(move)) {
    reported[, move$fixed] <- 0
    reported <- reported - (reported %*% move$directions) %*% move$constraints
  }
  cbind(matrix(0, nrow(functions), fit_report(object)$hidden), reported)
}

#' The number of observations that each row stands for, or 0 if the row has no weight or is separated
#'
#' @param object Fit with its rows.
#' @noRd
observation_counts <- function(object) {
  counts <- (object[["frequency"]] %||% 1) * (object$prior.weights > 0)
  replace(unname(counts), separation(object)$rows, 0)
}

#' Choose the classes whose methods the caller's `NextMethod()` looks for. The object keeps its own class
#'
#' @param classes Character vector.
#' @param method Environment: the frame of an S3 method.
#' @noRd
continue_as <- function(classes, method = parent.frame()) {
  assign(".Class", classes, envir = method)
}

#' Have the caller's `NextMethod()` find the method for glm fits, even if the fit does not inherit from `glm`
#'
#' This is safe only if that method reads the coefficients through generics such as [predict()], or not at all.
#'
#' @param object Fit.
#' @inheritParams continue_as
#' @noRd
continue_as_glm <- function(object, method = parent.frame()) {
  if (!inherits(object, "glm")) continue_as(c(if (inherits(object, "keenglm_nb")) "negbin", "glm", "lm"), method)
}
