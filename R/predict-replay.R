# To replay a term is to evaluate it again on new data. A row must then predict the same alone, in a batch, and in a new
# R session (see frame-replay.R). For that a fit keeps, in its `replay` field:
#   offset     the code of its `offset` argument, in which summaries such as mean(x) are replaced by their values
#   globals    the small objects outside the data that its terms use
#   dependent  the names of the variables whose value in one row still depends on other rows

#' Add to the rows of a model frame what their terms need on new data
#'
#' @param rows Rows.
#' @param call Matched call.
#' @param data Data frame, list, environment or `NULL`.
#' @noRd
add_replay <- function(rows, call, data) {
  terms <- rows$terms
  variables <- attr(terms, "predvars")
  offset <- call[["offset"]]
  # Most formulas call no function at all.
  if (is.null(offset) && !has_calls(variables) && length(absorbed_calls(rows$absorb)) == 0L) {
    return(rows)
  }
  absorbed <- replayed_groups(rows$absorb, data, environment(terms))
  offset <- attr(terms, "predoffset") %||% offset
  count <- variable_length(c(rows$fields, list(call = call, terms = terms)), rows$count)
  is_small <- function(value) !is_bulky(value, count)
  code <- list(variables[-2L], offset, absorbed_calls(absorbed$groups))
  globals <- formula_bindings(code, names(data), environment(terms), emptyenv(), is_small)
  rows$fields$replay <- list(
    offset = if (is.language(offset)) offset, globals = without_nulls(as.list(globals, sorted = TRUE)),
    dependent = as.character(c(attr(terms, "dependent"), absorbed$dependent))
  )
  attr(terms, "predoffset") <- attr(terms, "dependent") <- NULL
  rows$absorb <- absorbed$groups
  rows$terms <- attr(rows$data, "terms") <- terms
  rows
}

#' Absorbed `groups` with their summaries fixed, and the names of their variables that are still `dependent`
#'
#' @inheritParams absorbed_extras
#' @inheritParams add_replay
#' @param env Environment of the formula.
#' @noRd
replayed_groups <- function(groups, data, env) {
  calls <- absorbed_calls(groups)
  if (is.list(data)) data <- plain_sources(data, calls)
  replayed <- unobserved(lapply(calls, function(code) {
    values <- attempt(code, data, env)
    rowwise_form(replayed_call(values, code, env), values, data, env)
  }))
  fixed <- without_nulls(replayed)
  fix <- function(part) {
    known <- intersect(names(part), names(fixed))
    replace(part, known, fixed[known])
  }
  list(
    groups = if (!is.null(groups)) lapply(groups, lapply, fix), dependent = setdiff(names(replayed), names(fixed))
  )
}

#' Warn of the terms that cannot be replayed on new data; a typed-in model refuses them
#'
#' @param object Fit with terms.
#' @param terms Terms from [prediction_terms()].
#' @param offset Expression of the offset that is replayed, or `NULL`.
#' @param data The new data.
#' @noRd
check_replay <- function(object, terms, offset, data) {
  dependent <- object[["replay"]]$dependent
  if (is.null(dependent)) {
    # A typed-in model, or a fit by glm(), never tested its terms for that dependence, so the new rows are tested.
    calls <- Filter(is.call, c(as.list(replayed_variables(terms))[-1L], offset))
    calls <- dependent_on_new_rows(calls, data, environment(terms))
    if (is.null(object[["deviance"]])) refuse_dependent(calls, typed_consequence)
    dependent <- vapply(calls, deparse1, "")
  }
  if (is.null(offset)) dependent <- setdiff(dependent, "(offset)")
  if (length(dependent) > 0L) {
    warn(
      "input", enumerate(sub("^[(]offset[)]$", "offset", dependent), quote = "`"), " depends on other rows, ",
      "so it does not mean in `newdata` what it meant in the fit. ",
      "Compute it in the data, or write its constants into the formula."
    )
  }
}

#' [dependent_calls()] for new data. One row cannot show a dependence, so copies with other numbers are added
#'
#' @inheritParams dependent_calls
#' @inheritParams check_replay
#' @noRd
dependent_on_new_rows <- function(calls, data, env) {
  columns <- if (is.list(data)) .subset(data, intersect(names(data), all.vars(as.expression(calls))))
  count <- max(vapply(columns, NROW, 0), 0)
  if (count == 0) {
    return(list())
  }
  rows <- as.integer(seq.int(1L, count, length.out = trial_size))
  varied <- lapply(Filter(function(column) NROW(column) == count, columns), function(column) {
    column <- rows_of(column, c(rows, rows))
    if (is.numeric(column) && !is.object(column)) column + c(0L * rows, seq_along(rows)) else column
  })
  dependent_calls(calls, varied, env)
}

#' A fit's terms for new data. They fall back on its `globals` for names that this session lacks
#'
#' @param object Fit with terms.
#' @noRd
prediction_terms <- function(object) {
  terms <- stats::delete.response(stats::terms(object))
  env <- environment(terms)
  globals <- object[["replay"]]$globals
  lost <- vapply(names(globals), function(name) !exists(name, env, mode = mode(globals[[name]])), NA)
  if (any(lost)) environment(terms) <- list2env(globals[lost], parent = env)
  variables <- attr(terms, "predvars")
  # relevel() and C() fail on data that lack a level. They can be dropped, since the recipe matches levels by name.
  for (k in which(vapply(as.list(variables), is.call, NA))) {
    code <- variables[[k]]
    arranges_levels <- function_name(code, environment(terms)) %in% c("relevel", "C")
    if (arranges_levels && !any(nzchar(names(code)[2L]))) variables[[k]] <- code[[2L]]
  }
  attr(terms, "predvars") <- variables
  terms
}

#' The call that evaluates a model's variables, with any constants that were fixed in the fit
#'
#' @param terms Terms object.
#' @noRd
replayed_variables <- function(terms) {
  attr(terms, "predvars") %||% attr(terms, "variables")
}

#' The names that a model's variables have in its frame
#'
#' @inheritParams replayed_variables
#' @noRd
variable_labels <- function(terms) {
  vapply(as.list(attr(terms, "variables"))[-1L], function(code) deparse1(code, backtick = !is.symbol(code)), "")
}
