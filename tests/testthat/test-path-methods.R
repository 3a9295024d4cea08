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

test_that("a penalty is chosen by cross-validation, or is interpolated", {
  best <- which.min(path$cv$deviance)
  near <- min(which(path$cv$deviance <= path$cv$deviance[[best]] + path$cv$std.error[[best]]))
  expect_identical(unname(coef(path, c("min", "1se"))), unname(coef(path)[, c(best, near)]))
  between <- sum(c(0.75, 0.25) * path$lambda[3:4])
  expect_equal(coef(path, between)[, 1], drop(coef(path)[, 3:4] %*% c(0.75, 0.25)))
  expect_equal(predict(path, data, between)[, 1], drop(predict(path, data)[, 3:4] %*% c(0.75, 0.25)))
  expect_equal(coef(update(path, lambda = between)), coef(path, between), tolerance = 0.05)
  expect_equal(expect_silent(coef(path, as.numeric(colnames(coef(path))))), coef(path), tolerance = 1e-3)
  expect_identical(expect_silent(coef(path, 100))[, 1], coef(path)[, 1])
  expect_warning(last <- coef(path, 0), "update\\(path", class = "keenglm_warning_input")
  expect_identical(last[, 1], coef(path)[, 20])
  expect_warning(coef(update(path, lambda = path$lambda[[5]]), 100), class = "keenglm_warning_input")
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
  by_error <- update(path, lambda = c(0.01, 0), measure = "mae")
  for (drawn in list(path, by_error, update(path, lambda = 9, folds = NULL))) {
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

test_that("every generic for models works, or says why it cannot", {
  for (generic in grep("^generics", unlist(refused_by_paths), invert = TRUE, value = TRUE)) {
    expect_input_error(eval(str2lang(generic))(path), paste0("^", sub(".*::", "", generic), "\\(\\)"))
  }
  for (generic in c(AIC, BIC, resid, fitted.values, step)) expect_input_error(generic(path), "path")
  expect_equal(c(nobs(path), deviance(path)), c(400, path$deviance))
  expect_identical(family(path)$family, "poisson")
  expect_equal(formula(path), count ~ poly(a, 2) + f, ignore_attr = TRUE)
  expect_identical(labels(path), c("poly(a, 2)", "f"))
  expect_identical(summary(path)$held_out, path$cv$deviance)
  expect_input_error(formula(keenglm_path(cbind(data$a), data$count, nlambda = 1)), "matrix")
})

test_that("a declared level with no rows has an effect of 0", {
  for (ordered in c(FALSE, TRUE)) {
    declared <- transform(data, f = factor(f, c("first", 1:3, "middle", 4:5), ordered = ordered))
    with_empty <- keenglm_path(count ~ a + f, poisson, declared, nlambda = 5)
    plain <- update(with_empty, data = droplevels(declared))
    expect_equal(coef(with_empty)[rownames(coef(plain)), ], coef(plain))
    predicted <- predict(with_empty, data.frame(a = 0, f = c("first", "middle")))
    expect_equal(predicted, coef(plain)[c(1, 1), ], ignore_attr = TRUE)
    if (!ordered) expect_true(all(coef(with_empty)[c("ffirst", "fmiddle"), ] == 0))
  }
  expect_equal(coef(update(with_empty, data = listed_chunks(in_pieces(declared)))), coef(with_empty), tolerance = 1e-6)
})

test_that("a path of format 2 opens whole", {
  saved <- readRDS(test_path("fixtures", "format-2.rds"))
  saved <- saved$path %||% saved$fits$path
  expect_identical(saved$format_version, 2L)
  expect_equal(unname(coef(saved, c(1e3, mean(saved$lambda[2:3])))), unname(cbind(
    saved$coefficients[, 1], rowMeans(saved$coefficients[, 2:3])
  )))
  expect_output(print(saved), "held out")
  withr::local_pdf(NULL)
  expect_silent(plot(saved))
})

test_that("an unseen level gets an error, NA or the average, and held-out rows a deviance", {
  new <- data.frame(a = 0.5, f = c("new", 1:5), g = "1", exposure = 1)
  shares <- c(prop.table(table(data$f)))
  for (fitted in list(path, update(path, . ~ a, absorb = ~f, folds = NULL))) {
    averaged <- predict(fitted, new, unseen = "average")
    expect_equal(averaged[1, ], drop(shares %*% averaged[-1, ]))
    expect_identical(unname(is.na(expect_silent(predict(fitted, new, unseen = "NA"))[, 1])), new$f == "new")
    expect_input_error(predict(fitted, new, unseen = "error"), "new levels")
    expect_equal(deviance(fitted, data), fitted$deviance)
  }
  chunked <- keenglm_path(count ~ a + f, poisson, listed_chunks(in_pieces(data)), nlambda = 3)
  in_memory <- update(chunked, data = data)
  expect_equal(predict(chunked, new, unseen = "average"), predict(in_memory, new, unseen = "average"))
})
