# Poisson and negative binomial counts, given that they are positive: the count part of a hurdle model.

#' The log of the probability that a count is 0
#'
#' @param mu Numeric means.
#' @param theta Positive number; `Inf` for a Poisson count.
#' @noRd
log_zero_probability <- function(mu, theta) {
  if (is.finite(theta)) -theta * log1p(mu / theta) else -mu
}

#' The mean of a count given that it is positive, and that mean's derivatives
#'
#' @param eta Numeric vector: the log of the mean without that condition.
#' @inheritParams log_zero_probability
#' @return A list: the `value`, and its derivatives `by_eta` and `by_log_theta`.
#' @noRd
truncated_mean <- function(eta, theta) {
  # The mean has reached its limit of 1 long before exp() underflows.
  mu <- exp(pmax(eta, -300))
  log_zero <- log_zero_probability(mu, theta)
  value <- -mu / expm1(log_zero)
  odds_of_zero <- 1 / expm1(-log_zero)
  shrunk <- mu / (1 + mu / theta)
  list(
    value = value, by_eta = value * pmax(1 - odds_of_zero * shrunk, .Machine$double.eps),
    by_log_theta = value * odds_of_zero * (log_zero + shrunk)
  )
}

#' The inverse of [truncated_mean()], by Newton's method on log(mean - 1), which is nearly linear in eta
#'
#' @param mean Numeric vector.
#' @inheritParams log_zero_probability
#' @noRd
truncated_eta <- function(mean, theta) {
  excess <- pmax(mean - 1, 0)
  eta <- log(2 * excess / (1 + 1 / theta))
  # That start is already accurate for a small excess, where steps would only add rounding.
  open <- which(excess > 1e-7 & is.finite(excess))
  for (iteration in seq_len(30L)) {
    reached <- truncated_mean(eta[open], theta)
    step <- log(excess[open] / (reached$value - 1)) * (reached$value - 1) / reached$by_eta
    eta[open] <- eta[open] + step
    open <- open[abs(step) > 1e-7]
    if (length(open) == 0L) break
  }
  eta
}

#' The family of a count given that it is positive. The linear predictor is the log of the mean without that condition
#'
#' The core computes this family itself, in src/core/family/truncated_family.h. These functions serve the methods.
#'
#' @inheritParams log_zero_probability
#' @noRd
truncated_family <- function(theta) {
  force(theta)
  log_likelihood <- function(y, mean) {
    mu <- exp(pmax(truncated_eta(mean, theta), -300))
    stats::dnbinom(y, theta, mu = mu, log = TRUE) - log(-expm1(log_zero_probability(mu, theta)))
  }
  family <- list(
    family = if (is.finite(theta)) "Truncated negative binomial" else "Truncated Poisson", link = "untruncated log",
    linkfun = function(mu) truncated_eta(mu, theta), linkinv = function(eta) truncated_mean(eta, theta)$value,
    mu.eta = function(eta) truncated_mean(eta, theta)$by_eta, valideta = function(eta) TRUE,
    variance = function(mu) {
      eta <- truncated_eta(mu, theta)
      truncated_mean(eta, theta)$by_eta * (1 + exp(eta) / theta)
    },
    dev.resids = function(y, mu, wt) ifelse(y > 0, 2 * wt * (log_likelihood(y, y) - log_likelihood(y, mu)), 0),
    aic = function(y, n, mu, wt, dev) -2 * sum(wt * log_likelihood(y, mu)), validmu = function(mu) all(mu >= 1),
    truncated_theta = theta
  )
  as_part_family(structure(family, class = "family"), "hurdle", recode_positive_counts)
}
