# Two factors of this size are solved iteratively, and one alone directly.
panel <- panel_data(2600, 520)
panel$shop <- factor(rep_len(1:521, 2600))
fit_panel <- function(formula, ...) {
  eval(substitute(keenglm(formula, Gamma("log"), panel, frequency = 1 + n, epsilon = 1e-12, ...)))
}
pairs <- list(
  list(plain = fit_panel(size ~ g + x + z), absorbed = fit_panel(size ~ x + z, absorb = ~g)),
  list(plain = fit_panel(size ~ g + shop + x + z), absorbed = fit_panel(size ~ x + z, absorb = ~ g + shop))
)

test_that("an absorbed fit's predictions have the errors of the plain formula under every covariance", {
  new <- transform(panel[1:4, ], x = 1)
  for (pair in pairs) {
    errors <- function(fit, choice) suppressWarnings(predict(fit, new, se.fit = TRUE, vcov = choice))$se.fit
    for (choice in list("expected", "observed", "HC1")) {
      expect_equal(errors(pair$absorbed, choice), errors(pair$plain, choice), tolerance = 1e-5)
    }
    correction <- (nobs(pair$plain) - 1) / df.residual(pair$plain)
    expect_equal(errors(pair$absorbed, ~firm), errors(pair$plain, ~firm) * sqrt(correction), tolerance = 1e-5)
    expect_input_error(errors(pair$absorbed, ~g), "`g`, which is nested in the clusters")
    expect_input_error(errors(pair$absorbed, vcov(pair$absorbed)), "leaves out the absorbed effects")
  }
})

test_that("slim and chunked fits with an absorbed factor keep their robust prediction errors", {
  data <- panel_data()
  for (choice in list("HC1", "HC3", ~firm, CR2 ~ firm)) {
    fit <- keenglm(count ~ x, poisson, data, absorb = ~g, vcov = choice)
    expected <- predict(fit, data[1:5, ], se.fit = TRUE)$se.fit
    expect_equal(predict(slim(fit), data[1:5, ], se.fit = TRUE)$se.fit, expected)
    expect_equal(vcov(slim(fit)), vcov(fit))
    chunked <- keenglm_chunked(count ~ x, poisson, listed_chunks(in_pieces(data)), absorb = ~g, vcov = choice)
    expect_equal(predict(chunked, data[1:5, ], se.fit = TRUE)$se.fit, expected, tolerance = 1e-5)
  }
})

test_that("influences on functions of the whole solution are those of the plain formula", {
  for (pair in pairs) {
    x <- model.matrix(pair$plain)
    frequency <- 1 + panel$n
    bread <- summary(pair$plain)$cov.unscaled
    expected <- unname((x %*% tcrossprod(bread, x[1:2, ])) * pair$plain$weights * pair$plain$residuals)
    fit <- pair$absorbed
    functions <- design_functions(fit, fit_design(fit, model.frame(fit)[1:2, ]))
    expect_equal(row_influences(fit, functions), expected, tolerance = 1e-5)
    expect_equal(function_covariance(fit, functions), unname(x[1:2, ] %*% tcrossprod(vcov(pair$plain), x[1:2, ])))
    added <- cbind(panel$x, panel$z) * frequency / 1e3
    expect_equal(function_covariance(fit, functions, added), crossprod((expected + added) / sqrt(frequency)))
    clustered <- with_vcov(fit, ~g)
    expect_identical(nested_terms(clustered), "g")
    expect_equal(function_covariance(clustered, diag(2)), unname(vcov(clustered)))
    expect_equal(influence_covariance(clustered, row_influences(fit, diag(2))), unname(vcov(clustered)))
    sums <- unname(rowsum(expected + added, panel$g))
    correction <- 520 / 519 * clustered$inference$scale
    expect_equal(function_covariance(clustered, functions, added), crossprod(sums) * correction)
  }
})

test_that("influences give the fit's own covariance under each sandwich", {
  data <- panel_data()
  data$count[data$g == 7] <- 0
  fit <- suppressWarnings(keenglm(count ~ x + z, poisson, data, absorb = ~g, frequency = n, constraints = "z >= 1"))
  nothing <- matrix(0, 400, 2)
  for (choice in c(robust_choices, CR2 ~ firm, CR3 ~ g)) {
    chosen <- suppressWarnings(with_vcov(fit, choice))
    expect_equal(function_covariance(chosen, diag(2), nothing), unname(vcov(chosen)), tolerance = 1e-6)
    expect_equal(expect_silent(function_covariance(chosen, diag(2))), unname(vcov(chosen)))
  }
})

test_that("the observed information of a bias-reduced fit is that of the likelihood, within any restrictions", {
  data <- panel_data()
  inverse_hessian <- function(fit, x) {
    beta <- qr.solve(x, fit$linear.predictors)
    solve(optimHess(beta, function(beta) -sum(dbinom(data$event, 1, pnorm(x %*% beta), log = TRUE))))
  }
  fit <- keenglm(event ~ x + z, binomial("probit"), data, firth = TRUE, vcov = "observed")
  expect_same_vcov(vcov(fit), inverse_hessian(fit, model.matrix(fit)), 1e-4)
  tied <- update(fit, constraints = "x = z")
  expect_same_vcov(vcov(tied)[1:2, 1:2], inverse_hessian(tied, cbind(1, data$x + data$z)), 1e-4)
})
