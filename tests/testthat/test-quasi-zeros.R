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
