# Checks of single arguments.

#' Check for one finite number
#'
#' @param value Anything.
#' @param name String: the argument.
#' @param lowest,highest Numbers: the allowed range.
#' @param whole Flag: must it be a whole number?
#' @param open Flag: are the ends of the range excluded?
#' @return `value`, as a plain double.
#' @noRd
check_number <- function(value, name, lowest = -Inf, highest = Inf, whole = FALSE, open = FALSE) {
  valid <- is.numeric(value) && length(value) == 1L && is.finite(value)
  if (valid) {
    margin <- min(value - lowest, highest - value)
    valid <- (margin > 0 || (margin == 0 && !open)) && (!whole || value == round(value))
  }
  if (!valid) {
    abort_input(
      "`", name, "` must be one ", if (whole) "whole" else "finite", " number",
      describe_range(lowest, highest, open), "."
    )
  }
  as.double(value)
}

#' A range in words
#'
#' @inheritParams check_number
#' @noRd
describe_range <- function(lowest, highest, open) {
  words <- if (open) c("above", "below") else c("at least", "at most")
  ends <- c(lowest, highest)
  if (any(is.finite(ends))) paste0(", ", paste(paste(words, ends)[is.finite(ends)], collapse = " and "))
}

#' Is it one string?
#'
#' @param value Anything.
#' @noRd
is_string <- function(value) {
  is.character(value) && length(value) == 1L && !is.na(value)
}

#' Check for `TRUE` or `FALSE`; as in base R, 0 and 1 will do
#'
#' @inheritParams check_number
#' @noRd
check_flag <- function(value, name) {
  if (!(is.logical(value) || is.numeric(value)) || length(value) != 1L || is.na(value)) {
    abort_input("`", name, "` must be TRUE or FALSE.")
  }
  as.logical(value)
}

#' Match one of some choices, perhaps abbreviated; all of them together mean the first
#'
#' @inheritParams check_number
#' @param choices Character vector.
#' @noRd
check_choice <- function(value, name, choices) {
  if (is.null(value) || identical(value, choices)) {
    return(choices[[1L]])
  }
  index <- if (is.character(value) && length(value) == 1L) pmatch(value, choices) else NA
  if (is.na(index)) abort_input("`", name, "` must be one of ", paste0("\"", choices, "\"", collapse = ", "), ".")
  choices[[index]]
}

#' Check a dispersion, which may be absent
#'
#' @param dispersion `NULL` or a number.
#' @noRd
check_dispersion <- function(dispersion) {
  if (!is.null(dispersion)) check_number(dispersion, "dispersion", lowest = 0, open = TRUE)
}

#' Check for a keenglm fit
#'
#' @param object Anything.
#' @noRd
check_fit <- function(object) {
  if (!inherits(object, "keenglm") || !is.list(object) || is.null(object$solution)) {
    abort_input("`object` must be a fit from keenglm(), not of class ", class(object)[[1L]], ".")
  }
  if (!isTRUE(object$format_version <= format_version)) {
    abort_input("This fit was saved by a later release of keenglm. Update the package to use it.")
  }
}

#' A list without its `NULL` elements
#'
#' @param items List.
#' @noRd
without_nulls <- function(items) {
  kept <- logical(length(items))
  for (k in seq_along(items)) kept[[k]] <- !is.null(items[[k]])
  items[kept]
}

#' The first value unless it is `NULL`
#'
#' @param value,fallback Anything.
#' @noRd
`%||%` <- function(value, fallback) {
  if (is.null(value)) fallback else value
}
