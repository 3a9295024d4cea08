#' The deviance and log-likelihood, of a fit or of held-out rows
#'
#' Without `newdata` these are the fit's own, as for a `glm` fit. With it they score those rows at the fit's
#' parameters, and nothing is estimated again. The response, weights, frequencies and offsets are all evaluated in
#' `newdata`, and rows with a missing value are left out, as they are in a fit.
#'
#' Any dispersion is held at the value that it has in the fit's own log-likelihood. So giving the fit's own rows as
#' `newdata` changes nothing, and the results for separate sets of rows add up. If a row has no prediction, because it
#' is not estimable or because of `unseen`, the result is `NA`.
#'
#' @param object A fit from [keenglm()].
#' @param newdata A data frame, or `NULL` for the fit's own value. For a fit from [keenglm_xy()], a list with `x` and
#'   `y`, and whichever of `trials`, `weights`, `frequency`, `offset` and the absorbed variables the fit has.
#' @param ... Unused.
#' @inheritParams predict.keenglm
#' @return `deviance()`: a number. `logLik()`: a `logLik` object, whose `nobs` counts the observations with a positive
#'   weight, and whose `df` is the fit's.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks[c(TRUE, FALSE), ])
#' deviance(fit, newdata = warpbreaks[c(FALSE, TRUE), ])
#' logLik(fit, newdata = warpbreaks[c(FALSE, TRUE), ])
#' @export
deviance.keenglm <- function(object, newdata = NULL, ..., unseen = NULL) {
  check_fit(object)
  check_held_out_arguments(unseen, ...)
  if (is.null(newdata)) {
    return(object[["deviance"]])
  }
  rows <- held_out_rows(object, newdata, unseen)
  held_out_deviance(object, rows$response, rows$mean)
}

#' @rdname deviance.keenglm
#' @export
logLik.keenglm <- function(object, newdata = NULL, ..., unseen = NULL) {
  check_fit(object)
  check_held_out_arguments(unseen, ...)
  df <- likelihood_df(object)
  if (is.null(newdata)) {
    return(structure(df - stored_or_tweedie_aic(object) / 2, nobs = stats::nobs(object), df = df, class = "logLik"))
  }
  rows <- held_out_rows(object, newdata, unseen)
  count <- as_row_numbers(count_observations(rows$response))
  structure(held_out_likelihood(object, rows$response, rows$mean), nobs = count, df = df, class = "logLik")
}

#' Check `unseen`, and refuse arguments that are plainly meant for held-out rows
#'
#' @inheritParams deviance.keenglm
#' @noRd
check_held_out_arguments <- function(unseen, ...) {
  check_unseen(unseen)
  for (name in intersect(...names(), c("data", "newx", "x", "y", "weights", "offset", "trials", "frequency"))) {
    abort_input("There is no argument `", name, "`. Give the rows to score, with all their variables, as `newdata`.")
  }
}

#' Held-out rows with their `response`, and the `eta` and `mean` that a fit predicts for them
#'
#' @inheritParams deviance.keenglm
#' @noRd
held_out_rows <- function(object, newdata, unseen) {
  check_fit(object)
  new <- held_out_response(object, newdata, unseen)
  weights <- new$response$weights
  # A row of weight 0 takes no part, so it is not judged.
  new$incomplete <- union(new$incomplete, which(weights == 0))
  new$eta <- blank_out_of_range(new_eta(object, new), object$family, new$labels)
  new$mean <- where_known(object$family$linkinv, new$eta)
  if (isTRUE(fit_solution(object)$diverges)) warn_of_impossible_rows(new, object)
  new
}

#' Warn of held-out responses that a separated fit holds to be impossible
#'
#' @param new List from [held_out_rows()].
#' @param object Fit.
#' @noRd
warn_of_impossible_rows <- function(new, object) {
  negligible <- negligible_derivative(object$family, object$fitted.values %||% pmax(new$mean, new$response$y))
  at_limit <- abs(where_known(object$family$mu.eta, new$eta)) < negligible
  rows <- which(at_limit & abs(new$response$y - new$mean) > negligible)
  if (length(rows) > 0L) {
    warn(
      "separation", "The fit is separated, and gives no chance to the response in ", describe_rows(rows, new$labels),
      ". The deviance there is infinite, and the finite number given only stands in for that. See ?separation."
    )
  }
}

#' New rows with their prepared `response`
#'
#' @param object Fit or path.
#' @inheritParams deviance.keenglm
#' @noRd
held_out_response <- function(object, newdata, unseen) {
  if (is.null(object[["terms"]])) {
    new <- new_matrix_rows(object, newdata, TRUE, unseen)
    inputs <- held_out_matrix_inputs(object, matrix_newdata(object, newdata), new$design$rows)
  } else {
    newdata <- as_model_data(newdata, "newdata")
    code <- response_code(object)
    if (is.null(code$y)) abort_input("The model's formula has no response, so it cannot score rows. Write it as y ~ x.")
    for (name in names(code)[!vapply(code, is_found_in, NA, newdata)]) {
      abort_input(
        "`newdata` lacks the ", if (name == "y") "response" else name, ", `", deparse1(code[[name]]), "`. ",
        "Add the column; the fit must name it, as in ", if (name == "y") "y ~ x" else paste(name, "= w"), "."
      )
    }
    new <- new_frame_rows(object, newdata, TRUE, stats::na.omit, unseen, code)
    inputs <- with_names(.subset(new$frame, sprintf("(%s)", names(code))), names(code))
  }
  if (new$design$rows == 0L) abort_input("`newdata` has no complete rows. Check it for missing values.")
  check_finite(inputs, new$labels, runtime_settings())
  inputs$y <- with_fitted_levels(inputs$y, object)
  new$response <- prepare_response(inputs, object$family, native_engine(object$family), "y", new$labels)
  new
}

#' The code of a model's response, as `y`, and of any `weights` and `frequency`
#'
#' @param object Fit or path with terms.
#' @noRd
response_code <- function(object) {
  terms <- object$terms
  y <- if (attr(terms, "response") > 0L) replayed_variables(terms)[[2L]]
  without_nulls(list(y = y, weights = object$call[["weights"]], frequency = object$call[["frequency"]]))
}

#' Does code read any of the columns of some data? In `train$w` it does not, whatever columns they have
#'
#' @param code Anything.
#' @param data Data frame, list or environment.
#' @noRd
is_found_in <- function(code, data) {
  is.language(code) && any(free_names(code) %in% names(data))
}

#' The response and weights that come with a held-out matrix
#'
#' @param object Fit or path of a matrix.
#' @param given List from [matrix_newdata()].
#' @param count Number of rows.
#' @noRd
held_out_matrix_inputs <- function(object, given, count) {
  optional <- c("trials", "weights", "frequency")
  needed <- c("y", Filter(function(name) !is.null(object$call[[name]]), optional))
  if (any(vapply(given[needed], is.null, NA)) || NROW(given[["y"]]) != count) {
    abort_input("Give `newdata` as a list of ", enumerate(c("x", needed), quote = "`"), ", with a value for each row.")
  }
  c(plain_columns(given["y"]), row_inputs(given[intersect(optional, names(given))], count, NULL))
}

#' A held-out response. If it is a factor or text, it becomes a flag for the levels that the fit counted as successes
#'
#' @param y Vector or matrix.
#' @param object Fit or path.
#' @noRd
with_fitted_levels <- function(y, object) {
  levels <- object[["ylevels"]] %||% levels(object[["model"]][[1L]])
  if (is.null(levels) || column_kind(y) != "categorical") {
    return(y)
  }
  as.integer(level_codes(y, levels, deparse1(object$terms[[2L]]))) != 1L
}

#' The deviance of a response at some means
#'
#' @param object Fit or path.
#' @param response List from [prepare_response()].
#' @param mean Numeric vector.
#' @noRd
held_out_deviance <- function(object, response, mean) {
  rows <- weighted_rows(response, mean)
  if (anyNA(rows$mean)) {
    return(NA_real_)
  }
  was_adjusted <- isTRUE(object[["totals"]]$adjusted)
  if (was_adjusted || (distribution_name(object$family) == "gamma" && any(rows$y == 0))) {
    if (!was_adjusted) {
      warn("input", "`newdata` has gamma responses of 0, so this is the adjusted deviance. See ?adjusted_deviance.")
    }
    return(adjusted_gamma_deviance(rows))
  }
  if (length(rows$y) == 0L) 0 else sum(object$family$dev.resids(rows$y, rows$mean, rows$weights))
}

#' The rows of a response that have a positive weight, with their `mean` and with every default filled in
#'
#' @inheritParams held_out_deviance
#' @noRd
weighted_rows <- function(response, mean) {
  ones <- rep.int(1, length(mean))
  rows <- lapply(c(y = "y", weights = "weights", frequency = "frequency", trials = "trials"), function(name) {
    as.double(response[[name]] %||% ones)
  })
  lapply(c(rows, list(mean = mean)), `[`, rows$weights > 0)
}

#' The log-likelihood of a response at some means. Weights have the meaning that they have in each family's `aic`
#'
#' @inheritParams held_out_deviance
#' @noRd
held_out_likelihood <- function(object, response, mean) {
  family <- object$family
  rows <- weighted_rows(response, mean)
  if (anyNA(rows$mean) || startsWith(family$family, "quasi")) {
    return(NA_real_)
  }
  y <- rows$y
  mean <- rows$mean
  # The weights include the frequency, so this is the weight of one observation.
  weight <- rows$weights / rows$frequency
  power <- tweedie_power(family)
  if (!is.null(power)) {
    return(sum(rows$frequency * tweedie_log_density(y, mean, power, tweedie_dispersion(object), weight)))
  }
  distribution <- distribution_name(family)
  dispersion <- likelihood_dispersion(object)
  trials <- if (is.null(response$trials) || all(rows$trials <= 1)) weight else rows$trials
  sum(switch(distribution,
    normal = rows$frequency * stats::dnorm(y, mean, sqrt(dispersion / weight), log = TRUE),
    gamma = rows$weights * stats::dgamma(replace(y, y == 0, NA), 1 / dispersion, scale = mean * dispersion, log = TRUE),
    inverse_gaussian = -rows$weights * ((y - mean)^2 / (dispersion * y * mean^2) + log(2 * pi * dispersion * y^3)) / 2,
    binomial = rows$weights / trials * stats::dbinom(round(trials * y), round(trials), mean, log = TRUE),
    likelihood_from_aic(family, rows)
  ))
}

#' The dispersion in a fit's own log-likelihood. As in `glm()`, an estimate of it is the mean deviance
#'
#' @param object Fit.
#' @noRd
likelihood_dispersion <- function(object) {
  totals <- object$totals
  if (is.null(object[["deviance"]]) || !totals$estimated) {
    return(if (isTRUE(totals$unknown)) NA_real_ else totals$dispersion)
  }
  count <- if (distribution_name(object$family) == "normal") totals$rows else totals$weight
  if (totals$adjusted) NA_real_ else object$deviance / count
}

#' The log-likelihood of some rows, by a family's own `aic`
#'
#' @param family Family object.
#' @param rows List from [weighted_rows()].
#' @noRd
likelihood_from_aic <- function(family, rows) {
  if (!is.function(family$aic)) {
    return(NA_real_)
  }
  # A function that reads the deviance would estimate a dispersion from these rows, so it is given NA and returns that.
  aic <- with_input_errors(
    family$aic(rows$y, rows$trials, rows$mean, rows$weights, NA_real_), "The `aic` function of `family` failed"
  )
  -as.double(aic)[1L] / 2
}
