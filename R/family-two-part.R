# The families of a two-part model's parts. Each part is an ordinary fit to the same response, which the family's
# `recode` function turns into what that part models. Its `feature` names the model, as in combinations.R.

#' The family of a zero part: a binomial model of which responses are positive, or of which are 0
#'
#' @param link String.
#' @param feature String: "hurdle" or "zeroinfl".
#' @noRd
zero_part_family <- function(link, feature) {
  recode <- if (feature == "hurdle") recode_positive else recode_zero
  as_part_family(do.call(stats::binomial, list(link = link)), feature, recode)
}

#' A family with its `feature` and its `recode` function
#'
#' @param family Family object.
#' @param recode Function of a response, its name and its row labels, as for [prepare_response()].
#' @inheritParams zero_part_family
#' @noRd
as_part_family <- function(family, feature, recode) {
  family[c("feature", "recode")] <- list(feature, recode)
  family
}

#' A response recoded to say which rows are positive
#'
#' @inheritParams prepare_response
#' @noRd
recode_positive <- function(response, name, labels) {
  with_events(response, checked_amounts(response, name, labels) > 0)
}

#' A response recoded to say which rows are 0
#'
#' @inheritParams prepare_response
#' @noRd
recode_zero <- function(response, name, labels) {
  with_events(response, checked_amounts(response, name, labels) == 0)
}

#' A binomial response of one trial in each row
#'
#' @param events Logical vector.
#' @inheritParams prepare_response
#' @noRd
with_events <- function(response, events) {
  response$y <- events
  # Otherwise the weights would be read as numbers of trials, which must be whole.
  if (!is.null(response$weights)) response$trials <- rep.int(1, length(events))
  response
}

#' A response that is known to hold whole counts
#'
#' @inheritParams prepare_response
#' @noRd
recode_counts <- function(response, name, labels) {
  y <- checked_amounts(response, name, labels)
  if (is.double(y) && any(y != trunc(y))) {
    # As in dpois(), a count may be off by a rounding error.
    fractional <- abs(y - round(y)) > 1e-7 * pmax(y, 1)
    remedy <- "Give counts, with any exposure as an offset. For amounts use keenglm_tweedie() or a gamma hurdle."
    check_response_range(fractional, response, name, "is not a whole number", remedy, labels)
    y <- round(y)
  }
  response$y <- y
  response
}

#' A response whose zeros have a weight of 0. They keep their rows, so that they still get fitted values
#'
#' @inheritParams prepare_response
#' @noRd
recode_positive_amounts <- function(response, name, labels) {
  response$weights <- (response$weights %||% 1) * (checked_amounts(response, name, labels) > 0)
  response
}

#' The same for whole counts
#'
#' @inheritParams prepare_response
#' @noRd
recode_positive_counts <- function(response, name, labels) {
  recode_positive_amounts(recode_counts(response, name, labels), name, labels)
}

#' The response of a two-part model, once it is known to be numeric and not negative
#'
#' @inheritParams prepare_response
#' @noRd
checked_amounts <- function(response, name, labels) {
  if (is.factor(response$y) || NCOL(response$y) != 1L) {
    abort_input("The response `", name, "` of a two-part model must be one numeric column. Convert it to numbers.")
  }
  y <- numeric_column(response$y, name, NROW(response$y))
  if (min(y, 0) < 0) check_response_range(y < 0, response, name, "is negative", "Correct or drop such rows.", labels)
  y
}
