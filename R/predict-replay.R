# What new data need beyond the recipe, so that a row predicts the same alone, in a batch, and in a new
# R session. A fit's `replay` holds its `offset` argument, frozen, and the `globals` that its terms use.

# Functions whose value summarises a column, and those that makepredictcall() can fix.
summary_functions <- c(
  "mean", "weighted.mean", "median", "sd", "var", "mad", "IQR", "quantile", "min", "max", "range", "sum", "colMeans"
)
basis_functions <- c("scale", "poly", "ns", "bs")

#' Add to a fit what its terms need on new data
#'
#' @param fit Fit from a formula, without its class.
#' @param data Data frame, list, environment or `NULL`.
#' @noRd
add_replay <- function(fit, data) {
  variables <- attr(fit$terms, "predvars")
  offset <- fit$call[["offset"]]
  # Most formulas call no function at all.
  if (is.null(offset) && !has_calls(variables)) {
    return(fit)
  }
  env <- environment(fit$terms)
  if (is.list(data)) data <- plain_sources(data, list(variables, offset))
  for (k in seq_along(variables)[-(1:2)]) variables[[k]] <- freeze_arguments(variables[[k]], data, env)
  attr(fit$terms, "predvars") <- attr(attr(fit$model, "terms"), "predvars") <- variables
  offset <- freeze_arguments(offset, data, env)
  needed <- free_names(list(variables[-2L], offset))
  globals <- new.env(parent = emptyenv())
  copies <- new.env()
  copy_bindings(without_columns(needed, names(data)), env, globals, function(value) {
    if (!is_bulky(value, source_rows(fit))) detach_value(value, copies)
  })
  fit$replay <- list(offset = if (is.language(offset)) offset, globals = without_nulls(as.list(globals, sorted = TRUE)))
  fit
}

#' Fix the summaries and bases within a call, such as the mean in `I(x - mean(x))`, at their values in the data
#'
#' @param code Language object.
#' @param env Environment of the formula.
#' @param frozen Character names of the functions to fix.
#' @inheritParams add_replay
#' @noRd
freeze_arguments <- function(code, data, env, frozen = c(summary_functions, basis_functions)) {
  # These give their arguments' names other meanings.
  if (!is.call(code) || function_name(code, env) %in% c("function", "with", "local")) {
    return(code)
  }
  for (k in setdiff(which(vapply(as.list(code), is.call, NA)), 1L)) {
    name <- function_name(code[[k]], env)
    value <- if (name %in% frozen) quietly(eval(code[[k]], data, env))
    inner <- freeze_arguments(code[[k]], data, env, frozen)
    code[[k]] <- if (is.null(value) || !is.atomic(value)) {
      inner
    } else if (name %in% basis_functions) {
      replayed_call(value, inner, env)
    } else {
      value
    }
  }
  code
}

#' `makepredictcall()`, which by itself misses `base::scale()` and misplaces unnamed arguments of `scale()`
#'
#' @param value What the call gave.
#' @inheritParams freeze_arguments
#' @noRd
replayed_call <- function(value, code, env) {
  if (!is.matrix(value) || function_name(code, env) != "scale") {
    return(stats::makepredictcall(value, code))
  }
  code <- match.call(scale, code)
  names(code)[[2L]] <- ""
  constants <- without_nulls(list(center = attr(value, "scaled:center"), scale = attr(value, "scaled:scale")))
  code[names(constants)] <- constants
  code
}

#' The name of the function that a call makes, without its package; "" if it is the user's own
#'
#' @inheritParams freeze_arguments
#' @noRd
function_name <- function(code, env) {
  head <- code[[1L]]
  if (is.call(head) && identical(head[[1L]], quote(`::`))) {
    return(as.character(head[[3L]]))
  }
  found <- if (is.symbol(head)) get0(as.character(head), env, mode = "function")
  packaged <- is.primitive(found) || isS4(found) || (is.function(found) && isNamespace(environment(found)))
  if (packaged) as.character(head) else ""
}

#' A fit's terms for new data. They fall back on its `globals` for names that this session lacks
#'
#' @param object Fit with terms.
#' @noRd
prediction_terms <- function(object) {
  terms <- stats::delete.response(stats::terms(object))
  env <- environment(terms)
  globals <- object[["replay"]]$globals
  lost <- vapply(names(globals), function(name) !exists(name, env, mode = mode(globals[[name]])), NA)
  if (any(lost)) environment(terms) <- list2env(globals[lost], parent = env)
  variables <- attr(terms, "predvars")
  # These fail on rows that lack levels. Levels are matched by name, so their work is not needed.
  for (k in which(vapply(as.list(variables), is.call, NA))) {
    code <- variables[[k]]
    arranges_levels <- function_name(code, environment(terms)) %in% c("relevel", "C")
    if (arranges_levels && !any(nzchar(names(code)[2L]))) variables[[k]] <- code[[2L]]
  }
  attr(terms, "predvars") <- variables
  terms
}
