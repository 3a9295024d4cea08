crossed_data <- function() {
  set.seed(2)
  data <- expand.grid(a = gl(3, 1), b = gl(4, 1), copy = 1:8)
  transform(data, x = rnorm(96), y = rpois(96, 6) + 1, hit = rbinom(96, 20, 0.4))
}

test_that("keywords match glm()'s contrasts in every family", {
  data <- crossed_data()
  schemes <- c(sum = "contr.sum", first = "contr.treatment", last = "contr.SAS")
  for (family in list(gaussian(), poisson(), Gamma(), binomial())) {
    formula <- if (family$family == "binomial") cbind(hit, 20 - hit) ~ a * b + a * x else y ~ a * b + a * x
    fit <- keenglm(formula, family, data, coding = "full")
    for (keyword in names(schemes)) {
      contrasts <- list(a = schemes[[keyword]], b = schemes[[keyword]])
      reference <- reference_glm(formula, family, data, contrasts = contrasts)
      table <- coef(summary(constrain(fit, keyword)))
      expect_equal(table[names(coef(reference)), ], coef(summary(reference)), tolerance = 1e-6)
    }
  }
})

test_that("what is estimable does not depend on the constraints", {
  skip_if_not_installed("MASS")
  for (seed in 1:20) {
    set.seed(seed)
    rank <- sample(2:5, 1)
    extra <- sample(3, 1)
    x <- matrix(rnorm(40 * rank), 40) %*% matrix(rnorm(rank * (rank + extra)), rank)
    fit <- keenglm_xy(x, rpois(40, 5), poisson, aliased = "minimum_norm")
    design <- cbind(1, x)
    inverse <- MASS::ginv(sqrt(fit$weights) * design)
    expect_equal(unname(coef(fit)), drop(MASS::ginv(design) %*% predict(fit)))
    expect_equal(unname(vcov(fit)), tcrossprod(inverse))
    expect_equal(unname(crossprod(p_star(fit)[seq_len(rank + 1), ])), tcrossprod(inverse))
    expect_equal(sum(hatvalues(fit)), rank + 1)
    constraints <- matrix(rnorm(extra * ncol(design)), extra)
    moved <- constrain(fit, constraints, seq_len(extra))
    expect_equal(drop(constraints %*% coef(moved)), seq_len(extra))
    expect_equal(drop(exp(design %*% coef(moved))), fitted(fit))
    expect_equal(sqrt(rowSums(design %*% vcov(moved) * design)), estimable(fit, design)$std.error)
    expect_false(any(estimable(fit, constraints)$estimable))
  }
})

test_that("restrictions refit the model", {
  data <- crossed_data()
  fit <- keenglm(y ~ a + x, Gamma("log"), data, coding = "full")
  constraints <- c("a1 = 0", "a2 = a3", "2 * x = 0.1")
  expect_error(constrain(fit, constraints), "refit", class = "keenglm_error_constraints")
  restricted <- constrain(fit, constraints, refit = TRUE)
  reference <- reference_glm(y ~ I(a != 1) + offset(0.05 * x), Gamma("log"), data)
  expect_equal(df.residual(restricted), df.residual(reference))
  expect_equal(hatvalues(restricted), hatvalues(reference), tolerance = 1e-6)
  fixed <- unname(coef(summary(restricted))[c("a1", "x"), 1:3])
  expect_equal(fixed, cbind(c(0, 0.05), 0, NA), tolerance = 1e-14)
  for (model in list(restricted, constrain(restricted, "sum"), constrain(restricted, "drop"))) {
    expect_equal(predict(model, data, se.fit = TRUE), predict(reference, data, se.fit = TRUE), tolerance = 1e-6)
  }
  expect_output(print(restricted), "a2 - a3 = 0")
  plain <- glm(y ~ x, poisson, data)
  expect_equal(deviance(constrain(plain, "x = 0", refit = TRUE)), plain$null.deviance)
  expect_equal(unname(fitted(constrain(plain, diag(2), c(1, 0), refit = TRUE))), rep(exp(1), 96))
})

test_that("faulty constraints are refused", {
  fit <- keenglm(count ~ row + col, poisson, plackett, coding = "full")
  expect_error(constrain(fit, "row1 = 0"), "needs 2.*`col`", class = "keenglm_error_constraints")
  expect_error(constrain(fit, c("first", "row1 = 1")), "contradict", class = "keenglm_error_constraints")
  for (faulty in list("stop('run')", "row1 * row2", "row1 +", "row12", "", NA, 1:3, list(1), c(nobody = 1), NULL)) {
    expect_error(constrain(fit, faulty), class = "keenglm_error_constraints")
  }
  expect_output(print(summary(fit)), "rank 7.*constrain")
  expect_true(all(is.na(coef(summary(fit))[, 4])))
})

test_that("verdicts do not depend on units or origins", {
  for (origin in c(0, 1e7, 1.7e9)) {
    data <- transform(crossed_data(), start = origin + round(100 * x), wait = hit)
    data$end <- data$start + data$wait
    fit <- keenglm(y ~ a + start + wait + end, poisson, data, coding = "full")
    functions <- rbind(c(1, 1, 0, 0, origin, 0, origin), c(1, 0, 0, 0, origin, 0, origin), c(0, 1, -1, 0, 0, 0, 0))
    expect_equal(estimable(fit, functions)$estimable, c(TRUE, FALSE, TRUE))
    data$end[[2]] <- data$end[[2]] + 1
    result <- with_warning_kinds(predict(fit, data))
    expect_equal(result$kinds, "not_estimable")
    expect_equal(result$value, replace(predict(fit), 2, NA))
  }
})

test_that("an empty cell alone is not predicted", {
  data <- crossed_data()
  empty <- data$a == 1 & data$b == 1
  result <- with_warning_kinds(predict(keenglm(y ~ a * b, poisson, data[!empty, ]), data))
  expect_equal(result$kinds, "not_estimable")
  expect_equal(unname(is.na(result$value)), empty)
})

test_that("a restriction beside a large factor gives the smaller model's errors", {
  data <- mixed_data(3000)
  restricted <- constrain(keenglm(count ~ a + b + g, poisson, data), "b = 0", refit = TRUE)
  expect_equal(vcov(restricted)[-3, -3], vcov(reference_glm(count ~ a + g, poisson, data)), tolerance = 1e-6)
})

test_that("random layouts with weights and empty cells predict alike under every constraint", {
  for (seed in 1:12) {
    set.seed(seed)
    data <- data.frame(a = factor(sample(3, 30, TRUE)), b = factor(sample(4, 30, TRUE)), w = sample(0:3, 30, TRUE))
    data$y <- rpois(30, 8) + 1
    family <- list(gaussian(), poisson("sqrt"), Gamma("log"))[[1 + seed %% 3]]
    fit <- keenglm(y ~ a * b, family, data, w, coding = "full")
    rows <- model.matrix(fit)[data$w > 0, ]
    expected <- predict(reference_glm(y ~ a * b, family, data, w, w > 0), se.fit = TRUE)
    expect_equal(sum(hatvalues(fit)), qr(rows)$rank)
    random <- matrix(rnorm(length(null_space(fit))), ncol(null_space(fit)))
    for (model in list(fit, constrain(fit, random, 1), constrain(fit, "drop"))) {
      expect_equal(drop(rows %*% replace(coef(model), is.na(coef(model)), 0)), expected$fit, tolerance = 1e-6)
      expect_equal(estimable(model, rows)$std.error, unname(expected$se.fit), tolerance = 1e-6)
    }
  }
})
