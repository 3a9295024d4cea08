# Cross-validation. Folds are a list: their `labels`, and either each row's `codes` or the `seed` by
# which the core deals the rows out.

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

#' The held-out deviance for each unit of weight, and its standard error over the folds
#'
#' @param core List: the core's path.
#' @noRd
cross_validation <- function(core) {
  shares <- core$fold_weights / sum(core$fold_weights)
  by_fold <- core$held_out / core$fold_weights
  deviance <- colSums(shares * by_fold)
  variance <- colSums(shares * sweep(by_fold, 2L, deviance)^2) / (length(shares) - 1L)
  known <- function(values) replace(values, is.nan(values), NA)
  data.frame(lambda = core$lambda, deviance = known(deviance), std.error = known(sqrt(variance)))
}

#' The positions of the penalty with the least held-out deviance, and of the largest within a standard error of it
#'
#' @param cv Data frame from [cross_validation()], or `NULL`.
#' @return An integer vector named "min" and "1se", or `NULL` if no deviance is finite.
#' @noRd
chosen_penalties <- function(cv) {
  if (any(is.finite(cv$deviance))) {
    best <- which.min(cv$deviance)
    c(min = best, `1se` = which(cv$deviance <= cv$deviance[[best]] + cv$std.error[[best]])[[1L]])
  }
}
