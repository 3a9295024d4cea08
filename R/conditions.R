#' Errors and warnings
#'
#' Every condition has a class below, and also `keenglm_error` or `keenglm_warning`. Its message
#' names what is at fault and what to do. A warning still returns the fit, and the printed fit repeats
#' those about convergence, the boundary, separation, rank and saturation.
#'
#' | Class | When |
#' | --- | --- |
#' | `keenglm_error_input` | An argument or a variable is malformed or out of range, or is refused. |
#' | `keenglm_error_constraints` | Constraints are unreadable, too few, contradictory, or need a refit. |
#' | `keenglm_error_numerical` | No valid coefficients exist, or a decomposition failed. |
#' | `keenglm_error_memory` | The model's matrices do not fit in memory. |
#' | `keenglm_error_chunk` | A chunk or a worker of [keenglm_chunked()] failed. |
#' | `keenglm_warning_convergence` | The iterations ran out, no step improves the fit, or there are rival maxima. |
#' | `keenglm_warning_boundary` | The maximum is on the edge of a parameter's or a mean's valid range. |
#' | `keenglm_warning_separation` | No finite maximum exists, or that could not be decided; see [separation()]. |
#' | `keenglm_warning_rank_change` | The weighted design changed rank between iterations. |
#' | `keenglm_warning_saturated` | No residual degrees of freedom are left. |
#' | `keenglm_warning_not_estimable` | A prediction is not estimable, and is `NA`. |
#' | `keenglm_warning_prediction` | A prediction is outside the link's range, and is `NA`. |
#' | `keenglm_warning_input` | The input is usable, but probably not what was meant. |
#' | `keenglm_warning_covariance` | An input warning that a robust covariance is doubtful or not used. |
#'
#' @examples
#' fit <- function(...) keenglm(gear > 3 ~ am, binomial, mtcars, ...)
#' tryCatch(fit(), keenglm_warning_separation = function(warning) fit(firth = TRUE))
#' @name keenglm_conditions
NULL

#' Signal an error of class `keenglm_error_<kind>`
#'
#' @param kind String: the end of the class name.
#' @param ... Pieces of the message, pasted together.
#' @param data Named list of further fields for the condition.
#' @noRd
abort <- function(kind, ..., data = list()) {
  classes <- c(paste0("keenglm_error_", kind), "keenglm_error", "error", "condition")
  stop(structure(c(list(message = paste0(...), call = NULL), data), class = classes))
}

#' Signal that the user's input is at fault
#'
#' @param ... Pieces of the message: the cause, then the remedy.
#' @noRd
abort_input <- function(...) {
  abort("input", ...)
}

#' Signal a warning of class `keenglm_warning_<kind>`
#'
#' @inheritParams abort
#' @noRd
warn <- function(kind, ...) {
  classes <- c(paste0("keenglm_warning_", kind), "keenglm_warning", "warning", "condition")
  warning(structure(list(message = paste0(...), call = NULL), class = classes))
}

#' Signal a failure of the C++ core, which calls this
#'
#' @param kind String: "numerical", "width", "memory" or "damaged".
#' @param cause String: what the core reported.
#' @noRd
abort_core <- function(kind, cause) {
  switch(kind,
    numerical = abort(
      "numerical", "The model cannot be fitted: ", cause,
      ". Check the link, the offset and the scale of the data."
    ),
    width = abort_too_wide(as.double(cause)),
    memory = abort(
      "memory", "There is not enough memory for this model. ",
      "Use fewer columns or threads, or keenglm_chunked() if the rows are the cause."
    ),
    abort_input("The fit or its data are damaged: ", cause, ". Fit the model again.")
  )
}

#' Evaluate code that depends on the user's input, and class any error from it
#'
#' @param expr Code to evaluate.
#' @param context String that starts the message; evaluated only on error.
#' @noRd
with_input_errors <- function(expr, context) {
  withCallingHandlers(expr, error = function(error) {
    if (!inherits(error, "keenglm_error")) abort_input(context, ": ", conditionMessage(error))
  })
}

#' List the first few items for a message
#'
#' @param items Vector.
#' @param total Number of items, if `items` holds only the first ones.
#' @param quote String to put around each.
#' @noRd
enumerate <- function(items, total = length(items), quote = "") {
  shown <- utils::head(items, 5L)
  if (is.numeric(shown)) shown <- format(shown, scientific = FALSE, trim = TRUE)
  listed <- paste0(quote, shown, quote, collapse = ", ")
  if (total > length(shown)) paste(listed, "and", format_count(total - length(shown)), "more") else listed
}

#' A whole number with thousands separators
#'
#' @param count Number.
#' @noRd
format_count <- function(count) {
  format(count, big.mark = ",", scientific = FALSE, trim = TRUE)
}

#' Name rows for a message, as in "rows 3, 7"
#'
#' @param rows Numeric positions.
#' @param labels Character row names, or `NULL`.
#' @param total Number of rows, if `rows` holds only the first ones.
#' @noRd
describe_rows <- function(rows, labels = NULL, total = length(rows)) {
  first <- utils::head(rows, 5L)
  paste(if (total == 1) "row" else "rows", enumerate(if (is.null(labels)) first else labels[first], total))
}

#' Stop if any row of a variable is at fault
#'
#' @param faulty Logical vector or matrix with a row for each observation.
#' @param name String: the variable.
#' @param fault String such as "is negative".
#' @param remedy String: a sentence.
#' @param labels Character row names, or `NULL`.
#' @noRd
check_rows <- function(faulty, name, fault, remedy, labels = NULL) {
  rows <- which(if (is.matrix(faulty)) rowSums(faulty) > 0 else faulty)
  if (length(rows) > 0L) abort_input("`", name, "` ", fault, " in ", describe_rows(rows, labels), ". ", remedy)
}
