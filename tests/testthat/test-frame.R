test_that("weights, subset, offsets and each na.action match glm()", {
  data <- transform(airquality, w = rep_len(1:3, 153))
  for (action in list(na.omit, na.exclude, "na.omit", function(frame) frame[complete.cases(frame), ])) {
    fit <- keenglm(
      Ozone ~ poly(Wind, 2) + Solar.R + factor(Month), poisson, data, w, Month > 5, action,
      offset = Day / 99
    )
    reference <- reference_glm(
      Ozone ~ poly(Wind, 2) + Solar.R + factor(Month), poisson, data, w, Month > 5, action,
      offset = Day / 99
    )
    expect_same_fit(fit, reference)
    expect_equal(fit$na.action, reference$na.action)
    expect_equal(weights(fit), weights(reference))
  }
  expect_input_error(keenglm(Ozone ~ Wind, data = data, na.action = na.fail), "`Ozone` is missing in rows 5, 10")
  expect_input_error(keenglm(Ozone ~ Wind, data = data, na.action = na.pass), "`Ozone` is missing in rows 5, 10")
  expect_input_error(keenglm(Ozone ~ Wind, data = data, na.action = NULL), "`Ozone` is missing")
})

test_that("a subset may repeat, exclude or name rows", {
  for (rows in list(c(1, 1, 2:20, 5), -(1:4), rownames(mtcars)[5:25], c(NA, TRUE, TRUE, FALSE))) {
    fit <- keenglm(mpg ~ wt, Gamma, mtcars, subset = rows)
    expect_same_fit(fit, reference_glm(mpg ~ wt, Gamma, mtcars, subset = rows))
  }
})

test_that("variables may come from a list, a table or the formula's environment", {
  expected <- unname(coef(glm(mpg ~ wt, data = mtcars)))
  y <- mtcars$mpg
  x <- mtcars$wt
  expect_equal(unname(coef(keenglm(y ~ x))), expected)
  expect_equal(unname(coef(keenglm("mpg ~ wt", data = as.list(mtcars)))), expected)
  expect_equal(unname(coef(keenglm(mtcars[c("mpg", "wt")]))), expected)
  formula <- Freq ~ Hair + Eye
  expect_same_fit(keenglm(formula, poisson, HairEyeColor), reference_glm(formula, poisson, HairEyeColor))
})

test_that("the optional components are kept or dropped as in glm()", {
  fit <- keenglm(mpg ~ factor(cyl), data = mtcars, model = FALSE, x = TRUE, y = FALSE)
  reference <- glm(mpg ~ factor(cyl), data = mtcars, x = TRUE)
  expect_null(fit[["model"]])
  expect_null(fit[["y"]])
  expect_equal(fit$x, reference$x)
  expect_equal(model.frame(fit), model.frame(reference))
  expect_equal(keenglm(mpg ~ factor(cyl), data = mtcars, method = "model.frame"), model.frame(reference))
  expect_input_error(keenglm(mpg ~ wt + I(2 * wt), data = mtcars, singular.ok = FALSE), "singular")
  expect_s3_class(keenglm(mpg ~ wt, data = mtcars, method = function(...) glm.fit(...)), c("glm", "lm"), exact = TRUE)
})

test_that("bad data are named with their first rows", {
  data <- data.frame(y = c(1, 2, 3, 5), x = c(1, 0, 2, 0), row.names = letters[1:4])
  expect_input_error(keenglm(y ~ log(x), data = data), "`log\\(x\\)` is infinite in rows b, d")
  expect_input_error(keenglm(y ~ x, data = data, offset = log(x)), "`offset` is infinite in rows b, d")
  expect_input_error(keenglm(y ~ x, data = data, weights = 1 - x), "`weights` is negative in row c")
  expect_input_error(keenglm(y ~ x, data = data, weights = 1:3), "lengths differ")
  expect_input_error(keenglm(y ~ z, data = data), "'z' not found")
  expect_input_error(keenglm(~x, data = data), "no response")
  expect_input_error(keenglm(y ~ x, data = data, subset = y > 9), "No usable rows")
  expect_input_error(keenglm(y ~ x, data = data, weights = 0 * x), "No usable rows")
  expect_input_error(keenglm(y ~ x, data = data, start = 1), "`start` must have 2")
  expect_input_error(keenglm(y ~ x, data = data, dispersion = 0), "`dispersion`")
  expect_input_error(keenglm(y ~ x, data = as.matrix(data)), "data frame")
})

test_that("the user's data are left as they were", {
  data <- mixed_data(500)
  before <- serialize(data, NULL)
  keenglm(event ~ a + b + f, binomial, data, weights = count, offset = exposure)
  expect_identical(serialize(data, NULL), before)
})
