# What keenglm() and glm() make of the same small, skewed and misspecified fits.
library(keenglm)
source("tests/testthat/helper-random-fits.R")

seeds <- seq_len(as.integer(c(commandArgs(TRUE), 10000)[[1L]]))
verdicts <- lapply(c(keenglm = keenglm, glm = glm), function(fitter) {
  vapply(seeds, function(seed) judge_case(random_case(seed), fitter), "")
})
print(table(stack(verdicts), dnn = NULL))
