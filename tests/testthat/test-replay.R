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

test_that("any summary keeps its fitted value, and a count of rows stays free", {
  middle <- function(x) (min(x) + max(x)) / 2
  data <- transform(mtcars, gap = replace(hp, c(2, 7), NA))
  formulas <- c(
    carb ~ I(wt - sum(wt) / length(wt)), carb ~ I(wt - middle(wt)), carb ~ I(wt / wt[1]), carb ~ I(wt / sort(wt)[3]),
    carb ~ match(gear, sort(unique(gear))), carb ~ pmin(wt, quantile(wt, 0.9)), carb ~ I(wt * rep(2, length(wt))),
    carb ~ ifelse(is.na(gap), mean(gap, na.rm = TRUE), gap), carb ~ sapply(wt, function(wt) max(wt, 3)),
    carb ~ poly(wt, hp, degree = 2), carb ~ relevel(factor(gear), "5"), carb ~ reorder(factor(gear), wt)
  )
  for (formula in formulas) {
    fit <- keenglm(formula, poisson, data)
    expected <- predict(reference_glm(formula, poisson, data))[1:2]
    for (model in list(fit, slim(fit))) expect_equal(expect_silent(predict(model, data[1:2, ])), expected)
  }
})

test_that("a term that cannot be replayed warns on new data, and only there", {
  standardise <- function(x) (x - mean(x)) / sd(x)
  impute <- function(x) replace(x, is.na(x), mean(x, na.rm = TRUE))
  fence <- function(x) pmin(x, quantile(x, 0.75) + 3 * IQR(x))
  data <- transform(chunk_data(), gap = replace(x, 77, NA), wild = replace(x, 78, 9), pair = rep(1:300, 2))
  terms <- c("rank(x)", "standardise(x)", "impute(gap)", "fence(wild)", "ave(x, pair)", "cumsum(x)", "cut(x, 3)")
  for (term in terms) {
    fit <- expect_silent(keenglm(reformulate(term, "y"), poisson, data, subset = w > 0))
    expect_silent(predict(fit))
    for (model in list(fit, slim(fit))) {
      expect_warning(predict(model, data), "other rows", class = "keenglm_warning_input")
    }
  }
  fit <- keenglm(y ~ x, poisson, data, offset = rank(z) / 600)
  expect_warning(predict(fit, data[1, ]), "`offset` depends", class = "keenglm_warning_input")
  expect_silent(predict(fit, data[1, ], offset = 0))
  untried <- glm(y ~ standardise(x), poisson, data, method = keenglm_fit)
  expect_warning(predict(untried, data[1:2, ]), "other rows", class = "keenglm_warning_input")
})

test_that("trying terms spends no random numbers", {
  after <- function(fit) withr::with_seed(1, c(coef(fit(mpg ~ jitter(wt), gaussian, mtcars)), runif(1)))
  expect_equal(after(keenglm), after(glm))
})

test_that("a typed-in model takes the terms that need no data, and refuses the others", {
  typed <- function(formula, count) keenglm_model(formula, poisson, rep(1, count))
  new <- data.frame(a = 2:4)
  expect_equal(unname(predict(typed(~ poly(a, 2, raw = TRUE), 3), new)), c(7, 13, 21))
  expect_equal(unname(predict(typed(~ scale(a, 2, 4) + I(a > 2), 3), new)), c(1, 2.25, 2.5))
  spline <- ~ splines::ns(a, knots = 3, Boundary.knots = c(0, 9))
  expect_equal(predict(typed(spline, 3), new), rowSums(model.matrix(spline, new)))
  for (formula in c(~ I(a - mean(a)), ~ rank(a), ~ scale(a), ~ scale(a, 2), ~ poly(a, 1), ~ splines::ns(a, 1))) {
    expect_input_error(typed(formula, 2), "other rows")
  }
  a <- 1
  expect_input_error(predict(typed(~ I(a - mean(a)), 2), data.frame(a = 3)), "other rows")
})
