# Penalised likelihood-ratio tests for bias-reduced fits (Heinze and Schemper, 2002). Firth's penalty depends on the
# design, so two models' own penalised likelihoods cannot be compared. Instead the smaller model is fitted as the
# larger one under a hypothesis, such as that some coefficients are 0. Both then have the larger one's penalty.

#' Stop unless a bias-reduced fit has a penalised likelihood for some test
#'
#' @param object Fit with `firth = TRUE`.
#' @param test String, `FALSE` or `NULL`.
#' @noRd
check_penalized <- function(object, test) {
  check_offered(object, "likelihood_ratio")
  if (any(test %in% c("Rao", "F", "Cp"))) {
    abort_input("A fit with firth = TRUE has only the penalized likelihood-ratio test. Use test = \"Chisq\".")
  }
}

#' Maximise a model's penalised likelihood under a hypothesis
#'
#' @param base List from [refit_base()], with the fit as `penalized`.
#' @param tested System of estimable equations, or `NULL`.
#' @param start Numeric starting values for the reported coefficients.
#' @return As from [refit()], but with the penalised `deviance`.
#' @noRd
refit_with_penalty <- function(base, tested, start) {
  from <- function(start) {
    fit <- refit(base, list(tested = tested), start)
    if (!is.null(fit)) fit$deviance <- fit$deviance - fit$core$log_determinant
    fit
  }
  best <- from(start)
  for (other in if (!is.null(best)) further_starts(base, start)) {
    fit <- tryCatch(from(other), keenglm_error_numerical = function(error) NULL)
    if (isTRUE(fit$converged) && (!best$converged || fit$deviance < best$deviance)) best <- fit
  }
  best
}

#' Other starting values, if the penalised likelihood is likely to have several maxima
#'
#' It often has when the model fits nearly every row, as under complete separation, since the penalty then outweighs
#' the data. A lesser maximum would make a test too significant and an interval too short.
#'
#' @inheritParams refit_with_penalty
#' @return A list of numeric vectors, perhaps empty.
#' @noRd
further_starts <- function(base, start) {
  object <- base$penalized
  # A separated fit's deviance is about 1 for each coefficient, so a fit with 5 times that is far from separated. On
  # large data, six more refits would take too long.
  if (object$deviance > 5 * object$rank || as.double(base$problem$design$rows) * object$rank > 1e5) {
    return(list())
  }
  # The sines scatter the starts by a few standard errors, and leave the random number generator alone.
  errors <- sqrt(base$covariance$variances)
  scattered <- lapply(1:4, function(k) 2 * start + 3 * errors * sin(k * (seq_along(start)^2 + 1)))
  c(list(0 * start, 3 * start), scattered)
}

#' The same with the coefficients of some columns at 0, and under any further equations in `base$hypothesis`
#'
#' @inheritParams refit_columns
#' @noRd
refit_penalized <- function(base, kept) {
  zeros <- unit_functions(which(!kept) + 1L, length(kept) + 1L)
  tested <- split_equations(rbind(zeros, base$hypothesis), base$penalized)$restrictions
  refit_with_penalty(base, tested, base$estimate)
}

#' The penalised deviances of nested bias-reduced fits, under the largest one's penalty
#'
#' @param fits List of fits.
#' @inheritParams check_penalized
#' @noRd
penalized_deviances <- function(fits, test) {
  if (!all(vapply(fits, is_bias_reduced, NA))) {
    abort_input("anova() cannot compare fits with and without firth = TRUE. Fit all the models in one way.")
  }
  for (fit in fits) check_penalized(fit, test)
  # The largest model has the most coefficients, counting any that inequalities hold, and then the fewest inequalities.
  sizes <- vapply(fits, function(fit) fit$rank + length(fit$constraint$active), 0)
  inequalities <- vapply(fits, function(fit) NROW(fit$constraint$inequalities), 0L)
  base <- test_base(fits[[order(-sizes, inequalities)[[1L]]]], "anova() with firth = TRUE", test)
  vapply(seq_along(fits), function(k) refit_nested(fits[[k]], base, paste("number", k))$deviance, 0)
}

#' Fit a smaller model, with its own constraints, under a larger one's penalty
#'
#' @inheritParams nested_columns
#' @inheritParams refit_columns
#' @noRd
refit_nested <- function(smaller, base, label) {
  check_has_rows(smaller, "anova() with firth = TRUE")
  places <- nested_columns(smaller, base)
  count <- length(base$names)
  own <- smaller$constraint
  base$hypothesis <- widened_system(own$restrictions, places, count)
  if (!is.null(own)) base$problem$constraints["inequalities"] <- list(widened_system(own$inequalities, places, count))
  refit_columns(base, seq_len(count) %in% places, label)
}

#' A system for a smaller model, as one for a larger model
#'
#' @param system System, or `NULL`.
#' @param places Integer positions of the smaller model's columns in the larger.
#' @param count Whole number: the larger model's columns.
#' @noRd
widened_system <- function(system, places, count) {
  if (NROW(system) == 0L) {
    return(NULL)
  }
  widened <- matrix(0, nrow(system), count + 1L)
  widened[, c(1L, places + 1L)] <- system
  widened
}

#' The positions of a smaller model's columns in a larger one. It is an error if the models are not nested
#'
#' @param smaller Fit with its rows.
#' @param base List from [refit_base()] for the larger model.
#' @noRd
nested_columns <- function(smaller, base) {
  places <- match(smaller$recipe$names, base$names)
  if (anyNA(places) || !is_within_model(smaller, places, base$problem)) {
    abort_input(
      "With firth = TRUE each model must be the largest one with some columns left out or further constraints, and ",
      "have its offset and absorbed terms. Write the larger formula as the smaller one with further terms."
    )
  }
  places
}

#' Do a fit's coefficients give its linear predictor in a larger model too, and meet that model's constraints?
#'
#' @inheritParams nested_columns
#' @inheritParams widened_system
#' @param larger Problem.
#' @noRd
is_within_model <- function(smaller, places, larger) {
  own <- fit_problem(smaller)
  if (own$design$rows != larger$design$rows || !identical(own$design$absorbed, larger$design$absorbed)) {
    return(FALSE)
  }
  coefficients <- replace(numeric(larger$columns), places, fit_coefficients(smaller))
  eta <- function(problem, beta) design_product(problem$design, beta) + (problem$response$offset %||% 0)
  gaps <- eta(larger, coefficients) - eta(own, fit_coefficients(smaller))
  slack <- function(system) if (NROW(system) > 0L) snapped_product(system, c(-1, coefficients))
  # The same columns in another order differ only by rounding, which is far below this.
  finite_size(gaps) <= 1e-8 * max(finite_size(smaller$linear.predictors), 1) &&
    all(slack(larger$constraints$restrictions) == 0) && all(slack(larger$constraints$inequalities) >= 0)
}

#' Was a fit made with `firth = TRUE`?
#'
#' @param object Fit from keenglm or glm.
#' @noRd
is_bias_reduced <- function(object) {
  isTRUE(object$options$firth)
}
