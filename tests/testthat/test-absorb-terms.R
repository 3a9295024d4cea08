# What the expressions in `absorb` mean: where their names are looked up, and how they are replayed on new data.

data <- withr::with_seed(3, data.frame(
  y = rpois(300, 5), x = rnorm(300), z = runif(300), id = sample(40, 300, TRUE), dose = sample(4, 300, TRUE),
  shop = sample(letters[1:5], 300, TRUE), kind = gl(3, 1, 300)
))
in_chunks <- function() {
  paths <- replicate(2, withr::local_tempfile(.local_envir = testthat::teardown_env()))
  Map(saveRDS, split(data, gl(2, 150)), paths)
  chunks_files(paths)
}

test_that("names in absorb and in clusters mean what they do where those formulas were written", {
  formula <- y ~ x
  width <- 3
  group <- data$id
  made_elsewhere <- function(width, group) {
    band <- function(id) id %% width
    list(constant = ~ I(id %% width), closure = ~ band(id), vector = ~group)
  }
  formulas <- made_elsewhere(12, data$id %% 12)
  expected <- reference_glm(y ~ x + factor(id %% 12), poisson, data)
  for (absorb in formulas) {
    expect_equal(fitted(keenglm(formula, poisson, data, absorb = absorb)), fitted(expected))
  }
  for (absorb in formulas[1:2]) {
    fit <- keenglm(formula, poisson, data, absorb = absorb)
    for (model in list(fit, slim(fit), keenglm_chunked(formula, poisson, in_chunks(), absorb = absorb))) {
      expect_equal(predict(model, data[1:5, ]), predict(expected)[1:5])
    }
  }
  expect_input_error(keenglm(y ~ I(x * width), poisson, data, absorb = formulas$constant), "`width` means one thing")
  skip_if_not_installed("sandwich")
  clustered <- sandwich::vcovCL(reference_glm(formula, poisson, data), data$id %% 12)
  for (clusters in formulas[1:2]) {
    expect_same_vcov(vcov(keenglm_chunked(formula, poisson, in_chunks(), vcov = clusters)), clustered)
  }
})

test_that("a row's absorbed level and slope do not depend on the rows that come with it", {
  data$y <- data$y * data$dose
  for (absorb in c(~ I(z > median(z)), ~ shop[scale(z)], ~ shop[I(z - mean(z))] + kind:I(id > mean(id)))) {
    fits <- list(
      keenglm(y ~ x, poisson, data, absorb = absorb), keenglm(y ~ x, poisson, data, absorb = absorb, model = FALSE),
      keenglm_nb(y ~ x, data, absorb = absorb)
    )
    for (fit in c(fits, lapply(fits, slim))) {
      own <- predict(if (inherits(fit, "keenglm_nb")) fits[[3]] else fits[[1]])
      expect_equal(expect_silent(predict(fit, data[1:5, ])), own[1:5])
    }
    expect_equal(hatvalues(fits[[2]]), hatvalues(fits[[1]]))
  }
  fit <- keenglm(y ~ x, poisson, data, absorb = ~ shop[rank(z)])
  expect_warning(predict(fit, data[1:5, ]), "`rank\\(z\\)` depends on other rows", class = "keenglm_warning_input")
  expect_chunk_error(
    keenglm_chunked(y ~ x, poisson, in_chunks(), absorb = ~ cut(z, 3)), "`cut\\(z, 3\\)` depends on other rows"
  )
})

test_that("an absorbed slope does not stand in for a factor of its variable", {
  for (term in c("factor(dose):kind", "factor(dose):shop")) {
    fit <- keenglm(reformulate(term, "y"), poisson, data, absorb = ~ shop[dose])
    expect_equal(deviance(fit), deviance(glm(reformulate(c("shop * dose", term), "y"), poisson, data)))
  }
})

test_that("slopes joined as in a formula are not taken for arithmetic", {
  for (absorb in c(~ shop[x + z], ~ shop[x * z], ~ shop[x:z])) {
    expect_input_error(keenglm(y ~ 1, poisson, data, absorb = absorb), "for two slopes")
  }
  fit <- keenglm(y ~ 1, poisson, data, absorb = ~ shop[2 * x, I(x + z)])
  expect_equal(deviance(fit), deviance(glm(y ~ shop * (x + z), poisson, data)))
})

test_that("a slope may be whatever a formula takes as a number", {
  data$day <- as.Date("2020-01-01") + round(100 * data$z)
  data$time <- as.POSIXct("2020-01-01", "UTC") + 1e6 * data$z
  data$wait <- as.difftime(data$z, units = "hours")
  new <- transform(data[1:9, ], wait = as.difftime(60 * z, units = "mins"))
  for (slope in c("day", "time", "wait", "I(z > 0.5)", "poly(z, 2)", "splines::ns(z, 3)")) {
    fit <- keenglm(y ~ x, poisson, data, absorb = reformulate(paste0("shop[", slope, "]")))
    reference <- reference_glm(reformulate(c(paste("shop *", sub("^time", "z", slope)), "x"), "y"), poisson, data)
    expect_equal(coef(summary(fit)), coef(summary(reference))["x", , drop = FALSE], tolerance = 1e-6)
    expect_identical(df.residual(fit), df.residual(reference))
    expect_equal(predict(fit, new), predict(reference)[1:9], tolerance = 1e-6)
  }
  fit <- keenglm(y ~ x, poisson, data, absorb = ~ shop[day])
  effects <- absorbed_effects(fit)
  eta <- effects$shop[data$shop] + effects$`shop:day`[data$shop] * as.numeric(data$day) + coef(fit) * data$x
  expect_equal(unname(eta), unname(predict(fit)), tolerance = 1e-6)
  expect_input_error(predict(fit, transform(new, day = 3)), "`day` was Date")
})

test_that("absorbed terms and their levels are named as they were written", {
  effects <- absorbed_effects(keenglm(y ~ x, poisson, data, absorb = ~ dose:kind + shop:kind))
  expect_named(effects, c("dose:kind", "shop:kind"))
  expect_identical(names(effects$`shop:kind`)[1:2], c("a:1", "a:2"))
})

test_that("a dot leaves out the absorbed variables", {
  columns <- data[c("y", "x", "z", "id", "shop")]
  expected <- coef(keenglm(y ~ x, poisson, data, absorb = ~ factor(id) + shop[z]))
  expect_equal(coef(keenglm(y ~ ., poisson, columns, absorb = ~ factor(id) + shop[z])), expected)
  expect_equal(coef(keenglm(y ~ . - id, poisson, columns, absorb = ~ id + shop[z])), expected)
  chunks <- listed_chunks(in_pieces(columns, 2))
  expect_equal(coef(keenglm_chunked(y ~ ., poisson, chunks, absorb = ~ id + shop[z])), expected, tolerance = 1e-6)
  expect_named(coef(keenglm(y ~ ., poisson, data[c("y", "z")], absorb = ~ cut(z, 3))), "z")
})

test_that("a fit to a matrix absorbs factors, predicts and refits", {
  x <- as.matrix(data[c("x", "z")])
  shop <- data$shop
  dose <- data$dose
  fit <- keenglm_xy(x, data$y, poisson, absorb = ~ shop[dose], vcov = "HC1")
  same <- keenglm(y ~ x + z, poisson, data, absorb = ~ shop[dose], vcov = "HC1")
  reference <- reference_glm(y ~ shop * dose + x + z, poisson, data)
  expect_equal(coef(summary(fit)), coef(summary(same)))
  expect_equal(suppressWarnings(drop1(fit))$Deviance[-1], drop1(reference, c("x", "z"))$Deviance[-1])
  new <- list(x = x[1:5, ], shop = shop[1:5], dose = dose[1:5])
  expect_equal(unname(predict(slim(fit), new)), unname(predict(reference)[1:5]), tolerance = 1e-6)
  expect_input_error(predict(fit, x), "list")
  expect_input_error(keenglm_xy(x, data$y, absorb = ~ head(shop)), "300 rows")
})

test_that("an absorbed fit has the plain formula's measures of influence", {
  fit <- keenglm(y ~ x + z, poisson, data, absorb = ~ shop + id)
  reference <- reference_glm(y ~ shop + factor(id) + x + z, poisson, data)
  expect_equal(dfbeta(fit), dfbeta(reference)[, c("x", "z")], tolerance = 1e-6)
  expect_equal(dfbetas(fit), dfbetas(reference)[, c("x", "z")], tolerance = 1e-6)
})

test_that("several large absorbed factors have leverages, as far as their information can be factorised", {
  large <- level_data(4000, c(f = 600, g = 500))
  fit <- keenglm(count ~ x + z, poisson, large, absorb = ~ f + g)
  plain <- keenglm(count ~ f + g + x + z, poisson, large)
  expect_identical(fit$status$solver, "iterative")
  expect_equal(hatvalues(fit), hatvalues(plain), tolerance = 1e-6)
  expect_equal(dfbeta(fit)[, "x"], dfbeta(plain)[, "x"], tolerance = 1e-5)
  expect_equal(vcov(fit, type = "HC3"), vcov(plain, type = "HC3")[c("x", "z"), c("x", "z")], tolerance = 1e-6)
  huge <- level_data(60000, c(f = 12000, g = 11000))
  expect_input_error(hatvalues(keenglm(size ~ x, gaussian, huge, absorb = ~ f + g)), "max_columns")
  expect_input_error(keenglm(count ~ x, poisson, huge, absorb = ~ f + g, firth = TRUE), "firth.*max_columns")
})
