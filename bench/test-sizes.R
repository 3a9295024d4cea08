# How often a 5% test rejects a true null, for each covariance. Usage: Rscript bench/test-sizes.R [replicates]
library(keenglm)

# A panel of 60 people over some years, in which `x` has no effect. The rows are independent, given each person's
# effect, and the variance is three times the mean, so every covariance is valid.
null_panel <- function(years, person_sd = 0.3) {
  data <- expand.grid(year = seq_len(years), person = 1:60)
  mean <- exp(3 + rnorm(60, sd = person_sd)[data$person])
  data$y <- rnbinom(nrow(data), size = mean / 2, mu = mean)
  data
}

# Each design gives its data, whose `cluster` and `other` are the variables to cluster by, and its model.
panel_design <- function(data, absorb, cluster = data$person) {
  data$cluster <- cluster
  data$x <- rnorm(nrow(data))
  data$other <- sample(30, nrow(data), TRUE)
  list(data = data, family = quasipoisson(), absorb = absorb)
}

designs <- list(
  "Nothing absorbed" = function() panel_design(null_panel(5, person_sd = 0), NULL),
  "Absorbed, nested" = function() panel_design(null_panel(5), ~person),
  "Absorbed, not nested" = function() panel_design(null_panel(2), ~person, cluster = sample(40, 120, TRUE)),
  "200 singletons" = function() {
    panel_design(rbind(null_panel(5), data.frame(year = 1, person = 100 + 1:200, y = 1 + rpois(200, 20))), ~person)
  },
  "300 separated rows" = function() {
    panel_design(rbind(null_panel(5), data.frame(year = 1:5, person = rep(100 + 1:60, each = 5), y = 0)), ~person)
  },
  # Whole clusters are treated, and they differ in size and in risk. Here only the clustered covariances are valid.
  "Logistic trial of 12 clusters" = function() {
    cluster <- rep(1:12, sample(20:80, 12, TRUE))
    data <- data.frame(cluster, x = cluster %% 2, other = sample(30, length(cluster), TRUE))
    data$y <- rbinom(nrow(data), 1, plogis(-0.5 + rnorm(12, sd = 0.5)[cluster]))
    list(data = data, family = binomial())
  }
)

covariances <- list(
  "expected", "observed", "HC0", "HC1", "HC2", "HC3", ~cluster, ~ cluster + other, CR2 ~ cluster, CR3 ~ cluster
)

p_values <- function(design) {
  # With both variables in the fit's model frame, no later choice has to read the data again.
  fit <- keenglm(y ~ x, design$family, design$data, absorb = design$absorb, vcov = ~ cluster + other, threads = 1)
  vapply(covariances, function(choice) coef(summary(fit, vcov = choice))[["x", 4L]], 0)
}

# The percentage of rejections. A test that has no p-value, for want of a positive variance, does not reject.
test_sizes <- function(replicates) {
  sizes <- vapply(designs, FUN.VALUE = numeric(length(covariances)), function(design) {
    set.seed(1)
    100 * rowSums(replicate(replicates, suppressWarnings(p_values(design()))) < 0.05, na.rm = TRUE) / replicates
  })
  rownames(sizes) <- vapply(covariances, function(choice) if (is.character(choice)) choice else deparse(choice), "")
  sizes
}

report_test_sizes <- function(replicates = 500) {
  sizes <- test_sizes(replicates)
  error <- 100 * sqrt(0.05 * 0.95 / replicates)
  cat(sprintf("\nRejections of a true null at 5%%, in %d replicates (standard error %.1f)\n", replicates, error))
  cells <- rbind(c("`vcov`", colnames(sizes)), "---", cbind(rownames(sizes), format(round(sizes, 1), nsmall = 1)))
  writeLines(paste("|", apply(cells, 1L, paste, collapse = " | "), "|"))
}

if (sys.nframe() == 0L) do.call(report_test_sizes, as.list(as.integer(commandArgs(TRUE))))
