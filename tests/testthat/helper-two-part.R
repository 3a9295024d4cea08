# Zero-inflated negative binomial counts, with an exposure, weights and clusters.
two_part_data <- function(rows = 500, seed = 1) {
  set.seed(seed)
  data <- data.frame(
    x = rnorm(rows), z = rnorm(rows), g = gl(3, 1, rows), time = runif(rows, 1, 2), w = sample(3, rows, TRUE),
    firm = sample(40, rows, TRUE)
  )
  counts <- rnbinom(rows, 2, mu = data$time * exp(0.8 + 0.4 * data$x + 0.3 * (data$g == 2)))
  data$y <- counts * rbinom(rows, 1, plogis(0.7 + data$z))
  data$amount <- (data$y > 0) * rgamma(rows, 3) * exp(data$x / 2)
  data
}

# Each row's log-likelihood in the negative binomial model y ~ x | z, written out from its definition.
literal_two_part <- function(parameters, data, hurdle) {
  mu <- exp(parameters[1] + parameters[2] * data$x)
  p <- plogis(parameters[3] + parameters[4] * data$z)
  density <- function(y) dnbinom(y, exp(parameters[5]), mu = mu)
  if (hurdle) {
    log(ifelse(data$y == 0, 1 - p, p * density(data$y) / (1 - density(0))))
  } else {
    log(p * (data$y == 0) + (1 - p) * density(data$y))
  }
}

# The derivatives of a function by central differences, with a column for each argument.
numerical_jacobian <- function(f, at, step = 1e-4) {
  apply(diag(step, length(at)), 1, function(change) f(at + change) - f(at - change)) / (2 * step)
}

expect_same_two_part <- function(fit, reference, tolerance = 1e-6) {
  shared <- intersect(names(coef(fit)), names(coef(reference)))
  figures <- function(model) {
    list(coef(model)[shared], vcov(model)[shared, shared], c(logLik(model)), df.residual(model), unname(model$theta))
  }
  testthat::expect_equal(figures(fit), figures(reference), tolerance = tolerance)
}
