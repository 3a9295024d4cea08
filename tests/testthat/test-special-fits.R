skip_if_not_installed("withr")

data <- agreement_data()
ordinary <- keenglm(count ~ x + g, poisson, data)

test_that("a limit is where the deviance has risen by the chi-squared quantile", {
  for (limit in confint(ordinary, "x")) {
    held <- glm(count ~ g + offset(limit * x), poisson, data)
    expect_equal(deviance(held) - deviance(ordinary), qchisq(0.95, 1), tolerance = 1e-5)
  }
})

test_that("an unbounded profile gives an infinite limit", {
  separated <- data.frame(y = c(0, 1, 0, 1, 0, 1, 1, 1), b = rep(0:1, c(5, 3)))
  fit <- suppressWarnings(keenglm(y ~ b, binomial, separated))
  limits <- confint(fit)
  expect_identical(limits[["b", 2]], Inf)
  held <- glm(y ~ offset(limits[["b", 1]] * b), binomial, separated)
  expect_equal(deviance(held) - deviance(fit), qchisq(0.95, 1), tolerance = 1e-5)
  expect_equal(limits[1, ], confint(keenglm(y ~ 1, binomial, separated[1:5, ])), tolerance = 1e-5)
  expect_identical(find_crossing(function(distance) 1 - exp(-distance), 2, 1), Inf)
})

test_that("minimum-norm and constrained fits give the answers of the same model", {
  shortest <- keenglm(count ~ x + g, poisson, data, coding = "full")
  summed <- constrain(shortest, "sum")
  for (fit in list(shortest, summed)) {
    expect_equal(anova(fit, test = "Rao"), anova(ordinary, test = "Rao"), tolerance = 1e-6)
    expect_equal(drop1(fit, test = "LRT"), drop1(ordinary, test = "LRT"))
    expect_equal(add1(fit, ~ . + h), add1(ordinary, ~ . + h))
    expect_equal(sigma(fit), sigma(glm(count ~ x + g, poisson, data)))
    expect_equal(cooks.distance(fit), cooks.distance(ordinary), tolerance = 1e-6)
    expect_equal(dfbeta(fit)[, "x"], dfbeta(ordinary)[, "x"], tolerance = 1e-6)
    expect_equal(suppressWarnings(predict(as_glm(fit), data[1:4, ])), predict(ordinary, data[1:4, ]), tolerance = 1e-6)
    expect_equal(step(fit, ~ . + z + h, trace = 0)$anova, step(ordinary, ~ . + z + h, trace = 0)$anova)
  }
  by_contrasts <- keenglm(count ~ x + g, poisson, data, contrasts = list(g = "contr.sum"))
  expect_equal(confint(summed)[1:4, ], confint(by_contrasts), tolerance = 1e-6, ignore_attr = TRUE)
})

test_that("refits keep a restriction", {
  restricted <- constrain(keenglm(count ~ x + z + g, poisson, data), "gb - gc = 0.5", refit = TRUE)
  same <- keenglm(count ~ x + z + I(g != "a") + offset(0.5 * (g == "b")), poisson, data)
  for (test in c("LRT", "Rao")) {
    expected <- drop1(same, "x", test = test)
    expect_equal(drop1(restricted, "x", test = test), expected, ignore_attr = "heading", tolerance = 1e-6)
  }
  expect_equal(confint(restricted, "x"), confint(same, "x"), tolerance = 1e-6)
  expect_equal(rstudent(restricted), rstudent(same), tolerance = 1e-6)
  expect_identical(drop1(restricted, "g")["g", "Deviance"], NA_real_)
  expect_error(update(restricted, . ~ . - x), class = "keenglm_error_input")
})

test_that("rows with a weight of 0 do not count", {
  weighted <- keenglm(normal ~ x + gappy, data = data, weights = w - 1, na.action = na.exclude)
  without <- update(weighted, data = data[data$w > 1 | is.na(data$gappy), ])
  for (method in list(function(fit) drop1(fit, test = "F"), extractAIC, influence, confint)) {
    expect_equal(method(weighted), method(without))
  }
})

test_that("components are matched as in a list", {
  expect_identical(ordinary$coef, coef(ordinary))
  expect_null(ordinary[["coef"]])
  expect_identical(ordinary[["coef", exact = FALSE]], ordinary[[1]])
  expect_equal(crossprod(slim(ordinary)$R), crossprod(ordinary[["R"]]), tolerance = 1e-6)
})

test_that("each method gives a result or a classed error on each kind of fit", {
  withr::local_pdf(NULL)
  x <- cbind(x = data$x, z = data$z)
  fits <- suppressWarnings(list(
    aliased = keenglm(count ~ x + twice + g, poisson, data), full = keenglm(count ~ g, poisson, data, coding = "full"),
    bounded = update(ordinary, constraints = "increasing(g)"),
    restricted = constrain(ordinary, "gb = gc", refit = TRUE), slim = slim(ordinary),
    firth = keenglm(binary ~ x, binomial, data, firth = TRUE), separated = keenglm(x > 0 ~ x + z, binomial, data),
    matrix = keenglm_xy(x, data$count, poisson), method = glm(count ~ x + g, poisson, data, method = keenglm_fit),
    zeros = keenglm(count ~ x, Gamma("log"), data), empty = keenglm(count ~ 0, poisson, data),
    bare = keenglm(count ~ x, poisson, data, model = FALSE, y = FALSE),
    saturated = keenglm(size ~ g, Gamma, data[1:3, ])
  ))
  generics <- c(
    "anova", "drop1", "confint", "profile", "extractAIC", "influence", "rstandard", "rstudent", "cooks.distance",
    "dfbeta", "dfbetas", "simulate", "alias", "case.names", "variable.names", "labels", "dummy.coef", "effects",
    "kappa", "proj", "qr", "plot", "as_glm", "predict_terms"
  )
  refused <- list()
  for (kind in names(fits)) {
    for (generic in generics) {
      outcome <- tryCatch(suppressWarnings(get(generic)(fits[[kind]])), error = identity)
      failed <- inherits(outcome, "error")
      expect(!failed || inherits(outcome, "keenglm_error"), paste(generic, "on", kind, if (failed) outcome$message))
      if (failed) refused[[kind]] <- c(refused[[kind]], generic)
    }
  }
  expect_null(unlist(refused[c("aliased", "full", "separated", "method", "bare", "firth")]))
  expect_equal(confint(fits$slim, method = "wald"), confint.default(ordinary))
  expect_equal(drop1(fits$matrix), drop1(keenglm(count ~ x + z, poisson, data)), ignore_attr = "heading")
})

test_that("bad arguments give classed errors", {
  calls <- alist(
    anova(ordinary, test = "t"), anova(ordinary, 1), anova(ordinary, update(ordinary, subset = x > 0)),
    drop1(ordinary, "z"), drop1(ordinary, 1), drop1(ordinary, k = NA), add1(ordinary), add1(ordinary, ~ . + absent),
    confint(ordinary, "z"), confint(ordinary, level = 95), profile(ordinary, 9), plot(ordinary, 7),
    simulate(ordinary, -1), rstandard(ordinary, infl = 1), as_glm(1)
  )
  for (call in calls) expect_error(eval(call), class = "keenglm_error_input", label = deparse1(call))
})

test_that("a plot of many points keeps its outliers and leaves the device's settings alone", {
  withr::local_pdf(NULL)
  before <- par("mfrow", "mar", "ask")
  plot(keenglm(count ~ x, poisson, data[rep(1:120, 50), ]), which = 1:6)
  expect_identical(par("mfrow", "mar", "ask"), before)
  expect_output(plot(ordinary, 1, panel = function(x, y) cat(length(x)), label.pos = 1:2, cex.caption = 2), "120")
  x <- c(seq(0, 1, length.out = 1e4), 50)
  plot(range(x), range(x))
  marks <- counted_points(x, x)
  expect_true(50 %in% marks$x && length(marks$x) < 20)
})

test_that("progress shows only for slow work", {
  expect_silent(map_with_progress(1:2, "Work", identity, shown = TRUE))
  expect_match(capture_messages(map_with_progress(1:2, "Work", identity, TRUE, 0))[[2]], "Work: 2 of 2")
})

test_that("a new row's terms are NA only where they are unknown", {
  new <- data.frame(x = c(1, NA, 1, 1), twice = c(2, 2, 2, 5), g = c("b", "b", NA, "b"))
  unknown <- unname(is.na(predict(ordinary, new, type = "terms")))
  expect_identical(unknown, cbind(is.na(new$x), is.na(new$g)))
  aliased <- keenglm(count ~ x + twice + g, poisson, data)
  expect_warning(shares <- predict(aliased, new[c(1, 4), ], type = "terms"), class = "keenglm_warning_not_estimable")
  expect_identical(unname(rowSums(is.na(shares))), c(0, 3))
})

test_that("add1() uses the complete rows, and anova() takes a glm fit", {
  expect_warning(added <- add1(ordinary, ~ . + gappy), "117 of the 120", class = "keenglm_warning_input")
  reference <- reference_glm(count ~ x + g, poisson, data)
  expect_equal(added$Deviance, suppressWarnings(add1(reference, ~ . + gappy))$Deviance)
  larger <- reference_glm(count ~ x + g + z, poisson, data)
  expected <- anova(reference, larger, test = "Rao")$Rao
  expect_equal(anova(ordinary, larger, test = "Rao")$Rao, expected, tolerance = 1e-6)
})

test_that("a profile stops at the boundary", {
  counts <- data.frame(dose = 0:4, count = c(0, 0, 1, 3, 8))
  fit <- suppressWarnings(keenglm(count ~ dose, poisson("identity"), counts))
  limits <- confint(fit)
  expect_lt(abs(limits[[1, 1]]), 1e-6)
  deviance_at <- function(slope) sum(poisson()$dev.resids(counts$count, limits[[1, 2]] + slope * counts$dose, 1))
  expect_equal(optimize(deviance_at, c(0, 3))$objective - deviance(fit), qchisq(0.95, 1), tolerance = 1e-4)
})
