# The least deviance under Jeffreys' prior for all the columns, when only some have a coefficient.
least_penalized <- function(x, y, family, kept) {
  penalized <- function(beta) {
    mu <- family$linkinv(drop(x[, kept, drop = FALSE] %*% beta))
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
