package_data <- agreement_data()
package_pairs <- lapply(setNames(nm = names(agreement_cases)), agreement_fits)

# Like expect_agreement(), with the fit as `m`, but a warning from the keenglm fit is a failure.
expect_packages_agree <- function(calls, models = names(package_pairs), tolerance = 1e-5) {
  for (model in models) {
    for (call in calls) {
      label <- paste(model, deparse1(call))
      fit <- package_pairs[[model]]$fit
      testthat::expect_warning(value <- suppressMessages(eval(call, list(m = fit))), NA, label = label)
      expected <- suppressWarnings(suppressMessages(eval(call, list(m = package_pairs[[model]]$reference))))
      testthat::expect_equal(value, expected, tolerance = tolerance, label = label)
    }
  }
}

unaliased <- setdiff(names(package_pairs), "aliased")

test_that("sandwich and lmtest agree with glm()", {
  skip_if_not_installed("sandwich")
  skip_if_not_installed("lmtest")
  expect_packages_agree(alist(
    sandwich::vcovHC(m), sandwich::vcovHC(m, "HC1"), sandwich::vcovHC(m, type = "const"), sandwich::estfun(m),
    sandwich::bread(m), sandwich::vcovCL(m, cluster = package_data$cluster), sandwich::vcovCL(m, cluster = ~cluster),
    lmtest::coeftest(m)[, ], lmtest::coeftest(m, sandwich::vcovHC)[, ], lmtest::coefci(m),
    lmtest::lrtest(m, update(m, . ~ . - g))$Chisq
  ))
  expect_packages_agree(alist(lmtest::waldtest(m, update(m, . ~ . - g))$F), c("gaussian", "omitted"))
})

test_that("robust errors leave out rows of weight 0", {
  skip_if_not_installed("sandwich")
  fit <- keenglm(count ~ gappy + g, poisson, package_data, weights = w - 1)
  reference <- reference_glm(count ~ gappy + g, poisson, package_data, weights = w - 1, subset = w > 1)
  for (type in c("HC1", "HC3")) {
    expect_equal(sandwich::vcovHC(fit, type), sandwich::vcovHC(reference, type), tolerance = 1e-6)
  }
  expect_equal(sandwich::sandwich(fit), sandwich::sandwich(reference), tolerance = 1e-6)
})

test_that("robust errors do not depend on origins or units", {
  skip_if_not_installed("sandwich")
  set.seed(1)
  data <- data.frame(s = 1:120, y = rpois(120, 5), g = gl(2, 1, 120))
  data$t <- as.POSIXct("2021-06-01", tz = "UTC") + data$s
  errors <- function(fit, type) unname(sqrt(diag(sandwich::vcovHC(fit, type))))
  for (type in c("HC0", "HC3", "const")) {
    expected <- errors(reference_glm(y ~ s + g, poisson, data), type)
    expect_equal(errors(keenglm(y ~ t + g, poisson, data), type)[-1], expected[-1], tolerance = 1e-6)
    expected <- errors(reference_glm(y ~ g * s, poisson, data), type)
    expect_equal(errors(keenglm(y ~ g * t, poisson, data), type)[3:4], expected[3:4], tolerance = 1e-5)
    expected <- errors(glm(y ~ s, gaussian, data), type)
    expect_equal(errors(keenglm(I(y * 1e30) ~ s, gaussian, data), type) / 1e30, expected)
  }
  fit <- keenglm(y ~ t, poisson, data)
  expect_warning(sandwich::vcovCL(fit, cluster = data$s %% 10), "`t`", class = "keenglm_warning_input")
})

test_that("lmtest shows no error for an infinite coefficient, as summary() does", {
  skip_if_not_installed("lmtest")
  fit <- suppressWarnings(keenglm(gear > 3 ~ am, binomial, mtcars))
  expect_equal(lmtest::coeftest(fit)[, ], coef(summary(fit)))
  expect_identical(is.na(lmtest::coefci(fit)[, 1]), c("(Intercept)" = FALSE, am = TRUE))
})

test_that("lmtest compares a fit with one from glm()", {
  skip_if_not_installed("lmtest")
  small <- reference_glm(am ~ 1, binomial, mtcars)
  large <- reference_glm(am ~ wt, binomial, mtcars)
  fit <- keenglm(am ~ wt, binomial, mtcars)
  expect_equal(lmtest::waldtest(fit, small, test = "Chisq"), lmtest::waldtest(large, small, test = "Chisq"),
               tolerance = 1e-5)
  expect_equal(expect_silent(lmtest::lrtest(fit, small)), lmtest::lrtest(large, small))
})

test_that("margins agrees with glm(), and stargazer takes as_glm()", {
  for (package in c("margins", "stargazer")) skip_if_not_installed(package)
  fit <- keenglm(am ~ wt, binomial, mtcars)
  reference <- reference_glm(am ~ wt, binomial, mtcars)
  effects <- function(m) summary(margins::margins(m, data = mtcars))[c("AME", "SE")]
  expect_equal(effects(fit), effects(reference), tolerance = 1e-3)
  table <- function(m) capture.output(stargazer::stargazer(m, type = "text"))
  expect_identical(table(as_glm(fit)), table(glm(am ~ wt, binomial, mtcars, epsilon = 1e-12)))
})

test_that("insight, parameters and ggeffects agree with glm()", {
  for (package in c("insight", "parameters", "ggeffects")) skip_if_not_installed(package)
  for (family in list(poisson(), quasipoisson())) {
    results <- function(m) {
      list(
        insight::find_statistic(m), as.data.frame(insight::get_predicted(m, ci = 0.95)),
        c(parameters::model_parameters(m, ci_method = "wald")), c(ggeffects::ggpredict(m, "tension"))
      )
    }
    fit <- keenglm(breaks ~ wool + tension, family, warpbreaks)
    expect_equal(results(fit), results(glm(breaks ~ wool + tension, family, warpbreaks, epsilon = 1e-13)),
                 tolerance = 1e-5)
  }
})

test_that("car and multcomp agree with glm()", {
  skip_if_not_installed("car")
  skip_if_not_installed("multcomp")
  expect_packages_agree(alist(
    car::Anova(m), car::Anova(m, test.statistic = "F"), car::Anova(m, test = "F", error.estimate = "deviance"),
    car::linearHypothesis(m, "gb = gc", singular.ok = TRUE)$Chisq
  ))
  expect_packages_agree(models = unaliased, alist(
    car::Anova(m, type = 3), car::Anova(m, type = "III", test.statistic = "F"), car::Anova(m, test.statistic = "Wald")
  ))
  # On a glm fit too, these warn or fail with an interaction, aliasing or no intercept.
  expect_packages_agree(models = setdiff(unaliased, c("logistic", "no_intercept")), alist(
    car::vif(m),
    summary(multcomp::glht(m, multcomp::mcp(g = "Tukey")), multcomp::adjusted("holm"))$test[c("tstat", "pvalues")]
  ))
})

test_that("broom agrees with glm(), with no warning", {
  skip_if_not_installed("broom")
  expect_packages_agree(alist(
    broom::tidy(m), broom::tidy(m, exponentiate = TRUE), broom::glance(m),
    broom::augment(m, newdata = package_data[5:9, ], type.predict = "response", se_fit = TRUE)
  ))
  expect_packages_agree(alist(c(broom::augment(m))), setdiff(names(package_pairs), "excluded"))
  # broom cannot pad a glm fit's rows, so the padded table is compared with the complete rows.
  padded <- broom::augment(package_pairs$excluded$fit, data = package_data)
  complete <- broom::augment(update(package_pairs$excluded$reference, na.action = na.omit))
  expect_identical(which(is.na(padded$.fitted)), c(4L, 17L, 60L))
  expect_equal(padded$.fitted[-c(4, 17, 60)], complete$.fitted, tolerance = 1e-6)
  # glm()'s profile limits are interpolated.
  expect_packages_agree(alist(broom::tidy(m, conf.int = TRUE)), c("gaussian", "omitted"), tolerance = 1e-3)
})

test_that("emmeans agrees with glm()", {
  skip_if_not_installed("emmeans")
  expect_packages_agree(alist(
    summary(emmeans::emmeans(m, "g", type = "response")), summary(pairs(emmeans::emmeans(m, "g")))
  ))
})

test_that("minimum-norm, constrained and slim fits give the same means, tests and robust errors", {
  for (package in c("emmeans", "sandwich", "car", "broom")) skip_if_not_installed(package)
  data <- subset(package_data, g != "c" | h != "v")
  reference <- reference_glm(count ~ g * h + x, poisson, data)
  plain <- keenglm(count ~ g * h + x, poisson, data)
  means <- function(m, ...) summary(emmeans::emmeans(m, c("g", "h"), ...))
  expect_true(anyNA(means(reference)$emmean))
  fits <- list(update(plain, coding = "full"), constrain(plain, "minimum_norm"), constrain(plain, "gc = `gc:hv`"))
  for (fit in fits) {
    expect_equal(means(fit), means(reference), tolerance = 1e-6)
    expect_equal(car::Anova(fit), car::Anova(reference), tolerance = 1e-6)
    expect_equal(broom::tidy(fit)$estimate, unname(coef(fit)))
    for (type in c("HC1", "HC3")) {
      expect_equal(sandwich::vcovHC(fit, type)["x", "x"], sandwich::vcovHC(reference, type)["x", "x"], tolerance = 1e-6)
    }
    expect_error(car::vif(fit), class = "keenglm_error_input")
  }
  expect_equal(means(slim(plain), data = data), means(reference), tolerance = 1e-6)
  restricted <- constrain(keenglm(count ~ g + h + x, poisson, data), "x = 0", refit = TRUE)
  expect_equal(means(restricted)$SE, means(reference_glm(count ~ g + h, poisson, data))$SE, tolerance = 1e-6)
})

test_that("geom_smooth() draws glm()'s curve", {
  skip_if_not_installed("ggplot2")
  curve <- function(method) {
    smooth <- ggplot2::geom_smooth(method = method, formula = y ~ x, method.args = list(family = poisson))
    ggplot2::layer_data(ggplot2::ggplot(package_data, ggplot2::aes(x, count, weight = w)) + smooth)
  }
  expect_equal(curve(keenglm), curve(glm), tolerance = 1e-4)
})

test_that("other packages test only what a minimum-norm fit can estimate", {
  for (package in c("lmtest", "multcomp", "car")) skip_if_not_installed(package)
  reference <- reference_glm(count ~ g + x, poisson, package_data)
  fit <- keenglm(count ~ g + x, poisson, package_data, coding = "full")
  expect_equal(unname(lmtest::coeftest(fit)[, 3]), c(rep(NA, 4), lmtest::coeftest(reference)[["x", 3]]))
  expect_equal(lmtest::waldtest(fit, "g", test = "F"), lmtest::waldtest(reference, "g"), tolerance = 1e-6)
  expect_equal(car::Anova(fit, 2, "Wald"), car::Anova(reference, 2, "Wald"), tolerance = 1e-6)
  expect_input_error(car::Anova(fit, 3), "minimum-norm")
  pairs <- function(m) summary(multcomp::glht(m, multcomp::mcp(g = "Tukey")), multcomp::adjusted("none"))$test$tstat
  expect_equal(pairs(fit), pairs(reference), tolerance = 1e-6)
  expect_equal(car::outlierTest(fit), car::outlierTest(reference), tolerance = 1e-6)
})

test_that("other packages test the slopes of an absorbed fit", {
  for (package in c("lmtest", "multcomp", "car", "broom")) skip_if_not_installed(package)
  fit <- keenglm(count ~ x + g, poisson, package_data, absorb = ~h)
  reference <- reference_glm(count ~ x + g + h, poisson, package_data)
  tests <- function(m) {
    list(
      lmtest::coeftest(m)["x", ], lmtest::coefci(m)["x", ], lmtest::lrtest(m, update(m, . ~ . - x))$Chisq,
      car::Anova(m)["g", 1], car::linearHypothesis(m, "gb = gc")$Chisq, row_of_x(broom::tidy(m), 2:5), broom::glance(m),
      broom::augment(m)$.cooksd, summary(multcomp::glht(m, "gb - gc = 0"))$test$tstat
    )
  }
  expect_equal(tests(fit), tests(reference), tolerance = 1e-6)
})

test_that("waldtest() finds data that are local to its caller", {
  skip_if_not_installed("lmtest")
  test_with <- function(fitter, rows = package_data) lmtest::waldtest(fitter(normal ~ g + x, gaussian, rows), "g")$F
  expect_equal(test_with(keenglm), test_with(glm))
})

test_that("other packages agree on a fit by glm(method = keenglm_fit)", {
  for (package in c("sandwich", "car", "broom", "emmeans", "MASS")) skip_if_not_installed(package)
  expect_agreement(route = "method", cases = c("offset", "omitted"), list(
    vcovHC = sandwich::vcovHC, Anova = car::Anova, tidy = broom::tidy, step = \(m) step(m, trace = 0)$anova,
    emmeans = \(m) summary(emmeans::emmeans(m, "g")), stepAIC = \(m) MASS::stepAIC(m, trace = 0)$anova,
    simulate = \(m) simulate(m, seed = 1)
  ))
  expect_agreement(list(confint = confint), "offset", "method", tolerance = 1e-3)
})
