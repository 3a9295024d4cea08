test_that("no step crosses the inverse link's pole, however rare a column is", {
  for (seed in 5:7) {
    set.seed(seed)
    data <- data.frame(x = runif(33000), r = c(rep(0, 32990), if (seed == 7) rep(1, 10) else rexp(10)))
    data$y <- rgamma(33000, 8, 8 / exp(0.2 * data$x) / ifelse(data$r > 0, 3, 1))
    reference <- reference_glm(y ~ x + r, gaussian("inverse"), data)
    fit <- expect_silent(keenglm(y ~ x + r, gaussian("inverse"), data))
    expect_equal(coef(fit), coef(reference), tolerance = 1e-6)
  }
})

test_that("responses on both sides of the pole are fitted on both sides", {
  data <- data.frame(x = c(-5:-1, 1:5), y = 1 / c(-5:-1, 1:5) + sin(1:10) / 50)
  for (family in list(gaussian("inverse"), as_closure_family(gaussian("inverse")))) {
    expect_equal(coef(keenglm(y ~ x, family, data)), coef(reference_glm(y ~ x, family, data)), tolerance = 1e-6)
  }
})

test_that("large random fits, with rare levels and sorted rows, are verified optima", {
  skip_if_not_installed("lpSolve")
  verdicts <- vapply(c(2, 4, 8, 13, 14, 19, 20, 22), function(seed) judge_case(large_case(seed), keenglm), "")
  expect_setequal(c(verdicts, good_verdicts), good_verdicts)
})

test_that("a start is used where the link fails at the family's own starting means", {
  skip_if_not_installed("brglm2")
  family <- binomial(brglm2::mis(link = "logit", sensitivity = 0.9, specificity = 0.9))
  data <- data.frame(yes = c(0, 9, 6, 20), no = c(20, 11, 14, 0), x = c(1, 2, 1, 2))
  fit <- keenglm(cbind(yes, no) ~ x, family, data, start = c(0, 0))
  expect_equal(unname(fitted(fit)[1:2]), c(6, 29) / 40, tolerance = 1e-7)
})

test_that("a predictor too small to square is refused, and is not called aliased", {
  for (solver in c("auto", "qr")) {
    for (unit in c(1e-170, 1e-158)) {
      fit <- function() keenglm(carb ~ I(wt * unit), poisson, mtcars, solver = solver)
      expect_error(fit(), "too small to square", class = "keenglm_error_numerical")
    }
    fit <- keenglm(carb ~ I(wt * 1e-120), poisson, mtcars, solver = solver)
    expect_equal(coef(fit)[[2]] * 1e-120, coef(reference_glm(carb ~ wt, poisson, mtcars))[[2]])
  }
})
