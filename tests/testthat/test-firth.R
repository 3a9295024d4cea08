# Half the gradient of minus the deviance, with Firth's adjustment, written out for a dense model matrix.
adjusted_score <- function(fit, x = model.matrix(fit)) {
  family <- fit$family
  eta <- fit$linear.predictors
  slope <- family$mu.eta(eta)
  weights <- fit$prior.weights * slope^2 / family$variance(fitted(fit))
  leverages <- hat(x * sqrt(weights), intercept = FALSE)
  second <- (family$mu.eta(eta + 1e-5) - family$mu.eta(eta - 1e-5)) / 2e-5
  drop(crossprod(x, weights * (fit$y - fitted(fit)) / slope + leverages * second / slope / 2))
}

panel <- function(people, periods) {
  set.seed(people)
  data <- expand.grid(t = factor(seq_len(periods)), id = factor(seq_len(people)))
  effect <- rnorm(people)[data$id]
  data$x <- rnorm(nrow(data)) + effect / 2
  data$z <- rnorm(nrow(data))
  data$y <- rbinom(nrow(data), 1, plogis(data$x + effect))
  data
}

expect_same_slopes <- function(fit, reference) {
  slopes <- c("x", "z")
  testthat::expect_equal(coef(summary(fit))[slopes, ], coef(summary(reference))[slopes, ], tolerance = 1e-6)
  testthat::expect_equal(fitted(fit), fitted(reference), tolerance = 1e-6)
  testthat::expect_equal(df.residual(fit), df.residual(reference))
}

test_that("the adjusted score is 0 under every link", {
  data <- transform(panel(8, 5), y = y * (id != 1), w = 1:2)
  for (family in list(binomial(), binomial("probit"), binomial("cloglog"), binomial("cauchit"), poisson())) {
    fit <- expect_silent(keenglm(y ~ x + id, family, data, w, firth = TRUE))
    expect_lt(max(abs(adjusted_score(fit))), 1e-6)
  }
})

test_that("under the identity link, which has no bias, the fit is the maximum even on the boundary", {
  data <- data.frame(x = 0:4, y = c(0, 0, 1, 3, 8))
  expect_warning(fit <- keenglm(y ~ x, poisson("identity"), data, firth = TRUE), class = "keenglm_warning_boundary")
  expect_equal(unname(coef(fit)), c(0, 1.2), tolerance = 1e-8)
})

test_that("absorbed effects give the plain formula's fit", {
  data <- panel(60, 5)
  for (family in list(binomial(), binomial("probit"), poisson())) {
    fit <- expect_silent(keenglm(y ~ x + z, family, data, absorb = ~ id + t, firth = TRUE))
    expect_same_slopes(fit, keenglm(y ~ id + t + x + z, family, data, firth = TRUE))
    expect_lt(max(abs(adjusted_score(fit, model.matrix(~ id + t + x + z, data)))), 1e-6)
  }
})

test_that("so do several large absorbed factors", {
  data <- panel(620, 5)
  data$firm <- factor(sample(450, nrow(data), TRUE))
  fit <- expect_silent(keenglm(y ~ x + z, binomial, data, absorb = ~ id + firm + t, firth = TRUE))
  expect_same_slopes(fit, keenglm(y ~ id + firm + t + x + z, binomial, data, firth = TRUE))
})

test_that("tests and profiles of an absorbed fit are the plain formula's", {
  data <- panel(50, 4)
  fit <- keenglm(y ~ x + z, binomial, data, absorb = ~id, firth = TRUE)
  plain <- keenglm(y ~ id + x + z, binomial, data, firth = TRUE)
  expect_equal(confint(fit), confint(plain, c("x", "z")), tolerance = 1e-6)
  tests <- drop1(plain, c("x", "z"), test = "LRT")$LRT
  expect_equal(drop1(fit, test = "LRT")$LRT, tests, tolerance = 1e-6)
  expect_equal(anova(fit)[c("x", "z"), "Deviance"], anova(plain)[c("x", "z"), "Deviance"], tolerance = 1e-6)
  expect_equal(anova(update(fit, . ~ x), fit)$Deviance[[2L]], tests[[3L]], tolerance = 1e-6)
  expect_input_error(anova(update(fit, absorb = ~t), fit), "absorbed terms")
})

test_that("equalities give the fit of the design that they leave", {
  data <- panel(12, 4)
  for (family in list(binomial(), binomial("cloglog"), poisson())) {
    fit <- keenglm(y ~ t + x + z, family, data, firth = TRUE, constraints = c("x + z = 1", "t2 = t3"))
    smaller <- keenglm(y ~ I(t %in% 2:3) + I(t == 4) + I(x - z) + offset(z), family, data, firth = TRUE)
    expect_equal(unname(coef(summary(fit))[c(1, 2, 4, 5), ]), unname(coef(summary(smaller))), tolerance = 1e-6)
    expect_equal(df.residual(fit), df.residual(smaller))
  }
  expect_equal(unname(confint(fit, "x")), unname(confint(smaller, 4)), tolerance = 1e-6)
  absorbed <- keenglm(y ~ x + z, binomial, data, firth = TRUE, absorb = ~id, constraints = "x = z")
  expect_equal(fitted(absorbed), fitted(keenglm(y ~ id + I(x + z), binomial, data, firth = TRUE)), tolerance = 1e-6)
})

test_that("inequalities give the greatest penalised likelihood that they allow", {
  data <- transform(panel(12, 4), y = y * (t != 1))
  fit <- keenglm(y ~ t + x, binomial, data, firth = TRUE, constraints = c("increasing(t)", "x <= 0.2"))
  x <- model.matrix(fit)
  # In terms of the rises from level to level, the constraints are bounds.
  from_rises <- function(rises) c(rises[[1L]], cumsum(rises[2:4]), rises[[5L]])
  penalized <- function(rises) {
    p <- plogis(drop(x %*% from_rises(rises)))
    -2 * sum(dbinom(data$y, 1, p, log = TRUE)) - c(determinant(crossprod(sqrt(p * (1 - p)) * x))$modulus)
  }
  best <- nlminb(numeric(5), penalized, lower = c(-Inf, 0, 0, 0, -Inf), upper = c(rep(Inf, 4), 0.2))
  expect_equal(unname(coef(fit)), from_rises(best$par), tolerance = 1e-4)
  expect_equal(df.residual(fit), 48 - 4 + sum(best$par[2:4] == 0))
  expect_equal(unname(confint(fit, "x")[[2L]]), 0.2, tolerance = 1e-6)
  expect_equal(
    coef(keenglm(y ~ t + x, binomial, data, firth = TRUE, constraints = "x >= -5")),
    coef(keenglm(y ~ t + x, binomial, data, firth = TRUE)),
    tolerance = 1e-6
  )
})
