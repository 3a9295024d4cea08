# Rows from a matrix of predictors; see rows.R.

#' The rows for a matrix and a response
#'
#' @param spec Spec.
#' @param x Anything: the user's matrix.
#' @param inputs Named list with `y`, and perhaps `weights` and the like; absent inputs are `NULL`.
#' @param intercept,columns Anything: the user's, as in [keenglm_xy()].
#' @noRd
matrix_rows <- function(spec, x, inputs, intercept = TRUE, columns = NULL) {
  x <- as_predictor_matrix(x)
  count <- dim(x)[[1L]]
  names <- predictor_names(x)
  columns <- column_positions(columns, names)
  recipe <- matrix_recipe(names, check_flag(intercept, "intercept") && is.null(spec$absorb), columns)
  if (!any(spec$features == "path")) {
    check_width(length(columns), "x", recipe$intercept, spec$control$max_columns %||% default_dense_columns)
  }
  check_finite_matrix(x, names, columns, spec$settings)
  labels <- dimnames(x)[[1L]] %||% row_names_of(inputs$y)
  response <- matrix_response(inputs, count, spec$family, spec$native, labels, spec$settings)
  fields <- list(
    call = spec$call, predictors = x, offset = copy_column(response$offset), trials = copy_column(response$trials)
  )
  if (!is.null(spec$absorb)) {
    fields$groups <- lapply(absorbed_frame(spec$absorb, environment(spec$scopes$absorb), count, labels), copy_column)
    recipe <- with_absorbed(recipe, spec$absorb, fields$groups, count)
  }
  design <- make_design(recipe, list(x), count, fields[["groups"]])
  list(
    recipe = recipe, problem = make_problem(design, response, spec$family, spec$native), count = count,
    labels = labels, absorb = spec$absorb, fields = fields, data = x
  )
}

#' The absorbed variables that go with a matrix, as the columns of a model frame
#'
#' @param groups List from [read_absorb()].
#' @param env Environment in which they are looked up.
#' @param count Number of rows of the matrix.
#' @param labels Character row names, or `NULL`.
#' @noRd
absorbed_frame <- function(groups, env, count, labels) {
  terms <- stats::terms(stats::as.formula(quote(~1), env))
  frame <- evaluate_frame(terms, NULL, absorbed_extras(groups, fitting = TRUE))
  if (nrow(frame) != count) {
    abort_input("The variables of `absorb` have ", nrow(frame), " values but `x` has ", count, " rows. Give one each.")
  }
  check_finite(frame, labels, runtime_settings())
  drop_unused_levels(frame)
}

#' A matrix that the core can read: dense, or a valid `dgCMatrix`
#'
#' @param x Anything.
#' @param name String: the argument.
#' @noRd
as_predictor_matrix <- function(x, name = "x") {
  if (is.matrix(x) && !is.object(x) && (is.numeric(x) || is.logical(x))) {
    return(x)
  }
  with_input_errors(
    if (isS4(x) && methods::is(x, "sparseMatrix")) {
      for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) x <- methods::as(x, class)
      methods::validObject(x)
    } else {
      if (!isS4(x)) x <- if (is.data.frame(x)) list2DF(plain_columns(as.list(x))) else plain_column(x, name)
      x <- as.matrix(x)
      if (!is.numeric(x) && !is.logical(x)) stop("it holds text or factors. Use keenglm() with a formula.")
    },
    paste0("`", name, "` must be a numeric matrix")
  )
  x
}

# Making these takes a noticeable part of a small fit, so it is done once.
numbered_names <- sprintf("x%d", 1:50)

#' Names for a matrix's columns: its own, or x1, x2 and so on
#'
#' @param x Matrix.
#' @noRd
predictor_names <- function(x) {
  names <- dimnames(x)[[2L]]
  if (is.null(names)) {
    columns <- seq_len(dim(x)[[2L]])
    return(if (length(columns) <= length(numbered_names)) numbered_names[columns] else sprintf("x%d", columns))
  }
  blank <- is.na(names) | !nzchar(names)
  if (any(blank)) names[blank] <- paste0("x", which(blank))
  names
}

#' The positions that a `columns` argument selects
#'
#' @param columns Integer, character or logical index, or `NULL` for all.
#' @param names Character names of the columns.
#' @noRd
column_positions <- function(columns, names) {
  all <- seq_along(names)
  if (is.null(columns)) {
    return(all)
  }
  positions <- if (is.character(columns)) {
    match(columns, names)
  } else if (is.logical(columns) && length(columns) == length(all)) {
    all[columns]
  } else if (is.numeric(columns) && all(-columns %in% all) && length(columns) > 0L) {
    all[columns]
  } else if (is.numeric(columns)) {
    match(columns, all)
  }
  if (is.null(positions) || anyNA(positions) || anyDuplicated(positions) > 0L) {
    abort_input(
      "`columns` must pick each column at most once: by name, by number from 1 to ", length(all),
      ", or by a flag for each."
    )
  }
  as.integer(positions)
}

#' Stop at a missing or infinite value in the columns that are used
#'
#' @param x Matrix from [as_predictor_matrix()].
#' @param names Character names of its columns.
#' @param columns Integer positions.
#' @param settings List from [runtime_settings()].
#' @noRd
check_finite_matrix <- function(x, names, columns, settings) {
  if (.Call(C_finite_columns, list(if (isS4(x)) x@x else x), settings)) {
    return(invisible())
  }
  for (j in columns) check_finite(stats::setNames(list(x[, j]), names[[j]]), rownames(x), settings)
}

#' Check and prepare per-row inputs that come as arguments, not from a model frame
#'
#' @param inputs Named list with `y`; absent inputs are `NULL`.
#' @param rows Number of rows of the predictors.
#' @param settings List from [runtime_settings()].
#' @inheritParams prepare_response
#' @noRd
matrix_response <- function(inputs, rows, family, native, labels, settings) {
  if (NROW(inputs$y) != rows) {
    abort_input("`y` has ", NROW(inputs$y), " rows but `x` has ", rows, ". Give a response for each row.")
  }
  if (rows == 0L) abort_no_rows()
  inputs <- plain_columns(without_nulls(inputs))
  checked <- inputs
  if (is.double(inputs$offset)) {
    checked$offset <- offset_in_use(inputs$offset, inputs$weights %||% inputs$trials, inputs$y, inputs$frequency)
  }
  check_finite(checked, labels, settings)
  prepare_response(inputs, family, native, "y", labels)
}
