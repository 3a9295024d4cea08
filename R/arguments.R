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
  valid <- !missing(value) && is.numeric(value) && length(value) == 1L && is.finite(value)
  if (valid) valid <- if (open) value > lowest & value < highest else value >= lowest & value <= highest
  if (!valid || (whole && value != round(value))) {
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
  if (missing(object)) abort_input("`object` is missing. Give a fit from keenglm().")
  if (inherits(object, "keenglm_two_part")) {
    abort_input("This is not offered for a two-part model as a whole. A hurdle has two ordinary fits in its `parts`.")
  }
  if (!inherits(object, "keenglm") || !is.list(object) || is.null(.subset2(object, "solution"))) {
    abort_input("`object` must be a fit from keenglm(), not of class ", class(object)[[1L]], ".")
  }
  if (!isTRUE(.subset2(object, "format_version") <= format_version)) {
    abort_input("This fit was saved by a later release of keenglm. Update the package to use it.")
  }
}

#' The positions that an index picks among some names
#'
#' @param index Character, numeric or logical vector, or `NULL` for all.
#' @param names Character vector.
#' @param argument String: the index's name, for messages.
#' @noRd
pick_positions <- function(index, names, argument) {
  all <- seq_along(names)
  positions <- if (is.null(index)) {
    all
  } else if (is.character(index)) {
    match(index, names)
  } else if (is.numeric(index) || is.logical(index)) {
    with_input_errors(all[index], paste0("`", argument, "` is not a valid index"))
  }
  if (is.null(positions) || anyNA(positions)) {
    abort_input("`", argument, "` must pick, by name or position, from ", enumerate(names, quote = "`"), ".")
  }
  positions
}

#' Check for one or more strings
#'
#' @inheritParams check_number
#' @noRd
check_strings <- function(value, name) {
  if (!is.character(value) || length(value) == 0L || anyNA(value) || !all(nzchar(value))) {
    abort_input("`", name, "` must be one or more strings, none of them missing or empty.")
  }
}

#' Stop if a model was typed in and not fitted
#'
#' @param object Anything.
#' @param action String: what needs a fit.
#' @noRd
check_fitted <- function(object, action) {
  check_fit(object)
  if (is.null(object$deviance)) abort_input(action, " needs a model that was fitted to data. Use keenglm().")
}

#' Stop if a fit does not hold its rows
#'
#' @param object Fit.
#' @param action String: what needs them, such as "residuals()".
#' @noRd
check_has_rows <- function(object, action) {
  check_fit(object)
  if (is.null(object$fitted.values)) {
    abort_input(
      action, " needs the rows of the data, which this model does not hold. ",
      "Use a fit to data in memory, before slim()."
    )
  }
}
