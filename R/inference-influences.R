# Sandwich covariances from the rows' influences on a few functions. The influences are a matrix with a row for each row
# of the data, which holds all of its observations together, and a column for each function.

#' The sum of the squared influences of independent observations, or of clusters
#'
#' @param influences Matrix.
#' @param groups List from [group_rows()], or `NULL` for independent observations.
#' @param frequency Numeric vector: the observations in each row; or `NULL`.
#' @noRd
sum_influences <- function(influences, groups = NULL, frequency = NULL) {
  if (is.null(groups)) {
    return(crossprod(influences, per_observation(influences, frequency)))
  }
  Reduce(`+`, Map(groups$codes, groups$groupings, f = function(codes, grouping) {
    sums <- rowsum(influences, codes)
    # The code 0 marks rows that are alone in their clusters, and sorts first.
    if (min(codes) == 0L) sums <- rbind(sums[-1L, , drop = FALSE], influences[codes == 0L, , drop = FALSE])
    grouping$multiplier * crossprod(sums)
  }))
}

#' The clusters of a fit's rows, read again, with a code for every row; `NULL` if it has none
#'
#' @param object Fit with its rows.
#' @param problem List from [fit_problem()].
#' @noRd
refound_groups <- function(object, problem) {
  inference <- fit_inference(object)
  if (is.null(inference$clusters)) {
    return(NULL)
  }
  sizes <- find_informative_rows(object, problem)$sizes
  # Making the problem has shown that the model frame is unchanged.
  keys <- cluster_keys(object, inference$clusters, object[["model"]])$keys
  groups <- group_rows(keys, inference$clusters, sizes, sum_all = TRUE)
  if (!is.null(inference$checked) && any(groups$counts != inference$counts)) abort_changed_clusters(inference$clusters)
  groups
}

#' The covariance that some influences give, with a fit's clusters and its correction for the number of coefficients
#'
#' It is HC0 if the fit has chosen no sandwich. The influences are not adjusted for leverage.
#'
#' @inheritParams sum_influences
#' @inheritParams refound_groups
#' @noRd
influence_covariance <- function(object, influences, problem = fit_problem(object)) {
  check_has_rows(object, "A covariance from the rows' influences")
  if (identical(fit_inference(object)$type, "given")) {
    abort_input("This needs each row's influence, which a matrix given as `vcov` lacks. Give a name or a formula.")
  }
  covariance <- sum_influences(influences, refound_groups(object, problem), object[["frequency"]])
  covariance * (fit_inference(object)$scale %||% 1)
}

#' The covariance of some functions whose influences have a further part, which leverages do not adjust
#'
#' @inheritParams solve_absorbed_part
#' @param added Matrix: that part.
#' @noRd
unconditional_covariance <- function(object, functions, added, problem) {
  check_has_rows(object, "An unconditional variance")
  inference <- fit_inference(object)
  if (!is.null(inference$rotated)) {
    by_cluster <- .Call(C_rotated_functions, inference$rotated, functions, TRUE, fit_settings(object))
    codes <- refound_groups(object, problem)$codes[[1L]]
    if (max(codes) > nrow(by_cluster)) abort_changed_clusters(inference$clusters)
    by_cluster[unique(codes), ] <- by_cluster[unique(codes), ] + rowsum(added, codes, reorder = FALSE)
    return(crossprod(by_cluster) * inference$scale)
  }
  influences <- row_influences(object, functions, problem)
  power <- leverage_power(inference$type %||% "expected")
  if (power > 0) {
    leverages <- row_variances(object, inverse_information(object), problem$design) * unname(object$weights)
    remainders <- 1 - per_observation(leverages, object[["frequency"]])
    # As in the core, a leverage this close to 1 is 1, and its row is left out.
    influences <- influences / ifelse(remainders < 1e-8, Inf, abs(remainders)^(power / 2))
  }
  influence_covariance(object, influences + added, problem)
}
