numbers <- function(result) unlist(Filter(is.numeric, c(unclass(result))))
with_clusters <- c(pairs, list(clustered = list(fit = clustered$poisson$fit, reference = pairs$poisson$reference)))

test_that("performance measures every kind of fit as it does glm()'s", {
  measures <- c("model_performance", "r2", "r2_coxsnell", "r2_kullback", "r2_mcfadden", "r2_nagelkerke")
  for (measure in lapply(measures, getExportedValue, ns = "performance")) {
    expect_equivalent_fits(function(m) numbers(as.list(measure(m))), with_clusters)
  }
})

test_that("performance tests counts with the right degrees of freedom", {
  checked <- function(check) function(m) numbers(without_class_warning(check(m)))
  expect_equivalent_fits(checked(performance::check_overdispersion), with_clusters)
  counts <- c("poisson", "minimum_norm", "restricted", "absorbed", "negative_binomial", "absorbed_nb")
  expect_equivalent_fits(checked(performance::check_zeroinflation), pairs[counts])
  expect_equivalent_fits(function(m) performance::check_collinearity(m)$VIF, pairs["poisson"])
})

test_that("performance refuses what it would get wrong", {
  grouped <- keenglm(cbind(ncases, ncontrols) ~ agegp, binomial, esoph)
  expect_warning(expect_null(performance::r2(grouped)), class = "keenglm_warning_input")
  for (check in list(performance::check_collinearity, performance::check_heteroscedasticity)) {
    expect_input_error(check(pairs$constrained$fit), "constrained")
    expect_input_error(check(pairs$absorbed$fit), "absorb")
  }
  for (check in list(performance::model_performance, performance::r2, performance::check_overdispersion)) {
    expect_input_error(check(repeated), "`frequency`")
    expect_input_error(check(slim(pairs$poisson$fit)), "rows")
  }
})

test_that("DHARMa simulates glm()'s residuals", {
  simulated <- function(m, ...) without_class_warning(DHARMa::simulateResiduals(m, n = 20, ...))
  expect_equivalent_fits(function(m) simulated(m)[c("scaledResiduals", "fittedPredictedResponse")], with_clusters)
  expect_equivalent_fits(function(m) simulated(m, refit = TRUE)$refittedResiduals, pairs[c("poisson", "logistic")])
  for (kind in c("restricted", "absorbed", "clustered")) {
    expect_input_error(simulated(with_clusters[[kind]]$fit, refit = TRUE), "refit")
  }
  expect_input_error(simulated(repeated), "`frequency`")
})
