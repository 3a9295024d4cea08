claims <- withr::with_seed(3, {
  rows <- data.frame(x = rnorm(120), g = factor(sample(3, 120, TRUE)), w = runif(120, 1, 2), n = sample(0:3, 120, TRUE))
  transform(rows, count = rnbinom(120, 2, mu = 3 * w), amount = rgamma(120, 3), hits = rbinom(120, 5, 0.4))
})

test_that("a fit's own rows, in two halves, add up to its deviance and log-likelihood", {
  fits <- list(
    keenglm(amount ~ x + g, gaussian, claims, weights = w, frequency = n),
    keenglm(amount ~ x + g, gaussian, claims, dispersion = 2),
    keenglm(amount ~ poly(x, 2), Gamma("log"), claims, weights = w, absorb = ~g),
    keenglm(amount ~ x, inverse.gaussian("log"), claims, weights = w, frequency = n),
    keenglm(count ~ x, poisson, claims, offset = log(w), frequency = n),
    keenglm(count ~ x, quasipoisson, claims), slim(keenglm_nb(count ~ x + offset(log(w)), claims, frequency = n)),
    keenglm(cbind(hits, 5 - hits) ~ x, binomial, claims, weights = n),
    keenglm(hits / 5 ~ x, binomial, claims, weights = 5 + 0 * n, frequency = n),
    keenglm_tweedie(I(amount * (count > 0)) ~ x, claims, weights = w, frequency = n)
  )
  halves <- split(claims, claims$x > 0)
  for (fit in fits) {
    expect_equal(sum(sapply(halves, deviance, object = fit)), deviance(fit))
    expect_equal(sum(sapply(halves, logLik, object = fit)), as.vector(logLik(fit)))
    expect_equal(logLik(fit, claims), logLik(fit))
  }
})

test_that("held-out rows are scored at the fit's parameters, without incomplete ones", {
  fit <- keenglm(count ~ x + g, poisson, claims[1:80, ])
  held <- claims[81:120, ]
  mean <- predict(fit, held, type = "response")
  expect_equal(as.vector(logLik(fit, held)), sum(dpois(held$count, mean, log = TRUE)))
  held$count[[1]] <- NA
  expect_equal(deviance(fit, held), sum(poisson()$dev.resids(held$count[-1], mean[-1], 1)))
  expect_identical(attr(logLik(fit, held), "nobs"), 39L)
  held$g <- "9"
  expect_error(deviance(fit, held), class = "keenglm_error_input")
  expect_identical(deviance(fit, held, unseen = "NA"), NA_real_)
  mean <- predict(fit, held[-1, ], type = "response", unseen = "average")
  expect_equal(as.vector(logLik(fit, held, unseen = "average")), sum(dpois(held$count[-1], mean, log = TRUE)))
})

test_that("a factor response keeps the fit's first level", {
  fit <- slim(keenglm(factor(count > 3) ~ x, binomial, claims))
  events <- subset(claims, count > 3)
  expect_equal(deviance(fit, events), -2 * sum(log(predict(fit, events, type = "response"))))
})

test_that("a matrix comes in a list, and what the fit used must be given", {
  x <- cbind(claims$x)
  fit <- keenglm_xy(x, claims$count, poisson, weights = claims$n, offset = log(claims$w))
  expect_equal(deviance(fit, list(x = x, y = claims$count, weights = claims$n, offset = log(claims$w))), deviance(fit))
  expect_error(deviance(fit, list(x = x, y = claims$count, offset = 0)), "weights", class = "keenglm_error_input")
  fit <- keenglm(count ~ x, poisson, claims, weights = claims$w)
  expect_error(deviance(fit, claims), "weights", class = "keenglm_error_input")
  expect_error(logLik(fit, data = claims), "newdata", class = "keenglm_error_input")
})
