# The least deviance under Jeffreys' prior for all the columns, when only some have a coefficient.
least_penalized <- function(x, y, family, kept, offset = 0) {
  penalized <- function(beta) {
    mu <- family$linkinv(drop(x[, kept, drop = FALSE] %*% beta) + offset)
    sum(family$dev.resids(y, mu, 1)) - c(determinant(crossprod(sqrt(family$variance(mu)) * x))$modulus)
  }
  nlminb(numeric(length(kept)), penalized, control = list(rel.tol = 1e-13))$objective
}

sparse_events <- function() {
  set.seed(4)
  data <- data.frame(x = rnorm(45), g = gl(3, 15))
  cbind(data, y = rbinom(45, 1, plogis(data$x)) * (data$g != 3))
}

test_that("drop1() and anova() give penalised likelihood ratios", {
  data <- sparse_events()
  for (family in list(binomial(), poisson())) {
    fit <- keenglm(y ~ x + g, family, data, firth = TRUE)
    least <- function(kept) least_penalized(model.matrix(fit), data$y, family, kept)
    table <- drop1(fit, test = "Chisq")
    expect_equal(table$Df, c(NA, 1, 2))
    expect_equal(table$LRT[-1], c(least(c(1, 3, 4)), least(1:2)) - least(1:4), tolerance = 1e-6)
    expect_equal(anova(fit)$`Resid. Dev`, c(least(1), least(1:2), least(1:4)), tolerance = 1e-6)
    expect_equal(anova(update(fit, . ~ x), fit, test = "LRT")[2, "Pr(>Chi)"], table["g", "Pr(>Chi)"])
    expect_equal(drop1(update(fit, coding = "full"), test = "Chisq")[c("Df", "LRT")], table[c("Df", "LRT")],
                 tolerance = 1e-6, ignore_attr = "heading")
  }
  expect_output(print(table), "penalized")
})

test_that("other tests of a bias-reduced fit are refused", {
  data <- sparse_events()
  fit <- keenglm(y ~ x + g, binomial, data, firth = TRUE)
  expect_input_error(drop1(update(fit, family = binomial("probit"))), "not canonical")
  expect_input_error(anova(fit, test = "Rao"), "Rao")
  expect_input_error(anova(keenglm(y ~ x, binomial, data), fit), "with and without")
  expect_input_error(anova(update(fit, . ~ I(x^2)), fit), "columns left out")
  expect_input_error(add1(fit, ~ . + I(x^2)), "firth")
})

test_that("a restricted bias-reduced fit is that of the smaller model", {
  data <- sparse_events()
  restricted <- constrain(keenglm(y ~ g + x, binomial, data, firth = TRUE, coding = "full"),
                          c("first", "g2 = 0", "x = 0.5"), refit = TRUE)
  smaller <- keenglm(y ~ I(g == 3) + offset(0.5 * x), binomial, data, firth = TRUE)
  expect_equal(unname(coef(summary(restricted))[c(1, 4), ]), unname(coef(summary(smaller))), tolerance = 1e-6)
  expect_equal(df.residual(restricted), 43)
})

test_that("anova() tests a bias-reduced fit's restrictions under the larger model's penalty", {
  data <- sparse_events()
  fit <- keenglm(y ~ x + g, binomial, data, firth = TRUE)
  expected <- drop1(fit, test = "LRT")["g", "LRT"]
  expect_equal(anova(update(fit, constraints = c("g2 = 0", "g3 = 0")), fit)$Deviance[[2L]], expected, tolerance = 1e-6)
  bounded <- anova(update(fit, constraints = "g3 >= 0"), fit)$Deviance[[2L]]
  least <- function(kept) least_penalized(model.matrix(fit), data$y, binomial(), kept)
  expect_equal(bounded, least(1:3) - least(1:4), tolerance = 1e-6)
  expect_input_error(anova(update(fit, . ~ x), update(fit, constraints = "x = 3")), "columns left out")
})

test_that("profile limits are where the penalised likelihood ratio reaches its quantile", {
  data <- sparse_events()
  for (family in list(binomial(), poisson())) {
    fit <- keenglm(y ~ x + g, family, data, firth = TRUE)
    x <- model.matrix(fit)
    limits <- confint(fit, level = 0.9)
    for (cell in seq_along(limits)) {
      j <- row(limits)[[cell]]
      ratio <- least_penalized(x, data$y, family, (1:4)[-j], limits[[cell]] * x[, j]) -
        least_penalized(x, data$y, family, 1:4)
      expect_equal(ratio, qchisq(0.9, 1), tolerance = 1e-5)
    }
    p_value <- drop1(fit, test = "LRT")["x", "Pr(>Chi)"]
    expect_lt(min(abs(confint(fit, "x", level = 1 - p_value))), 1e-5)
  }
  points <- profile(fit, "g3")$g3
  least <- least_penalized(x, data$y, family, 1:3, points$par.vals[1L, "g3"] * x[, "g3"])
  expect_equal(points$z[[1L]], -sqrt(least - least_penalized(x, data$y, family, 1:4)), tolerance = 1e-5)
})

test_that("the endometrial data have logistf's limits", {
  skip_if_not_installed("brglm2")
  fit <- keenglm(HG ~ NV + PI + EH, binomial, brglm2::endometrial, firth = TRUE)
  expect_equal(unname(confint(fit, "NV")), c(0.609724, 7.854632), tolerance = 1e-5)
})

test_that("penalised limits do not depend on how the rows or the coefficients are written", {
  data <- transform(sparse_events(), n = 1:3)
  limits <- confint(keenglm(y ~ x + g, binomial, data[rep(1:45, data$n), ], firth = TRUE))
  fit <- keenglm(y ~ x + g, binomial, data, frequency = n, firth = TRUE)
  expect_equal(confint(fit), limits, tolerance = 1e-6)
  expect_equal(confint(keenglm(y ~ x + g, binomial, data, n, firth = TRUE)), limits, tolerance = 1e-6)
  aliased <- confint(update(fit, . ~ . + I(2 * x)))
  expect_equal(aliased, rbind(limits, "I(2 * x)" = NA), tolerance = 1e-6)
  last <- confint(constrain(update(fit, coding = "full"), "last"))
  expect_equal(unname(last[c("g1", "g3"), ]), unname(rbind(-rev(limits["g3", ]), 0)), tolerance = 1e-6)
})

test_that("without a penalised likelihood the limits are Wald's", {
  fit <- keenglm(y ~ x + g, binomial("probit"), sparse_events(), firth = TRUE)
  expect_equal(confint(fit), confint.default(fit))
  expect_input_error(confint(fit, method = "profile"), "Wald")
  expect_input_error(confint(update(fit, family = binomial), test = "Rao"), "Rao")
})

test_that("a profile follows the highest of several maxima", {
  set.seed(7)
  data <- data.frame(x = rnorm(14), z = rexp(14), g = gl(3, 1, 14))
  data$y <- as.integer(data$x > 0)
  fit <- keenglm(y ~ x + z + g, binomial, data, firth = TRUE)
  x <- model.matrix(fit)
  penalized <- function(beta) {
    eta <- drop(x %*% beta)
    log_determinant <- c(determinant(crossprod(x * sqrt(dlogis(eta))))$modulus)
    min(-2 * sum(plogis((2 * data$y - 1) * eta, log.p = TRUE)) - log_determinant, 1e10)
  }
  for (limit in confint(fit, "z")) {
    least <- min(replicate(20, nlminb(5 * rnorm(4), function(rest) penalized(append(rest, limit, 2)))$objective))
    expect_equal(least - penalized(coef(fit)), qchisq(0.95, 1), tolerance = 1e-4)
  }
})
