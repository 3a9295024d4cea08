data <- mixed_data(600)
data$w <- rep_len(c(1, 2, 4, 0, 3), 600)
x <- columns_of(~ a + b + f + g + flag, data)
small <- columns_of(~ a + b + f, data)

test_that("paths agree with glmnet, whose penalties they choose", {
  skip_if_not_installed("glmnet")
  for (case in list(c("count", "poisson", 1), c("event", "binomial", 0.4), c("size", "gaussian", 1))) {
    alpha <- as.numeric(case[[3]])
    reference <- any_glmnet(
      x, data[[case[[1]]]], case[[2]],
      weights = data$w, offset = log(data$exposure), alpha = alpha, nlambda = 20, thresh = 1e-15
    )
    formula <- reformulate("a + b + f + g + flag + offset(log(exposure))", case[[1]])
    path <- keenglm_path(formula, case[[2]], data, w, alpha = alpha, nlambda = 20)
    points <- seq_along(reference$lambda)
    expect_equal(path$lambda[points], reference$lambda, tolerance = 1e-6)
    expect_equal(coef(path)[, points], as.matrix(coef(reference)), tolerance = 1e-5, ignore_attr = TRUE)
    expect_equal(path$deviance[points], unname(deviance(reference)), tolerance = 1e-6)
    expect_identical(path$nonzero[1:2] > 0, c(FALSE, TRUE))
  }
})

test_that("ridge has its closed form, with more rows or more columns", {
  wide <- wide_data()
  for (case in list(list(x = x, y = data$size), wide)) {
    for (standardize in c(TRUE, FALSE)) {
      centred <- scale(case$x, scale = FALSE)
      rows <- nrow(centred)
      scales <- if (standardize) colMeans(centred^2) else rep(1, ncol(centred))
      path <- keenglm_path(case$x, case$y, alpha = 0, lambda = c(0.001, 5, 0.1), standardize = standardize)
      slopes <- sapply(c(5, 0.1, 0.001), function(lambda) {
        solve(crossprod(centred) + diag(rows * lambda * scales), crossprod(centred, case$y))
      })
      expected <- rbind(mean(case$y) - colMeans(case$x) %*% slopes, slopes)
      expect_equal(coef(path), expected, tolerance = 1e-6, ignore_attr = TRUE)
    }
  }
})

test_that("wide ridge is right with weights, free columns, folds, and another family", {
  wide <- wide_data()
  weights <- rep_len(c(1, 0, 3), 40)
  factors <- c(0, rep_len(1:3, 149))
  path <- keenglm_path(wide$x, wide$event, binomial, weights, alpha = 0, lambda = c(9, 1, 0.1), penalty = factors)
  expect_lt(path_violation(path, wide$x, wide$event, weights, alpha = 0, factors = factors), 1e-7)
  folds <- rep_len(1:2, 40)
  expected <- refitted_cv(folds, rep(1, 40), function(out) {
    rest <- keenglm_path(wide$x[!out, ], wide$y[!out], alpha = 0, lambda = c(1e4, 30), intercept = FALSE)
    colSums((wide$y[out] - predict(rest, wide$x[out, ]))^2)
  })
  folded <- without_grid_warning(
    keenglm_path(wide$x, wide$y, alpha = 0, lambda = c(1e4, 30), intercept = FALSE, folds = folds)
  )
  expect_equal(folded$cv$deviance, expected$deviance, tolerance = 1e-6)
})

test_that("a default grid with a ridge part covers the same shrinkage in any units", {
  set.seed(1)
  rows <- transform(data.frame(x = rnorm(100), z = rnorm(100)), y = x + rnorm(100, sd = 0.5))
  slope <- coef(lm(y ~ x + z, rows))[["x"]]
  for (units in c(1e-6, 1, 1000, 1e9)) {
    for (alpha in c(0, 0.3)) {
      slopes <- coef(keenglm_path(I(units * y) ~ x + z, gaussian, rows, alpha = alpha))["x", ] / units
      expect_lt(slopes[[1]], 0.1 * slope)
      expect_equal(slopes[[100]], slope, tolerance = 1e-3)
    }
  }
  path <- without_grid_warning(keenglm_path(1000 * y ~ x + z, gaussian, rows, alpha = 0, folds = rep(1:5, 20)))
  expect_equal(coef(path, "min")[["x", 1]], 1000 * slope, tolerance = 0.1)
})

test_that("every family meets its optimality conditions, and at no penalty gives keenglm()'s fit", {
  cases <- list(
    event = binomial("probit"), event = binomial("cloglog"), event = binomial("cauchit"), count = quasipoisson(),
    count = poisson("sqrt"), size = Gamma("log"), size = Gamma(), size = inverse.gaussian("log"),
    size = gaussian("log"), count = quasi("log", "mu"), count = as_closure_family(poisson()),
    size = as_closure_family(Gamma("log"))
  )
  if (requireNamespace("statmod", quietly = TRUE)) cases <- c(cases, list(count = statmod::tweedie(1.5, 0)))
  if (requireNamespace("MASS", quietly = TRUE)) cases <- c(cases, list(count = MASS::negative.binomial(2)))
  for (k in seq_along(cases)) {
    formula <- reformulate("a + b + f", names(cases)[[k]])
    path <- keenglm_path(formula, cases[[k]], data, w, alpha = 0.7, lambda = c(0.1, 0.02, 0.001, 0))
    expect_lt(path_violation(path, small, data[[names(cases)[[k]]]], data$w, alpha = 0.7), 1e-6)
    fit <- keenglm(formula, cases[[k]], data, w)
    expect_equal(coef(path, 0)[, 1], coef(fit), tolerance = 1e-6)
    expect_equal(c(path$deviance[[4]], path$null.deviance), c(fit$deviance, fit$null.deviance))
  }
})

test_that("a deviance that is not convex converges with few rows to each column", {
  for (columns in c(50, 120)) {
    set.seed(3)
    x <- matrix(rnorm(300 * columns), 300)
    y <- rbinom(300, 1, pcauchy(x[, 1:10] %*% rep(c(0.5, -0.5), 5)))
    path <- keenglm_path(x, y, binomial("cauchit"), nlambda = 30)
    expect_true(all(path$converged))
    expect_lt(path_violation(path, x, y), 1e-4)
  }
})

test_that("correlated and copied columns meet the conditions as they enter and leave", {
  set.seed(2)
  # These numbers of rows leave some over, whatever the width of the processor's vectors.
  for (rows in c(7, 37, 203)) {
    x <- matrix(rnorm(rows * 45), rows) + 3 * rnorm(rows)
    x <- cbind(x, x[, 1], x[, 2] - x[, 3])
    y <- rpois(rows, exp(1 + (x[, 1] + x[, 2] - x[, 3] - x[, 4]) / 3))
    for (family in list(gaussian(), poisson())) {
      for (alpha in c(1, 0.3)) {
        path <- suppressWarnings(keenglm_path(x, y, family, alpha = alpha, nlambda = 30))
        expect_true(all(path$converged))
        expect_lt(path_violation(path, x, y, alpha = alpha), 1e-6)
      }
    }
  }
})

test_that("counted responses, models with no intercept and ill-conditioned columns reach keenglm()'s fit", {
  formulas <- c(cbind(count, 3) ~ a + f, event ~ 0 + f + a, event ~ b + I(b^2) + I(b^3) + ordered(f) * a)
  for (formula in formulas) {
    path <- keenglm_path(formula, binomial, data, lambda = c(0.01, 0))
    expect_equal(coef(path, 0)[, 1], coef(keenglm(formula, binomial, data)), tolerance = 1e-7)
  }
})

test_that("penalties go by term, by column or by position, and are used as given", {
  path <- keenglm_path(count ~ a + b + f, poisson, data, penalty = c(f = 2, a = 0, f3 = 0.5), nlambda = 10)
  factors <- c(0, 1, 2, 0.5, 2, 2)
  expect_lt(path_violation(path, small, data$count, factors = factors), 1e-7)
  expect_equal(coef(path)[1:2, 1], coef(glm(count ~ a, poisson, data)), tolerance = 1e-7)
  expect_identical(path$nonzero[[1]], 1L)
  expect_equal(coef(keenglm_path(small, data$count, poisson, penalty = factors, nlambda = 10)), coef(path))
  expect_equal(coef(update(path, penalty = c(0, 1, 2))), coef(update(path, penalty = c(a = 0, f = 2))))
  raw <- update(path, standardize = FALSE)
  expect_lt(path_violation(raw, small, data$count, factors = factors, standardize = FALSE), 1e-7)
})

test_that("whole terms are selected, whatever their coding", {
  terms <- attr(model.matrix(~ a + b + f + g + flag, data), "assign")[-1]
  for (alpha in c(0.5, 1)) {
    path <- keenglm_path(count ~ a + b + f + g + flag, poisson, data, w, group = TRUE, alpha = alpha, nlambda = 15)
    expect_lt(path_violation(path, x, data$count, data$w, alpha = alpha, terms = terms), 1e-6)
    expect_true(all(colSums(coef(path)[-1, ][terms == 4, ] != 0) %in% c(0, 59)))
  }
  expect_identical(path$nonzero[1:2] > 0, c(FALSE, TRUE))
  for (other in list(update(path, coding = "full"), update(path, contrasts = list(g = "contr.sum")))) {
    expect_equal(predict(other, data), predict(path, data), tolerance = 1e-6)
  }
  expect_equal(coef(keenglm_path(x, data$count, poisson, data$w, group = terms, nlambda = 15)), coef(path))
  raw <- update(path, standardize = FALSE)
  expect_lt(path_violation(raw, x, data$count, data$w, terms = terms, standardize = FALSE), 1e-6)
})

test_that("more columns than rows are fitted, dense, sparse or in groups", {
  wide <- wide_data()
  path <- keenglm_path(wide$x, wide$event, binomial, nlambda = 25)
  expect_equal(path$lambda[[25]] / path$lambda[[1]], 0.01)
  expect_lt(path_violation(path, wide$x, wide$event), 1e-6)
  expect_equal(coef(update(path, lambda = path$lambda[[20]]))[, 1], coef(path)[, 20], tolerance = 1e-5)
  expect_equal(unname(coef(update(path, family = as_closure_family(binomial())))), unname(coef(path)), tolerance = 1e-5)
  terms <- rep(1:50, each = 3)
  expect_lt(path_violation(update(path, group = terms), wide$x, wide$event, terms = terms), 1e-6)
  skip_if_not_installed("Matrix")
  expect_equal(coef(update(path, x = Matrix::Matrix(wide$x, sparse = TRUE))), coef(path), tolerance = 1e-5)
})

test_that("large data and large factors meet the conditions, to the same bits on any number of threads", {
  large <- mixed_data(20000)
  path <- keenglm_path(size ~ a + b + f + g * flag, Gamma("log"), large, threads = 1, nlambda = 40, folds = f)
  expect_lt(path_violation(path, columns_of(~ a + b + f + g * flag, large), large$size), 1e-4)
  gradual <- keenglm_path(event ~ a + b + f, binomial, large, lambda = 0.05 * 0.9^(0:29))
  expect_lt(path_violation(gradual, columns_of(~ a + b + f, large), large$event), 1e-5)
  parts <- c("coefficients", "deviance", "cv")
  expect_identical(unclass(update(path, threads = 3))[parts], unclass(path)[parts])

  crossed <- transform(large[1:4000, ], g = gl(520, 1, 4000), h = factor(sample(rep_len(1:510, 4000))))
  path <- keenglm_path(count ~ g + h + g:a, poisson, crossed, alpha = 0.5, lambda = c(0.1, 0.05), epsilon = 1e-14)
  expect_lt(path_violation(path, columns_of(~ g + h + g:a, crossed), crossed$count, alpha = 0.5), 1e-5)

  wide <- wide_data(100, 3000)
  one <- keenglm_path(wide$x, wide$event, binomial, threads = 1, nlambda = 30)
  expect_lt(path_violation(one, wide$x, wide$event), 1e-3)
  expect_identical(update(one, threads = 3)$coefficients, one$coefficients)
})

test_that("constant columns stay at 0, and copies share their effect", {
  padded <- cbind(small, one = 0.1, idle = data$w == 0, copy = data$a)
  path <- keenglm_path(padded, data$count, poisson, data$w, penalty = c(one = 0), nlambda = 10)
  plain <- keenglm_path(small, data$count, poisson, data$w, nlambda = 10)
  expect_true(all(coef(path)[c("one", "idle"), ] == 0))
  expect_equal(predict(path, padded), predict(plain, small), tolerance = 1e-7)
  flat <- keenglm_path(small, rep(2, 600))
  expect_equal(unname(coef(flat)), cbind(c(2, numeric(6))))
})

test_that("a path stops at separation, saturation or a boundary, and says so", {
  apart <- data.frame(x = c(-5:-1, 1:5), z = sin(1:10), y = rep(0:1, each = 5))
  separated <- function(...) {
    expect_warning(path <- keenglm_path(..., family = binomial), "separated", class = "keenglm_warning_separation")
    path
  }
  expect_identical(separated(y ~ x + z, data = apart, lambda = c(0.1, 0.01, 0))$lambda, c(0.1, 0.01))
  expect_lt(length(separated(y ~ x + z, data = apart, lambda = 10^-(1:12))$lambda), 8)
  expect_length(suppressWarnings(keenglm_path(y ~ x + z, binomial, apart, penalty = c(x = 0)))$lambda, 1)
  quasi <- separated(gear > 3 ~ am + wt, data = mtcars, lambda = c(0.1, 0))
  expect_output(print(quasi), "stops at lambda = 0.1")

  wide <- wide_data()
  expect_warning(path <- keenglm_path(wide$x, wide$y, lambda = 2^-(1:30)), class = "keenglm_warning_saturated")
  expect_identical(which(path$deviance < 1e-3 * path$null.deviance), length(path$lambda))

  falling <- data.frame(x = 1:8, y = c(20, 12, 6, 2, 0, 0, 0, 0))
  expect_warning(path <- keenglm_path(y ~ x, poisson("identity"), falling), class = "keenglm_warning_boundary")
  expect_lt(path_violation(path, cbind(falling$x), falling$y), 1e-6)
})

test_that("separated columns without a penalty give the limit", {
  set.seed(1)
  sites <- data.frame(x = rnorm(100), site = rep(c("a", "b"), c(98, 2)))
  sites$y <- c(rbinom(98, 1, plogis(2 * sites$x[1:98])), 0, 0)
  # The separated rows add nothing to the deviance, but count in the total weight and in the standard deviation.
  scale <- 100 / 98 * sqrt(mean((sites$x - mean(sites$x))^2))
  for (link in c("logit", "probit", "cloglog")) {
    rest <- keenglm_path(y ~ x, binomial(link), sites[1:98, ], lambda = c(0.1, 0.01) * scale, standardize = FALSE)
    for (reference in c("a", "b")) {
      sites$site <- relevel(factor(sites$site), reference)
      expect_warning(
        path <- keenglm_path(y ~ x + site, binomial(link), sites, penalty = c(site = 0), lambda = c(0.1, 0.01)),
        "infinite.*`site",
        class = "keenglm_warning_separation"
      )
      expect_true(all(path$converged))
      expect_equal(unname(predict(path, sites[1:98, ])), unname(predict(rest, sites[1:98, ])), tolerance = 1e-6)
      expect_lt(max(predict(path, sites[99, ], type = "response")), 1e-12)
    }
  }
  expect_equal(coef(suppressWarnings(update(path, family = binomial)))[["x", 2]], 1.862, tolerance = 2e-3)

  counts <- transform(data, count = count * (b > 30), below = pmax(30.5 - b, 0))
  expect_warning(path <- keenglm_path(count ~ a + below, poisson, counts, penalty = c(below = 0)), "`below`")
  expect_equal(coef(path)[["a", 100]], coef(glm(count ~ a, poisson, counts, subset = b > 30))[["a"]], tolerance = 1e-3)
})

test_that("without a penalty, a small mean is fitted beside a huge one", {
  rows <- data.frame(y = c(1e9 + c(-3e4, 3e4), 1, 3), g = gl(2, 2))
  expect_equal(unname(predict(keenglm_path(y ~ g, poisson, rows, lambda = 0), rows, type = "response")[3, ]), 2)
})

test_that("a path stops at R's interrupt check", {
  skip_on_cran()
  wide <- wide_data(300, 3000)
  on.exit(setTimeLimit())
  expect_error(
    {
      setTimeLimit(elapsed = 0.3, transient = TRUE)
      keenglm_path(wide$x, wide$event, binomial, alpha = 0.1, nlambda = 1000, folds = 300, threads = 2)
    },
    "time limit"
  )
  setTimeLimit()
  expect_length(keenglm_path(wide$x, wide$y, nlambda = 2)$lambda, 2)
})

test_that("a point that fails its conditions is reported", {
  expect_warning(
    path <- keenglm_path(count ~ a + g, poisson, data, lambda = c(10, 0.001), maxit = 1),
    "not met at lambda = 0.001",
    class = "keenglm_warning_convergence"
  )
  expect_identical(path$converged, c(TRUE, FALSE))
})

test_that("arguments are matched in every usual form", {
  expected <- coef(keenglm_path(count ~ a + b + f, poisson, data, nlambda = 3))
  expect_equal(coef(keenglm_path(data = data, formula = count ~ a + b + f, poisson, nlambda = 3)), expected)
  expect_equal(coef(keenglm_path("count ~ a + b + f", "poisson", data, nlambda = 3)), expected)
  expect_equal(coef(keenglm_path(y = data$count, x = small, family = poisson, nlambda = 3)), expected)
  gaps <- rbind(data, transform(data[1:5, ], a = NA), transform(data[1:5, ], b = 0))
  expect_equal(coef(keenglm_path(count ~ a + b + f, poisson, gaps, subset = b > 0, nlambda = 3)), expected)
})

test_that("bad input is refused with its cause", {
  path <- function(...) keenglm_path(count ~ a + f, poisson, data, ...)
  expect_input_error(path(alpha = 1.5), "`alpha`")
  expect_input_error(path(lambda = c(1, -1)), "`lambda`")
  expect_input_error(path(penalty = c(a = -1)), "`penalty`")
  expect_input_error(path(penalty = c(age = 1)), "`age`, which is no term")
  expect_input_error(path(penalty = 1:3), "must be named")
  expect_input_error(path(penalty = c(f2 = 0), group = TRUE), "differs among the columns of `f`")
  expect_input_error(path(vcov = "HC1"), "no standard errors")
  expect_input_error(path(nfolds = 5), "`nfolds`. Use `folds`")
  expect_input_error(path(measure = "mse"), "Give `folds`")
  expect_input_error(path(measure = "auc", folds = 3), "binomial")
  expect_input_error(path(control = list(trace = TRUE)), "`trace`")
  expect_input_error(path(cache = FALSE), "in chunks")
  expect_input_error(keenglm_path(count ~ 1, poisson, data), "no terms")
  expect_input_error(keenglm_path(small, data$count, group = 1:2), "`group`")
})
