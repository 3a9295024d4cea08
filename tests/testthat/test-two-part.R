two_part_fitters <- list(hurdle = keenglm_hurdle, zeroinfl = keenglm_zeroinfl)

expect_separation <- function(code, pattern) {
  testthat::expect_warning(code, pattern, class = "keenglm_warning_separation")
}

test_that("estimates and every covariance are those of the literal likelihood, theta included", {
  data <- two_part_data()
  for (name in names(two_part_fitters)) {
    fit <- two_part_fitters[[name]](y ~ x | z, data, weights = w, dist = "negbin")
    rows <- function(at) data$w * literal_two_part(at, data, name == "hurdle")
    at <- unname(c(coef(fit), log(fit$theta)))
    scores <- numerical_jacobian(rows, at)
    bread <- solve(-numerical_jacobian(function(at) colSums(numerical_jacobian(rows, at)), at, 1e-3))
    expect_equal(c(logLik(fit)), sum(rows(at)))
    expect_lt(max(abs(bread %*% colSums(scores))), 1e-6)
    expect_equal(unname(fit$SE.logtheta), sqrt(bread[5, 5]), tolerance = 1e-5)
    clustered <- function(key) crossprod(rowsum(scores %*% bread, key)) / (1 - 1 / length(unique(key)))
    expect_covariance <- function(found, expected) expect_equal(unname(found), expected[1:4, 1:4], tolerance = 1e-5)
    expect_covariance(vcov(fit), bread)
    expect_covariance(vcov(fit, type = "HC0"), crossprod(scores %*% bread))
    expect_covariance(vcov(fit, type = "HC1"), crossprod(scores %*% bread) * 500 / 495)
    expect_covariance(vcov(fit, type = ~firm), clustered(data$firm))
    data$day <- rep_len(1:35, 500)
    two_way <- two_part_fitters[[name]](y ~ x | z, data, weights = w, dist = "negbin", vcov = ~ firm + day)
    expect_covariance(vcov(two_way), clustered(data$firm) + clustered(data$day) - clustered(paste(data$firm, data$day)))
    expect_output(print(summary(two_way)), "clustered by firm")
    if (has_least_version("sandwich")) {
      expect_covariance(sandwich::sandwich(two_way), crossprod(scores %*% bread))
      expect_covariance(sandwich::vcovCL(fit, data$firm), clustered(data$firm))
    }
  }
})

test_that("frequencies repeat rows, and a weight of 0 or a missing value in either part leaves a row out", {
  data <- two_part_data(300)
  for (fitter in two_part_fitters) {
    for (vcov in list(NULL, "HC1", ~firm)) {
      repeated <- fitter(y ~ x | z, data[rep(1:300, data$w), ], dist = "negbin", vcov = vcov)
      expect_same_two_part(fitter(y ~ x | z, data, frequency = w, dist = "negbin", vcov = vcov), repeated)
    }
    halved <- expect_silent(fitter(y ~ x | z, data, weights = w / 2))
    expect_equal(2 * c(logLik(halved)), c(logLik(fitter(y ~ x | z, data, frequency = w))))
    rest <- fitter(y ~ x | z, data, subset = -(1:2), vcov = ~firm)
    expect_same_two_part(fitter(y ~ x | z, data, weights = rep(0:1, c(2, 298)), vcov = ~firm), rest)
    holed <- transform(data, x = replace(x, 1, NA), z = replace(z, 2, NA))
    fit <- fitter(y ~ x | z, holed, na.action = na.exclude, model = FALSE, y = FALSE)
    expect_equal(vcov(fit, type = ~firm), vcov(rest))
    expect_equal(residuals(fit)[-(1:2)], residuals(rest))
    expect_identical(unname(which(is.na(cbind(predict(fit, type = "prob"), simulate(fit))[, 1]))), 1:2)
  }
})

test_that("a gamma hurdle is a binomial fit and a gamma fit", {
  data <- two_part_data()
  fit <- keenglm_hurdle(amount ~ x | z, data, dist = "gamma")
  positive <- glm(amount ~ x, Gamma("log"), data, subset = amount > 0, epsilon = 1e-12)
  zero <- glm(amount > 0 ~ z, binomial, data, epsilon = 1e-12)
  tables <- list(count = coef(summary(positive)), zero = coef(summary(zero)))
  expect_equal(summary(fit)$coefficients, tables, tolerance = 1e-6)
  expect_equal(AIC(fit), AIC(positive) + AIC(zero))
  expect_equal(logLik(fit, data), logLik(fit))
  expect_equal(predict(fit, data), predict(positive, data, type = "response") * fitted(zero), tolerance = 1e-6)
  expect_equal(mean(as.matrix(simulate(fit, 200, seed = 1))), mean(fitted(fit)), tolerance = 0.02)
})

test_that("a hurdle takes absorbed terms, constraints and chunks", {
  data <- two_part_data()
  hurdle <- function(formula, rows = data, ...) keenglm_hurdle(formula, rows, dist = "negbin", ...)
  plain <- hurdle(y ~ x + g | z + g)
  expect_same_two_part(hurdle(y ~ x | z, absorb = ~g), plain)
  expect_equal(predict(hurdle(y ~ x | z, absorb = ~g), data[1:5, ]), fitted(plain)[1:5], tolerance = 1e-6)
  expect_same_two_part(hurdle(y ~ x | z, absorb = list(count = ~g)), hurdle(y ~ x + g | z))
  expect_same_two_part(hurdle(y ~ x + g + z | z + g + x, constraints = c("count_z = 0", "zero_x = 0")), plain)
  expect_equal(c(logLik(hurdle(y ~ x + g | z, constraints = "count_x <= 0"))), c(logLik(hurdle(y ~ g | z))))
  expect_error(hurdle(y ~ x | x, constraints = "count_x = zero_x"), "ties the two", class = "keenglm_error_constraints")
  for (vcov in list(NULL, "HC1", ~firm)) {
    formula <- y ~ x + g + offset(log(time)) | poly(z, 2, raw = TRUE)
    source <- listed_chunks(in_pieces(data))
    chunked <- keenglm_hurdle(formula, source, weights = w / 2, offset = z / 5, dist = "negbin", vcov = vcov)
    in_memory <- keenglm_hurdle(formula, data, weights = w / 2, offset = z / 5, dist = "negbin", vcov = vcov)
    expect_same_two_part(chunked, in_memory)
  }
  expect_equal(predict(chunked, data[1:5, ]), fitted(in_memory)[1:5], tolerance = 1e-6)
  # Each absorbed part has the correction of an ordinary fit.
  absorbed <- keenglm_hurdle(y ~ x | z, data, absorb = ~g, vcov = ~firm)
  ordinary <- keenglm(y > 0 ~ z, binomial, data, absorb = ~g, vcov = ~firm)
  expect_equal(vcov(absorbed, "zero"), vcov(ordinary), tolerance = 1e-6)
  expect_same_two_part(keenglm_hurdle(y ~ x | z, listed_chunks(in_pieces(data)), absorb = ~g, vcov = ~firm), absorbed)
})

test_that("an absorbed hurdle's sandwich is that of the plain formula, under links that are not canonical", {
  data <- two_part_data()
  hurdle <- function(formula, rows = data, ...) keenglm_hurdle(formula, rows, dist = "negbin", link = "probit", ...)
  plain <- hurdle(y ~ x + g | z + g, vcov = "HC0")
  absorbed <- hurdle(y ~ x | z, absorb = ~g, vcov = "HC0")
  expect_same_two_part(absorbed, plain)
  expect_same_two_part(hurdle(y ~ x | z, listed_chunks(in_pieces(data)), absorb = ~g, vcov = "HC0"), plain)
  expect_equal(vcov(hurdle(y ~ x | z, absorb = ~g), type = "HC0"), vcov(absorbed))
  expect_equal(average_effects(absorbed, "x"), average_effects(plain, "x"), tolerance = 1e-6)
  tied <- hurdle(y ~ x + time | z, absorb = ~g, vcov = "HC0", constraints = "count_time = 0")
  expect_same_two_part(tied, plain)
})

test_that("aliased columns are NA, and full coding changes no prediction", {
  data <- transform(two_part_data(), twice = 2 * x)
  for (fitter in two_part_fitters) {
    plain <- fitter(y ~ x + g | z, data, dist = "negbin")
    aliased <- fitter(y ~ x + twice + g | z + I(-z), data, dist = "negbin")
    expect_same_two_part(aliased, plain)
    expect_identical(names(which(is.na(coef(aliased)))), c("count_twice", "zero_I(-z)"))
    expect_output(print(summary(aliased)), "twice +NA")
    full <- fitter(y ~ x + g | z, data, dist = "negbin", coding = "full")
    expect_equal(predict(full, data), fitted(plain), tolerance = 1e-6)
    contrast <- (names(coef(full)) == "count_g2") - (names(coef(full)) == "count_g1")
    expect_equal(drop(contrast %*% vcov(full) %*% contrast), vcov(plain)["count_g2", "count_g2"], tolerance = 1e-5)
  }
})

test_that("separation in either part is reported, and the other estimates are those of the remaining rows", {
  data <- two_part_data()
  data$y[data$g == 3] <- 0
  for (fitter in two_part_fitters) {
    result <- with_warning_kinds(fitter(y ~ x + g | z + g, data, dist = "negbin", vcov = "HC0"))
    expect_true("separation" %in% result$kinds)
    rest <- fitter(y ~ x + g | z + g, data, subset = g != 3, dist = "negbin", vcov = "HC0")
    expect_equal(confint(result$value)[names(coef(rest)), ], confint(rest), tolerance = 1e-5)
    expect_true(all(is.na(confint(result$value)[c("count_g3", "zero_g3"), ])))
    expect_true(separation(result$value)$separated)
    expect_lt(max(predict(result$value, data[data$g == 3, ])), 1e-8)
  }
  data$y[data$g == 3] <- rep_len(0:1, sum(data$g == 3))
  expect_separation(ones <- keenglm_hurdle(y ~ x + g | z, data, dist = "negbin"), "count part.*g3")
  rest <- keenglm_hurdle(y ~ x + g | z, data, subset = g != 3, dist = "negbin")
  expect_equal(summary(ones)$coefficients$count[-4, ], summary(rest)$coefficients$count, tolerance = 1e-5)
})

test_that("an inflation of 0, a theta of 0 or Inf, no zeros and only zeros are each reported in words", {
  set.seed(2)
  data <- data.frame(x = runif(400), g = gl(2, 200), y = rbinom(400, 4, 0.4))
  expect_warning(none <- keenglm_zeroinfl(y ~ x | 1, data), "inflation goes to 0", class = "keenglm_warning_separation")
  poisson <- glm(y ~ x, poisson, data, epsilon = 1e-12)
  expect_equal(summary(none)$coefficients$count, coef(summary(poisson)), tolerance = 1e-6)
  expect_equal(c(logLik(none)), c(logLik(poisson)))
  data$y[1:100] <- 0
  expect_separation(some <- keenglm_zeroinfl(y ~ 1 | g, data), "inflation goes to 0 in rows 201")
  expect_identical(separation(some)$infinite[["zero_g2"]], -Inf)
  for (fitter in two_part_fitters) {
    expect_warning(limit <- fitter(y ~ 1, data, dist = "negbin"), "theta = Inf", class = "keenglm_warning_boundary")
    expect_equal(vcov(limit), vcov(fitter(y ~ 1, data)), tolerance = 1e-6)
    expect_warning(fitter(y + 1 ~ x, data), "no zeros", class = "keenglm_warning_separation")
    expect_input_error(fitter(0 * y ~ x, data), "only zeros")
  }
  heavy <- c(0, floor(1 / runif(300)^1.5))
  expect_warning(limit <- keenglm_hurdle(heavy ~ 1, dist = "negbin"), "theta = 0", class = "keenglm_warning_boundary")
  series <- function(p) sum(heavy[-1] * log(p) - log(heavy[-1]) - log(-log1p(-p)))
  best <- optimize(series, 0:1, maximum = TRUE, tol = 1e-12)$objective
  expect_equal(c(logLik(limit$parts$count)), best, tolerance = 1e-6)
})

test_that("a fit that starts from a sample reaches the same maximum on any number of threads", {
  data <- two_part_data(30000)
  fit <- keenglm_zeroinfl(y ~ x | z, data, dist = "negbin", threads = 2)
  expect_identical(coef(update(fit, threads = 1)), coef(fit))
  slopes <- numerical_jacobian(function(at) sum(literal_two_part(at, data, FALSE)), c(coef(fit), log(fit$theta)))
  expect_lt(max(abs(slopes)), 1e-3)
})

test_that("fits update, simulate, slim and save", {
  data <- two_part_data()
  for (fitter in two_part_fitters) {
    fit <- fitter(y ~ x + g | z, data, dist = "negbin")
    smaller <- update(fit, . ~ . - g | 1)
    expect_identical(deparse1(formula(smaller)), "y ~ x | 1")
    expect_identical(deparse1(update(fit, . ~ . - x, evaluate = FALSE)$formula), "y ~ g | z")
    expect_equal(anova(smaller, fit)$Chisq[2], 2 * c(logLik(fit) - logLik(smaller)))
    expect_equal(logLik(fit, data), logLik(fit))
    draws <- as.matrix(simulate(fit, 200, seed = 1))
    shares <- unname(colMeans(predict(fit, type = "prob", at = 0:3)))
    expect_equal(tabulate(draws + 1, 4) / length(draws), shares, tolerance = 0.02)
    small <- unserialize(serialize(slim(fit), NULL))
    expect_lt(length(serialize(small, NULL)), length(serialize(fit, NULL)))
    expect_equal(predict(small, data[1:3, ]), fitted(fit)[1:3])
    expect_equal(summary(small)$coefficients, summary(fit)$coefficients)
    expect_output(print(small), "Theta: ")
  }
})

test_that("bad input and impossible combinations are refused", {
  data <- two_part_data(100)
  shared <- list(
    list(y ~ x | z | g), list(amount ~ x), list(-y ~ x), list(g ~ x), list(~x), list(y ~ x, dist = "normal"),
    list(y ~ x, link = "identity"), list(y ~ x, firth = TRUE), list(y ~ x, dispersion = 2), list(y ~ x, vcov = "HC3"),
    list(y ~ x, start = 1:4), list(y ~ x, start = list(count = 1)), list(y ~ x, family = poisson)
  )
  for (bad in shared) {
    for (fitter in two_part_fitters) expect_input_error(do.call(fitter, c(bad, list(data = data))), NULL)
  }
  for (bad in list(list(absorb = ~g), list(constraints = "x >= 0"), list(vcov = "expected"))) {
    expect_input_error(do.call(keenglm_zeroinfl, c(list(y ~ x, data), bad)), "cannot combine")
  }
  expect_input_error(keenglm_zeroinfl(y ~ x, listed_chunks(list(data))), "cannot combine")
  expect_input_error(predict(keenglm_hurdle(y ~ x, data), se.fit = TRUE), "average_effects")
  expect_warning(keenglm_zeroinfl(y ~ x | z, data, maxit = 1, epsilon = 0), class = "keenglm_warning_convergence")
})
