# Runs the tests on the installed package, and ends with a count.
# Usage: Rscript tools/run-tests.R [pattern of test files [their folder]]
arguments <- commandArgs(trailingOnly = TRUE)
results <- as.data.frame(testthat::test_dir(
  if (length(arguments) > 1L) arguments[[2L]] else "tests/testthat",
  filter = if (length(arguments) > 0L) arguments[[1L]], reporter = "check",
  package = "keenglm", load_package = "installed", stop_on_failure = FALSE
))
failed <- sum(results$failed, results$error, results$warning)
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(results$passed), failed, sum(results$skipped)))
quit(status = as.integer(failed > 0L))
