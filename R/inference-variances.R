# A sandwich can give a variance that is not positive. Clustering several ways subtracts one matrix from others, and the
# scores of a coefficient that rests on a single cluster sum to 0. Such a variance is reported as NA, with a warning.
#
# The matrix itself is left as it is. Any repair of its eigenvalues would change the sound variances as well, by amounts
# that depend on how the model is written, and would give a small standard error to a function that has none.

# A clustered variance below this fraction of the one without clusters is only what rounding leaves of 0.
least_variance_ratio <- 1e-12

#' Variances, with `NA` and a warning for those that are not positive
#'
#' @param variances Numeric vector.
#' @param labels Character names of what they belong to, or `NULL`.
#' @param floors Numeric vector: the largest value of each that counts as 0; negative where 0 is a sound variance.
#'   `NULL` passes them all.
#' @noRd
positive_variances <- function(variances, labels = NULL, floors = 0) {
  lost <- which(variances <= floors)
  if (length(lost) > 0L) warn(c("covariance", "input"), lost_variance_note(labels[lost], length(lost)))
  replace(pmax(variances, 0), lost, NA)
}

#' The warning for variances that are not positive
#'
#' @inheritParams positive_variances
#' @param count Number of them.
#' @noRd
lost_variance_note <- function(labels, count = length(labels)) {
  counted <- paste(format_count(count), ngettext(count, "estimate", "estimates"))
  paste0(
    "The robust variance is not positive for ", if (is.null(labels)) counted else enumerate(labels, quote = "`"),
    ", so the standard error is NA. That can happen with clusters in several terms, or when an estimate rests on one ",
    "cluster or row. Cluster by fewer terms or more finely, or use vcov = \"expected\"."
  )
}

#' The `floors` for [positive_variances()], before the fit's [covariance_scale()]; `NULL` unless it has a sandwich
#'
#' @param object Fit.
#' @param variances_under Function that gives the variances in question under a covariance.
#' @noRd
variance_floors <- function(object, variances_under) {
  checked <- fit_inference(object)$checked
  if (is.null(checked)) {
    return(NULL)
  }
  model <- variances_under(solution_covariance(fit_solution(object)))
  reference <- if (is.null(checked$reference)) model else variances_under(checked$reference)
  # What constraints fix has a variance of 0 under every covariance.
  ifelse(model > 0, checked$ratio * reference, -Inf)
}

#' The positions of the reported coefficients whose variances are not positive
#'
#' @inheritParams variance_floors
#' @param variances Numeric vector: their variances under the chosen covariance, before its scale.
#' @noRd
lost_variances <- function(object, variances) {
  floors <- variance_floors(object, function(reference) reported_covariance(reference, object)$variances)
  setdiff(which(variances <= floors), which(is_infinite_coefficient(object)))
}

#' A fit that can tell which of its sandwich's variances are not positive, with a note of any that are not
#'
#' Its `inference` gains `checked`: the `ratio` to a variance without clusters below which a variance counts as 0, and
#' the `reference` covariance that gives that variance, unless it is the model's own.
#'
#' @inheritParams variance_floors
#' @param unclustered Function that computes the fit's HC0 covariance.
#' @noRd
check_variances <- function(object, unclustered) {
  terms <- length(object$inference$counts)
  if (is.nan(object$inference$scale)) {
    return(object)
  }
  dispersion <- object$totals$pearson / test_counts(object)$rows
  object$inference$checked <- list(ratio = if (terms > 0L) least_variance_ratio * dispersion else 0)
  variances <- reported_covariance(stored_covariance(object), object)$variances
  lost <- lost_variances(object, variances)
  # The model's variance may be far too large if the variance function is wrong, so HC0 judges those that are tiny.
  if (any(variances[lost] > 0)) {
    object$inference$checked <- list(ratio = least_variance_ratio, reference = unclustered())
    lost <- lost_variances(object, variances)
  }
  note <- if (length(lost) > 0L) {
    lost_variance_note(object$recipe$names[lost])
  } else if (terms > 1L && is_indefinite(object)) {
    paste(
      "Clustering several ways gave a covariance that is not positive semi-definite. Each coefficient has a standard",
      "error, but some of their combinations have none, and joint tests may be wrong. Cluster by fewer terms for those."
    )
  }
  object$inference$notes <- c(object$inference$notes, note)
  object
}

#' Has the covariance of the reported coefficients a negative eigenvalue? One too large to form is taken to have none
#'
#' @inheritParams variance_floors
#' @noRd
is_indefinite <- function(object) {
  covariance <- without_hidden(stored_covariance(object), object)
  finite <- which(covariance$variances > 0 & solution_infinite(object) %in% 0)
  if (length(finite) < 2L || length(finite) > widest_stored_covariance) {
    return(FALSE)
  }
  # Correlations are free of units. Rounding moves their eigenvalues by far less than this.
  min(eigen(stats::cov2cor(covariance_matrix(covariance, finite)), TRUE, only.values = TRUE)$values) < -1e-6
}
