# Methods for performance and DHARMa, which judge a fit by its rows.
# nolint start: object_name_linter.

#' Measures of fit, as for the glm fit that has the same means
#'
#' @param x,model Fit with its rows.
#' @param residual_type String or `NULL`.
#' @param ... As for the methods for a glm fit.
#' @noRd
#' @exportS3Method performance::model_performance
model_performance.keenglm <- function(model, ...) {
  check_rows_are_observations(model, "model_performance()")
  continue_as_glm(model)
  NextMethod()
}

#' @exportS3Method performance::r2
r2.keenglm <- function(model, ...) {
  check_rows_are_observations(model, "An R-squared from the performance package")
  if (model$family$family %in% c("binomial", "quasibinomial") && !insight::model_info(model)$is_bernoulli) {
    # performance declines these for a glm fit, which it knows only by its first class.
    if (!isFALSE(list(...)$verbose)) {
      warn("input", "performance has no R-squared for binomial counts or proportions. Use r2_kullback().")
    }
    return(NULL)
  }
  continue_as_glm(model)
  NextMethod()
}

#' @exportS3Method performance::r2_coxsnell
r2_coxsnell.keenglm <- r2.keenglm

#' @exportS3Method performance::r2_mcfadden
r2_mcfadden.keenglm <- r2.keenglm

#' @exportS3Method performance::r2_nagelkerke
r2_nagelkerke.keenglm <- r2.keenglm

#' @exportS3Method performance::r2_kullback
r2_kullback.keenglm <- function(model, ...) {
  check_fitted(model, "r2_kullback()")
  continue_as_glm(model)
  NextMethod()
}

#' @exportS3Method performance::check_overdispersion
check_overdispersion.keenglm <- function(x, residual_type = NULL, ...) {
  check_rows_are_observations(x, "check_overdispersion()")
  if (inherits(x, "glm")) {
    return(NextMethod())
  }
  continue_as_glm(x)
  # As for a glm fit, only Poisson counts are tested without simulation.
  simulated <- is.null(residual_type) && x$family$family != "poisson"
  test <- if (simulated) NextMethod(residual_type = "simulated") else NextMethod()
  if (!is.null(test$residual_df)) {
    # performance takes one degree of freedom for each reported coefficient.
    test$residual_df <- x$df.residual
    test$dispersion_ratio <- test$chisq_statistic / x$df.residual
    test$p_value <- stats::pchisq(test$chisq_statistic, x$df.residual, lower.tail = FALSE)
  }
  test
}

#' @exportS3Method performance::check_zeroinflation
check_zeroinflation.keenglm <- function(x, ...) {
  check_rows_are_observations(x, "check_zeroinflation()")
  NextMethod()
}

#' @exportS3Method performance::check_heteroscedasticity
check_heteroscedasticity.keenglm <- function(x, ...) {
  check_rows_are_observations(x, "check_heteroscedasticity()")
  check_plain_coefficients(x, "check_heteroscedasticity()")
  NextMethod()
}

#' @exportS3Method performance::check_collinearity
check_collinearity.keenglm <- function(x, ...) {
  check_plain_coefficients(x, "check_collinearity()")
  NextMethod()
}

#' DHARMa's simulations. It hides any error in its refits, so those that would fail are refused here
#'
#' @param object Fit with its rows.
#' @param nsim,type,... As for the generic.
#' @noRd
#' @exportS3Method DHARMa::getSimulations
getSimulations.keenglm <- function(object, nsim = 1, ..., type = "normal") {
  check_rows_are_observations(object, "DHARMa")
  if (identical(type, "refit") && (!inherits(object, "glm") || !is.null(object$options$clusters))) {
    abort_input("DHARMa cannot refit a model with constraints, absorbed terms or clusters. Use refit = FALSE.")
  }
  continue_as_glm(object)
  NextMethod()
}

# nolint end

#' Stop unless a fit holds its rows, and each is one observation
#'
#' @param object Fit.
#' @param action String: what counts the rows.
#' @noRd
check_rows_are_observations <- function(object, action) {
  check_has_rows(object, action)
  if (any(object[["frequency"]] != 1)) {
    abort_input(action, " takes each row for one observation. Repeat the rows, and fit without `frequency`.")
  }
}
