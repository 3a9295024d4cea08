# Paths with absorbed terms, frequencies, constraints and left-out columns, alone and together.
data <- mixed_data(600)
data$times <- rep_len(c(1, 3, 0, 2), 600)
data$fold <- rep_len(1:3, 600)
data$g <- gl(60, 10)
data$count <- data$count + rpois(600, c(1, 2, 1, 3, 2.5)[data$f])
lambda <- c(0.2, 0.03, 0.002)
counts <- function(formula, rows = data, ...) {
  arguments <- c(list(formula, poisson, rows, lambda = lambda), as.list(substitute(list(...)))[-1])
  without_grid_warning(do.call(keenglm_path, arguments, envir = parent.frame()))
}

# The Poisson path's coefficients by a general optimiser. They are `map` times parameters between bounds, in which the
# `penalty` of the standardised slopes is smooth.
optimised <- function(x, map, lower, upper, penalty) {
  centred <- scale(x, scale = FALSE)
  sapply(lambda, function(strength) {
    objective <- function(p) {
      eta <- p[[1]] + centred %*% map %*% p[-1]
      mean(exp(eta) - data$count * eta) + strength * penalty(drop(map %*% p[-1]), crossprod(centred) / nrow(x))
    }
    start <- c(1, pmin(pmax(0.01, lower), upper))
    settings <- list(factr = 1, maxit = 1000, ndeps = rep(1e-7, length(start)))
    found <- optim(
      start, objective,
      method = "L-BFGS-B", lower = c(-9, lower), upper = c(9, upper), control = settings
    )
    drop(map %*% found$par[-1])
  })
}

test_that("absorbed terms give the path of the plain formula that leaves them unpenalised", {
  cases <- list(list(~f, "f"), list(~g, "g"), list(~ f + g, c("f", "g")), list(~ g[exposure], c("g", "g:exposure")))
  for (case in cases) {
    for (family in list(poisson(), gaussian())) {
      absorbed <- keenglm_path(count ~ a + b + flag, family, data, absorb = case[[1]], alpha = 0.8, nlambda = 6)
      free <- setNames(numeric(length(case[[2]])), case[[2]])
      plain <- update(absorbed, reformulate(c("a + b + flag", case[[2]]), "count"), absorb = NULL, penalty = free)
      expect_equal(coef(absorbed), coef(plain)[c("a", "b", "flagTRUE"), ], tolerance = 1e-6)
      expect_equal(predict(absorbed, data), predict(plain, data), tolerance = 1e-6)
      expect_equal(absorbed$deviance, plain$deviance)
    }
  }
  x <- columns_of(~ a + b + flag + g + g:exposure, data)
  factors <- as.numeric(!startsWith(colnames(x), "g"))
  expect_lt(path_violation(plain, x, data$count, alpha = 0.8, factors = factors), 1e-6)
})

test_that("several large absorbed factors, some levels separated, reach the fit at no penalty", {
  panel <- level_data(6000, c(g = 600, h = 500))
  panel$count <- (panel$count - 1) * (as.integer(panel$g) > 5)
  expect_warning(
    path <- keenglm_path(count ~ x + z, poisson, panel, absorb = ~ g + h, lambda = c(0.5, 0.05, 0)),
    "absorbed effects",
    class = "keenglm_warning_separation"
  )
  fit <- suppressWarnings(keenglm(count ~ x + z, poisson, panel, absorb = ~ g + h))
  expect_equal(coef(path)[, 3], coef(fit), tolerance = 1e-6)
  residuals <- panel$count - predict(path, panel, 0.05, "response")[, 1]
  expect_lt(max(abs(c(rowsum(residuals, panel$g), rowsum(residuals, panel$h)))), 1e-3)
  expect_equal(mean(residuals * panel$x), 0.05 * sqrt(mean((panel$x - mean(panel$x))^2)), tolerance = 1e-5)
})

test_that("absorbed terms go with large penalised factors, wide matrices and unseen levels", {
  expect_equal(
    coef(counts(count ~ a + g, absorb = ~f)), coef(counts(count ~ a + g + f, penalty = c(f = 0)))[2:61, ],
    tolerance = 1e-6
  )
  wide <- wide_data()
  site <- gl(4, 10)
  absorbed <- keenglm_path(wide$x, wide$y, absorb = ~site, nlambda = 5)
  plain <- keenglm_path(cbind(wide$x, columns_of(~site, NULL)), wide$y, penalty = rep(1:0, c(150, 3)), nlambda = 5)
  expect_equal(coef(absorbed), coef(plain)[2:151, ], tolerance = 1e-5)
  expect_warning(
    predicted <- predict(counts(count ~ a, absorb = ~f), data.frame(a = 0, f = c(1, 9))),
    class = "keenglm_warning_not_estimable"
  )
  expect_identical(unname(is.na(predicted[, 1])), c(FALSE, TRUE))
})

test_that("absorbed levels that the data do not connect have no prediction", {
  apart <- transform(data, h = paste(f, as.integer(g) > 30))
  new <- data.frame(a = 0, g = "1", h = c("2 FALSE", "2 TRUE"))
  for (rows in list(apart, listed_chunks(in_pieces(apart)))) {
    path <- counts(count ~ a, rows, absorb = ~ g + h)
    expect_warning(predicted <- predict(path, new), class = "keenglm_warning_not_estimable")
    expect_identical(unname(is.na(predicted[, 1])), c(FALSE, TRUE))
  }
})

test_that("held-out rows that no penalty could predict are not scored", {
  # One level is in one fold only, and another has its only event there.
  rows <- transform(data, g = ifelse(seq_along(g) %in% c(1, 4), "alone", ifelse(seq_along(g) <= 6, "rare", f)))
  rows$count[c(2, 3, 5, 6)] <- c(7, 0, 0, 0)
  path <- counts(count ~ a + b, rows, absorb = ~g, folds = fold)
  scored <- !seq_len(600) %in% c(1, 4, 2)
  expected <- refitted_cv(rows$fold, as.numeric(scored), function(out) {
    rest <- suppressWarnings(counts(count ~ a + b, rows[!out, ], absorb = ~g))
    held <- rows[out & scored, ]
    apply(predict(rest, held, type = "response"), 2, function(mu) sum(poisson()$dev.resids(held$count, mu, 1)))
  })
  expect_equal(as.list(path$cv[-1]), expected, tolerance = 1e-6)
  expect_output(print(path), "leaves out rows with 0.5%")
  expect_input_error(counts(count ~ a, absorb = ~f, folds = f), "No fold can be scored")
})

test_that("a penalty of Inf leaves a term out", {
  for (group in c(FALSE, TRUE)) {
    path <- counts(count ~ a + f + b + g, penalty = c(f = Inf, b = Inf), group = group, folds = fold)
    without <- counts(count ~ a + g, group = group, folds = fold)
    expect_true(all(coef(path)[3:7, ] == 0))
    expect_equal(coef(path)[-(3:7), ], coef(without), tolerance = 1e-6)
    expect_equal(path$cv, without$cv, tolerance = 1e-6)
  }
})

test_that("bounds give glmnet's path", {
  skip_if_not_installed("glmnet")
  wide <- wide_data()
  for (case in list(list(x = unname(columns_of(~ a + b + f, data)), y = data$size), wide)) {
    rest <- ncol(case$x) - 3
    bounds <- c("0 <= x1 <= 0.2", "-2 * x2 <= 0", "x3 <= 0", paste0("x", 3 + seq_len(rest), " >= -0.05"))
    path <- keenglm_path(case$x, case$y, constraints = bounds, nlambda = 8)
    reference <- any_glmnet(
      case$x, case$y,
      lambda = path$lambda, lower.limits = c(0, 0, -Inf, rep(-0.05, rest)),
      upper.limits = c(0.2, Inf, 0, rep(Inf, rest)), thresh = 1e-16, maxit = 1e7
    )
    expect_equal(coef(path), as.matrix(coef(reference)), tolerance = 1e-4, ignore_attr = TRUE)
    expect_identical(path$nonzero[1:2] > 0, c(FALSE, TRUE))
  }
})

test_that("a bound may exclude 0, or fix a coefficient", {
  path <- counts(count ~ a + b + f, constraints = c("a >= 0.6", "b = -0.01"))
  by_matrix <- list(cbind(a = 1:0, b = 0:1), rhs = c(0.6, -0.01), direction = c(">=", "="))
  expect_identical(coef(counts(count ~ a + b + f, constraints = by_matrix)), coef(path))
  expect_true(all(coef(path)["a", ] == 0.6 & coef(path)["b", ] == -0.01))
  expect_equal(coef(path)[-(2:3), ], coef(counts(count ~ f + offset(0.6 * a - 0.01 * b))), tolerance = 1e-6)
})

test_that("a monotone factor is the constrained minimum, alone, bounded or selected whole", {
  x <- columns_of(~f, data)
  rising <- lower.tri(diag(4), diag = TRUE) + 0
  net <- function(beta, covariance) sum(0.5 * sqrt(diag(covariance)) * beta + 0.25 * diag(covariance) * beta^2)
  whole <- function(beta, covariance) 2 * sqrt(drop(beta %*% covariance %*% beta) + 1e-30)
  slopes <- function(...) unname(coef(counts(count ~ f, ...))[-1, ])
  path <- slopes(constraints = "increasing(f)", alpha = 0.5)
  expect_equal(path, optimised(x, rising, numeric(4), rep(9, 4), net), tolerance = 1e-4)
  expect_true(all(diff(path) >= 0) && any(diff(path[, 3]) == 0))
  expect_equal(
    slopes(constraints = "increasing(f)", group = TRUE), optimised(x, rising, numeric(4), rep(9, 4), whole),
    tolerance = 1e-4
  )
  for (group in c(FALSE, TRUE)) {
    expect_equal(
      slopes(constraints = c("increasing(f)", "f2 >= 0.25"), group = group, alpha = if (group) 1 else 0.5),
      optimised(x, rising, c(0.25, 0, 0, 0), rep(9, 4), if (group) whole else net),
      tolerance = 1e-4
    )
  }
})

test_that("a monotone factor reaches keenglm()'s fit in any coding, and starts where it first enters", {
  fit <- keenglm(count ~ a + g, poisson, data, constraints = "decreasing(g)")
  path <- keenglm_path(count ~ a + g, poisson, data, constraints = "decreasing(g)", lambda = c(0.01, 0))
  others <- list(
    path, update(path, coding = "full"), update(path, contrasts = list(g = "contr.SAS")),
    update(path, data = transform(data, g = ordered(g))), update(path, penalty = c(g = 0)),
    update(path, penalty = c(g7 = 0, g30 = 0)), update(path, data = transform(data, g = factor(g, c(1:30, 99, 31:60))))
  )
  for (other in others) expect_equal(predict(other, data, 0)[, 1], predict(fit), tolerance = 1e-6)
  expect_true(all(diff(coef(other)[-(1:2), ]) <= 0))
  for (group in c(FALSE, TRUE)) {
    first <- keenglm_path(count ~ f, poisson, data, constraints = "increasing(f)", group = group, nlambda = 1)
    expect_identical(update(first, lambda = first$lambda * c(1, 0.999))$nonzero > 0, c(FALSE, TRUE))
  }
})

test_that("every feature at once equals repeated rows in the plain formula, from a frame, chunks or a matrix", {
  limits <- c("increasing(f)", "a <= 0.15")
  repeated <- data[rep(seq_len(600), data$times), ]
  plain <- counts(
    count ~ a + f + flag + g, repeated,
    penalty = c(g = 0), constraints = limits, folds = fold, measure = "mae"
  )
  expect_same <- function(path, plain) {
    expect_equal(coef(path)[-2, ], coef(plain)[seq(2, nrow(coef(path))), ], tolerance = 1e-6)
    parts <- c("deviance", "cv", "nobs")
    expect_equal(unclass(path)[parts], unclass(plain)[parts], tolerance = 1e-6)
  }
  for (rows in list(data, listed_chunks(in_pieces(data)))) {
    path <- without_grid_warning(keenglm_path(
      count ~ a + b + f + flag, poisson, rows,
      lambda = lambda, frequency = times, absorb = ~g, penalty = c(b = Inf), constraints = limits, folds = fold,
      measure = "mae"
    ))
    expect_same(path, plain)
  }
  site <- data$g
  from_matrix <- without_grid_warning(keenglm_path(
    columns_of(~ a + b + f, data), data$count, poisson,
    lambda = lambda, frequency = data$times, absorb = ~site, penalty = c(b = Inf), constraints = limits[[2]],
    folds = data$fold
  ))
  plain <- counts(count ~ a + f + g, repeated, penalty = c(g = 0), constraints = limits[[2]], folds = fold)
  expect_same(from_matrix, plain)
})

test_that("constraints that a path cannot keep are refused", {
  refused <- function(pattern, ...) {
    expect_error(counts(count ~ a + f, ...), pattern, class = "keenglm_error_constraints")
  }
  refused("single coefficients", constraints = "f3 >= f2")
  refused("single coefficients", constraints = "sum")
  refused("intercept", constraints = "(Intercept) >= 0")
  refused("contradict", constraints = c("increasing(f)", "f3 <= -1"))
  refused("contradict", constraints = c("increasing(f)", "decreasing(f)"))
  refused("Inf", constraints = "a >= 1", penalty = c(a = Inf))
  refused("treatment contrasts", constraints = "increasing(f)", contrasts = list(f = "contr.sum"))
  refused("not a factor", constraints = "increasing(a)")
  refused("no meaning", constraints = "f2 >= 0", coding = "full", group = TRUE)
})
