data <- panel_data()

# CR2 or CR3 from the definition, with a matrix for each cluster: the `vcov`, and the `df` of each row of `functions`.
literal_adjusted <- function(fit, cluster, power, x = model.matrix(fit), functions = diag(ncol(x))) {
  root <- sqrt(fit$weights)
  parts <- qr(x * root, tol = 0)
  basis <- qr.Q(parts)
  # Each column has the weight of each residual in one function, before and then after the adjustment.
  weights <- t(functions %*% backsolve(qr.R(parts), t(basis)))
  for (rows in split(seq_along(root), cluster)) {
    own <- eigen(diag(length(rows)) - tcrossprod(basis[rows, , drop = FALSE]), TRUE)
    multipliers <- ifelse(own$values > 1e-8, abs(own$values)^-power, 0)
    weights[rows, ] <- own$vectors %*% (multipliers * crossprod(own$vectors, weights[rows, , drop = FALSE]))
  }
  df <- apply(weights, 2, function(weight) {
    moments <- diag(drop(rowsum(weight^2, cluster))) - tcrossprod(rowsum(basis * weight, cluster))
    sum(diag(moments))^2 / sum(moments^2)
  })
  list(vcov = crossprod(rowsum(weights * root * fit$residuals, cluster)), df = df)
}

expect_adjusted <- function(fit, expected, kept = seq_along(expected$df), tolerance = 1e-5) {
  expect_same_vcov(vcov(fit), expected$vcov[kept, kept, drop = FALSE], tolerance)
  expect_equal(coefficient_df(fit), expected$df[kept], tolerance = tolerance, ignore_attr = TRUE)
}

test_that("CR2 and CR3 are those of clubSandwich for the last weighted regression", {
  skip_if_not_installed("clubSandwich")
  # With the clusters in the formula each block is singular, which clubSandwich allows only for CR2.
  models <- list(
    list(event ~ x + f, binomial("probit"), c("CR2", "CR3")), list(size ~ x + state, Gamma("log"), "CR2")
  )
  for (model in models) {
    for (type in model[[3]]) {
      fit <- suppressWarnings(keenglm(model[[1]], model[[2]], data, vcov = reformulate("state", type), epsilon = 1e-12))
      root <- sqrt(fit$weights)
      x <- model.matrix(fit) * root
      regression <- lm(root * (fit$linear.predictors + fit$residuals) ~ 0 + x)
      expected <- clubSandwich::coef_test(regression, vcov = type, cluster = data$state)
      expect_equal(unname(coef(summary(fit))[, c(2, 4)]), cbind(expected$SE, expected$p_Satt), tolerance = 1e-5)
    }
  }
})

test_that("they follow their definition for small and large clusters, and for awkward columns", {
  wide <- panel_data(630, 210)
  data$pair <- rep(1:200, 2)
  cases <- list(
    list(count ~ x * f, data, "pair"), list(count ~ x + z, data, "f"), list(count ~ x + g, data, "g"),
    list(count ~ x + g, wide, "state"), list(count ~ x + g, wide, "g"), list(count ~ 0 + x, data, "firm"),
    list(count ~ year + I(year^2) + I(year^3), data, "firm"),
    list(count ~ g + year + I(year^2) + I(year^3), wide, "firm")
  )
  for (case in cases) {
    for (type in c("CR2", "CR3")) {
      fit <- keenglm(case[[1]], poisson, case[[2]], w, vcov = reformulate(case[[3]], type), epsilon = 1e-12)
      x <- model.matrix(fit)
      some <- unique(c(1, min(2, ncol(x)), ncol(x)))
      functions <- diag(ncol(x))[some, , drop = FALSE]
      expected <- literal_adjusted(fit, case[[2]][[case[[3]]]], c(CR2 = 0.5, CR3 = 1)[[type]], x, functions)
      expect_same_vcov(vcov(fit)[some, some], expected$vcov, 1e-5)
      expect_equal(coefficient_df(fit)[some], expected$df, tolerance = 1e-5)
    }
  }
})

test_that("a cluster for each row gives HC2 and HC3", {
  fit <- keenglm(count ~ x + f, poisson, data)
  expect_same_vcov(vcov(fit, type = CR2 ~ seq_along(x)), vcov(fit, type = "HC2"))
  expect_same_vcov(vcov(fit, type = CR3 ~ seq_along(x)), vcov(fit, type = "HC3"))
})

test_that("the degrees of freedom reach every method, also once the fit is slim", {
  plain <- keenglm(event ~ x + f, binomial, data)
  fit <- update(plain, vcov = CR2 ~ state)
  expected <- literal_adjusted(fit, data$state, 0.5)
  errors <- sqrt(diag(expected$vcov))
  limits <- unname(coef(fit) + outer(errors * qt(0.975, expected$df), c(-1, 1)))
  expect_equal(coef(summary(fit))[, "Pr(>|t|)"], 2 * pt(-abs(coef(fit) / errors), expected$df), tolerance = 1e-6)
  expect_equal(unname(confint(slim(fit))), limits, tolerance = 1e-6)
  expect_equal(confint(plain, vcov = CR2 ~ state), confint(fit))
  contrast <- literal_adjusted(fit, data$state, 0.5, functions = t(c(0, 0, 1, -1)))
  found <- estimable(slim(fit), "f2 - f3")
  expect_equal(found$df, contrast$df, tolerance = 1e-6)
  expect_equal(found$conf.high - found$estimate, qt(0.975, contrast$df) * sqrt(contrast$vcov[[1]]), tolerance = 1e-6)
  rows <- literal_adjusted(fit, data$state, 0.5, functions = model.matrix(fit)[1:3, ])
  predicted <- predict(fit, data[1:3, ], interval = "confidence")
  reach <- qt(0.975, rows$df) * sqrt(diag(rows$vcov))
  expect_equal(predicted[, "upr"] - predicted[, "fit"], reach, tolerance = 1e-6)
  expect_output(print(summary(fit)), "corrected by\\s+CR2")
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(fit, conf.int = TRUE)$conf.low, limits[, 1], tolerance = 1e-6)
})

test_that("they work with frequencies, chunks, constraints, aliasing and Firth's method", {
  repeated <- data[rep(seq_len(400), data$n), ]
  expected <- literal_adjusted(keenglm(count ~ x + f, poisson, repeated), repeated$firm, 0.5)
  expect_adjusted(keenglm(count ~ x + f, poisson, data, frequency = n, vcov = CR2 ~ firm), expected)
  chunks <- listed_chunks(in_pieces(repeated))
  expect_adjusted(keenglm_chunked(count ~ x + f, poisson, chunks, vcov = CR2 ~ firm), expected)
  full <- constrain(keenglm(count ~ x + f, poisson, repeated, coding = "full", vcov = CR2 ~ firm), "first")
  expect_equal(coef(summary(full))[-3, 4], 2 * pt(-abs(coef(full)[-3]) / sqrt(diag(expected$vcov)), expected$df))

  tied <- keenglm(count ~ x + f, poisson, data, constraints = "f2 = f3", vcov = CR3 ~ state)
  merged <- literal_adjusted(keenglm(count ~ x + I(f != 1), poisson, data), data$state, 1)
  expect_adjusted(tied, merged, c(1:3, 3))
  firth <- keenglm(event ~ x + f, binomial, data, firth = TRUE, vcov = CR2 ~ state)
  expect_adjusted(firth, literal_adjusted(firth, data$state, 0.5))
})

test_that("absorbed terms give the plain formula's result, nested in the clusters or not", {
  data$region <- as.integer(data$g) %% 10
  compare <- function(formula, absorb, cluster) {
    plain <- keenglm(formula, Gamma("log"), data, epsilon = 1e-12)
    x <- model.matrix(plain)
    fit <- update(plain, size ~ x + z, absorb = absorb, vcov = reformulate(cluster, "CR2"))
    expect_adjusted(fit, literal_adjusted(plain, data[[cluster]], 0.5, x), match(c("x", "z"), colnames(x)))
  }
  compare(size ~ g + f + x + z, ~ g + f, "region")
  compare(size ~ g * w + x + z, ~ g[w], "region")
  compare(size ~ g * w + x + z, ~ g[w], "state")
})

test_that("several large absorbed factors need a factorisation only if some term is not nested", {
  panel <- panel_data(3600, 600)
  panel$region <- as.integer(panel$g) %% 40
  panel$shop <- factor(panel$region + 40 * ave(panel$region, panel$region, FUN = function(rows) seq_along(rows) %% 15))
  fit <- keenglm(count ~ x + z, poisson, panel, absorb = ~ g + shop, vcov = CR2 ~ region, epsilon = 1e-12)
  # Nested terms can be projected out of the columns first (Pustejovsky and Tipton, 2018).
  x <- cbind(panel$x, panel$z)
  for (rows in split(seq_len(3600), panel$region)) {
    x[rows, ] <- lm.wfit(model.matrix(~ g + shop, droplevels(panel[rows, ])), x[rows, ], fit$weights[rows])$residuals
  }
  expect_adjusted(fit, literal_adjusted(fit, panel$region, 0.5, x))
  expect_same_vcov(vcov(fit, type = CR2 ~ seq_along(x)), vcov(fit, type = "HC2"), 1e-5)
  huge <- panel_data(44000, 11000)
  fit <- keenglm(size ~ x, gaussian, transform(huge, shop = rep_len(1:10500, 44000)), absorb = ~ g + shop)
  expect_input_error(vcov(fit, type = CR2 ~ g), "nested in the clusters")
  expect_no_match(capture_output(print(summary(fit, vcov = ~state))), "CR2")
})

test_that("summary() points to CR2 under 30 clusters, and bad choices are refused", {
  fit <- keenglm(count ~ x, poisson, data)
  expect_output(print(summary(fit, vcov = ~state)), "vcov =\\s+CR2\\s+~\\s+state")
  expect_no_match(capture_output(print(summary(fit, vcov = ~firm))), "CR2")
  expect_warning(summary(fit, vcov = ~f), "Use vcov = CR2 ~ f", class = "keenglm_warning_covariance")
  expect_silent(summary(fit, vcov = CR2 ~ f))
  expect_input_error(summary(fit, vcov = CR2 ~ firm + year), "one clustering term")
  expect_input_error(summary(fit, vcov = CR1 ~ firm), "Only CR2 or CR3")
  expect_input_error(summary(fit, vcov = "CR2"), "CR2 ~ firm")
})

test_that("threads do not change CR2", {
  many <- mixed_data(40000)
  table_on <- function(threads) coef(summary(keenglm(count ~ a + g, poisson, many, vcov = CR2 ~ f, threads = threads)))
  expect_identical(table_on(2), table_on(1))
})
