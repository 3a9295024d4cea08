correct_digits <- function(estimate, certified) {
  min(-log10(abs(estimate - certified) / ifelse(certified == 0, 1, abs(certified))), 15)
}

test_that("the NIST regressions are at least as accurate as glm()'s", {
  files <- list.files(reference_file("nist"), full.names = TRUE)
  expect_length(files, 11)
  for (file in files) {
    lines <- readLines(file)
    data <- read.table(text = lines[-(1:60)])
    certified <- read.table(text = grep("^ *B[0-9]+ ", lines, value = TRUE), col.names = c("name", "estimate", "error"))
    degree <- nrow(certified) - 1
    formula <- if (ncol(data) > 2) V1 ~ . else if (degree == 0) V1 ~ 0 + V2 else V1 ~ poly(V2, degree, raw = TRUE)
    fit <- expect_silent(keenglm(formula, data = data))
    enough <- if (basename(file) == "Filip.dat") 7 else 12
    needed <- min(correct_digits(coef(glm(formula, data = data)), certified$estimate) - 0.5, enough, na.rm = TRUE)
    expect_gte(correct_digits(coef(fit), certified$estimate), needed)
    expect_gte(correct_digits(sqrt(diag(vcov(fit))), certified$error), min(enough, 10))
  }
})

test_that("a raw cubic and timestamps keep their rank and their accuracy", {
  set.seed(1)
  data <- data.frame(x = runif(2000, 0, 1e5), seconds = runif(2000, 0, 60), g = gl(4, 1, 2000))
  data$time <- data$seconds + 1.7e9
  data$seconds <- data$time - 1.7e9
  data$y <- rpois(2000, exp(1 + sin(data$x / 3e4) + data$seconds / 100))
  same_model <- function(awkward, tame) {
    fit <- expect_silent(keenglm(awkward, poisson, data))
    reference <- reference_glm(tame, poisson, data)
    expect_identical(fit$rank, reference$rank)
    expect_equal(fitted(fit), fitted(reference), tolerance = 1e-7)
    expect_equal(tail(diag(vcov(fit)), 1), tail(diag(vcov(reference)), 1), tolerance = 1e-6, ignore_attr = TRUE)
  }
  same_model(y ~ x + I(x^2) + I(x^3) + g, y ~ poly(x, 3) + g)
  same_model(y ~ time, y ~ seconds)
  same_model(y ~ 0 + g + time, y ~ 0 + g + seconds)
  same_model(y ~ g * time, y ~ g * seconds)
})

test_that("rank depends on neither units, rows, epsilon nor the solver", {
  set.seed(1)
  data <- data.frame(x = rnorm(1e6), z = rnorm(1e6), constant = 0.1)
  data$y <- data$x + rnorm(1e6)
  data$noisy <- (data$z + 0.3) - data$z
  formula <- y ~ x + constant + I(1e-9 * z) + I(1e9 * (x + z) / 3) + noisy
  for (rows in c(20, 1e6)) {
    for (control in list(list(), list(epsilon = 1e-14), list(epsilon = 0.01, solver = "qr"))) {
      fit <- keenglm(formula, data = data[seq_len(rows), ], control = control)
      expect_identical(unname(which(is.na(coef(fit)))), c(3L, 5L, 6L))
    }
  }
})

test_that("a column that is zero wherever the weight is not is aliased", {
  data <- data.frame(y = sin(1:30), x = rep(c(0.3, 0), c(22, 8)), z = cos(1:30), w = rep(0:1, c(22, 8)))
  for (solver in c("auto", "qr")) {
    expect_equal(coef(keenglm(y ~ z + x, gaussian, data, w, solver = solver)), coef(glm(y ~ z + x, gaussian, data, w)))
  }
})

test_that("the rank counts the scaled singular values above rank_tol", {
  set.seed(2)
  x <- matrix(rnorm(300), 50)
  x[, 4] <- x[, 1] - x[, 2] + 1e-5 * x[, 4]
  values <- svd(scale(x, FALSE))$d
  rank_at <- function(tolerance) keenglm_xy(x, rnorm(50), intercept = FALSE, rank_tol = tolerance)$rank
  expect_identical(vapply(values[[6]] / values[[1]] * c(0.9, 1.1), rank_at, 0L), 6:5)
})

test_that("exact aliasing stays on the fast path, and the null space is kept", {
  fit <- keenglm(yield ~ block + N * P * K, Gamma, npk)
  expect_identical(fit$status$solver, "cholesky")
  expect_identical(ncol(null_space(fit)), 1L)
  expect_lt(max(abs(model.matrix(fit) %*% null_space(fit))), 1e-12)
})

test_that("the later of two aliased columns is dropped, even where the first is nearly constant", {
  skip_if_not_installed("Matrix")
  set.seed(1)
  y <- rnorm(30)
  for (origin in c(1e4, 1e7)) {
    x <- outer(rnorm(30), c(a = origin, b = 0), "+")
    expect_identical(which(is.na(coef(keenglm_xy(Matrix::Matrix(x, sparse = TRUE), y)))), c(b = 3L))
    expect_identical(which(is.na(coef(keenglm_xy(cbind(one = 1, x), y, intercept = FALSE)))), c(b = 3L))
  }
})

test_that("two large factors give the covariance of the plain cross-product", {
  set.seed(1)
  data <- data.frame(y = rnorm(4000), f = factor(sample(330, 4000, TRUE)), g = factor(sample(300, 4000, TRUE)))
  fit <- keenglm(y ~ f + g, data = data, dispersion = 1)
  expect_equal(vcov(fit), solve(crossprod(model.matrix(~ f + g, data))))
  expect_identical(vcov(fit), t(vcov(fit)))
})

test_that("the SVD settles a rank that no single column reveals", {
  # In Kahan's matrix, every pivot is far larger than the least singular value.
  x <- 0.8^(0:11) * (diag(12) - 0.6 * upper.tri(diag(12)))
  values <- svd(scale(x, FALSE))$d
  for (share in c(0.5, 0.9, 1.1, 2, 10)) {
    tolerance <- share * values[[12]] / values[[1]]
    fit <- suppressWarnings(keenglm_xy(x, 1:12, intercept = FALSE, rank_tol = tolerance, solver = "qr"))
    expect_identical(fit$rank, sum(values > tolerance * values[[1]]))
  }
})
