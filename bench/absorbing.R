# Absorbed effects beside fixest: from the data frame to the slopes' clustered covariance.
source("bench/timing.R")

jobs <- list(
  keenglm = function(work) {
    with_vcov(keenglm(work$formula, work$family, work$data, absorb = work[["absorb"]], vcov = work$cluster))
  },
  fixest = function(work) with_vcov(fit_fixest(work, vcov = work$cluster))
)
lead_on <- function(name, make, target) {
  work <- make()
  report_lead(name, race(lapply(jobs, function(job) function() job(work))), target)
}
timed <- absorbing[names(absorbing) != "communities"]
report("geometric mean", exp(mean(log(mapply(lead_on, names(timed), timed, 4)))), 8)
invisible(mapply(lead_on, names(more_absorbing), more_absorbing, 3))

# fixest takes too long here to wait for.
work <- absorbing$communities()
report("communities", race(list(keenglm = function() jobs$keenglm(work))), unit = "s")
