# New data, as prediction reads them. They become *new rows*, a list of:
#   design, offset, labels
#   omitted     the positions of the rows that `na.action` dropped; all other positions count the rows that are left
#   incomplete  the rows that have no prediction, because they lack a value or because unseen = "NA" applies
#   unseen      the rows with an absorbed level that the fit never saw, if `unseen` does not say what they get
#   averaged    the rows to which unseen = "average" applies; see predict-unseen.R
#   frame       the model frame. For a fit to a matrix it holds the absorbed variables, and `x` is the matrix

#' Read new data for a fit or a path
#'
#' @param object Fit or path.
#' @param newdata,unseen Anything: the user's.
#' @param replay_offset Flag: evaluate the fit's `offset` argument?
#' @param na_action Function, its name, or `NULL`.
#' @noRd
new_rows <- function(object, newdata, replay_offset = TRUE, na_action = stats::na.pass, unseen = NULL) {
  if (is.null(object[["terms"]])) {
    new_matrix_rows(object, newdata, replay_offset, unseen)
  } else {
    new_frame_rows(object, newdata, replay_offset, na_action, unseen)
  }
}

#' The same for a model with a formula
#'
#' @inheritParams new_rows
#' @param extras Named list of further expressions to put in the frame, as for [evaluate_frame()].
#' @noRd
new_frame_rows <- function(object, newdata, replay_offset, na_action, unseen = NULL, extras = list()) {
  unseen <- check_unseen(unseen)
  data <- as_model_data(newdata, "newdata")
  offset <- if (replay_offset) offset_code(object)
  terms <- prediction_terms(object)
  check_replay(object, terms, offset, data)
  frame <- evaluate_frame(terms, data, c(list(offset = offset), absorbed_extras(object$options$absorb), extras))
  if (is.data.frame(data) && nrow(frame) != nrow(data)) {
    abort_input(
      "`newdata` has ", nrow(data), " rows but ", enumerate(names(frame), quote = "`"), " has ", nrow(frame),
      ". Put every variable and offset of the model in `newdata`."
    )
  }
  not_finite <- !.Call(C_finite_columns, frame, runtime_settings())
  frame <- apply_na_action(frame, na_action, not_finite)
  labels <- row_labels(frame)
  not_finite[idle_variables(attr(frame, "terms"))] <- FALSE
  # Offsets are not checked. One of -Inf is an exposure of 0, which has a prediction.
  for (name in intersect(names(frame)[not_finite], recipe_columns(object$recipe))) {
    check_rows(is.infinite(frame[[name]]), name, "is infinite", "Correct or drop such rows.", labels)
  }
  new <- list(
    frame = frame, offset = frame_offset(frame), labels = labels, omitted = attr(frame, "na.action"),
    incomplete = if (any(not_finite)) which(!stats::complete.cases(.subset(frame, not_finite)))
  )
  with_design(new, object, unseen, function(frame) new_frame_design(object, frame))
}

#' The expression of a fit's `offset` argument, as it is evaluated in new data; `NULL` if it has none
#'
#' @inheritParams new_rows
#' @noRd
offset_code <- function(object) {
  object[["replay"]]$offset %||% object$call[["offset"]]
}

#' The design of a frame of new data
#'
#' @inheritParams new_rows
#' @param frame Model frame.
#' @noRd
new_frame_design <- function(object, frame) {
  if (is.null(object$recipe$matrix_columns)) {
    return(fit_design(object, frame))
  }
  # Under glm(method = keenglm_fit), glm() built the model matrix, so only its record has the levels and types.
  for (name in intersect(names(object$xlevels), names(frame))) {
    levels <- object$xlevels[[name]]
    column <- frame[[name]]
    if (column_kind(column) == "categorical") frame[[name]] <- coded_factor(level_codes(column, levels, name), levels)
  }
  with_input_errors(
    {
      stats::.checkMFClasses(attr(object$terms, "dataClasses"), frame)
      fit_design(object, frame)
    },
    "`newdata` does not match the fit"
  )
}

#' The same as [new_rows()] for a model of a matrix
#'
#' @inheritParams new_rows
#' @noRd
new_matrix_rows <- function(object, newdata, replay_offset, unseen = NULL) {
  unseen <- check_unseen(unseen)
  given <- matrix_newdata(object, newdata)
  new <- matching_matrix(given[["x"]], object$recipe)
  count <- nrow(new$x)
  if (replay_offset && !is.null(object[["offset"]] %||% object$call[["offset"]])) {
    if (is.null(given[["offset"]])) {
      abort_input("The fit has an offset. Give `newdata` as list(x = , offset = ), or give predict() `offset`.")
    }
    new$offset <- row_inputs(given["offset"], count, NULL)$offset
    new$incomplete <- union(new$incomplete, which(is.na(new$offset)))
  }
  if (!is.null(object$recipe$absorbed)) {
    new$frame <- new_absorbed_frame(object$options$absorb, given)
    check_key_lengths(list(absorb = seq_len(nrow(new$frame))), count)
    new$incomplete <- union(new$incomplete, which(!stats::complete.cases(new$frame)))
  }
  with_design(new, object, unseen, function(frame) fit_design(object, new$x, frame))
}

#' The `newdata` for a model of a matrix, as a list that has the matrix as `x`
#'
#' @inheritParams new_rows
#' @noRd
matrix_newdata <- function(object, newdata) {
  has_absorbed <- !is.null(object$recipe$absorbed)
  # A data frame stands for the matrix itself, unless absorbed variables must come with it.
  if (is.list(newdata) && !is.null(newdata[["x"]]) && (has_absorbed || !is.data.frame(newdata))) {
    return(as.list(newdata))
  }
  if (has_absorbed) abort_input("Give `newdata` as a list of the matrix, named `x`, and the variables of `absorb`.")
  list(x = newdata)
}

#' The absorbed variables that come with a new matrix, as a model frame
#'
#' @param groups List from [read_absorb()].
#' @param given List from [matrix_newdata()].
#' @noRd
new_absorbed_frame <- function(groups, given) {
  for (code in unlist(lapply(groups, function(group) c(group$variables, group$slopes)))) {
    # Otherwise a variable of the workspace, such as the one that was fitted, would be used without notice.
    if (!any(all.vars(code) %in% names(given))) {
      abort_input("`newdata` lacks `", deparse1(code), "`, which is absorbed. Add it to the list, beside `x`.")
    }
  }
  evaluate_frame(stats::terms(stats::as.formula(quote(~1), globalenv())), given, absorbed_extras(groups))
}

#' A new matrix with the columns of the one that was fitted
#'
#' @param x Anything.
#' @param recipe Recipe from [matrix_recipe()].
#' @return A list: `x`, its row `labels`, and its `incomplete` rows.
#' @noRd
matching_matrix <- function(x, recipe) {
  if (is.numeric(x) && is.null(dim(x)) && recipe$matrix_columns > 1L) x <- t(x)
  x <- as_predictor_matrix(x, "newdata")
  if (ncol(x) != recipe$matrix_columns) {
    abort_input("`newdata` has ", ncol(x), " columns. Give the ", recipe$matrix_columns, " columns of the fit's `x`.")
  }
  used <- matrix_columns_used(recipe)
  x <- order_columns(x, used, names(used))
  incomplete <- NULL
  if (!.Call(C_finite_columns, list(if (isS4(x)) x@x else x), runtime_settings())) {
    for (j in used) {
      check_rows(is.infinite(x[, j]), "newdata", "is infinite", "Correct or drop such rows.", rownames(x))
      incomplete <- union(incomplete, which(is.na(x[, j])))
    }
  }
  list(x = x, labels = rownames(x), incomplete = incomplete)
}

#' The positions of the matrix's columns that a model uses, named by their coefficients
#'
#' @inheritParams matching_matrix
#' @noRd
matrix_columns_used <- function(recipe) {
  coefficients <- utils::tail(recipe$basis %||% seq_along(recipe$names), recipe$matrix_columns)
  used <- which(coefficients > 0L)
  with_names(used, recipe$names[coefficients[used]])
}

#' Some rows of a design
#'
#' @param design Design, or its `absorbed` part.
#' @param rows Integer positions, or `NULL` for all.
#' @noRd
design_subset <- function(design, rows) {
  if (is.null(rows)) {
    return(design)
  }
  design$variables <- lapply(design$variables, function(variable) {
    if (is.list(variable)) replace(variable, "codes", list(variable$codes[rows])) else rows_of(variable, rows)
  })
  if (!is.null(design$absorbed)) design$absorbed <- design_subset(design$absorbed, rows)
  design$rows <- length(rows)
  design
}

#' Put a matrix's named columns where the fit had them
#'
#' @param x Matrix.
#' @param used Integer positions of the columns that the fit used.
#' @param names Character names that they had.
#' @noRd
order_columns <- function(x, used, names) {
  found <- match(names, colnames(x))
  if (anyNA(found) || anyDuplicated(found) > 0L || all(found == used)) {
    return(x)
  }
  x[, replace(seq_len(ncol(x)), used, found), drop = FALSE]
}

#' Check the per-row arguments of a prediction
#'
#' @param inputs Named list; absent inputs are `NULL`.
#' @param rows Number of rows that are predicted.
#' @param omitted Integer positions of the rows that `na.action` dropped, or `NULL`.
#' @return The inputs that were given, each with a value for every row.
#' @noRd
row_inputs <- function(inputs, rows, omitted) {
  inputs <- without_nulls(inputs)
  Map(inputs, names(inputs), f = function(values, name) {
    values <- numeric_column(values, name, length(values))
    if (length(omitted) > 0L && length(values) == rows + length(omitted)) values <- values[-omitted]
    values <- numeric_column(if (length(values) == 1L) rep_len(values, rows) else values, name, rows)
    check_rows(is.infinite(values), name, "is infinite", "Correct such rows.")
    if (name != "offset") check_rows(values < 0, name, "is negative", "Correct such rows.")
    values
  })
}
