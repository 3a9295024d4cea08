# Lasso paths beside glmnet, and adelie if it is installed. The job runs from the data to all the
# coefficients, at the penalties that glmnet chooses; a peer's model matrix is part of its job.
# Usage: Rscript bench/penalised.R [workloads]. Peak memory needs Linux.
source("bench/timing.R")

# Each is a formula with a data frame, or a matrix with a response. `sparse` is the faster form of the
# model matrix for the peers.
penalised <- list(
  claims = function() if (!is.null(work <- workloads$claims())) c(work, sparse = TRUE),
  tall = function() c(dense_logistic(2e5, 50), sparse = FALSE),
  severity = function() {
    set.seed(2)
    rows <- 2e5
    data <- as.data.frame(matrix(rnorm(rows * 5), rows))
    data$a <- factor(sample.int(200, rows, TRUE, prob = 1 / 1:200))
    data$b <- factor(sample.int(50, rows, TRUE))
    data$c <- factor(sample.int(20, rows, TRUE))
    mean <- exp(0.2 * data$V1 + rnorm(200, sd = 0.3)[data$a] + rnorm(20, sd = 0.3)[data$c])
    data$y <- rgamma(rows, 2, 2 / mean)
    list(formula = y ~ V1 + V2 + V3 + V4 + V5 + a + b + c, family = Gamma("log"), data = data, sparse = TRUE)
  },
  genes = function() {
    set.seed(2)
    x <- matrix(rnorm(500 * 20000), 500)
    list(x = x, y = rbinom(500, 1, plogis(rowSums(x[, 1:10]) / 2)), family = binomial())
  }
)

as_matrices <- function(work) {
  if (is.null(work$formula)) {
    return(work)
  }
  frame <- model.frame(work$formula, work$data, na.action = na.pass)
  x <- (if (work$sparse) Matrix::sparse.model.matrix else model.matrix)(work$formula, frame)
  list(x = x[, -1L], y = model.response(frame), offset = model.offset(frame))
}

with_keenglm <- function(work, ...) {
  if (is.null(work$formula)) {
    keenglm_path(work$x, work$y, work$family, ...)
  } else {
    keenglm_path(work$formula, work$family, work$data, ...)
  }
}

# A family's name runs glmnet's compiled path, where there is one.
with_glmnet <- function(work) {
  inputs <- as_matrices(work)
  name <- work$family$family
  glmnet::glmnet(inputs$x, inputs$y, if (name == "Gamma") work$family else name, offset = inputs$offset)
}

with_adelie <- function(work, lambda) {
  inputs <- as_matrices(work)
  model <- getExportedValue("adelie", paste0("glm.", work$family$family))(as.double(inputs$y))
  adelie::grpnet(inputs$x, model, offsets = inputs$offset, lambda = lambda, early_exit = FALSE, n_threads = 2)
}

# The objective at each penalty, computed from the model matrix.
objectives <- function(inputs, family, coefficients, lambda) {
  spread <- sqrt(Matrix::colMeans(inputs$x^2) - Matrix::colMeans(inputs$x)^2)
  vapply(seq_along(lambda), function(k) {
    slopes <- coefficients[-1L, k]
    used <- slopes != 0
    eta <- coefficients[[1L, k]] + as.vector(inputs$x %*% slopes) + (inputs$offset %||% 0)
    mean(family$dev.resids(inputs$y, family$linkinv(eta), 1)) / 2 + lambda[[k]] * sum(spread[used] * abs(slopes[used]))
  }, 0)
}

median_seconds <- function(job, runs = 3) median(replicate(runs, seconds_for(job)$seconds))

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

# In a new process, which has no freed memory to use again.
bytes_a_row <- function(work, folds) {
  worker <- parallel::makePSOCKcluster(1, master = "127.0.0.1")
  on.exit(parallel::stopCluster(worker))
  environment(work$formula) <- globalenv()
  parallel::clusterExport(worker, c("work", "folds", "added_memory", "with_keenglm"), environment())
  parallel::clusterEvalQ(worker, {
    library(keenglm)
    with_keenglm(replace(work, "data", list(work$data[seq(1, nrow(work$data), by = 100), ])), nlambda = 2)
    added_memory(function() with_keenglm(work, folds = folds, threads = 2)) / nrow(work$data)
  })[[1L]]
}

measure <- function(name, work) {
  peer <- seconds_for(function() with_glmnet(work))
  if (peer$seconds < 4) peer$seconds <- min(peer$seconds, seconds_for(function() with_glmnet(work))$seconds)
  lambda <- peer$value$lambda
  own <- median_seconds(function() with_keenglm(work, lambda = lambda))
  target <- if (name == "genes") 1.5 else 5
  report_lead(sprintf("%s, %d penalties", name, length(lambda)), c(keenglm = own, glmnet = peer$seconds), target)
  if (requireNamespace("adelie", quietly = TRUE) && work$family$family != "Gamma") {
    other <- try(seconds_for(function() with_adelie(work, lambda))$seconds)
    if (is.numeric(other)) report_lead(name, c(keenglm = own, adelie = other), NA)
  }

  inputs <- as_matrices(work)
  ours <- objectives(inputs, work$family, coef(with_keenglm(work, lambda = lambda)), lambda)
  theirs <- objectives(inputs, work$family, as.matrix(coef(peer$value)), lambda)
  # Sums over so many rows are only this exact.
  report("  worst excess of the objective over glmnet's, relative", max(ours / theirs - 1), 1e-12, TRUE, "")
  if (name == "claims") {
    folded <- median_seconds(function() with_keenglm(work, lambda = lambda, folds = 10))
    report(sprintf("  ten folds, %.3g s, against one path", folded), folded / own, 6, TRUE)
  }
  if (!is.null(work$data)) {
    bytes <- bytes_a_row(work, if (name == "claims") 10)
    if (!is.na(bytes)) report("  peak memory above the data", bytes, 200, TRUE, "B/row")
  }
  peer$seconds / own
}

if (requireNamespace("glmnet", quietly = TRUE)) {
  cat("glmnet", format(packageVersion("glmnet")), "\n")
  chosen <- commandArgs(trailingOnly = TRUE)
  leads <- numeric()
  for (name in if (length(chosen) > 0L) chosen else names(penalised)) {
    work <- penalised[[name]]()
    if (is.null(work)) message("Skipped ", name, ": its data are not at hand.") else leads[name] <- measure(name, work)
  }
  tall <- leads[names(leads) != "genes"]
  if (length(tall) > 1L) report(paste("geometric mean over", toString(names(tall))), exp(mean(log(tall))), 10)
} else {
  message("Skipped the penalised paths: glmnet is not installed.")
}
