# Methods for the parameters package, whose tables modelsummary prints.
# nolint start: object_name_linter.

#' Tests on the degrees of freedom of [summary()], and limits of the kind that [confint()] gives
#'
#' @param x,model Fit.
#' @param ci Numeric levels.
#' @param ci_method,method String or `NULL`.
#' @param bootstrap,dof,vcov,... As for the methods for a glm fit.
#' @noRd
#' @exportS3Method parameters::model_parameters
model_parameters.keenglm <- function(model, ci = 0.95, ci_method = NULL, bootstrap = FALSE, ...) {
  if (isTRUE(bootstrap) || !is.null(list(...)[["standardize"]])) check_offered(model, "foreign_refit")
  continue_as_glm(model)
  needs_wald <- is.null(ci_method) && !isTRUE(bootstrap) && !is_profiled(model)
  table <- if (needs_wald) NextMethod(ci_method = "wald") else NextMethod()
  df <- parameter_df(model, ci_method, list(...)[["vcov"]])
  if (!is.null(df) && !is.null(table$df_error)) table$df_error <- unname(df[table$Parameter])
  table
}

#' @exportS3Method parameters::p_value
p_value.keenglm <- function(model, dof = NULL, method = NULL, ..., vcov = NULL) {
  df <- if (is.null(dof)) parameter_df(model, method, vcov)
  if (is.null(df)) NextMethod() else parameters::p_value(model, dof = unname(df), method = method, ...)
}

#' @exportS3Method parameters::ci
ci.keenglm <- function(x, ci = 0.95, dof = NULL, method = NULL, ..., vcov = NULL) {
  df <- if (is.null(dof)) unname(parameter_df(x, method, vcov))
  if (is.null(method) || !is.null(df)) {
    method <- method %||% if (is_profiled(x) && is.null(vcov)) "profile" else "wald"
    return(parameters::ci(x, ci = ci, dof = dof %||% df, method = method, vcov = vcov, ...))
  }
  if (tolower(method) != "profile") {
    return(NextMethod())
  }
  if (!is.null(vcov)) abort_input("Profiled limits take no account of `vcov`. Use the method \"wald\".")
  names <- insight::get_parameters(x)$Parameter
  do.call(rbind, lapply(ci, function(level) {
    limits <- matrix(stats::confint(x, level = level, method = "profile"), ncol = 2L)
    data.frame(Parameter = names, CI = level, CI_low = limits[, 1L], CI_high = limits[, 2L])
  }))
}

# nolint end

#' Under CR2 or CR3, the degrees of freedom of each coefficient that is not aliased, named as parameters names it
#'
#' Otherwise it is `NULL`, and parameters asks `insight::get_df()` for one number.
#'
#' @param object Fit.
#' @param method,vcov The user's choices, or `NULL`.
#' @noRd
parameter_df <- function(object, method, vcov) {
  if (has_satterthwaite_df(object) && is.null(vcov) && !identical(tolower(method), "normal")) {
    with_names(coefficient_df(object), insight::get_parameters(object)$Parameter)[!is.na(object$coefficients)]
  }
}

#' Can a fit be profiled, with limits that agree with its standard errors?
#'
#' @param object Fit.
#' @noRd
is_profiled <- function(object) {
  regular <- isTRUE(object$converged) && is_offered(object, "likelihood_ratio") && isTRUE(is.finite(object$deviance))
  separated_under_constraints <- is_moved(object) && isTRUE(fit_solution(object)$diverges)
  regular && !separated_under_constraints && !is.null(object$fitted.values) && is.null(fit_inference(object))
}
