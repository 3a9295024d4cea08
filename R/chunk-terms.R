# Makes sure that a term means the same in every chunk and on every worker. See chunk-frame.R for a `model`.

# Beside `summary_functions`, these give one row a value that depends on the others.
across_row_functions <- c(
  "ave", "cummax", "cummin", "cumprod", "cumsum", "diff", "duplicated", "order", "rank", "reorder", "rev",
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

#' A model's variables, with the constants of their bases taken from one chunk
#'
#' @param model Model.
#' @param data Data frame.
#' @noRd
fixed_variables <- function(model, data) {
  terms <- chunk_terms(model)
  remedy <- "Bases take their constants from this chunk, so give them in the formula or start with a more varied one."
  frame <- withCallingHandlers(evaluate_frame(terms, data), keenglm_error_input = function(error) {
    if (any(basis_functions %in% all.names(terms))) abort_input(conditionMessage(error), ". ", remedy)
  })
  if (any(unlist(lapply(frame, attr, "scaled:scale")) == 0, na.rm = TRUE)) {
    abort_input("A scaled variable is constant here. ", remedy)
  }
  variables <- attr(attr(frame, "terms"), "predvars")
  as.call(lapply(variables, freeze_arguments, data, environment(terms), basis_functions))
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
  env <- environment(model$terms)
  for (code in calls) {
    if (reads_other_rows(code, names(data), env) || !agrees_in_pieces(code, whole, pieces, env)) {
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
#' @param env Environment of the formula.
#' @noRd
reads_other_rows <- function(code, columns, env) {
  if (!is.call(code) || !any(free_names(code) %in% columns)) {
    return(FALSE)
  }
  name <- function_name(code, env)
  inner <- Filter(is.call, as.list(code)[-1L])
  finds_levels <- function(call) function_name(call, env) %in% factor_functions && length(call) == 2L
  numbers_levels <- name %in% c("as.numeric", "as.integer", "as.double") && any(vapply(inner, finds_levels, NA))
  numbers_levels || name %in% c(summary_functions, across_row_functions) ||
    (name != "function" && any(vapply(inner, reads_other_rows, NA, columns, env)))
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
  env <- environment(model$terms)
  if (function_name(code, env) %in% basis_functions) quietly(eval(code[[2L]], data, env))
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
