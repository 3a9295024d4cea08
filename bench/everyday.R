# Plain formulas beside the fastest peer: the fit and its table of coefficients.
source("bench/timing.R")

with_table <- function(fit, tabulate = function(fit) coef(summary(fit))) {
  tabulate(fit)
  fit$deviance
}
jobs <- list(
  keenglm = function(work) with_table(keenglm(work$formula, work$family, work$data)),
  fastglm = function(work) with_table(fit_fastglm(work)),
  parglm = function(work) with_table(fit_parglm(work)),
  fixest = function(work) with_table(fit_fixest(work), function(fit) fixest::coeftable(fit, vcov = "iid"))
)
lead_on <- function(workloads) {
  vapply(names(workloads), function(name) {
    medians <- race(jobs_for(workloads[[name]](), among = jobs), budget = 3)
    report_lead(name, medians, if (name == "splines") 1 else 1.5)
  }, 0)
}
report("geometric mean", exp(mean(log(lead_on(c(everyday, further))))), 5)

set.seed(1)
x <- matrix(rnorm(5000 * 700), 5000)
y <- rnorm(5000)
copy_with <- function(noise) {
  x[, 700] <- x[, 1] + noise * x[, 700]
  function() keenglm_xy(x, y)$deviance
}
medians <- race(list(near = copy_with(1e-11), exact = copy_with(0)), tolerance = Inf)
label <- sprintf("a nearly aliased column among 700: %.3g s, against a copy", medians[["near"]])
report(label, medians[["near"]] / medians[["exact"]])
