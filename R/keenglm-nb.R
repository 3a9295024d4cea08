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
  refused <- intersect(names(call), c("family", "dispersion", "firth"))
  if (length(refused) > 0L) abort_input("keenglm_nb() takes no `", refused[[1L]], "`. Leave it out, or use keenglm().")
  if (!missing(method) && is.na(method_name(method))) abort_input("`method` must be \"model.frame\", or be left out.")
  if (!is.null(init.theta)) check_number(init.theta, "init.theta", 0, open = TRUE)
  link <- count_link(substitute(link), link)
  poisson_fit <- fit_poisson_limit(call, link, parent.frame())
  if (is.data.frame(poisson_fit)) {
    return(poisson_fit)
  }
  aliased <- check_aliased(aliased, poisson_fit$options$coding)
  fit <- estimate_theta(poisson_fit, link, init.theta)
  fit$call <- call
  plan <- if (is_moved(poisson_fit)) fit_report(poisson_fit)
  keep_components(add_inference(finish_fit(fit, aliased, plan), fit_inference(poisson_fit), fit$model), model, x, y)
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

#' The Poisson fit for a call of `keenglm_nb()`, with only its warnings about the input
#'
#' @param call Matched call.
#' @param link Value of [count_link()].
#' @param caller Environment.
#' @noRd
fit_poisson_limit <- function(call, link, caller) {
  call[[1L]] <- quote(keenglm::keenglm)
  call <- call[!c(names(call), "")[seq_along(call)] %in% c("init.theta", "link", "model", "x", "y")]
  call$family <- stats::poisson(link)
  call$aliased <- "drop"
  withCallingHandlers(eval(call, caller), keenglm_warning = function(warning) {
    of_input <- inherits(warning, "keenglm_warning_input") && !inherits(warning, "keenglm_warning_covariance")
    if (!of_input) invokeRestart("muffleWarning")
  })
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

#' Go from a Poisson fit to the negative binomial one, without its class
#'
#' @param poisson_fit Fit with its rows.
#' @param link Value of [count_link()].
#' @param initial Positive number, or `NULL`.
#' @noRd
estimate_theta <- function(poisson_fit, link, initial) {
  problem <- fit_problem(poisson_fit)
  options <- poisson_fit$options
  options$dispersion <- 1
  recipe <- poisson_fit$recipe
  core <- list(coefficients = solution_coefficients(poisson_fit), absorbed_columns = fit_report(poisson_fit)$hidden)
  problem_at <- function(theta) {
    start <- core$coefficients[seq_len(core$absorbed_columns)]
    at_theta <- make_problem(problem$design, problem$response, theta_family(theta, link))
    c(at_theta, list(absorbed_start = start, constraints = poisson_fit$constraint))
  }
  fit_core <- function(problem, ...) {
    run_core(problem, recipe$names, options$control, reported_part(core$coefficients, core), ...)
  }
  estimate <- alternate_theta(poisson_fit, initial, function(theta) {
    core <<- fit_core(problem_at(theta), null_has_intercept = NA, wanted = "rows")
    core$mean
  })
  if (is.infinite(estimate$theta)) {
    return(without_overdispersion(unclass(poisson_fit)))
  }
  problem <- problem_at(estimate$theta)
  core <- fit_core(problem, row_names = names(poisson_fit$fitted.values))
  if (!estimate$settled) core[c("stop", "iterations")] <- list("iteration_limit", options$control$maxit)
  context <- unclass(poisson_fit)[intersect(frame_components, names(poisson_fit))]
  with_theta(assemble_fit(core, problem, theta_family(estimate$theta, link), recipe, options, context), estimate)
}

frame_components <- c(
  "call", "formula", "data", "method", "model", "terms", "offset", "control", "contrasts", "xlevels", "na.action",
  "replay"
)

#' Refit a negative binomial model, estimating theta anew
#'
#' @param object Fit from [keenglm_nb()], with its rows.
#' @param refit Function that refits a fit at the family that it holds.
#' @noRd
refit_with_theta <- function(object, refit) {
  link <- structure(c(object$family[link_parts], name = object$family$link), class = "link-glm")
  fit_at <- function(theta) {
    object$family <- if (is.finite(theta)) theta_family(theta, link) else stats::poisson(link)
    object$options$dispersion <- 1
    refit(object)
  }
  poisson_fit <- structure(suppressWarnings(fit_at(Inf)), class = "keenglm")
  estimate <- alternate_theta(poisson_fit, NULL, function(theta) suppressWarnings(fit_at(theta))$fitted.values)
  if (!estimate$settled) warn("convergence", "Theta did not converge, so the fit is not a maximum. Raise `maxit`.")
  if (is.finite(estimate$theta)) {
    with_theta(fit_at(estimate$theta), estimate)
  } else {
    without_overdispersion(unclass(poisson_fit))
  }
}

#' Record theta in a fit that was made at it, and count it as a parameter
#'
#' @param fit Fit, without its class.
#' @param estimate List with `theta` and `se`.
#' @noRd
with_theta <- function(fit, estimate) {
  fit[c("theta", "SE.theta", "twologlik", "aic")] <- list(
    estimate$theta, estimate$se, 2 * fit$rank - fit$aic, fit$aic + 2
  )
  fit
}

#' A Poisson fit as the limit of negative binomial ones, with its warnings raised
#'
#' @param fit Poisson fit, without its class.
#' @noRd
without_overdispersion <- function(fit) {
  note <- paste(
    "The counts show no overdispersion: the likelihood is highest at theta = Inf, so this is the Poisson fit.",
    "Use keenglm(family = poisson), or quasipoisson to allow for underdispersion."
  )
  earlier <- names(fit$notes) == "boundary"
  fit$notes <- c(fit$notes[!earlier], boundary = paste(c(fit$notes[earlier], note), collapse = " "))
  raise_notes(fit$notes)
  with_theta(fit, list(theta = Inf, se = NA_real_))
}
