# Memory, growth with the rows, and threads. Memory is read from Linux's /proc.
source("bench/timing.R")

# The peak resident memory of a fit above that of its data, in a new process.
peak_bytes <- function(work, job = function(fit, data) vcov(fit)) {
  file <- tempfile()
  on.exit(unlink(file))
  environment(work$formula) <- globalenv()
  for (part in intersect(c("absorb", "cluster"), names(work))) environment(work[[part]]) <- globalenv()
  environment(job) <- globalenv()
  saveRDS(work[setdiff(names(work), "absorbed")], file, compress = FALSE)
  worker <- parallel::makeCluster(1L)
  on.exit(parallel::stopCluster(worker), add = TRUE)
  measure <- function(file, job) {
    status <- function(field) {
      1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
    }
    work <- readRDS(file)
    keenglm::keenglm(mpg ~ wt, data = mtcars)
    gc()
    before <- status("^VmRSS")
    job(data = work$data, suppressWarnings(
      keenglm::keenglm(work$formula, work$family, work$data, threads = 2, absorb = work$absorb, vcov = work$cluster)
    ))
    status("^VmHWM") - before
  }
  environment(measure) <- globalenv()
  parallel::clusterCall(worker, measure, file, job)[[1L]]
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

every_use <- function(fit, data) {
  list(summary(fit), predict(fit, data, se.fit = TRUE), hatvalues(fit))
  fit$deviance
}
sizes <- list(large = poisson_levels(2e6, c(g = 1e5)), small = poisson_levels(2e5, c(g = 1e4)))
fit_of <- function(work) suppressWarnings(keenglm(work$formula, work$family, work$data))
medians <- race(lapply(sizes, function(work) function() every_use(fit_of(work), work$data)), tolerance = Inf)
report(sprintf("100,000 levels, %.3g s: time against a tenth", medians[[1L]]), medians[[1L]] / medians[[2L]], 15, TRUE)
slim_sizes <- vapply(sizes, function(work) length(serialize(slim(fit_of(work)), NULL)), 0)
report("100,000 levels: slim fit against a tenth", slim_sizes[[1L]] / slim_sizes[[2L]], 10.5, TRUE)

panels <- list(large = absorbing$workers(1e7), small = absorbing$workers(1e6))
absorb <- function(work) keenglm(work$formula, work$family, work$data, absorb = work[["absorb"]], vcov = work$cluster)
medians <- race(lapply(panels, function(work) function() absorb(work)$deviance), rounds = 3, tolerance = Inf)
report("absorbed: ten million rows against one million", medians[[1L]] / medians[[2L]], 15, TRUE)

if (file.exists("/proc/self/status")) {
  report("100,000 levels: peak memory above the data", peak_bytes(sizes$large, every_use) / 2e6, 300, TRUE, "B/row")
  for (name in names(absorbing)) {
    work <- absorbing[[name]]()
    report(paste(name, "peak memory above the data"), peak_bytes(work) / nrow(work$data), 200, TRUE, "B/row")
  }
}
