banded_data <- function(rows = 400, levels = 8, seed = 1) {
  set.seed(seed)
  data <- data.frame(band = factor(sample(rep_len(seq_len(levels), rows))), g = gl(3, 1, rows), x = rnorm(rows, 5))
  level <- as.integer(data$band)
  data$y <- rpois(rows, exp(0.5 + 0.3 * sin(level) + 0.4 * level / levels - 0.1 * data$x))
  data
}

# The levels of a factor, merged wherever a fit ties them.
tied_levels <- function(fit, data) {
  effects <- predict(fit, data.frame(band = levels(data$band), g = "1", x = 0))
  factor(cumsum(c(TRUE, abs(diff(effects)) > 1e-9))[data$band])
}

expect_constraint_error <- function(code, pattern = NULL) {
  testthat::expect_error(code, pattern, class = "keenglm_error_constraints")
}

test_that("a monotone factor alone is isotonic regression, in any family and under any coding", {
  data <- banded_data(600, 20)
  means <- tapply(data$y + 1, data$band, mean)
  for (family in list(gaussian(), poisson(), poisson("identity"), Gamma("log"), quasi("sqrt", "mu^2"))) {
    for (contrasts in c("contr.treatment", "contr.SAS", "contr.sum", "contr.helmert", "contr.poly")) {
      fit <- keenglm(y + 1 ~ band, family, data, contrasts = list(band = contrasts), constraints = "increasing(band)")
      expect_equal(unname(fitted(fit)), isoreg(means)$yf[data$band])
      expect_equal(fit$rank, length(unique(signif(isoreg(means)$yf, 10))))
    }
  }
  for (formula in list(y + 1 ~ band, y + 1 ~ 0 + band)) {
    fit <- keenglm(formula, poisson, data, coding = "full", constraints = "decreasing(band)")
    expect_equal(unname(fitted(fit)), -isoreg(-means)$yf[data$band])
  }
})

test_that("least squares agrees with quadprog, with equations among the inequalities", {
  skip_if_not_installed("quadprog")
  for (seed in 1:25) {
    set.seed(seed)
    units <- 10^sample(-3:3, 4, TRUE)
    x <- matrix(rnorm(200, 2), 50)
    y <- rnorm(50)
    functions <- matrix(rnorm(35), 7)
    rhs <- drop(functions %*% rnorm(5)) - c(0, 0, runif(5))
    equalities <- seed %% 3
    direction <- rep(c("=", ">="), c(equalities, 7 - equalities))
    expected <- quadprog::solve.QP(crossprod(cbind(1, x)), crossprod(cbind(1, x), y), t(functions), rhs, equalities)
    scaled <- t(t(functions) * c(1, units))
    fit <- keenglm_xy(t(t(x) * units), y, constraints = list(scaled, rhs = rhs, direction = direction))
    expect_equal(unname(coef(fit)) * c(1, units), expected$solution)
    expect_equal(df.residual(fit), 45 + length(union(expected$iact, seq_len(equalities))))
    flipped <- constrain(keenglm_xy(x, y), -functions, -rhs, TRUE, direction = sub(">", "<", direction))
    expect_equal(unname(coef(flipped)), expected$solution)
  }
})

test_that("random fits meet the optimality conditions, and have the covariance of the binding model", {
  families <- list(binomial(), binomial("cloglog"), poisson(), Gamma("log"), gaussian("log"), poisson("sqrt"))
  for (seed in 1:36) {
    set.seed(seed)
    family <- families[[1 + seed %% 6]]
    x <- matrix(runif(600, -1, 1), 150)
    y <- if (family$family == "binomial") rbinom(150, 1, 0.4) else rpois(150, 6) + 1
    functions <- cbind(0, matrix(rnorm(20), 5))
    rhs <- drop(functions %*% rnorm(5, 0, 0.1)) - runif(5, 0, 0.1)
    solver <- if (seed > 24) "qr" else "auto"
    fit <- keenglm_xy(x, y, family, solver = solver, constraints = list(functions, rhs = rhs, direction = ">="))
    slack <- drop(functions %*% coef(fit)) - rhs
    expect_gt(min(slack), -1e-12)
    active <- t(functions[slack < 1e-10, , drop = FALSE])
    score <- crossprod(cbind(1, x), fit$weights * fit$residuals)
    multipliers <- if (ncol(active) > 0) qr.solve(active, -score) else matrix(0, 0, 1)
    expect_lt(max(abs(score + active %*% multipliers)), 1e-5)
    expect_true(all(multipliers > 0))
    free <- qr.Q(qr(active), complete = TRUE)[, seq_len(5) > ncol(active), drop = FALSE]
    expected <- free %*% solve(crossprod(sqrt(fit$weights) * cbind(1, x) %*% free), t(free))
    expect_equal(unname(vcov(fit, dispersion = 1)), expected, tolerance = 1e-6)
  }
})

test_that("ties give the model with merged levels, at fit time, afterwards and beside a large factor", {
  for (levels in c(8, 120)) {
    data <- banded_data(12 * levels + 300, levels)
    fit <- keenglm(y ~ band + g + x, poisson, data, constraints = c("increasing(band)", "x >= -0.02"))
    data$merged <- tied_levels(fit, data)
    reference <- reference_glm(y ~ merged + g + offset(-0.02 * x), poisson, data)
    later <- constrain(keenglm(y ~ band + g + x, poisson, data), c("x >= -0.02", "increasing(band)"), refit = TRUE)
    for (model in list(fit, later)) {
      expect_s3_class(model, "keenglm", exact = TRUE)
      expect_identical(coef(summary(model))["x", 1:2], c(Estimate = -0.02, "Std. Error" = 0))
      expect_true(all(diff(c(0, coef(model)[2:levels])) >= 0))
      expect_equal(predict(model, data, se.fit = TRUE), predict(reference, data, se.fit = TRUE), tolerance = 1e-6)
      expect_equal(hatvalues(model), hatvalues(reference), tolerance = 1e-6)
      expect_equal(c(AIC(model), df.residual(model)), c(AIC(reference), df.residual(reference)))
    }
  }
  expect_output(print(fit), "increasing\\(band\\).*Active inequalities: band.*conditional")
})

test_that("a large fit, which starts from a sample, keeps to its constraints", {
  data <- banded_data(40000, 12)
  for (constraints in list("increasing(band)", c("increasing(band)", "band12 >= 1", "g2 = 0.1"))) {
    fit <- keenglm(y ~ band + g + x, poisson, data, constraints = constraints)
    data$merged <- tied_levels(fit, data)
    forced <- length(constraints) > 1
    expect_equal(coef(fit), coef(update(fit, start = numeric(15))), tolerance = 1e-7)
    if (!forced) expect_equal(deviance(fit), deviance(keenglm(y ~ merged + g + x, poisson, data)))
    if (forced) expect_identical(unname(coef(fit)[c("band12", "g2")]), c(1, 0.1))
  }
})

test_that("an inequality that the fit meets changes nothing, but stays in force", {
  data <- banded_data()
  free <- keenglm(y ~ band + x, poisson, data)
  for (model in list(free, slim(free))) {
    loose <- constrain(model, "-1 <= x <= 1")
    expect_equal(coef(summary(loose)), coef(summary(free)))
  }
  expect_output(print(loose), "No inequality is active")
  expect_constraint_error(constrain(free, "x >= 0"), "refit = TRUE")
  expect_constraint_error(constrain(constrain(free, "x <= 1"), "x = 2", refit = TRUE), "x = 2; x <= 1")
})

test_that("in a rank-deficient model an inequality must be estimable, given the identifying constraints", {
  data <- banded_data()
  expected <- keenglm(y ~ band + g, poisson, data, constraints = c("band5 >= 0.2", "g2 <= g3"))
  full <- keenglm(y ~ band + g, poisson, data, coding = "full")
  expect_constraint_error(constrain(full, "band5 >= 0.2", refit = TRUE), "estimable.*band5")
  expect_constraint_error(constrain(full, c("band1 = 0", "band5 >= 0.2"), refit = TRUE), "do not identify")
  fits <- list(
    update(full, constraints = c("first", "band5 >= 0.2", "g2 <= g3")),
    constrain(full, c("first", "band5 >= 0.2", "g2 <= g3"), refit = TRUE),
    constrain(constrain(full, "first"), c("band5 >= 0.2", "g2 <= g3"), refit = TRUE),
    constrain(update(full, constraints = c("band5 - band1 >= 0.2", "g2 <= g3")), "first")
  )
  for (fit in fits) {
    expect_equal(coef(summary(fit))[names(coef(expected)), ], coef(summary(expected)), tolerance = 1e-6)
  }
  expect_equal(confint(fits[[1]], c("band5", "g2")), confint(expected, c("band5", "g2")), tolerance = 1e-4)
  least <- update(full, constraints = "increasing(band)")
  expect_equal(drop(crossprod(null_space(least), coef(least))), c(0, 0))
  expect_equal(coef(update(full, constraints = "sum")), coef(constrain(full, "sum")))
  data$twice <- 2 * data$x
  dropped <- keenglm(y ~ x + twice, poisson, data, constraints = c("drop", "x >= 0"))
  expect_equal(unname(coef(dropped)), c(log(mean(data$y)), 0, NA))
})

test_that("inequalities can end a separation, or leave part of it", {
  data <- data.frame(band = gl(5, 4), y = c(rep(0, 8), 3:6, rep(0, 4), 7:10))
  for (contrasts in c("contr.treatment", "contr.SAS", "contr.sum", "contr.poly")) {
    fit_under <- function(...) {
      with_warning_kinds(keenglm(y ~ band, poisson, data, contrasts = list(band = contrasts), constraints = c(...)))
    }
    rising <- fit_under("increasing(band)")
    expect_equal(rising$kinds, "separation")
    expect_equal(separation(rising$value)$rows, 1:8)
    expect_equal(unname(fitted(rising$value)), rep(c(0, 2.25, 8.5), c(8, 8, 4)))
    falling <- fit_under("decreasing(band)")
    expect_length(falling$kinds, 0)
    expect_equal(unname(fitted(falling$value)), rep(2.6, 20))
  }
  apart <- data.frame(x = c(-3:-1, 1:3), y = rep(0:1, each = 3))
  for (bound in c(2, 15)) {
    capped <- expect_silent(keenglm(y ~ x, binomial, apart, constraints = paste("x <=", bound)))
    expect_equal(unname(coef(capped)), c(0, bound), tolerance = 1e-6)
    expect_false(separation(capped)$separated)
  }
  expect_warning(keenglm(y ~ x, binomial, apart, constraints = "x >= 2"), class = "keenglm_warning_separation")
  tied <- suppressWarnings(keenglm(y ~ 0 + band, poisson, data, constraints = c("band1 = band2 + 1", "band4 >= -1")))
  expect_equal(unname(separation(tied)$infinite), c(-Inf, -Inf, 0, 0, 0))
  expect_equal(unname(c(diff(coef(tied)[2:1]), coef(tied)[3:5])), c(1, log(4.5), -1, log(8.5)))
  expect_equal(unname(coef(summary(tied))[3:5, 2]), c(1 / sqrt(18), 0, 1 / sqrt(34)))
})

test_that("constraints and the boundary of the link hold together", {
  data <- data.frame(x = 0:5, y = c(0, 0, 1, 4, 6, 9))
  result <- with_warning_kinds(keenglm(y ~ x, poisson("identity"), data, constraints = "x >= 2"))
  expect_equal(result$kinds, "boundary")
  expect_equal(unname(coef(result$value)), c(0, 2))
  expect_error(
    keenglm(y ~ x, poisson("identity"), data, constraints = "(Intercept) <= -1"), class = "keenglm_error_numerical"
  )
})

test_that("a start or a perfect fit on the boundary does not stall", {
  data <- data.frame(band = gl(12, 1, 24), y = rep(c(0, 1, 0, 1, 0, 1), c(3, 9, 4, 1, 1, 6)))
  fitted_with <- function(...) unname(fitted(suppressWarnings(keenglm(y ~ band, poisson("identity"), data, ...))))
  expect_equal(fitted_with(constraints = "increasing(band)"), rep(rep(c(0, 0.5, 0.75, 1), c(3, 1, 2, 6)), 2))
  expect_equal(fitted_with(start = c(0, 0, 0, 0.06, 0.15, 0.15, rep(1, 6))), ave(data$y, data$band))
  data <- data.frame(band = gl(3, 1, 12), y = c(0, 1, 1))
  exact <- suppressWarnings(
    keenglm(y ~ band, binomial("log"), data, contrasts = list(band = "contr.SAS"), constraints = "increasing(band)")
  )
  expect_equal(unname(fitted(exact)), data$y)
})

test_that("refits respect the constraints or refuse", {
  data <- banded_data()
  fit <- keenglm(y ~ band + g + x, poisson, data, constraints = c("increasing(band)", "x >= -0.05"))
  expect_equal(coef(update(fit, . ~ . - g))[["x"]], -0.05)
  smaller <- list(
    keenglm(y ~ g + x, poisson, data, constraints = "x >= -0.05"), update(fit, . ~ . - g),
    keenglm(y ~ band + g, poisson, data, constraints = "increasing(band)")
  )
  expect_equal(drop1(fit)$Deviance[-1], vapply(smaller, deviance, 0))
  expect_equal(anova(fit)["g", "Resid. Dev"], deviance(smaller[[3]]))
  expect_output(print(anova(fit)), "conditional")
  limits <- confint(fit, c("x", "band2", "band8", "g2"))
  expect_equal(limits[c("x", "band2"), 1], c(x = -0.05, band2 = 0))
  for (name in rownames(limits)) {
    at_limit <- constrain(fit, stats::setNames(1, name), limits[name, 2], refit = TRUE)
    expect_equal(deviance(at_limit) - deviance(fit), qchisq(0.95, 1), tolerance = 1e-4)
  }
  bounded <- drop1(update(fit, constraints = "x >= 0.1"))
  expect_identical(is.na(bounded$Deviance), row.names(bounded) == "x")
  expect_output(print(bounded), "cannot meet the constraints")
  expect_input_error(drop1(fit, test = "Rao"), "Rao")
  expect_equal(add1(fit, ~ . + I(x^2))$Deviance, c(deviance(fit), deviance(update(fit, . ~ . + I(x^2)))))
  expect_input_error(update(constrain(fit, "g2 >= 1", refit = TRUE)), "constraints")
})

test_that("chunks and the negative binomial take constraints", {
  data <- banded_data()
  paths <- withr::local_tempfile(pattern = c("first", "second"))
  saveRDS(data[1:150, ], paths[[1]])
  saveRDS(data[-(1:150), ], paths[[2]])
  constraints <- c("sum", "increasing(band)", "x = 0.01")
  whole <- keenglm(y ~ band + x, poisson, data, coding = "full", constraints = constraints)
  chunked <- keenglm_chunked(y ~ band + x, poisson, chunks_files(paths), coding = "full", constraints = constraints)
  expect_equal(coef(summary(chunked)), coef(summary(whole)), tolerance = 1e-6)
  expect_equal(AIC(chunked), AIC(whole))

  skip_if_not_installed("MASS")
  data$y <- rnbinom(400, 2, mu = 3 * fitted(keenglm(y ~ band + x, poisson, data)))
  fit <- keenglm_nb(y ~ band + x, data, constraints = "increasing(band)")
  data$merged <- tied_levels(fit, data)
  reference <- MASS::glm.nb(y ~ merged + x, data)
  later <- constrain(keenglm_nb(y ~ band + x, data), "increasing(band)", refit = TRUE)
  for (model in list(fit, later, update(fit, coding = "full"))) {
    expect_equal(c(model$theta, AIC(model)), c(reference$theta, AIC(reference)), tolerance = 1e-5)
    expect_equal(coef(summary(model))["x", ], coef(summary(reference))["x", ], tolerance = 1e-4)
    expect_false(anyNA(coef(model)))
  }
})

test_that("slopes beside absorbed factors take constraints", {
  data <- transform(banded_data(3000), shop = sample(150, 3000, TRUE), week = sample(120, 3000, TRUE))
  constraints <- c("increasing(band)", "x >= -0.02", "g2 = g3 + 0.1")
  for (absorb in list(~shop, ~ shop + week)) {
    formula <- reformulate(c(paste0("factor(", all.vars(absorb), ")"), "band", "g", "x"), "y")
    plain <- keenglm(formula, poisson, data, constraints = constraints)
    free <- keenglm(y ~ band + g + x, poisson, data, absorb = absorb)
    for (fit in list(update(free, constraints = constraints), constrain(free, constraints, refit = TRUE))) {
      expect_equal(coef(summary(fit)), coef(summary(plain))[names(coef(fit)), ], tolerance = 1e-6)
      expect_equal(c(AIC(fit), df.residual(fit)), c(AIC(plain), df.residual(plain)))
      expected <- predict(plain, data[1:3, ], se.fit = TRUE)
      expect_equal(predict(fit, data[1:3, ], se.fit = TRUE), expected, tolerance = 1e-6)
    }
  }
})

test_that("a restriction that removes a near dependence gives accurate errors", {
  data <- transform(banded_data(), near = x + 1e-9 * rnorm(400))
  fit <- keenglm(y ~ x + near + g, poisson, data, constraints = "near = 0")
  expect_equal(vcov(fit)[-3, -3], vcov(reference_glm(y ~ x + g, poisson, data)), tolerance = 1e-5)
})

test_that("faulty inequalities are refused, and a conflict is named", {
  data <- banded_data()
  fit_under <- function(constraints, formula = y ~ band + g + x, ...) {
    keenglm(formula, poisson, data, constraints = constraints, ...)
  }
  expect_constraint_error(fit_under(c("g2 >= 0", "x >= 1", "x <= 0")), "meet x >= 1; x <= 0[.]")
  expect_constraint_error(
    fit_under(c("increasing(band)", "x >= 0", "band3 = -1")), "meet band3 = -1; band2 >= band1; band3 >= band2[.]"
  )
  expect_constraint_error(fit_under("increasing(x)"), "not a factor")
  expect_constraint_error(fit_under("increasing(band)", y ~ band * x), "interaction")
  expect_constraint_error(fit_under("x > 0"), ">=")
  faulty <- list(
    "increasing(stop('run'))", "x >= stop('run')", "x >=", "0 >= 1", NA, NA_character_, y ~ x, list("x", "g2"),
    list("x", direction = "<"), list("x >= 0", direction = "<="), list("x", rhs = 1:2), list("x", side = 1)
  )
  for (constraints in faulty) expect_constraint_error(fit_under(constraints))
  expect_input_error(estimable(fit_under(NULL), "x >= 0"), "not one function")
})

test_that("an inequality that is slack by far less than a standard error is not active", {
  data <- data.frame(g = gl(4, 2), y = c(1, 3, 4, 6, 8, 10, 0.9e11, 1.1e11))
  fit <- keenglm(y ~ g, gaussian, data, constraints = "increasing(g)")
  expect_equal(unname(coef(fit)[1:3]), c(2, 3, 7), tolerance = 1e-6)
  expect_equal(vcov(fit), vcov(lm(y ~ g, data)))
  expect_equal(df.residual(fit), 4)
})

test_that("a bound that binds beside large absorbed factors gives the fit with an offset", {
  for (seed in 1:4) {
    set.seed(seed)
    data <- data.frame(f = sample(600, 6000, TRUE), g = sample(500, 6000, TRUE), x = rnorm(6000), z = rnorm(6000))
    data$y <- rpois(6000, exp(2 + 0.3 * data$x))
    fit <- expect_silent(keenglm(y ~ x + z, poisson, data, absorb = ~ f + g, constraints = "x >= 0.5"))
    held <- keenglm(y ~ z + offset(0.5 * x), poisson, data, absorb = ~ f + g)
    expect_equal(coef(summary(fit))["z", ], coef(summary(held))["z", ], tolerance = 1e-6)
    expect_equal(df.residual(fit), df.residual(held))
  }
})
