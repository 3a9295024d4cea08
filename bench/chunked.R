# Logistic fits of 20 columns from uncompressed RDS files: memory, speed beside biglm, and two workers.
# Then from one CSV file: speed beside data.table::fread(), and memory at ten times the rows.
# Last, from one Parquet file through DuckDB, if that is installed: memory at ten times the rows.
# Usage: Rscript bench/chunked.R [rows of the large fit] [rows of the comparisons] [rows in a file] [rows of CSV]
#   [rows of Parquet]
# The defaults need about 17 GB in tempdir(). A size of 0 skips that part. Peak memory needs Linux.
library(keenglm)

sizes <- c(large = 5e7, compared = 5e6, file = 2.5e5, csv = 1e6, parquet = 1e6)
given <- as.numeric(commandArgs(trailingOnly = TRUE))
sizes[seq_along(given)] <- given
predictors <- paste0("x", 1:20)
formula <- reformulate(predictors, "y", env = globalenv())

simulate_rows <- function(rows, seed) {
  set.seed(seed)
  data <- as.data.frame(sapply(predictors, function(name) rnorm(rows), simplify = FALSE))
  data$y <- rbinom(rows, 1, plogis(Reduce(`+`, Map(`*`, data, seq(-0.3, 0.3, length.out = 20))) - 0.5))
  data
}

write_file <- function(k) {
  path <- tempfile(fileext = ".rds")
  saveRDS(simulate_rows(sizes[["file"]], k), path, compress = FALSE)
  path
}

# Without "no-delay", TCP holds back each message's last packet for up to 40 ms.
with_workers <- function(count, use) {
  options(socketOptions = "no-delay")
  cluster <- parallel::makePSOCKcluster(
    count,
    master = "127.0.0.1", rscript_args = c("-e", shQuote("options(socketOptions = 'no-delay')"))
  )
  on.exit(parallel::stopCluster(cluster))
  parallel::clusterEvalQ(cluster, library(keenglm))
  use(cluster)
}

# The first pass's progress message marks the end of reading.
timed_fit <- function(formula, paths, ..., source = chunks_files) {
  now <- function() proc.time()[["elapsed"]]
  # system.time() collects the garbage before it times a peer.
  gc()
  started <- now()
  first_pass <- NULL
  fit <- withCallingHandlers(
    keenglm_chunked(formula, binomial, source(paths), progress = TRUE, ...),
    message = function(message) {
      if (is.null(first_pass) && grepl("Pass", conditionMessage(message))) first_pass <<- now()
      invokeRestart("muffleMessage")
    }
  )
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  list(
    coefficients = coef(fit), seconds = now() - started, reading = first_pass - started, passes = fit$passes,
    per_pass = (now() - first_pass) / fit$passes,
    peak = as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE)))[1] / 1024
  )
}

timed_bigglm <- function(paths) {
  position <- 0
  next_chunk <- function(reset) {
    position <<- if (reset) 0 else position + 1
    if (position %in% seq_along(paths)) readRDS(paths[[position]])
  }
  seconds <- system.time(fit <- biglm::bigglm(formula, next_chunk, binomial(), maxit = 25))[["elapsed"]]
  list(coefficients = coef(fit), seconds = seconds)
}

# The largest request and answer, which do not grow with the rows.
bytes_per_pass <- function(path) {
  seen <- new.env()
  record <- bquote(assign("bytes", max(.(seen)$bytes, 8 * (length(request) + length(returnValue()))), .(seen)))
  suppressMessages(trace("step_answer", exit = record, print = FALSE, where = asNamespace("keenglm")))
  on.exit(suppressMessages(untrace("step_answer", where = asNamespace("keenglm"))))
  keenglm_chunked(formula, binomial, chunks_files(path))
  seen$bytes
}

report <- function(measure, value) cat(sprintf("%-58s %s\n", measure, format(value, digits = 3, big.mark = ",")))

report_fit <- function(name, fit) {
  report(paste0(name, ": seconds"), fit$seconds)
  report("  seconds to read and encode", fit$reading)
  report("  passes, some over a sample of the rows", fit$passes)
  report("  mean seconds per pass", fit$per_pass)
}

files <- ceiling(sizes[c("large", "compared")] / sizes[["file"]])
millions <- files * sizes[["file"]] / 1e6
paths <- vapply(seq_len(max(files)), write_file, "")

if (files[["compared"]] > 0) {
  compared <- paths[seq_len(files[["compared"]])]
  best_of_three <- function(...) {
    fits <- lapply(1:3, function(run, ...) timed_fit(formula, compared, ...), ...)
    fits[[which.min(vapply(fits, `[[`, 0, "seconds"))]]
  }
  ours <- best_of_three()
  report_fit(paste(millions[["compared"]], "million rows, best of 3"), ours)
  theirs <- timed_bigglm(compared)
  report("bigglm, one run: seconds", theirs$seconds)
  report("  times slower (target: 10)", theirs$seconds / ours$seconds)
  report("  largest difference in a coefficient", max(abs(theirs$coefficients - ours$coefficients)))
  workers <- lapply(1:2, with_workers, function(cluster) best_of_three(cluster = cluster, threads = 1))
  report_fit("One one-thread worker, best of 3", workers[[1]])
  report_fit("Two one-thread workers, best of 3", workers[[2]])
  report("  times faster (target: 1.6)", workers[[1]]$seconds / workers[[2]]$seconds)
  report("Most bytes to and from a worker in a pass, before framing", bytes_per_pass(paths[[1]]))
}

if (files[["large"]] > 0) {
  # A fresh process, so that the peak is the fit's own.
  large <- with_workers(1, function(cluster) {
    parallel::clusterCall(cluster, timed_fit, formula, paths[seq_len(files[["large"]])])[[1]]
  })
  report_fit(paste(millions[["large"]], "million rows"), large)
  report("  peak resident MB (target: under 1,000)", large$peak)
}

against_fread <- function(name, formula, path) {
  seconds <- replicate(5, c(
    ours = timed_fit(formula, path, source = chunks_csv)$seconds,
    fread = system.time(data.table::fread(path, showProgress = FALSE))[["elapsed"]],
    two_threads = system.time(data.table::fread(path, showProgress = FALSE, nThread = 2))[["elapsed"]]
  ))
  report(paste0(name, ", best of 5: seconds"), min(seconds["ours", ]))
  report(paste("  seconds for fread() alone, threads =", data.table::getDTthreads()), min(seconds["fread", ]))
  report("  times as long (target: 2)", min(seconds["ours", ]) / min(seconds["fread", ]))
  report("  times as long as fread() with two threads", min(seconds["ours", ]) / min(seconds["two_threads", ]))
}

if (sizes[["csv"]] > 0) {
  path <- tempfile(fileext = ".csv")
  data <- simulate_rows(sizes[["csv"]], 1)
  text <- list(state = sample(state.name, nrow(data), TRUE), sex = sample(c("F", "M"), nrow(data), TRUE))
  write.csv(cbind(data[c("y", "x1", "x2", "x3")], text), path, row.names = FALSE)
  against_fread("A CSV file with quoted text", y ~ ., path)
  data.table::fwrite(data, path)
  against_fread(paste(sizes[["csv"]] / 1e6, "million rows of CSV"), formula, path)
  fit_in_fresh_process <- function() {
    with_workers(1, \(cluster) parallel::clusterCall(cluster, timed_fit, formula, path, source = chunks_csv)[[1]])
  }
  report("  peak resident MB", fit_in_fresh_process()$peak)
  rows <- tempfile()
  data.table::fwrite(data, rows, col.names = FALSE)
  file.append(path, rep(rows, 9))
  report("  peak resident MB at ten times the rows", fit_in_fresh_process()$peak)
  writeLines(strrep("3,1.25,a,", 2e8 / 9), path)
  refusal <- system.time(try(keenglm_chunked(formula, binomial, chunks_csv(path)), silent = TRUE))
  report("A line of 200 MB: seconds to refuse it (target: 1)", refusal[["elapsed"]])
}

# DuckDB holds each query's whole result, so the guide gives it one query for each row group.
parquet_source <- function(path, by_row_group) {
  connection <- DBI::dbConnect(duckdb::duckdb())
  path <- DBI::dbQuoteString(connection, path)
  queries <- sprintf("SELECT * FROM read_parquet(%s, file_row_number = true)", path)
  if (by_row_group) {
    about <- "SELECT DISTINCT row_group_id, row_group_num_rows FROM parquet_metadata(%s) ORDER BY row_group_id"
    size <- DBI::dbGetQuery(connection, sprintf(about, path))$row_group_num_rows
    ends <- cumsum(size)
    queries <- sprintf("%s WHERE file_row_number >= %.0f AND file_row_number < %.0f", queries, ends - size, ends)
  }
  chunks_dbi(connection, queries)
}

if (sizes[["parquet"]] > 0 && requireNamespace("duckdb", quietly = TRUE)) {
  path <- tempfile(fileext = ".parquet")
  connection <- DBI::dbConnect(duckdb::duckdb())
  columns <- paste0("random() AS x", 1:8, collapse = ", ")
  for (rows in sizes[["parquet"]] * c(1, 10)) {
    DBI::dbExecute(connection, sprintf(
      "COPY (SELECT (random() < 0.4)::INTEGER AS y, %s FROM range(%.0f)) TO %s (FORMAT PARQUET)",
      columns, rows, DBI::dbQuoteString(connection, path)
    ))
    for (by_row_group in c(FALSE, TRUE)) {
      fit <- with_workers(1, function(cluster) {
        parallel::clusterExport(cluster, c("parquet_source", "by_row_group"))
        source <- function(path) parquet_source(path, by_row_group)
        parallel::clusterCall(cluster, timed_fit, reformulate(predictors[1:8], "y"), path, source = source)[[1]]
      })
      route <- if (by_row_group) "a query for each row group" else "one query"
      report(paste0(rows / 1e6, " million rows of Parquet, ", route, ": seconds"), fit$seconds)
      report("  peak resident MB", fit$peak)
    }
  }
  DBI::dbDisconnect(connection, shutdown = TRUE)
}
