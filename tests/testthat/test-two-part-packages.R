test_that("broom and lmtest give the figures of summary()", {
  for (package in c("broom", "lmtest")) skip_if_not_installed(package)
  data <- two_part_data()
  data$x[3] <- NA
  fits <- list(
    keenglm_zeroinfl(y ~ x + g | z, data, dist = "negbin", vcov = ~firm),
    keenglm_hurdle(amount ~ x | z, data, dist = "gamma")
  )
  for (fit in fits) {
    tables <- summary(fit)$coefficients
    tests <- unname(rbind(tables$count[rownames(tables$count) != "Log(theta)", ], tables$zero))
    tidied <- broom::tidy(fit, conf.int = TRUE)
    expect_equal(unname(as.matrix(tidied[c("estimate", "std.error", "statistic", "p.value")])), tests)
    expect_equal(unname(lmtest::coeftest(fit)[, ]), tests)
    expect_equal(tidied$conf.low, unname(lmtest::coefci(fit)[, 1]))
    expect_equal(broom::glance(fit)$BIC, -2 * fit$loglik + (nrow(tests) + 1) * log(499))
    expect_equal(broom::augment(fit)$.fitted, unname(fitted(fit)))
    expect_equal(broom::augment(fit, data)$.resid[-3], unname(residuals(fit)))
  }
})

test_that("emmeans gives the overall mean with each part's offset, and its error through both parts and theta", {
  skip_if_not_installed("emmeans")
  data <- two_part_data()
  for (hurdle in c(TRUE, FALSE)) {
    fitter <- if (hurdle) keenglm_hurdle else keenglm_zeroinfl
    fit <- fitter(y ~ x | z, data, dist = "negbin")
    at <- unname(c(coef(fit), log(fit$theta)))
    mean_at <- function(at) sum(0:300 * exp(literal_two_part(at, list(y = 0:300, x = 1, z = 0.5), hurdle)))
    gradient <- numerical_jacobian(mean_at, at)
    misfit <- function(at) -sum(literal_two_part(at, data, hurdle))
    means <- summary(emmeans::emmeans(fit, ~ x + z, at = list(x = 1, z = 0.5)))
    expect_equal(means$emmean, mean_at(at))
    expect_equal(means$SE^2, sum(gradient * solve(optimHess(at, misfit), gradient)), tolerance = 1e-4)
    exposed <- fitter(y ~ g + poly(x, 2) + offset(log(time)) | z, data, offset = z / 5)
    rows <- data.frame(g = gl(3, 1), x = mean(data$x), z = mean(data$z), time = 2)
    expect_equal(summary(emmeans::emmeans(exposed, ~g, at = list(time = 2)))$emmean, unname(predict(exposed, rows)))
    from_slim <- emmeans::emmeans(slim(exposed), ~g, at = list(time = 2), data = data)
    expect_equal(summary(from_slim)$emmean, unname(predict(exposed, rows)))
  }
  expect_error(emmeans::emmeans(keenglm_hurdle(y ~ x, data, absorb = ~g), ~x), "average_effects")
})
