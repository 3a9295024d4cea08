# Builds the model frame. It is the one that stats::model.frame() would give, but columns are
# copied only when rows have to go.

#' The terms of a formula in any form that `glm()` accepts
#'
#' @param formula A formula, terms, a string, or a data frame whose first column is the response.
#' @param data Data frame, list, environment or `NULL`, for expanding `.`.
#' @param env Environment for a formula that has none.
#' @noRd
model_terms <- function(formula, data, env) {
  terms <- with_input_errors(
    {
      if (!inherits(formula, "formula")) formula <- stats::as.formula(formula, env)
      if (inherits(formula, "terms")) formula else stats::terms.formula(formula, data = data)
    },
    "`formula` is not a model formula"
  )
  if (is.null(environment(terms))) environment(terms) <- env
  terms
}

#' Data in a form in which variables can be looked up
#'
#' @param data Anything.
#' @param name String: the argument.
#' @noRd
as_model_data <- function(data, name = "data") {
  if (is.data.frame(data) || is.environment(data) || is.null(data)) {
    return(data)
  }
  if (inherits(data, "keenglm_chunks")) abort_input("`", name, "` cannot be chunks. Give one data frame at a time.")
  if (is_string(data)) abort_input("`", name, "` is a string. Read the file first, or fit from chunks_csv().")
  if (is.object(data)) {
    return(with_input_errors(as.data.frame(data), paste0("`", name, "` is not a data frame")))
  }
  if (!is.list(data)) abort_input("`", name, "` must be a data frame, a list or an environment. Use as.data.frame().")
  data
}

#' Evaluate a model's variables
#'
#' @param terms Terms object. If it has no `predvars`, the result's terms gain them.
#' @param data Data frame, list, environment or `NULL`.
#' @param extras Named list of expressions, such as `weights`, to evaluate like the variables.
#' @return A data frame with a `terms` attribute and all the rows.
#' @noRd
evaluate_frame <- function(terms, data, extras = list()) {
  env <- environment(terms)
  variables <- attr(terms, "variables")
  replayed <- attr(terms, "predvars")
  computes <- length(extras) > 0L || has_calls(variables)
  code <- if (!is.null(replayed)) replayed else if (computes) with_quick_poly(variables, env) else variables
  sources <- if (computes && is.list(data)) plain_sources(data, c(variables, extras)) else data
  with_input_errors(
    {
      columns <- eval(code, sources, env)
      if (length(extras) > 0L) extras <- lapply(extras, eval, sources, env)
    },
    "The model's variables cannot be evaluated"
  )
  expressions <- as.vector(variables, "list")[-1L]
  labels <- rep.int("", length(expressions))
  for (k in seq_along(labels)) {
    if (is.symbol(expressions[[k]])) {
      labels[[k]] <- as.character(expressions[[k]])
      next
    }
    labels[[k]] <- deparse1(expressions[[k]], backtick = TRUE)
    if (is.null(replayed)) variables[[k + 1L]] <- replayed_call(columns[[k]], expressions[[k]], env)
  }
  if (length(extras) > 0L) {
    for (k in which(startsWith(names(extras), cluster_prefix))) {
      extras[[k]] <- plain_key(extras[[k]], substring(names(extras)[[k]], nchar(cluster_prefix) + 1L))
    }
    extras <- without_nulls(extras)
    columns <- c(columns, extras)
    labels <- c(labels, sprintf("(%s)", names(extras)))
  }
  names(columns) <- labels
  attr(terms, "predvars") <- replayed %||% variables
  as_frame(plain_columns(columns), terms, data)
}

#' Does a model compute any of its variables?
#'
#' @param variables The call `list(...)` of a terms object.
#' @noRd
has_calls <- function(variables) {
  length(all.names(variables)) > length(variables)
}

#' Make columns into a model frame
#'
#' @param columns Named list of vectors and matrices.
#' @inheritParams evaluate_frame
#' @noRd
as_frame <- function(columns, terms, data) {
  counts <- lengths(columns, use.names = FALSE)
  may_have_matrix <- any(counts != counts[1L]) || (length(columns) > 0L && is.matrix(columns[[1L]]))
  if (may_have_matrix) counts <- vapply(columns, NROW, 0, USE.NAMES = FALSE)
  rows <- if (length(columns) > 0L) counts[[1L]] else if (is.data.frame(data)) nrow(data) else 0L
  if (any(counts != rows)) {
    odd <- which(counts != rows)
    abort_input(
      "Variable lengths differ: `", names(columns)[[odd[[1L]]]], "` has ", counts[[odd[[1L]]]], " rows but `",
      names(columns)[[1L]], "` has ", rows, ". Give each a value for every row."
    )
  }
  labels <- if (is.data.frame(data) && .row_names_info(data, 2L) == rows) {
    .row_names_info(data, 0L)
  } else if (attr(terms, "response") > 0L) {
    row_names_of(columns[[1L]])
  }
  attributes(columns) <- list(
    names = names(columns) %||% character(), terms = terms,
    row.names = labels %||% .set_row_names(as.integer(rows)), class = "data.frame"
  )
  columns
}

#' The names of a vector, or the row names of a matrix
#'
#' @param x Vector or matrix.
#' @noRd
row_names_of <- function(x) {
  if (is.matrix(x)) rownames(x) else names(x)
}

#' A frame's row names, as strings that R makes only when they are read
#'
#' @param frame Data frame.
#' @noRd
row_labels <- function(frame) {
  as.character(attr(frame, "row.names"))
}

#' Stop at a missing or infinite value
#'
#' @param columns Named list of vectors and matrices.
#' @param labels Character row names, or `NULL`.
#' @param settings List from [runtime_settings()].
#' @noRd
check_finite <- function(columns, labels, settings) {
  for (k in seq_along(columns)[!.Call(C_finite_columns, columns, settings)]) {
    column <- columns[[k]]
    name <- sub("^[(](?:(weights|offset|etastart|mustart|frequency)|cluster: (.*))[)]$", "\\1\\2", names(columns)[[k]])
    check_rows(is.na(column), name, "is missing", "Drop such rows, as na.action = na.omit does.", labels)
    check_rows(is.infinite(column), name, "is infinite", "Correct or drop such rows.", labels)
  }
}

#' The rows and variables of a fit
#'
#' @inheritParams evaluate_frame
#' @param subset Expression, or `NULL`.
#' @param na_action Function, its name, or `NULL` for none.
#' @param settings List from [runtime_settings()].
#' @return A model frame whose variables in use are all finite. It may have no rows.
#' @noRd
fitting_frame <- function(terms, data, extras, subset, na_action, settings) {
  frame <- evaluate_frame(terms, data, extras)
  if (is.call(extras$offset) || has_calls(attr(terms, "variables"))) {
    attr(frame, "terms") <- replayed_terms(frame, data, extras$offset)
  }
  if (!is.null(subset)) subset <- evaluate_subset(subset, data, terms)
  drop_unused_levels(usable_rows(frame, subset, na_action, settings))
}

#' The rows of a model frame that a fit uses
#'
#' @param frame Model frame with all the rows.
#' @param subset Index of rows, or `NULL`.
#' @inheritParams fitting_frame
#' @noRd
usable_rows <- function(frame, subset, na_action, settings) {
  terms <- attr(frame, "terms")
  if (!is.null(subset)) frame <- take_subset(frame, subset)
  suspect <- !.Call(C_finite_columns, frame, settings)
  whole <- frame
  frame <- apply_na_action(frame, na_action, suspect)
  if (any(suspect) || !identical(frame, whole)) {
    columns <- unclass(frame)
    y <- if (attr(terms, "response") > 0L) columns[[1L]]
    for (k in offset_positions(frame)) {
      columns[[k]] <- offset_in_use(columns[[k]], columns[["(weights)"]], y, columns[["(frequency)"]])
    }
    check_finite(columns[setdiff(seq_along(frame), idle_variables(terms))], row_labels(frame), settings)
  }
  classes <- describe_columns(unclass(frame), stats::.MFclass)
  attr(attr(frame, "terms"), "dataClasses") <- `names<-`(classes, attr(frame, "names"))
  frame
}

#' The positions of variables that a formula names only to remove them
#'
#' @param terms Terms object.
#' @noRd
idle_variables <- function(terms) {
  membership <- attr(terms, "factors")
  busy <- c(attr(terms, "response"), attr(terms, "offset"), if (length(membership) > 0L) which(rowSums(membership) > 0))
  setdiff(seq_len(length(attr(terms, "variables")) - 1L), busy)
}

#' The sum of a frame's offsets, or `NULL`
#'
#' @param frame Model frame.
#' @noRd
frame_offset <- function(frame) {
  total <- NULL
  for (k in offset_positions(frame)) {
    offset <- numeric_column(.subset2(frame, k), "offset", .row_names_info(frame, 2L))
    total <- if (is.null(total)) offset else total + offset
  }
  total
}

#' The positions of a frame's offsets
#'
#' @param frame Model frame.
#' @noRd
offset_positions <- function(frame) {
  names <- attr(frame, "names")
  c(attr(attr(frame, "terms"), "offset"), seq_along(names)[names == "(offset)"])
}
