# Shared by the benchmarks: interleaved timing, and the peers at their best.

library(keenglm)
source("bench/workloads.R")
source("bench/more-workloads.R")
options(keenglm.threads = 2)

seconds_for <- function(job) {
  gc()
  start <- Sys.time()
  value <- suppressMessages(suppressWarnings(job()))
  list(seconds = as.numeric(Sys.time() - start, units = "secs"), value = value)
}

# Runs the jobs in turn for five rounds, and gives each one's median. A job sits out the remaining
# rounds once it has used `budget` seconds, or if it is a peer that takes three times as long as the
# fastest peer. Each job returns a deviance, and these must agree.
race <- function(jobs, rounds = 5, budget = 6, tolerance = 1e-6) {
  times <- lapply(jobs, function(job) numeric())
  values <- list()
  running <- names(jobs)
  for (round in seq_len(rounds)) {
    for (name in running) {
      run <- seconds_for(jobs[[name]])
      times[[name]] <- c(times[[name]], run$seconds)
      values[[name]] <- run$value
    }
    best <- vapply(times, min, 0)
    running <- names(jobs)[vapply(times, sum, 0) < budget & c(TRUE, best[-1L] <= 3 * min(best[-1L], Inf))]
  }
  values <- unlist(values)
  odd <- abs(values / values[[1L]] - 1) > tolerance
  if (any(odd)) stop("The deviances differ: ", toString(paste(names(values), format(values, digits = 12))))
  vapply(times, median, 0)
}

# The growth of the peak resident memory while a job runs, in bytes; NA where Linux does not report it.
added_memory <- function(job) {
  read <- function(field) {
    1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
  }
  gc()
  if (inherits(try(suppressWarnings(cat("5", file = "/proc/self/clear_refs")), silent = TRUE), "try-error")) {
    return(NA)
  }
  before <- read("^VmRSS")
  job()
  read("^VmHWM") - before
}

# The memory that `job(work)` adds for each row, in a new process, which has no freed memory to use again.
# `warm_up(work)` runs first, to load the code. `needed` names the global functions that the two call.
bytes_a_row <- function(job, work, warm_up, needed) {
  worker <- parallel::makePSOCKcluster(1, master = "127.0.0.1")
  on.exit(parallel::stopCluster(worker))
  environment(work$formula) <- globalenv()
  parallel::clusterExport(worker, c("job", "work", "warm_up", "added_memory", needed), environment())
  parallel::clusterEvalQ(worker, {
    library(keenglm)
    options(keenglm.threads = 2)
    warm_up(work)
    added_memory(function() job(work)) / nrow(work$data)
  })[[1L]]
}

with_vcov <- function(fit, ...) {
  vcov(fit, ...)
  fit$deviance
}

fit_fastglm <- function(work) {
  frame <- model.frame(work$formula, work$data, na.action = na.pass)
  x <- model.matrix(attr(frame, "terms"), frame)
  fastglm::fastglm(x, model.response(frame), work$family, offset = model.offset(frame), method = 2)
}

fit_parglm <- function(work) {
  parglm::parglm(work$formula, work$family, work$data, control = parglm::parglm.control(method = "FAST", nthreads = 2))
}

fit_fixest <- function(work, ...) {
  formula <- work$absorbed %||% work$formula
  if (work$family$family != "gaussian") {
    return(fixest::feglm(formula, work$data, work$family, nthreads = 2, notes = FALSE, ...))
  }
  fit <- fixest::feols(formula, work$data, nthreads = 2, notes = FALSE, ...)
  fit$deviance <- fit$ssr
  fit
}

# The whole job, from data frame to covariance, for each package.
contenders <- list(
  keenglm = function(work, ...) with_vcov(keenglm(work$formula, work$family, work$data, ...)),
  glm = function(work) with_vcov(glm(work$formula, work$family, work$data)),
  fastglm = function(work) with_vcov(fit_fastglm(work)),
  parglm = function(work) with_vcov(fit_parglm(work)),
  fixest = function(work) with_vcov(fit_fixest(work), vcov = "iid"),
  speedglm = function(work) with_vcov(speedglm::speedglm(work$formula, work$data, work$family))
)

`%||%` <- function(value, fallback) if (is.null(value)) fallback else value

# The contenders that are installed and can fit a workload. Trying them on a few rows also loads them.
jobs_for <- function(work, peers = work$peers %||% names(among)[-1L], among = contenders) {
  trial <- work
  # Some adjacent rows too, since fixest drops a level that has only one.
  count <- nrow(work$data)
  rows <- union(seq_len(min(2000, count)), round(seq(1, count, length.out = min(5000, count))))
  trial$data <- droplevels(work$data[rows, ])
  able <- Filter(x = peers, function(peer) {
    outcome <- try(seconds_for(function() among[[peer]](trial)), silent = TRUE)
    if (inherits(outcome, "try-error")) message("Left out: ", peer, ": ", conditionMessage(attr(outcome, "condition")))
    !inherits(outcome, "try-error")
  })
  lapply(among[c("keenglm", able)], function(contender) function() contender(work))
}

# Prints one line of the table of targets.
report <- function(what, figure, target = NA, at_most = FALSE, unit = "x") {
  met <- if (at_most) figure <= target else figure >= target
  goal <- if (is.na(target)) "" else paste(if (at_most) "<=" else ">=", target, if (met) "met" else "MISSED")
  cat(sprintf("| %-62s | %8s %-5s | %-14s |\n", what, format(signif(figure, 3), big.mark = ","), unit, goal))
}

# Reports and returns the first job's lead over the fastest of the others.
report_lead <- function(what, medians, target) {
  peer <- which.min(medians[-1L]) + 1L
  label <- sprintf("%s: %.3g s against %s, %.3g s", what, medians[[1L]], names(medians)[[peer]], medians[[peer]])
  report(label, medians[[peer]] / medians[[1L]], target)
  invisible(medians[[peer]] / medians[[1L]])
}
