# Loops of small fits, as in a bootstrap or a simulation. They are mostly R's own work.
source("bench/timing.R")

fits <- 1000
repeated <- function(job) function() replicate(fits, job())[[1L]]
report_each <- function(what, medians, target) {
  microseconds <- round(medians / fits * 1e6)
  label <- sprintf("%s: %d us against %s, %d us", what, microseconds[[1L]], names(medians)[[2L]], microseconds[[2L]])
  report(label, medians[[2L]] / medians[[1L]], target)
}

report_each("keenglm(), 100 x 5", race(lapply(jobs_for(workloads$small(), "glm"), repeated)), 2)

set.seed(1)
x <- cbind(1, matrix(rnorm(200 * 5), 200))
eta <- x[, 2L] / 2
responses <- list(binomial = rbinom(200, 1, plogis(eta)), poisson = rpois(200, exp(eta)), gaussian = rnorm(200, eta))
named <- `colnames<-`(x, letters[1:6])
weights <- rpois(200, 1) + 1
offset <- rnorm(200, sd = 0.1)
fastglm_pure <- fastglm::fastglmPure
for (name in names(responses)) {
  y <- responses[[name]]
  make_family <- match.fun(name)
  family <- make_family()
  variants <- list(
    plain = list(
      keenglm = function() keenglm_fit(x, y, family = family)$deviance,
      fastglmPure = function() fastglm_pure(x, y, family, method = 2)$deviance
    ),
    "new family" = list(
      keenglm = function() keenglm_fit(named, y, family = make_family())$deviance,
      fastglmPure = function() fastglm_pure(named, y, make_family(), method = 2)$deviance
    ),
    "weights and offset" = list(
      keenglm = function() keenglm_fit(x, y, weights, offset = offset, family = family)$deviance,
      fastglmPure = function() fastglm_pure(x, y, family, weights, offset, method = 2)$deviance
    )
  )
  for (variant in names(variants)) {
    medians <- race(lapply(variants[[variant]], repeated))
    report_each(paste0("keenglm_fit(), 200 x 6, ", name, ", ", variant), medians, 1)
  }
}
