separated_fit <- function(...) {
  result <- with_warning_kinds(keenglm(...))
  testthat::expect_identical(result$kinds, "separation")
  result$value
}

test_that("the separated rows of the 18 published files are found", {
  for (number in 1:18) {
    data <- read.csv(reference_file("separation", sprintf("%02d.csv", number)))
    ids <- Filter(function(id) length(unique(data[[id]])) > 1L, grep("^id", names(data), value = TRUE))
    formula <- reformulate(c("1", grep("^x", names(data), value = TRUE), sprintf("factor(%s)", ids)), "y")
    fit <- suppressWarnings(keenglm(formula, poisson, data))
    expect_identical(separation(fit)$rows, which(data$separated == 1))
    expect_identical(separation(fit)$separated, any(data$separated == 1))
    rest <- data$separated == 0
    limit <- suppressWarnings(glm.fit(model.matrix(formula, data)[rest, ], data$y[rest], family = quasipoisson()))
    expect_equal(deviance(fit), limit$deviance, tolerance = 1e-6)
  }
})

test_that("the published binary examples are judged rightly", {
  endometrial <- reference_data("separation", "endometrial")
  fit <- separated_fit(HG ~ NV + PI + EH, binomial, endometrial)
  expect_identical(separation(fit)$infinite, c("(Intercept)" = 0, NV = Inf, PI = 0, EH = 0))
  reduced <- keenglm(HG ~ NV + PI + EH, binomial, endometrial, firth = TRUE)
  expect_equal(unname(coef(reduced)), c(3.774560, 2.929273, -0.034752, -2.604164), tolerance = 1e-6)
  expect_true(separation(separated_fit(y ~ ghqs, binomial, reference_data("separation", "silvapulle1981")))$separated)
  lizards <- reference_data("separation", "lizards")
  fit <- expect_silent(keenglm(cbind(grahami, opalinus) ~ height + diameter + light + time, binomial, lizards))
  expect_false(separation(fit)$separated)
})

test_that("the other estimates are the limits, for every family that can separate", {
  data <- transform(warpbreaks, x = sin(1:54), y = ifelse(tension == "H", 0, breaks))
  data$event <- as.numeric(data$y > 25)
  cases <- c(
    lapply(c("logit", "probit", "cloglog", "cauchit"), function(link) list(event ~ x + tension, binomial(link))),
    lapply(
      list(poisson(), poisson("inverse"), Gamma("log"), Gamma(), gaussian("log"), quasi("log", "mu")),
      function(family) list(y ~ x + tension, family)
    )
  )
  for (case in cases) {
    fit <- separated_fit(case[[1]], case[[2]], data)
    limit <- reference_glm(case[[1]], case[[2]], data, subset = tension != "H")
    expect_identical(separation(fit)$rows, which(data$tension == "H"))
    expect_identical(abs(unname(separation(fit)$infinite)), c(0, 0, 0, Inf))
    expect_equal(coef(fit)[1:3], coef(limit), tolerance = 1e-6)
    expect_equal(vcov(fit, dispersion = 1)[1:3, 1:3], vcov(limit, dispersion = 1), tolerance = 1e-6)
    expect_lt(max(fitted(fit)[data$tension == "H"]), 1e-4)
    expect_match(fit$notes, "`tension`")
  }
})

test_that("separation() prints words, and no number that could pass for an estimate", {
  shown <- function(fit) capture.output(separation(fit))
  expect_identical(
    shown(separated_fit(y ~ x, binomial, data.frame(x = c(-1, 0, 0, 0, 1), y = c(0, 0, 1, 1, 1)))),
    c("The data are separated in rows 1, 5.", "Tending to +Inf: x", "Finite: (Intercept)")
  )
  expect_identical(
    shown(separated_fit(y ~ x, binomial, data.frame(x = c(-2, -1, 1, 2), y = c(1, 1, 0, 0))))[-1],
    c("Tending to -Inf: x", "Unbounded, with no known sign: (Intercept)")
  )
  expect_identical(shown(keenglm(am ~ wt, binomial, mtcars)), "The data are not separated.")
})

test_that("each infinite coefficient has its sign, or NaN when it has none", {
  infinite <- function(formula, ...) unname(separation(separated_fit(formula, binomial, data.frame(...)))$infinite)
  expect_identical(infinite(y ~ x, x = 1:6, y = c(0, 0, 0, 1, 1, 1)), c(-Inf, Inf))
  expect_identical(infinite(y ~ x, x = c(-2, -1, 1, 2), y = c(1, 1, 0, 0)), c(NaN, -Inf))
  expect_identical(infinite(y ~ x, x = c(-1, 0, 0, 0, 1), y = c(0, 0, 1, 1, 1)), c(0, Inf))
  expect_identical(infinite(y ~ g, g = gl(3, 2), y = c(0, 0, 0, 1, 1, 0)), c(-Inf, Inf, Inf))
  expect_identical(infinite(y ~ 1, y = c(1, 1, 1)), Inf)
  expect_identical(infinite(y ~ x + I(2 * x), x = 1:6, y = c(0, 0, 0, 1, 1, 1)), c(-Inf, Inf, 0))
})

test_that("far-out points and narrow overlaps raise no alarm", {
  core <- data.frame(x = 1:6, y = c(0, 1, 0, 0, 1, 1))
  for (far in 10^c(2, 5, 9, 12)) {
    fit <- expect_silent(keenglm(y ~ x, binomial, rbind(core, c(far, 1))))
    expect_false(separation(fit)$separated)
    expect_equal(coef(fit), coef(reference_glm(y ~ x, binomial, core)), tolerance = 1e-7)
  }
  for (overlap in c(1e-3, 1e-7)) {
    narrow <- data.frame(x = c(1, 2, 3, 3 + overlap, 4, 5), y = c(0, 0, 1, 0, 1, 1))
    expect_false(separation(expect_silent(keenglm(y ~ x, binomial, narrow)))$separated)
  }
})

test_that("separation is found in large data, in one row or in all", {
  data <- mixed_data(40000)
  data$event[data$g %in% c(1, 7)] <- 0
  data$lone <- seq_len(40000) == 17
  fit <- separated_fit(event ~ a + g + lone, binomial, data)
  expect_identical(separation(fit)$rows, which(data$g %in% c(1, 7) | data$lone))
  expect_identical(fit$status$solver, "cholesky")
  fit <- separated_fit(a + b / 50 > 1 ~ a + b + f, binomial, data)
  expect_length(separation(fit)$rows, 40000)
  expect_identical(unname(separation(fit)$infinite[1:3]), c(-Inf, Inf, Inf))
})

test_that("gamma zeros separate when they outweigh the positive rows", {
  data <- data.frame(x = c(-3, -3, 0, 0, 1), y = c(0, 0, 1, 2, 3))
  fit <- separated_fit(y ~ x, Gamma("log"), data)
  expect_identical(separation(fit)[c("separated", "rows")], list(separated = TRUE, rows = 1:2))
  expect_identical(deviance(fit), -Inf)
  data$x[1:2] <- -0.1
  expect_false(separation(expect_silent(keenglm(y ~ x, Gamma("log"), data)))$separated)
  data <- data.frame(y = c(0, 0, 1, 2), g = gl(2, 2))
  expect_true(separation(separated_fit(y ~ g, Gamma("identity"), data))$separated)
})

test_that("firth = TRUE matches brglm2, with or without separation", {
  skip_if_not_installed("brglm2")
  data <- transform(mixed_data(40), split = as.numeric(a > 0), w = rep_len(1:2, 40))
  data$count[data$f == 2] <- 0
  cases <- list(
    list(event ~ a + f, binomial()), list(split ~ a + b, binomial()), list(split ~ a + b, binomial("probit")),
    list(event ~ a + f, binomial("cloglog")), list(count ~ a + f + offset(log(exposure)), poisson()),
    list(count + 1 ~ a + I(2 * a), poisson("sqrt"))
  )
  for (case in cases) {
    fit <- expect_silent(keenglm(case[[1]], case[[2]], data, w, firth = TRUE))
    reference <- suppressWarnings(
      glm(case[[1]], case[[2]], data, w, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-10, maxit = 1000)
    )
    expect_equal(coef(fit), coef(reference), tolerance = 1e-6)
    expect_equal(sqrt(diag(vcov(fit))), sqrt(diag(vcov(reference))), tolerance = 1e-6)
  }
  expect_input_error(keenglm(size ~ a, Gamma, data, firth = TRUE), "binomial or Poisson")
})

test_that("of several roots, firth = TRUE finds the one near the maximum", {
  skip_if_not_installed("brglm2")
  for (seed in c(1, 11)) {
    set.seed(seed)
    x <- c(rnorm(99), 30)
    y <- c(rbinom(99, 1, plogis(x[1:99] / 2)), 1)
    for (link in c("logit", "cloglog")) {
      reference <- suppressWarnings(glm(y ~ x, binomial(link), method = brglm2::brglmFit, type = "AS_mean"))
      expect_equal(coef(keenglm(y ~ x, binomial(link), firth = TRUE)), coef(reference), tolerance = 1e-4)
    }
  }
})

test_that("keenglm_fit() keeps a separated fit whose covariate is far from 0", {
  x <- 1e6 + c(1:4, 4:7)
  result <- with_warning_kinds(glm(c(0, 0, 0, 1, 0, 1, 1, 1) ~ x, binomial, method = keenglm_fit))
  expect_identical(result$kinds, "separation")
  expect_equal(deviance(result$value), 4 * log(2))
})

test_that("a search that is too large to finish says so, in a warning and in print", {
  set.seed(1)
  # Hundreds of groups are joined only by pairs of zeros with tiny means, which might each be separated.
  within <- data.frame(f = rep(1:600, 3), g = rep(1:600, 3), y = 1 + rpois(1800, 3), exposure = 1)
  between <- data.frame(f = c(1:300, 301:600), g = c(301:600, 1:300), y = 0, exposure = 1e-13)
  data <- transform(rbind(within, between), x = rnorm(2400))
  expect_warning(
    fit <- keenglm(y ~ x + offset(log(exposure)), poisson, data, absorb = ~ f + g),
    "undecided",
    class = "keenglm_warning_separation"
  )
  expect_identical(separation(fit)$separated, NA)
  expect_output(print(fit), "undecided")
  expect_silent(keenglm(am ~ wt, binomial, mtcars, firth = TRUE))
})
