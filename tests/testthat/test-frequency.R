data <- panel_data(200)
copies <- rep(seq_len(200), data$n)
repeated <- data[copies, ]

expect_same_as_repeated <- function(fit, reference, tolerance = 1e-7) {
  totals <- function(fit) {
    list(
      coef(summary(fit)), vcov(fit), nobs(fit), df.residual(fit), fit$df.null, deviance(fit), fit$null.deviance,
      summary(fit)$dispersion, logLik(fit), BIC(fit), sigma(fit)
    )
  }
  expect_equal(totals(fit), totals(reference), tolerance = tolerance)
}

test_that("every total is that of the repeated rows, in every family", {
  models <- list(
    list(size ~ x + f, gaussian()), list(size ~ x + f, Gamma("log")), list(size ~ x, inverse.gaussian("log")),
    list(count ~ x + offset(z), poisson()), list(count ~ x, quasipoisson()), list(size ~ x, gaussian("log")),
    list(cbind(successes, trials - successes) ~ x, binomial("cloglog"))
  )
  for (model in models) {
    for (family in list(model[[2]], as_closure_family(model[[2]]))) {
      fit <- keenglm(model[[1]], family, data, weights = w, frequency = n, epsilon = 1e-12)
      expect_same_as_repeated(fit, keenglm(model[[1]], family, repeated, weights = w, epsilon = 1e-12), 1e-6)
    }
  }
  for (family in list(binomial(), as_closure_family(binomial()))) {
    fit <- keenglm(successes / trials ~ x, family, data, weights = trials, frequency = n)
    expect_same_as_repeated(fit, reference_glm(successes / trials ~ x, binomial, repeated, weights = trials), 1e-6)
  }
  fit <- keenglm(event ~ x + f, binomial, data, frequency = n, firth = TRUE, epsilon = 1e-12)
  expect_same_as_repeated(fit, keenglm(event ~ x + f, binomial, repeated, firth = TRUE, epsilon = 1e-12), 1e-6)
  expect_output(print(fit), paste("stand for", nrow(repeated), "observations"))
})

test_that("every covariance, table and interval is that of the repeated rows", {
  fit <- keenglm(size ~ x + f, Gamma("log"), data, weights = w, frequency = n, epsilon = 1e-12)
  reference <- keenglm(size ~ x + f, Gamma("log"), repeated, weights = w, epsilon = 1e-12)
  for (choice in c(robust_choices, "observed", ~ firm:year:state)) {
    allowing_indefinite(
      expect_same_as_repeated(update(fit, vcov = choice), update(reference, vcov = choice), 1e-6)
    )
  }
  methods <- list(
    function(fit) anova(fit, test = "F"), function(fit) anova(update(fit, . ~ x), fit, test = "Rao"),
    function(fit) drop1(fit, test = "F"), function(fit) add1(fit, ~ . + z, test = "F"), confint, extractAIC,
    function(fit) coef(summary(constrain(fit, "f2 = f3", refit = TRUE))), adjusted_deviance,
    function(fit) predict(fit, data, "terms", se.fit = TRUE), function(fit) sum(residuals(fit, "pearson")^2),
    function(fit) sum(hatvalues(fit)), function(fit) nobs(slim(fit))
  )
  for (method in methods) expect_equal(method(fit), method(reference), tolerance = 1e-6)
  normal <- keenglm(size ~ x + f, gaussian, data, frequency = n)
  expect_equal(drop1(normal, test = "Chisq"), drop1(glm(size ~ x + f, gaussian, repeated), test = "Chisq"))
})

test_that("results by row stay one for each row given", {
  fit <- keenglm(size ~ x + f, Gamma("log"), data, frequency = n, epsilon = 1e-12)
  reference <- keenglm(size ~ x + f, Gamma("log"), repeated, epsilon = 1e-12)
  expect_equal(fitted(fit), predict(reference, data, type = "response"), tolerance = 1e-6)
  expect_length(residuals(fit), 200)
  first <- !duplicated(copies)
  for (method in list(rstandard, rstudent, cooks.distance, dfbetas)) {
    expect_equal(as.matrix(method(fit)), as.matrix(method(reference))[first, , drop = FALSE], tolerance = 1e-6)
  }
  positive <- update(fit, subset = n > 0)
  expect_equal(
    predict(positive, interval = "prediction"), predict(reference, interval = "prediction")[first, ],
    tolerance = 1e-6
  )
  events <- keenglm(event ~ x, binomial, data, subset = n > 0, frequency = n)
  expect_setequal(unlist(simulate(events, 3, seed = 1)), 0:1)
})

test_that("matrices, chunks and the negative binomial take frequencies", {
  reference <- keenglm(size ~ x + z, gaussian, repeated, weights = w, vcov = "HC3")
  fit <- keenglm_xy(as.matrix(data[c("x", "z")]), data$size, weights = data$w, frequency = data$n, vcov = "HC3")
  expect_same_as_repeated(fit, reference)
  chunks <- listed_chunks(in_pieces(data))
  for (family in list(gaussian(), as_closure_family(gaussian()))) {
    fit <- keenglm_chunked(size ~ x + z, family, chunks, weights = w, frequency = n, vcov = "HC3")
    expect_same_as_repeated(fit, reference)
  }
  expect_output(print(fit), "stand for")
  skip_if_not_installed("MASS")
  fit <- keenglm_nb(count ~ x + f, data, frequency = n, vcov = "HC1")
  reference <- keenglm_nb(count ~ x + f, repeated, vcov = "HC1")
  expect_same_as_repeated(fit, reference, 1e-6)
  expect_equal(c(fit$theta, fit$SE.theta), c(reference$theta, reference$SE.theta), tolerance = 1e-6)
})

test_that("other packages count frequencies, or say that they cannot", {
  for (package in c("emmeans", "sandwich", "MASS")) skip_if_not_installed(package)
  fit <- keenglm(size ~ x + f, Gamma("log"), data, frequency = n, epsilon = 1e-12)
  reference <- reference_glm(size ~ x + f, Gamma("log"), repeated)
  expect_equal(sandwich::vcovHC(fit), sandwich::vcovHC(reference), tolerance = 1e-6)
  means <- function(fit) as.data.frame(emmeans::emmeans(fit, ~1, weights = "proportional"))[2:4]
  expect_equal(means(fit), means(reference), tolerance = 1e-6, ignore_attr = TRUE)
  expect_warning(sandwich::estfun(fit), "one cluster", class = "keenglm_warning_input")
  expect_equal(sandwich::vcovHC(fit, "HC4"), sandwich::vcovHC(reference, "HC4"), tolerance = 1e-6)
  expect_input_error(MASS::gamma.shape(fit), "frequencies")
  expect_warning(plain <- as_glm(fit), "frequencies")
  expect_equal(coef(update(plain, control = glm.control(1e-14))), coef(fit), tolerance = 1e-6)
})

test_that("frequencies are checked", {
  fit_with <- function(frequency, ...) keenglm(count ~ x, poisson, cbind(data, frequency), frequency = frequency, ...)
  expect_input_error(fit_with(replace(data$n, 4, -1)), "`frequency` is negative in row 4")
  expect_input_error(fit_with(replace(data$n, 4, Inf)), "`frequency` is infinite in row 4")
  expect_input_error(fit_with(letters[1:2]), "`frequency` must be numeric")
  expect_input_error(fit_with(0), "No usable rows")
  expect_input_error(keenglm_xy(cbind(1:3), 1:3, frequency = 1:2), "`frequency` has 2 values")
  expect_warning(fit <- fit_with(c(1.5, rep(1, 199))), "not a whole number in row 1", class = "keenglm_warning_input")
  expect_identical(c(nobs(fit), df.residual(fit)), c(200.5, 198.5))
  expect_identical(nobs(fit_with(c(NA, rep(2, 199)))), 398L)
  expect_identical(nobs(fit_with(.Machine$integer.max, weights = rep(2L, 200))), 200 * .Machine$integer.max)
  data$count[data$n == 0] <- -1
  expect_identical(nobs(keenglm(count ~ x + offset(log(n)), poisson, data, frequency = n)), nrow(repeated))
})
