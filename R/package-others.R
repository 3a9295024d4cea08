#' Fits in other packages
#'
#' These functions are tested against the same model from `glm()`, or against sandwich. None of the packages is needed
#' to use keenglm. Constrained fits, minimum-norm ones among them, and absorbed fits are not `glm` objects, so they have
#' columns of their own. A blank is untested.
#'
#' | Package | Functions | Constrained | Absorbed |
#' | --- | --- | --- | --- |
#' | sandwich | `vcovHC()` | Yes | Refused |
#' | | `vcovCL()`, `estfun()`, `bread()` | | Refused |
#' | lmtest | `coeftest()` | Yes | Yes |
#' | | `coefci()`, `lrtest()` | | Yes |
#' | | `waldtest()` | Refused | Refused |
#' | car | `Anova()` | Type II | Type II |
#' | | `linearHypothesis()` | | Yes |
#' | | `outlierTest()` | Yes | Refused |
#' | | `vif()` | Refused | Refused |
#' | multcomp | `glht()` | Yes | Yes |
#' | broom | `tidy()` | Yes | Yes |
#' | | `glance()`, `augment()` | | Yes |
#' | emmeans | `emmeans()` | Yes | Refused |
#' | insight | `get_predicted()` | Yes | Yes |
#' | parameters | `model_parameters()`, `ci()` | Yes | Yes |
#' | modelsummary | `modelsummary()` | No F row | No F row |
#' | gtsummary | `tbl_regression()` | Yes | Yes |
#' | texreg | `screenreg()` | Yes | Yes |
#' | performance | `model_performance()`, `r2()` | Yes | Yes |
#' | | `r2_coxsnell()`, `r2_nagelkerke()` | Yes | Yes |
#' | | `r2_kullback()`, `r2_mcfadden()` | Yes | Yes |
#' | | `check_overdispersion()` | Yes | Yes |
#' | | `check_zeroinflation()` | Yes | Yes |
#' | | `check_collinearity()` | Refused | Refused |
#' | DHARMa | `simulateResiduals()` | No `refit` | No `refit` |
#' | parsnip | `fit()`, `predict()` | | Yes |
#' | workflows | `fit()`, `predict()` | | |
#' | marginaleffects | `predictions()`, `avg_slopes()` | Refused | Refused |
#' | | `avg_comparisons()` | Refused | Refused |
#' | ggeffects | `ggpredict()` | | |
#' | margins | `margins()` | | |
#' | ggplot2 | `geom_smooth(method = keenglm)` | | |
#'
#' The rows from insight to DHARMa are tested on [keenglm_nb()] fits too, but for `check_collinearity()`.
#' parameters, modelsummary, gtsummary and texreg are tested to show a clustered fit's own errors and tests.
#'
#' @section When a plain glm object is needed:
#' Some code looks only at an object's first class. stargazer needs [as_glm()], and so does marginaleffects for a
#' minimum-norm or constrained fit. DHARMa warns that it does not know the class, but its residuals are right.
#' Where code must call `glm()` itself, give it `method = keenglm_fit`; that is tested with sandwich, car, broom,
#' emmeans, `step()` and `MASS::stepAIC()`.
#'
#' @section Tables and measures of fit:
#' Limits are profiled where [confint()] profiles them, and are otherwise Wald's. modelsummary names a fit's covariance
#' and absorbed terms at the foot of its table. Its `vcov = "iid"` changes only that label, and leaves a robust fit's
#' errors as they are; give it the matrix `vcov(fit, type = "expected")`.
#'
#' With `absorb`, an R-squared includes what the absorbed terms explain. As for a `glm` fit, performance has none but
#' `r2_kullback()` for binomial counts. performance and DHARMa take each row for one observation, so do not give them
#' a fit with `frequency`; `model_performance()`, `r2()`, `check_overdispersion()` and `simulateResiduals()` refuse one.
#' DHARMa's `refit = TRUE` is refused for a clustered fit too.
#'
#' @section tidymodels:
#' Once keenglm is loaded, `set_engine("keenglm")` works for `logistic_reg()`, `poisson_reg()` and `linear_reg()`.
#' It has the predictions and case weights of the engine `"glm"`. Further arguments go to [keenglm()], as in
#' `set_engine("keenglm", vcov = ~firm)`. A `penalty` is refused; see [keenglm_path()].
#'
#' @section Tests, means and robust errors:
#' `car::Anova()` refits with keenglm's solver. emmeans marks what is not estimable from the fit's
#' own null space, and needs `data` for a [slim()] fit. marginaleffects treats a
#' keenglm fit as it treats a `glm` fit with `type = "response"`; use [as_glm()] for its default
#' intervals on the link scale. Its version 1.0.0 needs R 4.4, for `glm` fits too.
#'
#' A fit's own `vcov` reaches every package that calls [vcov()]; see [keenglm_vcov]. With `frequency`, use it
#' in place of sandwich's functions, all of which but `vcovHC()` take a row for one observation.
#'
#' `linearHypothesis()` and `glht()` test whatever they are given. On a minimum-norm fit, check first
#' with [estimable()] that the hypothesis does not depend on the choice of solution.
#'
#' `vcovHC()` treats a row of weight 0 as left out, and `bread()` is scaled to the rows of
#' `estfun()`. For a `glm` fit such rows shrink the robust errors. The HC1 to HC3 corrections of
#' `vcovCL()` count every row and every coefficient that is not `NA`, and no method can change that.
#' For those, drop the rows of weight 0 and use a fit with contrasts; its default, HC0, is unaffected
#' by constraints.
#'
#' `vcovHC()` is accurate whatever the origins and units of the columns. `vcovCL()` and the other
#' functions that call `bread()` lose digits to a column that is far from 0 beside its spread, such as a
#' timestamp. They then give a warning; centre the column.
#'
#' @examplesIf requireNamespace("sandwich", quietly = TRUE) && requireNamespace("lmtest", quietly = TRUE)
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' lmtest::coeftest(fit, vcov. = sandwich::vcovHC)
#' @name keenglm_packages
NULL

# lintr cannot see the generics of suggested packages.
# nolint start: object_name_linter.

#' Methods for lmtest: z tests, as for a glm fit
#'
#' @param x Fit.
#' @param parm,level,vcov.,df,... As for the generics.
#' @noRd
#' @exportS3Method lmtest::coeftest
coeftest.keenglm <- function(x, vcov. = NULL, df = Inf, ...) {
  table <- lmtest::coeftest.default(x, vcov. = vcov., df = df, ...)
  table[rownames(table) %in% names(x$coefficients)[has_no_test(x)], 3:4] <- NA
  table[rownames(table) %in% names(which(is_infinite_coefficient(x))), 2L] <- NA
  table
}

#' @exportS3Method lmtest::waldtest
waldtest.keenglm <- function(object, ...) {
  check_plain_coefficients(object, "waldtest()")
  models <- with_common_class(list(object, ...))
  if (is.null(models)) NextMethod() else do.call(lmtest::waldtest, models, quote = TRUE)
}

#' @exportS3Method lmtest::lrtest
lrtest.keenglm <- function(object, ...) {
  models <- with_common_class(list(object, ...))
  if (!is.null(models)) {
    return(do.call(lmtest::lrtest, models, quote = TRUE))
  }
  warn_of_likelihood_test(list(object, ...), "lrtest()")
  NextMethod()
}

#' @exportS3Method lmtest::coefci
coefci.keenglm <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = Inf, ...) {
  limits <- lmtest::coefci.default(x, parm = parm, level = level, vcov. = vcov., df = df, ...)
  limits[rownames(limits) %in% names(which(is_infinite_coefficient(x))), ] <- NA
  limits
}

#' Methods for emmeans
#'
#' @param object Fit.
#' @param data Data frame, or `NULL` for the fit's own.
#' @param trms,xlev,grid,... As for the generics.
#' @noRd
#' @exportS3Method emmeans::recover_data
recover_data.keenglm <- function(object, data = NULL, ...) {
  terms <- stats::delete.response(stats::terms(object))
  if (is.null(data)) check_has_rows(object, "emmeans() without `data`")
  frame <- if (is.null(data)) stats::model.frame(object)
  # emmeans reads the data again if the formula transforms them.
  if (is.null(data) && has_calls(attr(terms, "variables"))) fit_data(object)
  found <- emmeans::recover_data(object$call, terms, object$na.action, data = data, frame = frame, ...)
  frequency <- object[["frequency"]]
  if (!is.null(data) || !is.data.frame(found) || nrow(found) != length(frequency)) {
    return(found)
  }
  # The grid's covariates are means over these rows, and its proportional weights are counts of them.
  rows <- repeated_rows(frequency) %||%
    abort_input("The frequencies are fractional or too large to repeat. Give emmeans() `data` to average over.")
  structure(take_rows(`row.names<-`(found, NULL), rows), row.names = .set_row_names(length(rows)))
}

#' @exportS3Method emmeans::emm_basis
emm_basis.keenglm <- function(object, trms, xlev, grid, ...) {
  frame <- suppressWarnings(stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev))
  names <- object$recipe$names
  x <- design_matrix(fit_design(object, frame), names)
  x[!stats::complete.cases(.subset(frame, object$recipe$variables), seq_len(nrow(x))), ] <- NA
  null_space <- null_vectors(object)
  covariance <- emmeans::.my.vcov(object, ...)
  known <- !is.na(object$coefficients)
  uses_t <- object$totals$estimated && object$family$family %in% c("gaussian", "Gamma")
  triangle <- if (inherits(object, "glm")) triangle_components(object)$qr
  list(
    X = x, bhat = unname(object$coefficients),
    nbasis = if (length(null_space) > 0L) qr.Q(qr(null_space, tol = 0)) else matrix(NA),
    V = if (nrow(covariance) == length(known)) covariance[known, known, drop = FALSE] else covariance,
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = if (uses_t) wald_df(object) else Inf),
    misc = emmeans::.std.link.labels(object$family, list()),
    model.matrix = if (!is.null(triangle)) emmeans::.cmpMM(triangle, assign = object$recipe$assign)
  )
}

# nolint end

#' Give fits from `glm()` and keenglm one first class, as lmtest demands; `NULL` if they need none
#'
#' @param arguments List whose first element is a fit.
#' @noRd
with_common_class <- function(arguments) {
  is_fit <- vapply(arguments, inherits, NA, c("keenglm", "glm"))
  if (all(vapply(arguments[is_fit], inherits, NA, class(arguments[[1L]])[[1L]]))) {
    return(NULL)
  }
  arguments[is_fit] <- lapply(arguments[is_fit], function(fit) `oldClass<-`(fit, c("compared_glm", class(fit))))
  arguments
}
