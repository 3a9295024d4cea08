# A monotone factor on the claims workload, against the free fit of the same model.
# Usage: Rscript bench/constraints.R
source("bench/timing.R")

claims <- workloads$claims()
if (is.null(claims)) stop("Set KEENGLM_REFERENCE_DATA to the folder that holds large/freMTPL2freq.rda.")
data <- transform(claims$data, Age = factor(pmin(DrivAge, 90)), Bonus = factor(pmin(BonusMalus, 130)))

# The fits differ, so they cannot race(), which checks that deviances agree.
compare <- function(formula, constraint, rounds = 5) {
  fit_under <- function(constraints) {
    seconds_for(function() {
      fit <- keenglm(formula, claims$family, data, constraints = constraints)
      vcov(fit)
      fit
    })
  }
  seconds <- matrix(0, rounds, 2L)
  for (round in seq_len(rounds)) {
    free <- fit_under(NULL)
    bound <- fit_under(constraint)
    seconds[round, ] <- c(free$seconds, bound$seconds)
  }
  stopifnot(bound$value$converged, deviance(bound$value) >= deviance(free$value))
  medians <- apply(seconds, 2L, median)
  label <- sprintf(
    "%s, %d ties: %.3g s against %.3g s", constraint, free$value$rank - bound$value$rank, medians[[2L]], medians[[1L]]
  )
  report(label, medians[[2L]] / medians[[1L]], 3, at_most = TRUE)
}

cat("Age has", nlevels(data$Age), "levels, and Bonus has", nlevels(data$Bonus), "\n")
compare(update(claims$formula, . ~ . - DrivAge + Age), "decreasing(Age)")
compare(update(claims$formula, . ~ . - BonusMalus + Bonus), "increasing(Bonus)")
