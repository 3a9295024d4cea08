# Times predict(se.fit = TRUE) on the claims workload, beside predict.glm().
library(keenglm)
source("bench/workloads.R")

claims <- workloads$claims()
if (is.null(claims)) stop("Set KEENGLM_REFERENCE_DATA to the folder of the reference data.")
fit <- keenglm(claims$formula, claims$family, claims$data)
# Only prediction is timed, so glm() may start at the answer.
reference <- glm(claims$formula, claims$family, claims$data, start = coef(fit))

seconds <- function(model, ...) {
  median(vapply(1:3, function(run) system.time(predict(model, ..., se.fit = TRUE))[["elapsed"]], 0))
}
times <- data.frame(
  rows = c("own", "newdata"),
  glm = c(seconds(reference), seconds(reference, claims$data)),
  keenglm = c(seconds(fit), seconds(fit, claims$data))
)
print(transform(times, ratio = glm / keenglm), digits = 3, row.names = FALSE)
