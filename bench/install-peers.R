# Installs the benchmarks' peers and data. One that does not install is named, and then left out.
source("tools/install-packages.R")

needed <- c(
  "fastglm", "parglm", "fixest", "glmnet", "speedglm", "biglm", "MatrixModels", "statmod", "nycflights13", "withr",
  "data.table", "lpSolve", "sandwich", "adelie"
)
# The tests' copies of these may be old, or built without optimisation.
wanted <- union(missing_packages(needed), setdiff(c("fixest", "glmnet"), list.files(.libPaths()[[1L]])))

# fastglm does not build against the Rcpp and RcppEigen of Debian 12.
if ("fastglm" %in% wanted) install(c("Rcpp", "RcppEigen"))
if (length(wanted) > 0L) install(wanted)
for (package in missing_packages(wanted)) message(package, " did not install, and is left out.")
