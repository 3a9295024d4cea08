formats <- lapply(Sys.glob(test_path("fixtures", "format-*.rds")), readRDS)

test_that("every format has a fixture", {
  expect_identical(vapply(formats, function(fits) fits$plain$format_version, 0L), seq_len(format_version))
  later <- replace(formats[[1]]$plain, "format_version", format_version + 1L)
  expect_input_error(predict(later), "later release")
})

test_that("saved fits of every kind print and predict", {
  reference <- reference_glm(breaks ~ wool + tension, poisson, warpbreaks)
  expected <- predict(reference, warpbreaks, se.fit = TRUE)
  for (fits in formats) {
    for (fit in fits[names(fits) != "path"]) expect_output(print(summary(fit)), "[Cc]oefficients")
    for (fit in fits[seq_len(match("published", names(fits)))]) {
      expect_equal(predict(fit, warpbreaks, se.fit = TRUE), expected, tolerance = 1e-6)
    }
    expect_equal(predict(fits$matrix, model.matrix(reference)[, -1], se.fit = TRUE), expected, tolerance = 1e-6)
    gamma <- reference_glm(mpg ~ poly(wt, 2) + I(hp - mean(hp)), Gamma("log"), mtcars, offset = qsec / 100)
    expect_equal(predict(fits$replayed, mtcars[2, ]), predict(gamma)[2], tolerance = 1e-6)
  }
})

test_that("saved fits refit, take constraints and keep their findings", {
  reference <- reference_glm(breaks ~ wool + tension, poisson, warpbreaks)
  for (fits in formats) {
    for (fit in fits[c("plain", "minimum_norm", "constrained", "closures", "method")]) {
      expect_equal(drop1(fit)$Deviance, drop1(reference)$Deviance)
      expect_equal(hatvalues(fit), hatvalues(reference), tolerance = 1e-6)
    }
    expect_equal(coef(constrain(fits$constrained, "first"))[names(coef(reference))], coef(reference))
    expect_identical(df.residual(fits$restricted), df.residual(reference))
    expect_identical(separation(fits$separated)$infinite, c("(Intercept)" = 0, am = Inf))
    # In a 2 by 2 table, Firth's method adds a half to each cell.
    expect_equal(coef(fits$firth)[["am"]], log(13.5 / 0.5) - log(4.5 / 15.5))
    counts <- fits$negative_binomial
    density <- dnbinom(warpbreaks$breaks, counts$theta, mu = fitted(counts), log = TRUE)
    expect_equal(AIC(counts), 10 - 2 * sum(density))
  }
})

test_that("saved fits keep their absorbed effects, covariances, constraints and paths", {
  reference <- reference_glm(breaks ~ wool + tension, poisson, warpbreaks)
  for (fits in formats[-1]) {
    expect_equal(
      predict(fits$absorbed, warpbreaks, se.fit = TRUE), predict(reference, warpbreaks, se.fit = TRUE),
      tolerance = 1e-6
    )
    expect_output(print(summary(fits$clustered)), "clustered by Plant")
    expect_equal(nobs(fits$repeated), sum(UCBAdmissions))
    expect_equal(deviance(fits$monotone), deviance(glm(breaks ~ wool, poisson, warpbreaks)))
    expect_equal(drop(predict(fits$path, warpbreaks, min(fits$path$lambda))), predict(reference), tolerance = 1e-4)
  }
})

test_that("saved fits keep their shape parameters, their two parts and their degrees of freedom", {
  for (fits in formats[-(1:2)]) {
    for (fit in fits[c("few_clusters", "tweedie", "hurdle", "zeroinfl")]) {
      again <- suppressWarnings(update(fit))
      expect_equal(coef(summary(fit)), coef(summary(again)), tolerance = 1e-4)
      expect_equal(logLik(fit), logLik(again), tolerance = 1e-6)
    }
  }
})

test_that("the exported functions keep their arguments", {
  namespace <- asNamespace("keenglm")
  names <- c(getNamespaceExports(namespace), getNamespaceInfo(namespace, "S3methods")[, 3])
  usage <- vapply(sort(unique(unlist(names)), method = "radix"), function(name) {
    arguments <- vapply(formals(namespace[[name]]), deparse1, "")
    paste0(name, "(", toString(paste0(names(arguments), ifelse(nzchar(arguments), " = ", ""), arguments)), ")")
  }, "")
  expect_snapshot(writeLines(usage))
})
