test_that("a quasi family with variance mu^2 fits a response with zeros as glm() does", {
  skip_if_not_installed("withr")
  data <- agreement_data()
  expect_true(any(data$count == 0))
  data$count <- data$count / 3
  family <- quasi("log", "mu^2")
  for (formula in c(count ~ x + g, count ~ x + offset(z), count ~ 0 + x + g)) {
    fit <- expect_silent(keenglm(formula, family, data))
    expect_same_fit(fit, reference_glm(formula, family, data), tolerance = 1e-5)
  }
})

test_that("every variance and link of quasi() runs natively, and as in glm()", {
  set.seed(1)
  data <- data.frame(x = runif(60))
  data$y <- rbeta(60, 10 + 8 * data$x, 20)
  links <- list("logit", "probit", "cloglog", "cauchit", "identity", "inverse", "log", "1/mu^2", "sqrt", power(1 / 3))
  for (variance in c("constant", "mu(1-mu)", "mu", "mu^2", "mu^3")) {
    for (link in links) {
      family <- eval(bquote(quasi(link, .(variance))))
      expect_false(is.null(native_engine(family)))
      expect_same_fit(keenglm(y ~ x, family, data), reference_glm(y ~ x, family, data, mustart = y))
    }
  }
})
