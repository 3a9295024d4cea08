# Lints all the R code: the package, its tests and vignettes, the benchmarks and these tools.
files <- list.files(c("R", "tests", "vignettes", "bench", "tools"), "[.](R|Rmd)$", full.names = TRUE, recursive = TRUE)

# Tests and benchmarks share helpers, which the linter would otherwise take for undefined names.
library(keenglm)
library(testthat)
shared <- c(Sys.glob("tests/testthat/helper-*.R"), "bench/timing.R", "tools/install-packages.R")
for (file in shared) source(file)

cores <- if (.Platform$OS.type == "unix") 2L else 1L
lints <- parallel::mclapply(files, function(file) capture.output(print(lintr::lint(file))), mc.cores = cores)
found <- grep("No lints found", unlist(lints), value = TRUE, invert = TRUE)
writeLines(found)
quit(status = as.integer(length(found) > 0L))
