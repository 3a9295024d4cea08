# Memory, growth with the rows, and threads. Memory is read from Linux's /proc.
source("bench/timing.R")

# The peak resident memory of a fit above that of its data, in a new process.
peak_bytes <- function(work) {
  file <- tempfile()
  on.exit(unlink(file))
  environment(work$formula) <- globalenv()
  saveRDS(work[c("formula", "family", "data")], file, compress = FALSE)
  worker <- parallel::makeCluster(1L)
  on.exit(parallel::stopCluster(worker), add = TRUE)
  measure <- function(file) {
    status <- function(field) {
      1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
    }
    work <- readRDS(file)
    keenglm::keenglm(mpg ~ wt, data = mtcars)
    gc()
    before <- status("^VmRSS")
    vcov(suppressWarnings(keenglm::keenglm(work$formula, work$family, work$data, threads = 2)))
    status("^VmHWM") - before
  }
  environment(measure) <- globalenv()
  parallel::clusterCall(worker, measure, file)[[1L]]
}

if (file.exists("/proc/self/status")) {
  for (name in c("tall", "wide", "claims", "flights", "levels")) {
    work <- workloads[[name]]()
    if (is.null(work)) next
    per_row <- peak_bytes(work) / nrow(work$data)
    report(paste(name, "peak memory above the data, p x p included"), per_row, 150, at_most = TRUE, unit = "B/row")
  }
}

sizes <- list(large = dense_logistic(5e6, 20), small = dense_logistic(5e5, 20))
medians <- race(lapply(sizes, function(work) function() contenders$keenglm(work)), tolerance = Inf)
report("ten times the rows (0.5 to 5 million): time", medians[["large"]] / medians[["small"]], 12, at_most = TRUE)
if (file.exists("/proc/self/status")) {
  report("ten times the rows: memory", peak_bytes(sizes$large) / peak_bytes(sizes$small), 10, at_most = TRUE)
}

work <- workloads$wide()
on_threads <- function(threads) function() contenders$keenglm(work, threads = threads)
medians <- race(list(one = on_threads(1), two = on_threads(2)), rounds = 15)
report("wide: 2 threads against 1", medians[["one"]] / medians[["two"]], 1.7)
