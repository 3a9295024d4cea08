# Other packages test a coefficient as summary() does.
for (package in c("lmtest", "car", "multcomp", "emmeans", "broom", "sandwich")) skip_if_not_installed(package)

rows <- agreement_data()

# The p-value for the slope of `x` from each package that can test one coefficient.
p_values_of_x <- function(fit) {
  last <- function(table, row) as.data.frame(table)[row, ncol(table)]
  c(
    coeftest = lmtest::coeftest(fit)[["x", 4]], tidy = broom::tidy(fit)$p.value[names(coef(fit)) == "x"],
    hypothesis = last(car::linearHypothesis(fit, "x = 0"), 2), anova = last(car::Anova(fit, 2, "Wald"), "x"),
    emmeans = emmeans::test(pairs(emmeans::emmeans(fit, "x", at = list(x = 0:1))))$p.value,
    waldtest = last(lmtest::waldtest(fit, "x"), 2), glht = unname(summary(multcomp::glht(fit, "x = 0"))$test$pvalues[1])
  )
}

test_that("every package gives summary()'s p-value under a chosen covariance", {
  choices <- list(list(vcov = ~cluster), list(vcov = "HC1", absorb = ~cluster), list(vcov = ~cluster, absorb = ~h))
  for (family in c("quasipoisson", "poisson")) {
    for (arguments in choices) {
      fit <- do.call("keenglm", c(list(successes ~ x + g, family, rows, subset = quote(1:48 * 2)), arguments))
      table <- coef(summary(fit))
      expect_equal(unname(p_values_of_x(fit)) / table[["x", 4]], rep(1, 7), tolerance = 1e-6)
      expect_identical(colnames(lmtest::coeftest(fit)), colnames(table))
      expect_equal(lmtest::coefci(fit), confint(fit))
    }
  }
})

test_that("clustered tests are on one degree of freedom less than the clusters", {
  fit <- keenglm(uptake ~ conc + Treatment, gaussian, CO2, vcov = ~Plant)
  reference <- glm(uptake ~ conc + Treatment, gaussian, CO2)
  covariance <- sandwich::vcovCL(reference, ~Plant)
  expect_equal(lmtest::coeftest(fit)[, ], lmtest::coeftest(reference, covariance, df = 11)[, ])
  both <- c("conc = 0", "Treatmentchilled = 0")
  expected <- car::linearHypothesis(reference, both, test = "F", vcov. = covariance, error.df = 11)
  expect_equal(c(car::linearHypothesis(fit, both, test = "F")), c(expected))
  expect_equal(lmtest::waldtest(fit)[2:1, c("Res.Df", "F", "Pr(>F)")][1, -1], expected[2, 3:4], ignore_attr = TRUE)
  expect_equal(lmtest::waldtest(update(fit, . ~ 1), update(fit, . ~ conc), fit)$Res.Df[2:3], c(11, 11))
  expect_identical(multcomp::glht(fit)$df, 11)
})

test_that("a test or degrees of freedom that the user asks for are honoured", {
  fit <- keenglm(uptake ~ conc + Treatment, gaussian, CO2, vcov = ~Plant)
  z <- 2 * pnorm(-abs(coef(summary(fit))[[3, 3]]))
  expect_equal(lmtest::coeftest(fit, df = Inf)[[3, 4]], z)
  expect_equal(lmtest::waldtest(fit, "Treatment", test = "Chisq")[[2, 4]], z)
  expect_equal(car::linearHypothesis(fit, "Treatmentchilled", test = "Chisq")[[2, 4]], z)
  expect_equal(car::Anova(fit, test.statistic = "Chisq")[[2, 3]], z)
  expect_identical(car::linearHypothesis(fit, "conc", error.df = 5)$Res.Df, c(6, 5))
  expect_identical(multcomp::glht(fit, df = 5)$df, 5)
})

test_that("Satterthwaite's degrees of freedom reach each package that can take them", {
  skip_if_not_installed("parameters")
  fit <- keenglm(normal ~ x + twice + g + h, gaussian, rows, vcov = CR2 ~ cluster)
  expect_equal(na.omit(lmtest::coefci(fit)), na.omit(confint(fit)))
  table <- suppressMessages(parameters::model_parameters(fit, verbose = FALSE))
  expect_equal(as.matrix(table[c("CI_low", "CI_high")]), na.omit(confint(fit)), ignore_attr = TRUE)
  expect_equal(table$p, unname(coef(summary(fit))[, 4]))
  expect_equal(2 * pt(-abs(table$t), table$df_error), table$p)
  fit <- update(fit, binary ~ x + g + h, binomial)
  expect_equal(unname(p_values_of_x(fit)[1:6]) / coef(summary(fit))[["x", 4]], rep(1, 6), tolerance = 1e-6)
  tidied <- broom::tidy(fit, conf.int = TRUE)
  expect_equal(tidied$conf.high, tidied$estimate + qt(0.975, tidied$df) * tidied$std.error)
  expect_identical(multcomp::glht(fit)$df, floor(min(tidied$df)))
})

test_that("separated rows and singletons change no test", {
  idle <- transform(rows[1:30, ], cluster = factor(c(rep(101:104, 5), 105:114)), count = rep(c(0, 3), c(20, 10)))
  results <- function(data, vcov) {
    fit <- suppressWarnings(do.call("keenglm", list(count ~ x + g, quasipoisson, data, absorb = ~cluster, vcov = vcov)))
    tests <- list(
      log(p_values_of_x(fit)), lmtest::waldtest(fit, "g", test = "F"),
      car::linearHypothesis(fit, "gb = gc", test = "F"), sandwich::vcovHC(fit, "HC1"),
      sandwich::vcovHC(fit, "HC4"), car::outlierTest(fit)$bonf.p
    )
    c(tests, if (is.null(vcov)) list(car::Anova(fit), car::Anova(fit, 3, "F")))
  }
  for (vcov in list(NULL, ~cluster)) {
    padded <- suppressWarnings(results(rbind(rows, idle), vcov), classes = "keenglm_warning_separation")
    expect_equal(padded, results(rows, vcov), tolerance = 1e-6)
  }
})

test_that("outlierTest() counts the observations that a row stands for", {
  rows$normal[7] <- 6
  for (model in list(list(normal ~ x + gappy, gaussian), list(count ~ x, poisson))) {
    fit <- keenglm(model[[1]], model[[2]], rows, frequency = w, na.action = na.exclude)
    reference <- reference_glm(model[[1]], model[[2]], rows[rep(1:120, rows$w), ])
    expect_equal(car::outlierTest(fit, n.max = 1), car::outlierTest(reference, n.max = 1), tolerance = 1e-6)
  }
})

test_that("every type of vcovHC() counts frequencies", {
  fit <- keenglm(size ~ x + g, Gamma, rows, frequency = w)
  reference <- reference_glm(size ~ x + g, Gamma, rows[rep(1:120, rows$w), ])
  for (type in c("const", "HC3", "HC4", "HC4m", "HC5")) {
    expect_equal(sandwich::vcovHC(fit, type), sandwich::vcovHC(reference, type), tolerance = 1e-6)
  }
})

test_that("emmeans gets the prior weights, with frequencies and excluded rows too", {
  means <- function(fit) summary(emmeans::emmeans(fit, "g", weights = "proportional"))[c("emmean", "SE")]
  rows$heavy <- ifelse(rows$h == "u", 1, 9)
  for (formula in c(count ~ g + h + gappy, count ~ g + h + log(gappy))) {
    fit <- do.call("keenglm", list(formula, poisson, rows, quote(heavy), frequency = quote(w), na.action = na.exclude))
    reference <- do.call("reference_glm", list(formula, poisson, rows[rep(1:120, rows$w), ], weights = quote(heavy)))
    expect_equal(means(fit), means(reference), tolerance = 1e-6)
  }
  expect_error(emmeans::emmeans(slim(fit), "g"), "without `data`")
})

test_that("Anova() gives a Firth fit the penalised tests of drop1()", {
  fit <- keenglm(am ~ wt + hp, binomial, mtcars, firth = TRUE)
  for (type in 2:3) expect_equal(car::Anova(fit, type)[["LR Chisq"]], drop1(fit, test = "LRT")$LRT[-1])
})

test_that("sandwich's jackknife refits a Firth fit by Firth's method", {
  skip_if_not_installed("sandwich", "3.1.0")
  withr::local_package("sandwich")
  fit <- keenglm(am ~ wt, binomial, mtcars, firth = TRUE)
  without_each <- vapply(1:32, function(i) coef(update(fit, data = mtcars[-i, ])), coef(fit))
  expect_equal(vcovJK(fit), cov(t(without_each)) * 31^2 / 32)
})

test_that("clubSandwich gives an ordinary fit what it gives a glm fit", {
  skip_if_not_installed("clubSandwich")
  fits <- paired_fits(count ~ x, poisson, rows, weights = rows$w)
  covariances <- lapply(fits, function(fit) as.matrix(clubSandwich::vcovCR(fit, rows$cluster, "CR1")))
  expect_equal(covariances$fit, covariances$reference, tolerance = 1e-6)
})
