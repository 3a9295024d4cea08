skip_if_not_installed("MASS")

tight_nb <- glm.control(epsilon = 1e-12, maxit = 200)

nb_data <- function(theta = 2, rows = 300) {
  set.seed(3)
  data <- data.frame(x = runif(rows), g = gl(3, 1, rows), w = sample(3, rows, TRUE), time = runif(rows, 1, 2))
  data$y <- rnbinom(rows, size = theta, mu = data$time * exp(1 + data$x))
  data$twice <- 2 * data$x
  data$g[c(4, 9)] <- NA
  data
}

expect_same_nb <- function(fit, reference) {
  expect_same_fit(fit, reference, 1e-5) # nolint: object_usage_linter.
  for (part in c("theta", "twologlik")) testthat::expect_equal(fit[[part]], c(reference[[part]]), tolerance = 1e-6)
  # glm.nb() takes the information from one step before its estimate.
  testthat::expect_equal(fit$SE.theta, reference$SE.theta, tolerance = 1e-3)
  testthat::expect_equal(AIC(fit), AIC(reference))
  testthat::expect_equal(attr(logLik(fit), "df"), attr(logLik(reference), "df"))
}

test_that("fits agree with glm.nb() with weights, offsets, missing values, aliasing and each link", {
  data <- nb_data()
  formula <- y ~ x + g + offset(log(time))
  expect_same_nb(keenglm_nb(formula, data, w), MASS::glm.nb(formula, data, w, control = tight_nb))
  expect_same_nb(keenglm_nb(y ~ x, data, link = sqrt), MASS::glm.nb(y ~ x, data, link = sqrt, control = tight_nb))
  expect_same_nb(
    keenglm_nb(y ~ x, data, link = "identity", init.theta = 50),
    MASS::glm.nb(y ~ x, data, link = identity, control = tight_nb)
  )
  expect_equal(keenglm_nb(y ~ x, data, link = power_link(0.5))$theta, keenglm_nb(y ~ x, data, link = sqrt)$theta)
  aliased <- keenglm_nb(y ~ x + twice, data)
  expect_equal(coef(aliased), c(coef(MASS::glm.nb(y ~ x, data, control = tight_nb)), twice = NA), tolerance = 1e-6)
  expect_equal(update(aliased, . ~ . - twice)$theta, aliased$theta)
})

test_that("theta maximises the likelihood, small or large, from any start", {
  for (theta in c(0.05, 5000)) {
    set.seed(1)
    y <- rnbinom(500, size = theta, mu = 2 * theta + 1)
    likelihood <- function(at) sum(dnbinom(y, size = exp(at), mu = mean(y), log = TRUE))
    best <- optimize(likelihood, c(-8, 14), maximum = TRUE, tol = 1e-9)
    for (start in list(NULL, 1e-12, 1e12)) {
      fit <- keenglm_nb(y ~ 1, init.theta = start)
      expect_equal(fit$theta, exp(best$maximum), tolerance = 1e-5)
      expect_equal(fit$twologlik, 2 * best$objective)
    }
  }
})

test_that("zero weights leave rows out, and a level of zeros is reported as separated", {
  data <- nb_data()
  expect_equal(keenglm_nb(y ~ x, data, w - 1)$theta, keenglm_nb(y ~ x, data, w - 1, subset = w > 1)$theta)
  data$y[data$g %in% 3] <- 0
  result <- with_warning_kinds(keenglm_nb(y ~ x + g, data))
  expect_identical(result$kinds, "separation")
  expect_equal(result$value$theta, keenglm_nb(y ~ x + g, data, subset = g != 3)$theta, tolerance = 1e-6)
})

test_that("counts with no overdispersion give the Poisson fit and say so", {
  set.seed(1)
  data <- data.frame(x = runif(100), y = rbinom(100, 6, 0.5))
  expect_warning(fit <- keenglm_nb(y ~ x, data), "no overdispersion", class = "keenglm_warning_boundary")
  expect_identical(fit$theta, Inf)
  expect_equal(coef(fit), coef(glm(y ~ x, poisson, data)), tolerance = 1e-6)
})

test_that("running out of rounds and bad arguments are reported", {
  data <- nb_data()
  expect_identical(with_warning_kinds(keenglm_nb(y ~ x, data, maxit = 1))$kinds, "convergence")
  for (bad in list(list(link = "logit"), list(link = exp), list(init.theta = -1), list(family = poisson))) {
    expect_error(do.call(keenglm_nb, c(list(y ~ x, data), bad)), class = "keenglm_error_input")
  }
  expect_error(keenglm_nb(), class = "keenglm_error_input")
  expect_error(keenglm_nb(-y ~ x, data), class = "keenglm_error_input")
})

test_that("methods agree with glm.nb()", {
  data <- na.omit(nb_data())
  fit <- keenglm_nb(y ~ x + g, data)
  reference <- MASS::glm.nb(y ~ x + g, data, control = tight_nb)
  calls <- alist(
    coef(summary(m)), summary(m)$theta, predict(m, data[1:3, ], type = "response", se.fit = TRUE),
    simulate(m, 2, seed = 1)$sim_2, anova(m)[["Pr(>Chi)"]], drop1(m, test = "Chisq")$LRT, rstandard(m),
    c(anova(m, update(m, . ~ . - x)))
  )
  for (call in calls) {
    expected <- suppressWarnings(eval(call, list(m = reference)))
    expect_equal(eval(call, list(m = fit)), expected, tolerance = 1e-5, label = deparse1(call))
  }
  expect_output(print(summary(slim(fit))), "Theta: ")
  expect_error(anova(fit, keenglm(y ~ x, poisson, data)), class = "keenglm_error_input")
})

test_that("constraints keep theta, and restrictions estimate it anew", {
  data <- na.omit(nb_data())
  fit <- keenglm_nb(y ~ x + g, data, coding = "full")
  smaller <- MASS::glm.nb(y ~ g, data, control = tight_nb)
  expect_s3_class(constrain(fit, "sum"), c("keenglm_nb", "keenglm"), exact = TRUE)
  expect_s3_class(constrain(fit, "drop"), class(keenglm_nb(y ~ x, data)), exact = TRUE)
  restricted <- constrain(fit, c("first", "x = 0"), refit = TRUE)
  expect_equal(c(restricted$theta, AIC(restricted)), c(smaller$theta, AIC(smaller)), tolerance = 1e-6)
  expect_equal(vcov(restricted)["g2", "g2"], vcov(smaller)["g2", "g2"], tolerance = 1e-6)
  expect_equal(anova(restricted, fit)[["LR stat."]][[2]], fit$twologlik - smaller$twologlik, tolerance = 1e-6)
})

test_that("chunks, workers, frequencies and a link of the user's own give the fit in memory", {
  data <- nb_data()
  figures <- function(fit) c(fit$theta, fit$SE.theta, AIC(fit), fit$null.deviance, coef(summary(fit)), df.residual(fit))
  formula <- y ~ x + g + offset(log(time))
  expected <- figures(keenglm_nb(formula, data, w))
  expect_equal(figures(keenglm_nb(formula, listed_chunks(in_pieces(data)), w)), expected, tolerance = 1e-6)
  own_link <- replace(make.link("log"), "linkinv", list(function(eta) exp(eta)))
  expect_equal(figures(keenglm_nb(formula, data, w, link = own_link)), expected, tolerance = 1e-6)
  repeated <- keenglm_nb(formula, data[rep(1:300, data$w), ])
  expect_equal(figures(keenglm_nb(formula, data, frequency = w)), figures(repeated), tolerance = 1e-6)
  files <- chunks_files(local_chunk_files(in_pieces(data)))
  expect_equal(figures(keenglm_nb(formula, files, w, cluster = local_cluster())), expected, tolerance = 1e-6)
})
