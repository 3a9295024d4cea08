#' @description
#' Change `glm` to [keenglm()]. The arguments, the estimates and the methods are the same. The fit comes sooner,
#' is checked to be a maximum, and says so when none exists.
#'
#' | To | See |
#' | --- | --- |
#' | Fit from a formula or a matrix | [keenglm()], [keenglm_xy()], [keenglm_nb()] |
#' | Fit a response with many zeros | [keenglm_tweedie()], [keenglm_hurdle()] |
#' | Report risk differences and other effects | [average_effects()] |
#' | Get robust or clustered errors | [keenglm_vcov] |
#' | Constrain the coefficients | [constrain()], [estimable()] |
#' | Fit factors with very many levels | `absorb` in [keenglm()], [absorbed_effects()] |
#' | Fit a lasso, ridge or elastic net | [keenglm_path()] |
#' | Fit data larger than memory | [keenglm_chunked()], [chunks_csv()] |
#' | Understand a warning or a refusal | [keenglm_conditions], [separation()], [keenglm_combinations] |
#' | Use a fit elsewhere | [keenglm_packages], [keenglm_differences] |
#' @examples
#' summary(keenglm(am ~ wt + hp, binomial, mtcars))
#' @useDynLib keenglm, .registration = TRUE, .fixes = "C_"
#' @aliases NULL keenglm-package
#' @importFrom Rcpp evalCpp
#' @importFrom stats add1 alias anova case.names confint cooks.distance dfbeta dfbetas drop1 dummy.coef effects
#' @importFrom stats extractAIC family fitted formula gaussian hatvalues influence logLik model.frame model.matrix
#' @importFrom stats na.pass nobs predict profile proj residuals rstandard rstudent sigma simulate update
#' @importFrom stats variable.names vcov weights
"_PACKAGE"

#' Where keenglm differs from `glm()`
#'
#' [keenglm()] gives `glm()`'s answer wherever that answer is right. These differences are deliberate.
#'
#' @section Fitting:
#' * It finds its own start. A `start` that is invalid or very poor is passed over.
#' * Its stopping rule does not depend on the units of the data, and `maxit` is 100, so `iter` differs. See
#'   [keenglm_control()].
#' * Covariances, leverages and working weights are at the final estimate, not one step before.
#' * A maximum on the boundary is reached, counts as converged, and gives a warning.
#' * Separation is decided from the data; see [separation()]. A fitted probability near 0 or 1 gives no warning by
#'   itself. Its row counts in full in the deviance, where `glm()` keeps the probability a little way from 0 and 1.
#' * Rank comes from the singular values of the scaled design, whatever `epsilon` is.
#' * A null model that cannot be fitted gives a null deviance of `NA`, not an error.
#' * Under some links the deviance has several minima, as for the inverse Gaussian with the identity link. The fit is
#'   then verified to be a local minimum. If keenglm's start differs from `glm()`'s, it tries both and keeps the better
#'   fit. A `start` that you give is the only one tried.
#' * Under `gaussian("inverse")` no fitted mean changes its sign during the iterations. So two starts are tried: one
#'   with the sign of each response, and one with the sign of their mean.
#' * With `firth = TRUE` the null deviance is that of the maximum likelihood null model. On small or separated data
#'   Firth's equations may have several solutions, and brglm2 sometimes finds a different one. For a binomial model with
#'   the log link they often have none, and the fit then warns.
#'
#' @section Data:
#' * A row of weight 0 is left out of everything, including the AIC, [nobs()], [drop1()] and robust errors.
#' * A gamma response may hold zeros. Each deviance is then an [adjusted_deviance()], and the AIC is `NA`.
#' * Fractional Poisson counts give an infinite AIC without a warning for each row.
#' * A factor response with one level in use keeps its levels, so all successes stay successes.
#' * `integer64` columns count as their numbers, and declared missing values from haven as `NA`.
#' * Suspect levels, such as numbers stored as text, give a warning. A design with too many columns is refused; see
#'   `max_columns` in [keenglm_control()]. So is a predictor whose values are so small that their squares underflow.
#' * A random effect such as `(1 | firm)` is refused, and so is a family with a parameter of its own, such as
#'   `mgcv::nb()`. `glm()` would fit another model in silence.
#' * `xlevels` and `contrasts` leave out variables that the formula names only to remove.
#'
#' @section Prediction:
#' * A row that is not estimable, or whose mean is out of range, is `NA` with a warning.
#' * Summaries within terms, as in `I(x - mean(x))`, keep the values that they had in the fit.
#' * `interval = "confidence"` and `"prediction"` give a matrix of limits; [predict.glm()] ignores `interval`.
#' * Edited `coefficients` change the predictions for the fit's own rows too.
#' * An infinite value, or a variable with the wrong number of rows, is an error.
#'
#' @section Methods:
#' * Printed output marks what is not estimable, repeats the fit's warnings, and shortens a very long table.
#' * With over 10,000 coefficients, [vcov()], `qr` and other square matrices are refused for their size.
#' * Separated rows count in no dispersion or test, so these are the same as without those rows.
#' * [deviance()] and [logLik()] honour `newdata`, which `glm()`'s methods ignore.
#' * A Tweedie family has a [logLik()], an [AIC()] and [simulate()].
#' * Under `na.exclude`, [simulate()] keeps each row's own weights and trials.
#' * [confint()] solves for its limits instead of interpolating, and they may be infinite.
#' * [confint()] and [profile()] take `test = "Rao"` on every version of R.
#' * Where a family fixes a dispersion other than 1, [dfbetas()] divides by the standard errors. The
#'   method for `glm` fits in R 4.6 takes the root of the dispersion twice.
#' * Rao's test in [drop1()] and [add1()] is the score statistic even if the model has an offset or no intercept.
#' * [anova()] refuses fits to different responses, where [anova.glm()] drops them.
#' * [summary()] and [vcov()] refuse `cluster` and `robust`, which those for `glm()` ignore; see [keenglm_vcov].
#' * A fixed `dispersion` enters the likelihood, [simulate()] and the studentized residuals.
#' * [plot()] has a half-normal Q-Q panel, and shades points by density past 5,000 rows.
#' * `qr`, `R` and `effects` are computed when they are read, and only the triangular factor is stored; see [as_glm()].
#' * A fit and its summary have components of their own, after those of `glm()`.
#' * Data that have changed since the fit give an error in the methods that need them; see [keenglm()].
#' * An infinite coefficient has no standard error, in `lmtest::coeftest()` too.
#' * A minimum-norm, constrained or absorbed fit is not a `glm` object. Functions that are not generic and read
#'   the QR, such as [dffits()], need [as_glm()] of it.
#' * [update()] keeps `constraints` that were given to [keenglm()]. It drops those from [constrain()], or is refused
#'   if they restrict the model.
#' @name keenglm_differences
NULL
