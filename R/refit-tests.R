# The refits that tables of tests are made of: a model with some of its columns, and the statistics that compare two.

#' Stop unless a fit's deviance can be compared with that of other fits
#'
#' @param object Fit.
#' @param action String: what compares them, such as "anova()".
#' @param remedy String: a sentence.
#' @noRd
check_maximum_likelihood <- function(object, action, remedy = "Use the Wald tests of summary() or estimable().") {
  check_fit(object)
  if (is_bias_reduced(object)) {
    abort_input(action, " compares maximized likelihoods, but a fit with firth = TRUE is not a maximum. ", remedy)
  }
  if (!isTRUE(is.finite(object$deviance))) {
    abort_input(action, " needs a finite deviance, which this model does not have. ", remedy)
  }
}

#' A base for the refits of a table of tests, with the fit itself as `whole`, in the form of a refit
#'
#' @inheritParams check_maximum_likelihood
#' @param test String, `FALSE` or `NULL`.
#' @noRd
test_base <- function(object, action, test) {
  check_has_rows(object, action)
  if (identical(test, "Rao")) check_offered(object, "score_test")
  if (is_bias_reduced(object)) check_penalized(object, test) else check_maximum_likelihood(object, action)
  base <- refit_base(object)
  if (is_bias_reduced(object)) {
    base$penalized <- object
    base$whole <- refit_columns(base, rep_len(TRUE, length(base$names)), "as it stands")
  } else {
    base$whole <- list(
      deviance = object$deviance, rank = object$rank, df = test_counts(object)$df,
      log_likelihood = if (!is.null(base$spec$shape)) as.numeric(stats::logLik(object)),
      design = if (identical(test, "Rao")) model_design(object)
    )
  }
  base
}

#' Fit some of a model's columns
#'
#' @inheritParams refit
#' @param kept Logical vector over the columns.
#' @param label String that names the model in messages.
#' @param with_score Flag: keep what Rao's test needs, which is the working residuals and weights and the `design`?
#' @return A list as from [refit()], without the `core`. Its numbers are `NA` if the model cannot meet the constraints.
#'   If `base$new_shape` is `TRUE`, a shape parameter is estimated again, and there is a `log_likelihood`.
#'   `base$wanted` asks more of [run_core()].
#' @noRd
refit_columns <- function(base, kept, label, with_score = FALSE) {
  fit <- if (is.null(base$penalized)) {
    changes <- list(basis = selection(which(kept), length(kept)), shape = base$new_shape)
    refit(base, changes, reduced_start(base, kept), c(if (with_score) "rows", base$wanted))
  } else {
    refit_penalized(base, kept)
  }
  if (is.null(fit)) {
    return(list(deviance = NA_real_, rank = NA_real_, df = NA_real_, log_likelihood = NA_real_))
  }
  if (!fit$converged) {
    warn("convergence", "The model ", label, " did not converge, so its deviance may be too large. Raise `maxit`.")
  }
  core <- fit$core
  if (with_score) {
    restrictions <- core$problem$constraints$restrictions
    fit$design <- design_within(core$problem$design, restrictions, reported_part(core$norms, core))
  }
  fit$log_likelihood <- core$shape$log_likelihood
  fit$core <- NULL
  fit
}

#' Starting values for a model without some columns
#'
#' They maximise the quadratic approximation to the whole model's likelihood, with those columns' coefficients at 0.
#'
#' @inheritParams refit_columns
#' @noRd
reduced_start <- function(base, kept) {
  estimate <- base$estimate
  covariance <- base$covariance
  dropped <- if (!is.null(covariance)) which(!kept & covariance$variances > 0)
  # With more than 200 columns dropped, this solve would cost more than the iteration that it saves.
  if (is.null(estimate) || !length(dropped) %in% seq_len(200L)) {
    return(estimate[kept])
  }
  columns <- covariance_columns(covariance, dropped)
  multipliers <- tryCatch(solve(columns[dropped, ], estimate[dropped]), error = function(error) NULL)
  if (!is.null(multipliers)) (estimate - drop(columns %*% multipliers))[kept]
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
  if (is.null(weights) || is.null(design) || !is.finite(total)) {
    return(NA_real_)
  }
  problem <- make_problem(design, list(y = residuals, weights = weights), stats::gaussian())
  problem[c("control", "columns")] <- list(control, length(.Call(C_design_centre, design)))
  total - run_core(problem)$deviance
}

#' The design of the model that was fitted, within any restrictions, for Rao's test
#'
#' @param object Fit with its rows.
#' @noRd
model_design <- function(object) {
  check_offered(object, "score_test")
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
