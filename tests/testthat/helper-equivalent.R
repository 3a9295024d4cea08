# Each kind of keenglm `fit`, beside a `reference` from glm() that has the same means and the same coefficient of `x`.
equivalent_fits <- function(data = agreement_data()) {
  data$spread <- withr::with_seed(2, rnbinom(nrow(data), 2, mu = exp(1 + 0.4 * data$x)))
  # The calls hold the data, which other packages look for there.
  ours <- function(formula, family, ...) do.call("keenglm", list(formula, substitute(family), data, ...))
  theirs <- function(formula, family) do.call("reference_glm", list(formula, substitute(family), data))
  ours_nb <- function(formula, ...) do.call("keenglm_nb", list(formula, data, ...))
  theirs_nb <- function(formula) eval(bquote(MASS::glm.nb(.(formula), .(data), control = glm.control(1e-12, 100))))
  pair <- function(fit, reference) list(fit = fit, reference = reference)
  counts <- theirs(count ~ x + g, poisson)
  list(
    poisson = pair(ours(count ~ x + g, poisson), counts),
    logistic = pair(ours(binary ~ x + g, binomial), theirs(binary ~ x + g, binomial)),
    gamma = pair(ours(size ~ x + gappy, Gamma("log")), theirs(size ~ x + gappy, Gamma("log"))),
    negative_binomial = pair(ours_nb(spread ~ x + g), theirs_nb(spread ~ x + g)),
    minimum_norm = pair(ours(count ~ x + g, poisson, coding = "full"), counts),
    restricted = pair(constrain(ours(count ~ x + z + g, poisson), "z = 0", refit = TRUE), counts),
    constrained = pair(
      constrain(ours(normal ~ x + g, gaussian, coding = "full"), "sum"), theirs(normal ~ x + g, gaussian)
    ),
    absorbed = pair(ours(count ~ x, poisson, absorb = ~cluster), theirs(count ~ x + cluster, poisson)),
    absorbed_logistic = pair(ours(binary ~ x + g, binomial, absorb = ~h), theirs(binary ~ x + g + h, binomial)),
    absorbed_nb = pair(ours_nb(spread ~ x + g, absorb = ~h), theirs_nb(spread ~ x + g + h))
  )
}

# Clustered fits, each with the estimate, standard error, p-value and 95% limits for `x` that sandwich gives.
clustered_fits <- function(data = agreement_data()) {
  case <- function(formula, family, df, ..., whole = formula) {
    reference <- do.call("reference_glm", list(whole, family, data))
    estimate <- coef(reference)[["x"]]
    # Absorbed fits take the correction (n - 1) / (n - K), which sandwich calls HC1.
    type <- if ("absorb" %in% ...names()) "HC1" else "HC0"
    error <- sqrt(sandwich::vcovCL(reference, data$cluster, type)[["x", "x"]])
    list(
      fit = do.call("keenglm", list(formula, family, data, vcov = ~cluster, ...)),
      expected = c(estimate, error, 2 * pt(-abs(estimate / error), df), estimate + qt(c(0.025, 0.975), df) * error)
    )
  }
  few <- nlevels(data$cluster) - 1
  list(
    poisson = case(count ~ x + g, "poisson", Inf), gaussian = case(normal ~ x + g, "gaussian", few),
    minimum_norm = case(normal ~ x + g, "gaussian", few, coding = "full"),
    absorbed = case(normal ~ x, "gaussian", few, absorb = ~h, whole = normal ~ x + h)
  )
}

# `value` is a function of a fit. Unlike expect_same_calls(), an error from either fit is a failure of its own.
expect_equivalent_fits <- function(value, pairs, tolerance = 1e-5) {
  for (kind in names(pairs)) {
    expected <- suppressWarnings(suppressMessages(value(pairs[[kind]]$reference)))
    testthat::expect_gt(length(expected), 0)
    testthat::expect_equal(suppressMessages(value(pairs[[kind]]$fit)), expected, tolerance = tolerance, label = kind)
  }
}

# Some columns of the row for `x`, in a table whose first column or `term` names the coefficients.
row_of_x <- function(table, columns = c("estimate", "std.error", "p.value", "conf.low", "conf.high")) {
  table <- as.data.frame(table)
  unlist(table[(table[["term"]] %||% table[[1L]]) %in% "x", columns], use.names = FALSE)
}
