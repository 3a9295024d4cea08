# The table-driven comparison with glm(): every call in a named list runs on both fits of every case.

agreement_data <- function(rows = 120) {
  withr::with_seed(11, {
    data <- data.frame(
      x = rnorm(rows), z = runif(rows), extra = rnorm(rows), g = gl(3, 1, rows, c("a", "b", "c")),
      h = gl(2, rows / 2, labels = c("u", "v")), w = sample(3, rows, TRUE), exposure = runif(rows, 1, 2),
      cluster = gl(rows / 6, 6)
    )
    eta <- 0.4 * data$x - 0.5 * data$z + c(0, 0.5, -0.3)[data$g]
    data$normal <- eta + rnorm(rows)
    data$binary <- rbinom(rows, 1, plogis(2 * eta))
    data$successes <- rbinom(rows, 8, plogis(eta))
    data$count <- rpois(rows, data$exposure * exp(1 + eta))
    data$size <- rgamma(rows, 5, 5 / exp(eta))
  })
  data$twice <- 2 * data$x
  data$gappy <- replace(data$z, c(4, 17, 60), NA)
  data
}

# The arguments of each case. The data have columns that no case uses: `extra` and `cluster`.
agreement_cases <- list(
  gaussian = alist(normal ~ x + z + g, gaussian, weights = w),
  logistic = alist(binary ~ x + g * h, binomial),
  trials = alist(cbind(successes, 8 - successes) ~ x + z + g, binomial("probit")),
  offset = alist(count ~ x + z + g + offset(log(exposure)), poisson, weights = w),
  omitted = alist(size ~ x + gappy + g, Gamma("log")),
  excluded = alist(count ~ x + gappy + g, quasipoisson, offset = log(exposure), na.action = na.exclude),
  aliased = alist(count ~ x + twice + g + z, poisson),
  no_intercept = alist(count ~ 0 + x + g, poisson)
)

# The keenglm `fit` and glm `reference` of a case. Their calls hold the data, so update() works anywhere.
agreement_fits <- function(case, route = c("keenglm", "method"), data = agreement_data()) {
  arguments <- c(agreement_cases[[case]], list(data = data))
  fit <- if (match.arg(route) == "keenglm") {
    do.call("keenglm", arguments)
  } else {
    do.call("glm", c(arguments, method = keenglm_fit))
  }
  list(fit = fit, reference = do.call("reference_glm", arguments))
}

# A keenglm `fit` and a glm `reference` from one list of arguments.
paired_fits <- function(...) {
  list(fit = do.call("keenglm", list(...)), reference = do.call("reference_glm", list(...)))
}

# `calls` is a named list of functions of a fit. Their warnings and messages are not compared.
expect_same_calls <- function(calls, fits, label, tolerance = 1e-5, ...) {
  quietly <- function(code) suppressMessages(suppressWarnings(code))
  for (name in names(calls)) {
    testthat::expect_equal(
      tryCatch(quietly(calls[[name]](fits$fit)), error = conditionMessage), quietly(calls[[name]](fits$reference)),
      tolerance = tolerance, label = paste(name, "on", label), expected.label = "glm's", ...
    )
  }
}

expect_agreement <- function(calls, cases = names(agreement_cases), route = "keenglm", tolerance = 1e-5, ...) {
  for (case in cases) {
    expect_same_calls(calls, agreement_fits(case, route), paste("the", case, "case by", route), tolerance, ...)
  }
}
