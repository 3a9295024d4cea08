# keenglm_nb() against MASS::glm.nb() on the claims workload. glm.nb() takes minutes on all the rows.
# Usage: Rscript bench/negative-binomial.R [rows]
library(keenglm)
source("bench/workloads.R")

claims <- workloads$claims()
if (is.null(claims)) stop("Set KEENGLM_REFERENCE_DATA to the folder that holds large/freMTPL2freq.rda.")
data <- claims$data
rows <- as.integer(commandArgs(trailingOnly = TRUE)[1])
if (!is.na(rows)) {
  set.seed(1)
  data <- data[sample(nrow(data), rows), ]
}

measure <- function(fitter, runs) {
  seconds <- numeric(runs)
  for (run in seq_len(runs)) seconds[[run]] <- system.time(fit <- fitter(claims$formula, data))[["elapsed"]]
  data.frame(rows = nrow(data), runs = runs, seconds = median(seconds), theta = fit$theta, twologlik = fit$twologlik)
}

results <- rbind(keenglm_nb = measure(keenglm_nb, 3), glm.nb = measure(MASS::glm.nb, 1))
results$speedup <- round(results["glm.nb", "seconds"] / results$seconds, 1)
print(results, digits = 10)
