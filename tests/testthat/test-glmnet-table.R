# Each row of the table for glmnet's users in vignette("penalised"), and each difference that is listed below it.
skip_if_not_installed("glmnet")
data <- mixed_data(200)
x <- unname(columns_of(~ a + b + f + flag, data))
y <- data$count
lambda <- 0.4 * 0.6^(0:9)
folds <- rep_len(1:4, 200)
theirs <- function(..., family = "poisson") any_glmnet(x, y, family = family, ..., thresh = 1e-15)
ours <- function(..., family = poisson) without_grid_warning(keenglm_path(x, y, family, ...))
expect_same <- function(path, reference) {
  expect_equal(unname(path), unname(as.matrix(reference)), tolerance = 1e-5)
}

test_that("the arguments that have the same name have the same meaning", {
  same <- list(
    list(), list(alpha = 0.3), list(alpha = 0), list(standardize = FALSE), list(weights = data$exposure),
    list(offset = log(data$exposure)), list(intercept = FALSE)
  )
  for (arguments in same) {
    arguments$lambda <- lambda
    expect_same(coef(do.call(ours, arguments)), as.matrix(coef(do.call(theirs, arguments)))[
      if (isFALSE(arguments$intercept)) -1 else TRUE,
    ])
  }
  by_formula <- keenglm_path(count ~ a + b + f + flag, poisson, data, lambda = lambda)
  expect_same(coef(by_formula), coef(theirs(lambda = lambda)))
})

test_that("the default grid is glmnet's, but is not cut short", {
  short <- theirs(nlambda = 50)$lambda
  grid <- ours(nlambda = 50)$lambda
  expect_lt(length(short), length(grid))
  expect_equal(grid[seq_along(short)], short, tolerance = 1e-6)
  reference <- theirs(nlambda = 5, lambda.min.ratio = 0.1)
  expect_same(coef(ours(lambda = grid[[1]] * 0.1^(0:4 / 4))), coef(reference))
  expect_lt(min(ours(alpha = 0)$lambda), min(theirs(alpha = 0)$lambda))
})

test_that("penalty factors, exclusions and limits carry over", {
  factors <- c(0, 3, 1, 1, 2, 2, 5)
  expect_same(
    coef(ours(lambda = lambda, penalty = factors / mean(factors))),
    coef(theirs(lambda = lambda, penalty.factor = factors))
  )
  expect_same(coef(ours(lambda = lambda, penalty = c(x2 = Inf))), coef(theirs(lambda = lambda, exclude = 2)))
  expect_same(
    coef(ours(lambda = lambda, constraints = "0 <= x1 <= 0.2")),
    coef(theirs(lambda = lambda, lower.limits = c(0, rep(-Inf, 6)), upper.limits = c(0.2, rep(Inf, 6))))
  )
  expect_same(coef(ours(lambda = lambda, epsilon = 1e-12, maxit = 20)), coef(theirs(lambda = lambda, maxit = 1e6)))
})

test_that("only glmnet's normal family by name rescales the ridge penalty", {
  path <- coef(ours(family = gaussian, alpha = 0, lambda = lambda))
  expect_same(path, coef(theirs(family = gaussian(), alpha = 0, lambda = lambda)))
  expect_same(path, coef(theirs(family = "gaussian", alpha = 0, lambda = lambda * sqrt(mean((y - mean(y))^2)))))
})

test_that("cross-validation and its choices carry over", {
  for (measure in c("deviance", "mae")) {
    reference <- theirs(lambda = lambda, foldid = folds, type.measure = measure, fit = glmnet::cv.glmnet)
    path <- ours(lambda = lambda, folds = folds, measure = measure)
    expect_same(cbind(path$cv[[measure]], path$cv$std.error), cbind(reference$cvm, reference$cvsd))
    expect_same(coef(path, "min"), coef(reference, s = "lambda.min"))
    expect_same(coef(path, "1se"), coef(reference, s = "lambda.1se"))
  }
  # With a fold for each row, it does not matter how the rows are dealt.
  reference <- theirs(lambda = lambda[1:2], nfolds = 200, grouped = FALSE, fit = glmnet::cv.glmnet)
  expect_same(cbind(ours(lambda = lambda[1:2], folds = 200)$cv$deviance), reference$cvm)
})

test_that("any lambda and new rows carry over", {
  offset <- log(data$exposure)
  path <- keenglm_path(x, y, poisson, offset = offset, lambda = lambda)
  reference <- theirs(offset = offset, lambda = lambda)
  expect_same(coef(path, 0.02), coef(reference, s = 0.02))
  expect_same(coef(update(path, lambda = 0.02)), coef(theirs(offset = offset, lambda = 0.02)))
  expect_same(
    predict(path, x[1:5, ], 0.02, "response", offset = offset[1:5]),
    predict(reference, newx = x[1:5, ], s = 0.02, type = "response", newoffset = offset[1:5])
  )
})
