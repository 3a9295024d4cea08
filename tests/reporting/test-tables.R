test_that("modelsummary prints glm()'s table", {
  table <- function(m, ...) modelsummary::modelsummary(m, "data.frame", stars = TRUE, ...)
  expect_equivalent_fits(table, pairs[c("poisson", "logistic", "gamma", "negative_binomial")])
  expect_equivalent_fits(function(m) table(m, vcov = list("HC1", ~cluster), exponentiate = TRUE), pairs["poisson"])
  expect_equivalent_fits(function(m) c(table(m, coef_map = "x", gof_omit = "^F")), pairs)
})

test_that("modelsummary names a fit's clusters and absorbed terms, and counts frequencies", {
  for (case in clustered) expect_equal(row_of_x(modelsummary::get_estimates(case$fit)), case$expected, tolerance = 1e-6)
  table <- modelsummary::modelsummary(clustered$absorbed$fit, "data.frame")
  expect_identical(table[match(c("Std.Errors", "FE: h"), table$term), 4], c("by: cluster", "X"))
  robust <- function(m) row_of_x(modelsummary::get_estimates(m, vcov = sandwich::vcovHC(m, "HC1")))
  expect_equivalent_fits(robust, pairs["absorbed"])
  expect_equal(c(modelsummary::get_gof(repeated)[c("nobs", "BIC")]), list(nobs = nobs(expanded), BIC = BIC(expanded)))
})

test_that("gtsummary gives glm()'s numbers, headings and counts", {
  contents <- function(m) {
    table <- gtsummary::tbl_regression(m, exponentiate = TRUE)
    header <- table$table_styling$header
    counts <- intersect(c("N_obs", "N_event", "n_obs", "n_event"), names(table$table_body))
    list(row_of_x(table$table_body), row_of_x(table$table_body, counts), header$label[header$column == "estimate"])
  }
  # glm()'s profile limits are interpolated.
  expect_equivalent_fits(contents, pairs, 1e-3)
  for (case in clustered) {
    expect_equal(row_of_x(gtsummary::tbl_regression(case$fit)$table_body), case$expected, tolerance = 1e-6)
  }
})

test_that("gtsummary shows every level of a fully coded factor, and no reference level", {
  fit <- pairs$constrained$fit
  body <- gtsummary::tbl_regression(fit, include = "g")$table_body
  expect_equal(unname(body$estimate[-1]), unname(coef(fit)[c("ga", "gb", "gc")]))
  expect_false(any(body$reference_row[-1]))
})

test_that("texreg prints glm()'s table", {
  expect_equivalent_fits(function(m) texreg::screenreg(m, custom.coef.map = list(x = "x"), digits = 3), pairs)
  expect_equivalent_fits(texreg::texreg, pairs[c("poisson", "negative_binomial")])
  for (case in clustered) {
    parts <- texreg::extract(case$fit)
    table <- data.frame(parts@coef.names, parts@coef, parts@se, parts@pvalues)
    expect_equal(row_of_x(table, 2:4), case$expected[1:3], tolerance = 1e-6)
  }
})
