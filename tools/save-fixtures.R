# Saves one small fit of each kind in the current format, for tests/testthat/test-saved-fits.R.
library(keenglm)

formula <- breaks ~ wool + tension
plain <- keenglm(formula, poisson, warpbreaks)
full <- keenglm(formula, poisson, warpbreaks, coding = "full")
edited <- poisson()
edited$variance <- function(mu) mu + 0
paths <- replicate(2, tempfile())
invisible(Map(saveRDS, split(warpbreaks, warpbreaks$wool), paths))

fits <- list(
  plain = plain, minimum_norm = full, constrained = constrain(full, "sum"), slim = slim(plain),
  restricted = constrain(update(plain, . ~ .^2), diag(6)[5:6, ], refit = TRUE),
  closures = keenglm(formula, edited, warpbreaks), method = glm(formula, poisson, warpbreaks, method = keenglm_fit),
  chunked = keenglm_chunked(formula, poisson, chunks_files(paths)),
  published = keenglm_model(formula, poisson, coef(plain), vcov(plain), xlevels = plain$xlevels),
  matrix = keenglm_xy(model.matrix(plain)[, -1], warpbreaks$breaks, poisson),
  negative_binomial = keenglm_nb(formula, warpbreaks),
  replayed = keenglm(mpg ~ poly(wt, 2) + I(hp - mean(hp)), Gamma("log"), mtcars, offset = qsec / 100, solver = "qr"),
  separated = suppressWarnings(keenglm(gear > 3 ~ am, binomial, mtcars)),
  firth = keenglm(gear > 3 ~ am, binomial, mtcars, firth = TRUE),
  absorbed = keenglm(breaks ~ wool, poisson, warpbreaks, absorb = ~tension),
  clustered = keenglm(uptake ~ conc, Gamma("log"), as.data.frame(CO2), vcov = ~Plant),
  repeated = keenglm(Admit ~ Gender, binomial, as.data.frame(UCBAdmissions), frequency = Freq, vcov = "HC1"),
  monotone = keenglm(formula, poisson, warpbreaks, constraints = "increasing(tension)"),
  few_clusters = keenglm(uptake ~ conc, Gamma("log"), as.data.frame(CO2), absorb = ~Plant, vcov = CR2 ~ Plant),
  tweedie = keenglm_tweedie(I(carb - 1) ~ wt, mtcars), hurdle = keenglm_hurdle(I(carb - 1) ~ wt | am, mtcars),
  zeroinfl = keenglm_zeroinfl(I(breaks * (breaks > 17)) ~ wool | 1, warpbreaks),
  path = keenglm_path(formula, poisson, warpbreaks, nlambda = 5, folds = rep(1:3, 18))
)
file <- sprintf("tests/testthat/fixtures/format-%d.rds", plain$format_version)
if (file.exists(file)) stop(file, " exists. A released format's fixtures are never rewritten.")
saveRDS(fits, file, compress = "xz")
