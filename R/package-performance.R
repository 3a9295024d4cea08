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
    # performance declines this case only if "glm" is the first class, and would otherwise give a wrong number.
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
  continue_as_glm(x)
  # For a glm fit, performance simulates residuals in every family but the Poisson. Other classes must ask it to.
  simulated <- !inherits(x, "glm") && is.null(residual_type) && x$family$family != "poisson"
  test <- if (simulated) NextMethod(residual_type = "simulated") else NextMethod()
  if (!is.null(test$residual_df)) {
    # performance counts every row, and only the reported coefficients.
    test$residual_df <- test_counts(x)$df
    test$dispersion_ratio <- test$chisq_statistic / test$residual_df
    test$p_value <- stats::pchisq(test$chisq_statistic, test$residual_df, lower.tail = FALSE)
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
  check_offered(x, "coefficient_checks")
  NextMethod()
}

#' @exportS3Method performance::check_collinearity
check_collinearity.keenglm <- function(x, ...) {
  check_offered(x, "coefficient_checks")
  NextMethod()
}

#' DHARMa's simulations. DHARMa hides errors in its refits, so a fit that it cannot refit is refused here
#'
#' @param object Fit with its rows.
#' @param nsim,type,... As for the generic.
#' @noRd
#' @exportS3Method DHARMa::getSimulations
getSimulations.keenglm <- function(object, nsim = 1, ..., type = "normal") {
  check_rows_are_observations(object, "DHARMa")
  if (identical(type, "refit")) {
    check_offered(object, "foreign_refit")
    if (!is.null(fit_inference(object)$clusters)) abort_input("DHARMa's refits lose the clusters. Use refit = FALSE.")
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
  if (any(object[["frequency"]] != 1)) check_offered(object, "row_checks")
}
