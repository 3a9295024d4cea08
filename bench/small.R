# Loops of small fits, as in a bootstrap or a simulation. They are mostly R's own work.
source("bench/timing.R")

fits <- 2000
repeated <- function(job) function() replicate(fits, job())[[1L]]
report_each <- function(what, medians, target) {
  microseconds <- round(medians / fits * 1e6)
  label <- sprintf("%s: %d us against %s, %d us", what, microseconds[[1L]], names(medians)[[2L]], microseconds[[2L]])
  report(label, medians[[2L]] / medians[[1L]], target)
}

report_each("keenglm(), 100 x 5", race(lapply(jobs_for(workloads$small(), "glm"), repeated), budget = 20), 2)

set.seed(1)
x <- cbind(1, matrix(rnorm(200 * 5), 200))
eta <- x[, 2L] / 2
responses <- list(binomial = rbinom(200, 1, plogis(eta)), poisson = rpois(200, exp(eta)), gaussian = rnorm(200, eta))
for (name in names(responses)) {
  y <- responses[[name]]
  family <- match.fun(name)()
  medians <- race(lapply(FUN = repeated, list(
    keenglm = function() keenglm_fit(x, y, family = family)$deviance,
    fastglmPure = function() fastglm::fastglmPure(x, y, family, method = 2)$deviance
  )))
  report_each(paste0("keenglm_fit(), 200 x 6, ", name), medians, 1)
}
