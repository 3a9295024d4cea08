#' Fit a negative binomial model, estimating theta
#'
#' A replacement for [MASS::glm.nb()]. The variance of a count with mean `mu` is
#' `mu + mu^2 / theta`. The coefficients and theta are estimated by maximum likelihood.
#' The family comes from MASS, which must be installed.
#'
#' If the counts are not overdispersed, the likelihood is highest in the Poisson limit. The result
#' is then the Poisson fit with `theta = Inf`, and a warning of class `keenglm_warning_boundary`.
#'
#' As for `glm.nb()`, standard errors, [drop1()], [confint()] and the [anova()] of one model hold
#' theta at its estimate. The `anova()` of several models compares their full likelihoods.
#'
#' @inheritParams keenglm
#' @param data A data frame, list or environment with the variables, or a source of chunks as for [keenglm_chunked()].
#' @param ... Further arguments for [keenglm()], such as `offset`, for [keenglm_chunked()], such as `cluster`, or for
#'   [keenglm_control()]. For `anova()`, further fits.
#' @param method `"model.frame"` returns the model frame.
#' @param init.theta Positive number at which the search for theta starts, or `NULL`.
#' @param link `log`, `sqrt` or `identity`, quoted or not, or a link such as [power_link()] gives.
#' @return A fit as from [keenglm()], with the further classes `"keenglm_nb"` and `"negbin"`, and
#'   the components `theta`, its standard error `SE.theta`, and twice the log-likelihood, `twologlik`.
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- keenglm_nb(breaks ~ wool + tension, warpbreaks)
#' summary(fit)
#' anova(update(fit, . ~ . - wool), fit)
#' @order 1
#' @export
keenglm_nb <- function(formula, data, weights, subset, na.action, start = NULL, etastart, mustart,
                       control = list(...), method, model = TRUE, x = FALSE, y = TRUE, contrasts = NULL, ...,
                       init.theta = NULL, link = "log", aliased = NULL, vcov = NULL, frequency = NULL,
                       constraints = NULL, absorb = NULL) {
  call <- match.call()
  if (!requireNamespace("MASS", quietly = TRUE)) abort_input("keenglm_nb() needs the MASS package. Install it.")
  check_own_family(call, "keenglm_nb")
  if (!is.null(init.theta)) check_number(init.theta, "init.theta", 0, open = TRUE)
  family <- stats::poisson(read_link(substitute(link), link, c("log", "sqrt", "identity")))
  spec <- model_spec(call, environment(), parent.frame(), "negative_binomial", family, passed_with_shape)
  spec$shape <- list(feature = "negative_binomial", start = init.theta)
  spec$dispersion <- 1
  fit_with_shape(spec, formula, if (!missing(data)) data, if (!missing(method)) method, model, x, y)
}

#' The negative binomial family, able to simulate whether or not MASS is attached
#'
#' @param theta Positive number. `Inf` gives the Poisson family.
#' @param link String or link object.
#' @noRd
theta_family <- function(theta, link) {
  if (is.infinite(theta)) {
    return(stats::poisson(link))
  }
  family <- MASS::negative.binomial(theta, link)
  family$simulate <- simulate_counts
  family
}

#' Draw responses from a negative binomial fit
#'
#' @param object Fit from [keenglm_nb()].
#' @param nsim Number of draws for each row.
#' @noRd
simulate_counts <- function(object, nsim) {
  MASS::rnegbin(nsim * length(object$fitted.values), object$fitted.values, object$theta)
}
