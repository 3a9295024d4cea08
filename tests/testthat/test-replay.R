test_that("a row predicts the same alone as in the fit, whatever summaries its terms take", {
  formulas <- c(
    carb ~ I(wt - mean(wt)), carb ~ I(scale(wt)^2), carb ~ poly(log(hp / median(hp)), 2), carb ~ poly(wt, 2)[, 2],
    carb ~ cut(wt, stats::quantile(wt), include.lowest = TRUE), carb ~ wt + offset(log(gear / max(gear)))
  )
  for (formula in formulas) {
    fit <- keenglm(formula, poisson, mtcars, subset = cyl > 4, offset = qsec / sd(qsec) / 10)
    expected <- predict(reference_glm(formula, poisson, mtcars, subset = cyl > 4, offset = qsec / sd(qsec) / 10))
    for (model in list(fit, slim(fit))) expect_equal(predict(model, mtcars[5, ]), expected["Hornet Sportabout"])
  }
})

test_that("a saved fit predicts in a session that has not loaded the package or the formula's helpers", {
  file <- withr::local_tempfile(fileext = ".rds")
  expected <- in_new_session(bquote({
    library(splines)
    power <- 2
    bend <- function(x) x^power
    fit <- keenglm::keenglm(carb ~ ns(wt, 2) + bend(qsec) + I(drat^power) + factor(am), poisson, mtcars)
    saveRDS(list(fit, update(fit, coding = "full")), .(file))
    predict(glm(formula(fit), poisson, mtcars, epsilon = 1e-12))
  }))
  predicted <- in_new_session(bquote(lapply(readRDS(.(file)), predict, mtcars)))
  expect_equal(predicted, list(expected, expected))
})

test_that("scale() is replayed however it is called, and a user's function of a known name is left alone", {
  C <- function(value) value / 2
  range <- function(low, high) high - low
  formulas <- c(carb ~ base::scale(wt), carb ~ scale(wt, 3, 2)[, 1], carb ~ C(wt), carb ~ I(range(drat, wt)^2))
  for (formula in formulas) {
    expected <- predict(reference_glm(formula, poisson, mtcars))
    expect_equal(predict(keenglm(formula, poisson, mtcars), mtcars[3:2, ]), expected[3:2])
  }
})
