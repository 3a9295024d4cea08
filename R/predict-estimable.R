# Which rows can a fit predict? A row is estimable if it is orthogonal to the null space of the fit's design, and has
# no absorbed level that the fit never saw.

#' A design whose columns are centred as a fit's were
#'
#' @param object Fit.
#' @param design Design.
#' @noRd
centred_design <- function(object, design) {
  centre_design(design, fit_solution(object)$centre[reported_positions(object)])
}

#' A function that says whether each row of a design is estimable
#'
#' @inheritParams centred_design
#' @noRd
estimability_test <- function(object) {
  solution <- fit_solution(object)
  null_spaces <- list(solution$null_space, further_null_space(object))
  null_spaces <- Filter(function(null_space) length(null_space$counts) > 0L, null_spaces)
  function(design) {
    factors <- design$absorbed$variables[seq_along(object$options$absorb)]
    estimable <- if (anyNA(factors, recursive = TRUE)) stats::complete.cases(factors) else rep_len(TRUE, design$rows)
    for (null_space in null_spaces) {
      predictor <- list(
        coefficients = numeric(length(solution$centre)), null_space = null_space, tolerance = estimability_tolerance,
        null_noise = centring_noise(list(null_space = null_space, centre = solution$centre))
      )
      judged <- .Call(C_predict, centred_design(object, design), predictor, fit_settings(object))
      estimable <- estimable & judged$estimable
    }
    estimable
  }
}

#' Null vectors that a fit does not store, or `NULL`
#'
#' A fit stores them all, unless its absorbed rank is only a bound. A solve with the fit's rows then gives one random
#' combination of the others.
#'
#' @inheritParams centred_design
#' @noRd
further_null_space <- function(object) {
  if (!isFALSE(fit_solution(object)$exact_rank)) {
    return(NULL)
  }
  if (is.null(object$fitted.values)) {
    warn(
      "input", "Without its rows, this fit can check that new rows' levels are connected only for pairs of absorbed ",
      "terms, so a prediction may not be estimable. Use the fit before slim() to be sure."
    )
    return(NULL)
  }
  problem <- fit_problem(object)
  problem$design <- centred_design(object, problem$design)
  .Call(C_random_null_vector, problem, fit_settings(object))
}

#' Warn of rows that are not estimable, if there are any
#'
#' @param object Fit or path.
#' @param rows Integer positions.
#' @param labels Character row names, or `NULL`.
#' @noRd
warn_not_estimable <- function(object, rows, labels) {
  if (length(rows) == 0L) {
    return(invisible())
  }
  cause <- if (is.null(object$recipe$absorbed)) {
    "The fit is rank-deficient and its data say nothing about such rows; see null_space()."
  } else {
    "The fit has not seen their absorbed levels (see `unseen` in ?predict.keenglm), or its data do not connect them."
  }
  warn("not_estimable", "The prediction is not estimable, and is NA, in ", describe_rows(rows, labels), ". ", cause)
}

#' The derivative of the mean in the linear predictor below which a row of a separated fit is at its limit
#'
#' The fit puts such rows within 1e-12 of their limit, relative to a typical mean. This leaves a margin of a thousand.
#'
#' @param family Family object.
#' @param means Numeric vector of typical means. Probabilities have no units, so for them it is not evaluated.
#' @noRd
negligible_derivative <- function(family, means) {
  1e-9 * (if (distribution_name(family) == "binomial") 1 else abs(sum(means, na.rm = TRUE)) / length(means))
}

#' A sum of some of a design's columns, with unequal multipliers so that they do not cancel
#'
#' @param design Design.
#' @param chosen Logical vector over its columns.
#' @noRd
mixed_columns <- function(design, chosen) {
  design_product(design, chosen * sqrt(seq_along(chosen) + 1))
}
