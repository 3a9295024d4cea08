# Tweedie, hurdle and zero-inflated models beside their fastest peers: from the data frame to the covariance.
# Then their memory, and their time for ten times the rows.
# Usage: Rscript bench/zeros.R [models]. Peak memory needs Linux.
source("bench/timing.R")
# tw() finds its helper functions only if mgcv is attached.
suppressPackageStartupMessages(library(mgcv))

with_likelihood <- function(fit) {
  vcov(fit)
  as.numeric(logLik(fit))
}

# glmmTMB takes the zero part as a formula of its own.
fit_glmmtmb <- function(work, family, zero = ~0) {
  formula <- work$formula
  if (identical(formula[[3L]][[1L]], quote(`|`))) {
    zero[[2L]] <- formula[[3L]][[3L]]
    formula[[3L]] <- formula[[3L]][[2L]]
  }
  glmmTMB::glmmTMB(formula, work$data, family, ziformula = zero, control = glmmTMB::glmmTMBControl(parallel = 2))
}

models <- list(
  hurdle = list(
    work = with_zeros$visits,
    keenglm = function(work) with_likelihood(keenglm_hurdle(work$formula, work$data, dist = "negbin")),
    fastglm = function(work) with_likelihood(fastglm::fastglm_hurdle(work$formula, work$data, dist = "negbin")),
    glmmTMB = function(work) with_likelihood(fit_glmmtmb(work, glmmTMB::truncated_nbinom2()))
  ),
  zeroinfl = list(
    work = with_zeros$visits,
    keenglm = function(work) with_likelihood(keenglm_zeroinfl(work$formula, work$data, dist = "negbin")),
    fastglm = function(work) with_likelihood(fastglm::fastglm_zi(work$formula, work$data, dist = "negbin")),
    glmmTMB = function(work) with_likelihood(fit_glmmtmb(work, glmmTMB::nbinom2()))
  ),
  tweedie = list(
    work = with_zeros$premiums,
    keenglm = function(work) with_likelihood(keenglm_tweedie(work$formula, work$data)),
    # mgcv's logLik() uses another estimate of the dispersion, so it agrees only to about four digits.
    bam = function(work) with_likelihood(bam(work$formula, tw(), work$data)),
    glmmTMB = function(work) with_likelihood(fit_glmmtmb(work, glmmTMB::tweedie()))
  )
)
chosen <- commandArgs(trailingOnly = TRUE)
if (length(chosen) > 0L) models <- models[chosen]

fit_bytes_a_row <- function(job, work) {
  bytes_a_row(job, work, function(work) job(replace(work, "data", list(work$data[1:5000, ]))), "with_likelihood")
}

leads <- vapply(names(models), FUN.VALUE = 0, function(name) {
  work <- models[[name]]$work()
  contenders <- models[[name]][-1L]
  medians <- race(jobs_for(work, among = contenders), tolerance = 1e-3)
  lead <- report_lead(name, medians, 5)
  report("  added memory", fit_bytes_a_row(contenders$keenglm, work), 200, at_most = TRUE, unit = "B/row")
  work$data <- list2DF(lapply(work$data, rep, 10))
  longer <- race(list(keenglm = function() contenders$keenglm(work)), rounds = 3)
  report("  time for ten times the rows", longer / medians[["keenglm"]], 14, at_most = TRUE)
  report("  added memory for those", fit_bytes_a_row(contenders$keenglm, work), 200, at_most = TRUE, unit = "B/row")
  lead
})
report("geometric mean", exp(mean(log(leads))), 10)
