# Estimates the negative binomial's theta. Gamma functions are taken once for each distinct count.

theta_range <- c(1e-10, 1e10)

#' The counts that take part in a fit, tabulated
#'
#' @param response List with numeric `y` and `weights`.
#' @return A list: which rows are `used`, their `y` and `weights`, and the distinct positive `values`
#'   with their `totals` of weight.
#' @noRd
tabulate_counts <- function(response) {
  used <- which(as.vector(response$weights) > 0)
  y <- as.vector(response$y)[used]
  weights <- as.vector(response$weights)[used]
  positive <- y > 0
  values <- unique(y[positive])
  totals <- as.vector(rowsum(weights[positive], match(y[positive], values)))
  list(used = used, y = y, weights = weights, values = values, totals = totals)
}

#' The negative binomial log-likelihood less the Poisson one
#'
#' @param theta Positive number.
#' @param counts List from [tabulate_counts()].
#' @param mu Numeric means of the rows used.
#' @noRd
gain_over_poisson <- function(theta, counts, mu) {
  values <- counts$values
  sum(counts$totals * (lgamma(values) - lbeta(values, theta) - values * log(theta))) +
    sum(counts$weights * (mu - (counts$y + theta) * log1p(mu / theta)))
}

#' The score and observed information for theta
#'
#' @inheritParams gain_over_poisson
#' @noRd
theta_derivatives <- function(theta, counts, mu) {
  values <- counts$values
  shifted <- theta + values
  if (theta < 1e3) {
    first <- digamma(shifted) - digamma(theta)
    second <- trigamma(theta) - trigamma(shifted)
  } else {
    # Those differences cancel for a large theta, where their asymptotic series are exact to rounding.
    gap <- values / (theta * shifted)
    gap_of_squares <- gap * (1 / theta + 1 / shifted)
    first <- log1p(values / theta) + gap / 2 + gap_of_squares / 12
    second <- gap + gap_of_squares / 2 + (1 / theta^3 - 1 / shifted^3) / 6
  }
  ratio <- mu / theta
  spread <- mu + theta
  shortfall <- (mu - counts$y) / spread
  list(
    score = sum(counts$totals * first) + sum(counts$weights * (shortfall - log1p(ratio))),
    information = sum(counts$totals * second) + sum(counts$weights * (shortfall - ratio) / spread)
  )
}

#' A first theta from a Poisson fit's means; `Inf` if the counts are not overdispersed
#'
#' @inheritParams gain_over_poisson
#' @noRd
starting_theta <- function(counts, mu) {
  if (length(counts$values) == 0L) {
    return(Inf)
  }
  # The slope of the likelihood in 1 / theta at 0 has the sign of this excess.
  excess <- sum(counts$weights * ((counts$y - mu)^2 - counts$y))
  moments <- sum(counts$weights * mu^2) / excess
  if (excess > 0 && moments < theta_range[[2L]]) {
    return(max(moments, theta_range[[1L]]))
  }
  # A few large counts that fit well can hide a higher maximum far from the Poisson limit.
  grid <- 10^seq(-2, 3, by = 0.5)
  gains <- vapply(grid, gain_over_poisson, 0, counts, mu)
  if (max(gains) > 1e-10 * sum(counts$totals)) grid[[which.max(gains)]] else Inf
}

#' Maximise the likelihood over theta, by Newton steps on its logarithm within a shrinking bracket
#'
#' @inheritParams gain_over_poisson
#' @return A list: `theta` and its standard error, `se`.
#' @noRd
maximise_theta <- function(theta, counts, mu) {
  bracket <- log(theta_range)
  at <- min(max(log(theta), bracket[[1L]]), bracket[[2L]])
  for (iteration in seq_len(100L)) {
    slopes <- theta_derivatives(exp(at), counts, mu)
    bracket[[if (slopes$score > 0) 1L else 2L]] <- at
    curvature <- exp(at) * slopes$information - slopes$score
    step <- if (curvature > 0) min(max(slopes$score / curvature, -2), 2) else sign(slopes$score)
    if (at + step < bracket[[1L]] || at + step > bracket[[2L]]) step <- mean(bracket) - at
    at <- at + step
    if (abs(step) < 1e-8) break
  }
  list(theta = exp(at), se = if (slopes$information > 0) 1 / sqrt(slopes$information) else NaN)
}

#' Estimate theta and the means in turn, until theta settles
#'
#' @param poisson_fit Fit with its rows.
#' @param initial Positive number, or `NULL`.
#' @param means_at Function of theta that gives every row's fitted mean.
#' @return A list: `theta`, which is `Inf` without overdispersion, its `se`, and whether it `settled`.
#' @noRd
alternate_theta <- function(poisson_fit, initial, means_at) {
  control <- poisson_fit$options$control
  counts <- tabulate_counts(list(y = fit_y(poisson_fit), weights = poisson_fit$prior.weights))
  means <- as.vector(poisson_fit$fitted.values)[counts$used]
  theta <- starting_theta(counts, means)
  if (is.infinite(theta)) {
    return(list(theta = Inf, settled = TRUE))
  }
  estimate <- maximise_theta(initial %||% theta, counts, means)
  # A start on the flat approach to the Poisson limit can lead away from the maximum.
  if (gain_over_poisson(estimate$theta, counts, means) <= 0) estimate <- maximise_theta(theta, counts, means)
  for (round in seq_len(control$maxit)) {
    theta <- estimate$theta
    estimate <- maximise_theta(theta, counts, as.vector(means_at(theta))[counts$used])
    settled <- abs(estimate$theta - theta) <= max(control$epsilon, 1e-10) * max(theta, estimate$se, na.rm = TRUE)
    if (settled) break
  }
  c(estimate, settled = settled)
}
