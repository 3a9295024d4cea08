# A row may stand for several identical observations. Its `frequency` is multiplied into the response's `weights`, and
# so into a fit's `prior.weights`, which makes every weighted sum right. The frequency itself is needed only to count
# the observations, or to get the weight of just one.

#' Check the frequencies of a response, and give a weight of 0 to rows that stand for nothing
#'
#' @inheritParams prepare_response
#' @noRd
check_frequency <- function(response, labels) {
  frequency <- response$frequency
  if (min(frequency, 0) < 0) check_rows(frequency < 0, "frequency", "is negative", "Use 0 to leave a row out.", labels)
  fractional <- if (is.double(frequency)) which(abs(frequency - round(frequency)) > 1e-7)
  if (length(fractional) > 0L) {
    warn(
      "input", "`frequency` is not a whole number in ", describe_rows(fractional, labels), ". It was used as it is. ",
      "If these are precision or sampling weights, give them as `weights`, the latter with vcov = \"HC1\"."
    )
  }
  if (min(frequency, 1) == 0) response$weights <- (response$weights %||% 1) * (frequency > 0)
  response
}

#' One observation's part of values, such as weights, that are totals over each row's observations
#'
#' @param values Numeric vector with a value for each row.
#' @param frequency Numeric vector, or `NULL`.
#' @noRd
per_observation <- function(values, frequency) {
  if (is.null(frequency)) values else values / (frequency + (frequency == 0))
}

#' The number of observations that take part
#'
#' @param response List from [prepare_response()].
#' @noRd
count_observations <- function(response) {
  weights <- response$weights
  if (is.null(weights)) length(response$y) else sum(as.double(response$frequency %||% 1) * (weights > 0))
}

#' Each row's position, once for each observation; `NULL` if they are fractional or too many to list
#'
#' @param frequency Numeric vector.
#' @noRd
repeated_rows <- function(frequency) {
  whole <- round(frequency)
  if (all(abs(frequency - whole) <= 1e-7) && sum(whole) <= max(1e7, length(whole))) rep.int(seq_along(whole), whole)
}

#' Stop if a fit has frequencies
#'
#' @param object Fit with its rows.
#' @param action String: what would take them for weights.
#' @param remedy String: a sentence.
#' @noRd
check_unrepeated <- function(object, action, remedy) {
  if (!is.null(object[["frequency"]])) abort_input(action, " would take the frequencies for weights. ", remedy)
}
