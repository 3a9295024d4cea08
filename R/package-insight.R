# Methods for insight, through which parameters, performance, modelsummary, marginaleffects and ggeffects read a fit.
# nolint start: object_name_linter.

#' What insight reads of a fit. Many of its own methods recognise a glm fit only if "glm" is the first class
#'
#' @param x,model Fit.
#' @param type,additional_variables,predictions,data,se,ci,ci_type,vcov,... As for the generics' own methods.
#' @noRd
#' @exportS3Method insight::find_statistic
find_statistic.keenglm <- function(x, ...) {
  if (is.infinite(wald_df(x))) "z-statistic" else "t-statistic"
}

#' @exportS3Method insight::find_formula
find_formula.keenglm <- function(x, ...) {
  formulas <- NextMethod()
  groups <- unname(fit_spec(x)$absorb)
  if (length(groups) > 0L) {
    # "cluster" is insight's name for fixed effects. Grids of typical values need these variables, as factors.
    factors <- lapply(unlist(lapply(groups, `[[`, "variables")), function(code) call("factor", code))
    terms <- Reduce(function(left, right) call("+", left, right), unique(c(factors, absorbed_slopes(x))))
    formulas$cluster <- stats::as.formula(call("~", terms), environment(x$terms))
  }
  formulas
}

#' @exportS3Method insight::model_info
model_info.keenglm <- function(x, ...) {
  # insight tells a binary response from counts only in a glm fit.
  if (inherits(x, "glm")) NextMethod() else insight::model_info(`oldClass<-`(x, c(class(x), "glm", "lm")), ...)
}

#' @exportS3Method insight::get_df
get_df.keenglm <- function(x, type = "residual", ...) {
  # insight's other types all ask for the degrees of freedom of a Wald test.
  switch(tolower(type),
    residual = ,
    analytical = f_test_df(x),
    model = ,
    normal = NextMethod(),
    wald_df(x)
  )
}

#' @exportS3Method insight::n_parameters
n_parameters.keenglm <- function(x, ...) {
  if (inherits(x, "glm")) NextMethod() else x$rank
}

#' @exportS3Method insight::get_data
get_data.keenglm <- function(x, ..., additional_variables = NULL) {
  needed <- all.vars(fit_inference(x)$clusters)
  if (length(needed) == 0L || isTRUE(additional_variables)) {
    return(NextMethod())
  }
  NextMethod(additional_variables = union(additional_variables, needed))
}

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.keenglm <- function(x, ...) {
  # insight's method for a glm fit recomputes the likelihood from the rows. It knows nothing of a fixed dispersion, of
  # frequencies or of a gamma's zeros. Its default method asks logLik().
  fixed <- !is.null(x$options$dispersion) && !inherits(x, "keenglm_nb")
  if (fixed || is.null(x$fitted.values) || !is.null(x[["frequency"]]) || x$totals$adjusted) continue_as("default")
  NextMethod()
}

#' @exportS3Method insight::null_model
null_model.keenglm <- function(model, ...) {
  # The null model has no terms, so arguments that refer to terms must leave the call that insight refits.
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
  # If predict() raises an error, the default method goes on with the fitted means as if they were linear predictors.
  continue_as_glm(x)
  NextMethod()
}

#' @exportS3Method insight::get_predicted_ci
get_predicted_ci.keenglm <- function(x, predictions = NULL, data = NULL, se = NULL, ci = 0.95, ci_type = "confidence",
                                     ..., vcov = NULL) {
  # For other families than the normal, insight's prediction intervals need no standard errors.
  future <- ci_type != "confidence"
  needs_errors <- !is.null(ci) && is.null(se) && is.null(attr(predictions, "iterations")) &&
    (!future || x$family$family == "gaussian")
  if (!needs_errors || fit_report(x)$hidden == 0L) {
    return(NextMethod())
  }
  # insight's own errors come from vcov(), and so would leave out the absorbed effects.
  predicted <- stats::predict(x, data, se.fit = TRUE, vcov = vcov)
  NextMethod(se = sqrt(predicted$se.fit^2 + future * predicted$residual.scale^2))
}

# nolint end
