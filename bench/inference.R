# What robust and clustered errors cost on the claims workload, beside the fit and beside sandwich.
# Usage: Rscript bench/inference.R [rows]
source("bench/timing.R")

claims <- workloads$claims()
if (is.null(claims)) stop("Set KEENGLM_REFERENCE_DATA to the folder that holds large/freMTPL2freq.rda.")
data <- claims$data
rows <- as.integer(commandArgs(trailingOnly = TRUE)[1])
if (!is.na(rows)) data <- droplevels(data[seq(1, nrow(data), length.out = rows), ])

fit_with <- function(vcov) keenglm(claims$formula, claims$family, data, vcov = vcov)
choices <- list(
  "22 regions" = ~Region, "1,607 densities" = ~Density, "region and driver's age" = ~ Region + DrivAge,
  "each policy" = ~IDpol, HC1 = "HC1", HC3 = "HC3"
)
jobs <- lapply(c(list(plain = NULL), choices), function(vcov) function() with_vcov(fit_with(vcov)))
medians <- race(jobs, rounds = 9)
for (name in names(choices)) {
  label <- sprintf("%s: time added to a fit of %.3g s", name, medians[["plain"]])
  target <- if (is.language(choices[[name]])) 0.5 else NA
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
