saved_size <- function(fit) length(serialize(fit, NULL))

slim_data <- function(rows) {
  set.seed(1)
  data <- data.frame(x = runif(rows), g = gl(2, 1, rows), w = runif(rows, 1, 2))
  data$y <- rpois(rows, exp(1 + data$x))
  data$x[seq(1, rows, by = 20)] <- NA
  data
}

# Each makes a fit inside a function that holds the data.
slim_makers <- list(
  plain = function(data) keenglm(y ~ x + g, poisson, data, weights = w, offset = log(w), x = TRUE),
  promise = function(data) keenglm(y ~ x, poisson(link = "sqrt"), data),
  power = function(data) keenglm(y ~ x, quasi(power(1 / 3), "mu"), data),
  inlined = function(data) do.call(keenglm, list(y ~ x + g, poisson(), data, weights = data$w)),
  vectors = function(data) {
    x <- data$x
    y <- data$y
    keenglm(y ~ x, poisson, subset = y > 0)
  },
  helpers = function(data) {
    y <- data$y
    knots <- c(0.3, 0.6)
    shift <- 2
    settings <- list(scale = 3, data = data)
    bend <- function(x, times = 2) {
      y <- x + shift
      if (times == 0) y else log(bend(y, times - 1))
    }
    keenglm(y ~ splines::ns(x, knots = knots) + bend(w / settings$scale) + I(x^2 / mean(data$w)), poisson, data)
  },
  summarised = function(data) {
    x <- data$w
    pooled <- c(data$w, data$y)
    counts <- data$y
    keenglm(counts ~ I(x - mean(x)) + I(x^2 / mean(pooled)) + I(x^3 / mean(counts)), poisson)
  },
  dots = function(data) {
    rounder <- function(...) function(x) round(x, ...)
    coarse <- rounder(digits = 1)
    keenglm(y ~ coarse(x), poisson, data)
  },
  edited = function(data) {
    family <- quasipoisson()
    inflation <- 2
    family$variance <- function(mu) inflation * mu
    keenglm(y ~ x, family, data)
  },
  method = function(data) glm(y ~ x + g, poisson, data, method = keenglm_fit)
)

test_that("a slim fit's size does not depend on the rows", {
  for (name in names(slim_makers)) {
    sizes <- vapply(c(200, 5000), function(rows) saved_size(slim(slim_makers[[name]](slim_data(rows)))), 0)
    expect_equal(sizes[[2]], sizes[[1]], label = name)
    expect_lt(sizes[[1]], 1e5, label = name)
  }
  from_matrix <- function(data) do.call(keenglm_xy, list(cbind(w = data$w), data$y, family = poisson()))
  expect_equal(saved_size(slim(from_matrix(slim_data(200)))), saved_size(slim(from_matrix(slim_data(5000)))))
})

test_that("source files are left behind", {
  code <- "function(data) { half <- function(x) { x / 2 }; keenglm(y ~ sapply(w, function(v) half(v)), poisson, data) }"
  size <- function(padding) {
    maker <- eval(parse(text = c(code, strrep("#", padding)), keep.source = TRUE))
    saved_size(slim(maker(slim_data(100))))
  }
  expect_equal(size(1e4), size(1))
})

test_that("a slim fit keeps its inference and refuses what needs rows", {
  fit <- slim_makers$plain(slim_data(200))
  slimmed <- slim(fit)
  expect_identical(vcov(slimmed), vcov(fit))
  expect_identical(logLik(slimmed), logLik(fit))
  expect_equal(saved_size(slim(slimmed)), saved_size(slimmed))
  expect_error(fitted(slimmed), class = "keenglm_error_input")
  expect_error(slim(lm(mpg ~ wt, mtcars)), class = "keenglm_error_input")
})

test_that("full and slim fits predict in a new R process", {
  skip_on_cran()
  # Without the test's own environment, which no other process has.
  fits <- lapply(slim_makers, function(maker) `environment<-`(maker, globalenv())(slim_data(200)))
  new <- data.frame(x = c(0.2, 0.7), g = c("1", "2"), w = c(1.5, 2))
  expected <- lapply(fits, predict, new, se.fit = TRUE)
  file <- withr::local_tempfile(fileext = ".rds")
  saveRDS(c(fits, lapply(fits, slim)), file)
  predicted <- in_new_session(bquote(lapply(readRDS(.(file)), predict, .(new), se.fit = TRUE)))
  expect_equal(predicted, c(expected, expected))
})
