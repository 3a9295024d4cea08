test_that("the further families run natively and match glm()", {
  skip_if_not_installed("MASS")
  skip_if_not_installed("statmod")
  set.seed(2)
  data <- data.frame(x = runif(200), g = gl(2, 100), w = sample(4, 200, TRUE), shift = runif(200, 0, 0.02))
  data$share <- rbinom(200, data$w, plogis(data$x - 0.5)) / data$w
  data$count <- rnbinom(200, size = 3, mu = exp(1 + data$x))
  data$amount <- rgamma(200, 8, 8 / (1 + data$x))
  data$loss <- data$amount * (data$count > 1)
  data$x[7] <- NA
  cases <- list(
    share = quasibinomial(), share = quasibinomial("probit"), share = binomial("cauchit"),
    count = quasipoisson(), count = quasipoisson("sqrt"),
    count = MASS::negative.binomial(3), count = MASS::negative.binomial(0.5, "sqrt"),
    amount = inverse.gaussian(), amount = inverse.gaussian("log"),
    loss = statmod::tweedie(1.5, 0), loss = statmod::tweedie(1.2, 0.5), amount = statmod::tweedie(2.5, 0)
  )
  for (k in seq_along(cases)) {
    family <- cases[[k]]
    formula <- reformulate(c("x", "g", "offset(shift)"), names(cases)[[k]])
    expect_false(is.null(native_engine(family)), label = paste(family$family, family$link))
    expect_same_fit(keenglm(formula, family, data, w), reference_glm(formula, family, data, w))
  }
})
