# What keenglm() and glm() make of the same skewed and misspecified fits, small and large, and how often
# each covariance's test rejects a true null.
library(keenglm)
source("tests/testthat/helper-random-fits.R")

count <- as.integer(c(commandArgs(TRUE), 10000)[[1L]])
tally <- function(title, count, make_case) {
  verdicts <- lapply(c(keenglm = keenglm, glm = glm), function(fitter) {
    vapply(seq_len(count), function(seed) {
      tryCatch(judge_case(make_case(seed), fitter), error = conditionMessage)
    }, "")
  })
  cat("\n", title, "\n", sep = "")
  print(table(stack(verdicts), dnn = NULL))
}
tally("6 to 50 rows", count, random_case)
# Past the sizes at which the core samples, samples most thinly, eliminates a factor and borders columns.
tally("33,000 to 140,000 rows", count / 50, function(seed) large_case(seed, c(33000, 70000, 140000)))
tally("60 levels", count / 50, function(seed) large_case(seed, c(400, 2000, 40000), 60))

source("bench/test-sizes.R")
report_test_sizes()
