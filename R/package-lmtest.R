# Methods for lmtest and multcomp. Their tests take the degrees of freedom of summary(), unless is_tested_as_glm().
# lintr cannot see the generics of suggested packages.
# nolint start: object_name_linter.

#' Wald tests and limits for each coefficient
#'
#' @param x Fit.
#' @param parm,level,vcov.,df,... As for the generics.
#' @noRd
#' @exportS3Method lmtest::coeftest
coeftest.keenglm <- function(x, vcov. = NULL, df = NULL, ...) {
  # Satterthwaite's degrees of freedom, which differ between coefficients, hold only for the fit's own covariance.
  df <- df %||% if (is_tested_as_glm(x)) Inf else if (is.null(vcov.)) coefficient_df(x) else wald_df(x)
  known <- unique(df[!is.na(df)])
  varies <- length(known) > 1L
  # lmtest would turn to z tests if any coefficient, such as an aliased one, had no degrees of freedom.
  df <- if (varies) replace(df, is.na(df), min(known)) else known[1L]
  table <- lmtest::coeftest.default(x, vcov. = vcov., df = df, ...)
  table[rownames(table) %in% names(x$coefficients)[has_no_test(x)], 3:4] <- NA
  table[rownames(table) %in% names(which(is_infinite_coefficient(x))), 2L] <- NA
  if (varies) class(table) <- c("keenglm_coeftest", class(table))
  table
}

#' @exportS3Method lmtest::coefci
coefci.keenglm <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  stats::confint(lmtest::coeftest(x, vcov. = vcov., df = df, ...), parm = parm, level = level)
}

#' Limits from a table whose rows have their own degrees of freedom. lmtest's method expects a single number
#'
#' @param object Table from `coeftest()`.
#' @param parm,level,... As for the generic.
#' @noRd
#' @export
confint.keenglm_coeftest <- function(object, parm = NULL, level = 0.95, ...) {
  limits <- NextMethod(parm = NULL)
  limits[] <- object[, 1L] + outer(object[, 2L] * wald_quantile(level, attr(object, "df")), c(-1, 1))
  if (is.null(parm)) limits else limits[parm, , drop = FALSE]
}

#' Wald tests between nested models
#'
#' @param object Fit.
#' @param ...,vcov,test,name As for the default method. By default the test is F, as for a glm fit.
#' @noRd
#' @exportS3Method lmtest::waldtest
waldtest.keenglm <- function(object, ..., vcov = NULL, test = NULL, name = NULL) {
  models <- list(object, ...)
  if (length(models) == 1L) models[[2L]] <- if (attr(object$terms, "intercept") == 0L) . ~ 0 else . ~ 1
  ours <- vapply(models, inherits, NA, "keenglm")
  if (is.null(vcov) || is.function(vcov)) models[ours] <- lapply(models[ours], with_aliased_dropped)
  if (length(models) > 2L && !is.null(vcov) && !is.function(vcov)) {
    abort_input("A matrix `vcov` serves only one comparison. For more than two models, give a function.")
  }
  covariance_of <- function(fit) {
    if (inherits(fit, "keenglm")) check_offered(fit, "term_covariance")
    covariance_without_aliased(fit, vcov)
  }
  # lmtest fits the other models itself, and shows them only to the function that names them.
  fits <- list()
  name_of <- function(fit) {
    fits <<- c(fits, list(fit))
    if (is.null(name)) paste(deparse(quietly(stats::formula(fit)) %||% fit$call), collapse = "\n") else name(fit)
  }
  kind <- check_choice(test %||% "F", "test", c("F", "Chisq"))
  arguments <- c(with_common_class(models) %||% models, list(vcov = covariance_of, test = kind, name = name_of))
  table <- do.call(lmtest::waldtest.default, arguments, quote = TRUE)
  if (kind == "Chisq") {
    return(table)
  }
  df <- Map(comparison_df, fits[-length(fits)], fits[-1L], is_own = is.null(vcov), is_asked_for = !is.null(test))
  with_denominator_df(table, unlist(df))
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

#' The coefficients, covariance and degrees of freedom that `glht()` works from
#'
#' @param model Fit.
#' @param coef.,vcov.,df,... As for the generic.
#' @noRd
#' @exportS3Method multcomp::modelparm
modelparm.keenglm <- function(model, coef., vcov., df = NULL, ...) {
  parameters <- NextMethod()
  if (is.null(df) && !is_tested_as_glm(model)) {
    # The multivariate t distribution needs one whole number, so CR2 and CR3 give their least. A 0 asks for z tests.
    least <- min(coefficient_df(model), Inf, na.rm = TRUE)
    parameters$df <- if (is.finite(least)) max(floor(least + 1e-6), 1) else 0
  }
  parameters
}

# nolint end

#' The covariance of the coefficients that are not aliased
#'
#' @param fit Fit from keenglm or `glm()`.
#' @param vcov A matrix, a function that makes one from the fit, or `NULL` for the fit's own.
#' @noRd
covariance_without_aliased <- function(fit, vcov) {
  covariance <- as.matrix(if (is.function(vcov)) vcov(fit) else vcov %||% stats::vcov(fit))
  kept <- !is.na(stats::coef(fit))
  if (nrow(covariance) == length(kept)) covariance[kept, kept, drop = FALSE] else covariance
}

#' The denominator degrees of freedom for an F test between two nested fits
#'
#' @param one,other Fits from keenglm or `glm()`.
#' @param is_own Flag: does the test use the larger fit's own covariance?
#' @param is_asked_for Flag: did the user ask for an F test? If not, it is to equal any z test of `summary()`.
#' @noRd
comparison_df <- function(one, other, is_own, is_asked_for) {
  fits <- list(one, other)
  names <- lapply(fits, function(fit) names(which(!is.na(stats::coef(fit)))))
  larger <- which.max(lengths(names))
  fit <- fits[[larger]]
  if (!inherits(fit, "keenglm")) {
    return(stats::df.residual(fit))
  }
  if (!is_asked_for && is.infinite(wald_df(fit)) && !is_tested_as_glm(fit)) {
    return(Inf)
  }
  tested <- which(!names[[larger]] %in% names[[3L - larger]])
  hypothesis_df(fit, if (is_own) unit_functions(tested, length(names[[larger]])))
}

#' A table of F tests from `waldtest()`, with other denominator degrees of freedom
#'
#' @param table Data frame. Each row after the first compares its model with the one before.
#' @param df Numeric vector with a value for each comparison.
#' @noRd
with_denominator_df <- function(table, df) {
  rows <- seq_along(df) + 1L
  tested <- abs(table$Df[rows])
  shrinks <- table$Df[rows] < 0
  table$Res.Df[rows - !shrinks] <- df + tested
  table$Res.Df[rows - shrinks] <- df
  table[rows, "Pr(>F)"] <- stats::pf(table$F[rows], tested, df, lower.tail = FALSE)
  table
}

#' Give fits of different classes the same first class, as lmtest demands; `NULL` if they already share one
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
