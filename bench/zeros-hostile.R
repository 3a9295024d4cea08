# Seeded hostile cases for keenglm_zeroinfl(): is its maximum ever below that of pscl or glmmTMB, with no warning?
# Usage: Rscript bench/zeros-hostile.R [first seed] [last seed]
library(keenglm)

seeds <- as.integer(commandArgs(trailingOnly = TRUE))
if (length(seeds) != 2L) seeds <- c(1L, 300L)

# Few rows, and little or no inflation, make it hard to tell which part a zero comes from.
hostile_case <- function(seed) {
  set.seed(seed)
  rows <- sample(c(30, 60, 150, 400, 1500), 1)
  # With these many rows, keenglm compares its starts on a sample.
  if (seed %% 50 == 0) rows <- 30000
  data <- data.frame(x = rnorm(rows), u = rexp(rows), g = factor(sample(rep_len(1:4, rows))))
  data$z <- sample(c(0, 0.7, 3), 1) * data$x + rnorm(rows)
  mu <- exp(sample(c(-1.5, -0.5, 0.5, 2, 5), 1) + rnorm(1, sd = 0.7) * data$x + rnorm(4, sd = 0.4)[data$g])
  inflation <- plogis(sample(c(-20, -3, -1, 0, 2), 1) + rnorm(1, sd = 1.5) * data$z + rnorm(1) * data$x)
  data$y <- rnbinom(rows, size = sample(c(0.2, 1, 5, 1e6), 1), mu = mu) * (runif(rows) > inflation)
  if (runif(1) < 0.2) data$y[[1L]] <- 20 * max(data$y)
  list(
    data = data, dist = sample(c("poisson", "negbin"), 1), count = sample(c("x", "x + g", "x + u + z"), 1),
    zero = sample(c("1", "x", "z", "x + z", "z + u", "g", "x + z + g"), 1)
  )
}

# The peers' own figures can be too high when theta is huge, so each estimate is judged by this one function.
log_likelihood <- function(case, count, zero, theta) {
  predictor <- function(terms, coefficients) drop(model.matrix(reformulate(terms), case$data) %*% coefficients)
  mu <- exp(predictor(case$count, count))
  eta <- predictor(case$zero, zero)
  y <- case$data$y
  # dnbinom() loses digits for a huge theta, where it is the Poisson density.
  is_poisson <- case$dist == "poisson" || theta > 1e8
  density <- if (is_poisson) dpois(y, mu, log = TRUE) else dnbinom(y, theta, mu = mu, log = TRUE)
  counted <- plogis(-eta, log.p = TRUE) + density
  sum(ifelse(y == 0, log(plogis(eta) + exp(counted)), counted))
}

compare <- function(seed) {
  case <- hostile_case(seed)
  if (all(case$data$y == 0)) {
    return(NULL)
  }
  formula <- as.formula(paste("y ~", case$count, "|", case$zero))
  of_fit <- function(fit) log_likelihood(case, coef(fit, "count"), coef(fit, "zero"), fit$theta)
  of_peer <- function(code) tryCatch(suppressWarnings(code), error = function(error) NA_real_)
  fit <- suppressWarnings(keenglm_zeroinfl(formula, case$data, dist = case$dist))
  data.frame(
    seed = seed, keenglm = of_fit(fit), warned = length(fit$notes) > 0L, converged = fit$converged,
    pscl = of_peer(of_fit(pscl::zeroinfl(formula, case$data, dist = case$dist))),
    glmmTMB = of_peer({
      family <- if (case$dist == "poisson") poisson() else glmmTMB::nbinom2()
      peer <- glmmTMB::glmmTMB(reformulate(case$count, "y"), case$data, family, reformulate(case$zero), se = FALSE)
      log_likelihood(case, glmmTMB::fixef(peer)$cond, glmmTMB::fixef(peer)$zi, sigma(peer))
    })
  )
}

results <- do.call(rbind, lapply(seeds[[1L]]:seeds[[2L]], compare))
gap <- results$keenglm - pmax(results$pscl, results$glmmTMB, na.rm = TRUE)
below <- gap < -1e-4 & !is.na(gap)
print(c(
  cases = nrow(results), warned = sum(results$warned), unconverged = sum(!results$converged),
  above_pscl = sum(results$keenglm > results$pscl + 0.01, na.rm = TRUE),
  above_glmmTMB = sum(results$keenglm > results$glmmTMB + 0.01, na.rm = TRUE),
  below_with_warning = sum(below & results$warned), below_in_silence = sum(below & !results$warned)
))
if (any(below)) print(results[below, ], row.names = FALSE)
if (any(below & !results$warned)) stop("A maximum is below a peer's, with no warning.")
