panel_data <- function(rows = 400, levels = 30) {
  withr::local_seed(11)
  data <- data.frame(
    x = rnorm(rows), z = runif(rows), f = factor(sample(3, rows, TRUE)), g = sample(gl(levels, 1, rows)),
    firm = sample(40, rows, TRUE), year = sample(2001:2015, rows, TRUE), state = sample(letters[1:12], rows, TRUE),
    w = runif(rows, 0.5, 2), n = sample(0:3, rows, TRUE), trials = sample(2:6, rows, TRUE)
  )
  signal <- 0.3 * data$x + rnorm(40, sd = 0.4)[data$firm] + rnorm(15, sd = 0.3)[data$year - 2000]
  data$count <- rpois(rows, exp(signal + 2))
  data$size <- rgamma(rows, 3) * exp(signal)
  data$successes <- rbinom(rows, data$trials, plogis(signal))
  data$event <- rbinom(rows, 1, plogis(signal))
  data
}

robust_choices <- list("HC0", "HC1", "HC2", "HC3", ~firm, ~ firm + year)

# What the sandwich package gives for a glm fit.
sandwich_vcov <- function(reference, choice, data) {
  if (is.character(choice)) {
    return(sandwich::vcovHC(reference, choice))
  }
  sandwich::vcovCL(reference, cluster = data[all.vars(choice)])
}

# A covariance from its definition, with the rows' influences on the coefficients formed first.
literal_vcov <- function(x, fit, choice, data) {
  root <- sqrt(fit$weights)
  parts <- qr(x * root, tol = 0)
  basis <- qr.Q(parts)
  influences <- t(backsolve(qr.R(parts), t(basis * root * fit$residuals)))
  if (is.character(choice)) {
    return(crossprod(influences / (1 - rowSums(basis^2))^c(HC0 = 0, HC2 = 0.5, HC3 = 1)[[choice]]))
  }
  sums <- rowsum(influences, data[[all.vars(choice)]])
  crossprod(sums) * nrow(sums) / (nrow(sums) - 1)
}

# Equality of covariances, each entry on the scale of its own standard errors.
expect_same_vcov <- function(actual, expected, tolerance = 1e-6) {
  units <- tcrossprod(sqrt(abs(diag(expected))))
  testthat::expect_lt(max(abs(actual - expected) / units), tolerance)
}

# Clustering several ways warns if its matrix is indefinite.
allowing_indefinite <- function(code) {
  withCallingHandlers(code, keenglm_warning_covariance = function(warning) {
    if (grepl("not positive", conditionMessage(warning))) invokeRestart("muffleWarning")
  })
}
