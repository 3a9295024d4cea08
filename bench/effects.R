# What average effects cost beside the fit, and how often their intervals cover the truth.
# Usage: Rscript bench/effects.R [time | memory | peer | coverage]
source("bench/timing.R")

parts <- commandArgs(trailingOnly = TRUE)
if (length(parts) == 0L) parts <- c("time", "memory", "peer", "coverage")

# A Poisson panel with ten rows for each person, two continuous variables and a treatment.
make_panel <- function(rows, per_person = 10, effect_sd = 0.5) {
  person <- rep(seq_len(rows / per_person), each = per_person)
  panel <- data.frame(person, x = rnorm(rows), z = runif(rows), treated = rbinom(rows, 1, 0.5))
  effects <- rnorm(max(person), 0, effect_sd)
  panel$y <- rpois(rows, exp(effects[person] + 0.3 * panel$x - 0.2 * panel$z + 0.4 * panel$treated))
  panel
}

fit_panel <- function(panel, vcov = NULL) {
  suppressWarnings(keenglm(y ~ x + z + treated, poisson, panel, absorb = ~person, vcov = vcov))
}

median_seconds <- function(job, rounds = 5) median(replicate(rounds, seconds_for(job)$seconds))

set.seed(1)
# R's peak memory includes garbage that it has not yet collected, so this is an upper bound. It comes first, because
# garbage is collected less often once a session has used much memory.
if ("memory" %in% parts) {
  for (rows in c(2.5e5, 1e6)) {
    fit <- fit_panel(make_panel(rows), ~person)
    before <- gc(reset = TRUE)["Vcells", "used"]
    average_effects(fit)
    peak <- 8 * (gc()["Vcells", "max used"] - before)
    report(sprintf("peak memory for each of %d rows", rows), peak / rows, unit = "bytes")
  }
}

if ("time" %in% parts) {
  panel <- make_panel(1e6)
  for (vcov in list(NULL, ~person)) {
    fit <- fit_panel(panel, vcov)
    fitting <- median_seconds(function() fit_panel(panel, vcov))
    kind <- if (is.null(vcov)) "conditional" else "unconditional"
    label <- sprintf("three %s effects, in fits of %.3g s", kind, fitting)
    report(label, median_seconds(function() average_effects(fit)) / fitting, 2, at_most = TRUE)
  }
}

if ("peer" %in% parts && requireNamespace("marginaleffects", quietly = TRUE)) {
  panel <- transform(make_panel(2e5), region = factor(person %% 20))
  fit <- keenglm(y ~ x + z + treated + region, poisson, panel)
  reference <- glm(y ~ x + z + treated + region, poisson, panel, start = coef(fit))
  variables <- c("treated", "x", "z")
  # Each gives the sum of the standard errors, on which they must agree.
  medians <- race(tolerance = 1e-3, rounds = 3, list(
    keenglm = function() sum(average_effects(fit, variables)$std.error),
    marginaleffects = function() sum(marginaleffects::avg_slopes(reference, variables = variables)$std.error)
  ))
  report(sprintf("speed-up over marginaleffects' %.3g s", medians[[2L]]), medians[[2L]] / medians[[1L]])
}

# The truth is the population's average effect of the treatment, over people's effects and both other variables.
if ("coverage" %in% parts) {
  set.seed(2)
  truth <- exp(1 / 2) * exp(0.3^2 / 2) * (1 - exp(-0.2)) / 0.2 * (exp(0.4) - 1)
  covered <- replicate(500, {
    fit <- fit_panel(make_panel(2000, effect_sd = 1), ~person)
    vapply(c(conditional = FALSE, unconditional = TRUE), function(unconditional) {
      effect <- suppressWarnings(average_effects(fit, "treated", unconditional = unconditional))
      effect$conf.low <= truth && truth <= effect$conf.high
    }, NA)
  })
  for (name in rownames(covered)) {
    report(sprintf("coverage of the %s 95%% interval, 200 people", name), 100 * mean(covered[name, ]), unit = "%")
  }
}
