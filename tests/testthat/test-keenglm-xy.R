predictors <- as.matrix(mtcars[c("wt", "hp", "qsec")])

test_that("a matrix fit is the formula's fit", {
  expect_same_fit(
    keenglm_xy(predictors, mtcars$carb, poisson, weights = mtcars$gear, offset = log(mtcars$cyl)),
    reference_glm(carb ~ wt + hp + qsec, poisson, mtcars, gear, offset = log(cyl))
  )
  for (columns in list(c(3, 1), c("qsec", "wt"))) {
    expect_same_fit(
      keenglm_xy(predictors, mtcars$mpg, Gamma, columns = columns, intercept = FALSE),
      reference_glm(mpg ~ 0 + qsec + wt, Gamma, mtcars)
    )
  }
  expect_same_fit(
    keenglm_xy(predictors, mtcars$carb, binomial, trials = 8, columns = c(TRUE, TRUE, FALSE)),
    reference_glm(cbind(carb, 8 - carb) ~ wt + hp, binomial, mtcars)
  )
})

test_that("a sparse matrix gives the dense fit, by either solver", {
  skip_if_not_installed("Matrix")
  set.seed(1)
  x <- Matrix::rsparsematrix(3000, 30, 0.1)
  x <- cbind(x, x[, 1] + x[, 2], 0)
  y <- rpois(3000, exp(as.vector(x[, 1:5] %*% rep(0.2, 5))))
  reference <- reference_glm(y ~ as.matrix(x), poisson)
  for (solver in c("auto", "qr")) {
    fit <- keenglm_xy(methods::as(x, "TsparseMatrix"), y, poisson, solver = solver)
    expect_equal(coef(fit), coef(reference), ignore_attr = TRUE, tolerance = 1e-7)
    expect_equal(vcov(fit), vcov(reference), ignore_attr = TRUE, tolerance = 1e-7)
  }
})

test_that("bad matrices are refused", {
  expect_input_error(keenglm_xy(predictors, 1:3), "`y` has 3 rows")
  expect_input_error(keenglm_xy(predictors, mtcars$mpg, columns = 4), "`columns`")
  expect_input_error(keenglm_xy(replace(predictors, 34, NA), mtcars$mpg), "`hp` is missing in row Mazda RX4 Wag")
  expect_input_error(keenglm_xy(iris, iris$Sepal.Width), "numeric matrix")
  expect_input_error(keenglm_xy(predictors, mtcars$carb, binomial, trials = 4), "negative count")
  expect_input_error(keenglm_xy(predictors, mtcars$am, binomial, trials = -1), "`trials` is negative")
  expect_input_error(keenglm_xy(predictors, mtcars$am, trials = 1), "binomial")
})

test_that("keenglm_fit() returns glm.fit()'s value", {
  x <- cbind(one = 1, predictors, twice = 2 * mtcars$wt, drat = mtcars$drat)
  arguments <- list(x, mtcars$carb, mtcars$gear, offset = log(mtcars$cyl), family = poisson())
  fit <- do.call(keenglm_fit, arguments)
  reference <- do.call(glm.fit, c(arguments, list(start = replace(fit$coefficients, 5, 0))))
  for (part in setdiff(names(reference), c("effects", "R", "qr", "iter", "family"))) {
    expect_equal(fit[[part]], reference[[part]], label = part, tolerance = 1e-7)
  }
  expect_equal(fit$qr[c("rank", "pivot")], reference$qr[c("rank", "pivot")])
  expect_equal(crossprod(fit$R), crossprod(reference$R), tolerance = 1e-7)
  expect_equal(abs(fit$effects), abs(reference$effects[1:5]), tolerance = 1e-7)
})

test_that("glm() can use keenglm_fit()", {
  formula <- carb ~ wt + factor(gear) + offset(log(cyl))
  expect_same_fit(glm(formula, poisson, mtcars, method = keenglm_fit), reference_glm(formula, poisson, mtcars))
})
