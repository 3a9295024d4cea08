#' Fits in other packages
#'
#' These packages work with keenglm's fits, including absorbed, constrained and minimum-norm ones. None of them is
#' needed to use keenglm. [keenglm_combinations] lists the few cases that are refused. Hurdle and zero-inflated fits
#' work with fewer packages, which [keenglm_two_part] names.
#'
#' | Package | Tested functions |
#' | --- | --- |
#' | sandwich | `vcovHC()`, `vcovCL()`, `vcovPL()`, `NeweyWest()`, `estfun()`, `bread()` |
#' | lmtest | `coeftest()`, `coefci()`, `waldtest()`, `lrtest()` |
#' | car | `Anova()`, `linearHypothesis()`, `vif()`, `outlierTest()` |
#' | multcomp | `glht()` |
#' | emmeans | `emmeans()`, `emtrends()` |
#' | marginaleffects | `predictions()`, `comparisons()`, `slopes()`, `hypotheses()` |
#' | broom | `tidy()`, `glance()`, `augment()` |
#' | insight, parameters | `get_predicted()`, `model_parameters()`, `ci()` |
#' | modelsummary, gtsummary, texreg | `modelsummary()`, `tbl_regression()`, `screenreg()` |
#' | performance | `model_performance()`, `r2()`, `check_overdispersion()`, `check_zeroinflation()` |
#' | DHARMa | `simulateResiduals()`, which warns that it does not know the class |
#' | parsnip, workflows | `set_engine("keenglm", ...)` for `logistic_reg()`, `poisson_reg()` and `linear_reg()` |
#'
#' clubSandwich, ggeffects, margins and `geom_smooth(method = keenglm)` are tested on ordinary fits. Code that insists
#' on a plain `glm` object, as stargazer does, needs [as_glm()]. Where code must call `glm()` itself, give it
#' `method = keenglm_fit`.
#'
#' @section Tests and degrees of freedom:
#' A fit that `glm()` could have made gets the same tests from these packages as that fit would, so `coeftest()` and
#' `glht()` give it z tests. For a fit with a `vcov`, absorbed effects, or a dispersion that leaves out separated rows,
#' the packages' t and F tests take the degrees of freedom of [summary()].
#'
#' Some functions give every `glm` fit a z or chi-squared test. They are car's Wald tests, emmeans for families other
#' than the normal and gamma, and parameters when its limits are profiled. They do the same for a keenglm fit, unless it
#' has a `vcov`, in which case they follow `summary()`. marginaleffects gives z tests unless it is given
#' `df = "residual"`.
#'
#' Under CR2 and CR3, a test of one coefficient or contrast has Satterthwaite's degrees of freedom. `glht()` can take
#' only one number, and gets the least among the coefficients. Joint tests, marginaleffects, and the predictions of
#' insight and parsnip use one less than the number of clusters.
#'
#' `linearHypothesis()` and `glht()` test whatever they are given. On a minimum-norm fit, check first with [estimable()]
#' that the hypothesis does not depend on the choice of solution.
#'
#' The averages of marginaleffects count each row once, whatever its `frequency` or weight. Give those as `wts`, or use
#' [average_effects()].
#'
#' @section Absorbed terms:
#' emmeans averages over the absorbed levels, leaving out separated ones. Their weights are equal by default, and
#' proportional under any other named choice of `weights`. If an absorbed term is nested in the clusters, or `vcov.` is
#' given, comparisons have standard errors but the means do not.
#'
#' marginaleffects is given the absorbed effects as further coefficients, up to 1,000 of them. [average_effects()] has
#' no such limit, and is much faster.
#'
#' `vif()` counts collinearity with the absorbed terms, and always uses the expected information. An R-squared includes
#' what those terms explain.
#'
#' @section The sandwich package:
#' `vcovHC()` agrees with `vcov(fit, type = )`. sandwich's other functions cannot be adapted, so prefer the fit's own
#' `vcov` (see [keenglm_vcov]) where these limits matter:
#' * Their corrections, such as `adjust = TRUE`, count every row and cluster, and only the reported coefficients.
#'   Prewhitening and automatic bandwidths also see only those coefficients.
#' * They take a row with a `frequency` for one observation, with a warning.
#' * They lose digits to a column that is far from 0, such as a timestamp, with a warning.
#'
#' @section Tables:
#' Limits are profiled where [confint()] profiles them, and are otherwise Wald's. modelsummary names a fit's covariance
#' and absorbed terms at the foot of its table. Its `vcov = "iid"` changes only that label; for the model's own errors,
#' give it the matrix `vcov(fit, type = "expected")`.
#'
#' @examplesIf requireNamespace("sandwich", quietly = TRUE) && requireNamespace("lmtest", quietly = TRUE)
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' lmtest::coeftest(fit, vcov. = sandwich::vcovHC)
#' @name keenglm_packages
NULL
