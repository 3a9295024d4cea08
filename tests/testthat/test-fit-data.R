own_data <- function() {
  set.seed(1)
  data <- data.frame(x = rnorm(200), z = runif(200), g = gl(4, 50), w = runif(200) + 1, o = runif(200))
  data$y <- as.double(rpois(200, exp(1 + data$x)))
  data
}

row_methods <- list(
  hatvalues, model.matrix, drop1, anova, dfbeta, as_glm, function(fit) confint(fit, 2), function(fit) fit$qr,
  function(fit) predict(fit, se.fit = TRUE), function(fit) predict(fit, type = "terms")
)

expect_changed <- function(fit, methods = row_methods) {
  for (method in methods) testthat::expect_error(method(fit), "data have changed", class = "keenglm_error_input")
}

test_that("every kind of fit predicts from edited coefficients", {
  data <- own_data()
  plain <- keenglm(y ~ x + g + offset(o), poisson, data)
  full <- update(plain, coding = "full")
  fits <- list(
    plain, update(plain, . ~ . + I(2 * x)), full, constrain(full, "sum"), constrain(plain, "g2 = g3", refit = TRUE),
    keenglm_nb(y ~ g + offset(o), data)
  )
  for (fit in fits) {
    before <- predict(fit)
    expect_identical(before, fit$linear.predictors)
    leverages <- hatvalues(fit)
    fit$coefficients[[1]] <- fit$coefficients[[1]] + 0.5
    expect_equal(predict(fit, data), before + 0.5)
    expect_equal(predict(slim(fit), data), before + 0.5)
    expect_equal(predict(fit, type = "response"), exp(before + 0.5))
    expect_equal(predict(constrain(fit, "minimum_norm"), data), before + 0.5)
    expect_equal(predict(constrain(fit, "drop")), before + 0.5)
    expect_equal(estimable(fit, model.matrix(fit)[1, ])$estimate, before[[1]] + 0.5 - data$o[[1]])
    expect_equal(hatvalues(fit), leverages)
  }
  full$coefficients[["g1"]] <- full$coefficients[["g1"]] + 1
  expect_equal(coef(as_glm(full))[[2]], coef(plain)[["x"]])
  expect_equal(suppressWarnings(predict(as_glm(full), data)), predict(plain) + (data$g == 1))
})

test_that("coefficients that are not one number for each column are refused", {
  fit <- keenglm(am ~ wt, binomial, mtcars)
  for (edit in list(1, c(1, NA), c("1", "2"))) {
    fit$coefficients <- edit
    expect_input_error(predict(fit, mtcars), "must be 2 numbers")
  }
})

test_that("a fit to a data.table keeps its answers when the table changes", {
  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(own_data())
  fit <- keenglm(y ~ x + g, poisson, table, weights = w, offset = o)
  answers <- function() unserialize(serialize(lapply(c(row_methods[-6], residuals, weights), do.call, list(fit)), NULL))
  before <- answers()
  data.table::set(table, 1:20, c("x", "y", "w", "o"), 1)
  data.table::setorder(table, z)
  expect_equal(answers(), before)
  expect_input_error(model.frame(fit, subset = 1:9), "data have changed")
})

test_that("a change in place to any column of a data frame is refused", {
  skip_if_not_installed("data.table")
  for (keep_y in c(TRUE, FALSE)) {
    for (column in c("x", "y", "w", "o", "twice")) {
      data <- transform(own_data(), twice = 2 * x)
      fit <- keenglm(y ~ x + twice + g, poisson, data, weights = w, offset = o, y = keep_y)
      expect_identical(data.table::address(model.frame(fit)$x), data.table::address(data$x))
      owned <- function() lapply(unclass(fit)[c("y", "prior.weights", "offset")], `+`, 0)
      before <- owned()
      data.table::set(data, 7L, column, data[[column]][[7]] + 0.01)
      expect_changed(fit, if (keep_y) row_methods else list(residuals, hatvalues))
      expect_identical(owned(), before)
    }
  }
  data <- own_data()
  fit <- keenglm(y ~ x + g, poisson, data)
  expected <- predict(fit, data[1:3, ])
  new <- data[1:3, ]
  data.table::setorder(data, z)
  expect_changed(fit)
  expect_identical(predict(fit, new), expected)
})

test_that("a change to a fit's matrix is refused", {
  skip_if_not_installed("data.table")
  data <- own_data()
  x <- cbind(a = data$x, b = data$z)
  fit <- keenglm_xy(x, data$y, poisson)
  data.table::setattr(x, "dim", NULL)
  data.table::set(data.table::setattr(list(a = x), "class", "data.frame"), 3L, "a", 0)
  data.table::setattr(x, "dim", c(200L, 2L))
  expect_changed(fit, list(hatvalues, drop1, model.matrix))
})

test_that("without its model frame, a fit refuses variables that have changed", {
  changes <- alist(
    x <- rev(x), x[3] <- NA, y <- y + 1, w[1] <- 5, o <- 2 * o, g <- rev(g), levels(g)[1] <- "new", x <- as.character(x)
  )
  for (change in changes) {
    variables <- list2env(own_data())
    fit <- evalq(keenglm(y ~ x + g + poly(z, 3), poisson, weights = w, offset = o, model = FALSE), variables)
    expect_equal(sum(hatvalues(fit)), 8)
    eval(change, variables)
    expect_changed(fit, list(hatvalues, model.frame, drop1))
  }
  # The slope is exactly 0, so the linear predictor does not show the change.
  x <- c(-1, 1, -1, 1)
  fit <- keenglm(c(2, 2, 5, 5) ~ x, poisson, model = FALSE)
  x[[1]] <- -3
  expect_changed(fit, list(hatvalues))
})

test_that("a fit that was saved without a fingerprint is checked too", {
  fit <- readRDS(test_path("fixtures", "format-1.rds"))$plain
  expected <- hatvalues(fit)
  fit$coefficients[] <- 0
  expect_equal(hatvalues(fit), expected)
  expect_equal(unname(predict(fit)), numeric(54))
  fit$model$tension <- rev(fit$model$tension)
  expect_changed(fit, list(hatvalues))
})
