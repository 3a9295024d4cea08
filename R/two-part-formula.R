# Divides the arguments of a two-part model between its parts. In y ~ x | z, the count part is y ~ x and the zero part
# is y ~ z. The data are read once, for both together, so the two parts have the same rows.

part_names <- c(count = "count", zero = "zero")

#' The right-hand sides of a formula, on each side of its bar; one if it has no bar
#'
#' @param formula Formula.
#' @noRd
formula_sides <- function(formula) {
  right <- formula[[length(formula)]]
  # update.formula() puts parentheses around a right-hand side that has a bar.
  if (is_call_to(right, "(") && is_call_to(right[[2L]], "|")) right <- right[[2L]]
  if (!is_call_to(right, "|")) {
    return(list(right))
  }
  if (is_call_to(right[[2L]], "|")) abort_input("The formula has more than two parts. Write it as y ~ x | z.")
  list(right[[2L]], right[[3L]])
}

#' The user's formula, once it is known to have a response
#'
#' @param formula Anything.
#' @param caller Environment in which a string becomes a formula.
#' @param example String: how to write one.
#' @noRd
two_sided_formula <- function(formula, caller, example) {
  formula <- with_input_errors(stats::as.formula(formula, caller), "`formula` is not a model formula")
  if (length(formula) != 3L) abort_input("The formula has no response. Write it as ", example, ".")
  formula
}

#' A formula with another right-hand side
#'
#' @param right Language object.
#' @inheritParams formula_sides
#' @noRd
with_right_side <- function(formula, right) {
  stats::as.formula(call("~", formula[[2L]], right), environment(formula))
}

#' The formulas of a two-part model: the one `given`, one for each part, and a `full` one with all the variables
#'
#' @param formula Anything: the user's.
#' @param caller Environment for a formula that has none.
#' @noRd
two_part_formulas <- function(formula, caller) {
  formula <- two_sided_formula(formula, caller, "y ~ x | z")
  sides <- formula_sides(formula)
  full <- if (length(sides) == 1L) sides[[1L]] else call("+", call("(", sides[[1L]]), call("(", sides[[2L]]))
  rights <- list(count = sides[[1L]], zero = sides[[length(sides)]], full = full)
  c(lapply(rights, with_right_side, formula = formula), given = formula)
}

#' Is an argument a list with a value for one part or for each?
#'
#' @param value Anything.
#' @noRd
is_by_part <- function(value) {
  is.list(value) && !is.null(names(value)) && all(names(value) %in% part_names)
}

#' One formula that absorbs whatever either part does
#'
#' @param absorb Anything: the user's.
#' @noRd
joint_absorb <- function(absorb) {
  if (!is_by_part(absorb)) {
    return(absorb)
  }
  formulas <- without_nulls(absorb)
  lapply(formulas, read_absorb)
  Reduce(x = formulas, function(joint, other) `[[<-`(joint, 2L, call("+", joint[[2L]], other[[2L]])))
}

#' One part's constraints
#'
#' Text that names coefficients such as `count_x` goes to that part, without the prefix. Other text goes to both.
#'
#' @param constraints Anything: the user's.
#' @param part String.
#' @noRd
part_constraints <- function(constraints, part) {
  if (length(constraints) == 0L || is_by_part(constraints)) {
    return(as.list(constraints)[[part]])
  }
  if (!is.character(constraints)) {
    abort("constraints", "Give a two-part model's `constraints` as text, or as list(count = , zero = ).")
  }
  prefix <- function(name) paste0("(^|[^[:alnum:]._:])", name, "_")
  is_own <- grepl(prefix(part), constraints)
  is_other <- grepl(prefix(setdiff(part_names, part)), constraints)
  for (text in constraints[is_own & is_other]) {
    abort("constraints", "\"", text, "\" ties the two parts together, but they are fitted apart. Constrain each alone.")
  }
  if (!all(is_other)) gsub(prefix(part), "\\1", constraints[!is_other])
}

#' The source for one part; see rows.R
#'
#' The other part's variables stay in its terms, but in no term. So it drops the same rows for missing values, also when
#' its model frame is made again.
#'
#' @param source Source for the full formula.
#' @param formula Formula of the part.
#' @param spec Spec of the part.
#' @noRd
part_source <- function(source, formula, spec) {
  frame <- source$frame
  full <- attr(frame, "terms")
  terms <- absorbing_terms(formula, source$data, spec$caller, spec$absorb)
  labels <- variable_labels(full)
  own <- match(variable_labels(terms), labels)
  if (anyNA(own)) abort_input("With absorbed terms in only one part, write out the variables that `.` stands for.")
  order <- union(own, seq_along(labels))
  for (name in c("variables", "predvars")) attr(terms, name) <- attr(full, name)[c(1L, order + 1L)]
  membership <- attr(terms, "factors")
  if (length(membership) > 0L) {
    idle <- labels[setdiff(order, own)]
    attr(terms, "factors") <- rbind(membership, matrix(0L, length(idle), ncol(membership), dimnames = list(idle, NULL)))
  }
  has_offset <- !is.null(spec$call[["offset"]])
  columns <- c(order, setdiff(seq_along(frame), c(order, if (!has_offset) match("(offset)", names(frame)))))
  attr(terms, "dataClasses") <- attr(full, "dataClasses")[columns]
  attr(terms, "dependent") <- intersect(attr(full, "dependent"), c(names(frame)[own], if (has_offset) "(offset)"))
  attr(terms, "predoffset") <- if (has_offset) attr(full, "predoffset")
  environment(terms) <- environment(full)
  source$frame <- structure(
    .subset(frame, columns),
    terms = terms, row.names = .row_names_info(frame, 0L), na.action = attr(frame, "na.action"), class = "data.frame"
  )
  source$formula <- formula
  source
}

#' A two-part formula, updated part by part. A change without a bar is to the count part, or to both if they are alike
#'
#' @param object Two-part fit.
#' @param change Anything: the user's.
#' @noRd
updated_formula <- function(object, change) {
  change <- with_input_errors(stats::as.formula(change), "`formula.` is not a formula")
  changes <- formula_sides(change)
  parts <- lapply(object$parts, stats::formula)
  for (k in seq_along(changes)) {
    change[[length(change)]] <- changes[[k]]
    parts[[k]] <- stats::update(parts[[k]], change)
  }
  if (length(changes) == 1L && length(formula_sides(object$formula)) == 1L) {
    return(parts$count)
  }
  with_right_side(parts$count, call("|", parts$count[[3L]], parts$zero[[3L]]))
}
