# Other families, links and formulas, the QR solver, sparse matrices and prediction.
source("bench/timing.R")

against_peers <- function(what, work) {
  medians <- race(jobs_for(work, c("fastglm", "parglm", "fixest", "speedglm")), budget = 2)
  report_lead(what, medians, 5)
}

work <- dense_logistic(5e5, 20)
for (link in c("probit", "cloglog")) against_peers(link, replace(work, "family", list(binomial(link))))
means <- exp(0.3 * work$data$V1 - 0.2 * work$data$V2)
work$data$y <- rgamma(length(means), 2, 2 / means)
against_peers("gamma-log", replace(work, "family", list(Gamma("log"))))
work$data$y <- work$data$y * rbinom(length(means), 1, 0.6)
against_peers("Tweedie", replace(work, "family", list(statmod::tweedie(1.5, 0))))

rows <- length(means)
work$data <- transform(work$data[1:4], f = gl(8, 1, rows), g = gl(5, 8, rows), y = rpois(rows, means))
against_peers("interactions", list(
  formula = y ~ f * g + f:V1 + V2 * V3, absorbed = y ~ f:V1 + V2 * V3 | f^g, family = poisson(), data = work$data
))
against_peers("poly()", list(
  formula = y ~ poly(V1, 3) + V2 + f * g, absorbed = y ~ poly(V1, 3) + V2 | f^g, family = poisson(), data = work$data
))

for (name in c("tall", "wide")) {
  work <- workloads[[name]]()
  medians <- race(list(qr = function() contenders$keenglm(work, solver = "qr"), glm = function() contenders$glm(work)))
  report(paste("solver = \"qr\" on", name, "against glm()"), medians[["glm"]] / medians[["qr"]], 5)
}

set.seed(1)
x <- Matrix::rsparsematrix(5e5, 1000, 0.01, rand.x = rnorm)
y <- rbinom(nrow(x), 1, plogis(as.vector(x %*% rnorm(1000, sd = 0.3))))
with_constant <- cbind(1, x)
medians <- race(list(
  keenglm = function() with_vcov(keenglm_xy(x, y, binomial)),
  fastglm = function() fastglm::fastglm(with_constant, y, binomial(), method = 2)$deviance,
  MatrixModels = function() {
    response <- MatrixModels::mkRespMod(model.frame(y ~ 1), binomial())
    predictor <- methods::as(methods::new("dsparseModelMatrix", with_constant, assign = 0:1000), "predModule")
    fit <- MatrixModels:::IRLS(methods::new("glpModel", call = quote(f()), resp = response, pred = predictor), list())
    sum(binomial()$dev.resids(y, fit@resp@mu, 1))
  }
))
report_lead("sparse", medians, 3)

claims <- workloads$claims()
if (!is.null(claims)) {
  medians <- race(lapply(c(full = "full", contrasts = "contrasts"), function(coding) {
    function() contenders$keenglm(claims, coding = coding)
  }), rounds = 15)
  report("claims: full coding against contrasts", medians[["full"]] / medians[["contrasts"]], 1.5, at_most = TRUE)
  fit <- keenglm(claims$formula, claims$family, claims$data)
  fits <- list(keenglm = fit, glm = glm(claims$formula, claims$family, claims$data, start = coef(fit)))
  medians <- race(lapply(fits, function(fit) function() sum(predict(fit, claims$data, se.fit = TRUE)$se.fit)))
  report("claims: predict(se.fit = TRUE) against predict.glm()", medians[["glm"]] / medians[["keenglm"]], 10)
}
