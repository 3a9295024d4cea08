# drop1(), confint() on one coefficient and hatvalues() on the claims workload, against glm()'s.
# Usage: Rscript bench/methods.R [rows]. On all the rows, glm()'s side takes several minutes.
library(keenglm)
source("bench/workloads.R")

claims <- workloads$claims()
rows <- min(as.numeric(commandArgs(TRUE)), nrow(claims$data))
set.seed(1)
data <- claims$data[sort(sample(nrow(claims$data), rows)), ]
ours <- keenglm(claims$formula, claims$family, data)
theirs <- glm(claims$formula, claims$family, data)

jobs <- list(
  drop1 = function(fit) drop1(fit)$Deviance,
  confint = function(fit) suppressMessages(confint(fit, "BonusMalus")),
  hatvalues = hatvalues
)

measure <- function(job, fit, repeats) {
  seconds <- numeric(repeats)
  for (k in seq_len(repeats)) seconds[[k]] <- system.time(value <- job(fit))[["elapsed"]]
  list(seconds = median(seconds), value = value)
}

cat(format(rows, big.mark = ",", scientific = FALSE), "rows; seconds (keenglm: median of 3 runs; glm: one run)\n")
print(digits = 3, do.call(rbind, lapply(jobs, function(job) {
  fast <- measure(job, ours, 3)
  slow <- measure(job, theirs, 1)
  data.frame(
    keenglm = fast$seconds, glm = slow$seconds, speedup = slow$seconds / fast$seconds,
    relative_difference = max(abs(fast$value - slow$value)) / max(abs(slow$value))
  )
})))
