# Where a fit's time goes, what each instruction set gives, and how near a pass is to the machine's limits.
source("bench/timing.R")

makevars <- tempfile()
writeLines("CXX17FLAGS = -O2 -march=native -pthread", makevars)
withr::with_envvar(c(R_MAKEVARS_USER = makevars, USE_CXX17 = "yes"), Rcpp::sourceCpp("bench/machine.cpp"))
flops <- max(replicate(5, peak_flops()))
bandwidth <- max(replicate(5, peak_bandwidth()))
cat(sprintf("Two threads reach %.0f GFLOP/s and read %.0f GB/s.\n", flops / 1e9, bandwidth / 1e9))

# The core times its own passes; the bridge to it is traced to read those times.
clock <- new.env()
invisible(suppressMessages(trace(
  "run_core",
  where = asNamespace("keenglm"), print = FALSE, tracer = quote(clock$start <- Sys.time()),
  exit = quote(clock$core <- c(
    core = as.numeric(Sys.time() - clock$start, units = "secs"), passes = returnValue()$pass_seconds,
    one_pass = returnValue()$curvature_seconds
  ))
)))

profile_of <- function(work) {
  runs <- replicate(9, c(total = seconds_for(function() contenders$keenglm(work))$seconds, clock$core))
  times <- as.list(apply(runs, 1L, median))
  by_set <- race(lapply(c(avx512 = "avx512", avx2 = "avx2", baseline = "baseline"), function(cap) {
    function() withr::with_envvar(c(KEENGLM_SIMD = cap), contenders$keenglm(work))
  }))
  columns <- work$data[all.vars(work$formula)]
  bytes <- nrow(columns) * sum(vapply(columns, function(column) if (is.double(column)) 8 else 4, 0))
  products <- if (is.null(work$absorbed)) nrow(columns) * ncol(columns) * (ncol(columns) + 1) else NA
  c(
    ms = 1000 * times$total, "R %" = 100 * (1 - times$core / times$total),
    "passes %" = 100 * times$passes / times$total,
    "solver %" = 100 * (times$core - times$passes) / times$total, "pass ms" = 1000 * times$one_pass,
    "bandwidth %" = 100 * bytes / times$one_pass / bandwidth, "peak %" = 100 * products / times$one_pass / flops,
    avx2 = by_set[["avx2"]] / by_set[["avx512"]], baseline = by_set[["baseline"]] / by_set[["avx512"]]
  )
}

profiles <- lapply(workloads[c("tall", "wide", "claims", "flights", "levels")], function(make) {
  work <- make()
  if (!is.null(work)) profile_of(work)
})
print(round(do.call(rbind, profiles), 2), width = 120)
