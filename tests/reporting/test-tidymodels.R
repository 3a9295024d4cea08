rows$class <- factor(rows$binary, labels = c("no", "yes"))

test_that("Poisson regression predicts what poissonreg's engine glm does", {
  loadNamespace("poissonreg")
  predictions <- function(engine) {
    model <- parsnip::poisson_reg(engine = engine)
    fit <- parsnip::fit(model, count ~ x + g, rows, case_weights = parsnip::frequency_weights(rows$w))
    lapply(c("numeric", "raw"), predict, object = fit, new_data = rows)
  }
  expect_equal(predictions("keenglm"), predictions("glm"), tolerance = 1e-6)
})

test_that("the engine works in a workflow, and from a matrix", {
  rows$w <- parsnip::importance_weights(rows$w)
  predictions <- function(engine) {
    model <- parsnip::set_engine(parsnip::logistic_reg(), engine)
    flow <- workflows::add_case_weights(workflows::workflow(class ~ x + g, model), w)
    fits <- list(parsnip::fit(flow, rows), parsnip::fit_xy(model, rows[c("x", "z")], rows$class))
    lapply(fits, predict, rows, type = "prob")
  }
  expect_equal(predictions("keenglm"), predictions("glm"), tolerance = 1e-6)
})
