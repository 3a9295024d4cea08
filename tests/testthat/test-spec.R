# An argument is honoured or refused, and never ignored.

test_that("another package's method is refused the arguments that it would drop", {
  foreign <- function(...) stats::glm.fit(...)
  own <- list(
    constraints = "wt >= 0", absorb = ~cyl, vcov = "HC1", frequency = quote(carb), firth = TRUE, dispersion = 2,
    coding = "full", aliased = "minimum_norm"
  )
  for (k in seq_along(own)) {
    arguments <- c(list(am ~ wt, binomial, mtcars, method = foreign), own[k])
    expect_input_error(do.call(keenglm, arguments), names(own)[[k]])
  }
  defaults <- keenglm(am ~ wt, binomial, mtcars, method = foreign, firth = FALSE, vcov = NULL, coding = "contrasts")
  expect_equal(coef(defaults), coef(glm(am ~ wt, binomial, mtcars)))
})

test_that("other packages' names for clusters and fixed effects point to ours", {
  expect_input_error(keenglm(mpg ~ wt, data = mtcars, cluster = ~cyl), "vcov = ~")
  expect_input_error(keenglm(mpg ~ wt, data = mtcars, cluster = cyl, control = list(maxit = 9)), "vcov = ~")
  expect_input_error(keenglm_xy(cbind(mtcars$wt), mtcars$mpg, cluster = mtcars$cyl), "vcov = ~")
  expect_input_error(keenglm(mpg ~ wt, data = mtcars, fixef = "cyl"), "absorb = ~")
  expect_input_error(keenglm(mpg ~ wt, data = mtcars, wieghts = hp), "wieghts")
  skip_if_not_installed("MASS")
  expect_input_error(keenglm_nb(carb ~ wt, mtcars, cluster = ~cyl), "vcov")
})

test_that("a random effect is refused, and a bar warns, wherever the rows are", {
  chunks <- function() listed_chunks(in_pieces(mtcars, 2))
  fitters <- list(
    function(formula) keenglm(formula, poisson, mtcars), function(formula) keenglm_chunked(formula, poisson, chunks()),
    function(formula) keenglm_path(formula, poisson, mtcars, lambda = 0.1)
  )
  for (fitter in fitters) {
    for (formula in c(carb ~ wt + (1 | cyl), carb ~ wt + (1 + wt | am), carb ~ (wt || cyl))) {
      expect_input_error(fitter(formula), "random effect.*absorb = ~")
    }
    for (formula in c(carb ~ wt | cyl, carb ~ hp + (wt | cyl), carb ~ 1 | am)) {
      expect_match(capture_warnings(fitter(formula)), "absorb = ~", all = FALSE)
    }
  }
  expect_equal(coef(keenglm(carb ~ wt + (vs | am), poisson, mtcars)), coef(glm(carb ~ wt + (vs | am), poisson, mtcars)))
})

test_that("an argument that a wrapper passes on without a value counts as not given", {
  wrapper <- function(na.action, vcov) keenglm(Ozone ~ Wind, poisson, airquality, na.action = na.action, vcov = vcov)
  expect_same_fit(wrapper(), reference_glm(Ozone ~ Wind, poisson, airquality))
})

test_that("a restriction leaves an unrelated aliased column as it was", {
  data <- transform(mtcars, twice = 2 * qsec)
  fit <- constrain(keenglm(mpg ~ wt + hp + qsec + twice, gaussian, data), "hp = -0.05", refit = TRUE)
  reference <- lm(mpg ~ wt + qsec + twice + offset(-0.05 * hp), data)
  expect_equal(coef(fit)[-3], coef(reference))
  expect_equal(vcov(fit)[-3, -3], vcov(reference))
  expect_identical(df.residual(fit), df.residual(reference))
})

test_that("a covariance that is given by position is not taken for `complete`", {
  fit <- keenglm(carb ~ wt, poisson, mtcars)
  expect_input_error(vcov(fit, "HC3"), "type = ")
  expect_input_error(vcov(fit, ~cyl), "type = ")
})
