test_that("every binomial response form matches glm()", {
  data <- transform(esoph, total = ncases + ncontrols, any = ncases > 0, w = rep_len(1:2, 88))
  same <- function(formula) {
    expect_same_fit(keenglm(formula, binomial, data), glm(formula, binomial, data, epsilon = 1e-14))
  }
  same(any ~ alcgp)
  same(factor(any, labels = c("no", "yes")) ~ alcgp)
  same(as.integer(any) ~ alcgp)
  expect_same_fit(
    keenglm(ncases / total ~ alcgp, binomial, data, total), reference_glm(ncases / total ~ alcgp, binomial, data, total)
  )
  formula <- cbind(ncases, ncontrols) ~ alcgp
  expect_same_fit(keenglm(formula, binomial, data, w), reference_glm(formula, binomial, data, w))
  data[3, c("ncases", "ncontrols")] <- 0
  expect_same_fit(keenglm(formula, binomial, data), reference_glm(formula, binomial, data))
})

test_that("fractional successes are fitted with a warning, as by glm()", {
  expect_warning(fit <- keenglm(mpg / 40 ~ wt, binomial, mtcars), class = "keenglm_warning_input")
  expect_same_fit(fit, reference_glm(mpg / 40 ~ wt, binomial, mtcars))
})

test_that("a zero weight equals dropping the row, in the AIC too", {
  data <- transform(warpbreaks, w = rep_len(c(1, 0, 2), 54), x = seq_len(54))
  data$breaks[2] <- -1
  for (family in list(gaussian(), poisson(), Gamma(), inverse.gaussian("log"))) {
    fit <- keenglm(breaks ~ wool + x, family, data, w)
    dropped <- reference_glm(breaks ~ wool + x, family, data, w, w > 0)
    for (part in list(coef, vcov, deviance, AIC, BIC, nobs, df.residual)) {
      expect_equal(part(fit), part(dropped), tolerance = 1e-7)
    }
    expect_equal(fitted(fit), predict(dropped, data, type = "response"), tolerance = 1e-7)
  }
})

test_that("a response outside its range is an error that names the rows", {
  data <- data.frame(y = c(1, -2, 0, 3), x = 1:4)
  expect_input_error(keenglm(y ~ x, poisson, data), "`y` is negative in row 2")
  expect_input_error(keenglm(y ~ x, Gamma, data), "`y` is negative in row 2")
  expect_input_error(keenglm(y ~ x, inverse.gaussian, data), "`y` is not positive in rows 2, 3")
  expect_input_error(keenglm(y ~ x, binomial, data), "`y` is outside 0 to 1 in rows 2, 4")
  expect_input_error(keenglm(cbind(y, x) ~ 1, binomial, data), "negative count .* in row 2")
  expect_input_error(keenglm(cbind(x, x, x) ~ 1, binomial, data), "3 columns")
  expect_input_error(keenglm(factor(y) ~ x, poisson, data), "family = binomial")
  expect_input_error(keenglm(paste(y) ~ x, binomial, data), "is text")
  expect_input_error(keenglm(y ~ x, as_closure_family(poisson()), data), "does not suit")
})

test_that("a gamma response with zeros has the adjusted deviance", {
  data <- data.frame(y = c(0, 1.2, 3, 0, 2.5, 7, 4), g = factor(c(1, 1, 1, 2, 2, 2, 2)))
  adjusted <- function(mu) 2 * sum(log(mu) + data$y / mu)
  for (link in c("inverse", "log", "identity")) {
    fit <- keenglm(y ~ g, Gamma(link), data)
    expect_equal(unname(fitted(fit)), ave(data$y, data$g))
    expect_equal(c(deviance(fit), fit$null.deviance), c(adjusted(ave(data$y, data$g)), adjusted(mean(data$y))))
    expect_identical(as.numeric(logLik(fit)), NA_real_)
  }
})

test_that("a fixed dispersion enters the covariance and the likelihood", {
  fit <- keenglm(mpg ~ wt, gaussian, mtcars, dispersion = 4)
  expect_equal(vcov(fit), vcov(glm(mpg ~ wt, gaussian, mtcars), dispersion = 4))
  expect_equal(AIC(fit), 4 - 2 * sum(dnorm(mtcars$mpg, fitted(fit), 2, log = TRUE)))
  fit <- keenglm(mpg ~ wt, Gamma, mtcars, dispersion = 0.1)
  expect_equal(as.numeric(logLik(fit)), sum(dgamma(mtcars$mpg, 10, scale = fitted(fit) / 10, log = TRUE)))
})

test_that("a row with no weight may have no exposure", {
  data <- transform(warpbreaks, exposure = rep_len(0:2, 54), breaks = breaks * (rep_len(0:2, 54) > 0))
  for (family in list(poisson(), Gamma("log"), as_closure_family(poisson()))) {
    formula <- breaks ~ wool + I(wool == "A") + offset(log(exposure))
    fit <- expect_silent(keenglm(formula, family, data, weights = sign(exposure)))
    dropped <- reference_glm(formula, family, data, subset = exposure > 0)
    for (part in list(coef, vcov, AIC, hatvalues)) expect_equal(part(fit), part(dropped), tolerance = 1e-6)
    expect_equal(fit$null.deviance, dropped$null.deviance)
    expect_equal(unname(c(fitted(fit)[1], residuals(fit)[1])), c(0, 0))
    by_method <- glm(formula, family, data, weights = sign(exposure), method = keenglm_fit)
    expect_equal(coef(by_method), coef(dropped), tolerance = 1e-6)
  }
})
