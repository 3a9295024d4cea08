# A design is a recipe with data: the list that the core reads, without copying its columns.

#' The design for a recipe's variables
#'
#' @param recipe Recipe.
#' @param values List of the variables, with factors as codes for the recipe's levels.
#' @param rows Number of rows.
#' @param frame Model frame, or a list of its columns; needed only for absorbed terms.
#' @noRd
make_design <- function(recipe, values, rows, frame = NULL) {
  for (coding in recipe$codings) {
    values[[length(values) + 1L]] <- c(coding, list(codes = values[[coding$variable]]))
  }
  list(
    rows = rows, intercept = recipe$intercept, variables = values, terms = recipe$terms, basis = recipe$basis,
    absorbed = if (!is.null(recipe$absorbed)) absorbed_design(recipe$absorbed, frame, rows)
  )
}

#' Replay a recipe on a model frame. Rows with missing values give arbitrary columns
#'
#' @param recipe Recipe.
#' @param frame Model frame with the recipe's variables.
#' @noRd
frame_design <- function(recipe, frame) {
  values <- .subset(frame, recipe$variables)
  for (k in which(recipe$kinds != "numeric" | describe_columns(values, column_kind) != "numeric")) {
    values[[k]] <- conform_column(values[[k]], recipe, k)
  }
  make_design(recipe, values, nrow(frame), frame)
}

#' A column of new data, as the design reads it
#'
#' @param column Vector or matrix.
#' @param recipe Recipe.
#' @param k Integer: which of the recipe's variables it is.
#' @noRd
conform_column <- function(column, recipe, k) {
  name <- recipe$variables[[k]]
  kind <- column_kind(column)
  if (kind != recipe$kinds[[k]]) {
    # R types a column of nothing but NA as logical.
    if (kind == "logical" && all(is.na(column)) && !startsWith(recipe$kinds[[k]], "a matrix")) {
      return(column)
    }
    abort_input("`", name, "` was ", recipe$kinds[[k]], " in the fit but is ", kind, " here. Give it the same type.")
  }
  switch(kind,
    categorical = level_codes(column, recipe$levels[[name]], name),
    difftime = as.double(column, units = recipe$units[[name]]),
    column
  )
}

#' The recipe for a matrix of predictors
#'
#' @param names Character names of the matrix's columns.
#' @param intercept Flag: add a constant column?
#' @param columns Integer positions of the columns to use.
#' @noRd
matrix_recipe <- function(names, intercept, columns = seq_along(names)) {
  recipe <- list(
    intercept = intercept, matrix_columns = length(names), terms = list(1L),
    names = c(if (intercept) "(Intercept)", names[columns]), assign = c(if (intercept) 0L, seq_along(columns))
  )
  if (!identical(columns, seq_along(names))) {
    recipe$basis <- selection(c(if (intercept) 1L, columns + intercept), length(names) + intercept)
  }
  recipe
}

#' The design of a fit, for its own rows or for new ones
#'
#' @param object Fit.
#' @param data Model frame; or for a fit to a matrix, a matrix. `NULL` means the fit's own rows.
#' @param groups List of the absorbed variables that go with a matrix.
#' @noRd
fit_design <- function(object, data = NULL, groups = object[["groups"]]) {
  recipe <- object$recipe
  if (is.null(data)) {
    predictors <- object[["predictors"]]
    data <- if (is.null(predictors)) stats::model.frame(object) else unchanged_rows(object, predictors)
  }
  if (is.null(recipe$matrix_columns)) {
    return(frame_design(recipe, data))
  }
  # glm(method = keenglm_fit) has terms, but the fit itself saw only a matrix.
  if (is.data.frame(data)) {
    data <- stats::model.matrix(attr(data, "terms"), data, contrasts.arg = object$contrasts)
  }
  make_design(recipe, list(data), nrow(data), groups)
}

#' A design with fewer coefficients
#'
#' @param design Design.
#' @param basis The old coefficients as a matrix times the new ones, or a [selection()].
#' @noRd
restrict_design <- function(design, basis) {
  inner <- design$basis
  design$basis <- if (is.null(inner)) {
    basis
  } else if (is.matrix(basis)) {
    rbind(0, basis)[inner + 1L, , drop = FALSE]
  } else {
    c(0L, basis)[inner + 1L]
  }
  design
}

#' Fix the values on which a design's columns are centred
#'
#' @param design Design with no basis, or with a [selection()].
#' @param centre Numeric vector with a value for each coefficient.
#' @noRd
centre_design <- function(design, centre) {
  design$centre <- if (is.null(design$basis)) centre else c(0, centre)[design$basis + 1L]
  design
}

#' The linear predictor of each row of a design, without any offset
#'
#' @param design Design.
#' @param coefficients Numeric vector with no `NA`. Any absorbed ones come first, or are left out for 0.
#' @noRd
design_product <- function(design, coefficients) {
  .Call(C_predict, design, list(coefficients = as.double(coefficients)), runtime_settings())$eta
}

#' A design's reported columns as a dense matrix
#'
#' @param design Design.
#' @param names Character names of its columns.
#' @noRd
design_matrix <- function(design, names) {
  design$absorbed <- NULL
  matrix <- .Call(C_model_matrix, centre_design(design, numeric(length(names))), runtime_settings())
  colnames(matrix) <- names
  matrix
}
