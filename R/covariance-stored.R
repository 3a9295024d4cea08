# Reads the covariance that a fit has chosen and stores; see covariance-choice.R.

#' A fit's chosen covariance as it is stored, before its [covariance_scale()]
#'
#' @param object Fit.
#' @noRd
stored_covariance <- function(object) {
  fit_inference(object)$covariance %||% solution_covariance(fit_solution(object))
}

#' The same for the coefficients that it reports. Its `variances` are `NA` where they are not positive
#'
#' @inheritParams stored_covariance
#' @noRd
chosen_covariance <- function(object) {
  inference <- fit_inference(object)
  if (is.null(inference)) {
    return(fit_covariance(object))
  }
  if (inference$type == "given") {
    return(inference$covariance)
  }
  covariance <- reported_covariance(inference$covariance, object)
  covariance$variances[lost_variances(object, covariance$variances)] <- NA
  covariance
}

#' The same for all the solution's coefficients, with the columns centred as the core has them
#'
#' @inheritParams stored_covariance
#' @noRd
centred_covariance <- function(object) {
  centre <- fit_solution(object)$centre
  count <- length(centre)
  covariance <- stored_covariance(object)
  if (covariance_size(covariance) < count) {
    check_covers(object, seq_len(count))
    covariance <- whole_covariance(object)
  }
  if (!is.null(covariance$centre) || all(centre == 0)) {
    return(covariance)
  }
  centring <- replace_rows(unit_rows(seq_len(count), count), 1L, t(replace(centre, 1L, 1)))
  c(mapped_covariance(covariance, centring, centre), list(centre = centre))
}

#' The chosen covariance of a fit that stores only its slopes' part, computed in whole from its rows
#'
#' @inheritParams stored_covariance
#' @noRd
whole_covariance <- function(object) {
  check_has_rows(object, "A robust standard error that includes the absorbed effects")
  own <- fit_inference(object)
  renewed <- fit_inference(suppressWarnings(add_inference(object, own, whole = TRUE)))
  if (!is.null(own$checked) && any(renewed$counts != own$counts)) abort_changed_clusters(own$clusters)
  renewed$covariance
}

#' Is a fit's whole sandwich small enough to keep once the rows are gone?
#'
#' With many coefficients, a clustered one holds each cluster's scores, and so grows with the rows.
#'
#' @inheritParams stored_covariance
#' @inheritParams has_covariance
#' @noRd
can_keep_whole <- function(object, choice) {
  is.null(choice$clusters) || length(fit_solution(object)$centre) <= widest_stored_covariance
}

#' A fit that stores its sandwich for the absorbed coefficients too, where that is of use and can be kept
#'
#' [slim()] needs this, because it drops the rows that the rest could be computed from.
#'
#' @inheritParams stored_covariance
#' @noRd
with_whole_covariance <- function(object) {
  inference <- fit_inference(object)
  if (is.null(inference$checked) || is.null(object$fitted.values) || !can_keep_whole(object, inference)) {
    return(object)
  }
  solution <- fit_solution(object)
  is_partial <- covariance_size(inference$covariance) < length(solution$centre)
  if (is_partial && length(inference$nested) == 0L && !isTRUE(solution$iterative)) {
    # If the data have changed since the fit, it keeps the slopes' part alone.
    whole <- tryCatch(whole_covariance(object), keenglm_error_input = function(error) inference$covariance)
    object$inference$covariance <- whole
  }
  object
}

#' Has a fit chosen a sandwich, whose size does not depend on the dispersion?
#'
#' @inheritParams stored_covariance
#' @noRd
is_sandwich <- function(object) {
  !is.null(fit_inference(object)$scale)
}

#' What the stored covariance is to be multiplied by
#'
#' @inheritParams stored_covariance
#' @param dispersion Anything: the user's, or `NULL`.
#' @noRd
covariance_scale <- function(object, dispersion = NULL) {
  dispersion <- check_dispersion(dispersion)
  fit_inference(object)$scale %||% dispersion %||% .subset2(object, "totals")$dispersion
}
