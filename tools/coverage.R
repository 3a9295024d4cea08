# Line coverage of the tests, for R and for C++, and the lines that they never reach.
coverage <- covr::package_coverage(type = "tests")
lines <- covr::tally_coverage(coverage)
missed <- lines[lines$value == 0, ]
by_file <- tapply(missed$line, missed$filename, toString)
writeLines(paste(format(names(by_file)), by_file))
language <- ifelse(startsWith(lines$filename, "R/"), "R", "C++")
print(round(100 * tapply(lines$value > 0, language, mean), 1))
