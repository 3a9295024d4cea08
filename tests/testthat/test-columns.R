clean <- local({
  set.seed(2)
  data.frame(y = rpois(60, 4), x = as.double(sample(1000, 60)), g = rep_len(c("a", "caf\u00e9", "z"), 60))
})
clean_fit <- reference_glm(y ~ x + g, poisson, clean)

expect_clean_fit <- function(data) {
  fit <- testthat::expect_silent(keenglm(y ~ x + g, poisson, data))
  expect_same_fit(fit, clean_fit)
}

with_x <- function(values) replace(clean, "x", list(values))

test_that("integers, times and one-dimensional arrays are their numbers", {
  expect_clean_fit(with_x(as.integer(clean$x)))
  expect_clean_fit(with_x(.Date(clean$x)))
  expect_clean_fit(with_x(.POSIXct(clean$x, "UTC")))
  expect_clean_fit(with_x(as.POSIXlt(.POSIXct(clean$x, "UTC"))))
  expect_clean_fit(with_x(as.difftime(clean$x, units = "days")))
  expect_clean_fit(list(y = as.table(setNames(clean$y, 1:60)), x = array(clean$x), g = clean$g))
  expect_input_error(keenglm(y ~ x, data = with_x(as.list(clean$x))), "`x` is of type list")
})

test_that("tibbles, data.tables, integer64 and labelled columns give the same fit", {
  for (package in c("tibble", "data.table", "bit64", "haven")) skip_if_not_installed(package)
  expect_clean_fit(tibble::as_tibble(clean))
  expect_clean_fit(data.table::as.data.table(clean))
  expect_clean_fit(transform(clean, x = bit64::as.integer64(x), y = bit64::as.integer64(y)))
  expect_clean_fit(with_x(haven::labelled(clean$x, c(low = 1))))
  coded <- rbind(clean, data.frame(y = 3, x = -99, g = "a"))
  coded$x <- haven::labelled_spss(coded$x, na_values = -99)
  expect_clean_fit(coded)
})

test_that("a level in two encodings is one level, and unused levels are dropped", {
  data <- clean
  data$g[c(2, 5)] <- iconv(data$g[c(2, 5)], "UTF-8", "latin1")
  expect_clean_fit(data)
  expect_clean_fit(transform(clean, g = factor(g, c("unused", sort(unique(g)), "spare"))))
})

test_that("one row, more columns than rows and more threads than rows all fit", {
  set.seed(3)
  wide <- data.frame(y = rnorm(4), matrix(rnorm(28), 4))
  expect_warning(fit <- keenglm(y ~ ., data = wide, threads = 16), class = "keenglm_warning_saturated")
  expect_equal(coef(fit), coef(glm(y ~ ., data = wide)))
  expect_warning(fit <- keenglm(y ~ x, poisson, clean[1, ]), class = "keenglm_warning_saturated")
  expect_equal(unname(coef(fit)), c(log(clean$y[[1]]), NA))
})

test_that("ambiguous columns get a message that names the cause", {
  warns <- function(text, pattern) {
    expect_warning(keenglm(y ~ x, poisson, with_x(rep_len(text, 60))), pattern, class = "keenglm_warning_input")
  }
  warns(c("1,5", "2,25", "3", "4,75"), "commas, as in \"1,5\"")
  warns(c(1:8, "n/a"), "\"n/a\"")
  warns(factor(c(1:8, "n/a")), "\"n/a\"")
  warns(paste(1:30 / 4), "stored as text")
  if (l10n_info()[["UTF-8"]]) warns(factor(c(1, 2), labels = c("caf\u00e9", "caf\xe9")), "not valid in its encoding")
  warns(c("north", "North", "south"), "case or spaces")
  warns(c("north", "north ", "south"), "case or spaces")
  for (text in list(c("4", "6", "8"), c(1:4, "5+"), factor(1:30))) {
    expect_silent(keenglm(y ~ x, poisson, with_x(rep_len(text, 60))))
  }
  expect_warning(keenglm(factor(g) ~ x, binomial, clean), "3 levels", class = "keenglm_warning_input")
  expect_input_error(keenglm(y ~ g, poisson, clean, subset = g == "a"), "`g` has only one level")
})

test_that("a formula computes with the meaning of integer64 and labelled columns", {
  for (package in c("bit64", "haven")) skip_if_not_installed(package)
  formula <- y ~ I(0.5 * x) + I((x - mean(x, na.rm = TRUE))^2)
  long <- with_x(bit64::as.integer64(clean$x))
  expect_same_fit(keenglm(formula, poisson, long), reference_glm(formula, poisson, clean))
  coded <- with_x(haven::labelled_spss(replace(clean$x, 1:3, 9999), na_values = 9999))
  expect_same_fit(keenglm(formula, poisson, coded), reference_glm(formula, poisson, clean[-(1:3), ]))
})

test_that("integer64 identifiers keep their spelling, and a subset computes with their numbers", {
  skip_if_not_installed("bit64")
  data <- data.frame(y = c(1, 2, 5, 6, 9, 10), v = bit64::as.integer64(rep(1:3 * 1e5, each = 2)))
  data$id <- bit64::as.integer64("4000000000000000") + rep(1:3, each = 2)
  for (formula in c(y ~ factor(id), y ~ factor(v), y ~ I(v == "100000"))) {
    expect_same_fit(keenglm(formula, poisson, data), reference_glm(formula, poisson, data))
  }
  expect_identical(nobs(keenglm(y ~ 1, poisson, data, subset = 1e-6 * v > 0.15)), 4L)
})

test_that("levels that differ only in Unicode's spelling are suspect, and a computed factor is no misread number", {
  data <- transform(clean, a = gl(4, 1, 60), b = gl(4, 4, 60))
  diagonal <- function(a, b) factor(ifelse(a == b, as.character(a), "."))
  expect_silent(keenglm(y ~ diagonal(a, b), poisson, data))
  skip_if_not_installed("utf8")
  for (twins in list(c("caf\u00e9", "cafe\u0301"), c("\ud55c", "\u1112\u1161\u11ab"))) {
    expect_warning(keenglm(y ~ x, poisson, with_x(rep_len(twins, 60))), "Unicode", class = "keenglm_warning_input")
  }
  expect_silent(keenglm(y ~ x, poisson, with_x(rep_len(c("caf\u00e9", "cafe\u0300", "cafe"), 60))))
})
