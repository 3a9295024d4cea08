# From the linear predictor to predictions and intervals on either scale.

#' A prediction's `fit` and `se` on the link scale
#'
#' @param rows List from [predict_own_rows()] or [predict_new_rows()], perhaps with `se`.
#' @param request List from [prediction_request()].
#' @noRd
link_prediction <- function(rows, request) {
  fit <- rows$eta
  if (request$interval != "none") {
    reach <- rows$quantile * rows[["se"]]
    fit <- cbind(fit = fit, lwr = fit - reach, upr = fit + reach)
  }
  list(fit = fit, se = rows[["se"]])
}

#' The same on the scale of the response
#'
#' @inheritParams link_prediction
#' @param family Family object.
#' @noRd
mean_prediction <- function(rows, request, family) {
  if (is.null(rows$mean)) {
    rows$eta <- blank_out_of_range(rows$eta, family, rows$labels)
    rows$mean <- where_known(family$linkinv, rows$eta)
  }
  times_trials <- function(values) if (is.null(rows$trials)) values else values * rows$trials
  if (is.null(rows[["se"]])) {
    return(list(fit = times_trials(rows$mean)))
  }
  se <- rows$mean_se <- rows[["se"]] * abs(where_known(family$mu.eta, rows$eta))
  if (request$future || request$interval == "prediction") {
    trials <- rows$trials %||% 1
    # A future observation's variance is divided by its `size`: its prior weight times its trials.
    rows$size <- rep_len((rows$weights %||% 1) * (trials + (trials == 0)), length(se))
    rows$future_se <- sqrt(se^2 + request$dispersion * where_known(family$variance, rows$mean) / rows$size)
    if (request$future) se <- rows$future_se
  }
  ends <- switch(request$interval,
    confidence = confidence_ends(rows, family),
    prediction = prediction_ends(rows, request, family)
  )
  fit <- if (is.null(ends)) rows$mean else cbind(fit = rows$mean, lwr = ends[[1L]], upr = ends[[2L]])
  list(fit = times_trials(fit), se = times_trials(se))
}

#' Apply one of a family's functions, which may refuse missing values or none at all
#'
#' @param f Function.
#' @param values Numeric vector.
#' @noRd
where_known <- function(f, values) {
  if (length(values) > 0L && !anyNA(values)) {
    return(f(values))
  }
  known <- !is.na(values)
  if (any(known)) values[known] <- f(values[known])
  values
}

#' The least and greatest linear predictor that give a valid mean, as far as they are known
#'
#' @param family Family object.
#' @noRd
predictor_limits <- function(family) {
  link <- native_link(family)
  distribution <- distribution_name(family)
  can_be_negative <- distribution == "normal" || (distribution == "other" && family$family != "Tweedie")
  if (is.null(link) || (can_be_negative && (link[[1L]] != "power" || abs(link[[2L]]) == 1))) {
    return(c(-Inf, Inf))
  }
  range(family$linkfun(c(0, if (distribution == "binomial") 1 else Inf)))
}

#' Linear predictors with `NA`, and a warning, where they give no valid mean
#'
#' @param eta Numeric vector.
#' @param family Family object.
#' @param labels Character row names, or `NULL`.
#' @noRd
blank_out_of_range <- function(eta, family, labels) {
  limits <- predictor_limits(family)
  outside <- integer()
  if (any(is.finite(limits))) {
    # A fit on the boundary may pass its limit by a rounding error. A negative power has no mean at its limit.
    slack <- if (isTRUE(native_link(family)[[2L]] < 0)) 0 else 1e-12
    outside <- which(eta < limits[[1L]] - slack | eta > limits[[2L]] + slack)
    eta <- pmin(pmax(eta, limits[[1L]]), limits[[2L]])
  } else if (is.function(family$valideta) && !isTRUE(family$valideta(eta[!is.na(eta)]))) {
    outside <- which(!is.na(eta) & !vapply(eta, function(value) isTRUE(family$valideta(value)), NA))
  }
  if (isTRUE(native_link(family)[[2L]] < 0)) outside <- union(outside, which(eta == 0))
  if (length(outside) > 0L) {
    warn(
      "prediction", "The linear predictor gives no valid mean in ", describe_rows(outside, labels),
      ", so the prediction is NA. Use type = \"link\" to see it, or fit with another link."
    )
    eta[outside] <- NA
  }
  eta
}

#' The means at some number of standard errors from the linear predictor, kept within their range
#'
#' @param distance Numeric: one number, or one for each row.
#' @inheritParams mean_prediction
#' @noRd
shifted_mean <- function(rows, distance, family) {
  limits <- predictor_limits(family)
  eta <- pmin(pmax(rows$eta + distance * rows[["se"]], limits[[1L]]), limits[[2L]])
  mean <- where_known(family$linkinv, eta)
  if (isTRUE(native_link(family)[[2L]] < 0)) {
    # Under a link such as 1 / mean, the mean grows without bound as the linear predictor crosses 0.
    past_pole <- which(eta * rows$eta <= 0)
    mean[past_pole] <- Inf * sign(rows$eta[past_pole])
  }
  mean
}

#' The lower and upper ends of intervals for the mean
#'
#' @inheritParams mean_prediction
#' @noRd
confidence_ends <- function(rows, family) {
  ends <- lapply(list(-rows$quantile, rows$quantile), shifted_mean, rows = rows, family = family)
  list(do.call(pmin, ends), do.call(pmax, ends))
}

#' The lower and upper ends of intervals for a future observation; see [predict.keenglm()]
#'
#' @inheritParams mean_prediction
#' @noRd
prediction_ends <- function(rows, request, family) {
  mean <- rows$mean
  size <- rows$size
  distribution <- if (family$family == "quasibinomial") "other" else distribution_name(family)
  if (distribution != "normal") check_rows(size == 0, "weights", "is 0", "Give positive `weights`.", rows$labels)
  lapply(list(-rows$quantile, rows$quantile), function(distance) {
    probability <- stats::pnorm(distance)
    switch(distribution,
      normal = mean + distance * rows$future_se,
      binomial = binomial_quantile(probability, rows, family) / size,
      poisson = ,
      negative_binomial = count_quantile(probability, size * mean, (size * rows$future_se)^2) / size,
      gamma = mean * stats::qf(probability, 2 * size / request$dispersion, 2 * (mean / rows$mean_se)^2),
      abort_input("The ", family$family, " family has no prediction intervals. Use se.fit = TRUE with future = TRUE.")
    )
  })
}

#' Quantiles of negative binomial counts; of Poisson ones where the variance is no more than the mean
#'
#' @param probability Numeric: one number, or one for each row.
#' @param mean,variance Numeric vectors.
#' @noRd
count_quantile <- function(probability, mean, variance) {
  shape <- mean^2 / pmax(variance - mean, 0)
  # With so small a shape or so large a mean, qnbinom() searches without end. The interval is then 0 to infinity.
  vague <- which(shape < 1e-3 | mean > 1e15)
  shape[vague] <- NA
  quantile <- stats::qnbinom(probability, size = pmin(shape, 1e15), mu = mean)
  quantile[vague] <- if (all(probability < 0.5, na.rm = TRUE)) 0 else Inf
  quantile[which(variance == 0)] <- 0
  quantile
}

#' Quantiles of binomial counts averaged over the error in the linear predictor, by bisection
#'
#' @param probability Numeric: one number, or one for each row.
#' @inheritParams mean_prediction
#' @noRd
binomial_quantile <- function(probability, rows, family) {
  size <- round(rows$size)
  faulty <- abs(rows$size - size) > 1e-7 | size > 1e15
  check_rows(faulty, "trials * weights", "is not a whole number", "Give whole numbers of trials.", rows$labels)
  # The average is taken over a grid of normal errors. It must be finer where the error in the mean is large beside the
  # binomial's own variation.
  ratio <- size * rows$mean_se^2 / (rows$mean * (1 - rows$mean)) + rows[["se"]]^2
  nodes <- seq(-5, 5, length.out = min(ceiling(14 * sqrt(1 + max(ratio, 0, na.rm = TRUE))), 101))
  mass <- stats::dnorm(nodes) / sum(stats::dnorm(nodes))
  # Multiplying by 0 carries the missing rows along.
  below <- 0 * rows$mean_se - 1
  above <- size + 0 * below
  while (any(above - below > 1, na.rm = TRUE)) {
    middle <- floor((below + above) / 2)
    total <- 0
    for (k in seq_along(nodes)) {
      total <- total + mass[[k]] * stats::pbinom(middle, size, shifted_mean(rows, nodes[[k]], family))
    }
    above <- ifelse(total >= probability, middle, above)
    below <- ifelse(total >= probability, below, middle)
  }
  above
}
