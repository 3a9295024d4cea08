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
