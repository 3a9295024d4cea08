# The distribution of a two-part model's response. In both models, the probability of each positive value is that of the
# count part's own distribution, times one `multiplier`. So the overall mean is the multiplier times the count's mean.

#' The distribution of the response, given the two linear predictors
#'
#' @param object Two-part fit.
#' @param count_eta,zero_eta Numeric vectors, with their offsets.
#' @return A list: the count's own mean `mu`, the `multiplier`, and the overall `mean`.
#' @noRd
two_part_distribution <- function(object, count_eta, zero_eta) {
  # A truncated count has reached its limit of 1 long before exp() underflows.
  mu <- exp(if (object$feature == "hurdle" && object$dist != "gamma") pmax(count_eta, -300) else count_eta)
  probability <- where_known(object$parts$zero$family$linkinv, zero_eta)
  multiplier <- if (object$feature == "hurdle") probability / count_is_positive(object, mu) else 1 - probability
  list(mu = mu, multiplier = multiplier, mean = multiplier * mu)
}

#' The probability of a positive response under the count part's own distribution
#'
#' @param mu Numeric vector: its means.
#' @inheritParams two_part_distribution
#' @noRd
count_is_positive <- function(object, mu) {
  if (object$dist == "gamma") 1 else -expm1(log_zero_probability(mu, count_theta(object)))
}

#' The theta of a two-part fit's count; `Inf` if it has none
#'
#' @inheritParams two_part_distribution
#' @noRd
count_theta <- function(object) {
  unname(object[["theta"]]) %||% Inf
}

#' A prediction, and its derivatives `by_count` and `by_zero` in the two linear predictors, and `by_log_theta`
#'
#' @param type String: "response" for the overall mean, "count" or "zero" as for `predict()`, or "prob0".
#' @inheritParams two_part_distribution
#' @noRd
two_part_mean <- function(object, count_eta, zero_eta, type = "response") {
  at <- two_part_distribution(object, count_eta, zero_eta)
  mu <- at$mu
  positive <- count_is_positive(object, mu)
  theta <- count_theta(object)
  # Each quantity is carried with its derivatives, which the product rule combines.
  term <- function(value, by_count = 0, by_zero = 0, by_log_theta = 0) {
    fields <- list(value = value, by_count = by_count, by_zero = by_zero, by_log_theta = by_log_theta)
    lapply(fields, rep_len, length(mu))
  }
  times <- function(a, b) {
    c(list(value = a$value * b$value), Map(function(da, db) da * b$value + a$value * db, a[-1L], b[-1L]))
  }
  one_minus <- function(a) c(list(value = 1 - a$value), lapply(a[-1L], `-`))
  # These are the derivatives of the log of the probability that the count alone is positive.
  odds_of_zero <- (1 - positive) / positive
  by_count <- odds_of_zero * mu / (1 + mu / theta)
  by_log_theta <- -odds_of_zero * log_zero_probability(mu, theta) - by_count
  slope <- where_known(object$parts$zero$family$mu.eta, zero_eta)
  multiplier <- if (object$feature == "hurdle") {
    term(at$multiplier, -at$multiplier * by_count, slope / positive, -at$multiplier * by_log_theta)
  } else {
    term(at$multiplier, by_zero = -slope)
  }
  switch(type,
    response = times(multiplier, term(mu, mu)),
    count = term(mu, mu),
    zero = if (object$feature == "hurdle") multiplier else one_minus(multiplier),
    prob0 = one_minus(times(multiplier, term(positive, positive * by_count, 0, positive * by_log_theta)))
  )
}

#' @rdname keenglm_two_part
#' @param newdata A data frame. By default, the fit's rows.
#' @param type For `predict()`, a string. `"response"` is the overall mean, and `"count"` the mean of the count before
#'   any truncation or inflation. `"zero"` is the probability of an extra zero; for a hurdle it is, as in pscl, the
#'   ratio of the two parts' probabilities of a positive response. `"prob"` is a matrix of each count's probability.
#'   For `residuals()`, `"pearson"` or `"response"`. For `vcov()`, another covariance than the fit's own.
#' @param na.action Function that deals with missing values in `newdata`.
#' @param at The counts for `type = "prob"`. By default, 0 to the largest that was fitted.
#' @export
predict.keenglm_two_part <- function(object, newdata = NULL, type = c("response", "prob", "count", "zero"),
                                     na.action = na.pass, at = NULL, ...) {
  type <- check_choice(type, "type", c("response", "prob", "count", "zero"))
  for (name in intersect(...names(), c("se.fit", "interval", "vcov", "future", "offset", "weights"))) {
    abort_input("predict() takes no `", name, "` for a two-part model. For errors, use average_effects() or emmeans.")
  }
  if (type != "prob" && !is.null(at)) abort_input("`at` is for type = \"prob\". Leave it out.")
  eta <- two_part_predictors(object, newdata, type, na.action = na.action, ...)
  distribution <- two_part_distribution(object, eta$count, eta$zero)
  switch(type,
    response = distribution$mean,
    count = distribution$mu,
    zero = if (object$feature == "hurdle") distribution$multiplier else 1 - distribution$multiplier,
    prob = count_probabilities(object, distribution, at)
  )
}

#' The two linear predictors of some rows
#'
#' @param ... Arguments for [predict.keenglm()].
#' @inheritParams predict.keenglm_two_part
#' @noRd
two_part_predictors <- function(object, newdata, type, ...) {
  parts <- fit_parts(object)
  zero <- stats::predict(parts$zero, newdata, ...)
  held <- NULL
  hold <- function(warning) {
    held <<- warning
    invokeRestart("muffleWarning")
  }
  count <- withCallingHandlers(stats::predict(parts$count, newdata, ...), keenglm_warning_not_estimable = hold)
  # A level with only zeros has no count to estimate, but needs none: its response is surely 0.
  if (type %in% c("response", "prob") && anyNA(count)) {
    count[which(is.na(count) & two_part_distribution(object, 0, zero)$multiplier < vanishing_probability)] <- 0
  }
  if (!is.null(held) && anyNA(count)) warning(held)
  list(count = count, zero = zero)
}

#' The probability of each count, as a matrix with a row for each row
#'
#' @param distribution List from [two_part_distribution()].
#' @inheritParams predict.keenglm_two_part
#' @noRd
count_probabilities <- function(object, distribution, at) {
  if (object$dist == "gamma") {
    abort_input("A gamma response has no probabilities of single values. type = \"zero\" gives that of a positive one.")
  }
  if (is.null(at)) {
    if (is.null(object$fitted.values)) abort_input("This model does not hold its rows. Give the counts as `at`.")
    at <- 0:max(fit_y(object$parts$count))
  }
  if (!is.numeric(at) || length(at) == 0L || !all(is.finite(at) & at >= 0 & at == round(at))) {
    abort_input("`at` must hold whole numbers that are not negative.")
  }
  mu <- distribution$mu
  probabilities <- vapply(at, function(count) exp(two_part_log_density(object, distribution, count)), mu)
  matrix(probabilities, length(mu), length(at), dimnames = list(names(mu), at))
}

#' The log of the probability, or for a positive gamma response the density, of some responses
#'
#' @param y Numeric vector, or one number for all the rows.
#' @inheritParams count_probabilities
#' @noRd
two_part_log_density <- function(object, distribution, y) {
  mu <- distribution$mu
  theta <- count_theta(object)
  own <- if (object$dist == "gamma") {
    # As in the logLik() of any gamma fit, the dispersion here is the mean deviance.
    shape <- object$parts$count$totals$weight / object$parts$count$deviance
    stats::dgamma(y, shape, shape / mu, log = TRUE)
  } else if (is.finite(theta)) {
    stats::dnbinom(y, theta, mu = mu, log = TRUE)
  } else {
    stats::dpois(y, mu, log = TRUE)
  }
  multiplier <- distribution$multiplier
  # For a zero-inflated model, this form keeps the digits of a zero that is very unlikely.
  zero <- if (object$feature == "hurdle") {
    log1p(-multiplier * count_is_positive(object, mu))
  } else {
    log(1 - multiplier + multiplier * exp(own))
  }
  ifelse(rep_len(y == 0, length(mu)), zero, log(multiplier) + own)
}

#' @rdname keenglm_two_part
#' @export
fitted.keenglm_two_part <- function(object, ...) {
  check_has_rows(object$parts$count, "fitted()")
  stats::napredict(object$na.action, object$fitted.values)
}

#' @rdname keenglm_two_part
#' @export
residuals.keenglm_two_part <- function(object, type = c("pearson", "response"), ...) {
  parts <- object$parts
  check_has_rows(parts$count, "residuals()")
  residuals <- fit_y(parts$count) - object$fitted.values
  if (check_choice(type, "type", c("pearson", "response")) == "pearson") {
    at <- two_part_distribution(object, parts$count$linear.predictors, parts$zero$linear.predictors)
    own_variance <- at$mu + at$mu^2 / count_theta(object)
    if (object$dist == "gamma") own_variance <- parts$count$totals$dispersion * at$mu^2
    variance <- at$multiplier * (own_variance + (1 - at$multiplier) * at$mu^2)
    residuals <- ifelse(residuals == 0, 0, residuals * sqrt(parts$zero$prior.weights / variance))
  }
  stats::naresid(object$na.action, residuals)
}

#' @rdname keenglm_two_part
#' @inheritParams simulate.keenglm
#' @export
simulate.keenglm_two_part <- function(object, nsim = 1, seed = NULL, ...) {
  parts <- object$parts
  # The method for any fit deals with the seed, the names and missing rows, and leaves the draws to the family.
  parts$zero$family$simulate <- function(zero, nsim) {
    at <- two_part_distribution(object, parts$count$linear.predictors, zero$linear.predictors)
    positive <- count_is_positive(object, at$mu)
    size <- nsim * length(at$mu)
    is_positive <- stats::runif(size) < at$multiplier * positive
    if (object$dist == "gamma") {
      shape <- replace(zero$prior.weights, zero$prior.weights == 0, 1) / parts$count$totals$dispersion
      return(is_positive * stats::rgamma(size, shape, shape / at$mu))
    }
    # A positive count is a quantile from the part of the distribution that lies above 0.
    tail <- stats::runif(size) * positive
    theta <- count_theta(object)
    counts <- if (is.finite(theta)) {
      stats::qnbinom(tail, theta, mu = at$mu, lower.tail = FALSE)
    } else {
      stats::qpois(tail, at$mu, lower.tail = FALSE)
    }
    ifelse(is_positive, pmax(counts, 1), 0)
  }
  stats::simulate(parts$zero, nsim, seed, ...)
}
