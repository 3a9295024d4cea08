skip_if_not_installed("parsnip")

rows <- agreement_data()
rows$class <- factor(rows$binary, labels = c("no", "yes"))
new_rows <- rows[1:6, ]

test_that("the engine predicts what the engine glm does, with and without case weights", {
  cases <- list(
    list(parsnip::logistic_reg(), class ~ x + g, c("class", "prob", "conf_int", "raw")),
    list(parsnip::linear_reg(), normal ~ x + g, c("numeric", "conf_int", "raw"))
  )
  for (case in cases) {
    for (weights in list(NULL, parsnip::frequency_weights(rows$w))) {
      fit <- function(...) parsnip::fit(parsnip::set_engine(case[[1]], ...), case[[2]], rows, case_weights = weights)
      ours <- fit("keenglm")
      theirs <- fit("glm", epsilon = 1e-14)
      expect_s3_class(ours$fit, "keenglm")
      for (type in case[[3]]) {
        expect_equal(predict(ours, new_rows, type), predict(theirs, new_rows, type), tolerance = 1e-6)
      }
    }
  }
})

test_that("Poisson regression is glm()'s, and a row with a missing value is NA", {
  fit <- parsnip::fit(parsnip::poisson_reg(engine = "keenglm"), count ~ gappy, rows)
  expected <- predict(reference_glm(count ~ gappy, poisson, rows), new_rows, se.fit = TRUE)
  expect_equal(predict(fit, new_rows)$.pred, unname(exp(expected$fit)))
  lower <- exp(expected$fit - qt(0.975, fit$fit$df.residual) * expected$se.fit)
  expect_equal(predict(fit, new_rows, "conf_int")$.pred_lower, lower, tolerance = 1e-6)
})

test_that("limits keep their order under a falling link, and take a level", {
  limits <- function(...) {
    fit <- parsnip::fit(parsnip::set_engine(parsnip::linear_reg(), ..., family = Gamma), size ~ x, rows)
    predict(fit, rows[1:5, ], "conf_int", level = 0.8, std_error = TRUE)
  }
  expect_equal(limits("keenglm"), limits("glm", epsilon = 1e-14), tolerance = 1e-6)
})

test_that("the engine takes keenglm()'s arguments, and refuses a penalty", {
  skip_if_not_installed("sandwich")
  model <- parsnip::set_engine(parsnip::linear_reg(), "keenglm", absorb = ~h, vcov = ~cluster)
  fit <- parsnip::fit(model, normal ~ x, rows)
  expect_equal(row_of_x(generics::tidy(fit, conf.int = TRUE)), clustered_fits()$absorbed$expected, tolerance = 1e-6)
  expect_equal(predict(fit, rows)$.pred, unname(fitted(glm(normal ~ x + h, gaussian, rows))))
  penalised <- parsnip::set_engine(parsnip::linear_reg(penalty = 1), "keenglm")
  expect_input_error(parsnip::fit(penalised, normal ~ x, rows), "penalty")
})

test_that("the engine is there whichever package is loaded first", {
  skip_on_cran()
  fit <- "cat(class(parsnip::fit(parsnip::poisson_reg(engine = 'keenglm'), carb ~ wt, mtcars)$fit)[1])"
  for (order in list(c("keenglm", "parsnip"), c("parsnip", "keenglm"))) {
    code <- c(sprintf("invisible(loadNamespace('%s'))", order), fit)
    printed <- system2(file.path(R.home("bin"), "Rscript"), rbind("-e", shQuote(code)), stdout = TRUE, stderr = TRUE)
    expect_identical(printed, "keenglm")
  }
})
