# Designs with hundreds of levels, which take the eliminated, iterative and bordered routes. The reference is IRLS on
# the dense model matrix.

# At a maximum, the score is 0 and the covariance inverts the information; neither needs a second fit.
expect_maximum <- function(fit, data, aliased = character(), columns = model.matrix(formula(fit), data)) {
  expect_true(fit$converged)
  expect_identical(names(which(is.na(coef(fit)))), aliased)
  x <- Matrix::Matrix(columns[, !is.na(coef(fit)), drop = FALSE], sparse = TRUE)
  eta <- as.vector(x %*% na.omit(coef(fit)))
  mu <- fit$family$linkinv(eta)
  weights <- fit$family$mu.eta(eta)^2 / fit$family$variance(mu)
  inverse <- chol2inv(chol(as.matrix(Matrix::crossprod(x, x * weights))))
  score <- as.vector(Matrix::crossprod(x, weights * (fit$y - mu) / fit$family$mu.eta(eta)))
  expect_lt(sum(score * (inverse %*% score)), 1e-12 * fit$totals$dispersion)
  expect_equal(unname(coef(summary(fit, dispersion = 1))[, 2]), sqrt(diag(inverse)), tolerance = 1e-7)
  expect_equal(unname(vcov(fit, complete = FALSE, dispersion = 1)), inverse, tolerance = 1e-7)
  variances <- unname(Matrix::rowSums((x[1:300, ] %*% inverse) * x[1:300, ]))
  expect_equal(unname(hatvalues(fit)[1:300]), weights[1:300] * variances, tolerance = 1e-7)
  expect_equal(unname(predict(fit, data[1:300, ], se.fit = TRUE, dispersion = 1)$se.fit^2), variances, tolerance = 1e-7)
}

skip_if_not_installed("Matrix")

test_that("two large factors give the maximum and its exact errors, for every kind of curvature", {
  data <- level_data(5000, c(a = 560, b = 480))
  for (family in list(poisson(), gaussian(), Gamma("log"), gaussian("log"), Gamma())) {
    fit <- expect_silent(keenglm(count ~ x + b + a, family, data))
    expect_identical(fit$status$solver, "cholesky")
    expect_maximum(fit, data)
  }
  dense <- level_data(40000, c(a = 560, b = 480))
  fit <- keenglm(size ~ x + a + b, gaussian, dense, dispersion = 1)
  information <- as.matrix(Matrix::crossprod(Matrix::sparse.model.matrix(~ x + a + b, dense)))
  expect_equal(unname(coef(summary(fit))[, 2]), sqrt(diag(chol2inv(chol(information)))))
})

test_that("a level's slopes are eliminated with it", {
  data <- level_data(6000, c(shop = 100, wide = 510))
  for (formula in c(count ~ shop * x, count ~ z + shop + shop:x, count ~ 0 + shop:z + x, count ~ shop * (x + z))) {
    expect_maximum(keenglm(formula, poisson, data), data)
  }
  data$flag <- ave(data$x, data$wide, FUN = seq_along) %% 2 == 0
  expect_maximum(keenglm(count ~ wide * flag, poisson, data), data)
})

test_that("aliased columns are those that glm() drops, whichever factor is eliminated", {
  data <- level_data(900, c(class = 120))
  data$school <- factor((as.integer(data$class) + 3L) %% 30L)
  data$budget <- sin(as.integer(data$school))
  data$x[data$class %in% c(1, 7)] <- 2
  formulas <- c(size ~ school + class, size ~ class + school + z, size ~ budget + class + school, size ~ class * x)
  for (formula in c(formulas, size ~ school / class)) {
    fit <- keenglm(formula, gaussian, data)
    columns <- model.matrix(formula, data)
    filled <- which(colSums(columns != 0) > 0)
    pivoted <- qr(columns[, filled])
    expect_maximum(fit, data, colnames(columns)[-filled[pivoted$pivot[seq_len(pivoted$rank)]]], columns)
    expect_identical(fit$status$solver, "cholesky")
  }
})

test_that("large nested factors keep their rank, and new pairs of levels are not estimable", {
  data <- level_data(12000, c(class = 3000))
  data$school <- factor(as.integer(data$class) %% 500L)
  alone <- keenglm(count ~ x + class, poisson, data)
  for (formula in c(count ~ x + school + class, count ~ x + class + school)) {
    fit <- keenglm(formula, poisson, data)
    expect_identical(fit$rank, 3001L)
    expect_equal(coef(summary(fit))["x", ], coef(summary(alone))["x", ])
    new <- data.frame(x = 0, class = "7", school = c("7", "8"))
    expect_warning(predicted <- predict(fit, new, se.fit = TRUE), class = "keenglm_warning_not_estimable")
    expect_equal(unname(predicted$se.fit), c(predict(alone, new[1, ], se.fit = TRUE)$se.fit, NA), ignore_attr = TRUE)
  }
})

test_that("ill-conditioning among a few columns leaves the factors on the fast route", {
  data <- level_data(3000, c(g = 150))
  data$year <- rep_len(1990:2020, 3000)
  data$time <- 1.7e9 + data$z
  data$z <- data$time - 1.7e9
  data$level <- as.integer(data$g) + 1e-6 * data$x
  pairs <- list(
    c(count ~ year + I(year^2) + I(year^3) + g + x, count ~ poly(year, 3) + g + x),
    c(count ~ 0 + g + time + x, count ~ 0 + g + z + x), c(count ~ g + level + z, count ~ g + x + z)
  )
  for (pair in pairs) {
    for (family in list(poisson(), gaussian(), Gamma("log"))) {
      fit <- expect_silent(keenglm(pair[[1]], family, data))
      tame <- keenglm(pair[[2]], family, data)
      expect_identical(fit$status$solver, "cholesky")
      expect_equal(fitted(fit), fitted(tame), tolerance = 1e-6)
      expect_equal(hatvalues(fit), hatvalues(tame), tolerance = 1e-6)
      expect_equal(tail(coef(summary(fit)), 1), tail(coef(summary(tame)), 1), tolerance = 1e-6)
    }
  }
})

test_that("a nearly aliased column among many is judged by its singular value", {
  set.seed(2)
  x <- matrix(rnorm(300 * 80), 300)
  noise <- x[, 40]
  for (size in c(1e-6, 1e-9)) {
    x[, 40] <- x[, 1] - x[, 2] + size * noise
    values <- svd(scale(x, FALSE))$d
    least <- values[[80]] / values[[1]]
    fit_at <- function(share) keenglm_xy(x, rnorm(300), intercept = FALSE, rank_tol = share * least)
    expect_identical(fit_at(0.8)$rank, 80L)
    expect_identical(unname(which(is.na(coef(fit_at(1.25))))), 40L)
  }
})

test_that("separated levels are found by counting, with their signs, also when the first is one", {
  data <- level_data(2400, c(person = 400, year = 6))
  for (empty in list(seq(2, 400, by = 7), seq(1, 400, by = 7))) {
    data$y <- data$count * !data$person %in% empty
    expect_warning(fit <- keenglm(y ~ x + person + year, poisson, data), class = "keenglm_warning_separation")
    expect_identical(separation(fit)$rows, which(data$y == 0))
    limit <- keenglm(y ~ x + person + year, poisson, droplevels(data[data$y > 0, ]))
    finite <- c("x", paste0("year", 2:6))
    expect_equal(coef(summary(fit))[finite, ], coef(summary(limit))[finite, ])
    expect_equal(deviance(fit), deviance(limit))
    zeros <- 2:400 %in% empty
    signs <- if (empty[[1]] == 1) c(-Inf, ifelse(zeros, NaN, Inf)) else c(0, ifelse(zeros, -Inf, 0))
    expect_identical(unname(separation(fit)$infinite[c(1, 3:401)]), signs)
  }
})

test_that("separation within levels is found level by level", {
  data <- level_data(3600, c(shop = 600))
  data$y <- rbinom(3600, 1, 0.5)
  ordered <- data[order(data$x), ]
  changes <- tapply(ordered$y, ordered$shop, function(y) sum(diff(y) != 0))
  expect_warning(fit <- keenglm(y ~ 0 + shop + shop:x, binomial, data), class = "keenglm_warning_separation")
  expect_identical(separation(fit)$rows, unname(which(changes[data$shop] <= 1)))
  rising <- tapply(ordered$y, ordered$shop, tail, 1) == 1
  slopes <- ifelse(changes > 1, 0, ifelse(changes == 0, NaN, ifelse(rising, Inf, -Inf)))
  expect_identical(unname(separation(fit)$infinite[601:1200]), as.vector(slopes))
})

test_that("a wide fit summarises, constrains and prints without its covariance matrix", {
  data <- level_data(36000, c(g = 12000))
  fit <- keenglm(count ~ 0 + g, poisson, data)
  totals <- as.vector(tapply(data$count, data$g, sum))
  expect_equal(unname(coef(summary(fit))[, 1:2]), cbind(log(totals / 3), 1 / sqrt(totals)))
  expect_equal(estimable(fit, "g1 - g2")$std.error, sqrt(sum(1 / totals[1:2])))
  expect_lt(object.size(slim(fit)), 420 * 12000)
  for (call in alist(vcov(fit), fit$qr, slim(fit)$qr, summary(fit)$cov.scaled, p_star(fit))) {
    expect_input_error(eval(call), "1.2 GB of memory.* Use ")
  }
  expect_lt(length(capture.output(print(fit), print(summary(fit)))), 60)
  expect_output(print(fit), "11,995 more of `g`")
  centred <- constrain(keenglm(count ~ g, poisson, data, coding = "full"), "sum")
  shared <- sum(1 / totals) / 12000^2
  expect_equal(unname(coef(summary(centred))[, 2]), sqrt(c(shared, (1 - 2 / 12000) / totals + shared)))

  middling <- keenglm(count ~ x + g, poisson, droplevels(data[as.integer(data$g) <= 1100, ]))
  expect_identical(summary(middling)$cov.unscaled, vcov(middling))
  expect_identical(vcov(summary(middling)), vcov(middling))
})

test_that("only what must be dense is limited, unless max_columns is given", {
  data <- level_data(24000, c(a = 11000, b = 10500, id = 23000))
  expect_input_error(keenglm(size ~ id, data = data), "23,000 levels in 24,000 rows. Drop it if it is an ID")
  expect_input_error(keenglm(size ~ a, data = data, max_columns = 10000), "past the limit of 10,000")
  expect_input_error(keenglm(size ~ a + b, data = data), "dense matrix for 10,501 columns.*882.2 MB.*absorb")
  expect_input_error(keenglm(size ~ a, data = data, solver = "qr"), "dense matrix for 11,000 columns")
  expect_input_error(keenglm(size ~ a, data = data, contrasts = list(a = contr.sum)), "The term `a` has 10,999")
})

test_that("many levels give the same bits on any threads, and the same fit in chunks", {
  data <- level_data(60000, c(a = 900, b = 400))
  data$count[data$a == 5] <- 0
  fit_on <- function(threads) suppressWarnings(keenglm(count ~ x + a + b, poisson, data, threads = threads))
  fit <- fit_on(1)
  expect_identical(unclass(fit_on(2))[c("coefficients", "solution")], unclass(fit)[c("coefficients", "solution")])
  paths <- withr::local_tempfile(fileext = c(".rds", ".rds"))
  Map(saveRDS, split(data, data$flag), paths)
  chunked <- suppressWarnings(keenglm_chunked(count ~ x + a + b, poisson, chunks_files(paths)))
  expect_equal(coef(summary(chunked))[-6, ], coef(summary(fit))[-6, ], tolerance = 1e-7)
})
