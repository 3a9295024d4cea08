births <- function() {
  skip_if_not_installed("MASS")
  MASS::birthwt
}

panel <- withr::with_seed(4, {
  rows <- data.frame(id = rep(1:40, each = 6), year = 1:6, x = runif(240, 1, 3), d = rbinom(240, 1, 0.5))
  rows$g <- factor(sample(c("a", "b", "c"), 240, TRUE))
  rows$size <- runif(240, 1, 2)
  rows$n <- sample(3, 240, TRUE)
  rows$y <- rpois(240, rows$size * exp(rnorm(40, 0, 0.5)[rows$id] + 0.3 * rows$x + 0.4 * rows$d))
  rows
})

# The delta method, written out with glm()'s model matrix. A slope is a pair of nearby values and a `width`.
literal_effect <- function(fit, data, high, low, weights = rep(1, nrow(data)), width = 1, covariance = vcov(fit)) {
  at <- function(changes) {
    data[names(changes)] <- changes
    frame <- model.frame(delete.response(terms(fit)), data, xlev = fit$xlevels)
    x <- model.matrix(terms(frame), frame)
    eta <- drop(x %*% coef(fit)) + (if (is.null(model.offset(frame))) 0 else model.offset(frame))
    list(mean = fit$family$linkinv(eta), gradient = x * fit$family$mu.eta(eta))
  }
  shares <- weights / sum(weights)
  own <- (at(high)$mean - at(low)$mean) / width
  gradient <- colSums(shares * (at(high)$gradient - at(low)$gradient) / width)
  list(
    estimate = sum(shares * own), std.error = sqrt(drop(gradient %*% covariance %*% gradient)), gradient = gradient,
    departures = shares * (own - sum(shares * own))
  )
}

exact_glm <- function(...) {
  call <- match.call()
  call[[1L]] <- quote(glm)
  call$control <- list(epsilon = 1e-13)
  call$start <- coef(eval.parent(call))
  eval.parent(call)
}

expect_effect <- function(actual, expected, tolerance = 1e-6) {
  expect_equal(actual$estimate, expected$estimate, tolerance = tolerance)
  expect_equal(actual$std.error, expected$std.error, tolerance = tolerance)
}

test_that("the effect of smoking is the published one, and a number inside factor() is compared by level", {
  effects <- average_effects(keenglm(low ~ smoke + factor(race) + age + lwt, binomial, births()))
  expect_named(effects, c("term", "contrast", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"))
  expect_identical(effects$term, c("smoke", "race", "race", "age", "lwt"))
  expect_identical(effects$contrast, c("1 - 0", "2 - 1", "3 - 1", "slope", "slope"))
  expect_effect(effects[1L, ], list(estimate = 0.2097435, std.error = 0.0725185), 1e-5)
  expect_equal(effects$conf.high, effects$estimate + qnorm(0.975) * effects$std.error)
})

test_that("differences, slopes, ratios and predictions agree with marginaleffects", {
  skip_if_not_installed("marginaleffects")
  skip_if(getRversion() < "4.4.0", "marginaleffects uses an operator that base R has only from 4.4")
  rows <- transform(births(), race = factor(race))
  fit <- keenglm(low ~ smoke * race + poly(age, 2) + log(lwt), binomial, rows)
  reference <- exact_glm(low ~ smoke * race + age + I(age^2) + log(lwt), binomial, rows)
  theirs <- marginaleffects::avg_slopes(reference, newdata = rows)
  expect_effect(average_effects(fit, c("age", "lwt", "race", "smoke")), theirs, 1e-3)
  theirs <- marginaleffects::avg_comparisons(reference, rows, "smoke", by = "race", comparison = "lnratioavg")
  ours <- average_effects(fit, "smoke", by = ~race, scale = "ratio")
  expect_equal(log(ours$conf.low), theirs$conf.low, tolerance = 1e-4)
  expect_equal(ours$p.value, theirs$p.value, tolerance = 1e-4)
  theirs <- marginaleffects::avg_predictions(reference, rows, variables = "race", type = "response")
  expect_effect(average_effects(fit, "race", scale = "prediction"), theirs, 1e-4)
})

test_that("every term and offset that uses a variable follows it, over the rows and weights of the fit", {
  rows <- transform(panel, y = replace(y, 3, NA), n = replace(n, 5, 0))
  formula <- y ~ splines::ns(x, 3) + log(x):d + g * d + size + offset(log(size))
  fit <- keenglm(formula, poisson, rows, weights = n, subset = id > 2 | year < 5)
  used <- subset(rows, !is.na(y) & (id > 2 | year < 5))
  reference <- exact_glm(formula, poisson, rows, weights = n, subset = id > 2 | year < 5)
  for (name in c("x", "size")) {
    ends <- lapply(c(1e-5, -1e-5), function(step) used[name] + step)
    expect_effect(average_effects(fit, name), literal_effect(reference, used, ends[[1]], ends[[2]], used$n, 2e-5))
  }
  expected <- literal_effect(reference, used, list(g = "a"), list(g = "c"), used$n)
  expect_effect(average_effects(fit, list(g = c("c", "a"))), expected)
  treated <- subset(used, d == 1)
  expected <- literal_effect(reference, treated, list(d = 1), list(d = 0), treated$n)
  expect_effect(average_effects(fit, "d", by = "d")[2L, ], expected)
  expect_effect(average_effects(fit, "d", treated), expected)
  expect_effect(average_effects(slim(fit), "d", treated), expected)
})

test_that("slopes are accurate at any scale, and a jump has none", {
  rows <- transform(panel, wide = exp(12 * x - 30), time = 1e9 + x)
  fit <- keenglm(y ~ log(wide), poisson, rows)
  expect_equal(average_effects(fit)$estimate, mean(fitted(fit) * coef(fit)[[2]] / rows$wide), tolerance = 1e-7)
  plain <- average_effects(keenglm(y ~ x, poisson, rows))
  expect_effect(average_effects(keenglm(y ~ time, poisson, rows)), plain, 1e-4)
  fit <- keenglm(y ~ year + I(year > 3), gaussian, rows)
  expect_effect(average_effects(fit), list(estimate = coef(fit)[[2]], std.error = sqrt(vcov(fit)[2, 2])))
  fit <- keenglm(y ~ pmax(year, 3), gaussian, rows)
  expect_equal(average_effects(fit)$estimate, coef(fit)[[2]] * 3.5 / 6, tolerance = 1e-4)
  expect_warning(jump <- average_effects(keenglm(y ~ floor(year), poisson, rows)), class = "keenglm_warning_prediction")
  expect_identical(jump$estimate, NA_real_)
})

test_that("absorbed, minimum-norm, chunked and matrix fits agree with the plain formula", {
  plain <- keenglm(y ~ x + d + g + factor(id) + factor(year), poisson, panel)
  variables <- c("x", "d", "g")
  expected <- average_effects(plain, variables)
  expect_equal(average_effects(keenglm(y ~ x + d + g, poisson, panel, absorb = ~ id + year)), expected)
  expect_equal(average_effects(update(plain, coding = "full"), variables), expected)
  chunks <- listed_chunks(split(panel, panel$year > 3))
  chunked <- keenglm_chunked(y ~ x + d + g, poisson, chunks, absorb = ~ id + year)
  expect_equal(average_effects(chunked, newdata = panel), expected, tolerance = 1e-6)
  x <- model.matrix(~ x + d + g, panel)[, -1]
  from_matrix <- with(panel[c("y", "id", "year")], keenglm_xy(x, y, poisson, absorb = ~ id + year))
  expect_effect(average_effects(from_matrix, c("x", "d")), expected[1:2, ])
  expect_effect(average_effects(from_matrix, "d", list(x = x, id = panel$id, year = panel$year)), expected[2, ])

  slopes <- keenglm(y ~ d, poisson, panel, absorb = ~ g[x] + year)
  plain <- keenglm(y ~ d + g * x + factor(year), poisson, panel)
  expect_equal(average_effects(slopes), average_effects(plain, c("d", "x")))
  expect_equal(average_effects(slopes, c("g", "year")), average_effects(plain, c("g", "year")))
})

test_that("constrained, Firth and negative binomial fits use their own estimates and covariance", {
  rows <- transform(panel, high = as.numeric(y > 3))
  fits <- list(
    keenglm(y ~ x + d + g, poisson, rows, constraints = "gb - gc = 0"),
    keenglm(high ~ x + d + g, binomial, rows, firth = TRUE), keenglm_nb(y ~ x + d + g, rows),
    keenglm_tweedie(y ~ x + d + g, rows, power = 1.4), keenglm(y ~ x + d + g, quasipoisson, rows, vcov = "HC3")
  )
  for (fit in fits) expect_effect(average_effects(fit, "d"), literal_effect(fit, rows, list(d = 1), list(d = 0)))
})

test_that("frequencies and trials count as repeated rows", {
  repeated <- panel[rep(1:240, panel$n), ]
  fit <- keenglm(y ~ x * d, poisson, panel, frequency = n, vcov = "HC1")
  expected <- average_effects(keenglm(y ~ x * d, poisson, repeated, vcov = "HC1"), unconditional = TRUE)
  expect_equal(average_effects(fit, unconditional = TRUE), expected)
  expect_equal(average_effects(fit, newdata = panel[240:1, ], unconditional = TRUE), expected)
  counted <- keenglm(cbind(n * d, n * (1 - d)) ~ x + g, binomial, panel)
  expect_equal(average_effects(counted, newdata = panel), average_effects(keenglm(d ~ x + g, binomial, repeated)))
})

test_that("clusters that nest the absorbed effects get the unconditional variance", {
  fit <- keenglm(y ~ x + d, poisson, panel, absorb = ~id, vcov = ~id)
  reference <- exact_glm(y ~ x + d + factor(id), poisson, panel)
  scores <- model.matrix(reference) * residuals(reference, "response")
  influences <- function(effect) drop(scores %*% vcov(reference) %*% effect$gradient)
  # The correction is that of the coefficients: two slopes and a constant.
  clustered <- function(values) sqrt(sum(rowsum(values, panel$id)^2) * 40 / 39 * 239 / 237)
  effect <- literal_effect(reference, panel, list(d = 1), list(d = 0))
  expect_equal(average_effects(fit, "d")$std.error, clustered(influences(effect) + effect$departures))
  expect_warning(conditional <- average_effects(fit, "d", unconditional = FALSE), "too narrow")
  expect_equal(conditional$std.error, clustered(influences(effect)))
  effect <- literal_effect(reference, panel, list(d = 1), list(d = 0), panel$d)
  treated <- average_effects(fit, "d", subset(panel, d == 1))
  expect_equal(treated$std.error, clustered(influences(effect) + effect$departures))
  expect_error(average_effects(slim(fit), "d", panel), "nested", class = "keenglm_error_input")
  expect_error(average_effects(fit, "d", transform(panel, x = 2), vcov = "HC0", unconditional = TRUE), "fit's data")
})

test_that("an effect in a linear model has the coefficient's error and Satterthwaite's df", {
  fit <- keenglm(y ~ x + d, gaussian, panel, vcov = CR2 ~ year)
  expected <- estimable(fit, c("x", "d"))
  columns <- c("estimate", "std.error", "p.value", "conf.low", "df")
  expect_equal(as.list(average_effects(fit))[columns], as.list(expected)[columns])
})

test_that("what is not estimable is NA, in just the groups that need it", {
  fit <- keenglm(y ~ g * d + x, poisson, subset(panel, g != "c" | d == 0))
  expect_warning(effects <- average_effects(fit, "d", by = "g"), class = "keenglm_warning_not_estimable")
  expect_identical(is.na(effects$estimate), c(FALSE, FALSE, TRUE))
  fit <- keenglm(y ~ x + wealth, poisson, transform(panel, wealth = sqrt(id)), absorb = ~id)
  expect_warning(effects <- average_effects(fit), class = "keenglm_warning_not_estimable")
  expect_identical(is.na(effects$std.error), c(FALSE, TRUE))
})

test_that("separated rows count in the mean with an effect of 0, and a limit has no standard error", {
  rows <- transform(panel, y = y * (id > 4))
  fit <- suppressWarnings(keenglm(y ~ x + d, poisson, rows, absorb = ~id))
  without <- average_effects(keenglm(y ~ x + d, poisson, subset(rows, id > 4), absorb = ~id))
  expect_effect(average_effects(fit), lapply(without[c("estimate", "std.error")], `*`, 0.9))
  far <- average_effects(fit, list(x = 200), by = "id", scale = "prediction")
  expect_lt(far$estimate[[1]], 1e-9)
  fit <- suppressWarnings(keenglm(y ~ x + g, poisson, transform(panel, y = y * (g != "c"))))
  expect_warning(effects <- average_effects(fit), class = "keenglm_warning_separation")
  expect_identical(is.na(effects$std.error), c(FALSE, FALSE, TRUE))
  large <- suppressWarnings(keenglm(1e9 * y ~ x + g, quasipoisson, transform(panel, y = y * (g != "c"))))
  expect_equal(suppressWarnings(average_effects(large))$estimate, 1e9 * effects$estimate)
  expect_identical(suppressWarnings(average_effects(large))$std.error[[3]], NA_real_)
  expect_equal(effects$estimate[[3]], -mean(predict(fit, transform(panel, g = "a"), type = "response")))
})

test_that("a two-part model's effect is on the overall mean, through both parts", {
  rows <- transform(panel, y = y * (x + id %% 3 > 2.2))
  for (fit in list(keenglm_hurdle(y ~ x + d | x + g, rows), keenglm_zeroinfl(y ~ x + d | x + g, rows))) {
    slope_at <- function(coefficients) {
      fit$coefficients <- relist(coefficients, fit$coefficients)
      mean(predict(fit, transform(rows, x = x + 1e-4)) - predict(fit, transform(rows, x = x - 1e-4))) / 2e-4
    }
    beta <- unlist(fit$coefficients)
    steps <- 1e-4 * diag(length(beta))
    gradient <- apply(steps, 1, function(step) (slope_at(beta + step) - slope_at(beta - step)) / 2e-4)
    effects <- average_effects(fit)
    expect_identical(effects$term, c("x", "d", "g", "g"))
    expected <- list(estimate = slope_at(beta), std.error = sqrt(drop(gradient %*% vcov(fit) %*% gradient)))
    expect_effect(effects[1L, ], expected, 1e-5)
  }
  absorbed <- keenglm_hurdle(y ~ x + d, rows, dist = "negbin", absorb = ~year)
  plain <- keenglm_hurdle(y ~ x + d + factor(year), rows, dist = "negbin")
  expect_effect(average_effects(absorbed), average_effects(plain, c("x", "d")), 1e-5)
})

test_that("mistaken arguments are refused", {
  fit <- keenglm(y ~ x + g, poisson, panel)
  mistakes <- list(
    list(variables = "gb"), list(variables = list(g = c("a", "z"))), list(variables = list(x = 1)),
    list(variables = list(x = c("a", "b"))), list(by = "nowhere"), list(scale = "odds"), list(newdata = panel[0, ])
  )
  for (mistake in mistakes) expect_error(do.call(average_effects, c(list(fit), mistake)), class = "keenglm_error_input")
  expect_error(average_effects(slim(fit)), "newdata", class = "keenglm_error_input")
})

test_that("effects are plotted in rows, or against their values with the reference", {
  withr::local_pdf(NULL)
  fit <- keenglm(y ~ x + g * d + factor(year), poisson, panel)
  margins <- par("mai")
  effects <- average_effects(fit, c("x", "d"), by = "g", scale = "ratio")
  expect_identical(plot(effects, main = "Ratios"), effects)
  expect_true(par("xlog"))
  expect_equal(par("mai"), margins)
  events <- average_effects(fit, list(year = c(3, 1, 2, 4)))
  layout <- effects_layout(events, "difference")
  expect_equal(layout[c("position", "reference")], list(position = c(1, 2, 4), reference = 3))
  expect_silent(plot(events))
})
