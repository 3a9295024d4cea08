data <- panel_data()

test_that("robust and clustered covariances are those of sandwich, at fit time and afterwards", {
  skip_if_not_installed("sandwich")
  models <- list(
    list(count ~ x + f + offset(z), poisson()), list(size ~ x * f, Gamma("log")), list(size ~ x + g, gaussian()),
    list(cbind(successes, trials - successes) ~ x + z, binomial("probit")),
    list(count ~ x + z, as_closure_family(quasipoisson("sqrt"))), list(count ~ 0 + x + f, poisson())
  )
  for (model in models) {
    reference <- reference_glm(model[[1]], model[[2]], data, weights = w)
    fit <- keenglm(model[[1]], model[[2]], data, weights = w, epsilon = 1e-12)
    for (choice in c(robust_choices, ~state, ~ firm + year + state)) {
      expected <- sandwich_vcov(reference, choice, data)
      expect_same_vcov(allowing_indefinite(vcov(fit, type = choice)), expected)
      chosen <- allowing_indefinite(update(fit, vcov = choice))
      expect_same_vcov(vcov(chosen), expected)
      expect_equal(coef(summary(chosen))[, 2]^2, replace(diag(expected), diag(expected) < 0, NA), tolerance = 1e-6)
      expect_identical(vcov(chosen, type = "expected"), vcov(fit))
    }
  }
})

test_that("the observed information is minus the Hessian of the log-likelihood", {
  x <- model.matrix(~ x + g, data)
  fit <- keenglm(size ~ x + g, Gamma("log"), data, vcov = "observed", epsilon = 1e-12)
  expected <- summary(fit)$dispersion * solve(crossprod(x, x * data$size / fitted(fit)))
  expect_same_vcov(vcov(fit), expected)
  expect_same_vcov(vcov(update(fit, family = as_closure_family(Gamma("log")))), expected, 1e-5)
  expect_same_vcov(vcov(fit, dispersion = 2), expected * 2 / summary(fit)$dispersion)
  probit <- keenglm(event ~ x + z, binomial("probit"), data)
  deviance <- function(beta) -sum(dbinom(data$event, 1, pnorm(model.matrix(probit) %*% beta), log = TRUE))
  expect_same_vcov(vcov(probit, type = "observed"), solve(optimHess(coef(probit), deviance)), 1e-5)
  logit <- keenglm(event ~ x + z, binomial, data)
  expect_same_vcov(vcov(logit, type = "observed"), vcov(logit))
  tied <- constrain(keenglm(size ~ x + z + f, Gamma("log"), data, vcov = "observed"), "x = z", refit = TRUE)
  merged <- keenglm(size ~ I(x + z) + f, Gamma("log"), data, vcov = "observed")
  expect_same_vcov(vcov(tied)[-3, -3], vcov(merged), 1e-5)
})

test_that("large factors, their slopes and ill-conditioned columns keep their digits", {
  wide <- panel_data(5000, 1010)
  wide$h <- factor(rep_len(1:270, 5000))
  wide$pair <- (seq_len(5000) * 7) %% 3100
  some <- wide[wide$g %in% 1:100, ]
  some$time <- 1.7e9 + 1e3 * some$z
  some$k <- factor(rep_len(1:40, nrow(some)))
  cases <- list(
    list(size ~ x + g + h, wide, list("HC3", ~pair)), list(size ~ k * x + z, some), list(size ~ time + f, some),
    list(size ~ year + I(year^2) + I(year^3), some), list(size ~ g + year + I(year^2) + I(year^3), some)
  )
  for (case in cases) {
    rows <- droplevels(case[[2]])
    fit <- keenglm(case[[1]], Gamma("log"), rows, epsilon = 1e-12)
    x <- model.matrix(fit)
    # The same model in columns near 0 is the reference for the variance of a prediction.
    moved <- transform(rows, year = year - 2008, time = z)
    for (choice in if (length(case) > 2) case[[3]] else list("HC0", "HC2", ~firm)) {
      plain <- model.matrix(case[[1]], moved)
      expected <- literal_vcov(plain, fit, choice, rows)
      last <- ncol(x)
      table <- coef(suppressWarnings(summary(fit, vcov = choice)))
      expect_equal(table[[last, 2]], sqrt(expected[[last, last]]), tolerance = 1e-5)
      if (identical(plain[, ], x[, ])) {
        expect_same_vcov(vcov(fit, type = choice), expected)
        expect_equal(unname(table[, 2]), sqrt(diag(expected)), tolerance = 1e-6)
      }
      errors <- sqrt(rowSums((plain[1:50, ] %*% expected) * plain[1:50, ]))
      expect_equal(predict(fit, rows[1:50, ], se.fit = TRUE, vcov = choice)$se.fit, errors, tolerance = 1e-5)
    }
  }
})

test_that("matrices, dense or sparse, and the negative binomial take a covariance", {
  skip_if_not_installed("sandwich")
  skip_if_not_installed("MASS")
  skip_if_not_installed("Matrix")
  x <- model.matrix(~ x + f, data)[, -1]
  firm <- data$firm
  expected <- sandwich_vcov(reference_glm(count ~ x + f, poisson, data), ~firm, data)
  expect_same_vcov(vcov(keenglm_xy(x, data$count, poisson, vcov = ~firm)), expected)
  expect_same_vcov(vcov(keenglm_xy(Matrix::Matrix(x, sparse = TRUE), data$count, poisson), type = ~firm), expected)
  reference <- MASS::glm.nb(count ~ x + f, data, control = glm.control(1e-12, 100))
  for (choice in robust_choices[c(4, 5)]) {
    expect_same_vcov(vcov(keenglm_nb(count ~ x + f, data, vcov = choice)), sandwich_vcov(reference, choice, data), 1e-5)
  }
  expect_length(capture_warnings(keenglm_nb(count ~ x, data, vcov = ~f)), 1)
})

test_that("one choice flows through every method, and printed output names it", {
  plain <- keenglm(size ~ x + f, Gamma("log"), data)
  fit <- update(plain, vcov = ~ firm + state)
  covariance <- vcov(fit)
  errors <- sqrt(diag(covariance))
  expect_equal(coef(summary(fit))[, 4], 2 * pt(-abs(coef(fit) / errors), 11))
  expect_equal(unname(confint(fit)), unname(coef(fit) + outer(errors, qt(c(0.025, 0.975), 11))))
  expect_equal(vcov(summary(fit)), covariance)
  expect_equal(summary(fit)$cov.unscaled, summary(plain)$cov.unscaled)
  x <- model.matrix(fit)
  expect_equal(predict(fit, se.fit = TRUE)$se.fit, sqrt(rowSums((x %*% covariance) * x)))
  expect_equal(predict(fit, type = "terms", se.fit = TRUE)$se.fit[, "x"], abs(x[, 2] - mean(x[, 2])) * errors[[2]])
  expect_equal(estimable(fit, "f2 - f3")$std.error, sqrt(sum(covariance[3:4, 3:4] * c(1, -1, -1, 1))))
  for (given in list(~ firm + state, covariance, function(model) covariance)) {
    expect_equal(coef(summary(plain, vcov = given))[, 2], errors)
    expect_equal(predict(plain, data, se.fit = TRUE, vcov = given)$se.fit, predict(fit, se.fit = TRUE)$se.fit)
    expect_equal(estimable(plain, "x", vcov = given)$std.error, errors[[2]])
    df <- if (is.language(given)) 11 else df.residual(fit)
    expect_equal(diff(confint(plain, "x", vcov = given)[1, ])[[1]], 2 * qt(0.975, df) * errors[[2]])
  }
  expect_equal(hatvalues(fit), hatvalues(plain))
  expect_equal(dfbetas(fit), dfbetas(plain))
  expect_equal(confint(fit, vcov = "expected"), confint(plain))
  expect_output(print(fit), "clustered by firm \\(40 clusters\\) and state \\(12\\s+clusters\\)")
  expect_output(print(summary(plain, vcov = "HC2")), "robust \\(HC2\\)")
  expect_output(print(summary(plain, vcov = "observed")), "observed information")
  expect_identical(colnames(coef(summary(keenglm(count ~ x, poisson, data, vcov = ~firm))))[[3]], "z value")
  saved <- unserialize(serialize(slim(fit), NULL))
  expect_equal(predict(saved, data, se.fit = TRUE), predict(fit, data, se.fit = TRUE))
  expect_equal(vcov(saved, type = ~ firm + state), covariance)
  expect_equal(vcov(saved, type = "expected"), vcov(plain))
  expect_input_error(vcov(saved, type = "HC1"), "needs the rows")
})

test_that("other packages use the fit's covariance", {
  for (package in c("broom", "emmeans", "lmtest", "sandwich")) skip_if_not_installed(package)
  plain <- keenglm(size ~ x + f, Gamma("log"), data)
  fit <- update(plain, vcov = ~firm)
  tidied <- broom::tidy(fit, conf.int = TRUE)
  expect_equal(tidied$std.error, unname(sqrt(diag(vcov(plain, type = ~firm)))))
  expect_equal(tidied$conf.low, unname(confint(fit)[, 1]))
  expect_equal(broom::tidy(plain, conf.int = TRUE, vcov = ~firm), tidied)
  expect_equal(unname(lmtest::coeftest(fit)[, 2]), tidied$std.error)
  contrast <- as.data.frame(pairs(emmeans::emmeans(fit, ~f, type = "response")))
  expect_equal(contrast$SE[[1]] / contrast$ratio[[1]], tidied$std.error[[3]])
  expect_equal(contrast$df[[1]], 39)
  expect_equal(sandwich::vcovHC(fit), vcov(plain, type = "HC3"))
  expect_equal(sandwich::vcovCL(fit, data$firm), vcov(fit))
  expect_warning(as_glm(fit), "vcov", class = "keenglm_warning_input")
})

test_that("constraints carry the covariance with them", {
  for (choice in list("HC3", "HC1", ~firm)) {
    reference <- keenglm(count ~ x + f, poisson, data, vcov = choice)
    full <- keenglm(count ~ x + f, poisson, data, coding = "full", vcov = choice)
    first <- constrain(slim(full), "first")
    expect_equal(vcov(first)[-3, -3], vcov(reference))
    expect_identical(unname(coef(summary(first))["f1", 2:3]), c(0, NA))
    expect_equal(estimable(full, "f2 - f1")$std.error, coef(summary(reference))[["f2", 2]])
    expect_equal(vcov(constrain(update(full, vcov = NULL), "first"), type = choice), vcov(first))
    tied <- constrain(reference, "f2 = f3", refit = TRUE)
    merged <- keenglm(count ~ x + I(f != 1), poisson, data, vcov = choice)
    expect_same_vcov(vcov(tied)[1:3, 1:3], vcov(merged))
    aliased <- keenglm(count ~ x + I(2 * x) + f, poisson, data, vcov = choice)
    expect_equal(vcov(aliased, complete = FALSE), vcov(reference))
  }
})

test_that("active inequalities count as equalities, at fit time and in chunks", {
  for (choice in list("HC1", "HC3", "observed", ~firm)) {
    fit <- keenglm(size ~ z + x, Gamma("log"), data, vcov = choice, constraints = "x <= 0", epsilon = 1e-12)
    expected <- vcov(keenglm(size ~ z, Gamma("log"), data, vcov = choice, epsilon = 1e-12))
    expect_same_vcov(vcov(fit)[1:2, 1:2], expected, 1e-5)
    expect_identical(unname(vcov(fit)[3, ]), numeric(3))
    chunks <- listed_chunks(in_pieces(data, 2))
    chunked <- keenglm_chunked(size ~ z + x, Gamma("log"), chunks, vcov = choice, constraints = "x <= 0")
    expect_same_vcov(vcov(chunked)[1:2, 1:2], expected, 1e-4)
  }
})

test_that("a separated fit has the limits of its finite coefficients' covariance", {
  data$count[data$g == 7] <- 0
  kept <- droplevels(data[data$g != 7, ])
  for (choice in list("HC0", "HC3", "observed", ~firm)) {
    fit <- suppressWarnings(keenglm(count ~ x + g, poisson, data, vcov = choice))
    expected <- vcov(keenglm(count ~ x + g, poisson, kept, vcov = choice))
    expect_same_vcov(vcov(fit)[rownames(expected), rownames(expected)], expected, 1e-5)
    expect_gt(vcov(fit)[["g7", "g7"]], 1e4)
  }
})

test_that("clusters may be of any type, computed, or found outside the data", {
  fit <- keenglm(count ~ x, poisson, data)
  expected <- vcov(fit, type = ~firm)
  elsewhere <- local({
    unit <- data$firm
    ~unit
  })
  forms <- list(
    ~ factor(firm, 0:50), ~ paste0("f", firm), ~ I(firm / 7), ~ I(-1e12 * firm), ~ .Date(firm), elsewhere
  )
  for (form in forms) {
    expect_equal(vcov(fit, type = form), expected)
    expect_equal(vcov(keenglm(count ~ x, poisson, data, vcov = form)), expected)
  }
  expect_equal(vcov(fit, type = ~ state:year), vcov(fit, type = ~ paste(state, year)))
  expect_equal(vcov(fit, type = ~ seq_along(x)), vcov(fit, type = "HC0") * 400 / 399)
  skip_if_not_installed("bit64")
  data$long <- bit64::as.integer64("9007199254740992") + data$firm
  expect_equal(vcov(keenglm(count ~ x, poisson, data, vcov = ~long)), expected)
  expect_equal(vcov(keenglm(count ~ x, poisson, data), type = ~long), expected)
})

test_that("rows that are left out, missing or of weight 0 do not count", {
  data$x[1:5] <- NA
  data$w[data$firm == 3 | seq_len(400) %% 9 == 0] <- 0
  kept <- subset(data, !is.na(x) & w > 0 & year > 2002)
  for (choice in robust_choices) {
    fit <- keenglm(size ~ x, Gamma("log"), data, w, subset = year > 2002, model = FALSE, na.action = na.exclude)
    reference <- keenglm(size ~ x, Gamma("log"), kept, w, vcov = choice)
    expect_same_vcov(vcov(fit, type = choice), vcov(reference), 1e-5)
  }
  data$firm[10:12] <- NA
  fit <- keenglm(count ~ x, poisson, data, vcov = ~firm, model = FALSE, na.action = na.exclude)
  expect_equal(vcov(fit), vcov(keenglm(count ~ x, poisson, na.omit(data), vcov = ~firm)))
  expect_equal(vcov(fit, type = ~year), vcov(keenglm(count ~ x, poisson, na.omit(data), vcov = ~year)))
  expect_identical(unname(which(is.na(residuals(fit)))), c(1:5, 10:12))
  expect_input_error(vcov(keenglm(count ~ x, poisson, data), type = ~firm), "`firm` is missing in rows 10, 11, 12")
  expect_input_error(keenglm(count ~ z, poisson, data, vcov = ~firm, na.action = na.pass), "`firm` is missing")
})

test_that("bad choices are refused, and doubtful ones get a warning that the fit repeats", {
  fit <- keenglm(count ~ x, poisson, data)
  for (bad in list("HC4", NA, c("HC0", "HC1"), 1, data$firm, diag(2))) {
    expect_input_error(keenglm(count ~ x, poisson, data, vcov = bad), "must be one of")
    expect_input_error(vcov(fit, type = bad), "`type` must be one of")
  }
  for (bad in list(count ~ firm, ~1, ~., ~ firm + year + state + f, ~ firm - year)) {
    expect_input_error(summary(fit, vcov = bad), "one to three")
  }
  expect_input_error(summary(fit, vcov = ~absent), "absent")
  expect_input_error(summary(fit, vcov = ~ firm[-1]), "399 values")
  expect_input_error(summary(fit, vcov = ~ cbind(firm, year)), "a cluster for each row")
  expect_input_error(summary(fit, vcov = ~ firm + I(0 * x)), "only one cluster")
  expect_input_error(summary(fit, cluster = ~firm), "vcov = ~ firm")
  expect_input_error(summary(fit, robust = TRUE), "vcov = \"HC1\"")
  expect_input_error(vcov(fit, cluster = ~firm), "type = ~ firm")
  expect_input_error(summary(fit, type = "HC1"), "vcov = \"HC1\"")
  expect_input_error(confint(fit, type = ~firm), "vcov = ~ firm")
  expect_equal(coef(summary(fit, type = "response")), coef(summary(fit)))
  calls <- expression(
    drop1(fit, vcov = ~firm), add1(fit, ~ . + year, vcov = "HC1"), profile(fit, cluster = ~firm),
    constrain(fit, "x = 0", refit = TRUE, vcov = ~firm)
  )
  for (call in calls) expect_input_error(eval(call), "give `vcov` to summary")
  expect_warning(few <- update(fit, vcov = ~f), "only 3 clusters of `f`", class = "keenglm_warning_input")
  expect_output(print(few), "Warning: There are only 3")
  robust <- update(fit, vcov = "HC1")
  for (method in list(anova, drop1, profile, function(fit) confint(fit, method = "profile"))) {
    expect_warning(method(robust), "ignores the robust covariance", class = "keenglm_warning_covariance")
  }
  expect_silent(anova(update(fit, vcov = "observed")))
  saturated <- suppressWarnings(keenglm(count ~ x, poisson, data[1:2, ], vcov = "HC0"))
  expect_true(all(is.nan(vcov(saturated))))
})

test_that("a leverage of 1 is left out, and a wide fit's negative variances are NA", {
  data$alone <- seq_len(400) == 9
  expect_warning(fit <- keenglm(count ~ x + alone, poisson, data, vcov = "HC3"), "1 row has a leverage of 1")
  expect_same_vcov(vcov(fit)[1:2, 1:2], vcov(keenglm(count ~ x, poisson, data[-9, ], vcov = "HC3")))
  wide <- panel_data(3030, 1010)
  expect_warning(fit <- keenglm(size ~ x + g, gaussian, wide, vcov = ~ g + state), "not positive")
  expect_true(anyNA(coef(summary(fit))[, 2]))
  one_way <- function(choice) suppressWarnings(vcov(fit, type = choice))[["x", "x"]]
  expect_equal(coef(summary(fit))[["x", 2]]^2, one_way(~g) + one_way(~state) - one_way(~ g:state))
  expect_equal(summary(fit)$cov.scaled[["x", "x"]], coef(summary(fit))[["x", 2]]^2)
})

test_that("absorbed fits have the slopes' covariance of the plain formula, with fixest's correction for clusters", {
  # Two factors of this size are solved iteratively.
  panel <- panel_data(5200, 520)
  panel$shop <- factor(rep_len(1:521, 5200))
  panel$count[panel$g == 3] <- 0
  quiet_fit <- function(...) suppressWarnings(keenglm(..., family = poisson("log"), data = panel, epsilon = 1e-12))
  plain <- list(one = quiet_fit(count ~ g + x + z), two = quiet_fit(count ~ g + shop + x + z))
  absorbed <- list(one = quiet_fit(count ~ x + z, absorb = ~g), two = quiet_fit(count ~ x + z, absorb = ~ g + shop))
  slopes_of <- function(fit, choice = NULL) suppressWarnings(vcov(fit, type = choice))[c("x", "z"), c("x", "z")]
  for (k in 1:2) {
    for (choice in c("HC0", "HC1", if (k == 1) "HC3")) {
      expect_same_vcov(vcov(absorbed[[k]], type = choice), slopes_of(plain[[k]], choice), 1e-5)
    }
    # The separated level takes ten rows and one effect with it.
    correction <- function(levels) 5189 / (5190 - 3 - levels - 520 * (k - 1))
    expect_same_vcov(vcov(absorbed[[k]], type = ~firm), slopes_of(plain[[k]], ~firm) * correction(518), 1e-5)
    expect_same_vcov(vcov(absorbed[[k]], type = ~g), slopes_of(plain[[k]], ~g) * correction(0), 1e-5)
  }
  fit <- keenglm(size ~ x + z, Gamma("log"), panel, absorb = ~ g + shop, vcov = ~ firm + year, frequency = n)
  one_way <- function(choice) vcov(fit, type = choice)
  expect_equal(vcov(fit), one_way(~firm) + one_way(~year) - one_way(~ firm:year))
  reference <- keenglm(size ~ g + shop + x + z, Gamma("log"), panel, vcov = "observed", frequency = n)
  expect_same_vcov(one_way("observed"), slopes_of(reference), 1e-4)
  expect_same_vcov(one_way("HC3"), slopes_of(reference, "HC3"), 1e-4)
})

test_that("threads do not change a clustered covariance", {
  many <- mixed_data(60000)
  fit_on <- function(threads) vcov(keenglm(count ~ a + f + g, poisson, many, vcov = ~b, threads = threads))
  expect_identical(fit_on(2), fit_on(1))
})

test_that("a cluster's rows may lie in several chunks and on several workers", {
  data$firm[1:3] <- NA
  data$w[data$year == 2004] <- 0
  pieces <- in_pieces(data)
  pieces[[2]]$firm <- as.double(pieces[[2]]$firm)
  paths <- local_chunk_files(pieces)
  compare <- function(choice, ...) {
    allowing_indefinite({
      fit <- keenglm_chunked(size ~ x + g, Gamma("log"), chunks_files(paths), weights = w, vcov = choice, ...)
      reference <- keenglm(size ~ x + g, Gamma("log"), data, weights = w, vcov = choice)
    })
    expect_same_vcov(vcov(fit), vcov(reference), 1e-5)
    expect_equal(confint(fit), confint(reference), tolerance = 1e-5)
  }
  for (choice in c(robust_choices, "observed", ~ state:year)) compare(choice)
  compare(~ firm + state, cache = FALSE)
  compare(~ firm + year + state, cluster = local_cluster())
  expect_input_error(keenglm_chunked(size ~ x, Gamma, chunks_files(paths), cluster = ~firm), "use `vcov`")
})

test_that("a refit does not take up clusters that have changed since the fit", {
  key <- data$firm
  fits <- list(
    keenglm(size ~ x, quasipoisson, data, vcov = ~key, model = FALSE),
    keenglm_xy(cbind(x = data$x), data$size, quasipoisson, vcov = ~key)
  )
  skip_if_not_installed("sandwich")
  expected <- sandwich::vcovCL(reference_glm(size ~ offset(x), quasipoisson, data), key)[[1]]
  for (fit in fits) expect_equal(vcov(constrain(fit, "x = 1", refit = TRUE))[[1]], expected, tolerance = 1e-6)
  key <- rev(key)
  for (fit in fits) expect_input_error(constrain(fit, "x = 1", refit = TRUE), "have changed since the fit")
})
