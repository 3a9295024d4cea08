# Penalised paths beside glmnet, and adelie if it is installed. The job runs from the data to all the
# coefficients, at the penalties that glmnet chooses; a peer's model matrix is part of its job.
# Usage: Rscript bench/penalised.R [workloads]. Peak memory needs Linux.
source("bench/timing.R")

# Each workload is a formula with a data frame, or a matrix with a response. It is a lasso unless it has an `alpha`,
# and is cross-validated if it has `folds`.
tall_paths <- list(
  claims = workloads$claims,
  tall = function() dense_logistic(2e5, 50),
  severity = function() {
    set.seed(2)
    rows <- 2e5
    data <- as.data.frame(matrix(rnorm(rows * 5), rows))
    data$a <- factor(sample.int(200, rows, TRUE, prob = 1 / 1:200))
    data$b <- factor(sample.int(50, rows, TRUE))
    data$c <- factor(sample.int(20, rows, TRUE))
    mean <- exp(0.2 * data$V1 + rnorm(200, sd = 0.3)[data$a] + rnorm(20, sd = 0.3)[data$c])
    data$y <- rgamma(rows, 2, 2 / mean)
    list(formula = y ~ V1 + V2 + V3 + V4 + V5 + a + b + c, family = Gamma("log"), data = data)
  }
)

# Normal columns, ten of which matter. A normal response has unit variance, or glmnet would rescale its ridge penalty.
simulated <- function(rows, columns, family, alpha = 1, correlated = FALSE) {
  function() {
    set.seed(3)
    x <- matrix(rnorm(rows * columns), rows) + correlated * rnorm(rows)
    eta <- drop(x[, 1:10] %*% rep(c(0.5, -0.5), 5))
    y <- switch(family$family,
      gaussian = drop(scale(eta + rnorm(rows))) * sqrt(rows / (rows - 1)),
      binomial = rbinom(rows, 1, plogis(eta)),
      poisson = rpois(rows, exp(eta / 2)),
      Gamma = rgamma(rows, 2, 2 / exp(eta / 2))
    )
    list(x = x, y = y, family = family, alpha = alpha)
  }
}

other_paths <- list(
  wide_ridge = simulated(500, 10000, gaussian(), alpha = 0),
  wide_logistic_ridge = simulated(300, 5000, binomial(), alpha = 0),
  sparse_ridge = function() c(wide_paths$words(), alpha = 0),
  wide_net = simulated(500, 10000, binomial(), alpha = 0.5),
  sparse_net = function() c(wide_paths$words(), alpha = 0.3),
  correlated_net = simulated(200, 5000, gaussian(), alpha = 0.1, correlated = TRUE),
  wide_counts = simulated(500, 5000, poisson()),
  wide_gamma = simulated(200, 1000, Gamma("log")),
  small_normal = simulated(300, 20, gaussian()),
  small_logistic = simulated(300, 50, binomial()),
  small_counts = simulated(400, 200, poisson()),
  small_wide = simulated(100, 1000, binomial()),
  small_wide_normal = simulated(100, 1000, gaussian()),
  small_factors = function() {
    data <- normal_columns(400, 3)
    data[c("a", "b", "c")] <- lapply(c(8, 20, 3), function(levels) random_factor(400, levels))
    data$y <- rbinom(400, 1, plogis(data$V1 / 2 + effects_of(data$a)))
    list(formula = y ~ ., family = binomial(), data = data)
  },
  small_folds = function() c(simulated(300, 50, binomial())(), folds = 10)
)

# The least lead that each workload of a set should have, and their geometric mean.
sets <- list(
  list(workloads = tall_paths, each = 5, mean = 10), list(workloads = wide_paths, each = 1.5, mean = 3),
  list(workloads = other_paths, each = 1, mean = 1.5)
)

# The peers get a sparse model matrix if there are factors, which is their faster form.
as_matrices <- function(work) {
  if (is.null(work$formula)) {
    return(work)
  }
  frame <- model.frame(work$formula, work$data, na.action = na.pass)
  x <- (if (any(vapply(frame, is.factor, NA))) Matrix::sparse.model.matrix else model.matrix)(work$formula, frame)
  list(x = x[, -1L], y = model.response(frame), offset = model.offset(frame))
}

with_keenglm <- function(work, ..., folds = work$folds) {
  if (is.null(work$formula)) {
    keenglm_path(work$x, work$y, work$family, alpha = work$alpha, folds = folds, ...)
  } else {
    keenglm_path(work$formula, work$family, work$data, alpha = work$alpha, folds = folds, ...)
  }
}

# A family's name runs glmnet's compiled path, where there is one.
with_glmnet <- function(work) {
  inputs <- as_matrices(work)
  name <- work$family$family
  family <- if (name == "Gamma") work$family else name
  if (is.null(work$folds)) {
    return(glmnet::glmnet(inputs$x, inputs$y, family, offset = inputs$offset, alpha = work$alpha))
  }
  glmnet::cv.glmnet(inputs$x, inputs$y, family = family, alpha = work$alpha, nfolds = work$folds)$glmnet.fit
}

# adelie scales a copy of a plain matrix, but reads a `wrapped` one in place.
with_adelie <- function(work, lambda, threads, wrapped) {
  inputs <- as_matrices(work)
  model <- getExportedValue("adelie", paste0("glm.", work$family$family))(as.double(inputs$y))
  adelie::grpnet(
    if (wrapped) adelie::matrix.dense(inputs$x, n_threads = threads) else inputs$x, model,
    offsets = inputs$offset, alpha = work$alpha, lambda = lambda, early_exit = FALSE, n_threads = threads
  )
}

# No one setting is adelie's fastest on every workload, so each is tried.
adelie_seconds <- function(work, lambda) {
  settings <- expand.grid(threads = 1:2, wrapped = c(FALSE, if (is.matrix(as_matrices(work)$x)) TRUE))
  min(mapply(settings$threads, settings$wrapped, FUN = function(threads, wrapped) {
    job <- function() with_adelie(work, lambda, threads, wrapped)
    once <- seconds_for(job)$seconds
    if (once < 1) median_seconds(job) else once
  }))
}

# The objective at each penalty, computed from the model matrix.
objectives <- function(inputs, work, coefficients, lambda) {
  sd <- sqrt(pmax(Matrix::colMeans(inputs$x^2) - Matrix::colMeans(inputs$x)^2, 0))
  etas <- as.matrix(inputs$x %*% coefficients[-1L, ]) + (inputs$offset %||% 0)
  vapply(seq_along(lambda), function(k) {
    b <- sd * coefficients[-1L, k]
    deviance <- mean(work$family$dev.resids(inputs$y, work$family$linkinv(coefficients[[1L, k]] + etas[, k]), 1))
    deviance / 2 + lambda[[k]] * sum(work$alpha * abs(b) + (1 - work$alpha) * b^2 / 2)
  }, 0)
}

# Each job's median time. The jobs take turns, so that a change in the machine's speed affects them alike. There are
# three rounds, or as many more as fill a second, since a small path takes only a millisecond.
median_seconds <- function(...) {
  seconds <- function(job) {
    start <- as.numeric(Sys.time())
    job()
    as.numeric(Sys.time()) - start
  }
  gc()
  times <- NULL
  while (NROW(times) < 3L || sum(times) < 1) times <- rbind(times, suppressWarnings(vapply(list(...), seconds, 0)))
  apply(times, 2L, median)
}

path_bytes_a_row <- function(work, folds) {
  force(folds)
  bytes_a_row(
    function(work) with_keenglm(work, folds = folds, threads = 2), work,
    warm_up = function(work) {
      with_keenglm(replace(work, "data", list(work$data[seq(1, nrow(work$data), by = 100), ])), nlambda = 2)
    },
    needed = "with_keenglm"
  )
}

measure <- function(name, work, target) {
  work$alpha <- work$alpha %||% 1
  peer <- seconds_for(function() with_glmnet(work))
  lambda <- peer$value$lambda
  job <- function() with_keenglm(work, lambda = lambda)
  times <- if (peer$seconds < 4) {
    median_seconds(keenglm = job, glmnet = function() with_glmnet(work))
  } else {
    c(median_seconds(keenglm = job), glmnet = peer$seconds)
  }
  own <- times[["keenglm"]]
  lead <- report_lead(sprintf("%s, %d penalties", name, length(lambda)), times, target)
  if (requireNamespace("adelie", quietly = TRUE) && work$family$family != "Gamma" && is.null(work$folds)) {
    other <- try(adelie_seconds(work, lambda))
    if (is.numeric(other)) report_lead(name, c(keenglm = own, adelie = other), NA)
  }

  inputs <- as_matrices(work)
  # A path that saturates may end a little before glmnet's does.
  path <- suppressWarnings(job())
  ours <- objectives(inputs, work, coef(path), path$lambda)
  theirs <- objectives(inputs, work, as.matrix(coef(peer$value)), path$lambda)
  # Sums over so many rows are only this exact.
  report("  worst excess of the objective over glmnet's, relative", max(ours / theirs - 1), 1e-12, TRUE, "")
  if (name == "claims") {
    folded <- median_seconds(function() with_keenglm(work, lambda = lambda, folds = 10))
    report(sprintf("  ten folds, %.3g s, against one path", folded), folded / own, 6, TRUE)
  }
  if (name %in% names(tall_paths)) {
    bytes <- path_bytes_a_row(work, if (name == "claims") 10)
    if (!is.na(bytes)) report("  peak memory above the data", bytes, 200, TRUE, "B/row")
  }
  lead
}

if (requireNamespace("glmnet", quietly = TRUE)) {
  cat("glmnet", format(packageVersion("glmnet")), "\n")
  chosen <- commandArgs(trailingOnly = TRUE)
  for (set in sets) {
    leads <- numeric()
    for (name in if (length(chosen) > 0L) intersect(chosen, names(set$workloads)) else names(set$workloads)) {
      work <- set$workloads[[name]]()
      if (is.null(work)) message("Skipped ", name, ": no data.") else leads[name] <- measure(name, work, set$each)
    }
    if (length(leads) > 1L) report(paste("geometric mean of these", length(leads)), exp(mean(log(leads))), set$mean)
  }
} else {
  message("Skipped the penalised paths: glmnet is not installed.")
}
