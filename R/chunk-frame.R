# Makes each chunk's model frame by the same rules, which a list called `model` holds:
#   terms, extras, subset, na_action  as for fitting_frame()
#   names, dot   the names that those mention, and whether the formula has a dot
#   columns      those of the data that are used, with their types but no rows; `origin` names the chunk they came from
#   companions   if present, a few rows with every level of the data, which are evaluated together with each chunk
#                so that a term sees all the levels (see chunk-columns.R)

#' A chunk's variables, for all its rows
#'
#' @param model Model.
#' @param data Data frame from [conform_chunk()], with rows.
#' @noRd
evaluate_chunk <- function(model, data) {
  terms <- model$terms
  if (!is.null(model$companions)) {
    variables <- attr(terms, "predvars")
    joined <- plain_sources(bind_chunks(list(model$companions, computed_columns(model, data))), model_calls(model))
    own <- nrow(model$companions) + seq_len(nrow(data))
    for (k in which(vapply(as.list(variables), is.call, NA))) {
      value <- with_input_errors(eval(variables[[k]], joined, environment(terms)), "A term cannot be evaluated")
      if (NROW(value) == max(own)) variables[[k]] <- rows_of(value, own)
    }
    attr(terms, "predvars") <- variables
  }
  frame <- withCallingHandlers(evaluate_frame(terms, data, model$extras), keenglm_error_input = function(error) {
    # A term may fail because this chunk lacks a level or a value that others have, so the source is surveyed and read
    # again. That would not help if the term uses a name that does not exist.
    needed <- without_columns(free_names(model_calls(model)), names(data))
    known <- vapply(needed, exists, NA, environment(terms))
    if (length(model_calls(model)) > 0L && all(known)) abort_unsurveyed(conditionMessage(error))
  })
  if (!is.null(model$companions)) attr(frame, "terms") <- model$terms
  frame
}

#' A chunk's model frame, perhaps with no rows; `NULL` if the chunk is empty
#'
#' @inheritParams model_columns
#' @param inspect Function of the conformed chunk and its frame with all the rows.
#' @noRd
chunk_frame <- function(model, data, inspect = function(data, frame) NULL) {
  if (length(data) > 0L) data <- conform_chunk(model, data)
  if (nrow(data) == 0L) {
    return(NULL)
  }
  subset <- evaluate_subset(model$subset, data, model$terms)
  if (!is.null(subset) && !(is.logical(subset) && length(subset) %in% c(1L, nrow(data)))) {
    abort_input("`subset` must give TRUE or FALSE for each row of a chunk. Write it as a condition on the columns.")
  }
  frame <- evaluate_chunk(model, data)
  inspect(data, frame)
  # One thread checks the values, because another may be reading the next chunk.
  usable_rows(frame, subset, model$na_action, runtime_settings(1))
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
