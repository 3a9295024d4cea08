# From a formula of clusters to their `keys`: the value of each of its variables in each of a fit's rows.

#' The terms of a formula of clusters, once it is checked
#'
#' @param clusters Formula.
#' @param name String: the argument.
#' @noRd
cluster_terms <- function(clusters, name = "vcov") {
  terms <- if (length(clusters) == 2L) quietly(stats::terms(clusters, keep.order = TRUE))
  counted <- length(attr(terms, "term.labels")) %in% 1:3
  if (!counted || length(c(idle_variables(terms), attr(terms, "offset"))) > 0L) {
    abort_input(
      "`", name, "` must be a formula of one to three terms to cluster by, such as ~ firm + year. Only CR2 or CR3 may ",
      "stand on its left."
    )
  }
  terms
}

#' The expressions of a formula of clusters, named as text
#'
#' @inheritParams cluster_terms
#' @noRd
cluster_variables <- function(clusters) {
  variables <- as.list(attr(cluster_terms(clusters), "variables"))[-1L]
  with_names(variables, vapply(variables, deparse1, ""))
}

cluster_prefix <- "cluster: "

#' The names of the clusters' columns in a model frame
#'
#' @inheritParams cluster_terms
#' @noRd
cluster_columns <- function(clusters) {
  paste0("(", cluster_prefix, names(cluster_variables(clusters)), ")")
}

#' The clusters' variables as `extras` for [evaluate_frame()]
#'
#' @param clusters Formula, or `NULL`.
#' @param data Data frame, list, environment or `NULL`.
#' @param env Environment of the model's formula.
#' @noRd
cluster_extras <- function(clusters, data = NULL, env = environment(clusters)) {
  if (is.null(clusters)) {
    return(NULL)
  }
  variables <- cluster_variables(clusters)
  own <- environment(clusters) %||% env
  # A variable is looked up in the data, then where the clusters' formula was written, and last where the model's was.
  if (!identical(own, env)) {
    sources <- if (is.list(data)) plain_sources(data, variables) else if (!identical(data, env)) data
    variables <- lapply(variables, function(code) {
      value <- quietly(eval(code, sources %||% own, own))
      if (is.null(value) || is.function(value)) code else value
    })
  }
  with_names(variables, paste0(cluster_prefix, names(variables)))
}

#' Check a variable of clusters. Identifiers that a double cannot hold stay distinct, as text
#'
#' @param key Anything.
#' @param name String, for messages.
#' @noRd
plain_key <- function(key, name) {
  if (is.null(key) || NCOL(key) != 1L) abort_input("`", name, "` must be a vector with a cluster for each row.")
  if (inherits(key, "integer64") && requireNamespace("bit64", quietly = TRUE)) key <- as.character(key)
  plain_column(key, name)
}

#' The `keys` of a fit's clusters, and its `rows`: the model frame or matrix, if that is now known to be unchanged
#'
#' @inheritParams add_inference
#' @inheritParams cluster_terms
#' @noRd
cluster_keys <- function(object, clusters, rows) {
  variables <- cluster_variables(clusters)
  held <- names(rows %||% object[["model"]])
  columns <- ifelse(cluster_columns(clusters) %in% held, cluster_columns(clusters), names(variables))
  # The model frame's column of the same name will do only if it came from the data, or from this very formula.
  # Otherwise the two formulas may have found different variables of that name.
  same <- identical(clusters, object$options$clusters) || all(all.vars(clusters) %in% names(object[["data"]]))
  if (is.null(object$terms)) {
    keys <- evaluate_keys(variables, NULL, environment(clusters), length(object$fitted.values))
  } else if (same && all(columns %in% held)) {
    rows <- rows %||% stats::model.frame(object)
    keys <- .subset(rows, columns)
  } else {
    env <- environment(object$terms)
    keys <- evaluate_keys(with_names(cluster_extras(clusters, object$data, env), names(variables)), object$data, env)
    count <- variable_length(unclass(object))
    if (is.na(count)) count <- length(keys[[1L]])
    check_key_lengths(keys, count)
    rows <- unchanged_rows(object, rebuild_frame(object, extras = list(position = seq_len(count))))
    if (nrow(rows) < count || !is.null(object$call[["subset"]])) keys <- lapply(keys, `[`, rows[["(position)"]])
  }
  remedy <- "Correct it, or fit with keenglm(vcov = ), where `na.action` deals with such rows."
  # With its class, a key would be given to is.na(), which is far slower.
  for (k in which(vapply(lapply(keys, unclass), anyNA, NA))) {
    check_rows(is.na(keys[[k]]), names(variables)[[k]], "is missing", remedy, names(object$fitted.values))
  }
  list(keys = keys, rows = rows)
}

#' Evaluate the clusters' variables outside a model frame
#'
#' @param variables Named list of expressions.
#' @inheritParams cluster_extras
#' @param count Number of values that each must have, or `NULL`.
#' @noRd
evaluate_keys <- function(variables, data, env, count = NULL) {
  if (is.list(data)) data <- plain_sources(data, variables)
  keys <- with_input_errors(lapply(variables, eval, data, env %||% globalenv()), "The clusters cannot be evaluated")
  keys <- Map(plain_key, keys, names(keys))
  if (!is.null(count)) check_key_lengths(keys, count)
  keys
}

#' Stop unless there is a key for each row
#'
#' @param keys Named list of vectors.
#' @param count Number of rows.
#' @noRd
check_key_lengths <- function(keys, count) {
  for (name in names(keys)[lengths(keys) != count]) {
    abort_input("`", name, "` has ", length(keys[[name]]), " values but there are ", count, " rows. Give one each.")
  }
}
