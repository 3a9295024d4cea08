# Methods by which lmtest, sandwich, broom, emmeans and others read a two-part model.
# lintr cannot see the generics of suggested packages.
# nolint start: object_name_linter, object_length_linter.

#' Methods for lmtest, with the tests that `summary()` gives
#'
#' @param x,object Two-part fit.
#' @param parm,level,vcov.,df,... As for the generics.
#' @noRd
#' @exportS3Method lmtest::coeftest
coeftest.keenglm_two_part <- function(x, vcov. = NULL, df = NULL, ...) {
  table <- lmtest::coeftest.default(x, vcov. = vcov., df = df %||% min(two_part_df(x)), ...)
  places <- match(rownames(table), names(stats::coef(x)))
  if (is.null(df)) table[, 4L] <- 2 * stats::pt(-abs(table[, 3L]), two_part_df(x)[coefficient_parts(x)][places])
  table[unlist(lapply(x$parts, has_no_test))[places], 3:4] <- NA
  table[unlist(lapply(x$parts, is_infinite_coefficient))[places], 2L] <- NA
  table
}

#' @exportS3Method lmtest::coefci
coefci.keenglm_two_part <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  if (!is.null(df)) {
    return(lmtest::coefci.default(x, parm, level, vcov., df, ...))
  }
  stats::confint(x, parm, level, vcov = if (is.function(vcov.)) vcov.(x, ...) else vcov.)
}

#' @exportS3Method lmtest::lrtest
lrtest.keenglm_two_part <- function(object, ...) {
  warn_of_two_part_likelihood_test(list(object, ...), "lrtest()")
  NextMethod()
}

#' car would match the count part's terms to the wrong coefficients, so its table is refused
#'
#' @param mod Two-part fit.
#' @param ... Unused.
#' @noRd
#' @exportS3Method car::Anova
Anova.keenglm_two_part <- function(mod, ...) {
  abort_input("Anova() cannot tell the two parts apart. Use lmtest::waldtest(fit, . ~ . - x | . - x), or anova().")
}

#' Each count's probability, as `pscl::vuong()` asks for it
#'
#' @param obj Two-part fit.
#' @param ... Arguments for `predict()`.
#' @noRd
#' @exportS3Method pscl::predprob
predprob.keenglm_two_part <- function(obj, ...) {
  stats::predict(obj, type = "prob", ...)
}

#' Methods for sandwich: each row's score, and the inverse of the mean information
#'
#' sandwich has no place for theta, absorbed effects or constraints. So these are the scores that remain once those are
#' allowed for, which the bread turns into each row's influence on the coefficients.
#'
#' @param x Two-part fit with its rows.
#' @param ... Unused.
#' @noRd
#' @exportS3Method sandwich::estfun
estfun.keenglm_two_part <- function(x, ...) {
  warn_of_frequency_scores(x$parts$zero)
  x <- with_information(x)
  bread <- stats::vcov(x, complete = FALSE)
  recipe <- influence_recipe(x, reported_functions(x))
  influences <- influences_in_memory(x, recipe)$influences[, which(!is.na(stats::coef(x))), drop = FALSE]
  scores <- influences %*% pseudo_inverse(bread, least = 1e-14)
  dimnames(scores) <- list(names(x$fitted.values), colnames(bread))
  stats::naresid(x$na.action, scores)
}

#' @exportS3Method sandwich::bread
bread.keenglm_two_part <- function(x, ...) {
  check_has_rows(x$parts$count, "bread()")
  stats::vcov(with_information(x), complete = FALSE) * length(x$fitted.values)
}

#' @exportS3Method sandwich::vcovHC
vcovHC.keenglm_two_part <- function(x, type = "HC0", ...) {
  type <- check_choice(type, "type", c("HC0", "HC1", "HC2", "HC3"))
  if (...length() > 0L) abort_input("For a two-part model, vcovHC() takes only `type`. Leave out the other arguments.")
  stats::vcov(x, complete = FALSE, type = type)
}

#' Methods for broom
#'
#' @inheritParams tidy.keenglm
#' @param x Two-part fit.
#' @noRd
#' @exportS3Method generics::tidy
tidy.keenglm_two_part <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ..., vcov = NULL) {
  check_covariance_arguments(...)
  x <- with_two_part_vcov(x, vcov)
  tables <- summary(x)$coefficients
  tests <- rbind(tables$count[seq_len(sum(!is.na(x$coefficients$count))), , drop = FALSE], tables$zero)
  limits <- if (check_flag(conf.int, "conf.int")) stats::confint(x, level = conf.level)
  as_tidy_table(cbind(coefficient_rows(stats::coef(x), tests, limits, exponentiate), component = coefficient_parts(x)))
}

#' @exportS3Method generics::glance
glance.keenglm_two_part <- function(x, ...) {
  as_tidy_table(data.frame(
    logLik = x$loglik, AIC = stats::AIC(x), BIC = stats::BIC(x), df.residual = x$df.residual, nobs = x$n
  ))
}

#' @exportS3Method generics::augment
augment.keenglm_two_part <- function(x, data = stats::model.frame(x), newdata = NULL, type.predict = "response",
                                     type.residuals = "pearson", ...) {
  type <- check_choice(type.predict, "type.predict", c("response", "count", "zero"))
  table <- with_input_errors(as.data.frame(newdata %||% data), "The data are not a data frame")
  # The data may or may not hold the rows that were left out for missing values.
  omitted <- if (is.null(newdata) && nrow(table) != length(x$fitted.values)) x$na.action
  if (!is.null(omitted)) class(omitted) <- "exclude"
  x$na.action <- x$parts$count$na.action <- x$parts$zero$na.action <- omitted
  fitted <- unname(stats::predict(x, newdata, type, ...))
  if (length(fitted) != nrow(table)) abort_input("`data` does not have the fit's rows. Give other rows as `newdata`.")
  table$.fitted <- fitted
  if (is.null(newdata)) table$.resid <- unname(stats::residuals(x, type.residuals))
  as_tidy_table(table)
}

#' Methods for emmeans. The grid's estimates are the predictions themselves, with their covariance by the delta method
#'
#' @param object Two-part fit.
#' @param mode String: the type of prediction, as for [two_part_mean()].
#' @param lin.pred Flag: give the linear predictor of the count or the zero part instead?
#' @param data,trms,xlev,grid,vcov.,... As for the generics.
#' @noRd
#' @exportS3Method emmeans::recover_data
recover_data.keenglm_two_part <- function(object, data = NULL, mode = "response", lin.pred = FALSE, ...) {
  # emmeans shows a returned string as the error. It would replace a raised error by a guess of its own.
  tryCatch(keenglm_error = conditionMessage, {
    count <- object$parts$count
    parts_of_mode(object, mode, lin.pred)
    for (part in object$parts) check_combination(c(object$feature, if (fit_report(part)$hidden > 0L) "absorbed_grid"))
    if (is.null(data)) check_has_rows(count, "emmeans() without `data`")
    # emmeans is shown no offset, only its variables, because emm_basis() adds each part's own.
    terms <- stats::delete.response(object$terms$full)
    attr(terms, "offset") <- NULL
    exposures <- all.vars(count$call[["offset"]])
    # emmeans reads the data again if the formula transforms them, so they must not have changed.
    rereads <- has_calls(attr(terms, "variables")) || length(exposures) > 0L
    if (is.null(data) && rereads) fit_data(count)
    frame <- if (is.null(data) && !rereads) stats::model.frame(count)
    recovered_data(object$parts$zero, terms, data, frame, addl.vars = exposures, ...)
  })
}

#' @exportS3Method emmeans::emm_basis
emm_basis.keenglm_two_part <- function(object, trms, xlev, grid, mode = "response", lin.pred = FALSE, vcov. = NULL,
                                       ...) {
  needed <- parts_of_mode(object, mode, lin.pred)
  mode <- check_choice(mode, "mode", prediction_modes)
  object <- with_two_part_vcov(object, vcov.)
  parts <- fit_parts(object)
  size <- nrow(grid)
  eta <- list(count = numeric(size), zero = numeric(size))
  x <- lapply(parts, function(part) matrix(0, size, length(fit_solution(part)$centre)))
  for (name in needed) {
    part <- parts[[name]]
    eta[[name]] <- suppressWarnings(unname(stats::predict(part, grid)), classes = "keenglm_warning_not_estimable")
    x[[name]] <- unname(stats::model.matrix(part, grid))
  }
  at <- if (lin.pred) {
    list(value = eta[[needed]], by_count = 1, by_zero = 1, by_log_theta = numeric(size))
  } else {
    two_part_mean(object, eta$count, eta$zero, mode)
  }
  known <- !is.na(at$value)
  functions <- list(count = x$count * at$by_count, zero = x$zero * at$by_zero)
  functions <- c(lapply(functions, function(own) own[known, , drop = FALSE]), list(log_theta = at$by_log_theta[known]))
  link <- if (lin.pred) list(family = needed, link = if (needed == "count") "log" else object$link)
  list(
    X = diag(size), bhat = at$value, nbasis = if (all(known)) matrix(NA) else diag(size)[, !known, drop = FALSE],
    V = two_part_covariance(object, functions), dffun = function(k, dfargs) dfargs$df,
    dfargs = list(df = min(two_part_df(object)[needed])),
    misc = if (lin.pred) list(tran = link$link, inv.lbl = if (needed == "count") "count" else "prob") else list()
  )
}

# nolint end

prediction_modes <- c("response", "count", "zero", "prob0")

#' The names of the parts that one of emmeans' modes depends on
#'
#' @inheritParams recover_data.keenglm_two_part
#' @noRd
parts_of_mode <- function(object, mode, lin.pred) {
  mode <- check_choice(mode, "mode", prediction_modes)
  if (check_flag(lin.pred, "lin.pred") && !mode %in% part_names) {
    abort_input("Only the count and the zero part have a linear predictor. Give mode = \"count\" or \"zero\".")
  }
  # The zero part alone gives a hurdle's probability of a zero, and a zero-inflated model's probability of an extra one.
  of_zero_part <- if (object$feature == "hurdle" && !lin.pred) "prob0" else "zero"
  if (mode == "count") "count" else if (mode == of_zero_part) "zero" else unname(part_names)
}

#' A two-part fit with the covariance from its information, which is the bread of any sandwich
#'
#' @param object Two-part fit with its rows.
#' @noRd
with_information <- function(object) {
  is_information <- object$inference$type %in% c("expected", "observed")
  with_two_part_vcov(object, if (!is_information) hurdle_part_vcov(NULL, object$dist, FALSE))
}
