# Absorbed effects beside fixest: from the data frame to the slopes' clustered covariance.
source("bench/timing.R")

jobs <- list(
  keenglm = function(work) {
    with_vcov(keenglm(work$formula, work$family, work$data, absorb = work[["absorb"]], vcov = work$cluster))
  },
  fixest = function(work) with_vcov(fit_fixest(work, vcov = work$cluster))
)
leads <- vapply(names(absorbing), function(name) {
  work <- absorbing[[name]]()
  report_lead(name, race(lapply(jobs, function(job) function() job(work)), rounds = 3, budget = 5), 4)
}, 0)
report("geometric mean of the first four", exp(mean(log(leads[1:4]))), 8)
