# Methods for marginaleffects, as its guide to extensions describes them. It finds standard errors by moving each
# coefficient in turn and predicting again. So it must be given the absorbed effects as coefficients too, or its errors
# would leave out their uncertainty.
# nolint start: object_name_linter.

#' The coefficients that marginaleffects moves, and their covariance
#'
#' @param model Fit.
#' @param coefs,vcov,... As for the generics.
#' @noRd
#' @exportS3Method marginaleffects::get_coef
get_coef.keenglm <- function(model, ...) {
  hidden <- hidden_coefficients(model)
  if (length(hidden) == 0L) NextMethod() else c(model$coefficients[!is.na(model$coefficients)], hidden)
}

#' @exportS3Method marginaleffects::set_coef
set_coef.keenglm <- function(model, coefs, ...) {
  positions <- hidden_positions(model)
  if (length(positions) == 0L) {
    return(NextMethod())
  }
  model <- in_current_format(model)
  kept <- which(!is.na(model$coefficients))
  if (length(coefs) != length(kept) + length(positions)) {
    abort_input("`coefs` must have a value for each coefficient that get_coef() gives, the absorbed ones included.")
  }
  model$coefficients[kept] <- coefs[seq_along(kept)]
  model$solution$coefficients[positions] <- coefs[length(kept) + seq_along(positions)]
  model
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.keenglm <- function(model, vcov = NULL, ...) {
  if (inherits(vcov, "formula") || is_string(vcov) && vcov %in% covariance_types) {
    return(marginaleffects::get_vcov(with_vcov(model, vcov), ...))
  }
  positions <- hidden_positions(model)
  if (length(positions) == 0L || isFALSE(vcov)) {
    return(NextMethod())
  }
  if (!is.null(vcov) && !isTRUE(vcov)) {
    abort_input("That `vcov` leaves out the absorbed effects. Give \"HC0\" to \"HC3\", or a formula of clusters.")
  }
  check_combination(c(
    "marginaleffects", if (length(nested_terms(model)) > 0L) "nested_clusters",
    if (length(positions) > widest_stored_covariance || isTRUE(fit_solution(model)$iterative)) "many_absorbed"
  ))
  reported <- solution_functions(model, diag(sum(!is.na(model$coefficients))))
  covariance <- function_covariance(model, rbind(reported, unit_functions(positions, ncol(reported))))
  `dimnames<-`(covariance, rep(list(names(marginaleffects::get_coef(model))), 2L))
}

#' The margins package, which came before marginaleffects, moves only the coefficients of `coef()`
#'
#' @param model Fit.
#' @param ... As for the generic.
#' @noRd
#' @exportS3Method margins::margins
margins.keenglm <- function(model, ...) {
  if (!identical(list(...)[["vce"]], "none")) check_offered(model, "margins")
  NextMethod()
}

# nolint end

#' Add keenglm to the classes that marginaleffects accepts beyond its own, which it reads from an option
#'
#' @noRd
offer_to_marginaleffects <- function() {
  options(marginaleffects_model_classes = union(getOption("marginaleffects_model_classes"), "keenglm"))
}

#' The positions in a fit's solution of the coefficients that are neither reported nor aliased
#'
#' @param object Fit.
#' @noRd
hidden_positions <- function(object) {
  setdiff(seq_len(fit_report(object)$hidden), fit_solution(object)$dependent)
}

#' The values of those coefficients, named by their positions
#'
#' @param object Fit.
#' @noRd
hidden_coefficients <- function(object) {
  positions <- hidden_positions(object)
  with_names(fit_solution(object)$coefficients[positions], sprintf("(absorbed %d)", positions))
}
