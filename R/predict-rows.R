# New data, as prediction reads them.

#' The `design`, `offset`, `labels`, `incomplete` and `omitted` rows of a data frame
#'
#' @param object Fit with terms.
#' @param newdata Anything.
#' @param replay_offset Flag: evaluate the fit's `offset` argument?
#' @param na_action Function, its name, or `NULL`.
#' @noRd
new_frame_rows <- function(object, newdata, replay_offset, na_action) {
  data <- as_model_data(newdata, "newdata")
  offset <- if (replay_offset) object[["replay"]]$offset %||% object$call[["offset"]]
  terms <- prediction_terms(object)
  check_replay(object, terms, offset, data)
  frame <- evaluate_frame(terms, data, c(list(offset = offset), absorbed_extras(object$options$absorb)))
  if (is.data.frame(data) && nrow(frame) != nrow(data)) {
    abort_input(
      "`newdata` has ", nrow(data), " rows but ", enumerate(names(frame), quote = "`"), " has ", nrow(frame),
      ". Put every variable and offset of the model in `newdata`."
    )
  }
  suspect <- !.Call(C_finite_columns, frame, runtime_settings())
  frame <- apply_na_action(frame, na_action, suspect)
  labels <- row_labels(frame)
  suspect[idle_variables(attr(frame, "terms"))] <- FALSE
  # An offset of -Inf is an exposure of 0, which has a prediction.
  for (name in intersect(names(frame)[suspect], recipe_columns(object$recipe))) {
    check_rows(is.infinite(frame[[name]]), name, "is infinite", "Correct or drop such rows.", labels)
  }
  list(
    design = new_frame_design(object, frame), offset = frame_offset(frame), labels = labels,
    incomplete = if (any(suspect)) which(!stats::complete.cases(.subset(frame, suspect))),
    omitted = attr(frame, "na.action")
  )
}

#' The design of a frame of new data
#'
#' @inheritParams new_frame_rows
#' @param frame Model frame.
#' @noRd
new_frame_design <- function(object, frame) {
  if (is.null(object$recipe$matrix_columns)) {
    return(fit_design(object, frame))
  }
  # glm() built this fit's matrix, so its record of levels and types is the one to follow.
  for (name in intersect(names(object$xlevels), names(frame))) {
    levels <- object$xlevels[[name]]
    if (column_kind(frame[[name]]) == "categorical") {
      codes <- as.integer(level_codes(frame[[name]], levels, name))
      frame[[name]] <- structure(codes, levels = levels, class = "factor")
    }
  }
  with_input_errors(
    {
      stats::.checkMFClasses(attr(object$terms, "dataClasses"), frame)
      fit_design(object, frame)
    },
    "`newdata` does not match the fit"
  )
}

#' The same as [new_frame_rows()] for a matrix
#'
#' @param object Fit to a matrix.
#' @inheritParams new_frame_rows
#' @noRd
new_matrix_rows <- function(object, newdata, replay_offset) {
  recipe <- object$recipe
  if (replay_offset && !is.null(object$offset %||% object$call[["offset"]])) {
    abort_input("The fit has an offset. Give `offset` for the new rows, or offset = 0.")
  }
  groups <- NULL
  if (!is.null(recipe$absorbed)) {
    if (!is.list(newdata) || is.null(newdata[["x"]])) {
      abort_input("Give `newdata` as a list of the matrix, named `x`, and the variables of `absorb`.")
    }
    terms <- stats::terms(stats::as.formula(quote(~1), globalenv()))
    groups <- evaluate_frame(terms, as.list(newdata), absorbed_extras(object$options$absorb))
    newdata <- newdata[["x"]]
  }
  if (is.numeric(newdata) && is.null(dim(newdata)) && recipe$matrix_columns > 1L) newdata <- t(newdata)
  x <- as_predictor_matrix(newdata, "newdata")
  if (ncol(x) != recipe$matrix_columns) {
    abort_input("`newdata` has ", ncol(x), " columns. Give the ", recipe$matrix_columns, " columns of the fit's `x`.")
  }
  # For each column of the matrix, its coefficient or 0.
  places <- utils::tail(recipe$basis %||% seq_along(recipe$names), ncol(x))
  used <- which(places > 0L)
  x <- order_columns(x, used, recipe$names[places[used]])
  incomplete <- NULL
  if (!.Call(C_finite_columns, list(if (isS4(x)) x@x else x), runtime_settings())) {
    for (j in used) {
      check_rows(is.infinite(x[, j]), "newdata", "is infinite", "Correct or drop such rows.", rownames(x))
      incomplete <- union(incomplete, which(is.na(x[, j])))
    }
  }
  if (!is.null(groups)) {
    check_key_lengths(list(absorb = seq_len(nrow(groups))), nrow(x))
    incomplete <- union(incomplete, which(!stats::complete.cases(groups)))
  }
  list(design = fit_design(object, x, groups), labels = rownames(x), incomplete = incomplete)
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
  inputs <- inputs[!vapply(inputs, is.null, NA)]
  Map(inputs, names(inputs), f = function(values, name) {
    values <- numeric_column(values, name, length(values))
    if (length(omitted) > 0L && length(values) == rows + length(omitted)) values <- values[-omitted]
    values <- numeric_column(if (length(values) == 1L) rep_len(values, rows) else values, name, rows)
    check_rows(is.infinite(values), name, "is infinite", "Correct such rows.")
    if (name != "offset") check_rows(values < 0, name, "is negative", "Correct such rows.")
    values
  })
}
