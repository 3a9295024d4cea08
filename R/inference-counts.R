# The one place that knows a test's number of rows, of coefficients and of clusters, and its degrees of freedom.
#
# Rows without information count in none of these. They are the separated rows, and the singletons: rows that absorbed
# terms fit exactly (see inference-rows.R). A fit's `totals` record them, except in fits that earlier releases saved:
#   separated   their number of `rows`, by frequency, and the `rank` that the design loses without them
#   singletons  their number. Each takes one coefficient with it, so they never change the residual degrees of freedom

#' The `separated` part of a fit's totals, or `NULL`
#'
#' @param core Result of [run_core()].
#' @return A list that also has the `directions` that move the separated rows, until [add_inference()] has used them.
#' @noRd
separated_totals <- function(core) {
  separated <- core$separated
  if (isTRUE(separated$observations > 0)) {
    list(rows = separated$observations, rank = separated$lost_rank, directions = separated$directions)
  }
}

#' The residual degrees of freedom of the rows that are not separated
#'
#' @param df Number: those of all the rows, as [df.residual()] gives them.
#' @param separated List from [separated_totals()], or `NULL`.
#' @noRd
informative_df <- function(df, separated) {
  if (is.null(separated)) df else df - separated$rows + separated$rank
}

#' What a fit's dispersion, corrections and tests count
#'
#' @param object Fit.
#' @return A list: the `rows` with information, the design's `rank` on those, their residual `df`, and the number of
#'   `clusters` among them in each clustering term.
#' @noRd
test_counts <- function(object) {
  totals <- object$totals
  list(
    rows = totals$rows - sum(totals$separated$rows, totals$singletons),
    rank = object$rank - sum(totals$separated$rank, totals$singletons),
    df = informative_df(object$df.residual, totals$separated), clusters = fit_inference(object)$counts
  )
}

#' What printed output says of rows without information, or `NULL`
#'
#' @inheritParams test_counts
#' @noRd
uninformative_remark <- function(object) {
  counts <- c("separated row" = sum(object$totals$separated$rows), singleton = sum(object$totals$singletons))
  counts <- counts[counts > 0]
  if (length(counts) > 0L) {
    listed <- paste0(vapply(counts, format_count, ""), " ", names(counts), ifelse(counts == 1, "", "s"))
    paste0("Standard errors and tests leave out ", paste(listed, collapse = " and "), ", for lack of information.")
  }
}

#' The multiplier that corrects a sandwich for the number of coefficients
#'
#' @inheritParams test_counts
#' @param type String: the type of covariance.
#' @param counted_effects Number of absorbed effects that count against clustered errors, or `NULL` if there are none.
#' @noRd
small_sample_factor <- function(object, type, counted_effects = NULL) {
  counts <- test_counts(object)
  # With no residual degrees of freedom every score is 0, and with one cluster their sum is. Neither says anything.
  if (counts$df <= 0 || any(counts$clusters < 2)) {
    return(NaN)
  }
  if (type == "HC1") {
    counts$rows / counts$df
  } else if (type == "clustered" && !is.null(counted_effects)) {
    slopes <- object$rank - absorbed_rank(object) - diverging_slopes(object)
    # Levels overstate the rank of terms that overlap, so the rank of the whole design is a cap.
    (counts$rows - 1) / (counts$rows - min(slopes + counted_effects, counts$rank))
  } else {
    1
  }
}

#' How many of the reported coefficients would be aliased without the separated rows
#'
#' @inheritParams test_counts
#' @noRd
diverging_slopes <- function(object) {
  solution <- fit_solution(object)
  covariance <- solution$covariance
  infinite <- reported_positions(object)[!solution_infinite(object) %in% 0]
  if (length(infinite) == 0L || is.null(covariance$stand_ins)) {
    return(0)
  }
  # The stand-ins span the directions in which the coefficients diverge.
  stand_ins <- utils::tail(seq_len(covariance$sparse_root$width), covariance$stand_ins)
  directions <- part_of_rows(covariance$sparse_root, seq_along(solution$centre) %in% infinite, stand_ins)
  qr(rows_as_columns(directions))$rank
}

#' The degrees of freedom of a Wald test, as one number; `Inf` gives a z or chi-squared test
#'
#' Under CR2 and CR3 each single function has its own: see [function_df()]. This number then serves for joint tests.
#'
#' @inheritParams test_counts
#' @param dispersion Anything: the user's, or `NULL`.
#' @noRd
wald_df <- function(object, dispersion = NULL) {
  is_known <- !is.null(dispersion) || !object$totals$estimated
  if (is_known && !has_satterthwaite_df(object)) {
    return(Inf)
  }
  counts <- test_counts(object)
  df <- if (is.null(counts$clusters)) counts$df else min(counts$clusters) - 1
  if (counts$df <= 0 || df <= 0) NaN else df
}

#' Does each function of a fit's coefficients have degrees of freedom of its own?
#'
#' @inheritParams test_counts
#' @noRd
has_satterthwaite_df <- function(object) {
  !is.null(fit_inference(object)$rotated)
}

#' The degrees of freedom of each of some linear functions: Satterthwaite's under CR2 and CR3
#'
#' @inheritParams solve_information
#' @noRd
function_df <- function(object, functions) {
  functions <- whole_functions(object, functions)
  common <- rep_len(wald_df(object), length(functions$counts))
  if (!has_satterthwaite_df(object) || anyNA(common)) {
    return(common)
  }
  own <- .Call(C_rotated_functions, fit_inference(object)$rotated, functions, FALSE, fit_settings(object))
  # A function on which no cluster bears, such as one that constraints fix, has none of its own.
  ifelse(is.na(own), common, own)
}

#' The same for each reported coefficient
#'
#' @inheritParams wald_df
#' @noRd
coefficient_df <- function(object, dispersion = NULL) {
  count <- length(object$coefficients)
  if (!has_satterthwaite_df(object)) {
    return(rep_len(wald_df(object, dispersion), count))
  }
  move <- fit_report(object)$move
  functions <- if (length(move$directions) == 0L) unit_rows(seq_len(count), count) else apply_move(move, diag(count))
  function_df(object, functions)
}

#' The same for the linear predictor of each row of a design; one number if they share it
#'
#' @inheritParams wald_df
#' @param design Design.
#' @noRd
design_df <- function(object, design, dispersion = NULL) {
  if (!has_satterthwaite_df(object)) {
    return(wald_df(object, dispersion))
  }
  function_df(object, design_functions(object, design))
}

#' Wald limits for all of a fit's coefficients, as a matrix
#'
#' @inheritParams test_counts
#' @param level Number between 0 and 1.
#' @noRd
wald_limits <- function(object, level) {
  # As in confint.default(), the model's own covariance goes with the normal quantile.
  quantile <- wald_quantile(level, if (is.null(fit_inference(object))) Inf else coefficient_df(object))
  errors <- sqrt(chosen_covariance(object)$variances * covariance_scale(object))
  errors[which(is_infinite_coefficient(object))] <- NA
  object$coefficients + outer(errors * quantile, c(-1, 1))
}
