# Methods for insight and parameters, on which performance, modelsummary and ggeffects rest.
# nolint start: object_name_linter.

#' What insight reads of a fit. It knows a glm fit only by its first class
#'
#' @param x,model Fit.
#' @param type,additional_variables,predictions,data,se,ci,ci_type,vcov,... As for the generics' own methods.
#' @noRd
#' @exportS3Method insight::find_statistic
find_statistic.keenglm <- function(x, ...) {
  if (is.infinite(wald_df(x))) "z-statistic" else "t-statistic"
}

#' @exportS3Method insight::model_info
model_info.keenglm <- function(x, ...) {
  # insight tells a binary response from counts only in a glm fit.
  if (inherits(x, "glm")) NextMethod() else insight::model_info(`oldClass<-`(x, c(class(x), "glm", "lm")), ...)
}

#' @exportS3Method insight::get_df
get_df.keenglm <- function(x, type = "residual", ...) {
  if (tolower(type) == "wald" && !is.null(fit_inference(x)$counts)) wald_df(x) else NextMethod()
}

#' @exportS3Method insight::n_parameters
n_parameters.keenglm <- function(x, ...) {
  if (inherits(x, "glm")) NextMethod() else x$rank
}

#' @exportS3Method insight::get_data
get_data.keenglm <- function(x, ..., additional_variables = NULL) {
  beyond_formula <- c(absorbed_extras(x$options$absorb), x$options$clusters)
  needed <- unique(unlist(lapply(beyond_formula, all.vars)))
  if (length(needed) == 0L || isTRUE(additional_variables)) {
    return(NextMethod())
  }
  NextMethod(additional_variables = union(additional_variables, needed))
}

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.keenglm <- function(x, ...) {
  # The method for glm fits works it out again from the rows, knowing nothing of these. The default asks logLik().
  fixed <- !is.null(x$options$dispersion) && !inherits(x, "keenglm_nb")
  if (fixed || is.null(x$fitted.values) || !is.null(x[["frequency"]]) || x$totals$adjusted) continue_as("default")
  NextMethod()
}

#' @exportS3Method insight::null_model
null_model.keenglm <- function(model, ...) {
  of_terms <- names(model$call) %in% c("absorb", "constraints", "vcov")
  if (!any(of_terms) && !is_moved(model)) {
    return(NextMethod())
  }
  model <- in_current_format(model)
  model$call <- model$call[!of_terms]
  model$constraint <- model$report$move <- NULL
  insight::null_model(model, ...)
}

#' @exportS3Method insight::get_predicted
get_predicted.keenglm <- function(x, ...) {
  # Where predict() refuses, the default method would take the fitted means for linear predictors.
  continue_as_glm(x)
  NextMethod()
}

#' @exportS3Method insight::get_predicted_ci
get_predicted_ci.keenglm <- function(x, predictions = NULL, data = NULL, se = NULL, ci = 0.95, ci_type = "confidence",
                                     ..., vcov = NULL) {
  if (is.null(x$recipe$absorbed) || is.null(ci) || !is.null(se) || !is.null(attr(predictions, "iterations"))) {
    return(NextMethod())
  }
  if (ci_type != "confidence") {
    check_nothing_absorbed(x, "insight's prediction interval", "Use predict(interval = \"prediction\").")
  }
  # insight's own errors would leave out those of the absorbed effects.
  NextMethod(se = stats::predict(x, data, se.fit = TRUE, vcov = vcov)$se.fit)
}

#' Methods for parameters: limits of the kind that [confint()] gives, under their right name
#'
#' @param x,model Fit.
#' @param ci Numeric levels.
#' @param ci_method,method String or `NULL`.
#' @param bootstrap,dof,vcov,... As for the methods for a glm fit.
#' @noRd
#' @exportS3Method parameters::model_parameters
model_parameters.keenglm <- function(model, ci = 0.95, ci_method = NULL, bootstrap = FALSE, ...) {
  if (!inherits(model, "glm") && (isTRUE(bootstrap) || !is.null(list(...)[["standardize"]]))) {
    abort_input(
      "`bootstrap` and `standardize` are not offered for a minimum-norm, constrained or absorbed fit. ",
      "Use a fit with contrasts, and every term in its formula."
    )
  }
  continue_as_glm(model)
  if (is.null(ci_method) && !isTRUE(bootstrap) && !is_profiled(model)) NextMethod(ci_method = "wald") else NextMethod()
}

#' @exportS3Method parameters::ci
ci.keenglm <- function(x, ci = 0.95, dof = NULL, method = NULL, ..., vcov = NULL) {
  if (is.null(method) && !(is_profiled(x) && is.null(vcov))) {
    return(NextMethod(method = "wald"))
  }
  if (!is.null(method) && !identical(tolower(method), "profile")) {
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

#' Can a fit be profiled, with limits that agree with its standard errors?
#'
#' @param object Fit.
#' @noRd
is_profiled <- function(object) {
  regular <- isTRUE(object$converged) && !isTRUE(object$options$firth) && isTRUE(is.finite(object$deviance))
  separated_under_constraints <- is_moved(object) && isTRUE(object$solution$diverges)
  regular && !separated_under_constraints && !is.null(object$fitted.values) && is.null(fit_inference(object))
}

#' Choose the classes whose methods the caller's `NextMethod()` looks for. The object keeps its own
#'
#' @param classes Character vector.
#' @param method Environment: the frame of an S3 method.
#' @noRd
continue_as <- function(classes, method = parent.frame()) {
  assign(".Class", classes, envir = method)
}

#' Have the caller's `NextMethod()` find the method for glm fits, also for a fit that is not one
#'
#' Only for methods that reach the coefficients through generics such as [predict()], or not at all.
#'
#' @param object Fit.
#' @inheritParams continue_as
#' @noRd
continue_as_glm <- function(object, method = parent.frame()) {
  if (!inherits(object, "glm")) continue_as(c(if (inherits(object, "keenglm_nb")) "negbin", "glm", "lm"), method)
}
