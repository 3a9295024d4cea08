# The AIC. For a family that the core computes natively, it follows from the deviance and from one sum over the
# response, `likelihood_constant` (see src/core/family/likelihood.h). Any other family's own `aic` function gives it.

#' The AIC of a fit
#'
#' @param core Result of [run_core()].
#' @param problem List from [make_problem()].
#' @param family Family object.
#' @param rank Number of coefficients in use.
#' @param dispersion Number if the user fixed it, else `NULL`.
#' @noRd
fit_aic <- function(core, problem, family, rank, dispersion = NULL) {
  distribution <- problem$engine$distribution
  survey <- core$survey
  if (startsWith(.subset2(family, "family"), "quasi") && !is.null(distribution)) {
    return(NA_real_)
  }
  # Fractional successes have no likelihood. The family's own function rounds them, which gives glm()'s figure.
  if (is.null(distribution) || (distribution == "binomial" && survey$fractional_rows > 0)) {
    return(closure_aic(core, problem$response, family) + 2 * rank)
  }
  # A Tweedie likelihood takes passes of its own. While the rows are at hand, it waits until logLik() is called.
  if (!is.null(problem$asker) && is.null(core$shape) && has_tweedie_likelihood(problem)) {
    return(tweedie_aic(core, dispersion) + 2 * rank)
  }
  native_aic(distribution, core$deviance, survey, dispersion) + 2 * rank
}

#' A fit's AIC. Like `glm()`, a fit with a Tweedie family stores none, so that one is computed here
#'
#' @param object Fit.
#' @noRd
stored_or_tweedie_aic <- function(object) {
  core <- if (isTRUE(is.na(object$aic))) tweedie_core(object)
  if (is.null(core)) object$aic else tweedie_aic(core, object$options$dispersion) + 2 * object$rank
}

#' The number of parameters that `logLik()` counts
#'
#' @param object Fit.
#' @noRd
likelihood_df <- function(object) {
  family <- object$family
  has_dispersion <- !is.null(declared_dispersion(family)) ||
    family$family %in% c("gaussian", "Gamma", "inverse.gaussian") ||
    (family$family == "Tweedie" && !is.null(tweedie_power(family)))
  shape <- fit_shape(object)
  object$rank + as.numeric(has_dispersion && object$totals$estimated) + (!is.null(shape) && is.null(shape$fixed))
}

#' Minus twice the log-likelihood, plus 2 if the dispersion is estimated
#'
#' @param distribution String.
#' @param deviance Number.
#' @param survey List of sums over the response, from the core.
#' @inheritParams fit_aic
#' @noRd
native_aic <- function(distribution, deviance, survey, dispersion) {
  constant <- survey$likelihood_constant
  count <- if (distribution == "normal") survey$rows else survey$weight
  # As in glm(), an estimated dispersion is here the mean deviance. The deviance over it is then `count`.
  scale <- if (is.null(dispersion)) max(deviance, 0) / count else dispersion
  scaled <- if (is.null(dispersion)) count + 2 else deviance / dispersion
  switch(distribution,
    normal = scaled + count * log(2 * pi * scale) - constant,
    inverse_gaussian = scaled + count * log(2 * pi * scale) + 3 * constant,
    gamma = if (survey$zero_weight > 0) NA_real_ else scaled + 2 * constant - 2 * count * saturated_gamma(scale),
    poisson = if (survey$fractional_rows > 0) Inf else deviance - 2 * constant,
    tweedie = NA_real_,
    deviance - 2 * constant
  )
}

#' The log density of a gamma variable with mean 1, at 1
#'
#' @param dispersion Number.
#' @noRd
saturated_gamma <- function(dispersion) {
  if (dispersion > 0) stats::dgamma(1, shape = 1 / dispersion, scale = dispersion, log = TRUE) else Inf
}

#' A family's own `aic`, over the rows that take part
#'
#' @param response List from [prepare_response()].
#' @inheritParams fit_aic
#' @noRd
closure_aic <- function(core, response, family) {
  if (is.null(core$mean) || !is.function(family$aic)) {
    return(NA_real_)
  }
  ones <- rep.int(1, length(core$mean))
  weights <- per_observation(response$weights %||% ones, response$frequency)
  trials <- response$trials %||% ones
  used <- if (is.null(response$frequency)) weights > 0 else repeated_rows(response$frequency * (weights > 0))
  if (is.null(used)) {
    return(NA_real_)
  }
  value <- with_input_errors(
    family$aic(response$y[used], trials[used], unname(core$mean)[used], weights[used], core$deviance),
    "The `aic` function of `family` failed"
  )
  as.double(value)[1L]
}
