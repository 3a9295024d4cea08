expect_printed <- function(actual, published, decimals = 4) {
  testthat::expect_equal(is.na(unname(actual)), is.na(published))
  testthat::expect_lte(max(abs(actual - published), na.rm = TRUE), 1.5 * 10^-decimals)
}

expect_estimates <- function(fit, example) {
  expect_printed(coef(fit), example$coef)
  expect_printed(sqrt(diag(vcov(fit))), example$se)
  if (!is.null(example$df)) testthat::expect_equal(df.residual(fit), example$df)
}

test_that("the table is fitted, constrained and estimated as published", {
  fit <- keenglm(count ~ row + col, poisson, plackett, coding = "full")
  example <- worked_examples$poisson
  expect_estimates(fit, example)
  expect_printed(deviance(fit), example$deviance, 3)
  rows <- diagnostics(fit)
  expect_printed(rows$fitted, example$fitted, 2)
  expect_printed(rows$residual, example$residual)
  expect_printed(rows$leverage, example$leverage, 3)
  example <- worked_examples$constrained
  for (form in list(example$constraints, "sum", c("row1 + row2 = -row3", "col1 + col2 + col3 + col4 + col5"))) {
    expect_estimates(constrain(fit, form), example)
  }
  example <- worked_examples$estimable
  result <- estimable(fit, example$functions)
  expect_printed(result$estimate, example$estimate)
  expect_printed(result$std.error, example$se)
  expect_printed(result$statistic, example$z)
})

test_that("the table is constrained from its figures alone, exact or rounded", {
  fit <- keenglm(count ~ row + col, poisson, plackett, coding = "full")
  typed <- function(figures, rank = 7, family = poisson, ...) {
    keenglm_model(~ row + col, family, coef(fit), xlevels = fit$xlevels, p_star = figures, rank = rank, ...)
  }
  expect_equal(vcov(typed(p_star(fit))), vcov(fit))
  expect_equal(vcov(typed(p_star(fit), family = quasipoisson, dispersion = 3)), 3 * vcov(fit))
  for (figures in list(p_star(fit), unname(round(p_star(fit), 4)))) {
    model <- typed(figures)
    expect_estimates(constrain(model, worked_examples$constrained$constraints), worked_examples$constrained)
    expect_estimates(constrain(model, "sum"), worked_examples$constrained)
    expect_printed(estimable(model, worked_examples$estimable$functions)$std.error, worked_examples$estimable$se)
    expect_equal(predict(model, plackett), predict(fit))
    expect_equal(crossprod(p_star(model)), crossprod(p_star(fit)), tolerance = 1e-3)
  }
  expect_error(constrain(model, "row1 = 0"), class = "keenglm_error_constraints")
  expect_input_error(constrain(model, c("sum", "row1 = row2"), refit = TRUE), "rows")
  expect_input_error(typed(p_star(fit), 6), "orthonormal")
  expect_input_error(typed(t(p_star(fit))), "transposed")
  expect_input_error(typed(p_star(fit), NULL), "rank")
  expect_input_error(typed(p_star(fit)[-1, ]), "9 by 9")
  expect_input_error(typed(p_star(fit), vcov = vcov(fit)), "one or the other")
  expect_input_error(typed(p_star(fit), family = Gamma), "dispersion")
})

test_that("the binomial example is reproduced", {
  example <- worked_examples$binomial
  fit <- keenglm(cbind(y, t - y) ~ x, binomial, example$data)
  expect_estimates(fit, example)
  expect_printed(deviance(fit), example$deviance)
  expect_printed(vcov(fit)[c(1, 3, 4)], example$packed_vcov)
  for (part in setdiff(names(diagnostics(fit)), "offset")) expect_printed(diagnostics(fit)[[part]], example[[part]])
})

test_that("the gamma example is reproduced", {
  example <- worked_examples$gamma
  fit <- keenglm(y ~ x, Gamma, example$data)
  expect_estimates(fit, example)
  expect_printed(adjusted_deviance(fit), example$adjusted_deviance, 3)
  expect_printed(diagnostics(fit)$residual, example$residual)
  expect_printed(hatvalues(fit), example$leverage, 3)
})

test_that("the normal example and its predictions are reproduced", {
  example <- worked_examples$normal
  fit <- keenglm(y ~ x, gaussian("inverse"), example$data)
  expect_estimates(fit, example)
  expect_printed(deviance(fit), example$deviance)
  expect_printed(diagnostics(fit)$residual, example$residual)
  expect_printed(hatvalues(fit), example$leverage, 3)
  example <- worked_examples$prediction
  typed <- keenglm_model(~x, gaussian("inverse"), coef(fit), vcov(fit)[c(1, 3, 4)], summary(fit)$dispersion)
  for (model in list(fit, typed)) {
    link <- predict(model, example$newdata, se.fit = TRUE)
    response <- predict(model, example$newdata, "response", se.fit = TRUE, future = TRUE)
    expect_printed(link$fit, example$eta, 5)
    expect_printed(link$se.fit, example$se_eta, 5)
    expect_printed(response$fit, example$fit, 5)
    expect_printed(response$se.fit, example$se_fit, 5)
  }
  expect_output(print(summary(typed)), "Coefficients")
})
