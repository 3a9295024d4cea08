# Small fits with a finite maximum that glm() gets wrong or refuses. Each `coef` was confirmed by
# direct minimisation of the deviance.
hard_fits <- list(
  start_far_away = list(
    formula = y ~ 1, family = binomial(), start = -4,
    data = data.frame(y = c(1, 1, 1, 0)),
    coef = log(3)
  ),
  large_weights = list(
    formula = y ~ 1, family = binomial(), weights = rep(100, 5),
    data = data.frame(y = c(1, 0, 0, 0, 0)),
    coef = log(1 / 4)
  ),
  scoring_overshoots = list(
    formula = y ~ x, family = Gamma("log"),
    data = data.frame(x = 1:6, y = c(50, 0.01, 0.02, 0.01, 0.05, 900)),
    coef = c(2.2355, 0.5781)
  ),
  log_binomial = list(
    formula = y ~ x, family = binomial("log"),
    data = data.frame(x = 1:8, y = c(0, 1, 0, 1, 1, 1, 0, 1)),
    coef = c(-0.8440, 0.0787)
  ),
  reciprocal_gamma = list(
    formula = y ~ x, family = Gamma(),
    data = data.frame(x = 1:5, y = c(1, 2, 30, 2, 9)),
    coef = c(0.1846, -0.0211)
  ),
  log_normal_with_zero = list(
    formula = y ~ x, family = gaussian("log"),
    data = data.frame(x = 1:5, y = c(0, 1, 3, 7, 20)),
    coef = c(-2.0837, 1.0155)
  ),
  null_fit_fails = list(
    formula = y ~ x + offset(log(x / 8)), family = binomial("log"),
    data = data.frame(x = 1:8, y = c(0, 1, 0, 1, 1, 1, 0, 1)),
    coef = c(1.0872, -0.1809)
  ),
  tiny_response = list(
    formula = y ~ x, family = gaussian("log"),
    data = data.frame(x = 1:6, y = 1e-8 * c(1, 9, 2, 20, 15, 70)),
    coef = c(-20.4271, 1.0383)
  ),
  far_point_no_separation = list(
    formula = y ~ x, family = binomial(),
    data = data.frame(x = c(1:6, 200), y = c(0, 1, 0, 0, 1, 1, 1)),
    coef = c(-2.3578, 0.6736)
  )
)

test_that("the hard fits converge with default arguments, natively and through closures", {
  for (case in hard_fits) {
    environment(case$formula) <- environment()
    for (family in list(case$family, as_closure_family(case$family))) {
      result <- with_warning_kinds(keenglm(case$formula, family, case$data, case$weights, start = case$start))
      expect_true(result$value$converged)
      expect_lt(max(abs(coef(result$value) - case$coef)), 1e-4)
      expect_length(setdiff(result$kinds, "boundary"), 0)
    }
  }
})

test_that("random small fits are verified optima, or carry the right warning", {
  skip_if_not_installed("lpSolve")
  verdicts <- vapply(1:640, function(seed) judge_case(random_case(seed), keenglm), "")
  expect_setequal(verdicts, good_verdicts)
})

test_that("the published log-binomial and identity-link Poisson fits are reached", {
  heart <- reference_data("convergence", "heart")
  formula <- cbind(Deaths, Patients - Deaths) ~ factor(AgeGroup) + factor(Severity) + factor(Delay) + factor(Region)
  expect_equal(deviance(expect_silent(keenglm(formula, binomial("log"), heart))), 149.32099, tolerance = 1e-7)
  crabs <- reference_data("convergence", "crabs")
  fit <- function(rows) keenglm(Satellites ~ Width + Dark + GoodSpine, poisson("identity"), crabs[rows, ])
  expect_warning(whole <- fit(1:173), "row 14.*Wald", class = "keenglm_warning_boundary")
  expect_true(whole$converged)
  deviances <- c(deviance(whole), deviance(fit(crabs$Rep1)), deviance(fit(crabs$Rep2)))
  expect_equal(deviances, c(551.13389, 656.31145, 604.04880), tolerance = 1e-7)
})

test_that("a maximum on the boundary is reached, and its rows are named", {
  data <- data.frame(x = 0:4, y = c(0, 0, 1, 3, 8))
  expect_warning(fit <- keenglm(y ~ x, poisson("identity"), data), "row 1\\.", class = "keenglm_warning_boundary")
  expect_true(fit$converged && fit$boundary)
  expect_equal(unname(coef(fit)), c(0, sum(data$y) / sum(data$x)), tolerance = 1e-10)
  data <- data.frame(y = c(1, 1, 1, 0, 1, 0), g = gl(2, 3))
  expect_warning(fit <- keenglm(y ~ g, binomial("log"), data), "rows 1, 2, 3", class = "keenglm_warning_boundary")
  expect_equal(unname(fitted(fit)), rep(c(1, 1 / 3), each = 3), tolerance = 1e-10)
})

test_that("a valid start is found without an intercept and with offsets", {
  data <- data.frame(u = c(1, -2, 3, 1, 2), v = c(1, 3, -1, 2, 0), y = c(9, 1, 1, 30, 2), o = c(-20, 0, -3, 1, -9))
  fit <- keenglm(y ~ 0 + u + v + offset(o), poisson("identity"), data)
  expect_true(fit$converged)
  expect_equal(drop(crossprod(cbind(data$u, data$v), data$y / fitted(fit) - 1)), c(0, 0), tolerance = 1e-7)
  impossible <- data.frame(x = c(-1, 1), y = 1:2)
  expect_error(keenglm(y ~ 0 + x, poisson("identity"), impossible), class = "keenglm_error_numerical")
})

test_that("poor or invalid starting values do no harm", {
  reference <- reference_glm(breaks ~ wool, poisson("sqrt"), warpbreaks)
  for (start in list(c(-5, 1), c(1e6, 1e6))) {
    expect_same_fit(keenglm(breaks ~ wool, poisson("sqrt"), warpbreaks, start = start), reference)
  }
  expect_same_fit(keenglm(breaks ~ wool, poisson("sqrt"), warpbreaks, etastart = -breaks), reference)
  expect_same_fit(keenglm(breaks ~ wool, poisson("sqrt"), warpbreaks, mustart = breaks), reference)
  for (formula in c(am ~ wt, am ~ 0 + wt + qsec)) {
    expect_same_fit(keenglm(formula, binomial, mtcars, start = c(300, 200)), reference_glm(formula, binomial, mtcars))
  }
})

test_that("the result does not depend on the units of y, x or the weights", {
  for (family in list(gaussian("log"), Gamma("identity"), quasipoisson("sqrt"))) {
    expected <- unname(fitted(reference_glm(mpg ~ wt + hp, family, mtcars)))
    for (unit in c(1e-30, 1e30)) {
      fit <- expect_silent(keenglm(I(mpg * unit) ~ I(wt / unit) + hp, family, mtcars, rep(unit, 32)))
      expect_equal(unname(fitted(fit)) / unit, expected, tolerance = 1e-7)
    }
  }
})

test_that("a perfect fit converges", {
  data <- data.frame(x = 1:8, y = exp(0.5 + 0.3 * 1:8))
  for (family in list(gaussian("log"), Gamma("log"), quasipoisson())) {
    expect_equal(unname(coef(expect_silent(keenglm(y ~ x, family, data)))), c(0.5, 0.3), tolerance = 1e-12)
  }
  expect_equal(unname(coef(expect_silent(keenglm(0 * y ~ x, gaussian, data)))), c(0, 0))
})

test_that("a point far on the wrong side counts in full", {
  data <- data.frame(x = c(-1, -1, 1, 1, 100), y = c(0, 1, 0, 1, 0), w = c(9e4, 1e4, 1e4, 9e4, 1))
  for (link in c("logit", "probit")) {
    cdf <- if (link == "logit") plogis else pnorm
    deviance_at <- function(beta) -2 * sum(data$w * cdf((2 * data$y - 1) * (beta[1] + beta[2] * data$x), log.p = TRUE))
    fit <- expect_silent(keenglm(y ~ x, binomial(link), data, w))
    best <- optim(c(0, 1), deviance_at, control = list(reltol = 1e-15))
    expect_equal(deviance(fit), best$value)
    expect_equal(unname(coef(fit)), best$par, tolerance = 1e-5)
  }
})

test_that("sorted rows, rare levels and rare events do not break a warm start", {
  set.seed(4)
  data <- data.frame(x = sort(rnorm(50000)), g = factor(c(rep(1:3, c(2, 3, 20000)), rep(4, 29995))))
  data$y <- c(60, 90, 1, 0, 2, rpois(49995, exp(-6 + data$x[-(1:5)])))
  expect_same_fit(expect_silent(keenglm(y ~ x + g, poisson, data)), reference_glm(y ~ x + g, poisson, data))
})

test_that("the iteration limit and a change of rank are reported", {
  expect_warning(fit <- keenglm(am ~ wt, binomial, mtcars, maxit = 2), class = "keenglm_warning_convergence")
  expect_false(fit$converged)
  expect_identical(fit$iter, 2L)
  data <- data.frame(y = c(1, 2, 1e26, 2e26), g = gl(2, 2))
  expect_true("rank_change" %in% with_warning_kinds(keenglm(y ~ g, poisson, data))$kinds)
})

test_that("a null model with no valid fit does not cost the main one", {
  data <- data.frame(x = c(0, 0, 1, 1, 2, 2), y = c(0.2, 0.4, 0.5, 0.4, 0.6, 0.7))
  fit <- keenglm(y ~ x + offset(x), quasibinomial("identity"), data)
  expect_equal(fitted(fit), fitted(reference_glm(y ~ x, quasibinomial("identity"), data)), tolerance = 1e-7)
  expect_true(is.na(fit$null.deviance))
})

test_that("large negative binomial counts converge, natively and through closures", {
  skip_if_not_installed("MASS")
  for (seed in 1:30) {
    set.seed(seed)
    x <- runif(15, 0, 3)
    y <- rnbinom(15, mu = 1e6 * (1 + x), size = 2)
    family <- MASS::negative.binomial(3)
    fit <- expect_silent(keenglm(y ~ x, family))
    expect_same_fit(expect_silent(keenglm(y ~ x, as_closure_family(family))), fit)
    expect_lt(max(abs(crossprod(cbind(1, x), (y - fitted(fit)) / (fitted(fit) + 3)))), 1e-7)
  }
})

test_that("where the deviance has two minima, the fit is as good as glm()'s", {
  x <- c(1.12, 0.657, 1.29, 0.711, 0.0498, 2.26, 0.00429, 0.0599, 2.48, 0.989, 2.05, 1.06, 2.14, 1.17, 2.81)
  y <- c(0.277, 0.0637, 0.221, 0.54, 0.0904, 0.228, 0.257, 0.0385, 0.318, 1.11, 0.145, 0.198, 0.845, 0.288, 0.0125)
  family <- inverse.gaussian("identity")
  expect_equal(deviance(keenglm(y ~ x, family)), deviance(reference_glm(y ~ x, family)))
})

test_that("a wide fit that reuses its curvature still ends at the maximum", {
  set.seed(5)
  x <- matrix(rnorm(33000 * 110), ncol = 110)
  y <- rbinom(33000, 1, plogis(x[, 1:10] %*% rep(0.3, 10)))
  fit <- keenglm_xy(x, y, binomial)
  x <- cbind(1, x)
  expect_lt(max(abs(crossprod(x, y - fitted(fit)))), 1e-6)
  expect_equal(vcov(fit), solve(crossprod(x * sqrt(fitted(fit) * (1 - fitted(fit))))), ignore_attr = TRUE)
})

test_that("a small mean is fitted on its own scale beside a huge one", {
  data <- data.frame(g = gl(4, 2), y = c(1, 3, 8, 10, 4, 6, 0.9e9, 1.1e9))
  expect_means <- function(fit, groups = data$g) {
    expect_equal(unname(fitted(fit)) / ave(data$y, groups), rep(1, 8), tolerance = 1e-7)
  }
  families <- list(
    gaussian("log"), as_closure_family(gaussian("log")), gaussian(power_link(0.5)), quasipoisson("identity"),
    quasipoisson("sqrt"), Gamma("identity"), inverse.gaussian("log")
  )
  for (family in families) {
    expect_means(expect_silent(keenglm(y ~ g, family, data)))
    expect_means(expect_silent(keenglm(y ~ 0 + g, family, data)))
    expect_means(expect_silent(keenglm(y ~ 1, family, data, absorb = ~g)))
    expect_means(expect_silent(keenglm(y ~ g, family, data, constraints = "increasing(g)")), c(1, 1, 2, 2, 2, 2, 3, 3))
  }
})

test_that("so it is where a constraint binds among the huge ones", {
  data <- data.frame(g = gl(4, 2), y = c(1, 3, 8, 10, 1.9e8, 2.1e8, 0.9e8, 1.1e8))
  for (family in list(gaussian(), gaussian("log"), gaussian(power_link(0.5)))) {
    fit <- expect_silent(keenglm(y ~ g, family, data, constraints = "increasing(g)"))
    expect_equal(unname(fitted(fit)) / rep(c(2, 9, 1.5e8, 1.5e8), each = 2), rep(1, 8), tolerance = 1e-7)
    expect_equal(df.residual(fit), 5)
  }
})

test_that("so it is among several large absorbed factors", {
  set.seed(2)
  # The two halves share no level, so each has the fit that it has alone.
  half <- function(first, scale) {
    data <- data.frame(f = first + sample(300, 3000, TRUE), g = first + sample(250, 3000, TRUE))
    cbind(data, y = scale * exp(sin(data$f) + cos(data$g) + rnorm(3000, sd = 0.1)))
  }
  small <- half(0, 1)
  for (family in list(gaussian("log"), quasipoisson())) {
    fit <- expect_silent(keenglm(y ~ 1, family, rbind(small, half(300, 1e8)), absorb = ~ f + g))
    expect_equal(fitted(fit)[1:3000], fitted(keenglm(y ~ factor(f) + factor(g), family, small)), tolerance = 1e-5)
  }
})
