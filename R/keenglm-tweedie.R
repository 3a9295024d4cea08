#' Fit a Tweedie model, estimating its power
#'
#' This model is for amounts that are positive or exactly 0, such as insurance losses. The variance of a response with
#' mean `mu` is `dispersion * mu^power / weight`, with a power between 1 and 2. The coefficients, the power and the
#' dispersion are estimated by maximum likelihood, so the fit has a [logLik()] and an [AIC()], and can [simulate()].
#'
#' Standard errors use that dispersion, and hold the power at its estimate, as [drop1()] and the [anova()] of one model
#' do. The `anova()` of several models compares their full likelihoods. A maximum likelihood dispersion is too small
#' when there are few rows for each coefficient, as with many absorbed levels; a robust `vcov` does not depend on it.
#'
#' The search for the power climbs from 1.5, and stays between 1.001 and 1.999. At either end it gives a warning of
#' class `keenglm_warning_boundary`. If the responses are all multiples of one amount, the likelihood is unbounded as
#' the power falls to 1, and the estimate is the local maximum, if there is one.
#'
#' `keenglm(family = statmod::tweedie())` fixes the power and uses Pearson's dispersion, as `glm()` does. Its
#' `logLik()` is the same as here.
#'
#' @inheritParams keenglm_nb
#' @param ... Further arguments for [keenglm()], such as `offset` and `dispersion`, for [keenglm_chunked()], or for
#'   [keenglm_control()]. For `anova()`, further fits.
#' @param link `log`, `sqrt`, `identity` or `inverse`, quoted or not, or a link such as [power_link()] gives.
#' @param power Number between 1 and 2 at which to fix the power, or `NULL` to estimate it.
#' @return A fit as from [keenglm()], with the further class `"keenglm_tweedie"`, and the components `power` and its
#'   standard error, `SE.power`. Its [summary()] has the `dispersion`.
#' @references Dunn, P. K. and Smyth, G. K. (2005). Series evaluation of Tweedie exponential dispersion model
#'   densities. *Statistics and Computing* 15, 267-280.
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- keenglm_tweedie(Days ~ Eth + Sex + Age + Lrn, MASS::quine)
#' summary(fit)
#' confint(fit, "power")
#' @order 1
#' @export
keenglm_tweedie <- function(formula, data, weights, subset, na.action, start = NULL, etastart, mustart,
                            control = list(...), method, model = TRUE, x = FALSE, y = TRUE, contrasts = NULL, ...,
                            link = "log", power = NULL, aliased = NULL, vcov = NULL, frequency = NULL,
                            constraints = NULL, absorb = NULL) {
  call <- match.call()
  check_own_family(call, "keenglm_tweedie")
  if (!is.null(power)) power <- check_number(power, "power", 1, 2, open = TRUE)
  family <- tweedie_family(power %||% 1.5, read_link(substitute(link), link, c("log", "sqrt", "identity", "inverse")))
  spec <- model_spec(call, environment(), parent.frame(), "tweedie", family, passed_with_shape)
  spec$shape <- list(feature = "tweedie", fixed = power, dispersion = spec$dispersion)
  fit_with_shape(spec, formula, if (!missing(data)) data, if (!missing(method)) method, model, x, y)
}

#' @rdname keenglm_tweedie
#' @param object A fit from `keenglm_tweedie()`.
#' @export
summary.keenglm_tweedie <- function(object, ...) {
  summary <- NextMethod()
  summary[c("power", "SE.power")] <- unclass(object)[c("power", "SE.power")]
  class(summary) <- c("summary.keenglm_tweedie", class(summary))
  summary
}

#' @export
print.summary.keenglm_tweedie <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  NextMethod()
  print_power(x, digits)
}

#' @export
print.keenglm_tweedie <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  NextMethod()
  print_power(x, digits)
}

#' Print the power, and its standard error if it has one
#'
#' @param x Fit or summary, which is returned invisibly.
#' @param digits Number.
#' @noRd
print_power <- function(x, digits) {
  error <- if (!is.na(x$SE.power)) paste0(" (standard error ", format(x$SE.power, digits = digits), ")")
  cat("Tweedie power: ", format(x$power, digits = digits), error, "\n", sep = "")
  invisible(x)
}

#' @rdname keenglm_tweedie
#' @inheritParams anova.keenglm_nb
#' @export
anova.keenglm_tweedie <- function(object, ..., test = NULL) {
  others <- Filter(is.list, list(...))
  if (length(others) == 0L) {
    return(NextMethod())
  }
  check_covariance_arguments(..., .name = NULL)
  compare_likelihoods(c(list(object), unname(others)), test %||% "Chisq", "keenglm_tweedie", "power")
}

#' @rdname keenglm_tweedie
#' @param parm The coefficients, as for [confint.keenglm()]. The name `"power"` gives the profile likelihood limits of
#'   the power, or for a fit without its rows the Wald limits. A limit of 1 or 2 means that the profile does not fall
#'   far enough before that end.
#' @param level Number between 0 and 1.
#' @export
confint.keenglm_tweedie <- function(object, parm, level = 0.95, ...) {
  is_power <- if (!missing(parm)) parm %in% setdiff("power", names(object$coefficients))
  if (!any(is_power)) {
    return(NextMethod())
  }
  limits <- matrix(power_limits(object, level), length(parm), 2L, byrow = TRUE)
  dimnames(limits) <- list(parm, limit_labels(level))
  if (!all(is_power)) limits[!is_power, ] <- stats::confint(object, parm[!is_power], level, ...)
  drop(limits)
}

#' The confidence limits of a Tweedie power
#'
#' @inheritParams confint.keenglm_tweedie
#' @noRd
power_limits <- function(object, level) {
  quantile <- wald_quantile(level, Inf)
  if (!is.null(fit_shape(object)$fixed)) abort_input("The power was fixed, so it has no limits. Leave out `power`.")
  warn_of_likelihood_test(list(object), "The interval for the power")
  if (is.null(object$fitted.values)) {
    return(pmin(pmax(object$power + c(-1, 1) * quantile * object$SE.power, 1), 2))
  }
  problem <- fit_problem(object)
  problem$shape <- fit_shape(object)
  range <- shape_kind(problem)$range
  best <- as.double(stats::logLik(object))
  # The root of the likelihood-ratio statistic is nearly linear in the power, so few steps find where this is 0.
  excess <- function(power) {
    problem$shape$fixed <- power
    profile <- estimate_shape(problem, fit_solution(object)$coefficients)$shape$log_likelihood
    sqrt(max(2 * (best - profile), 0)) - quantile
  }
  vapply(1:2, FUN.VALUE = 0, function(side) {
    # The search goes outward in steps, because the profile may rise again near a power of 1.
    step <- c(-1, 1)[[side]] * min(1.5 * quantile * object$SE.power, 0.1, na.rm = TRUE)
    inner <- object$power
    while (inner != range[[side]]) {
      outer <- clamp(inner + step, range)
      if (excess(outer) >= 0) {
        return(stats::uniroot(excess, c(inner, outer), tol = 1e-6 * abs(step))$root)
      }
      inner <- outer
    }
    side
  })
}
