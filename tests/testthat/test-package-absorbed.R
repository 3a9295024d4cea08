# Other packages give an absorbed fit what they give the plain formula.
for (package in c("sandwich", "lmtest", "car", "emmeans")) skip_if_not_installed(package)

rows <- transform(agreement_data(), period = gl(4, 1, 120))

# A keenglm `fit` with `absorb`, and a `reference` from glm() with the same terms in its formula.
absorbed_pair <- function(formula, absorb, family, ..., plain = absorb, shared = list()) {
  whole <- update(formula, bquote(. ~ .(plain[[2]]) + .))
  list(
    fit = do.call("keenglm", c(list(formula, family, rows, absorb = absorb, ...), shared)),
    reference = do.call("reference_glm", c(list(whole, family, rows), shared))
  )
}

absorbed_pairs <- list(
  two_factors = absorbed_pair(
    count ~ x + g + offset(log(exposure)), ~ cluster + period, "poisson",
    shared = alist(weights = w)
  ),
  slopes = absorbed_pair(size ~ gappy + g * x, ~ h[extra], Gamma("log"), plain = ~ h * extra),
  shared_factor = absorbed_pair(normal ~ x + g + g:h, ~ h + period, "gaussian")
)

# `value` is a function of a fit, and of the names of the coefficients that the absorbed fit reports.
expect_as_plain <- function(value, pairs = absorbed_pairs) {
  for (kind in names(pairs)) {
    slopes <- names(which(!is.na(coef(pairs[[kind]]$fit))))
    expected <- suppressMessages(value(pairs[[kind]]$reference, slopes))
    testthat::expect_equal(suppressMessages(value(pairs[[kind]]$fit, slopes)), expected, tolerance = 1e-6, label = kind)
  }
}

test_that("sandwich's covariances are the slopes' block of the plain formula's", {
  covariances <- list(
    sandwich::sandwich, sandwich::vcovHC, \(m) sandwich::vcovHC(m, "HC1"), \(m) sandwich::vcovHC(m, "HC4m"),
    \(m) sandwich::vcovHC(m, omega = \(residuals, diaghat, df) residuals^2 * diaghat / df),
    \(m) sandwich::vcovHC(m, "HC2", bread. = sandwich::bread), \(m) sandwich::vcovCL(m, ~ cluster + period),
    \(m) sandwich::vcovPL(m, ~cluster, adjust = FALSE), \(m) sandwich::NeweyWest(m, 3, prewhite = FALSE)
  )
  for (covariance in covariances) {
    expect_as_plain(function(m, slopes) covariance(m)[slopes, slopes], absorbed_pairs[1:2])
  }
})

test_that("sandwich sees absorbed fits with constraints or aliased slopes", {
  clustered <- function(m) sandwich::vcovCL(m, rows$cluster)[["x", "x"]]
  expected <- clustered(reference_glm(count ~ x + g + period, poisson, rows))
  fit <- keenglm(count ~ x + g, poisson, rows, absorb = ~period)
  others <- list(
    update(fit, . ~ . + twice), update(fit, coding = "full"), update(fit, . ~ . + z, constraints = "z = 0")
  )
  for (other in others) expect_equal(clustered(other), expected, tolerance = 1e-6)
})

test_that("the functions of sandwich that would misread projected scores are refused", {
  fit <- absorbed_pairs$shared_factor$fit
  expect_input_error(sandwich::meatHC(fit), "absorb")
  expect_input_error(sandwich::vcovCL(fit, ~cluster, type = "HC2"), "absorb")
  expect_input_error(sandwich::vcovPC(fit, ~cluster), "absorb")
})

test_that("clubSandwich and margins are refused, since they see only the reported columns", {
  for (package in c("clubSandwich", "margins")) skip_if_not_installed(package)
  fit <- absorbed_pairs$shared_factor$fit
  expect_input_error(clubSandwich::vcovCR(fit, rows$cluster, "CR2"), "absorb")
  expect_input_error(margins::margins(fit), "absorb")
})

test_that("Wald tests, type III tests and variance inflation are the plain formula's", {
  expect_as_plain(function(m, ...) lmtest::waldtest(m, "x", test = "F")[-2], absorbed_pairs[-2])
  for (type in 2:3) {
    for (test in c("Wald", "LR", "F")) expect_as_plain(function(m, ...) c(car::Anova(m, type, test)[c("g", "x"), ]))
  }
  expect_as_plain(function(m, ...) car::vif(m)[c("g", "x"), ])
  expect_as_plain(function(m, ...) car::outlierTest(m))
})

test_that("waldtest() passes over a slope that the absorbed terms explain", {
  fit <- keenglm(normal ~ h + x + z, gaussian, rows, absorb = ~cluster)
  expect_equal(lmtest::waldtest(fit, "x")[[2, 4]], summary(lm(normal ~ x + z + cluster, rows))$coefficients[["x", 4]])
})

test_that("emmeans averages over absorbed levels as over the plain formula's", {
  numbers <- function(grid) c(summary(grid)[c(attr(summary(grid), "estName"), "SE", "df")])
  expect_as_plain(function(m, ...) numbers(emmeans::emmeans(m, "g", type = "response")))
  expect_as_plain(function(m, ...) numbers(pairs(emmeans::emmeans(m, "g"))))
  # In emmeans 1.8.4, emtrends() fails on any model with an offset.
  expect_as_plain(function(m, ...) numbers(emmeans::emtrends(m, "g", "x")), absorbed_pairs[-1])
  expect_as_plain(function(m, ...) numbers(emmeans::emmeans(m, "g", at = list(extra = 2))), absorbed_pairs["slopes"])
  expect_as_plain(function(m, ...) numbers(emmeans::emmeans(m, c("g", "h"))), absorbed_pairs["shared_factor"])
  unbalanced <- list(unbalanced = absorbed_pair(normal ~ x + g, ~cluster, "gaussian", shared = alist(subset = z > 0.3)))
  expect_as_plain(function(m, ...) numbers(emmeans::emmeans(m, "g", weights = "proportional")), unbalanced)
  means <- function(m) numbers(emmeans::emmeans(m, "g", data = rows))
  expect_equal(means(slim(absorbed_pairs$slopes$fit)), means(absorbed_pairs$slopes$reference), tolerance = 1e-6)
})

test_that("emmeans gives means a robust error only if it covers the absorbed effects", {
  pair <- absorbed_pair(count ~ x + g, ~cluster, "poisson", vcov = "HC1")
  errors <- function(grid) summary(grid)$SE
  expected <- emmeans::emmeans(pair$reference, "g", vcov. = sandwich::vcovHC(pair$reference, "HC1"))
  expect_equal(errors(emmeans::emmeans(pair$fit, "g")), errors(expected), tolerance = 1e-6)
  nested <- update(pair$fit, vcov = ~cluster)
  for (means in list(emmeans::emmeans(nested, "g"), emmeans::emmeans(pair$fit, "g", vcov. = vcov(nested)))) {
    expect_equal(summary(means)$emmean, summary(expected)$emmean, tolerance = 1e-6)
    expect_true(all(is.na(errors(means))))
    expect_equal(errors(pairs(means)), estimable(nested, c("gb", "gc", "gb - gc"))$std.error)
  }
})

test_that("emmeans finds no mean where absorbed levels leave it undetermined", {
  pair <- absorbed_pair(normal ~ x + g, ~ h + cluster, "gaussian", shared = alist(subset = -(1:18)))
  means <- emmeans::emmeans(pair$fit, "g")
  expect_true(all(is.na(summary(means)$emmean)))
  expect_equal(summary(pairs(means))$SE[1], sqrt(vcov(pair$reference)[["gb", "gb"]]))
})
