data <- chunk_data(300)
data$fold <- rep_len(c("u", "v", "w"), 300)
# One fold holds all of a level.
data$g[data$fold == "v"][1:6] <- "rare"
formula <- y ~ x + z + g + offset(log(exposure))
lambda <- c(0.3, 0.05, 0.01, 0.001)

test_that("each fold's path is the one that the other rows give", {
  x <- columns_of(~ x + z + g, data)
  for (group in c(FALSE, TRUE)) {
    path <- keenglm_path(formula, poisson, data, w, lambda = lambda, folds = fold, group = group)
    expected <- refitted_cv(data$fold, data$w, function(out) {
      rest <- keenglm_path(
        x[!out, ], data$y[!out], poisson, data$w[!out], log(data$exposure[!out]),
        lambda = lambda, group = if (group) c(1, 2, 3, 3, 3, 3) else FALSE
      )
      means <- predict(rest, x[out, ], type = "response", offset = log(data$exposure[out]))
      apply(means, 2, function(mu) sum(poisson()$dev.resids(data$y[out], mu, data$w[out])))
    })
    expect_equal(as.list(path$cv), c(list(lambda = lambda), expected), tolerance = 1e-6)
  }
})

test_that("large and wide data cross-validate as glmnet does", {
  skip_if_not_installed("glmnet")
  large <- mixed_data(20000)
  wide <- wide_data(90, 200)
  for (case in list(list(x = columns_of(~ a + b + f + flag, large), event = large$event), wide)) {
    folds <- rep_len(1:3, nrow(case$x))
    lambda <- 0.1 * 0.9^(0:14)
    reference <- any_cv_glmnet(
      case$x, case$event,
      family = "binomial", lambda = lambda, foldid = folds, thresh = 1e-13
    )
    path <- without_grid_warning(keenglm_path(case$x, case$event, binomial, lambda = lambda, folds = folds))
    expect_equal(path$cv$deviance, unname(reference$cvm), tolerance = 1e-4)
    expect_equal(path$cv$std.error, unname(reference$cvsd), tolerance = 1e-2)
    expect_equal(path$lambda[chosen_penalties(path$cv)], c(reference$lambda.min, reference$lambda.1se))
  }
})

test_that("a number of folds deals the rows out at random, and evenly", {
  model <- mpg ~ wt + hp
  passed_on <- function(...) keenglm_path(model, data = mtcars, lambda = c(1, 0), ...)
  folded <- function(seed, folds) withr::with_seed(seed, passed_on(folds = folds))$cv
  expect_identical(folded(1, 4), folded(1, 4))
  expect_false(identical(folded(1, 4), folded(2, 4)))
  fit <- lm(mpg ~ wt + hp, mtcars)
  expect_equal(folded(1, 32)$deviance[[2]], mean((residuals(fit) / (1 - hatvalues(fit)))^2))
})

test_that("chunks give the path and the folds that the data give in memory", {
  parts <- c("lambda", "coefficients", "deviance", "cv", "nobs")
  in_memory <- keenglm_path(formula, poisson, data, w, nlambda = 5, folds = fold)
  chunked <- keenglm_path(formula, poisson, listed_chunks(in_pieces(data)), w, nlambda = 5, folds = fold)
  expect_equal(unclass(chunked)[parts], unclass(in_memory)[parts], tolerance = 1e-6)
  expect_equal(predict(chunked, data, "min"), predict(in_memory, data, "min"), tolerance = 1e-6)

  wide <- with(wide_data(30, 40), data.frame(x, y, g = gl(3, 10)))
  dealt <- function(data, ...) {
    withr::local_seed(1)
    unclass(without_grid_warning(keenglm_path(y ~ ., gaussian, data, lambda = c(0.5, 0.3), folds = 4, ...)))[parts]
  }
  expect_equal(dealt(listed_chunks(in_pieces(wide)), cache = FALSE), dealt(wide), tolerance = 1e-6)
  files <- chunks_files(local_chunk_files(in_pieces(wide)))
  expect_equal(dealt(files, cluster = local_cluster()), dealt(wide), tolerance = 1e-6)
})

test_that("folds that cannot be used are refused", {
  path <- function(folds) keenglm_path(formula, poisson, transform(data, w = w * (fold != "v")), w, folds = folds)
  expect_input_error(path(data$fold), "Fold v has no usable rows")
  expect_input_error(path(301), "no usable rows")
  expect_input_error(path(1), "`folds`")
  expect_input_error(path(rep(1, 300)), "one fold")
  expect_input_error(path(c(NA, 2:300)), "missing in row 1")
  expect_input_error(path(1:7), "folds")
})

test_that("a best lambda at the end of the path is warned of", {
  expect_warning(
    path <- keenglm_path(formula, poisson, data, lambda = c(0.3, 0.2), folds = fold), "best lambda is the smallest",
    class = "keenglm_warning_input"
  )
  expect_output(print(path), "best lambda")
})

test_that("each measure is glmnet's, and chooses lambda", {
  skip_if_not_installed("glmnet")
  rows <- mixed_data(300)
  rows$w <- rep_len(1:4, 300)
  folds <- rep_len(1:5, 300)
  x <- columns_of(~ a + b + f + flag, rows)
  lambda <- 0.3 * 0.6^(0:11)
  cases <- list(
    c("event", "binomial", "mse"), c("event", "binomial", "mae"), c("event", "binomial", "class"),
    c("event", "binomial", "auc"), c("count", "poisson", "mse"), c("size", "gaussian", "mae")
  )
  for (case in cases) {
    y <- rows[[case[[1]]]]
    reference <- any_cv_glmnet(
      x, y, rows$w,
      family = case[[2]], type.measure = case[[3]], lambda = lambda, foldid = folds, thresh = 1e-14
    )
    path <- without_grid_warning(
      keenglm_path(x, y, case[[2]], rows$w, lambda = lambda, folds = folds, measure = case[[3]])
    )
    expect_named(path$cv, c("lambda", "deviance", case[[3]], "std.error"))
    expect_equal(path$cv[[case[[3]]]], unname(reference$cvm), tolerance = 1e-5)
    expect_equal(path$cv$std.error, unname(reference$cvsd), tolerance = 1e-4)
    expect_equal(path$lambda[chosen_penalties(path$cv)], c(reference$lambda.min, reference$lambda.1se))
  }
})

test_that("the area under the curve is the same from chunks, and from counts of events", {
  rows <- transform(data, event = y > 1, x = round(x))
  area <- function(formula, rows) {
    without_grid_warning(keenglm_path(formula, binomial, rows, lambda = lambda, folds = fold, measure = "auc"))$cv$auc
  }
  expected <- area(event ~ x, rows)
  expect_equal(area(event ~ x, listed_chunks(in_pieces(rows))), expected)
  expect_equal(area(cbind(yes, no) ~ x, aggregate(cbind(yes = event, no = !event) ~ x + fold, rows, sum)), expected)
})

test_that("a separated level's held-out rows are scored at the limit or not at all, in both forms of the loss", {
  set.seed(1)
  # With rare events, one Newton step fits a level with only events so exactly that later steps leave it alone.
  rows <- data.frame(x = rnorm(600), g = gl(6, 100), fold = rep_len(1:3, 600))
  rows$y <- rbinom(600, 1, plogis(rows$x - 3)) * (rows$g != "6")
  levels(rows$g)[[7]] <- "events"
  rows[1:4, c("g", "y")] <- list("events", c(0, 1, 1, 1))
  # These columns have no effect, but the path then works on X rather than X'WX.
  rows$unused <- matrix(rnorm(600 * 100), 600)
  trained <- vapply(seq_len(600), function(i) mean(rows$y[rows$g == rows$g[[i]] & rows$fold != rows$fold[[i]]]), 0)
  finite <- trained > 0 & trained < 1
  scored <- finite | rows$y == trained
  for (family in list(binomial(), binomial("cloglog"))) {
    path <- function(formula, rows, ...) keenglm_path(formula, family, rows, absorb = ~g, lambda = c(0.02, 0.005), ...)
    expected <- refitted_cv(rows$fold, as.numeric(scored), function(out) {
      rest <- suppressWarnings(path(y ~ x, rows[!out, ]))
      held <- rows[out & finite, ]
      apply(predict(rest, held, type = "response"), 2, function(mu) sum(family$dev.resids(held$y, mu, 1)))
    })
    by_sums <- suppressWarnings(path(y ~ x, rows, folds = rows$fold))
    by_columns <- suppressWarnings(path(y ~ x + unused, rows, folds = rows$fold, penalty = c(unused = Inf)))
    expect_equal(as.list(by_sums$cv[-1]), expected, tolerance = 1e-6)
    expect_equal(as.list(by_columns$cv[-1]), expected, tolerance = 1e-5)
    expect_warning(path(y ~ x, rows[2:500, ]), "infinite", class = "keenglm_warning_separation")
  }
})
