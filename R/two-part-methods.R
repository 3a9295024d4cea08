#' Methods for hurdle and zero-inflated fits
#'
#' These give what they give for pscl's fits. The coefficients are named as in `count_age` and `zero_age`, with those of
#' the count part first. Tests are z tests, except in a gamma part, and `confint()` gives Wald limits. An infinite
#' coefficient has no standard error.
#'
#' `update()` takes a change for each part, as in `. ~ . - x | . + z`. A change with no bar applies to the count part,
#' or to both parts if the fit's formula has no bar either. [drop1()] drops terms in the same way. [step()] is refused,
#' because it would lose the zero part's terms.
#'
#' [slim()], [separation()] and [average_effects()] also take these fits, and so do lmtest, sandwich, broom and emmeans,
#' but not marginaleffects, parameters or gtsummary. For emmeans, `mode` is `"response"`, `"count"`, `"zero"` or
#' `"prob0"`, and `lin.pred = TRUE` gives a part's linear predictor.
#'
#' @param object,x,formula A fit from [keenglm_hurdle()] or [keenglm_zeroinfl()].
#' @param model String: the part, or `"full"` for both.
#' @param vcov A covariance to use instead of the fit's own, as for [summary.keenglm()].
#' @param ... For `anova()`, further fits. For `update()`, changed arguments. For `predict()`, `unseen` as for
#'   [predict.keenglm()].
#' @return See each generic. The `coefficients` of a summary are a list with a table for each part.
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- keenglm_hurdle(Days ~ Eth + Age | Eth, MASS::quine, dist = "negbin")
#' coef(fit, model = "zero")
#' head(predict(fit, type = "prob", at = 0:3))
#' anova(update(fit, . ~ . | 1), fit)
#' @name keenglm_two_part
NULL

#' The part that each of a two-part fit's coefficients belongs to
#'
#' @inheritParams keenglm_two_part
#' @noRd
coefficient_parts <- function(object) {
  rep(unname(part_names), lengths(object$coefficients))
}

#' @rdname keenglm_two_part
#' @export
coef.keenglm_two_part <- function(object, model = c("full", "count", "zero"), ...) {
  model <- check_choice(model, "model", c("full", "count", "zero"))
  if (model != "full") {
    return(object$coefficients[[model]])
  }
  own_names <- unlist(lapply(object$coefficients, names), use.names = FALSE)
  with_names(unlist(object$coefficients, use.names = FALSE), sprintf("%s_%s", coefficient_parts(object), own_names))
}

#' @rdname keenglm_two_part
#' @param complete Flag: keep a row and column of `NA` for each aliased coefficient?
#' @export
vcov.keenglm_two_part <- function(object, model = c("full", "count", "zero"), complete = TRUE, ..., type = NULL) {
  check_covariance_arguments(..., .name = "type")
  model <- check_choice(model, "model", c("full", "count", "zero"))
  estimates <- stats::coef(object, model)
  places <- which(model == "full" | coefficient_parts(object) == model)
  covariance <- two_part_matrix(with_two_part_vcov(object, type, "type"))[places, places, drop = FALSE]
  dimnames(covariance) <- rep(list(names(estimates)), 2L)
  aliased <- is.na(estimates)
  covariance[aliased, ] <- covariance[, aliased] <- NA
  if (check_flag(complete, "complete")) covariance else covariance[!aliased, !aliased, drop = FALSE]
}

#' @rdname keenglm_two_part
#' @param parm Names or positions of coefficients; all of them by default.
#' @inheritParams confint.keenglm
#' @export
confint.keenglm_two_part <- function(object, parm, level = 0.95, ..., vcov = NULL) {
  check_covariance_arguments(...)
  if (!identical(list(...)[["method"]] %||% "wald", "wald")) {
    abort_input("A two-part model has only Wald limits. Leave out `method`.")
  }
  object <- with_two_part_vcov(object, vcov)
  estimates <- stats::coef(object)
  quantiles <- wald_quantile(level, two_part_df(object)[coefficient_parts(object)])
  margins <- two_part_errors(object)[seq_along(estimates)] * quantiles
  limits <- cbind(estimates - margins, estimates + margins)
  colnames(limits) <- limit_labels(level)
  limits[pick_positions(if (!missing(parm)) parm, names(estimates), "parm"), , drop = FALSE]
}

#' The standard errors of the coefficients and any log(theta); `NA` for an aliased or infinite coefficient
#'
#' @inheritParams keenglm_two_part
#' @noRd
two_part_errors <- function(object) {
  unknown <- unlist(lapply(object$parts, is_infinite_coefficient), use.names = FALSE) | is.na(stats::coef(object))
  replace(sqrt(pmax(unname(two_part_variances(object)), 0)), which(unknown), NA)
}

#' @rdname keenglm_two_part
#' @export
logLik.keenglm_two_part <- function(object, newdata = NULL, ...) {
  df <- object$n - object$df.residual
  if (is.null(newdata)) {
    return(structure(object$loglik, df = df, nobs = object$n, class = "logLik"))
  }
  count <- object$parts$count
  terms <- stats::terms(count)
  extras <- call_extras(count$call)[intersect(c("weights", "frequency"), names(count$call))]
  frame <- evaluate_frame(terms, as_model_data(newdata, "newdata"), extras)
  eta <- two_part_predictors(object, newdata, "prob", ...)
  weights <- frame[["(weights)"]] %||% 1
  frequency <- frame[["(frequency)"]] %||% 1
  used <- stats::complete.cases(frame) & weights * frequency > 0
  response <- list(y = replace(frame[[1L]], !used, 0))
  recode <- if (object$dist == "gamma") recode_positive_amounts else recode_counts
  y <- recode(response, names(frame)[[1L]], row_labels(frame))$y
  densities <- two_part_log_density(object, two_part_distribution(object, eta$count, eta$zero), y)
  rows <- as_row_numbers(sum((used * frequency)[used]))
  structure(sum((weights * frequency * densities)[used]), df = df, nobs = rows, class = "logLik")
}

#' @rdname keenglm_two_part
#' @export
nobs.keenglm_two_part <- function(object, ...) {
  object$n
}

#' @export
extractAIC.keenglm_two_part <- function(fit, scale = 0, k = 2, ...) {
  c(attr(stats::logLik(fit), "df"), stats::AIC(fit, k = k))
}

#' @export
deviance.keenglm_two_part <- function(object, ...) {
  abort_input(
    "A two-part model has no saturated model, and so no deviance, which step() needs too. ",
    "Use logLik(), or compare fits with AIC() or anova()."
  )
}

#' @export
weights.keenglm_two_part <- function(object, ...) {
  stats::weights(object$parts$zero)
}

#' @rdname keenglm_two_part
#' @export
terms.keenglm_two_part <- function(x, model = c("count", "zero", "full"), ...) {
  x$terms[[check_choice(model, "model", c("count", "zero", "full"))]]
}

#' @export
formula.keenglm_two_part <- function(x, ...) {
  x$formula
}

#' @rdname keenglm_two_part
#' @export
model.matrix.keenglm_two_part <- function(object, model = c("count", "zero"), ...) {
  stats::model.matrix(object$parts[[check_choice(model, "model", unname(part_names))]], ...)
}

#' @export
model.frame.keenglm_two_part <- function(formula, ...) {
  frame <- stats::model.frame(formula$parts$count, ...)
  attr(frame, "terms") <- formula$terms$full
  frame
}

#' @rdname keenglm_two_part
#' @param formula. Changes to the formula.
#' @param evaluate Flag: fit the new call, or only return it?
#' @export
update.keenglm_two_part <- function(object, formula., ..., evaluate = TRUE) {
  call <- object$call
  if (!missing(formula.)) call$formula <- updated_formula(object, formula.)
  changes <- match.call(expand.dots = FALSE)$...
  if (length(changes) > sum(nzchar(names(changes)))) abort_input("Name the arguments that update() is to change.")
  for (name in names(changes)) if (!is.null(changes[[name]]) || name %in% names(call)) call[[name]] <- changes[[name]]
  if (check_flag(evaluate, "evaluate")) eval(call, parent.frame()) else call
}

#' @rdname keenglm_two_part
#' @param test String: `"Chisq"` or `"LRT"`, which are the same.
#' @export
anova.keenglm_two_part <- function(object, ..., test = "Chisq") {
  check_choice(test, "test", c("Chisq", "LRT"))
  fits <- list(object, ...)
  if (length(fits) < 2L || !all(vapply(fits, inherits, NA, class(object)[[1L]]))) {
    abort_input("anova() compares nested fits from ", class(object)[[1L]], "(). Give two or more.")
  }
  check_same_data(fits, numbers_of(fits, "n"))
  warn_of_two_part_likelihood_test(fits, "anova()")
  df <- c(NA, -diff(numbers_of(fits, "df.residual")))
  statistic <- c(NA, 2 * diff(numbers_of(fits, "loglik")))
  table <- data.frame(
    numbers_of(fits, "df.residual"), numbers_of(fits, "loglik"), df, statistic,
    stats::pchisq(statistic * sign(df), replace(abs(df), df == 0, NA), lower.tail = FALSE)
  )
  names(table) <- c("Resid. Df", "logLik", "Df", "Chisq", "Pr(>Chi)")
  formulas <- vapply(fits, function(fit) deparse1(fit$formula), "")
  models <- paste0("Model ", seq_along(fits), ": ", formulas, collapse = "\n")
  structure(table, heading = c("Likelihood-ratio tests\n", models), class = c("anova", "data.frame"))
}

#' Warn that likelihood ratios take no account of a robust covariance
#'
#' @inheritParams warn_of_likelihood_test
#' @noRd
warn_of_two_part_likelihood_test <- function(fits, action) {
  is_robust <- function(fit) inherits(fit, "keenglm_two_part") && !fit$inference$type %in% c("expected", "observed")
  if (any(vapply(fits, is_robust, NA))) {
    warn(
      c("covariance", "input"), action, " rests on the likelihood, and ignores the robust covariance. ",
      "For tests that use it, see summary() and lmtest::waldtest()."
    )
  }
}

#' The work of [separation()] for a two-part fit
#'
#' @inheritParams keenglm_two_part
#' @noRd
two_part_separation <- function(object) {
  found <- lapply(object$parts, separation)
  infinite <- with_names(c(found$count$infinite, found$zero$infinite), names(stats::coef(object)))
  rows <- sort(union(found$count$rows, found$zero$rows))
  found$count[] <- list(found$count$separated || found$zero$separated, rows, infinite)
  found$count
}
