for (package in c("insight", "parameters", "sandwich", "MASS")) skip_if_not_installed(package)

pairs <- equivalent_fits()
columns <- c("Coefficient", "SE", "p", "CI_low", "CI_high")

test_that("parameters gives every kind of fit the profiled limits of glm()", {
  # glm()'s profile limits are interpolated.
  expect_equivalent_fits(function(m) row_of_x(parameters::model_parameters(m), columns), pairs, 1e-3)
  expect_equivalent_fits(function(m) row_of_x(parameters::model_parameters(m, ci_method = "wald"), columns), pairs)
  expect_equivalent_fits(function(m) row_of_x(parameters::ci(m, c(0.8, 0.9)), c("CI", "CI_low")), pairs, 1e-3)
  expect_input_error(parameters::ci(pairs$poisson$fit, method = "profile", vcov = "HC1"), "`vcov`")
  expect_equivalent_fits(function(m) row_of_x(parameters::ci(m, 0.9, NULL, "wald"), "CI_low"), pairs)
})

test_that("parameters does not refit a model without its constraints or absorbed terms", {
  expect_input_error(parameters::model_parameters(pairs$constrained$fit, bootstrap = TRUE), "`bootstrap`")
  expect_input_error(parameters::model_parameters(pairs$absorbed$fit, standardize = "refit"), "`standardize`")
})

test_that("parameters uses a fit's clusters for its errors, tests and limits", {
  for (case in clustered_fits()) {
    table <- parameters::model_parameters(case$fit)
    expect_equal(row_of_x(table, columns), case$expected, tolerance = 1e-6)
    expect_identical(tolower(attr(table, "ci_method")), "wald")
  }
})

test_that("a fit that cannot be profiled has Wald limits, named as such", {
  probit <- update(pairs$logistic$fit, family = binomial("probit"), firth = TRUE)
  for (fit in list(slim(pairs$poisson$fit), probit)) {
    table <- parameters::model_parameters(fit, verbose = FALSE)
    expect_equal(table$CI_low, unname(confint(fit, method = "wald")[, 1]))
    expect_identical(tolower(attr(table, "ci_method")), "wald")
  }
})

test_that("a Firth fit has z tests, and the limits of confint()", {
  fit <- update(pairs$logistic$fit, firth = TRUE)
  table <- parameters::model_parameters(fit, verbose = FALSE)
  expect_equal(as.matrix(table[c("z", "p")]), coef(summary(fit))[, 3:4], ignore_attr = TRUE)
  expect_equal(table$CI_low, unname(confint(fit)[, 1]))
  expect_equal(generics::tidy(fit, conf.int = TRUE)$conf.low, table$CI_low)
})

test_that("insight predicts and counts as for glm(), with absorbed effects too", {
  expect_equivalent_fits(function(m) as.data.frame(insight::get_predicted(m, ci = 0.9)), pairs)
  future <- function(m) as.data.frame(insight::get_predicted(m, predict = "prediction", ci = 0.9))
  fits <- list(
    fit = keenglm(mpg ~ wt, gaussian, mtcars, absorb = ~cyl), reference = glm(mpg ~ wt + factor(cyl), gaussian, mtcars)
  )
  expect_equivalent_fits(future, list(normal = fits, counts = pairs$absorbed))
  expect_equivalent_fits(insight::n_parameters, pairs)
  expect_equivalent_fits(function(m) insight::model_info(m)$is_bernoulli, pairs)
  expect_equivalent_fits(function(m) c(logLik(insight::null_model(m))), pairs)
  expect_input_error(insight::get_predicted(pairs$absorbed$fit, data = data.frame(x = 1)), "cluster")
})

test_that("insight's likelihood counts frequencies and a fixed dispersion", {
  data <- agreement_data()
  fit <- keenglm(normal ~ x, gaussian, data, frequency = w)
  expect_equal(c(insight::get_loglikelihood(fit)), c(logLik(glm(normal ~ x, gaussian, data[rep(1:120, data$w), ]))))
  fit <- keenglm(normal ~ x, gaussian, data, dispersion = 4)
  expect_equal(c(insight::get_loglikelihood(fit)), sum(dnorm(data$normal, fitted(fit), 2, log = TRUE)))
})
