# Small helpers that know nothing of models.

#' The first value unless it is `NULL`
#'
#' @param value,fallback Anything.
#' @noRd
`%||%` <- function(value, fallback) {
  if (is.null(value)) fallback else value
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

#' A vector with names, or `NULL`
#'
#' @param values Vector or `NULL`.
#' @param labels Character vector or `NULL`.
#' @noRd
with_names <- function(values, labels) {
  if (!is.null(values)) names(values) <- labels
  values
}

#' One number from each of some lists
#'
#' @param fits List of lists.
#' @param name String: the field.
#' @noRd
numbers_of <- function(fits, name) {
  vapply(fits, function(fit) as.double(fit[[name]]), 0, USE.NAMES = FALSE)
}

#' The value of some code, without its warnings; `NULL` if it fails
#'
#' @param expr Code to evaluate.
#' @noRd
quietly <- function(expr) {
  tryCatch(suppressWarnings(expr), error = function(error) NULL)
}

#' A counter that shows itself once work has run for two seconds in an interactive session
#'
#' @param label String: the work.
#' @param count Number of steps.
#' @param shown Flag: may progress be shown?
#' @param delay Number of seconds to stay silent.
#' @return A list of functions: `show` takes the step, and `clear` ends the display.
#' @noRd
progress_meter <- function(label, count, shown = interactive(), delay = 2) {
  started <- proc.time()[["elapsed"]]
  line <- ""
  list(
    show = function(step) {
      if (shown && proc.time()[["elapsed"]] - started >= delay) {
        line <<- paste0(label, ": ", step, " of ", count)
        message("\r", line, appendLF = FALSE)
      }
    },
    clear = function() if (nzchar(line)) message("\r", strrep(" ", nchar(line)), "\r", appendLF = FALSE)
  )
}

#' `lapply()` with a [progress_meter()]
#'
#' @param items Vector or list.
#' @param task Function of one item.
#' @param ... Arguments for the meter.
#' @inheritParams progress_meter
#' @noRd
map_with_progress <- function(items, label, task, ...) {
  meter <- progress_meter(label, length(items), ...)
  on.exit(meter$clear())
  lapply(seq_along(items), function(k) {
    meter$show(k)
    task(items[[k]])
  })
}

#' Is it a call to one of some functions?
#'
#' @param code Anything.
#' @param heads Character names of the functions.
#' @noRd
is_call_to <- function(code, heads) {
  is.call(code) && is.symbol(code[[1L]]) && as.character(code[[1L]]) %in% heads
}
