skip_if_not_installed("withr")

smaller <- function(fit) update(fit, . ~ . - x - twice)

# Rao's statistic for a glm fit within the model that has the columns of `x`.
literal_score <- function(small, x) {
  score <- crossprod(x, small$weights * small$residuals)
  drop(crossprod(score, solve(crossprod(x, small$weights * x), score)))
}

refitting_calls <- c(
  lapply(list(none = NULL, Chisq = "Chisq", Rao = "Rao", F = "F", Cp = "Cp"), function(test) {
    function(fit) list(anova(fit, test = test), anova(smaller(fit), fit, test = test))
  }),
  lapply(c(single = "none", single_lrt = "LRT", single_f = "F"), function(test) {
    function(fit) list(drop1(fit, test = test), add1(fit, ~ . + extra + g:x, test = test))
  }),
  list(
    reversed = function(fit) anova(fit, smaller(fit), test = "Rao"),
    dispersion = function(fit) anova(fit, dispersion = 2, test = "Chisq"),
    given_f = function(fit) anova(fit, dispersion = 2, test = "F"),
    given_f_pair = function(fit) anova(smaller(fit), fit, dispersion = 2, test = "F"),
    scaled = function(fit) drop1(fit, ~ x + g, scale = 2, k = 3, test = "Chisq"),
    extractAIC = function(fit) extractAIC(fit, k = 3),
    update = function(fit) coef(update(fit, . ~ . + extra))
  )
)

row_calls <- list(
  influence = influence, rstandard = rstandard, rstudent = rstudent, cooks.distance = cooks.distance,
  pearson = function(fit) rstandard(fit, type = "pearson"), dfbeta = dfbeta, dfbetas = dfbetas,
  # R 4.6 loses the names of the rows that na.exclude removed.
  dffits = function(fit) unname(dffits(fit)),
  covratio = covratio, lm.influence = lm.influence, measures = function(fit) influence.measures(fit)$infmat,
  summary.glm = function(fit) coef(summary.glm(fit)), R = function(fit) abs(fit$R),
  effects = function(fit) abs(effects(fit)[seq_len(fit$rank)]), alias = function(fit) unclass(alias(fit)$Complete),
  variable.names = function(fit) variable.names(fit, full = TRUE), dummy.coef = dummy.coef, proj = proj,
  terms = function(fit) predict(fit, type = "terms")[, ],
  term_errors = function(fit) predict(fit, type = "terms", se.fit = TRUE)$se.fit,
  new_terms = function(fit) predict(fit, agreement_data()[1:5, ], type = "terms", se.fit = TRUE),
  partial = function(fit) residuals(fit, "partial")[, ]
)

test_that("refitting methods agree with glm's", {
  expect_agreement(refitting_calls)
  expect_agreement(refitting_calls, c("offset", "aliased"), route = "method")
})

test_that("Rao's test of a single term is that of the two models", {
  expect_agreement(
    list(rao = function(fit) list(drop1(fit, test = "Rao"), add1(fit, ~ . + extra + g:x, test = "Rao"))),
    c("gaussian", "logistic", "trials", "omitted", "aliased")
  )
  # glm's drop1() and add1() depart from the score statistic with an offset or without an intercept.
  literal <- function(small, large) literal_score(small, model.matrix(large))
  for (case in c("offset", "no_intercept")) {
    fits <- agreement_fits(case)
    reference <- fits$reference
    added <- add1(fits$fit, "extra", test = "Rao")[["extra", "Rao score"]]
    expect_equal(added, literal(reference, update(reference, . ~ . + extra)), tolerance = 1e-5)
    dropped <- drop1(fits$fit, "g", test = "Rao")[["g", "Rao score"]]
    expect_equal(dropped, literal(update(reference, . ~ . - g), reference), tolerance = 1e-5)
  }
})

test_that("per-row methods and those that read the QR agree with glm's", {
  expect_agreement(row_calls)
  expect_agreement(row_calls, c("excluded", "aliased"), route = "method")
  simulation <- list(simulate = function(fit) simulate(fit, 2, seed = 1))
  expect_agreement(simulation, c("gaussian", "logistic", "trials", "aliased"))
  expect_agreement(list(kappa = kappa), c("gaussian", "offset"))
  termplots <- list(termplot = function(fit) termplot(fit, se = TRUE, plot = FALSE))
  expect_agreement(termplots, c("gaussian", "trials"))
})

test_that("stepwise selection and MASS's methods agree with glm's", {
  skip_if_not_installed("MASS")
  selection <- list(
    step = function(fit) step(fit, ~ . + extra + g:x, trace = 0)$anova,
    stepAIC = function(fit) MASS::stepAIC(fit, ~ . + extra + g:x, trace = 0)$anova,
    dropterm = function(fit) MASS::dropterm(fit, test = "Chisq", sorted = TRUE),
    addterm = function(fit) MASS::addterm(fit, ~ . + extra + g:x, test = "F")
  )
  expect_agreement(selection, c("gaussian", "logistic", "offset", "aliased"))
  gamma <- list(shape = function(fit) MASS::gamma.shape(fit), simulate = function(fit) simulate(fit, seed = 1))
  expect_agreement(gamma, "omitted")
})

test_that("profiles agree with glm's, whose limits are interpolated", {
  skip_if_not_installed("MASS")
  expect_agreement(list(all = confint, one = function(fit) confint(fit, "x", 0.9)), tolerance = 1e-3)
  # At the default step, rounding decides where glm's profile of a normal model ends.
  profiles <- list(
    profile = function(fit) profile(fit, "x", del = 0.6)$x, interpolated = function(fit) confint(profile(fit))
  )
  expect_agreement(profiles, c("gaussian", "logistic", "offset", "omitted"), tolerance = 1e-4)
  expect_agreement(list(default = function(fit) profile(fit, "x")$x), c("logistic", "offset"), tolerance = 1e-4)
})

test_that("a normal model's profile goes one step past the height on which it lands", {
  fit <- keenglm(mpg ~ ., gaussian, mtcars)
  for (table in profile(fit)) expect_equal(table$tau, (-6:6) * qt(0.995, 21) / 5)
})

test_that("Rao's limits for a proportion are Wilson's", {
  for (successes in c(0, 3, 19, 20)) {
    fit <- suppressWarnings(keenglm(cbind(successes, 20 - successes) ~ 1, binomial))
    wilson <- prop.test(successes, 20, correct = FALSE)$conf.int
    expect_equal(plogis(confint(fit, test = "Rao")), wilson, tolerance = 1e-6, ignore_attr = TRUE)
  }
  expect_input_error(confint(fit, test = "Wald"), "`test`")
  expect_input_error(confint(fit, method = "wald", test = "Rao"), "`test`")
})

test_that("Rao's profile is the root of the score statistic", {
  for (case in c("logistic", "offset", "omitted", "aliased")) {
    fits <- agreement_fits(case)
    reference <- fits$reference
    x <- model.matrix(reference)[, !is.na(coef(reference))]
    height <- function(value) {
      held <- glm.fit(
        x[, colnames(x) != "x"], reference$y, reference$prior.weights, family = family(reference),
        offset = value * x[, "x"] + (reference$offset %||% 0), control = list(epsilon = 1e-14)
      )
      sqrt(literal_score(held, x) / summary(reference)$dispersion)
    }
    limits <- confint(fits$fit, "x", test = "Rao")
    expect_equal(vapply(unname(limits), height, 0), rep(qnorm(0.975), 2), tolerance = 1e-5)
    table <- profile(fits$fit, "x", test = "Rao")$x
    expect_equal(abs(table[[1]]), vapply(table$par.vals[, "x"], height, 0), tolerance = 1e-5)
  }
  expect_match(capture_messages(profile(fits$fit, "x", trace = TRUE)), "Parameter: x (down|up)")
  skip_if(getRversion() < "4.4.0", "glm has no Rao profile")
  expect_agreement(list(rao = function(fit) confint(fit, test = "Rao")), tolerance = 1e-3)
})

test_that("a family's dispersion is read as the running R reads it", {
  calls <- list(
    summary = function(fit) coef(summary(fit)), vcov = vcov, logLik = logLik, AIC = AIC, anova = anova,
    f_test = function(fit) anova(fit, test = "F"), drop1 = function(fit) drop1(fit, test = "LRT"),
    rstandard = rstandard, rstudent = rstudent, dffits = dffits, cooks.distance = cooks.distance
  )
  for (family in list(gaussian(), poisson(), quasipoisson(), Gamma())) {
    family$dispersion <- 2.5
    expect_same_calls(calls, paired_fits(breaks ~ wool + tension, family, warpbreaks), family$family)
  }
  expect_agreement(list(logLik = logLik))
  skip_if(getRversion() < "4.3.0", "glm ignores a family's dispersion")
  family$dispersion <- -1
  expect_input_error(keenglm(breaks ~ wool, family, warpbreaks), "dispersion")
})

test_that("anova() chooses its test as the running R does", {
  skip_if_not_installed("MASS")
  calls <- list(
    one = anova, two = function(fit) anova(update(fit, . ~ 1), fit), given = function(fit) anova(fit, dispersion = 2)
  )
  fits <- paired_fits(breaks ~ wool + tension, MASS::negative.binomial(9), warpbreaks)
  expect_same_calls(calls, fits, "a negative binomial family")
  skip_if(getRversion() < "4.4.0", "glm makes no test unasked")
  saturated <- suppressWarnings(keenglm(y ~ g, Gamma, data.frame(y = c(1, 3, 4), g = gl(3, 1))))
  expect_named(anova(saturated), c("Df", "Deviance", "Resid. Df", "Resid. Dev"))
  expect_identical(anova(saturated, test = "F"), anova(saturated))
})

test_that("a summary shows its residuals when glm's does", {
  shown <- function(fit, ...) {
    lines <- capture.output(print(summary(fit), ...))
    lines[outer(0:3, grep("^Deviance Residuals", lines), "+")]
  }
  for (rows in c(6, 32)) {
    fit <- keenglm(carb ~ wt, poisson, mtcars[seq_len(rows), ])
    reference <- reference_glm(carb ~ wt, poisson, mtcars[seq_len(rows), ])
    expect_identical(shown(fit), shown(reference))
    expect_identical(shown(fit, show.residuals = TRUE), shown(reference, show.residuals = TRUE))
    expect_length(shown(fit, show.residuals = FALSE), 0)
  }
  expect_input_error(print(summary(slim(fit)), show.residuals = TRUE), "rows")
})

test_that("influence follows the running R, also where the link falls", {
  calls <- row_calls[c("influence", "rstudent", "dfbetas", "dffits")]
  calls$flags <- function(fit) influence.measures(fit)$is.inf
  expect_same_calls(calls, paired_fits(am ~ wt, binomial, mtcars), "a logistic fit")
  expect_same_calls(calls, paired_fits(mpg ~ wt, Gamma, mtcars), "an inverse link")
})

test_that("the examples of R's help pages give the same results with glm bound to keenglm", {
  skip_if_not_installed("MASS")
  withr::local_pdf(NULL)
  pages <- tools::Rd_db("stats")
  comparable <- function(value) {
    if (inherits(value, "glm")) {
      list(coef(value), deviance(value), df.residual(value))
    } else if (inherits(value, c("summary.glm", "summary.keenglm"))) {
      coef(value)[, 1:3]
    } else if (is.numeric(value) || is.data.frame(value)) {
      value
    }
  }
  for (page in c("glm.Rd", "anova.glm.Rd", "predict.glm.Rd", "family.Rd")) {
    skip_if(is.null(pages[[page]]), "R's help is not installed")
    script <- withr::local_tempfile()
    tools::Rd2ex(pages[[page]], script)
    run <- function(fitter) {
      scope <- list2env(list(glm = fitter), parent = globalenv())
      evaluate <- function(line) comparable(suppressWarnings(suppressMessages(eval(line, scope))))
      capture.output(values <- withr::with_seed(1, lapply(parse(script), evaluate)))
      Filter(Negate(is.null), values)
    }
    expected <- run(stats::glm)
    expect_gt(length(expected), 2)
    # glm() stops early at its default tolerance, and takes its covariance from the step before.
    expect_equal(run(keenglm), expected, tolerance = 1e-3, label = page)
  }
})

test_that("a negative binomial fit's methods agree with those of glm.nb()", {
  skip_if_not_installed("MASS")
  fit <- keenglm_nb(Days ~ Sex + Age + Lrn, MASS::quine)
  reference <- MASS::glm.nb(Days ~ Sex + Age + Lrn, MASS::quine)
  for (method in list(extractAIC, rstudent, cooks.distance, function(fit) drop1(fit, test = "Chisq"))) {
    expect_equal(method(fit), method(reference), tolerance = 1e-4)
  }
})

test_that("simulate() keeps each row's trials and weights under na.exclude", {
  data <- data.frame(x = c(NA, 1:9), trials = c(100, 2), y = c(50, 1), size = c(3, 1:9), w = c(1e-4, 1e8))
  models <- list(
    alist(cbind(y, trials - y) ~ x, binomial), alist(y / trials ~ x, binomial, weights = trials),
    alist(size ~ I(x^2), gaussian, weights = w), alist(size ~ x, Gamma("log"), weights = w, dispersion = 1)
  )
  for (model in models) {
    fits <- lapply(c("na.exclude", "na.omit"), function(action) {
      do.call(keenglm, c(model, list(data = data, na.action = action)))
    })
    padded <- simulate(fits[[1]], 2, seed = 1)
    expect_true(all(is.na(padded[1, ])))
    expect_equal(padded[-1, ], simulate(fits[[2]], 2, seed = 1), ignore_attr = TRUE)
  }
})

test_that("dropterm() and addterm() estimate theta again, as they do for glm.nb()", {
  skip_if_not_installed("MASS")
  withr::local_package("MASS")
  fit <- keenglm_nb(Days ~ Eth + Sex, MASS::quine)
  reference <- MASS::glm.nb(Days ~ Eth + Sex, MASS::quine)
  tables <- list(
    function(fit) MASS::dropterm(fit, test = "Chisq"), function(fit) MASS::addterm(fit, ~ . + Age + Lrn, test = "Chisq")
  )
  for (table in tables) expect_equal(table(fit), table(reference), tolerance = 1e-5, ignore_attr = "heading")
  path <- function(fit) MASS::stepAIC(fit, ~ Eth + Sex + Age + Lrn, trace = 0)$anova[c("Step", "AIC")]
  expect_equal(path(fit), path(reference), tolerance = 1e-6, ignore_attr = TRUE)
  amounts <- keenglm_tweedie(Days ~ Eth + Sex, MASS::quine)
  expect_equal(diff(MASS::dropterm(amounts)$AIC)[1], AIC(update(amounts, . ~ Sex)) - AIC(amounts), tolerance = 1e-6)
  expect_error(MASS::dropterm(fit, test = "F"), "full likelihoods", class = "keenglm_error_input")
})

test_that("rows without information change no F test, likelihood ratio or studentized residual", {
  set.seed(4)
  data <- data.frame(id = c(rep(1:12, each = 5), 13:40), x = rnorm(88), z = rnorm(88), w = rnorm(88))
  data$y <- (1 + rpois(88, exp(1 + 0.3 * data$x))) * (data$id > 4)
  for (family in list(gaussian(), quasipoisson())) {
    kept <- data[data$id <= 12 & (data$id > 4 | family$family == "gaussian"), ]
    fit <- suppressWarnings(keenglm(y ~ x + z, family, data, absorb = ~id))
    reference <- reference_glm(y ~ factor(id) + x + z, family, kept)
    compared <- row.names(kept)
    tests <- list(
      function(fit) drop1(fit, "z", test = "F")[["Pr(>F)"]], function(fit) drop1(fit, "z", test = "LRT")[["Pr(>Chi)"]],
      function(fit) add1(fit, "w", test = "F")[["Pr(>F)"]], function(fit) anova(fit, test = "F")["z", "Pr(>F)"],
      function(fit) rstudent(fit)[compared], function(fit) cooks.distance(fit)[compared], sigma
    )
    for (test in tests) expect_equal(test(fit), test(reference), tolerance = 1e-5)
  }
})
