# Average effects see an ordinary fit and a two-part fit alike, as a *mean model*:
#   parts         ordinary fits to the same rows, one for each linear predictor. The last has the rows' weights
#   mean          a function of the list of linear predictors. It gives each row's mean as `value`, and a list of its
#                 `derivatives`: in each linear predictor, and then in the log of theta if the mean depends on that
#   covariance    a function of a list of gradients, which has a matrix for each of those derivatives, with a row for
#                 each effect; of the `added` of function_covariance(); and of the fit's own_data(), or `NULL`
#   df            a function of the same gradients; `has_own_df` says whether each effect has its own
#   clusters      the formula of the clusters, or `NULL`; `nested` names the absorbed terms that are nested in them
#   fitted_count  the number of rows that the fit holds, which is 0 for a slim one

#' The mean model of an ordinary fit
#'
#' @param object,vcov Anything: the user's.
#' @noRd
mean_model <- function(object, vcov) {
  check_fit(object)
  object <- with_vcov(object, vcov)
  family <- object$family
  has_own_df <- has_satterthwaite_df(object)
  has_log_link <- identical(native_link(family)[[1L]], "log")
  list(
    parts = list(object),
    mean = function(etas) {
      eta <- etas[[1L]]
      value <- if (has_log_link) exp(eta) else where_known(family$linkinv, eta)
      list(value = value, derivatives = list(if (has_log_link) value else where_known(family$mu.eta, eta)))
    },
    covariance = function(gradients, added, data) {
      function_covariance(object, gradients[[1L]], added, problem = fit_problem(object, data))
    },
    df = function(gradients) if (has_own_df) function_df(object, gradients[[1L]]) else wald_df(object),
    has_own_df = has_own_df, clusters = fit_inference(object)$clusters,
    nested = nested_terms(object), fitted_count = length(object$fitted.values)
  )
}

#' The mean model of a hurdle or zero-inflated fit
#'
#' @inheritParams mean_model
#' @noRd
two_part_mean_model <- function(object, vcov) {
  object <- with_two_part_vcov(object, vcov)
  parts <- unname(fit_parts(object)[c("count", "zero")])
  list(
    parts = parts,
    mean = function(etas) {
      mean <- two_part_mean(object, etas[[1L]], etas[[2L]])
      list(value = mean$value, derivatives = list(mean$by_count, mean$by_zero, mean$by_log_theta))
    },
    covariance = function(gradients, added, data) {
      functions <- list(count = gradients[[1L]], zero = gradients[[2L]], log_theta = drop(gradients[[3L]]))
      two_part_covariance(object, functions, added)
    },
    df = function(gradients) min(two_part_df(object)), has_own_df = FALSE, clusters = object$inference$clusters,
    nested = unique(unlist(lapply(parts, nested_terms))), fitted_count = length(parts[[2L]]$fitted.values)
  )
}
