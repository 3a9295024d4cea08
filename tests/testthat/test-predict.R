predict_reference <- function(reference, rows, type) {
  result <- if (is.null(rows)) predict(reference, type = type, se.fit = TRUE) else predict(reference, rows, type, TRUE)
  # glm() loses the name of a single row's standard error.
  names(result$se.fit) <- names(result$fit)
  result
}

untidy_cars <- function() {
  cars <- transform(mtcars, cyl = factor(mtcars$cyl), w = rep(c(1, 2, 0, 1), 8))
  cars$wt[c(2, 9)] <- NA
  cars
}

test_that("summaries, residuals, leverages and predictions are those of glm()", {
  cars <- untidy_cars()
  formula <- carb ~ cyl + wt + poly(hp, 2) + offset(log(gear))
  for (family in list(poisson(), Gamma("log"), gaussian())) {
    reference <- reference_glm(formula, family, cars, na.action = na.exclude, offset = qsec / 50)
    fits <- list(
      keenglm(formula, family, cars, na.action = na.exclude, offset = qsec / 50),
      glm(formula, family, cars, na.action = na.exclude, offset = qsec / 50, method = keenglm_fit)
    )
    for (fit in fits) {
      parts <- c("coefficients", "aliased", "dispersion", "df", "cov.scaled", "deviance.resid", "correlation")
      expect_equal(summary(fit, NULL, TRUE)[parts], summary(reference, NULL, TRUE)[parts], tolerance = 1e-5)
      expect_equal(hatvalues(fit), hatvalues(reference), tolerance = 1e-6)
      for (type in c("deviance", "pearson", "working", "response")) {
        expect_equal(residuals(fit, type), residuals(reference, type), tolerance = 1e-6)
      }
      for (type in c("link", "response")) {
        for (rows in list(NULL, cars[1:5, ], cars[4, ])) {
          expect_equal(predict(fit, rows, type, TRUE), predict_reference(reference, rows, type), tolerance = 1e-6)
        }
      }
      expect_output(print(summary(fit, correlation = TRUE)), "2 observations deleted")
    }
  }
})

test_that("rows with no weight have no leverage", {
  fit <- keenglm(carb ~ wt, poisson, untidy_cars(), weights = w)
  expect_equal(hatvalues(fit), hatvalues(reference_glm(carb ~ wt, poisson, untidy_cars(), w)), tolerance = 1e-6)
  expect_equal(nrow(diagnostics(fit)), 30)
})

test_that("a fit to a matrix predicts from a matrix", {
  x <- as.matrix(mtcars[c("wt", "hp", "qsec")])
  fit <- keenglm_xy(x, mtcars$carb, poisson, columns = c(3, 1))
  expected <- predict(reference_glm(carb ~ qsec + wt, poisson, mtcars), mtcars, se.fit = TRUE)
  expect_equal(predict(fit, x, se.fit = TRUE), expected, tolerance = 1e-6)
  expect_equal(predict(fit, x[, 3:1]), expected$fit, tolerance = 1e-6)
  expect_error(predict(fit, x[, 1:2]), class = "keenglm_error_input")
})

test_that("printed output says what is unusual", {
  data <- data.frame(y = c(0, 1, 0, 1, 1, 1), g = rep(c("a", "b"), c(4, 2)))
  fit <- suppressWarnings(keenglm(y ~ g, binomial, data))
  expect_output(print(fit), "No finite maximum")
  expect_equal(unname(is.na(coef(summary(fit))[, 2])), c(FALSE, TRUE))
  expect_true(all(is.na(coef(summary(suppressWarnings(update(fit, coding = "full"))))[, 2])))
  expect_output(print(keenglm(y ~ g, binomial, data, firth = TRUE)), "Firth")
  zeros <- keenglm(y ~ g, Gamma("log"), data)
  expect_output(print(summary(zeros)), "adjusted")
  expect_equal(adjusted_deviance(zeros), 2 * sum(log(fitted(zeros)) + data$y / fitted(zeros)))
})

test_that("a given covariance replaces the model's", {
  fit <- keenglm(carb ~ wt + I(2 * wt), poisson, mtcars)
  expect_equal(coef(summary(fit, vcov = function(x) 4 * vcov(x)))[, 2], 2 * coef(summary(fit))[, 2])
  expect_equal(estimable(fit, c(1, 0, 0), vcov = diag(c(9, 1)))$std.error, 3)
  expect_error(summary(fit, vcov = matrix(c(1, 2, 2, 1), 2)), class = "keenglm_error_input")
})

test_that("bad new data are refused, and impossible means are NA", {
  fit <- keenglm(breaks ~ wool, poisson, warpbreaks)
  expect_error(predict(fit, data.frame(wool = "C")), "new levels", class = "keenglm_error_input")
  expect_error(predict(fit, data.frame(wool = 1)), class = "keenglm_error_input")
  expect_error(predict(fit, warpbreaks, offset = 1:2), class = "keenglm_error_input")
  expect_length(predict(fit, warpbreaks[0, ], "response"), 0)
  root <- keenglm(carb ~ wt, poisson(power_link(-0.5)), mtcars)
  result <- with_warning_kinds(predict(root, data.frame(wt = c(3, 100)), "response"))
  expect_equal(result$kinds, "prediction")
  expect_equal(unname(is.na(result$value)), c(FALSE, TRUE))
})

test_that("normal intervals are those of lm()", {
  for (interval in c("confidence", "prediction")) {
    expected <- predict(lm(mpg ~ wt, mtcars), mtcars, interval = interval, level = 0.9)
    expect_equal(predict(keenglm(mpg ~ wt, data = mtcars), mtcars, interval = interval, level = 0.9), expected)
  }
})

test_that("prediction intervals cover future observations", {
  set.seed(1)
  x <- seq(-1, 1, length.out = 25)
  cases <- list(
    list(poisson(), function(x) rpois(length(x), exp(3 + x)), NULL),
    list(Gamma("log"), function(x) rgamma(length(x), 3, 3 / exp(x)), NULL),
    list(binomial(), function(x) rbinom(length(x), 60, plogis(x)), 60)
  )
  for (case in cases) {
    coverage <- mean(replicate(100, {
      fit <- keenglm_xy(cbind(x), case[[2]](x), case[[1]], trials = case[[3]])
      ends <- predict(fit, cbind(x = 1.5), interval = "prediction", level = 0.9, trials = case[[3]])
      future <- case[[2]](rep(1.5, 200))
      mean(future >= ends[, "lwr"] - 1e-9 & future <= ends[, "upr"] + 1e-9)
    }))
    expect_gt(coverage, 0.87)
    expect_lt(coverage, 0.95)
  }
})

test_that("a published model takes logical and ordered variables, and contrasts", {
  cars <- transform(mtcars, manual = am == 1, gear = ordered(gear), cyl = factor(cyl))
  reference <- glm(carb ~ manual + gear + cyl, poisson, cars, contrasts = list(cyl = "contr.sum"))
  model <- keenglm_model(
    formula(reference), poisson, coef(reference), vcov(reference),
    xlevels = list(gear = ordered(3:5), cyl = c(4, 6, 8)), contrasts = list(cyl = "contr.sum")
  )
  expect_equal(predict(model, cars, se.fit = TRUE), predict(reference, cars, se.fit = TRUE))
})

test_that("diagnostics know the trials without the model frame", {
  fit <- keenglm(cbind(ncases, ncontrols) ~ agegp, binomial, esoph, weights = rep(2, 88), model = FALSE)
  expect_equal(diagnostics(fit)$fitted, unname(fitted(fit)) * (esoph$ncases + esoph$ncontrols))
})

test_that("Anscombe residuals are the integral that defines them", {
  for (family in list(gaussian(), binomial(), poisson(), Gamma(), inverse.gaussian())) {
    y <- if (family$family == "binomial") mtcars$am else mtcars$carb
    fit <- keenglm(y ~ qsec, family, mtcars)
    literal <- mapply(y, fitted(fit), FUN = function(y, mu) {
      integrate(function(t) family$variance(t)^(-1 / 3), mu, y)$value / family$variance(mu)^(1 / 6)
    })
    expect_equal(unname(residuals(fit, "anscombe")), literal, tolerance = 1e-4)
  }
})

test_that("a given offset replaces the fit's, and time differences keep their units", {
  cars <- transform(mtcars, time = as.difftime(qsec, units = "mins"))
  fit <- keenglm(carb ~ time + offset(log(gear)), poisson, cars, offset = drat)
  expected <- predict(reference_glm(carb ~ qsec + offset(log(gear)), poisson, cars, offset = drat)) - cars$drat + 1
  expect_equal(predict(fit, offset = 1), expected)
  units(cars$time) <- "secs"
  expect_equal(predict(fit, cars, offset = 1), expected)
  expect_input_error(predict(keenglm(mtcars$carb ~ mtcars$wt), cars[1:2, ]), "2 rows")
})

test_that("a matrix's missing rows are NA, and its offset must be given", {
  x <- cbind(wt = mtcars$wt)
  fit <- keenglm_xy(x, mtcars$carb, poisson, offset = mtcars$drat)
  expect_input_error(predict(fit, x), "offset")
  expect_equal(predict(fit, cbind(c(2, NA)), offset = 0), c(sum(coef(fit) * 1:2), NA))
})

test_that("an interval that passes a link's pole is unbounded", {
  fit <- keenglm(y ~ x, Gamma, data.frame(x = 1:5, y = c(1, 2, 30, 2, 9)))
  link <- predict(fit, data.frame(x = 8), interval = "confidence")
  ends <- predict(fit, data.frame(x = 8), "response", interval = "confidence")
  expect_equal(c(ends), c(1 / link[[1]], 1 / link[[3]], Inf))
})

test_that("coefficients and covariances are matched by name", {
  reference <- glm(carb ~ wt + hp, poisson, mtcars)
  model <- keenglm_model(~ wt + hp, poisson, rev(coef(reference)), vcov(reference)[c(2, 3, 1), c(2, 3, 1)])
  expect_equal(predict(model, mtcars, se.fit = TRUE), predict(reference, mtcars, se.fit = TRUE))
  expect_equal(estimable(model, c(hp = 2))$std.error, 2 * sqrt(vcov(reference)[["hp", "hp"]]))
})

test_that("a covariance may be rounded for print, but not wrong", {
  fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks, coding = "full")
  row <- data.frame(a = 1, b = 0, l = 1, m = 0, h = 0)
  error <- function(vcov) {
    model <- keenglm_model(~ a + b + l + m + h, poisson, unname(coef(fit)), unname(vcov))
    predict(model, row, se.fit = TRUE)$se.fit
  }
  expected <- predict(reference_glm(breaks ~ wool + tension, poisson, warpbreaks), se.fit = TRUE)$se.fit[[1]]
  for (rounded in list(signif(vcov(fit), 3), signif(vcov(fit), 4), round(vcov(fit), 5), round(vcov(fit), 6))) {
    expect_equal(error(rounded), expected, tolerance = 1e-2, ignore_attr = TRUE)
  }
  for (wrong in list(c(1, 2, 1), c(1, 1.2, 1), c(0.00101, 0.0104, 0.1), c(0, 1, 1))) {
    expect_input_error(keenglm_model(~a, poisson, c(1, 1), wrong), "semi-definite")
  }
})
