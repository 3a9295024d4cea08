# Estimates a family's shape parameter: the negative binomial's theta, or the Tweedie power. At each trial value the
# coefficients are fitted as usual. One pass over the rows then gives the log-likelihood and its derivatives in the
# shape, so the rows may be in memory, in chunks or on workers.
#
# A problem's `shape` has the `feature` that names its kind (see combinations.R), and perhaps a `start`, a value at
# which it is `fixed`, and a `dispersion` that the user fixed.

#' What the search must know of a problem's kind of shape
#'
#' @param problem Problem with a `shape`.
#' @return A list. The search moves on a scale with a `range` and a `longest_step`, and `value` and `position` convert
#'   from and to that scale. `family` makes the family for a value. The first fit is at the value `first`.
#' @noRd
shape_kind <- function(problem) {
  link <- family_link(problem$family)
  if (problem$shape$feature == "tweedie") {
    # The density has no limit at 1, and no zeros at 2, so the search stops just short of both.
    return(list(
      range = c(1.001, 1.999), longest_step = 0.2, value = identity, position = identity, first = 1.5,
      family = function(power) tweedie_family(power, link)
    ))
  }
  # Above 1e10, theta changes no likelihood by more than rounding. A truncated count has a limit as theta falls to 0
  # too. Below 1e-6, the likelihood's slope is smaller than its error from the coefficients.
  truncated <- isTRUE(problem$engine$truncated)
  list(
    range = log(c(if (truncated) 1e-6 else 1e-10, 1e10)), longest_step = 2, value = exp, position = log, first = Inf,
    family = if (truncated) truncated_family else function(theta) theta_family(theta, link)
  )
}

#' Solve a problem for its coefficients and its shape parameter
#'
#' @inheritParams solve_problem
#' @return As from [run_core()], for the `problem` at the estimate, and with a `shape`. That has the `feature`, the
#'   `value`, its standard error `se`, the `dispersion`, the `log_likelihood`, and the `outcome`. The outcome is one
#'   of [maximise_scalar()]'s, or "fixed".
#' @noRd
estimate_shape <- function(problem, start = NULL, ...) {
  kind <- shape_kind(problem)
  fit_at <- function(value, start, ...) run_core(with_family(problem, kind$family(value)), start, ...)
  likelihood <- shape_likelihood(problem$shape)
  fixed <- problem$shape$fixed
  if (!is.null(fixed)) {
    core <- fit_at(fixed, start, ...)
    core$shape <- shape_result(problem, fixed, c(likelihood(core, fixed), outcome = "fixed"), NA_real_)
    return(core)
  }
  # The null model lets a large fit start from a sample.
  core <- fit_at(kind$first, start, NULL, if (is.null(start)) has_constant(problem$design) else NA)
  point <- starting_shape(core, kind, likelihood, problem$shape$start)
  if (!is.null(point$at)) point <- maximise_profile(core, point$at, kind, fit_at, likelihood)
  value <- if (is.infinite(kind$first) && point$outcome == "highest") Inf else kind$value(point$at + point$step)
  if (is.infinite(value)) point <- c(likelihood(core, Inf), outcome = "highest")
  core <- fit_at(value, (point$core %||% core)$coefficients, ...)
  if (point$outcome == "iteration_limit") list2env(list(stop = point$outcome, iterations = problem$control$maxit), core)
  # As in MASS::glm.nb(), the standard error holds the coefficients fixed. It is on the search's scale.
  interior <- point$outcome %in% c("converged", "iteration_limit") && point$curvature < 0
  core$shape <- shape_result(problem, value, point, if (interior) 1 / sqrt(-point$curvature) else NA_real_)
  if (interior && isTRUE(problem$engine$truncated)) core$shape$profile <- profile_derivatives(core, fit_at)
  core
}

#' The `shape` in the result of [estimate_shape()]
#'
#' @param point List from [shape_likelihood()]'s function, with the `outcome` and any `step` that was still to be taken.
#' @param value,se Numbers.
#' @inheritParams shape_kind
#' @noRd
shape_result <- function(problem, value, point, se) {
  step <- point$step %||% 0
  list(
    feature = problem$shape$feature, value = value, se = se, outcome = point$outcome,
    log_likelihood = point$value + point$slope * step / 2,
    dispersion = exp(point$log_dispersion + point$dispersion_slope * step)
  )
}

#' The best shape at the coefficients of the first fit, which costs no further fit
#'
#' @param core Result of [run_core()].
#' @param kind List from [shape_kind()].
#' @param likelihood Function from [shape_likelihood()].
#' @param given Number from the user, or `NULL`.
#' @return A list with its position `at`, or else with the `outcome` "highest" if no theta improves on the Poisson fit.
#' @noRd
starting_shape <- function(core, kind, likelihood, given) {
  at_position <- function(at) likelihood(core, kind$value(at))
  # The coefficients have yet to change, so a tenth of a standard error is close enough.
  climb <- function(at) maximise_scalar(at_position, at, kind, 0.1)
  if (is.finite(kind$first)) {
    return(climb(kind$first))
  }
  poisson <- likelihood(core, Inf)$value
  is_gain <- function(point) isTRUE(point$value > poisson + 1e-10 * core$survey$weight)
  point <- climb(log(given %||% 1))
  if (!is_gain(point)) {
    # A few large counts that fit well can make the Poisson limit a local maximum, and hide a higher one.
    grid <- log(10) * seq(-2, 4, by = 0.5)
    point <- climb(grid[[which.max(vapply(grid, function(at) at_position(at)$value, 0))]])
  }
  if (is_gain(point)) list(at = point$at + point$step) else list(outcome = "highest")
}

#' Maximise the profile likelihood of the shape, fitting the coefficients again at each step
#'
#' The coefficients are at a maximum, so their change adds nothing to the slope. That holds under constraints too.
#'
#' @param at Number: the position to start from.
#' @param fit_at Function of a shape and of starting coefficients, which gives a list from [run_core()].
#' @inheritParams starting_shape
#' @return As from [maximise_scalar()], with the `core` of the last fit.
#' @noRd
maximise_profile <- function(core, at, kind, fit_at, likelihood) {
  last_at <- NULL
  derivative <- 0
  profile <- function(at) {
    # Warm start: extrapolate the coefficients linearly from the last two fits.
    last <- core$coefficients
    core <<- fit_at(kind$value(at), last + derivative * (at - (last_at %||% at)))
    if (!is.null(last_at) && is.null(core$separated)) derivative <<- (core$coefficients - last) / (at - last_at)
    last_at <<- at
    c(likelihood(core, kind$value(at)), list(core = core))
  }
  # The step that is left is taken too, which gains several more digits.
  control <- core$problem$control
  maximise_scalar(profile, at, kind, max(1e3 * control$epsilon, 1e-7), control$maxit)
}

#' How a truncated count's coefficients move with log(theta), and the variance of log(theta) that allows for it
#'
#' Without truncation the two are uncorrelated, and this is not needed. Central differences of refits serve for any
#' constraints, absorbed effects or chunks.
#'
#' @inheritParams maximise_profile
#' @return A list: the `derivative` of each coefficient, and the `variance`.
#' @noRd
profile_derivatives <- function(core, fit_at) {
  # The differences then err by about 1e-7, and magnify the error of the fits only a thousand times.
  step <- 1e-3
  sides <- lapply(core$shape$value * exp(c(-step, step)), function(theta) {
    side <- fit_at(theta, core$coefficients)
    list(coefficients = side$coefficients, slope = shape_sums(side, theta, 1)$gradient[[1L]])
  })
  derivative <- (sides[[2L]]$coefficients - sides[[1L]]$coefficients) / (2 * step)
  list(derivative = derivative, variance = 2 * step / (sides[[1L]]$slope - sides[[2L]]$slope))
}

#' The log-likelihood as a function of a fit and a shape, with a Tweedie dispersion at its maximum
#'
#' @param shape The `shape` of a problem.
#' @return A function of a list from [run_core()] and a number. It gives the `value`, `slope` and `curvature` on the
#'   scale of the search, the `log_dispersion`, and that one's derivative by the shape, `dispersion_slope`.
#' @noRd
shape_likelihood <- function(shape) {
  known <- if (shape$feature == "tweedie") shape$dispersion else 1
  last <- NULL
  function(core, value) {
    if (!is.null(known)) {
      sums <- shape_sums(core, value, known)
      return(list(
        value = sums$value, slope = sums$gradient[[1L]], curvature = sums$hessian[[1L]], log_dispersion = log(known),
        dispersion_slope = 0
      ))
    }
    start <- if (!is.null(last)) last$log_dispersion + last$dispersion_slope * (value - last$power)
    last <<- c(maximise_dispersion(core, value, start), power = value)
    last
  }
}

#' The Tweedie log-likelihood at its best dispersion, in the form of [shape_likelihood()]
#'
#' @param power Number.
#' @param start Number: the log of a dispersion. `NULL` means Pearson's estimate.
#' @inheritParams starting_shape
#' @noRd
maximise_dispersion <- function(core, power, start = NULL) {
  if (isTRUE(core$separated$count >= core$survey$rows)) {
    abort_input("The response is 0 in every row, so the likelihood has no maximum. Check the data and `subset`.")
  }
  # A perfect fit has no best dispersion, so its search ends at the lower end of the range.
  pearson <- log(max(core$pearson / core$survey$rows, 1e-100))
  at_dispersion <- function(log_dispersion) {
    sums <- shape_sums(core, power, exp(log_dispersion))
    c(sums, slope = sums$gradient[[2L]], curvature = sums$hessian[[2L, 2L]])
  }
  # The last step is allowed for below, which leaves an error of about the square of the tolerance.
  scale <- list(range = pearson + c(-50, 50), longest_step = 2)
  point <- maximise_scalar(at_dispersion, start %||% pearson, scale, 1e-4)
  cross <- point$hessian[[1L, 2L]]
  dispersion_slope <- if (point$outcome == "converged" && point$curvature < 0) -cross / point$curvature else 0
  list(
    value = point$value + point$slope * point$step / 2, slope = point$gradient[[1L]] + cross * point$step,
    curvature = point$hessian[[1L]] + cross * dispersion_slope, log_dispersion = point$at + point$step,
    dispersion_slope = dispersion_slope
  )
}

#' One pass: the log-likelihood's `value`, `gradient` and `hessian` at a fit's means
#'
#' The first parameter is log(theta) or the power, and the second is the log of the dispersion.
#'
#' @param value,dispersion Numbers: the shape and the dispersion.
#' @inheritParams starting_shape
#' @noRd
shape_sums <- function(core, value, dispersion) {
  problem <- core$problem
  at <- list(coefficients = core$coefficients, shape = value, dispersion = dispersion)
  at$diverges <- !is.null(core$separated)
  if (is.null(problem$engine$distribution)) {
    # The core cannot compute a user's own link. So it is given the logs of the means, as the offset of an empty model.
    means <- problem$family$linkinv(design_product(problem$design, at$coefficients) + (problem$response$offset %||% 0))
    problem$response$offset <- log(means)
    problem$design <- list(rows = length(means), intercept = TRUE)
    problem$engine <- native_engine(if (problem$shape$feature == "tweedie") tweedie_family(value) else stats::poisson())
    at$coefficients <- 0
  }
  .Call(C_shape_sums, problem, at, problem$settings %||% runtime_settings())
}
