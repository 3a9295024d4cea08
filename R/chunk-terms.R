# Makes sure that a term means the same in every chunk and on every worker. See chunk-frame.R for a `model`.

# Beside `summary_functions`, these give one row a value that depends on the others.
across_row_functions <- c(
  "ave", "cummax", "cummin", "cumprod", "cumsum", "diff", "duplicated", "length", "order", "rank", "reorder", "rev",
  "seq_along", "sort", "table", "unique"
)

#' The calls that a model evaluates in each chunk
#'
#' @param model Model whose terms have `predvars`.
#' @noRd
model_calls <- function(model) {
  Filter(is.call, c(as.list(attr(model$terms, "predvars"))[-1L], model$extras, model$subset))
}

#' A model's terms, in which `relevel()` takes a chunk that lacks the reference level
#'
#' @param model Model.
#' @noRd
chunk_terms <- function(model) {
  terms <- model$terms
  env <- environment(terms)
  if ("relevel" %in% all.names(terms) && identical(get0("relevel", env, mode = "function"), stats::relevel)) {
    environment(terms) <- list2env(list(relevel = relevel_leniently), parent = env)
  }
  terms
}

#' `relevel()` that first adds the reference level
#'
#' @param x Factor.
#' @param ref String.
#' @noRd
relevel_leniently <- function(x, ref) {
  if (!is.character(ref)) abort_input("Chunks may lack levels, so relevel() needs the reference level's name.")
  if (is.factor(x)) levels(x) <- union(levels(x), ref)
  stats::relevel(x, ref)
}

#' Stop at a variable whose value in one row depends on other rows, as `x - mean(x)` does
#'
#' @inheritParams model_calls
#' @param data Data frame.
#' @param earlier A few rows of an earlier chunk, or `NULL`.
#' @noRd
check_rowwise <- function(model, data, earlier = NULL) {
  calls <- model_calls(model)
  if (length(calls) == 0L) {
    return(invisible())
  }
  # A variable must have the same values in a piece of the rows as in them all.
  whole <- if (is.null(earlier)) data else rbind(earlier, data)
  half <- nrow(whole) %/% 2L
  pieces <- lapply(list(seq_len(min(half, 1000L)), half + 1L, nrow(whole)), function(rows) {
    list(rows = rows, data = whole[rows, , drop = FALSE])
  })
  if (!is.null(earlier)) pieces <- c(pieces, list(list(rows = nrow(earlier) + seq_len(nrow(data)), data = data)))
  for (code in calls) {
    if (reads_other_rows(code, names(data)) || !agrees_in_pieces(code, whole, pieces, environment(model$terms))) {
      abort_input(
        "`", deparse1(code), "` depends on other rows, so it would differ from chunk to chunk. ",
        "Write its constants into the formula, or compute it in the data."
      )
    }
  }
}

#' Does code apply to a column a function that is known to look across rows?
#'
#' @param code Language object.
#' @param columns Character names.
#' @noRd
reads_other_rows <- function(code, columns) {
  if (!is.call(code) || function_name(code) == "function" || !any(all.vars(code) %in% columns)) {
    return(FALSE)
  }
  inner <- Filter(is.call, as.list(code)[-1L])
  numbers_levels <- function_name(code) %in% c("as.numeric", "as.integer", "as.double") &&
    any(vapply(inner, function(call) function_name(call) %in% c("factor", "as.factor") && length(call) == 2L, NA))
  numbers_levels || function_name(code) %in% c(summary_functions, across_row_functions) ||
    any(vapply(inner, reads_other_rows, NA, columns))
}

#' Does a variable keep its values when it is computed from pieces of the rows?
#'
#' @param code Call.
#' @param whole Data frame.
#' @param pieces List of lists, each with `data` and its `rows` in `whole`.
#' @param env Environment of the formula.
#' @noRd
agrees_in_pieces <- function(code, whole, pieces, env) {
  values <- quietly(eval(code, whole, env))
  agrees <- function(piece) {
    part <- as.vector(quietly(eval(code, piece$data, env)))
    expected <- as.vector(if (is.matrix(values)) values[piece$rows, ] else values[piece$rows])
    length(part) != length(expected) || all(is.na(c(part, expected))) || isTRUE(all.equal(part, expected))
  }
  NROW(values) != nrow(whole) || all(vapply(pieces, agrees, NA))
}

#' The values that a basis such as `ns(x, 3)` is given in a chunk; `NULL` for any other variable
#'
#' @param code Call.
#' @inheritParams check_rowwise
#' @noRd
basis_input <- function(code, model, data) {
  if (function_name(code) %in% basis_functions) quietly(eval(code[[2L]], data, environment(model$terms)))
}

#' Warn of a spline whose knots, taken from the first chunk, do not cover this one
#'
#' @inheritParams check_rowwise
#' @noRd
check_knots <- function(model, data) {
  for (code in Filter(function(code) is.numeric(code$Boundary.knots), model_calls(model))) {
    values <- basis_input(code, model, data)
    if (isTRUE(mean(values < code$Boundary.knots[[1L]] | values > code$Boundary.knots[[2L]], na.rm = TRUE) > 0.5)) {
      warn(
        "input", "Most values of `", deparse1(code[[2L]]), "` lie outside its spline's knots, so the curve fits them ",
        "poorly. Give `knots` and `Boundary.knots` that suit all the data."
      )
    }
  }
}

#' Tell the user which terms took their constants from one chunk
#'
#' @inheritParams model_calls
#' @noRd
report_fixed_terms <- function(model) {
  written <- as.list(attr(model$terms, "variables"))[-1L]
  fixed <- !as.logical(Map(identical, written, as.list(attr(model$terms, "predvars"))[-1L]))
  if (any(fixed)) {
    message(
      "The knots, centres and scales of ", enumerate(vapply(written[fixed], deparse1, ""), quote = "`"), " come from ",
      model$origin, " and serve for all chunks. To choose them yourself, give them in the formula."
    )
  }
}

#' An environment with only what a model needs from the formula's, to send to workers
#'
#' @param model Model.
#' @noRd
portable_environment <- function(model) {
  needed <- free_names(list(attr(model$terms, "variables"), attr(model$terms, "predvars"), model$extras, model$subset))
  portable <- new.env(parent = globalenv())
  copies <- new.env()
  copy_bindings(without_columns(needed, names(model$columns)), environment(model$terms), portable, function(value) {
    detach_value(value, copies)
  })
  portable
}
