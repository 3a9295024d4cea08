row_components <- c(
  "residuals", "fitted.values", "linear.predictors", "weights", "prior.weights", "y", "x", "model", "data",
  "offset", "na.action", "predictors", "groups", "trials", "frequency", "fingerprint"
)

#' Shrink a fit for saving
#'
#' Drops everything that grows with the rows, including data that the formula, the family or the
#' call hold on to. The result still prints, summarises, takes constraints that need no refit, and
#' predicts for new data with standard errors.
#'
#' The functions and constants that the formula and the family use are copied into the fit, so it
#' predicts in a new R process. A function that itself reads a large object, as one from [ecdf()]
#' does, keeps that object. [separation()] no longer lists the rows.
#'
#' @param object A fit from [keenglm()] or any of its relatives, other than a path.
#' @return The fit without its rows. Methods that need them, such as [residuals()], give an error.
#' @examples
#' fit <- slim(keenglm(breaks ~ wool + tension, poisson, warpbreaks))
#' length(serialize(fit, NULL))
#' vcov(fit)
#' @export
slim <- function(object) {
  if (!missing(object) && inherits(object, "keenglm_two_part")) {
    return(without_two_part_rows(object))
  }
  check_fit(object)
  fit <- unclass(with_whole_covariance(object))
  fit$aic <- stored_or_tweedie_aic(object)
  copies <- new.env()
  if (!is.null(fit[["call"]])) fit$call <- slim_call(fit$call)
  # A fit with neither rows nor data is already slim, or was typed in. Its terms are left as they are.
  if (!is.null(fit[["terms"]]) && !is.null(fit[["fitted.values"]] %||% fit[["data"]])) {
    extras <- list(fit$call[["offset"]], absorbed_calls(fit$options$absorb))
    fit$terms <- slim_terms(fit$terms, extras, fit[["data"]], variable_length(fit), copies)
    fit$formula <- stats::formula(fit$terms)
  }
  fit$totals$omitted <- omitted_rows(fit)
  # Data that have changed since the fit give no weights, and then only unseen = "average" is refused.
  if (!is.null(fit[["fitted.values"]])) fit$level_weights <- quietly(fit_level_weights(object))
  fit[row_components] <- NULL
  fit$options$clusters <- NULL
  if (!is.null(fit[["inference"]]$clusters)) environment(fit$inference$clusters) <- globalenv()
  if (identical(fit[["method"]], keenglm_fit)) fit$method <- "keenglm_fit"
  for (part in intersect(c("family", "method"), names(fit))) fit[[part]] <- detach_value(fit[[part]], copies)
  if (!is.null(fit$status$separation)) fit$status$separation$rows <- integer()
  if (!is.null(fit$status$boundary_rows)) fit$status$boundary_rows <- numeric()
  structure(fit, class = class(object))
}

#' The number of rows that were dropped for missing values
#'
#' @param fit Fit or summary.
#' @noRd
omitted_rows <- function(fit) {
  fit[["totals"]]$omitted %||% as.double(length(fit[["na.action"]]))
}

#' The number of rows that a fit's variables had before any were left out; `NA` if it has none
#'
#' @param fit Fit with terms, without its class, or the `fields` of its rows.
#' @param used Number of rows in its model frame, or 0 if it does not hold them.
#' @noRd
variable_length <- function(fit, used = length(fit[["fitted.values"]])) {
  if (used == 0L) {
    return(NA)
  }
  if (is.null(fit$call[["subset"]])) {
    return(used + length(fit[["na.action"]]))
  }
  response <- attr(fit$terms, "variables")[[2L]]
  tryCatch(NROW(eval(response, fit[["data"]], environment(fit$terms))), error = function(error) NA)
}

#' A call with a placeholder for each object that `do.call()` put in it
#'
#' @param call Call.
#' @noRd
slim_call <- function(call) {
  if (is.function(call[[1L]])) {
    fitters <- c("keenglm", paste0("keenglm_", c("xy", "nb", "tweedie", "hurdle", "zeroinfl", "chunked")), "glm")
    known <- vapply(fitters, function(name) identical(get0(name, topenv()), call[[1L]]), NA)
    call[[1L]] <- as.name(c(fitters[known], "keenglm")[[1L]])
  }
  for (k in seq_along(call)[-1L]) {
    name <- c(names(call)[k], "value")[[1L]]
    call[k] <- list(bare_code(call[[k]], function(value) {
      if (is.null(value) || (is.atomic(value) && length(value) == 1L)) value else as.name(paste0("<", name, ">"))
    }))
  }
  call
}

#' Terms whose environment holds only what prediction needs
#'
#' @param terms Terms object.
#' @param extras What else prediction evaluates, such as the call's `offset`: an expression, a list of them, or `NULL`.
#' @param data The fit's data: a data frame, a list, an environment or `NULL`.
#' @param rows Number from [variable_length()].
#' @inheritParams detach_value
#' @noRd
slim_terms <- function(terms, extras, data, rows, copies) {
  env <- if (is.environment(data)) data else environment(terms) %||% globalenv()
  columns <- if (is.list(data)) names(data)
  replayed <- replayed_variables(terms)
  # Whatever still has a value for each row after the constants are folded in is a variable. New data will supply it.
  predictors <- fold_constants(replayed, env, columns, rows)[-seq_len(1L + attr(terms, "response"))]
  variables <- Filter(function(name) holds_rows(value_of(name, env), rows), free_names(as.list(predictors)))
  variables <- Filter(function(name) is.atomic(value_of(name, env)), variables)
  replayed <- fold_constants(replayed, env, c(columns, variables), rows)
  # A variable that is dropped becomes NULL, so that a global one of that name cannot stand in for it.
  kept <- formula_bindings(
    list(replayed, extras), columns, env, topenv(env), function(value) !holds_rows(value, rows), copies
  )
  slimmed <- bare_code(terms)
  attributes(slimmed) <- attributes(terms)
  attr(slimmed, "variables") <- bare_code(attr(terms, "variables"))
  attr(slimmed, "predvars") <- bare_code(replayed, function(value) detach_value(value, copies))
  environment(slimmed) <- kept
  slimmed
}

#' Does a value have, or contain something that has, an element for each row?
#'
#' @param value Anything.
#' @param rows Number, or `NA`.
#' @noRd
holds_rows <- function(value, rows) {
  if (is.environment(value)) {
    value <- Filter(Negate(is.environment), as.list.environment(value))
  }
  if (is.list(value) && !is.data.frame(value)) {
    return(any(vapply(unclass(value), holds_rows, NA, rows)))
  }
  (is.atomic(value) || is.data.frame(value)) && isTRUE(rows > 1 && NROW(value) == rows)
}

#' Is a value data, as opposed to a constant? Constants such as knots and breaks seldom number more than 20
#'
#' @inheritParams holds_rows
#' @noRd
is_bulky <- function(value, rows) {
  is.environment(value) || is.list(value) || length(value) > 20L || holds_rows(value, rows)
}

#' What a name means in an environment, or `NULL`
#'
#' @param name String.
#' @param env Environment.
#' @noRd
value_of <- function(name, env) {
  quietly(get(name, env))
}

#' Replace constants that are drawn from bulky objects, such as `mean(train$x)`, by their values
#'
#' @param code Language object.
#' @param env Environment of the formula.
#' @param columns Character names of the variables that new data supply.
#' @param rows Number from [variable_length()].
#' @noRd
fold_constants <- function(code, env, columns, rows) {
  if (!is.call(code) || identical(code[[1L]], quote(`function`))) {
    return(code)
  }
  used <- free_names(code)
  used <- used[names(used) == "any"]
  values <- lapply(setdiff(used, columns), value_of, env)
  if (!any(vapply(values, is_bulky, NA, rows))) {
    return(code)
  }
  if (!any(used %in% columns)) {
    value <- quietly(eval(code, env))
    if (length(value) > 0L && is.atomic(value) && !holds_rows(value, rows)) {
      return(value)
    }
  }
  for (k in which(vapply(as.list(code), is.call, NA))) code[[k]] <- fold_constants(code[[k]], env, columns, rows)
  code
}
