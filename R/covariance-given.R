# Covariance matrices that users give.

#' A user's covariance over all the coefficients, with 0 for aliased ones
#'
#' @param vcov Anything.
#' @param object Fit.
#' @param original The fit as the user gave it.
#' @noRd
given_covariance <- function(vcov, object, original = object) {
  if (is.function(vcov)) vcov <- with_input_errors(vcov(original), "The function `vcov` failed")
  vcov <- with_input_errors(as.matrix(vcov), "`vcov` is not a matrix")
  names <- object$recipe$names
  kept <- !is.na(object$coefficients)
  if (!is.numeric(vcov) || nrow(vcov) != ncol(vcov) || !nrow(vcov) %in% c(length(kept), sum(kept))) {
    abort_input("`vcov` must be a numeric matrix with a row and a column for each of ", sum(kept), " coefficients.")
  }
  covered <- if (nrow(vcov) == length(kept)) rep_len(TRUE, length(kept)) else kept
  places <- name_order(colnames(vcov), names[covered], "vcov")[kept[covered]]
  covariance <- matrix(0, length(kept), length(kept), dimnames = list(names, names))
  covariance[kept, kept] <- check_covariance(vcov[places, places, drop = FALSE])
  covariance
}

#' Where each wanted name is among some given ones; without names, in order
#'
#' @param given Character vector or `NULL`.
#' @param wanted Character vector of the same length.
#' @param name String: the argument.
#' @noRd
name_order <- function(given, wanted, name) {
  if (is.null(given) || identical(given, wanted)) {
    return(seq_along(wanted))
  }
  places <- match(wanted, given)
  if (anyNA(places) || anyDuplicated(places) > 0L) {
    abort_input("The names of `", name, "` must be those of the coefficients: ", enumerate(wanted, quote = "`"), ".")
  }
  places
}

#' Check for a symmetric, positive semi-definite matrix, whatever its units
#'
#' One that fails only because it was rounded for print is replaced by the nearest that passes.
#'
#' @param vcov Square numeric matrix.
#' @noRd
check_covariance <- function(vcov) {
  refuse <- function() {
    abort_input("`vcov` must be finite, symmetric and positive semi-definite. Check its values and order.")
  }
  if (!all(is.finite(vcov)) || any(diag(vcov) < 0)) refuse()
  if (all(vcov == 0)) {
    return(vcov)
  }
  # What computing a covariance may leave in its correlations.
  noise <- 1e-6
  rounding <- printed_rounding(vcov)
  variances <- pmax(diag(vcov), diag(rounding))
  units <- tcrossprod(sqrt(variances + (variances == 0)))
  if (!all(abs(vcov - t(vcov)) <= noise * units + rounding + t(rounding))) refuse()
  vcov <- (vcov + t(vcov)) / 2
  if (min(eigen(vcov / units, TRUE, only.values = TRUE)$values) > -noise) {
    return(vcov)
  }
  parts <- eigen(vcov / units, TRUE)
  explained <- colSums(abs(parts$vectors) * ((rounding / units) %*% abs(parts$vectors)))
  if (any(parts$values < -noise - explained)) refuse()
  vcov[] <- units * crossprod(t(parts$vectors) * sqrt(pmax(parts$values, 0)))
  vcov
}

#' The most that rounding to significant digits, or to decimals, can have moved each of some numbers
#'
#' @param values Finite numeric matrix, not all 0.
#' @noRd
printed_rounding <- function(values) {
  # Round numbers such as 1 and 2 are taken to have two digits, since nobody prints fewer.
  digits <- 2:8
  leading <- floor(log10(abs(values)))
  half_unit <- function(exponent) {
    for (count in digits) {
      unit <- 10^(exponent + 1 - count)
      multiples <- abs(values) / unit
      if (all(abs(multiples - round(multiples)) <= 1e-12 * multiples, na.rm = TRUE)) {
        return(unit / 2)
      }
    }
    0
  }
  pmax(0 * values, half_unit(leading), half_unit(max(leading)))
}
