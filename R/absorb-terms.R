# Reads the `absorb` argument. Each of its terms is called a *group*. It is one factor, whose levels are the observed
# combinations of the term's variables, and it may have slopes. Groups and slopes become further columns of the model
# frame, as weights do, so that subsets, missing values, chunks and new data treat them like any other variable.

#' Read `absorb`
#'
#' @param absorb Anything.
#' @return `NULL`, or a list with an element for each group, named by its label: the `variables` and the `slopes`,
#'   each a named list of expressions.
#' @noRd
read_absorb <- function(absorb) {
  if (is.null(absorb)) {
    return(NULL)
  }
  usage <- "`absorb` must be a one-sided formula of terms such as ~ worker + region:year + shop[price]"
  if (!inherits(absorb, "formula") || length(absorb) != 2L) abort_input(usage, ".")
  groups <- list()
  for (term in with_input_errors(written_terms(absorb), usage)) {
    bracketed <- vapply(term, function(code) is.call(code) && identical(code[[1L]], quote(`[`)), NA)
    variables <- term[!bracketed]
    slopes <- list()
    for (code in term[bracketed]) {
      inner <- with_input_errors(term_variables(call("~", code[[2L]])), usage)
      if (length(inner) != 1L || !all(nzchar(as.character(code)))) abort_input(usage, ".")
      variables <- c(variables, inner[[1L]])
      slopes <- c(slopes, as.list(code)[-(1:2)])
    }
    same <- vapply(groups, function(group) setequal(names(group$variables), names(by_label(variables))), NA)
    label <- c(names(groups)[same], paste(names(by_label(variables)), collapse = ":"))[[1L]]
    groups[[label]] <- list(
      variables = groups[[label]]$variables %||% by_label(variables),
      slopes = by_label(c(groups[[label]]$slopes, slopes))
    )
  }
  if (length(groups) == 0L) abort_input(usage, ".")
  groups
}

#' [term_variables()], with each term's variables in the order in which they were written there
#'
#' `terms()` puts them in the order in which they first appear anywhere, so that `from:year + to:year` would give
#' `year:to`.
#'
#' @param formula One-sided formula.
#' @noRd
written_terms <- function(formula) {
  summands <- function(code) {
    if (is_call_to(code, c("+", "("))) {
      unlist(lapply(as.list(code)[-1L], summands), recursive = FALSE)
    } else if (is_call_to(code, "-") && length(code) == 3L) {
      summands(code[[2L]])
    } else {
      list(code)
    }
  }
  alone <- unlist(lapply(summands(formula[[2L]]), function(code) term_variables(call("~", code))), recursive = FALSE)
  lapply(term_variables(formula), function(term) {
    Find(function(other) setequal(names(by_label(other)), names(by_label(term))), alone) %||% term
  })
}

#' For each term of a formula, the list of its variables' expressions
#'
#' @param formula One-sided formula, or the call that makes one.
#' @noRd
term_variables <- function(formula) {
  terms <- stats::terms(stats::as.formula(formula), keep.order = TRUE)
  if (!is.null(attr(terms, "offset"))) stop("it cannot hold an offset")
  variables <- as.list(attr(terms, "variables"))[-1L]
  if (any(vapply(variables, joins_slopes, NA))) stop("write shop[x, z] for two slopes, and I() around arithmetic")
  if (any(vapply(variables, is_slope_alone, NA))) stop("[[ ]] does not make a slope here; use single brackets")
  lapply(seq_along(attr(terms, "term.labels")), function(term) variables[attr(terms, "factors")[, term] > 0L])
}

#' Is it of the form `shop[x + z]`, which reads as two slopes but would be evaluated as a sum?
#'
#' @param code Expression.
#' @noRd
joins_slopes <- function(code) {
  joins <- function(slope) is_call_to(slope, c("+", "*", ":")) && all(vapply(as.list(slope), is.language, NA))
  is_call_to(code, "[") && any(vapply(as.list(code)[-(1:2)], joins, NA))
}

#' Is it of the form `shop[[price]]`, which in fixest is a slope without the level's own effect?
#'
#' @param code Expression.
#' @noRd
is_slope_alone <- function(code) {
  is.call(code) && identical(code[[1L]], quote(`[[`)) && is.language(code[[3L]])
}

#' Distinct expressions, named as a formula's variables are
#'
#' @param expressions List.
#' @noRd
by_label <- function(expressions) {
  expressions <- unique(expressions)
  with_names(expressions, vapply(expressions, deparse1, "", backtick = TRUE))
}

#' The expressions that put groups and slopes in a model frame
#'
#' @param groups List from [read_absorb()], or `NULL`.
#' @param fitting Flag: are these the rows of a new fit, of which to warn?
#' @noRd
absorbed_extras <- function(groups, fitting = FALSE) {
  if (is.null(groups)) {
    return(NULL)
  }
  slopes <- do.call(c, lapply(unname(groups), `[[`, "slopes"))
  slopes <- slopes[!duplicated(names(slopes))]
  factors <- lapply(groups, function(group) as.call(c(group_factor, group$variables, .warn = fitting)))
  c(with_names(factors, sprintf("absorbed %s", names(factors))), with_names(slopes, sprintf("slope %s", names(slopes))))
}

#' The variables and slopes of groups that are computed, as a list of calls named by their labels
#'
#' @inheritParams absorbed_extras
#' @noRd
absorbed_calls <- function(groups) {
  if (is.null(groups)) {
    return(NULL)
  }
  Filter(is.call, do.call(c, lapply(unname(groups), function(group) c(group$variables, group$slopes))))
}

#' The names of those columns in the frame
#'
#' @param labels Character vector: of groups or of slopes.
#' @param kind String: "absorbed" or "slope".
#' @noRd
absorbed_columns <- function(labels, kind = "absorbed") {
  sprintf("(%s %s)", kind, labels)
}

#' Which of a frame's columns are of that kind?
#'
#' @param names Character vector.
#' @inheritParams absorbed_columns
#' @noRd
is_absorbed_column <- function(names, kind = "absorbed") {
  startsWith(names, paste0("(", kind, " "))
}
