# Cross-validation. Folds are a list: their `labels`, and either each row's `codes` or the `seed` by
# which the core deals the rows out.

#' The folds for a formula, with the `code` that gives each row's fold in the model frame, if there is any
#'
#' @inheritParams with_source
#' @noRd
formula_folds <- function(spec, formula, data) {
  code <- spec$call[["folds"]]
  if (!inherits(data, "keenglm_chunks")) {
    data <- as_model_data(data)
    folds <- as_folds(evaluate_folds(code, data, environment(model_terms(formula, data, spec$caller)), spec$caller))
    return(if (!is.null(folds)) c(folds, list(code = folds$codes)))
  }
  # Anything but a number or NULL is an expression in each chunk's columns.
  constant <- quietly(list(eval(code, spec$caller)))
  by_row <- is.null(constant) || is.function(constant[[1L]]) || length(constant[[1L]]) > 1L
  if (by_row) list(code = code) else if (!is.null(constant[[1L]])) c(as_folds(constant[[1L]]), list(code = NULL))
}

#' The value of a `folds` argument. It is looked for in the data, where the call was made, and then by the formula
#'
#' @param code Expression, or `NULL`.
#' @param data Data frame, list, environment or `NULL`.
#' @param env,caller Environments: the formula's, and the call's.
#' @noRd
evaluate_folds <- function(code, data, env, caller) {
  # An argument that was passed on through `...` is in the call as ..1 or the like.
  found <- vapply(sub("^[.][.][0-9]+$", "...", all.vars(code)), exists, NA, caller) | all.vars(code) %in% names(data)
  with_input_errors(eval(code, data, if (all(found)) caller else env), "`folds` cannot be evaluated")
}

#' Check a `folds` argument
#'
#' @param folds Anything.
#' @noRd
as_folds <- function(folds) {
  if (is.null(folds)) {
    return(NULL)
  }
  if (length(folds) == 1L) {
    most <- .Machine$integer.max
    return(list(labels = seq_len(check_number(folds, "folds", 2, most, whole = TRUE)), seed = sample.int(most, 1L)))
  }
  folds <- plain_column(folds, "folds")
  check_rows(is.na(folds), "folds", "is missing", "Give every row a fold.")
  folds <- if (is.factor(folds)) as.character(folds) else as.vector(unclass(folds))
  labels <- sort(unique(folds))
  c(named_folds(labels), list(codes = match(folds, labels)))
}

#' Folds that the rows name
#'
#' @param labels Vector of distinct values.
#' @noRd
named_folds <- function(labels) {
  if (length(labels) < 2L) abort_input("`folds` puts every row in one fold. Give at least 2.")
  list(labels = labels)
}

#' The fold that each row of a chunk names
#'
#' @param columns List from [storable_columns()].
#' @noRd
fold_labels <- function(columns) {
  as.vector(columns[["(folds)"]])
}

#' A worker's steps: find the folds that its rows name, and learn those of all the workers
#'
#' @param worker Worker.
#' @param labels Vector of distinct values.
#' @noRd
step_find_folds <- function(worker) {
  found <- NULL
  visit_chunks(worker, function(chunk, columns) found <<- union(found, fold_labels(columns)))
  found
}

step_learn_folds <- function(worker, labels) {
  worker$folds <- labels
  NULL
}

#' Signal that some folds are empty
#'
#' @param labels Vector: those folds.
#' @noRd
abort_empty_folds <- function(labels) {
  abort_input(
    ngettext(length(labels), "Fold ", "Folds "), enumerate(labels), ngettext(length(labels), " has", " have"),
    " no usable rows. Use fewer `folds`, or check `subset`, missing values and zero weights."
  )
}

#' The held-out deviance for each unit of weight, any other measure, and the measure's standard error over the folds
#'
#' @param core List: the core's path.
#' @param spec List from [path_spec()].
#' @noRd
cross_validation <- function(core, spec) {
  # A fold that holds only one of the outcomes has no ROC curve.
  unranked <- spec$measure == "auc" & rowSums(is.na(core$fold_measure) & is.finite(core$fold_deviance)) > 0
  weights <- core$scored_weights
  if (sum(weights > 0) < 2L) {
    abort_input(
      "No fold can be scored, because the other folds lack its absorbed levels or are separated in them. ",
      "Use `folds` that divide each level's rows, such as a number."
    )
  }
  if (sum(weights > 0 & !unranked) < 2L) {
    abort_input("measure = \"auc\" needs at least 2 folds that hold both outcomes. Use fewer `folds`.")
  }
  both_outcomes <- is_binomial(spec$family) && spec$measure %in% c("mse", "mae")
  measure <- over_folds(core$fold_measure * (1 + both_outcomes), weights * !unranked)
  columns <- list(lambda = core$lambda, deviance = over_folds(core$fold_deviance, weights)$mean)
  columns[[spec$measure]] <- measure$mean
  list2DF(c(columns, list(std.error = measure$std.error)))
}

#' The weighted mean over the folds, and its standard error
#'
#' @param values Matrix with a row for each fold.
#' @param weights Numeric vector. A fold whose weight is 0 is left out.
#' @noRd
over_folds <- function(values, weights) {
  values <- values[weights > 0, , drop = FALSE]
  weights <- weights[weights > 0] / sum(weights)
  mean <- colSums(weights * values)
  variance <- colSums(weights * (values - rep(mean, each = nrow(values)))^2) / (length(weights) - 1L)
  lapply(list(mean = mean, std.error = sqrt(variance)), function(values) replace(values, is.nan(values), NA))
}

#' The positions of the best lambda, and of the largest within a standard error of it
#'
#' @param cv Data frame from [cross_validation()], or `NULL`.
#' @return An integer vector named "min" and "1se", or `NULL` if the measure is nowhere finite.
#' @noRd
chosen_penalties <- function(cv) {
  loss <- if (!is.null(cv)) cv[[cv_measure(cv)]] * (if (cv_measure(cv) == "auc") -1 else 1)
  if (any(is.finite(loss))) {
    best <- which.min(loss)
    c(min = best, `1se` = which(loss <= loss[[best]] + cv$std.error[[best]])[[1L]])
  }
}

#' The name of the measure that chooses lambda
#'
#' @inheritParams chosen_penalties
#' @noRd
cv_measure <- function(cv) {
  utils::tail(intersect(names(measure_labels), names(cv)), 1L)
}

measure_labels <- c(
  deviance = "deviance", mse = "mean squared error", mae = "mean absolute error", class = "misclassification rate",
  auc = "area under the ROC curve"
)
