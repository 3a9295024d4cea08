# The same family with one function rewritten, so that it runs through its R closures.
as_closure_family <- function(family) {
  variance <- family$variance
  family$variance <- function(mu) variance(mu)
  family
}

expect_input_error <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "keenglm_error_input")
}

# Rows enough for several threads, a warm start and every kind of design block.
mixed_data <- function(rows, seed = 1) {
  set.seed(seed)
  data <- data.frame(
    a = rnorm(rows), b = sample(18:90, rows, TRUE), f = factor(sample(5, rows, TRUE)),
    g = factor(sample(60, rows, TRUE)), flag = runif(rows) < 0.3, exposure = runif(rows, 0.5, 2)
  )
  signal <- 0.3 * data$a - 0.01 * data$b + rnorm(60, sd = 0.3)[data$g] + 0.2 * data$flag
  data$count <- rpois(rows, data$exposure * exp(signal + 1))
  data$event <- rbinom(rows, 1, plogis(signal))
  data$size <- rgamma(rows, 2) * exp(signal)
  data
}

# Factors with the given numbers of levels, each level about as common as the next.
level_data <- function(rows, levels, seed = 1) {
  set.seed(seed)
  data <- data.frame(x = rnorm(rows), z = runif(rows), flag = runif(rows) < 0.5)
  for (name in names(levels)) data[[name]] <- factor(sample(rep_len(seq_len(levels[[name]]), rows)))
  effects <- Reduce(`+`, lapply(data[names(levels)], function(g) rnorm(nlevels(g), sd = 0.3)[g]))
  data$mean <- exp(2 + 0.2 * data$x + effects)
  data$count <- 1 + rpois(rows, data$mean)
  data$size <- rgamma(rows, 20, 20 / data$mean)
  data
}

# The value of some code in a new R process.
in_new_session <- function(code) {
  testthat::skip_on_cran()
  files <- withr::local_tempfile(fileext = c(".R", ".rds"))
  writeLines(deparse(bquote(saveRDS(.(code), commandArgs(TRUE)))), files[[1]])
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  system2(file.path(R.home("bin"), "Rscript"), shQuote(files))
  readRDS(files[[2]])
}
