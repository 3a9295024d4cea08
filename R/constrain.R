#' Constrain the coefficients of a fit
#'
#' A model with `p` coefficients and rank `k` needs `p - k` constraints to choose one solution. They change the
#' coefficients and their covariance, but not the fitted values, the deviance or the degrees of freedom. A constraint
#' that is itself estimable restricts the model: it needs `refit = TRUE`, and adds a residual degree of freedom.
#'
#' The fitting functions take the same constraints as their argument `constraints`. The model is then fitted only once,
#' and [update()] keeps the constraints.
#'
#' A constrained fit can be constrained again. The new constraints replace those that only chose a solution, while
#' restrictions and inequalities stay in force. If the new ones only restrict the model, any aliased columns are
#' reported as they were before. With `firth = TRUE`, the penalty is that of the restricted model.
#'
#' @section Inequalities:
#' The fit is the maximum over the coefficients that meet all the constraints. An inequality that
#' holds there with equality is *active*. The covariance, the rank and the degrees of freedom are
#' those of the fit with the active ones as equations, so standard errors are conditional on them.
#' Inequalities can make a separated fit finite.
#'
#' An inequality must be estimable, or become so under equations that identify the model. If no such equations are
#' given, any aliased columns are reported as they were before. An inequality that the fit already meets needs no refit.
#'
#' [confint()], [profile()], [anova()] and [drop1()] keep every refit within the constraints. Near a bound, their
#' statistics are only roughly chi-squared. Rao's test is refused. A table has `NA` for a model that cannot meet the
#' constraints.
#'
#' @param object A fit from [keenglm()] or [glm()].
#' @param constraints A vector, a matrix or text such as `"row1 + row2 + row3 = 0"`, in the forms
#'   that [estimable()] takes. Text may also state inequalities, as in `"age >= 0"` or
#'   `"0 <= band3 - band2 <= 0.1"`, and may hold these keywords.
#'   * `"sum"`, `"first"`, `"last"`: in each term, the effects of each fully coded factor sum to 0,
#'     or those of its first or last level are 0.
#'   * `"minimum_norm"`: the solution of least length.
#'   * `"drop"`: `NA` for aliased columns, as in `glm()`.
#'   * `"increasing(band)"`, `"decreasing(band)"`: the effects of a factor never fall, or never rise,
#'     from one level to the next, under any contrasts. The factor must be in no interaction.
#' @param rhs Numeric right-hand sides: one for all the constraints, or one for each. They are added to any in the text.
#' @param refit Flag: allow constraints that restrict the model? The fit must hold its rows.
#' @param ... Passed to methods.
#' @param direction `"="`, `">="` or `"<="`: how each function stands to its right-hand side. Give one,
#'   or one for each constraint. The default is `"="`, unless the text says otherwise.
#' @return A fit of class `"keenglm"`. It does not inherit from `glm`, except under `"drop"`. A
#'   coefficient that the constraints fix has exactly that value and a standard error of 0.
#' @seealso [estimable()], [null_space()], `vignette("rank-deficient")`.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks, coding = "full")
#' constrain(fit, "sum")
#' constrain(fit, c("woolA = 0", "tensionL = 0"))
#' constrain(fit, c("first", "tensionM = tensionH"), refit = TRUE)
#'
#' # Risk that never falls with age, and the same in one step
#' risk <- keenglm(cbind(ncases, ncontrols) ~ agegp, binomial, esoph)
#' constrain(risk, "increasing(agegp)", refit = TRUE)
#' update(risk, constraints = "increasing(agegp)")
#' @export
constrain <- function(object, constraints, rhs = 0, refit = FALSE, ...) {
  if (missing(object) || missing(constraints)) abort_input("Both `object` and `constraints` must be given.")
  UseMethod("constrain")
}

#' @rdname constrain
#' @export
constrain.default <- function(object, constraints, rhs = 0, refit = FALSE, ..., direction = NULL) {
  check_covariance_arguments(..., .name = NULL)
  object <- as_keenglm(object)
  refit <- check_flag(refit, "refit")
  if (is_string(constraints) && constraints %in% c("minimum_norm", "drop") && identical(rhs, 0) && is.null(direction)) {
    return(with_report(object, report_choice(NULL, constraints)))
  }
  plan <- plan_constraints(read_constraints(object, constraints, rhs, direction), object)
  if (!changes_fit(plan, object)) {
    plan$active <- object$constraint$active
    object$constraint <- restricting_part(plan)
    return(with_report(object, report_choice(plan)))
  }
  if (!refit) abort_changed_fit(plan, object)
  check_same_clusters(object)
  renew_inference(with_report(refit_restricted(object, plan), report_choice(plan)))
}

#' Signal that constraints need a refit that was not asked for
#'
#' @param plan Plan.
#' @param object Fit.
#' @noRd
abort_changed_fit <- function(plan, object) {
  added <- nrow(plan$restrictions) - NROW(object$constraint$restrictions)
  if (added == 0L) {
    abort("constraints", "These inequalities would change the fit, which does not meet them. Set refit = TRUE.")
  }
  abort(
    "constraints", "These constraints would change the fit: the model needs ", length(aliased_columns(object)),
    " to identify it, and ", added, " of those given would restrict it. Remove what is estimable, or set refit = TRUE."
  )
}
