# What robust and clustered errors cost on the claims workload, beside the fit, sandwich and clubSandwich.
# Usage: Rscript bench/inference.R [rows]
source("bench/timing.R")

claims <- workloads$claims()
if (is.null(claims)) stop("Set KEENGLM_REFERENCE_DATA to the folder that holds large/freMTPL2freq.rda.")
data <- claims$data
rows <- as.integer(commandArgs(trailingOnly = TRUE)[1])
if (!is.na(rows)) data <- droplevels(data[seq(1, nrow(data), length.out = rows), ])

fit_with <- function(vcov) keenglm(claims$formula, claims$family, data, vcov = vcov)
# The table has the degrees of freedom too, which under CR2 take some work.
errors_of <- function(fit) {
  estimable(fit, diag(length(coef(fit))))
  fit$deviance
}
choices <- list(
  "22 regions" = ~Region, "1,607 densities" = ~Density, "region and driver's age" = ~ Region + DrivAge,
  "each policy" = ~IDpol, HC1 = "HC1", HC3 = "HC3", "CR2 by region" = CR2 ~ Region
)
jobs <- lapply(c(list(plain = NULL), choices), function(vcov) function() errors_of(fit_with(vcov)))
medians <- race(jobs, rounds = 9)
for (name in names(choices)) {
  label <- sprintf("%s: time added to a fit of %.3g s", name, medians[["plain"]])
  # Plain clustering may add half a fit's time, and CR2 two fits'.
  target <- if (is.language(choices[[name]])) c(0.5, 2)[[length(choices[[name]]) - 1L]] else NA
  report(label, medians[[name]] / medians[["plain"]] - 1, target, at_most = TRUE)
}

fit <- fit_with(NULL)
reference <- glm(claims$formula, claims$family, data, start = coef(fit))
# Each gives the sum of the standard errors, on which they must agree.
medians <- race(tolerance = 1e-5, list(
  keenglm = function() sum(sqrt(diag(vcov(fit, type = ~Region)))),
  vcovCL = function() sum(sqrt(diag(sandwich::vcovCL(reference, cluster = data$Region))))
))
report_lead("Clustering a finished fit", medians, 20)

# clubSandwich decomposes a matrix of each cluster's size, so it is timed on a sample.
few <- droplevels(data[seq(1, nrow(data), length.out = 4000), ])
small_formula <- ClaimNb ~ VehAge + DrivAge + BonusMalus + VehGas + log(Density) + offset(log(Exposure))
fit <- keenglm(small_formula, claims$family, few, epsilon = 1e-12)
root <- sqrt(fit$weights)
regression <- lm(I(root * fit$residuals) ~ 0 + I(root * model.matrix(fit)))
medians <- race(tolerance = 1e-5, list(
  keenglm = function() sum(coef(summary(fit, vcov = CR2 ~ Region))[, 2]),
  clubSandwich = function() sum(clubSandwich::coef_test(regression, "CR2", cluster = few$Region)$SE)
))
report_lead("CR2 on 4,000 claims", medians, NA)
