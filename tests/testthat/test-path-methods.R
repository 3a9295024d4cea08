data <- mixed_data(400)
path <- keenglm_path(count ~ poly(a, 2) + f, poisson, data, offset = log(exposure), nlambda = 20, folds = rep(1:4, 100))

test_that("predictions replay the terms and the offset", {
  eta <- model.matrix(~ poly(a, 2) + f, data) %*% coef(path) + log(data$exposure)
  expect_equal(predict(path, data), eta)
  expect_equal(predict(path, data[7, ], path$lambda[c(9, 2)], "response"), exp(eta[7, c(9, 2), drop = FALSE]))
  expect_equal(predict(path, data, offset = 0), eta - log(data$exposure))
  gap <- predict(path, transform(data[1:2, ], f = f[c(1, NA)]), "min")
  expect_identical(unname(is.na(gap[, 1])), c(FALSE, TRUE))
  expect_input_error(predict(path), "`newdata`")
  expect_input_error(predict(path, transform(data, f = "new")), "new levels")
})

test_that("a penalty is one of the path's own, or is refused", {
  best <- which.min(path$cv$deviance)
  near <- min(which(path$cv$deviance <= path$cv$deviance[[best]] + path$cv$std.error[[best]]))
  expect_identical(unname(coef(path, c("min", "1se"))), unname(coef(path)[, c(best, near)]))
  expect_input_error(coef(path, mean(path$lambda[1:2])), "does not interpolate")
  expect_input_error(coef(path, "lambda.min"), "\"min\"")
  expect_input_error(coef(path, s = 0.1), "`s`")
  expect_input_error(coef(update(path, folds = NULL), "min"), "`folds`")
})

test_that("a path prints, tidies and plots, with no tests", {
  printed <- capture.output(print(path))
  expect_match(printed, "Lasso path: 20 penalties, 400 rows", all = FALSE)
  expect_match(printed, "1se$", all = FALSE)
  expect_gt(length(capture.output(print(path, all = TRUE))), length(printed))
  withr::local_pdf(NULL)
  for (drawn in list(path, update(path, lambda = c(0.01, 0)), update(path, lambda = 9, folds = NULL))) {
    expect_identical(expect_silent(plot(drawn, main = "Title")), drawn)
  }
  expect_identical(par("mfrow"), c(1L, 1L))
  skip_if_not_installed("generics")
  expect_equal(
    as.data.frame(generics::tidy(path, path$lambda[[5]])),
    data.frame(term = rownames(coef(path)), lambda = path$lambda[[5]], estimate = unname(coef(path)[, 5]))
  )
})

test_that("a long run shows its progress", {
  line <- list2env(list(progress = TRUE, shown = 0L))
  expect_silent(path_progress(line, delay = 1e6)(3, 100))
  expect_message(path_progress(line, delay = 0)(3, 100), "Fitted 3 of 100 points")
})

test_that("a saved path holds no rows, and predicts in a new session", {
  fitted_to <- function(rows) {
    data <- mixed_data(rows)
    power <- 2
    keenglm_path(count ~ I(a^power) + f, poisson, data, nlambda = 3)
  }
  saved <- fitted_to(400)
  expect_lt(length(serialize(fitted_to(20000), NULL)), length(serialize(saved, NULL)) + 5000)
  file <- withr::local_tempfile()
  saveRDS(saved, file)
  rows <- quote(data.frame(a = 1:2, f = c("2", "5")))
  expect_equal(in_new_session(bquote(predict(readRDS(.(file)), .(rows)))), predict(saved, eval(rows)))
})
