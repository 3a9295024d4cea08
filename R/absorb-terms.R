# The `absorb` argument. Each of its terms is a *group*: one factor made of its variables' observed combinations,
# perhaps with slopes. Groups and slopes are further columns of the model frame, as weights are, so subsets, missing
# values, chunks and new data treat them like any variable.

#' Read `absorb`
#'
#' @param absorb Anything.
#' @param firth Flag.
#' @return `NULL`, or a list with an element for each group, named by its label: the `variables` and the `slopes`,
#'   each a named list of expressions.
#' @noRd
read_absorb <- function(absorb, firth = FALSE) {
  if (is.null(absorb)) {
    return(NULL)
  }
  if (firth) abort_input("`firth = TRUE` is not offered with `absorb`: it needs every leverage. Use the plain formula.")
  usage <- "`absorb` must be a one-sided formula of terms such as ~ worker + region:year + shop[price]"
  if (!inherits(absorb, "formula") || length(absorb) != 2L) abort_input(usage, ".")
  groups <- list()
  for (term in with_input_errors(term_variables(absorb), usage)) {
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

#' For each term of a formula, as written, the list of its variables' expressions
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
  is_call_to <- function(code, heads) is.call(code) && deparse1(code[[1L]]) %in% heads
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

#' A model's terms beside absorbed ones, coded as they would be if those came first in the formula
#'
#' @param terms Terms object.
#' @inheritParams absorbed_extras
#' @noRd
terms_beside <- function(terms, groups) {
  if (is.null(groups)) {
    return(terms)
  }
  # An absorbed variable counts as a factor, so it holds factor() of itself as well. A slope does not.
  absorbed <- unlist(recursive = FALSE, lapply(groups, function(group) {
    lapply(c(list(NULL), names(group$slopes)), function(slope) list(factors = names(group$variables), slope = slope))
  }))
  membership <- attr(terms, "factors")
  variables <- rownames(membership)
  bare <- sub("^(as[.])?factor[(](.*)[)]$", "\\2", variables)
  holds <- function(other, members) all(bare[members] %in% other$factors | variables[members] %in% other$slope)
  equals <- function(other, members) holds(other, members) && setequal(unlist(other), bare[members])
  for (term in seq_along(attr(terms, "term.labels"))) {
    members <- which(membership[, term] > 0L)
    if (any(vapply(absorbed, equals, NA, members))) {
      abort_input("`", colnames(membership)[[term]], "` is both in the formula and absorbed. Drop it from one of them.")
    }
    # A factor has contrasts in a term if the model holds the term without it.
    for (k in members) {
      if (any(vapply(absorbed, holds, NA, setdiff(members, k)))) membership[k, term] <- 1L
    }
  }
  attr(terms, "factors") <- membership
  attr(terms, "intercept") <- 1L
  terms
}

#' Warn of a formula such as `y ~ x | firm`, where the bar is R's "or"
#'
#' @param terms Terms object.
#' @param data Data frame, list, environment or `NULL`.
#' @noRd
check_bar <- function(terms, data) {
  right <- terms[[length(terms)]]
  if (!is.call(right) || !identical(right[[1L]], quote(`|`))) {
    return(invisible())
  }
  values <- quietly(eval(right[[3L]], data, environment(terms)))
  if (!(is.logical(values) || is.numeric(values)) || all(is.na(values)) || !all(values %in% c(0, 1, NA))) {
    warn(
      "input", "In this formula `|` is R's logical \"or\", as in glm(), but `", deparse1(right[[3L]]),
      "` is not logical. To absorb its effects, write absorb = ~", deparse1(right[[3L]]), "."
    )
  }
}
