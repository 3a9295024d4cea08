# Line coverage of the tests, for R and for C++, and the lines that they never reach.
tests <- quote({
  testthat::test_dir(file.path(root, "tests/testthat"), package = "keenglm", load_package = "installed")
  # A worker that is stopped while it writes its counts leaves a broken file.
  for (file in Sys.glob(file.path(dirname(find.package("keenglm")), "covr_trace_*"))) {
    tryCatch(readRDS(file), error = function(error) unlink(file))
  }
})
code <- c(deparse(bquote(root <- .(getwd()))), deparse(tests))
coverage <- covr::package_coverage(type = "none", code = code)
lines <- covr::tally_coverage(coverage)
missed <- lines[lines$value == 0, ]
by_file <- tapply(missed$line, missed$filename, toString)
writeLines(paste(format(names(by_file)), by_file))
language <- ifelse(startsWith(lines$filename, "R/"), "R", "C++")
print(round(100 * tapply(lines$value > 0, language, mean), 1))
