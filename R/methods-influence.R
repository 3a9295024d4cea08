#' Influence of each row
#'
#' The deletion diagnostics of a `glm` fit, from one step of the fit without each row. They need no
#' QR, and also work on minimum-norm and constrained fits. Rows with a weight of 0 are left out.
#'
#' @param model A fit from [keenglm()] that holds its rows.
#' @param do.coef Flag: include the changes in the coefficients? They take an n by p matrix.
#' @param infl List from `influence()`.
#' @param type String: the residual to standardize.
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
  used <- model$prior.weights > 0
  unpadded <- model
  unpadded$na.action <- NULL
  hat <- stats::hatvalues(unpadded)
  hat[hat > 1 - 1e-12] <- 1
  residuals <- stats::residuals(unpadded, "deviance")[used]
  deleted <- ifelse(hat < 1, residuals / (1 - hat), 0)
  total <- sum(residuals^2)
  variance <- (total - residuals * deleted) / (model$df.residual - 1)
  variance[!is.finite(variance) | variance < 0] <- NaN
  pad <- function(values, filler) pad_used_rows(values, model, filler)
  c(
    list(hat = pad(hat, 0)),
    if (check_flag(do.coef, "do.coef")) list(coefficients = pad(coefficient_changes(model, used, deleted), 0)),
    list(
      sigma = pad(sqrt(variance), sqrt(total / model$df.residual)), dev.res = pad(residuals, NA),
      pear.res = pad(stats::residuals(unpadded, "pearson")[used], NA)
    )
  )
}

#' How much each row moves each coefficient that is not aliased
#'
#' @param model Fit.
#' @param used Logical vector: the rows that take part.
#' @param deleted Numeric vector: their residuals over one minus their leverages.
#' @noRd
coefficient_changes <- function(model, used, deleted) {
  reported <- which(!is.na(model$coefficients))
  design <- fit_design(model)
  covariance <- unscaled_covariance(model)
  pull <- sqrt(model$weights[used]) * deleted
  changes <- matrix(NaN, sum(used), length(reported))
  dimnames(changes) <- list(names(model$fitted.values)[used], model$recipe$names[reported])
  for (k in which(!is_infinite_coefficient(model)[reported])) {
    changes[, k] <- design_product(design, covariance[, reported[[k]]])[used] * pull
  }
  changes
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
  field <- if (check_choice(type, "type", c("deviance", "pearson")) == "pearson") "pear.res" else "dev.res"
  hat <- influence_part(infl, "hat")
  undefined_as_nan(influence_part(infl, field) / sqrt(model$totals$dispersion * (1 - hat)))
}

#' @rdname influence.keenglm
#' @export
rstudent.keenglm <- function(model, infl = influence(model, do.coef = FALSE), ...) {
  hat <- influence_part(infl, "hat")
  residuals <- influence_part(infl, "dev.res")
  drop_in_deviance <- residuals^2 + influence_part(infl, "pear.res")^2 * hat / (1 - hat)
  # As in MASS, a negative binomial fit's residuals are scaled by the deleted estimate.
  fixed <- if (!inherits(model, "keenglm_nb")) model$options$dispersion
  known <- fixed %||% (if (model$family$family %in% c("binomial", "poisson")) 1)
  undefined_as_nan(sign(residuals) * sqrt(drop_in_deviance) / if (is.null(known)) infl$sigma else sqrt(known))
}

#' @rdname influence.keenglm
#' @export
cooks.distance.keenglm <- function(model, infl = influence(model, do.coef = FALSE), res = NULL, dispersion = NULL,
                                   hat = NULL, ...) {
  res <- res %||% influence_part(infl, "pear.res")
  hat <- hat %||% influence_part(infl, "hat")
  if (!is.numeric(res) || !is.numeric(hat) || length(res) != length(hat)) {
    abort_input("`res` and `hat` must each have a number for every row.")
  }
  scale <- check_dispersion(dispersion) %||% model$totals$dispersion
  undefined_as_nan(res^2 * hat / ((1 - hat)^2 * scale * model$rank))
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
  errors <- sqrt(diag(unscaled_covariance(model)))[!is.na(model$coefficients)]
  changes / outer(influence_part(infl, "sigma"), errors)
}

#' A field of the `infl` argument
#'
#' @param infl Anything.
#' @param name String. `lm.influence()` calls the deviance residuals `wt.res`.
#' @noRd
influence_part <- function(infl, name) {
  part <- if (is.list(infl)) infl[[name]] %||% (if (name == "dev.res") infl[["wt.res"]])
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
