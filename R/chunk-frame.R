# Makes each chunk's model frame by the same rules. A `model` holds them: `terms`, `extras`,
# `subset`, `na_action`, the `names` that these mention, whether the formula has a `dot`, and the
# `columns` among those names in the first usable chunk, with no rows.

#' The columns of a chunk that a model mentions
#'
#' @param model Model.
#' @param data Data frame.
#' @noRd
model_columns <- function(model, data) {
  .subset(data, if (model$dot) names(data) else intersect(names(data), model$names))
}

#' Does a column hold nothing but missing values? Readers guess the type of such a column
#'
#' @param column Anything.
#' @noRd
is_blank <- function(column) {
  anyNA(column) && all(is.na(column))
}

#' Check a chunk's columns against the first usable chunk's
#'
#' @inheritParams model_columns
#' @return The chunk, with its blank columns in the right type.
#' @noRd
conform_chunk <- function(model, data) {
  present <- names(model_columns(model, data))
  lacking <- setdiff(names(model$columns), present)
  if (length(lacking) > 0L) abort_input("It has no column ", enumerate(lacking, quote = "`"), ". Add it.")
  extra <- setdiff(present, names(model$columns))
  if (length(extra) > 0L) {
    abort_input("It has ", enumerate(extra, quote = "`"), ", which ", model$origin, " lacks. Give both or neither.")
  }
  for (name in present[nrow(data) > 0L]) {
    expected <- model$columns[[name]]
    kind <- column_kind(data[[name]])
    if (kind == column_kind(expected)) {
      if (kind == "difftime") units(data[[name]]) <- units(expected)
    } else if (is_blank(data[[name]]) && is.null(dim(expected))) {
      data[[name]] <- expected[rep.int(NA_integer_, nrow(data))]
    } else {
      abort_input(
        "`", name, "` is ", kind, " here but ", column_kind(expected), " in ", model$origin,
        ". Give it one type in every chunk."
      )
    }
  }
  data
}

#' A chunk's model frame, perhaps with no rows; `NULL` if nothing in it can be evaluated
#'
#' @inheritParams model_columns
#' @param settings List from [runtime_settings()].
#' @noRd
chunk_frame <- function(model, data, settings) {
  if (length(data) > 0L) data <- conform_chunk(model, data)
  # Splines cannot be evaluated on missing values alone, and those rows would be dropped anyway.
  omits <- identical(model$na_action, stats::na.omit) || identical(model$na_action, stats::na.exclude)
  blank <- omits && any(vapply(model_columns(model, data), is_blank, NA)) &&
    any(vapply(model_calls(model), function(code) is_blank(basis_input(code, model, data)), NA))
  if (blank || nrow(data) == 0L) {
    return(NULL)
  }
  subset <- evaluate_subset(model$subset, data, model$terms)
  if (!is.null(subset) && !(is.logical(subset) && length(subset) %in% c(1L, nrow(data)))) {
    abort_input("`subset` must give TRUE or FALSE for each row of a chunk. Write it as a condition on the columns.")
  }
  fitting_frame(chunk_terms(model), data, model$extras, subset, model$na_action, settings, drop_levels = FALSE)
}

#' A frame as columns that can be stored: text becomes factors, and numbered rows keep their numbers
#'
#' @param frame Model frame.
#' @noRd
storable_columns <- function(frame) {
  columns <- lapply(frame, function(column) if (is.character(column)) unsorted_factor(column) else column)
  if (.row_names_info(frame) > 0L && is.integer(attr(frame, "row.names"))) columns$`(row)` <- attr(frame, "row.names")
  columns
}
