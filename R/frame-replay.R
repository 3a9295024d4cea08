# A term such as I(x - mean(x)) gives a row a value that depends on the other rows. On new data, or in another chunk, it
# would then mean something else. This file finds such terms by a *trial*: it evaluates the term on a few rows, and
# compares the result with the values that those rows have in the whole data. Where it can, it *freezes* the term, by
# replacing mean(x) with its value, so that the term can be *replayed* on new data.

# The rows in a trial. This many reveal a dependence and suffice for most spline bases, yet take no noticeable time.
trial_size <- 12L

#' A model frame's terms, made ready for new data
#'
#' @param frame Model frame with all the rows.
#' @inheritParams evaluate_frame
#' @param offset The expression of an `offset` argument, or `NULL`.
#' @return Terms whose `predvars` have their summaries fixed. Where they apply, the attribute `predoffset`
#'   is the offset treated alike, and `dependent` names the variables that still depend on other rows.
#' @noRd
replayed_terms <- function(frame, data, offset) {
  terms <- attr(frame, "terms")
  variables <- attr(terms, "predvars")
  if (is.list(data)) data <- plain_sources(data, list(variables, offset))
  dependent <- NULL
  replay <- function(code, name) {
    replayed <- rowwise_form(code, .subset2(frame, name), data, environment(terms))
    if (is.null(replayed) && !is.null(code)) dependent <<- c(dependent, name)
    replayed %||% code
  }
  unobserved({
    predictors <- setdiff(seq_along(variables)[-1L], 1L + c(attr(terms, "response"), idle_variables(terms)))
    for (k in predictors) variables[[k]] <- replay(variables[[k]], names(frame)[[k - 1L]])
    frozen <- replay(offset, "(offset)")
  })
  attr(terms, "predvars") <- variables
  attr(terms, "predoffset") <- if (!identical(frozen, offset)) frozen
  attr(terms, "dependent") <- dependent
  terms
}

#' A form of some code whose value in a row depends on no other row; `NULL` if there is none
#'
#' @inheritParams attempt
#' @param values What the code gave in `data`.
#' @noRd
rowwise_form <- function(code, values, data, env) {
  if (!is.call(code) || NROW(values) == 0L) {
    return(code)
  }
  trial <- new_trial(code, data, env, NROW(values))
  Find(function(candidate) is_rowwise(candidate, trial, values), unique(list(freeze(code, trial), code)))
}

#' The calls whose value in a row depends on other rows
#'
#' @param calls List of calls.
#' @param data Data frame.
#' @param env Environment of the formula.
#' @param values List with each call's value in `data`, or `NULL` where it is yet to be found.
#' @noRd
dependent_calls <- function(calls, data, env, values = vector("list", length(calls))) {
  rows <- if (length(data) > 0L) NROW(data[[1L]]) else 0L
  data <- plain_sources(data, calls)
  depends <- function(code, value) {
    value <- value %||% attempt(code, data, env)
    rows > 0L && NROW(value) == rows && !is_rowwise(code, new_trial(code, data, env, rows), value)
  }
  calls[as.logical(unobserved(Map(depends, calls, values)))]
}

#' Stop if any calls depend on other rows
#'
#' @param calls List from [dependent_calls()].
#' @param consequence String: why that will not do.
#' @noRd
refuse_dependent <- function(calls, consequence) {
  if (length(calls) > 0L) {
    code <- calls[[1L]]
    # An absorbed term is a call of group_factor(), whose argument names are the variables that the user wrote.
    label <- if (is.function(code[[1L]])) paste(setdiff(names(code), c("", ".warn")), collapse = ":")
    abort_input(
      "`", label %||% deparse1(code), "` depends on other rows, ", consequence,
      ". Write its constants into the formula, or compute it in the data."
    )
  }
}

#' Evaluate code without showing its warnings or messages, and without advancing the random numbers
#'
#' @param expr Code to evaluate.
#' @noRd
unobserved <- function(expr) {
  home <- globalenv()
  seed <- home$.Random.seed
  on.exit(if (!is.null(seed)) home$.Random.seed <- seed)
  withCallingHandlers(
    expr,
    warning = function(warning) tryInvokeRestart("muffleWarning"),
    message = function(message) tryInvokeRestart("muffleMessage")
  )
}

#' The value of code in some data, or `NULL` if it fails
#'
#' @param code Language object.
#' @inheritParams replayed_terms
#' @inheritParams dependent_calls
#' @noRd
attempt <- function(code, data, env) {
  tryCatch(eval(code, data, env), error = function(error) NULL)
}

#' The rows on which a call is tried
#'
#' @inheritParams attempt
#' @param count Number of rows, at least 1.
#' @return A list: the `data`, `env` and `count`; the `variables` of the call that have a value for each
#'   row; and `pieces`, a list of sets of rows, of which the first is the largest.
#' @noRd
new_trial <- function(code, data, env, count) {
  if (is.environment(data)) env <- data
  names <- all.vars(code)
  variables <- lapply(names, function(name) (if (is.list(data)) .subset2(data, name)) %||% value_of(name, env))
  names(variables) <- names
  variables <- variables[vapply(variables, function(value) !is.function(value) && NROW(value) == count, NA)]
  # A function may use the other rows only to replace missing values or to trim extreme ones, so such rows join the
  # trial. Finding the extremes reads every row. That is skipped if all the functions are base R's, which trim nothing.
  may_trim <- !all(vapply(setdiff(all.names(code), c(names, "offset")), exists, NA, baseenv()))
  unusual <- unlist(use.names = FALSE, lapply(Filter(is.atomic, variables), function(values) {
    extreme <- if (may_trim && is.numeric(values) && !is.object(values)) c(which.min(values), which.max(values))
    (c(extreme, if (anyNA(values)) which.max(is.na(values))) - 1L) %% count + 1L
  }))
  spaced <- as.integer(seq.int(count, 1L, length.out = min(count, trial_size)))
  # To try a row on its own it is given twice, because many functions treat an argument of length 1 specially.
  alone <- lapply(unique(c(1L, count, unusual)), rep.int, 2L)
  pieces <- c(list(c(spaced, unusual, count), spaced[seq_len(length(spaced) %/% 2L + 1L)]), alone)
  list(data = data, env = env, count = count, variables = variables, pieces = pieces)
}

#' The value of code in some of a trial's rows, or `NULL` if it fails
#'
#' @inheritParams attempt
#' @param trial List from [new_trial()].
#' @param rows Integer positions.
#' @noRd
value_in <- function(code, trial, rows) {
  piece <- c(lapply(trial$variables, rows_of, rows), if (is.list(trial$data)) unclass(trial$data))
  attempt(code, piece, trial$env)
}

#' Does code give each piece of a trial the values that those rows have among all the rows?
#'
#' If the code fails on a piece, that piece is passed over. On new data it would give an error, and not a wrong number.
#'
#' @inheritParams value_in
#' @param values Its value in all the rows.
#' @noRd
is_rowwise <- function(code, trial, values) {
  agrees <- function(trial) {
    for (rows in trial$pieces) {
      value <- value_in(code, trial, rows)
      if (!is.null(value) && !same_values(value, rows_of(values, rows), values, trial$pieces[[1L]])) {
        return(FALSE)
      }
    }
    TRUE
  }
  if (agrees(trial)) {
    return(TRUE)
  }
  # A variable from outside the data may be a look-up table that has as many elements as the data have rows by chance.
  # So the trial is repeated with such variables left whole.
  inside <- names(trial$variables) %in% names(trial$data)
  trial$variables <- trial$variables[inside]
  any(inside) && !all(inside) && agrees(trial)
}

#' Are a variable's values the same but for rounding? Factors are compared by their labels
#'
#' @param actual,expected Vectors or matrices.
#' @param values,rows The whole variable, and positions in it that show its scale.
#' @noRd
same_values <- function(actual, expected, values, rows) {
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(quietly(plain_column(x, "")))
  if (identical(actual, expected)) {
    return(TRUE)
  }
  actual <- plain(actual)
  expected <- plain(expected)
  if (length(actual) != length(expected) || any(is.na(actual) != is.na(expected))) {
    return(FALSE)
  }
  differs <- which(actual != expected)
  if (length(differs) == 0L || !is.numeric(actual) || !is.numeric(expected)) {
    return(length(differs) == 0L)
  }
  seen <- as.double(plain(rows_of(values, rows)))
  seen <- seen[is.finite(seen)]
  # poly() computes its columns for new data by another algorithm, which may agree to only half the digits.
  rounding <- if (length(seen) > 0L) 1e-6 * diff(range(seen)) + 1e-12 * max(abs(seen)) else 0
  all(abs(as.double(actual[differs]) - expected[differs]) <= rounding)
}

#' Does code give a value for each row, however many there are? `NA` if it fails on a few
#'
#' @inheritParams value_in
#' @noRd
follows_rows <- function(code, trial) {
  rows <- trial$pieces[[1L]]
  counts <- vapply(list(rows, c(rows, rows)), function(rows) {
    value <- value_in(code, trial, rows)
    if (is.null(value)) NA else NROW(value) == length(rows)
  }, NA)
  all(counts)
}

#' Fix the summaries and bases within a call, such as the mean in `I(x - mean(x))`, at their values in the data
#'
#' A summary is any part that reads a variable but does not give a value for each row.
#'
#' @inheritParams value_in
#' @param summaries Flag: fix summaries as well as bases?
#' @noRd
freeze <- function(code, trial, summaries = TRUE) {
  for (k in seq_along(code)[-1L]) {
    if (!is.call(code[[k]]) || identical(code[[k]][[1L]], quote(`function`))) next
    if (!any(all.vars(code[[k]]) %in% names(trial$variables))) next
    changed <- code
    changed[[k]] <- frozen_part(code[[k]], trial, summaries)
    # Freezing length(x) in rep(1, length(x)) would fix the number of rows, so such a change is not kept.
    if (!identical(changed, code) && !isFALSE(follows_rows(changed, trial))) code <- changed
  }
  code
}

#' Freeze one argument of a call, for [freeze()]
#'
#' To save time, it is evaluated on all the rows only if it proves to be a summary or a basis.
#'
#' @inheritParams freeze
#' @noRd
frozen_part <- function(code, trial, summaries) {
  whole <- function() attempt(code, trial$data, trial$env)
  by_row <- follows_rows(code, trial)
  if (isTRUE(by_row)) {
    is_basis <- !identical(replayed_call(value_in(code, trial, trial$pieces[[1L]]), code, trial$env), code)
    value <- if (is_basis) whole()
  } else {
    value <- whole()
    if (!is.null(value) && is.atomic(value) && (isFALSE(by_row) || NROW(value) != trial$count)) {
      return(if (summaries) value else code)
    }
  }
  inner <- freeze(code, trial, summaries)
  if (is.null(value)) inner else replayed_call(value, inner, trial$env)
}

#' A call with the constants of its basis written in, as from `makepredictcall()`
#'
#' That function misses `base::scale()`, and misplaces the unnamed arguments of `scale()`, so those are handled here.
#'
#' @param value What the call gave.
#' @inheritParams attempt
#' @noRd
replayed_call <- function(value, code, env) {
  if (!is.matrix(value) || function_name(code, env) != "scale") {
    return(stats::makepredictcall(value, code))
  }
  code <- match.call(scale, code)
  names(code)[[2L]] <- ""
  constants <- without_nulls(list(center = attr(value, "scaled:center"), scale = attr(value, "scaled:scale")))
  code[names(constants)] <- constants
  code
}

#' The name of the function that a call makes, without its package; "" if it is the user's own
#'
#' @inheritParams attempt
#' @noRd
function_name <- function(code, env) {
  head <- code[[1L]]
  if (is.call(head) && identical(head[[1L]], quote(`::`))) {
    return(as.character(head[[3L]]))
  }
  found <- if (is.symbol(head)) get0(as.character(head), env, mode = "function")
  packaged <- is.primitive(found) || isS4(found) || (is.function(found) && isNamespace(environment(found)))
  if (packaged) as.character(head) else ""
}
