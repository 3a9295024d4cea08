skip_if_not_installed("marginaleffects")

# marginaleffects uses an operator that base R has only from 4.4.
if (getRversion() < "4.4.0") {
  attach(list(`%||%` = `%||%`), name = "newer R", warn.conflicts = FALSE)
  withr::defer(detach("newer R"))
}

rows <- agreement_data()
pairs <- equivalent_fits()
numbers <- function(table) c(table)[c("estimate", "std.error")]

test_that("effects and predictions are glm()'s for every kind of fit", {
  # marginaleffects differentiates numerically, which leaves errors in the fifth digit.
  expect_equivalent_fits(function(m) numbers(marginaleffects::avg_comparisons(m, variables = "x")), pairs, 1e-4)
  predicted <- function(m) numbers(marginaleffects::predictions(m, rows[5:9, ], type = "response"))
  expect_equivalent_fits(predicted, pairs, 1e-4)
  expect_equivalent_fits(function(m) numbers(marginaleffects::hypotheses(m, "exp(x) = 1")), pairs, 1e-4)
})

test_that("robust errors and a typical row cover the absorbed effects", {
  some <- pairs[c("minimum_norm", "absorbed_logistic")]
  robust <- function(m) numbers(marginaleffects::avg_predictions(m, vcov = "HC1", type = "response"))
  expect_equivalent_fits(robust, some, 1e-4)
  expect_equivalent_fits(function(m) numbers(marginaleffects::slopes(m, "mean", variables = "x")), some, 1e-3)
})

test_that("errors that would leave out the absorbed effects are refused", {
  fit <- pairs$absorbed$fit
  expect_input_error(marginaleffects::avg_predictions(fit, vcov = vcov(fit)), "absorbed")
  expect_input_error(marginaleffects::avg_predictions(fit, vcov = ~cluster), "average_effects")
  expect_equal(marginaleffects::avg_predictions(fit, vcov = FALSE)$estimate, mean(rows$count))
})

test_that("residual degrees of freedom are those of summary()", {
  fit <- keenglm(normal ~ x + g, gaussian, rows, vcov = ~cluster)
  test <- marginaleffects::avg_comparisons(fit, variables = "x", df = "residual")
  expect_equal(log(test$p.value), log(coef(summary(fit))[["x", 4]]), tolerance = 1e-4)
})
