# The Tweedie family for powers between 1 and 2: its family object, its likelihood and its random numbers.

#' A Tweedie family
#'
#' @param power Number between 1 and 2.
#' @param link String or link object.
#' @noRd
tweedie_family <- function(power, link = "log") {
  force(power)
  if (is.character(link)) link <- stats::make.link(link)
  distribution <- list(
    variance = function(mu) mu^power,
    dev.resids = function(y, mu, wt) {
      from_response <- y * (ifelse(y > 0, y, 1)^(1 - power) - mu^(1 - power)) / (1 - power)
      2 * wt * (from_response - (y^(2 - power) - mu^(2 - power)) / (2 - power))
    },
    # A family's `aic` is not told the dispersion, which this density needs; see tweedie_aic().
    aic = function(y, n, mu, wt, dev) NA_real_,
    validmu = function(mu) all(is.finite(mu) & mu > 0),
    initialize = expression({
      if (any(y < 0)) stop("a Tweedie response cannot be negative")
      n <- rep.int(1, nobs)
      mustart <- y + 0.1 * mean(y)
    })
  )
  structure(c(list(family = "Tweedie", link = link$name), link[link_parts], distribution), class = "family")
}

#' The power of a Tweedie family from any package, if it is between 1 and 2; otherwise `NULL`
#'
#' @param family Family object.
#' @noRd
tweedie_power <- function(family) {
  power <- if (startsWith(family$family, "Tweedie")) log2(family$variance(2))
  if (isTRUE(power > 1 && power < 2)) power
}

#' Can the core compute a problem's Tweedie likelihood?
#'
#' @param problem Problem.
#' @noRd
has_tweedie_likelihood <- function(problem) {
  identical(problem$engine$distribution, "tweedie") && problem$engine$shape < 2
}

#' What [shape_sums()] reads of the core's result, made again from a fit; `NULL` if it has no Tweedie likelihood or rows
#'
#' @param object Fit.
#' @noRd
tweedie_core <- function(object) {
  problem <- if (!is.null(object$fitted.values) && !is.null(tweedie_power(object$family))) fit_problem(object)
  if (has_tweedie_likelihood(problem)) {
    solution <- fit_solution(object)
    list(
      problem = problem, coefficients = solution$coefficients, pearson = object$totals$pearson, survey = object$totals,
      separated = if (isTRUE(solution$diverges)) list(count = object$status$separated_count)
    )
  }
}

#' The dispersion at which a Tweedie fit's `logLik()` is evaluated; `NA` if it cannot be found
#'
#' @inheritParams tweedie_core
#' @noRd
tweedie_dispersion <- function(object) {
  if (!is.null(fit_shape(object)) || !object$totals$estimated) {
    return(object$totals$dispersion)
  }
  core <- tweedie_core(object)
  if (is.null(core)) NA_real_ else exp(maximise_dispersion(core, core$problem$engine$shape)$log_dispersion)
}

#' The AIC of a Tweedie fit whose power is known, without twice its rank
#'
#' @param core Result of [run_core()] or [tweedie_core()].
#' @param dispersion Number if the user fixed it. `NULL` means its maximum likelihood estimate.
#' @noRd
tweedie_aic <- function(core, dispersion) {
  likelihood <- shape_likelihood(list(feature = "tweedie", dispersion = dispersion))
  2 * (is.null(dispersion) - likelihood(core, core$problem$engine$shape)$value)
}

#' Each row's Tweedie log density
#'
#' @param y,mean,weights Numeric vectors. A row's dispersion is `dispersion / weights`, and a weight of 0 gives 0.
#' @param power,dispersion Numbers.
#' @noRd
tweedie_log_density <- function(y, mean, power, dispersion, weights = NULL) {
  response <- list(y = y, weights = weights, etastart = rep_len(log(mean), length(y)))
  engine <- native_engine(tweedie_family(power))
  .Call(C_row_likelihoods, response, engine, dispersion, runtime_settings())$log_likelihood
}

#' Draw responses from a Tweedie fit. Each is the sum of a Poisson number of gamma variables
#'
#' @param object Fit, whose `prior.weights` are those of one observation.
#' @param nsim Number of draws for each row.
#' @noRd
simulate_tweedie <- function(object, nsim) {
  power <- tweedie_power(object$family)
  mean <- rep.int(object$fitted.values, nsim)
  # A row of weight 0 has no distribution. It is drawn as if its weight were 1.
  weights <- object$prior.weights
  dispersion <- object$totals$dispersion / replace(weights, weights == 0, 1)
  counts <- stats::rpois(length(mean), mean^(2 - power) / (dispersion * (2 - power)))
  stats::rgamma(length(mean), counts * (2 - power) / (power - 1), scale = dispersion * (power - 1) * mean^(power - 1))
}
