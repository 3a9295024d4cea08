#' Residuals, leverages and other per-row results
#'
#' `residuals()` and `hatvalues()` give what they give for a `glm` fit. `diagnostics()` gathers each row's results in
#' one table, and `adjusted_deviance()` gives a gamma deviance that allows responses of 0.
#'
#' @param object,model A fit from [keenglm()]. Only `adjusted_deviance()` takes one without its rows.
#' @param type String. All but `"anscombe"` are as in [residuals.glm()]. Anscombe residuals are
#'   offered for the normal, binomial, Poisson, gamma and inverse Gaussian variance functions.
#' @param ... Unused.
#' @return `residuals()`: a vector, or for partial residuals a matrix with a column for each term.
#'   The deviance residual of a gamma response of 0 is `-Inf`; use Anscombe residuals there.
#'
#'   `hatvalues()`: the leverages of the rows with a positive weight. They sum to the rank.
#'
#'   With `frequency`, residuals and leverages are for all of a row's observations together.
#'
#'   `diagnostics()`: a data frame with a row for each observation. For binomial rows the mean and
#'   its variance function are counts, with the prior weights as trials unless trials were given.
#'   * `eta`, `fitted`: the linear predictor and the mean.
#'   * `standardization`: 1 over the square root of the variance function.
#'   * `sqrt_weight`: the square root of the working weight.
#'   * `residual`: response minus mean for the normal family, Anscombe's for the gamma, and
#'     otherwise the deviance residual.
#'   * `leverage`, `offset`.
#'
#'   `adjusted_deviance()`: for a gamma fit, `sum(2 * weights * (log(mu) + y / mu))`. It differs
#'   from the usual deviance by a constant, and is finite when a response is 0.
#' @examples
#' fit <- keenglm(mpg ~ wt, Gamma, mtcars)
#' head(residuals(fit, "anscombe"))
#' head(diagnostics(fit))
#' adjusted_deviance(fit)
#' @name diagnostics
NULL

#' @rdname diagnostics
#' @export
residuals.keenglm <- function(object, type = c("deviance", "pearson", "working", "response", "partial", "anscombe"),
                              ...) {
  check_has_rows(object, "residuals()")
  type <- check_choice(type, "type", c("deviance", "pearson", "working", "response", "partial", "anscombe"))
  values <- stats::naresid(object$na.action, row_residuals(object, type))
  if (type == "partial") values + stats::predict(object, type = "terms") else values
}

#' The residuals of the model frame's rows
#'
#' @param object Fit with its rows.
#' @param type String.
#' @noRd
row_residuals <- function(object, type) {
  if (type %in% c("working", "partial")) {
    return(object$residuals)
  }
  y <- fit_y(object)
  mu <- object$fitted.values
  if (type == "response") {
    return(y - mu)
  }
  weights <- object$prior.weights
  values <- switch(type,
    deviance = deviance_residuals(object, y),
    pearson = (y - mu) * sqrt(weights / object$family$variance(mu)),
    anscombe = sqrt(weights) * anscombe_residuals(y, mu, object$family)
  )
  # A mean on the edge of its range has a variance of 0, which gives 0 / 0 where the fit is exact.
  if (anyNA(values)) values[weights == 0 | y == mu] <- 0
  with_names(values, names(mu))
}

#' Signed square roots of the rows' deviances
#'
#' @inheritParams row_residuals
#' @param y Numeric response.
#' @noRd
deviance_residuals <- function(object, y) {
  mu <- object$fitted.values
  if (object$df.residual <= 0 && !is_bias_reduced(object) && object$deviance < 1e-8) {
    return(numeric(length(mu)))
  }
  native <- native_engine(object$family)
  # The family's own function is needed for a gamma response of 0, where the core computes the adjusted deviance, and on
  # a boundary, which rounding may have crossed.
  if (!is.null(native) && !object$boundary && !(native$distribution == "gamma" && min(y) == 0)) {
    rows <- list(y = y, weights = object$prior.weights, etastart = object$linear.predictors)
    return(.Call(C_deviance_residuals, rows, native, fit_settings(object)))
  }
  # A row with no weight may lie outside the family's range.
  squares <- suppressWarnings(object$family$dev.resids(y, mu, object$prior.weights))
  if (object$totals$adjusted) squares[y == 0 & object$prior.weights > 0] <- Inf
  sign(y - mu) * sqrt(pmax(squares, 0))
}

#' Anscombe residuals at unit weight
#'
#' @param y,mu Numeric responses and means.
#' @param family Family object.
#' @noRd
anscombe_residuals <- function(y, mu, family) {
  incomplete_beta <- function(x) suppressWarnings(stats::pbeta(x, 2 / 3, 2 / 3)) * beta(2 / 3, 2 / 3)
  switch(distribution_name(family),
    normal = y - mu,
    binomial = (incomplete_beta(y) - incomplete_beta(mu)) / (mu * (1 - mu))^(1 / 6),
    poisson = 1.5 * (y^(2 / 3) - mu^(2 / 3)) / mu^(1 / 6),
    gamma = 3 * ((y / mu)^(1 / 3) - 1),
    inverse_gaussian = suppressWarnings(log(y / mu) / sqrt(mu)),
    abort_input("The ", family$family, " family has no Anscombe residuals here. Use type = \"deviance\".")
  )
}

#' @rdname diagnostics
#' @export
hatvalues.keenglm <- function(model, ...) {
  check_has_rows(model, "hatvalues()")
  values <- stats::naresid(model$na.action, row_leverages(model))
  values[is.na(values)] <- 0
  idle <- which(stats::naresid(model$na.action, model$prior.weights) == 0)
  if (length(idle) > 0L) values[-idle] else values
}

#' The leverages of the model frame's rows
#'
#' @inheritParams row_residuals
#' @noRd
row_leverages <- function(object) {
  object <- with_factorisation(object)
  object$inference <- NULL
  values <- object$weights * row_variances(object, centred_covariance(object), fit_design(object))
  values[values > 1 - 1e-12] <- 1
  values
}

#' @rdname diagnostics
#' @export
diagnostics <- function(object) {
  check_has_rows(object, "diagnostics()")
  distribution <- distribution_name(object$family)
  mu <- object$fitted.values
  weights <- per_observation(object$prior.weights, object[["frequency"]])
  trials <- if (distribution == "binomial") fit_problem(object)$response$trials %||% weights else 1
  columns <- list(
    eta = object$linear.predictors, fitted = trials * mu,
    standardization = ifelse(trials > 0, 1, 0) / sqrt((trials + (trials == 0)) * object$family$variance(mu)),
    sqrt_weight = sqrt(object$weights),
    residual = row_residuals(object, switch(distribution, normal = "response", gamma = "anscombe", "deviance")),
    leverage = row_leverages(object), offset = object$offset %||% numeric(length(mu))
  )
  table <- list2DF(lapply(columns, function(column) stats::naresid(object$na.action, as.vector(column))))
  labels <- names(stats::naresid(object$na.action, mu))
  if (!is.null(labels)) row.names(table) <- make.unique(paste(labels))
  table
}

#' @rdname diagnostics
#' @export
adjusted_deviance <- function(object) {
  check_fitted(object, "adjusted_deviance()")
  if (distribution_name(object$family) != "gamma") {
    abort_input("Only a gamma fit has an adjusted deviance. Use deviance() for the ", object$family$family, " family.")
  }
  if (object$totals$adjusted) {
    return(object$deviance)
  }
  if (!is.null(object$totals$gamma_adjustment)) {
    return(object$deviance + object$totals$gamma_adjustment)
  }
  check_has_rows(object, "adjusted_deviance()")
  adjusted_gamma_deviance(weighted_rows(list(y = fit_y(object), weights = object$prior.weights), object$fitted.values))
}

#' The gamma deviance without its term in log(y), which is infinite for a response of 0
#'
#' @param rows List from [weighted_rows()].
#' @noRd
adjusted_gamma_deviance <- function(rows) {
  2 * sum(rows$weights * (log(rows$mean) + rows$y / rows$mean))
}
