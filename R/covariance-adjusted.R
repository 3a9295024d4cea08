# CR2 and CR3, which adjust each cluster's residuals for its leverage. For Satterthwaite's degrees of freedom, a fit's
# `inference` keeps the clusters' `rotated` rows (see src/core/inference/cluster_leverage.h):
#   features, leverages, residuals  of each of those rows; `starts` has each cluster's first
#   map, core, centre               what turns a function of the coefficients into one of the features
#   power                           of one minus the leverage, by which a residual is divided

adjusted_powers <- c(CR2 = 0.5, CR3 = 1)

# Each cluster needs the eigenvalues of a matrix whose side is its number of rows or of columns, whichever is less.
# At this side that takes some seconds, and the time grows with the cube.
most_cluster_side <- 2000L

#' Is a choice of covariance CR2 or CR3?
#'
#' @param choice List with its `type`, or `NULL`.
#' @noRd
is_adjusted <- function(choice) {
  any(choice$type == names(adjusted_powers))
}

#' The `covariance` and `rotated` rows of CR2 or CR3
#'
#' @param object Fit whose `inference` has its `type`, `clusters` and `nested` terms.
#' @inheritParams with_inference
#' @noRd
adjusted_covariance <- function(object, problem, groups) {
  solution <- fit_solution(object)
  inference <- object$inference
  nested <- unlist(lapply(absorbed_factors(object)[inference$nested], `[[`, "columns"))
  request <- list(
    coefficients = solution$coefficients, bread = solution$covariance,
    nested = replace(numeric(length(solution$centre)), nested, 1), clusters = groups$groupings[[1L]]$summed,
    power = adjusted_powers[[inference$type]], most_rows = most_cluster_side
  )
  core <- .Call(C_adjusted_clusters, problem, request, fit_settings(object))
  if (!is.null(core$needed)) {
    abort_input(
      inference$type, " would decompose a matrix of side ", format_count(core$needed), " for one cluster, and the ",
      "limit is ", format_count(most_cluster_side), ". Use vcov = ", deparse1(inference$clusters),
      ", or absorb any large factor that is nested in the clusters."
    )
  }
  check_finite_scores(core$rotated[c("leverages", "residuals")])
  centred <- list(centre = solution$centre)
  list(covariance = c(with_variances(core$covariance, solution$centre), centred), rotated = c(core$rotated, centred))
}

#' Were a fit's absorbed effects found by conjugate gradients, with some term that is not nested in its clusters?
#'
#' Nested terms drop out of CR2 and CR3, so it does not matter how those were solved.
#'
#' @inheritParams adjusted_covariance
#' @noRd
has_unnested_solves <- function(object) {
  isTRUE(fit_solution(object)$iterative) && !all(names(object$options$absorb) %in% fit_inference(object)$nested)
}

#' A sentence that points to CR2, if a fit has few clusters and CR2 would work; otherwise `NULL`
#'
#' @inheritParams adjusted_covariance
#' @noRd
adjusted_advice <- function(object) {
  inference <- fit_inference(object)
  # Below this many clusters, the usual clustered test rejects clearly too many true nulls.
  if (inference$type != "clustered" || length(inference$counts) != 1L || !inference$counts %in% 2:29) {
    return(NULL)
  }
  nested_columns <- lengths(lapply(absorbed_factors(object)[inference$nested], `[[`, "columns"))
  all_nested <- isTRUE(fit_solution(object)$iterative) && !has_unnested_solves(object)
  side <- if (all_nested) length(object$coefficients) else object$rank - max(nested_columns, 0)
  if (side < most_cluster_side && is_offered(object, "adjusted_vcov")) {
    paste0("With fewer than 30 clusters, tests are more accurate with vcov = CR2 ~ ", names(inference$counts), ".")
  }
}
