#' Influence of each row
#'
#' These give the deletion diagnostics of a `glm` fit, which approximate the fit without a row by one iteration. They
#' also work on minimum-norm and constrained fits. Rows with a weight of 0 are left out. With `frequency`, they are for
#' one of a row's observations. They ignore a robust covariance.
#'
#' Like those of `glm()`, they depend on the version of R. Before R 4.6 they use deviance residuals. From R 4.6 they use
#' Pearson residuals, and a fixed dispersion stays fixed when a row is left out.
#'
#' @param model A fit from [keenglm()] that holds its rows.
#' @param do.coef Flag: include the changes in the coefficients? They take an n by p matrix.
#' @param infl List from `influence()`.
#' @param type String: the residual to standardize. The default is `"pearson"` from R 4.6.
#' @param res,hat Numeric vectors: the Pearson residuals and the leverages.
#' @param dispersion Number, or `NULL` for the fit's own.
#' @param ... Unused.
#' @return As in [influence.measures] and [lm.influence()]. The change in an infinite coefficient is
#'   `NaN`.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' head(cbind(rstandard(fit), rstudent(fit), cooks.distance(fit)))
#' head(dfbeta(fit))
#' @export
influence.keenglm <- function(model, do.coef = TRUE, ...) {
  check_has_rows(model, "influence()")
  model <- with_factorisation(model)
  used <- model$prior.weights > 0
  unpadded <- model
  unpadded$na.action <- NULL
  frequency <- model[["frequency"]][used] %||% 1
  hat <- stats::hatvalues(unpadded) / frequency
  hat[hat > 1 - 1e-12] <- 1
  deviance <- stats::residuals(unpadded, "deviance")[used] / sqrt(frequency)
  pearson <- stats::residuals(unpadded, "pearson")[used] / sqrt(frequency)
  kinds <- if (has_pearson_influence()) {
    # A weighted working residual equals the Pearson residual, but has the other sign if the link is decreasing.
    working <- ifelse(pearson == 0, 0, abs(pearson) * sign(model$residuals[used]))
    list(wt.res = working, pear.res = pearson, dev.res = deviance)
  } else {
    list(dev.res = deviance, pear.res = pearson)
  }
  residuals <- kinds[[1L]]
  deleted <- ifelse(hat < 1, residuals / (1 - hat), 0)
  total <- sum(frequency * residuals^2)
  df <- test_counts(model)$df
  variance <- (total - residuals * deleted) / (df - 1)
  variance[!is.finite(variance) | variance < 0] <- NaN
  pad <- function(values, filler) pad_used_rows(values, model, filler)
  c(
    list(hat = pad(hat, 0)),
    if (check_flag(do.coef, "do.coef")) list(coefficients = pad(coefficient_changes(model, used, deleted), 0)),
    list(sigma = pad(sqrt(variance), sqrt(total / df))),
    lapply(kinds, pad, NA)
  )
}

#' Do the influence measures of the running R rest on Pearson residuals?
#'
#' @noRd
has_pearson_influence <- function() {
  getRversion() >= "4.6.0"
}

#' The root of the dispersion without each row, or of the dispersion itself where it is fixed
#'
#' @inheritParams influence.keenglm
#' @noRd
deleted_scale <- function(model, infl) {
  family <- model$family
  # A negative binomial fit's residuals are scaled by the dispersion estimated without the row, as they are for
  # glm.nb().
  known <- (if (!inherits(model, "keenglm_nb")) model$options$dispersion) %||%
    (if (has_pearson_influence()) family_dispersion(family) else if (family$family %in% c("binomial", "poisson")) 1)
  if (is.null(known)) influence_part(infl, "sigma") else rep(sqrt(known), length(influence_part(infl, "hat")))
}

#' How much each row moves each coefficient that is not aliased
#'
#' @param model Fit.
#' @param used Logical vector: the rows that take part.
#' @param deleted Numeric vector: their residuals over one minus their leverages.
#' @noRd
coefficient_changes <- function(model, used, deleted) {
  design <- fit_design(model)
  instead <- "Use influence(do.coef = FALSE), hatvalues() or cooks.distance()."
  check_dense_size(model, "The changes", instead, sum(used), length(model$coefficients), .Machine$integer.max)
  covariance <- solution_covariance(fit_solution(model))
  scores <- sqrt(per_observation(model$weights, model[["frequency"]])[used]) * deleted
  change_in <- function(position) design_product(design, covariance_columns(covariance, position))[used] * scores
  changes <- matrix(vapply(reported_positions(model), change_in, scores), length(scores))
  if (is_moved(model)) changes <- t(move_changes(model, t(changes)))
  changes[, which(is_infinite_coefficient(model))] <- NaN
  dimnames(changes) <- list(names(model$fitted.values)[used], model$recipe$names)
  changes[, !is.na(model$coefficients), drop = FALSE]
}

#' Put back the rows that `na.exclude` removed, among those with a positive weight
#'
#' @param values Vector or matrix with a row for each row that takes part.
#' @param model Fit.
#' @param filler Number for the excluded rows.
#' @noRd
pad_used_rows <- function(values, model, filler) {
  if (!inherits(model$na.action, "exclude")) {
    return(values)
  }
  used <- model$prior.weights > 0
  places <- stats::naresid(model$na.action, cumsum(used) * used)
  places <- places[is.na(places) | places > 0L]
  if (!is.matrix(values)) {
    return(with_names(replace(values[places], is.na(places), filler), names(places)))
  }
  values <- values[places, , drop = FALSE]
  values[is.na(places), ] <- filler
  rownames(values) <- names(places)
  values
}

#' @rdname influence.keenglm
#' @export
rstandard.keenglm <- function(model, infl = influence(model, do.coef = FALSE), type = c("deviance", "pearson"), ...) {
  if (missing(type) && has_pearson_influence()) type <- "pearson"
  field <- if (check_choice(type, "type", c("deviance", "pearson")) == "pearson") "pear.res" else "dev.res"
  hat <- influence_part(infl, "hat")
  undefined_as_nan(influence_part(infl, field) / sqrt(model$totals$dispersion * (1 - hat)))
}

#' @rdname influence.keenglm
#' @export
rstudent.keenglm <- function(model, infl = influence(model, do.coef = FALSE), ...) {
  hat <- influence_part(infl, "hat")
  pearson <- influence_part(infl, "pear.res")
  unscaled <- if (has_pearson_influence()) {
    pearson / sqrt(1 - hat)
  } else {
    deviance <- influence_part(infl, "dev.res")
    sign(deviance) * sqrt(deviance^2 + pearson^2 * hat / (1 - hat))
  }
  undefined_as_nan(unscaled / deleted_scale(model, infl))
}

#' @rdname influence.keenglm
#' @export
cooks.distance.keenglm <- function(model, infl = influence(model, do.coef = FALSE), res = NULL, dispersion = NULL,
                                   hat = NULL, ...) {
  hat <- hat %||% influence_part(infl, "hat")
  res <- check_row_values(res %||% influence_part(infl, "pear.res"), hat)
  scale <- check_dispersion(dispersion) %||% model$totals$dispersion
  undefined_as_nan(res^2 * hat / ((1 - hat)^2 * scale * test_counts(model)$rank))
}

#' @rdname influence.keenglm
#' @export
dfbeta.keenglm <- function(model, infl = influence(model), ...) {
  influence_part(infl, "coefficients")
}

#' @rdname influence.keenglm
#' @export
dfbetas.keenglm <- function(model, infl = influence(model), ...) {
  changes <- influence_part(infl, "coefficients")
  errors <- sqrt(fit_covariance(model)$variances)[!is.na(model$coefficients)]
  changes / outer(if (has_pearson_influence()) deleted_scale(model, infl) else influence_part(infl, "sigma"), errors)
}

#' @rdname influence.keenglm
#' @exportS3Method stats::dffits
dffits.keenglm <- function(model, infl = influence(model, do.coef = FALSE), res = NULL, ...) {
  # dffits() is generic from R 4.6.
  hat <- influence_part(infl, "hat")
  res <- check_row_values(res %||% influence_part(infl, "wt.res"), hat)
  undefined_as_nan(res * sqrt(hat) / ((1 - hat) * deleted_scale(model, infl)))
}

#' Residuals, once they are known to match the leverages
#'
#' @inheritParams influence.keenglm
#' @noRd
check_row_values <- function(res, hat) {
  if (!is.numeric(res) || !is.numeric(hat) || length(res) != length(hat)) {
    abort_input("`res` and `hat` must each have a number for every row.")
  }
  res
}

#' A field of the `infl` argument
#'
#' @param infl Anything.
#' @param name String. Before R 4.6, `lm.influence()` calls the deviance residuals `wt.res`.
#' @noRd
influence_part <- function(infl, name) {
  part <- if (is.list(infl)) infl[[name]] %||% (if (name == "dev.res" && !has_pearson_influence()) infl[["wt.res"]])
  if (!is.numeric(part)) abort_input("`infl` has no `", name, "`. Give the value of influence().")
  part
}

#' Replace the infinities that a leverage of 1 gives
#'
#' @param values Numeric vector.
#' @noRd
undefined_as_nan <- function(values) {
  replace(values, is.infinite(values), NaN)
}
