# Firth's method with absorbed effects: its time beside the plain formula's, and the bias that it removes.
# Usage: Rscript bench/firth.R [time] [bias]
source("bench/timing.R")
parts <- commandArgs(TRUE)
if (length(parts) == 0L) parts <- c("time", "bias")

# A binary panel whose true slope is 1, and whose predictor is correlated with the people's effects.
panel <- function(people, periods, link, seed) {
  set.seed(seed)
  data <- expand.grid(period = factor(seq_len(periods)), id = factor(seq_len(people)))
  effect <- rnorm(people, sd = 0.5)[data$id]
  data$x <- rnorm(nrow(data), sd = 0.7) + effect / 2
  data$y <- rbinom(nrow(data), 1, binomial(link)$linkinv(data$x + effect + sin(as.integer(data$period)) / 4))
  data
}

if ("time" %in% parts) {
  compare <- function(what, data, absorb) {
    formula <- reformulate(c(all.vars(absorb), "x"), "y")
    medians <- race(rounds = 3, list(
      absorbed = function() keenglm(y ~ x, binomial, data, absorb = absorb, firth = TRUE)$deviance,
      "the plain formula" = function() keenglm(formula, binomial, data, firth = TRUE)$deviance
    ))
    report_lead(what, medians, NA)
  }
  compare("20,000 people by 10 periods", panel(20000, 10, "logit", 1), ~ id + period)
  crossed <- panel(3000, 10, "logit", 1)
  crossed$firm <- factor(sample(300, nrow(crossed), TRUE))
  compare("3,000 people, 300 firms", crossed, ~ id + firm)
}

if ("bias" %in% parts) {
  cat("The mean slope in four panels of 3,000 people; the truth is 1.\n")
  cases <- expand.grid(link = c("logit", "probit"), periods = c(5, 10), stringsAsFactors = FALSE)
  slopes <- Map(cases$link, cases$periods, f = function(link, periods) {
    rowMeans(vapply(1:4, function(seed) {
      data <- panel(3000, periods, link, seed)
      slope <- function(firth) {
        coef(suppressWarnings(keenglm(y ~ x, binomial(link), data, absorb = ~ id + period, firth = firth)))[["x"]]
      }
      c(likelihood = slope(FALSE), firth = slope(TRUE))
    }, numeric(2)))
  })
  print(cbind(cases, round(do.call(rbind, unname(slopes)), 2)), row.names = FALSE)
}
