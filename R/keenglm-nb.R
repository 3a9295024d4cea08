#' Fit a negative binomial model, estimating theta
#'
#' A replacement for [MASS::glm.nb()]. The variance of a count with mean `mu` is
#' `mu + mu^2 / theta`. The coefficients and theta are estimated in turn, by maximum likelihood.
#' The family comes from MASS, which must be installed.
#'
#' If the counts are not overdispersed, the likelihood is highest in the Poisson limit. The result
#' is then the Poisson fit with `theta = Inf`, and a warning of class `keenglm_warning_boundary`.
#'
#' As for `glm.nb()`, standard errors, [drop1()], [confint()] and the [anova()] of one model hold
#' theta at its estimate. The `anova()` of several models compares their full likelihoods.
#'
#' @inheritParams keenglm
#' @param ... Further arguments for [keenglm()], such as `offset`, or for [keenglm_control()]. For
#'   `anova()`, further fits.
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
  if (missing(formula)) abort_input("`formula` is missing. Give one such as y ~ x.")
  if ("family" %in% names(call)) abort_input("keenglm_nb() takes no `family`. Leave it out, or use keenglm().")
  method <- if (missing(method)) "keenglm_fit" else method_name(method)
  if (is.na(method)) abort_input("`method` must be \"model.frame\", or be left out.")
  if (!is.null(init.theta)) check_number(init.theta, "init.theta", 0, open = TRUE)
  link <- count_link(substitute(link), link)
  passed <- c("offset", "singular.ok", "coding", "cluster", "cache", "progress")
  spec <- model_spec(call, environment(), parent.frame(), "negative_binomial", stats::poisson(link), passed)
  spec$shape <- list(feature = "negative_binomial", start = init.theta)
  spec$dispersion <- 1
  fit_formula(spec, formula, if (!missing(data)) data, method, model, x, y)
}

#' The link of a count model, as a name or a link object
#'
#' @param code The unevaluated argument.
#' @param link Its value, which is not evaluated if the code names a link.
#' @noRd
count_link <- function(code, link) {
  names <- c("log", "sqrt", "identity")
  if (is.symbol(code) && as.character(code) %in% names) {
    return(as.character(code))
  }
  link <- with_input_errors(link, "`link` cannot be evaluated")
  if (is.function(link)) link <- names[vapply(list(log, sqrt, identity), identical, NA, link)]
  if (inherits(link, "link-glm")) link else check_choice(link, "link", names)
}

#' The negative binomial family, able to simulate whether or not MASS is attached
#'
#' @param theta Positive number.
#' @param link Value of [count_link()].
#' @noRd
theta_family <- function(theta, link) {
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

#' The `shape` of a fit's spec, or `NULL`
#'
#' @param object Fit.
#' @noRd
fit_shape <- function(object) {
  object$options$shape %||% if (!is.null(.subset2(object, "theta"))) list(feature = "negative_binomial")
}

#' Solve a problem for its coefficients and its shape parameter
#'
#' @inheritParams solve_problem
#' @return As from [run_core()], for the `problem` at the estimate, with the `shape` and its `log_likelihood`.
#' @noRd
estimate_shape <- function(problem, start, ...) {
  link <- structure(c(problem$family[link_parts], name = problem$family$link), class = "link-glm")
  at <- function(theta) with_family(problem, if (is.finite(theta)) theta_family(theta, link) else stats::poisson(link))
  core <- run_core(at(Inf), start, "rows")
  poisson <- list(
    y = problem$response$y, prior.weights = problem$response$weights %||% rep(1, length(core$mean)),
    fitted.values = core$mean, options = list(control = problem$control)
  )
  estimate <- alternate_theta(poisson, problem$shape$start, function(theta) {
    core <<- run_core(at(theta), core$coefficients, "rows")
    core$mean
  })
  core <- run_core(at(estimate$theta), core$coefficients, ...)
  if (!estimate$settled) core[c("stop", "iterations")] <- list("iteration_limit", problem$control$maxit)
  core$shape <- c(estimate, log_likelihood = -fit_aic(core, core$problem, core$problem$family, 0, 1) / 2)
  core
}

#' Record a shape parameter in a fit that was made at it, and count it as a parameter
#'
#' @param fit Fit, without its class.
#' @param shape List from [estimate_shape()].
#' @noRd
add_shape <- function(fit, shape) {
  fit[c("theta", "SE.theta", "twologlik", "aic")] <- list(
    shape$theta, shape[["se"]] %||% NA_real_, 2 * fit$rank - fit$aic, fit$aic + 2
  )
  if (is.infinite(shape$theta)) {
    note <- paste(
      "The counts show no overdispersion: the likelihood is highest at theta = Inf, so this is the Poisson fit.",
      "Use keenglm(family = poisson), or quasipoisson to allow for underdispersion."
    )
    earlier <- names(fit$notes) == "boundary"
    fit$notes <- c(fit$notes[!earlier], boundary = paste(c(fit$notes[earlier], note), collapse = " "))
  }
  fit
}
