tweedie_data <- function(rows = 300, power = 1.4, dispersion = 2) {
  set.seed(4)
  data <- data.frame(x = runif(rows), g = gl(3, 1, rows), w = sample(3, rows, TRUE), time = runif(rows, 1, 2))
  mean <- data$time * exp(data$x)
  scale <- dispersion / data$w
  counts <- rpois(rows, mean^(2 - power) / (scale * (2 - power)))
  data$y <- rgamma(rows, counts * (2 - power) / (power - 1), scale = scale * (power - 1) * mean^(power - 1))
  data
}

# The definition: a Poisson mixture of gamma densities, summed over every count that matters.
literal_density <- Vectorize(function(y, mean, power, dispersion) {
  rate <- mean^(2 - power) / (dispersion * (2 - power))
  if (y == 0) {
    return(-rate)
  }
  centre <- y^(2 - power) / (dispersion * (2 - power))
  counts <- max(floor(centre - 10 * sqrt(centre) - 30), 1):ceiling(centre + 10 * sqrt(centre) + 30)
  scale <- dispersion * (power - 1) * mean^(power - 1)
  terms <- dpois(counts, rate, log = TRUE) + dgamma(y, counts * (2 - power) / (power - 1), scale = scale, log = TRUE)
  max(terms) + log(sum(exp(terms - max(terms))))
})

test_that("the density is right from tiny to huge responses, and near both ends of the power's range", {
  for (power in c(1.001, 1.05, 1.5, 1.95, 1.999)) {
    for (dispersion in c(1e-3, 1, 100)) {
      y <- c(0, dispersion * 10^c(-12, -3, 0, 0.5, 2, 4, 5.9, 6.1, 7))
      mean <- ifelse(y > 0, y + sqrt(dispersion * y^power), 1)
      expected <- literal_density(y, mean, power, dispersion)
      error <- abs(tweedie_log_density(y, mean, power, dispersion) - expected) / pmax(abs(expected), 1)
      expect_lt(max(error), 1e-9, label = paste(power, dispersion))
    }
  }
})

test_that("the density and its derivatives are mgcv's", {
  skip_if_not_installed("mgcv")
  y <- c(0, 1e-6, 0.01, 1, 7, 300, 1e4)
  for (power in c(1.02, 1.3, 1.7, 1.98)) {
    reference <- mgcv::ldTweedie(y, y * 1.1 + 0.1, power, 0.7)
    expect_equal(tweedie_log_density(y, y * 1.1 + 0.1, power, 0.7), reference[, 1], tolerance = 1e-9)
    fit <- keenglm_tweedie(y ~ 0, offset = log(y * 1.1 + 0.1), power = power, dispersion = 0.7)
    sums <- shape_sums(list(problem = fit_problem(fit), coefficients = numeric()), power, 0.7)
    totals <- unname(colSums(reference))
    expect_equal(sums$gradient, c(totals[4], 0.7 * totals[2]), tolerance = 1e-7)
    hessian <- c(totals[5], rep(0.7 * totals[6], 2), 0.49 * totals[3] + 0.7 * totals[2])
    expect_equal(c(sums$hessian), hessian, tolerance = 1e-6)
  }
})

test_that("the published fit of school absences is reproduced", {
  skip_if_not_installed("MASS")
  fit <- expect_silent(keenglm_tweedie(Days ~ Eth + Sex + Age + Lrn, MASS::quine))
  expect_equal(c(fit$power, summary(fit)$dispersion), c(1.47492, 2.96765), tolerance = 1e-5)
  expect_equal(c(logLik(fit)), -549.44416, tolerance = 1e-8)
  expect_equal(AIC(fit), 2 * 549.44416 + 2 * 9, tolerance = 1e-8)
  expect_output(print(summary(slim(fit))), "Tweedie power: 1.475 [(]standard error")
  expect_output(print(fit), "Tweedie power: 1.475")
})

test_that("with weights and an offset, the estimates maximise the literal likelihood and have glm()'s errors", {
  skip_if_not_installed("statmod")
  data <- tweedie_data(100)
  formula <- y ~ x + g + offset(log(time))
  fit <- keenglm_tweedie(formula, data, w)
  dispersion <- summary(fit)$dispersion
  reference <- glm(formula, statmod::tweedie(fit$power, 0), data, w, epsilon = 1e-13)
  expect_equal(coef(summary(fit))[, 1:2], coef(summary(reference, dispersion = dispersion))[, 1:2], tolerance = 1e-6)
  misfit <- function(at) -sum(literal_density(data$y, fitted(reference), at[1], exp(at[2]) / data$w))
  at <- c(fit$power, log(dispersion))
  expect_equal(c(logLik(fit)), -misfit(at))
  slopes <- apply(diag(1e-5, 2), 1, function(step) misfit(at + step) - misfit(at - step)) / 2e-5
  expect_lt(max(abs(slopes)), 1e-4)
  expect_equal(fit$SE.power, sqrt(solve(optimHess(at, misfit))[1, 1]), tolerance = 1e-4)
})

test_that("a fixed power has a likelihood and simulates, whichever function fitted it", {
  skip_if_not_installed("statmod")
  data <- tweedie_data(100)
  fixed <- keenglm_tweedie(y ~ x, data, w, power = 1.6)
  likelihood <- function(dispersion) sum(literal_density(data$y, fitted(fixed), 1.6, dispersion / data$w))
  best <- optimize(likelihood, c(0.5, 8), maximum = TRUE, tol = 1e-6)$objective
  family <- statmod::tweedie(1.6, 0)
  plain <- keenglm(y ~ x, family, data, w)
  chunked <- keenglm_chunked(y ~ x, family, listed_chunks(in_pieces(data)), weights = w)
  for (fit in list(fixed, plain, slim(plain), chunked)) {
    expect_equal(AIC(fit), -2 * best + 2 * 3)
  }
  expect_equal(AIC(update(plain, dispersion = 3)), -2 * likelihood(3) + 2 * 2)
  expect_equal(AIC(update(fixed, dispersion = 3)), -2 * likelihood(3) + 2 * 2)
  for (fit in list(fixed, plain)) {
    draws <- as.matrix(simulate(fit, 2000, seed = 1))
    scale <- summary(fit)$dispersion / data$w
    expect_equal(mean((draws - fitted(fit))^2 / (scale * fitted(fit)^1.6)), 1, tolerance = 0.03)
    expect_equal(mean(draws == 0), mean(exp(-fitted(fit)^0.4 / (0.4 * scale))), tolerance = 0.03)
  }
  expect_input_error(confint(fixed, "power"), "was fixed")
})

test_that("the limits of the power are where its profile likelihood has fallen far enough", {
  data <- tweedie_data()
  fit <- keenglm_tweedie(y ~ x, data, w)
  limits <- confint(fit, c("power", "x"), level = 0.9)
  falls <- vapply(limits["power", ], function(power) 2 * c(logLik(fit) - logLik(update(fit, power = power))), 0)
  expect_equal(unname(falls), rep(qchisq(0.9, 1), 2), tolerance = 1e-4)
  expect_equal(limits["x", ], confint(fit, "x", level = 0.9))
  expect_equal(anova(update(fit, power = limits[[1, 1]]), fit)[["Pr(Chi)"]][2], 0.1, tolerance = 1e-4)
})

test_that("frequencies, absorbed terms, constraints, chunks, units and other links give the plain fit", {
  data <- tweedie_data()
  figures <- function(fit) c(fit$power, fit$SE.power, AIC(fit), coef(summary(fit))["x", ], summary(fit)$dispersion)
  plain <- figures(keenglm_tweedie(y ~ x + g, data, w))
  expect_equal(figures(keenglm_tweedie(y ~ x, data, w, absorb = ~g)), plain, tolerance = 1e-6)
  expect_equal(figures(keenglm_tweedie(y ~ x + g, listed_chunks(in_pieces(data)), w)), plain, tolerance = 1e-6)
  expect_equal(figures(keenglm_tweedie(y ~ x + g + time, data, w, constraints = "time = 0")), plain, tolerance = 1e-6)
  expect_equal(figures(keenglm_tweedie(y * 1e6 ~ x + g, data, w))[-c(3, 8)], plain[-c(3, 8)], tolerance = 1e-6)
  own_link <- replace(make.link("log"), "linkinv", list(function(eta) exp(eta)))
  expect_equal(figures(keenglm_tweedie(y ~ x + g, data, w, link = own_link)), plain, tolerance = 1e-6)
  expect_equal(AIC(keenglm_tweedie(y ~ g, data, link = sqrt)), AIC(keenglm_tweedie(y ~ g, data)))
  repeated <- keenglm_tweedie(y ~ x, data[rep(1:300, data$w), ], time)
  expect_equal(figures(keenglm_tweedie(y ~ x, data, time, frequency = w)), figures(repeated), tolerance = 1e-6)
})

test_that("separated rows change nothing, and a power at an end of its range is reported", {
  data <- tweedie_data(power = 1.85)
  data$y[data$g == 3] <- 0
  result <- with_warning_kinds(keenglm_tweedie(y ~ x + g, data, w))
  expect_identical(result$kinds, "separation")
  rest <- keenglm_tweedie(y ~ x + g, data, w, subset = g != 3)
  expect_equal(c(result$value$power, logLik(result$value)), c(rest$power, logLik(rest)), tolerance = 1e-6)
  expect_warning(keenglm_tweedie(rpois(200, 1) ~ 1), "falls to 1", class = "keenglm_warning_boundary")
  expect_warning(keenglm_tweedie(rlnorm(200) ~ 1), "nears 2", class = "keenglm_warning_boundary")
  expect_input_error(keenglm_tweedie(0 * y ~ x, data), "0 in every row")
  for (bad in list(list(power = 2), list(link = "logit"), list(firth = TRUE), list(family = poisson))) {
    expect_error(do.call(keenglm_tweedie, c(list(y ~ x, data), bad)), class = "keenglm_error_input")
  }
})
