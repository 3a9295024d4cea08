#' Predict from a fit
#'
#' Gives what [predict.glm()] gives, and also intervals and the error of a future observation.
#'
#' A new row that a rank-deficient fit cannot estimate is `NA`, with one warning. So is a mean
#' outside the range of the link or the family.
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
#' When the dispersion is estimated, the tail probabilities are widened as Student's t widens the
#' normal's. Intervals for counts cover more than `level`, because their ends are whole numbers.
#'
#' @param object A fit from [keenglm()], or a [keenglm_model()].
#' @param newdata A data frame; for a fit from [keenglm_xy()], a matrix. By default, the fit's rows.
#' @param type String: the scale. With `future` or a prediction interval the default is `"response"`.
#' @param se.fit Flag: give standard errors?
#' @param dispersion Positive number to use instead of the fit's own, or `NULL`.
#' @param terms Character names of the terms for `type = "terms"`, or `NULL` for all.
#' @param na.action Function that deals with missing values in `newdata`.
#' @param ... Unused.
#' @param interval String: an interval for the mean, or for a future observation.
#' @param level Number between 0 and 1.
#' @param future Flag: add a future observation's variance to the standard error of the response?
#' @param trials Numeric binomial trials, one or one for each row. Responses are then counts.
#' @param weights Numeric prior weights of the future observations, one or one for each row. The
#'   default is 1 for new rows, and the fit's own for its rows.
#' @param offset Numeric offset, one or one for each row. It takes the place of the fit's `offset`
#'   argument, and is added to any `offset()` terms of the formula.
#' @inheritParams summary.keenglm
#' @return A vector, or with an interval a matrix with columns `fit`, `lwr` and `upr`. With
#'   `se.fit = TRUE`, a list of that `fit`, `se.fit` and `residual.scale`.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' loom <- data.frame(wool = "A", tension = c("L", "H"))
#' predict(fit, loom, type = "response", se.fit = TRUE)
#' predict(fit, loom, interval = "prediction")
#' @export
predict.keenglm <- function(object, newdata = NULL, type = c("link", "response", "terms"), se.fit = FALSE,
                            dispersion = NULL, terms = NULL, na.action = na.pass, ...,
                            interval = c("none", "confidence", "prediction"), level = 0.95, future = FALSE,
                            trials = NULL, weights = NULL, offset = NULL, vcov = NULL) {
  check_fit(object)
  check_covariance_arguments(...)
  object <- with_vcov(object, vcov)
  request <- prediction_request(object, if (!missing(type)) type, se.fit, dispersion, interval, level, future)
  if (is.null(newdata)) check_has_rows(object, "predict() without `newdata`")
  if (request$type == "terms") {
    return(predict_terms(object, newdata, request$se_fit, dispersion, terms, na.action))
  }
  if (!is.null(trials) && distribution_name(object$family) != "binomial") {
    abort_input("`trials` needs the binomial family. Leave it out.")
  }
  inputs <- list(trials = trials, weights = weights, offset = offset)
  with_variance <- request$se_fit || request$interval != "none"
  rows <- if (is.null(newdata)) {
    predict_own_rows(object, inputs, with_variance)
  } else {
    predict_new_rows(object, newdata, inputs, with_variance, na.action)
  }
  if (with_variance) rows$se <- sqrt(covariance_scale(object, dispersion) * rows$variance)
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
  list(
    type = type, se_fit = check_flag(se.fit, "se.fit"), interval = interval, future = future,
    dispersion = check_dispersion(dispersion) %||% object$totals$dispersion,
    quantile = wald_quantile(level, wald_df(object, dispersion))
  )
}

#' How many standard errors an interval reaches to each side
#'
#' @param level Anything.
#' @param df Number from [wald_df()].
#' @noRd
wald_quantile <- function(level, df) {
  stats::qt((1 + check_number(level, "level", 0, 1, open = TRUE)) / 2, df)
}

#' The core's `eta` without offset, and perhaps unscaled `variance` and `estimable`, for each row
#'
#' @param object Fit.
#' @param design Design.
#' @param with_variance,judge Flags: find variances? Judge estimability?
#' @noRd
predict_design <- function(object, design, with_variance, judge = TRUE) {
  settings <- runtime_settings(object$options$control$threads)
  solution <- fit_solution(object)
  if (with_variance) solution$covariance <- centred_covariance(object)
  design <- centre_design(design, solution$centre[reported_positions(object)])
  result <- run_prediction(design, solution_coefficients(object), solution, with_variance, judge, settings)
  if (isTRUE(solution$iterative)) result <- complete_by_solves(result, object, design, with_variance, judge, settings)
  groups <- design$absorbed$variables[seq_along(object$options$absorb)]
  if (judge && length(groups) > 0L) result$estimable[!stats::complete.cases(groups)] <- FALSE
  result
}

#' The work of [predict_design()]
#'
#' @param coefficients Numeric vector over the core's columns.
#' @param solution List with their `covariance`, `null_space` and `centre`.
#' @param settings List from [runtime_settings()].
#' @inheritParams predict_design
#' @noRd
run_prediction <- function(design, coefficients, solution, with_variance, judge, settings) {
  predictor <- list(coefficients = coefficients, covariance = if (with_variance) solution$covariance)
  if (judge && length(solution$null_space$counts) > 0L) {
    predictor$null_space <- solution$null_space
    predictor$null_noise <- centring_noise(solution)
    predictor$tolerance <- estimability_tolerance
  }
  .Call(C_predict, design, predictor, settings)
}

#' The linear predictor of a fit's own rows, with their `labels` and other per-row inputs
#'
#' @param inputs List of the user's `trials`, `weights` and `offset`.
#' @inheritParams predict_design
#' @noRd
predict_own_rows <- function(object, inputs, with_variance) {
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
  if (with_variance) rows$variance <- predict_design(object, fit_design(object), TRUE, judge = FALSE)$variance
  c(rows, list(eta = eta, labels = names(object$linear.predictors), omitted = omitted))
}

#' The same for new rows. Those that are incomplete or not estimable are `NA`
#'
#' @inheritParams predict_own_rows
#' @inheritParams predict.keenglm
#' @noRd
predict_new_rows <- function(object, newdata, inputs, with_variance, na.action) {
  new <- if (is.null(object$terms)) {
    new_matrix_rows(object, newdata, is.null(inputs$offset))
  } else {
    new_frame_rows(object, newdata, is.null(inputs$offset), na.action)
  }
  rows <- row_inputs(inputs, new$design$rows, new$omitted)
  core <- predict_design(object, new$design, with_variance)
  eta <- core$eta
  for (offset in list(new$offset, rows$offset)) if (!is.null(offset)) eta <- eta + offset
  unknown <- new$incomplete
  if (!all(core$estimable)) {
    lost <- setdiff(which(!core$estimable), unknown)
    if (length(lost) > 0L) {
      warn(
        "not_estimable", "The prediction is not estimable, and is NA, in ", describe_rows(lost, new$labels),
        if (is.null(object$recipe$absorbed)) {
          ". The fit is rank-deficient and its data say nothing about such rows; see null_space()."
        } else {
          ". The fit has not seen their absorbed levels, or its data do not connect them."
        }
      )
    }
    unknown <- c(unknown, lost)
  }
  if (length(unknown) > 0L) {
    eta[unknown] <- NA
    if (with_variance) core$variance[unknown] <- NA
  }
  c(rows, list(eta = eta, variance = core$variance, labels = new$labels))
}
