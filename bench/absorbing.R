# Absorbed effects beside fixest: from the data frame to the slopes' clustered covariance.
source("bench/timing.R")

jobs <- list(
  keenglm = function(work) {
    with_vcov(keenglm(work$formula, work$family, work$data, absorb = work[["absorb"]], vcov = work$cluster))
  },
  fixest = function(work) with_vcov(fit_fixest(work, vcov = work$cluster))
)
leads <- vapply(setdiff(names(absorbing), "communities"), function(name) {
  work <- absorbing[[name]]()
  report_lead(name, race(lapply(jobs, function(job) function() job(work))), 4)
}, 0)
report("geometric mean", exp(mean(log(leads))), 8)

# fixest takes too long here to wait for.
work <- absorbing$communities()
report("communities", race(list(keenglm = function() jobs$keenglm(work))), unit = "s")
