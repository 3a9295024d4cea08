#' Predict from a fit
#'
#' Gives what [predict.glm()] gives, and also intervals and the error of a future observation.
#'
#' A new row that a rank-deficient fit cannot estimate is `NA`, with one warning. So is a mean
#' outside the range of the link or the family.
#'
#' `unseen` says what to predict for a row with a level that the fit never saw. With `"average"`, the row's linear
#' predictor is averaged over the levels that were seen, each weighted by its total prior weight in the fit. Separated
#' levels, whose effects are infinite, are left out. The standard error is that of this average, and does not allow for
#' how far the new level's effect may be from it.
#'
#' With `absorb`, standard errors include the uncertainty of the absorbed effects. `type = "terms"` gives the formula's
#' own terms, and its constant includes the mean of the absorbed effects.
#'
#' Terms such as `poly()`, `ns()`, `scale()` and `I(x - mean(x))` keep the constants that they had in
#' the fit, so a row predicts the same alone as in a batch. A term that depends on other rows in
#' another way, as `rank(x)` and `ave(x, g)` do, is computed afresh from `newdata`.
#'
#' Confidence intervals are built on the link scale and then transformed. Prediction intervals, and the
#' `fit` beside them, are always on the scale of the response. They are
#' quantiles of a distribution that allows for the error in the fitted mean:
#' * normal: Student's t, exact under the identity link;
#' * binomial: the binomial, averaged over a normal error in the linear predictor;
#' * Poisson, quasi-Poisson and negative binomial: the negative binomial with the predicted mean
#'   and the variance of `future = TRUE`;
#' * gamma: the mean times an F variable, the ratio of two gamma variables whose variances are
#'   those of the observation and of the fitted mean.
#'
#' When the dispersion is estimated, the intervals are widened in the same way as a t interval is wider than a normal
#' one. Intervals for counts cover more than `level`, because their ends are whole numbers.
#'
#' @param object A fit from [keenglm()], or a [keenglm_model()].
#' @param newdata A data frame; for a fit from [keenglm_xy()], a matrix, or a list with the matrix as `x` and any
#'   absorbed variables and `offset`. By default, the fit's rows.
#' @param type String: the scale. With `future` or a prediction interval the default is `"response"`.
#' @param se.fit Flag: give standard errors?
#' @param dispersion Positive number to use instead of the fit's own, or `NULL`.
#' @param terms Character names of the terms for `type = "terms"`, or `NULL` for all.
#' @param na.action Function that deals with missing values in `newdata`.
#' @param ... Unused.
#' @param interval String: an interval for the mean, or for a future observation.
#' @param level Number between 0 and 1.
#' @param future Flag: add a future observation's variance to the standard error of the response?
#' @param trials Numbers of binomial trials: one for all the rows, or one for each. Responses are then counts.
#' @param weights Numeric prior weights of the future observations: one for all the rows, or one for each. The default
#'   is 1 for new rows, and the fit's own for its rows.
#' @param offset Numeric offset: one for all the rows, or one for each. It takes the place of the fit's `offset`
#'   argument, and is added to any `offset()` terms of the formula.
#' @param unseen String: `"error"`, `"NA"` or `"average"`, for levels that the fit never saw. `NULL` gives an error,
#'   except that an absorbed level gives `NA` with a warning.
#' @inheritParams summary.keenglm
#' @return A vector, or with an interval a matrix with columns `fit`, `lwr` and `upr`. With
#'   `se.fit = TRUE`, a list of that `fit`, `se.fit` and `residual.scale`.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' loom <- data.frame(wool = "A", tension = c("L", "H"))
#' predict(fit, loom, type = "response", se.fit = TRUE)
#' predict(fit, loom, interval = "prediction")
#' predict(fit, data.frame(wool = "C", tension = "L"), type = "response", unseen = "average")
#' @export
predict.keenglm <- function(object, newdata = NULL, type = c("link", "response", "terms"), se.fit = FALSE,
                            dispersion = NULL, terms = NULL, na.action = na.pass, ...,
                            interval = c("none", "confidence", "prediction"), level = 0.95, future = FALSE,
                            trials = NULL, weights = NULL, offset = NULL, unseen = NULL, vcov = NULL) {
  check_fit(object)
  check_covariance_arguments(...)
  object <- with_vcov(object, vcov)
  request <- prediction_request(object, if (!missing(type)) type, se.fit, dispersion, interval, level, future)
  check_unseen(unseen)
  if (is.null(newdata)) check_has_rows(object, "predict() without `newdata`")
  if (request$type == "terms") {
    return(predict_terms(object, newdata, request$se_fit, dispersion, terms, na.action, unseen))
  }
  if (!is.null(trials) && distribution_name(object$family) != "binomial") {
    abort_input("`trials` needs the binomial family. Leave it out.")
  }
  inputs <- list(trials = trials, weights = weights, offset = offset)
  rows <- if (is.null(newdata)) {
    predict_own_rows(object, inputs, request)
  } else {
    predict_new_rows(object, new_rows(object, newdata, is.null(offset), na.action, unseen), inputs, request)
  }
  result <- if (request$type == "link") {
    link_prediction(rows, request)
  } else {
    mean_prediction(rows, request, object$family)
  }
  finish <- function(values) {
    if (is.matrix(values)) rownames(values) <- rows$labels else names(values) <- rows$labels
    stats::napredict(rows$omitted, values)
  }
  if (!request$se_fit) {
    return(finish(result$fit))
  }
  list(fit = finish(result$fit), se.fit = finish(result$se), residual.scale = sqrt(request$dispersion))
}

#' Check what a prediction is asked to give
#'
#' @inheritParams predict.keenglm
#' @noRd
prediction_request <- function(object, type, se.fit, dispersion, interval, level, future) {
  interval <- check_choice(interval, "interval", c("none", "confidence", "prediction"))
  future <- check_flag(future, "future")
  observed <- future || interval == "prediction"
  type <- check_choice(type %||% (if (observed) "response"), "type", c("link", "response", "terms"))
  if (type == "terms" && (future || interval != "none")) {
    abort_input("type = \"terms\" has no intervals or future observations. Use se.fit = TRUE, or another type.")
  }
  if (isTRUE(object$totals$unknown) && (observed || !is.null(dispersion))) {
    abort_input("The model's dispersion is not known. Give `dispersion` to keenglm_model().")
  }
  if (type == "link" && observed) {
    if (identical(object$family$link, "identity")) {
      type <- "response"
    } else if (interval == "prediction") {
      abort_input("A future observation has no interval on the link scale. Use type = \"response\".")
    } else {
      warn("input", "`future` has no effect on the link scale. Use type = \"response\".")
    }
  }
  se_fit <- check_flag(se.fit, "se.fit")
  list(
    type = type, se_fit = se_fit, interval = interval, with_errors = se_fit || interval != "none", future = future,
    dispersion = check_dispersion(dispersion) %||% object$totals$dispersion, given_dispersion = dispersion,
    level = check_number(level, "level", 0, 1, open = TRUE)
  )
}

#' How many standard errors an interval reaches to each side
#'
#' @param level Anything.
#' @param df Numeric degrees of freedom; `Inf` gives the normal quantile.
#' @noRd
wald_quantile <- function(level, df) {
  stats::qt((1 + check_number(level, "level", 0, 1, open = TRUE)) / 2, df)
}

#' The linear predictor of a fit's own rows
#'
#' @param inputs List of the user's `trials`, `weights` and `offset`.
#' @param request List from [prediction_request()].
#' @inheritParams predict.keenglm
#' @return A list: `eta`, the rows' `labels`, those `omitted`, the inputs for each row, and what [eta_errors()] gives.
#' @noRd
predict_own_rows <- function(object, inputs, request) {
  eta <- object$linear.predictors
  omitted <- object$na.action
  rows <- row_inputs(inputs, length(eta), omitted)
  shift <- edited_shift(object)
  if (!is.null(shift)) eta <- fit_fingerprint(object)[[1L]]$eta + shift
  if (is.null(rows$offset) && is.null(shift)) rows$mean <- object$fitted.values
  if (!is.null(rows$offset)) {
    frame <- if (!is.null(object$terms)) stats::model.frame(object)
    replaced <- if (is.null(frame)) object$offset else frame[["(offset)"]]
    eta <- eta - (replaced %||% 0) + rows$offset
  }
  if (is.null(rows$trials) && is.null(rows$weights)) {
    rows$weights <- per_observation(object$prior.weights, object[["frequency"]])
  }
  errors <- if (request$with_errors) eta_errors(object, list(design = fit_design(object)), NULL, request)
  c(rows, errors, list(eta = eta, labels = names(object$linear.predictors), omitted = omitted))
}

#' The same for new rows
#'
#' @param new List from [new_rows()].
#' @inheritParams predict_own_rows
#' @noRd
predict_new_rows <- function(object, new, inputs, request) {
  rows <- row_inputs(inputs, new$design$rows, new$omitted)
  eta <- new_eta(object, new)
  errors <- if (request$with_errors) eta_errors(object, new, if (anyNA(eta)) which(!is.na(eta)), request)
  if (!is.null(rows$offset)) eta <- eta + rows$offset
  c(rows, errors, list(eta = eta, labels = new$labels))
}

#' The linear predictor of new rows, with their offset. It is `NA` where they are incomplete or not estimable
#'
#' @inheritParams predict_new_rows
#' @noRd
new_eta <- function(object, new) {
  coefficients <- solution_coefficients(object)
  eta <- over_new_rows(new, function(design) design_product(centred_design(object, design), coefficients))
  if (!is.null(new$offset)) eta <- eta + new$offset
  estimable <- over_new_rows(new, estimability_test(object))
  lost <- setdiff(which(!estimable), new$incomplete)
  warn_not_estimable(object, lost, new$labels)
  if (length(lost) + length(new$incomplete) > 0L) eta[c(lost, new$incomplete)] <- NA
  eta
}

#' The standard errors of some rows' linear predictors, as `se`, and the `quantile` that makes intervals of them
#'
#' @param known Integer positions of the rows that have a prediction, or `NULL` for all. The others get `NA`.
#' @inheritParams predict_new_rows
#' @noRd
eta_errors <- function(object, new, known, request) {
  dispersion <- request$given_dispersion
  variances <- over_new_rows(new, function(design) design_variances(object, design, dispersion), known)
  df <- if (request$interval != "none" && has_satterthwaite_df(object)) {
    over_new_rows(new, function(design) design_df(object, design, dispersion), known)
  } else {
    wald_df(object, dispersion)
  }
  list(se = sqrt(variances), quantile = wald_quantile(request$level, df))
}
