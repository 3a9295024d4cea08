# Methods for the sandwich package, which builds a covariance from each row's score, estfun(), and from the inverse of
# the mean information, bread(). Both cover the reported coefficients. Absorbed terms are projected out of the scores,
# so the result is that block of the plain formula's sandwich (the Frisch-Waugh-Lovell theorem).
# nolint start: object_name_linter.

#' Each row's score, and the inverse of the mean information
#'
#' @param x Fit with its rows.
#' @param ... Unused.
#' @noRd
#' @exportS3Method sandwich::estfun
estfun.keenglm <- function(x, ...) {
  check_has_rows(x, "estfun()")
  if (divides_by_model_matrix(sys.function(sys.parent()), parent.frame())) check_offered(x, "model_matrix_sandwich")
  warn_of_frequency_scores(x)
  stats::naresid(x$na.action, score_columns(x) * (row_scores(x) / score_dispersion(x)))
}

#' @exportS3Method sandwich::bread
bread.keenglm <- function(x, ...) {
  check_has_rows(x, "bread()")
  covariance <- expected_matrix(x)
  warn_of_cancellation(x, covariance)
  covariance * length(x$fitted.values) * score_dispersion(x)
}

#' Robust covariance, counting only the observations and the coefficients that carry information
#'
#' @param x Fit with its rows.
#' @param type,omega,sandwich,bread.,... As for the generic.
#' @noRd
#' @exportS3Method sandwich::vcovHC
vcovHC.keenglm <- function(x, type = "HC3", omega = NULL, sandwich = TRUE, ..., bread. = NULL) {
  check_has_rows(x, "vcovHC()")
  type <- check_choice(type, "type", c("HC3", "const", "HC", "HC0", "HC1", "HC2", "HC4", "HC4m", "HC5"))
  if (type == "HC") type <- "HC0"
  has_own_bread <- check_flag(sandwich, "sandwich") && is.null(bread.)
  if (has_own_bread && is.null(omega) && type %in% covariance_types) {
    return(stats::vcov(x, complete = FALSE, type = type))
  }
  variances <- if (is.null(omega)) score_variances(x, type) else given_score_variances(x, omega)
  columns <- score_columns(x) * sqrt(variances)
  if (has_own_bread) {
    # The bread goes into each row before the rows are summed. Multiplying the sum by it would square the condition
    # number, and lose every digit for a column far from 0, such as a timestamp.
    return(crossprod(columns %*% expected_matrix(x)) * score_dispersion(x)^2)
  }
  meat <- crossprod(columns) / nrow(columns)
  if (sandwich) sandwich::sandwich(x, bread. = bread., meat. = meat) else meat
}

#' @exportS3Method sandwich::vcovBS
vcovBS.keenglm <- function(x, ...) {
  # The method for glm fits refits by maximum likelihood. The default method calls update(), which keeps `firth`.
  if (is_bias_reduced(x)) continue_as("default")
  NextMethod()
}

#' clubSandwich's covariances, which it computes from the model matrix and `bread()` as if for a plain glm fit
#'
#' @param obj Fit.
#' @param ... As for the generic.
#' @noRd
#' @exportS3Method clubSandwich::vcovCR
vcovCR.keenglm <- function(obj, ...) {
  check_offered(obj, "club_sandwich")
  NextMethod()
}

# nolint end

#' Warn that sandwich misreads the scores of rows that stand for several observations
#'
#' @param object Fit.
#' @noRd
warn_of_frequency_scores <- function(object) {
  if (any(object[["frequency"]] != 1)) {
    warn(
      "input", "The sandwich package takes the observations that a row stands for as one cluster. ",
      "Use vcov(fit, type = ), which counts the frequencies."
    )
  }
}

#' The columns that multiply each row's score for its linear predictor, without those of aliased coefficients
#'
#' They are the model matrix, less its weighted projection on any absorbed columns.
#'
#' @param object Fit with its rows.
#' @noRd
score_columns <- function(object) {
  kept <- !is.na(object$coefficients)
  if (fit_report(object)$hidden == 0L) {
    return(stats::model.matrix(object)[, kept, drop = FALSE])
  }
  # The whole design times the reported columns of the inverse information equals the wanted columns times the
  # reported block of that inverse. So the projection needs no solve of its own.
  design <- fit_design(object)
  check_dense_size(object, "The scores", "Use vcov(fit, type = ).", design$rows, sum(kept), .Machine$integer.max)
  solved <- solve_information(with_vcov(object, "expected"), solution_functions(object, diag(sum(kept))))
  products <- vapply(seq_len(sum(kept)), function(k) design_product(design, solved[, k]), numeric(design$rows))
  columns <- products %*% pseudo_inverse(expected_matrix(object), free_coefficient_count(object))
  `dimnames<-`(columns, list(names(object$fitted.values), object$recipe$names[kept]))
}

#' Is the caller of `estfun()` about to recover the residuals by dividing the scores by the model matrix?
#'
#' That is wrong once absorbed terms are projected out. The functions that do it are not generic, so `estfun()` is the
#' only place to catch them.
#'
#' @param caller Function.
#' @param frame Environment: its variables.
#' @noRd
divides_by_model_matrix <- function(caller, frame) {
  identical(caller, sandwich::meatHC) || identical(caller, sandwich::meatPC) ||
    identical(caller, sandwich::meatCL) && any(frame$type %in% c("HC2", "HC3"))
}

#' An estimate of the variance of each row's score for its linear predictor, on the scale of `estfun()`
#'
#' The types are defined in `?sandwich::vcovHC`. HC4, HC4m and HC5 inflate the rows of high leverage more than HC3 does.
#'
#' @param object Fit with its rows.
#' @param type String.
#' @noRd
score_variances <- function(object, type) {
  counts <- test_counts(object)
  frequency <- object[["frequency"]]
  squares <- per_observation((row_scores(object) / score_dispersion(object))^2, frequency)
  if (type == "const") {
    return(observation_counts(object) * sum(squares) / counts$df)
  }
  if (type %in% c("HC0", "HC1")) {
    return(squares * if (type == "HC1") counts$rows / counts$df else 1)
  }
  leverage <- per_observation(row_leverages(object), frequency)
  # A row with a leverage of 1 is fitted exactly, and has a score of 0.
  leverage[leverage >= 1] <- 0
  relative <- leverage * counts$rows / counts$rank
  power <- switch(type,
    HC2 = 1,
    HC3 = 2,
    HC4 = pmin(relative, 4),
    HC4m = pmin(relative, 1) + pmin(relative, 1.5),
    HC5 = pmin(relative, max(4, 0.7 * relative)) / 2
  )
  squares / (1 - leverage)^power
}

#' The same from the user's `omega`, which covers the rows that have a positive weight
#'
#' @inheritParams score_variances
#' @param omega Numeric vector, or a function of the residuals, the leverages and the degrees of freedom.
#' @noRd
given_score_variances <- function(object, omega) {
  check_unrepeated(object, "The `omega` of vcovHC()", "Give a `type` instead.")
  used <- object$prior.weights > 0
  if (is.function(omega)) {
    residuals <- row_scores(object) / score_dispersion(object)
    omega <- omega(residuals[used], row_leverages(object)[used], test_counts(object)$df)
  }
  if (!is.numeric(omega) || !length(omega) %in% c(1L, sum(used))) {
    abort_input("`omega` must give a number for each of the ", format_count(sum(used)), " rows with a positive weight.")
  }
  replace(numeric(length(used)), used, omega)
}

#' Warn if the product of bread, meat and bread will lose its leading digits
#'
#' @param object Fit with its rows.
#' @param covariance Matrix: the unscaled covariance of the coefficients that are not aliased.
#' @noRd
warn_of_cancellation <- function(object, covariance) {
  columns <- score_columns(object)
  inflation <- diag(covariance) * colSums(columns^2 * object$weights)
  # The relative error is about the inflation times the machine epsilon, so this threshold keeps five digits.
  lost <- which(is.finite(inflation) & inflation * .Machine$double.eps > 1e-5)
  if (length(lost) > 0L) {
    warn(
      "input", "Rounding spoils robust errors that are built from bread(), because these columns are far from 0 or ",
      "nearly collinear: ", enumerate(colnames(columns)[lost], quote = "`"), ". Centre them, or use vcovHC()."
    )
  }
}

#' The estimate of the dispersion by which sandwich divides a glm's scores. It cancels in a sandwich
#'
#' @param object Fit with its rows.
#' @noRd
score_dispersion <- function(object) {
  name <- object$family$family
  if (name %in% c("binomial", "poisson") || startsWith(name, "Negative Binomial")) {
    return(1)
  }
  sum(row_scores(object)^2) / sum(object$weights)
}
