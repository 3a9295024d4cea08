# Runs R CMD check --as-cran, and fails on any error, warning or note. The tests are left to run-tests.R.
source("tools/install-packages.R")
r <- file.path(R.home("bin"), "R")
unlink(".build/check", recursive = TRUE)
dir.create(".build/check/keenglm", recursive = TRUE)
# R CMD build would copy all of .build/, while other jobs write there.
sources <- setdiff(list.files(all.files = TRUE, no.. = TRUE), c(".build", ".git"))
stopifnot(file.copy(sources, ".build/check/keenglm", recursive = TRUE))
setwd(".build/check")

# These two ask CRAN and a time server about things that the package cannot change.
Sys.setenv("_R_CHECK_CRAN_INCOMING_REMOTE_" = "false", "_R_CHECK_SYSTEM_CLOCK_" = "false")
# The search for circular dependencies would also ask Bioconductor, from which the package needs nothing.
standard <- c("CRAN", "BioCsoft", "BioCann", "BioCexp")
listing <- data.frame(
  menu_name = standard, URL = repositories()[["CRAN"]], default = TRUE, source = TRUE, win.binary = FALSE,
  mac.binary = FALSE, row.names = standard
)
write.table(listing, "repositories", sep = "\t")
Sys.setenv(R_REPOSITORIES = normalizePath("repositories"))
# Debug symbols, which R's default flags add, are most of the library's size.
Sys.setenv("_R_SHLIB_STRIP_" = "true", R_STRIP_SHARED_LIB = "strip --strip-debug")
Sys.unsetenv("MAKELEVEL")
Sys.setenv(MAKEFLAGS = "-j2")

stopifnot(system2(r, "CMD build keenglm") == 0L)
# The build has run the vignette that starts a cluster. The check runs as on CRAN.
Sys.unsetenv("NOT_CRAN")
manual <- if (!nzchar(Sys.which("pdflatex"))) "--no-manual"
system2(r, c("CMD check --as-cran --no-tests", manual, Sys.glob("keenglm_*.tar.gz")))
quit(status = as.integer(!"Status: OK" %in% readLines("keenglm.Rcheck/00check.log")))
