# Line coverage of the tests, for R and for C++, and the lines that they never reach.
coverage <- covr::package_coverage(type = "tests")
lines <- covr::tally_coverage(coverage)
missed <- lines[lines$value == 0, ]
writeLines(paste(format(unique(missed$filename)), tapply(missed$line, missed$filename, toString)[unique(missed$filename)]))
language <- ifelse(startsWith(lines$filename, "R/"), "R", "C++")
print(round(100 * tapply(lines$value > 0, language, mean), 1))
