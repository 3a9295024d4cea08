# The arguments of keenglm_path(), checked and in the form that the core reads.

#' A spec with what every path adds to it
#'
#' @param spec Spec.
#' @param control List from [path_control()].
#' @inheritParams keenglm_path
#' @noRd
path_spec <- function(spec, alpha, lambda, nlambda, standardize, control) {
  spec$call[[1L]] <- quote(keenglm_path)
  if (!is.null(lambda) && (length(lambda) == 0L || !are_penalties(lambda))) {
    abort_input("`lambda` must hold finite numbers, none of them negative. Leave it out to have them chosen.")
  }
  spec[c("control", "progress")] <- list(control, check_flag(spec$progress, "progress"))
  c(spec, list(
    alpha = check_number(alpha, "alpha", 0, 1), lambda = sort(unique(as.double(lambda)), decreasing = TRUE),
    nlambda = check_number(nlambda, "nlambda", 1, 1e5, whole = TRUE),
    standardize = check_flag(standardize, "standardize")
  ))
}

#' Are these all finite numbers, none of them negative?
#'
#' @param values Anything.
#' @noRd
are_penalties <- function(values) {
  is.numeric(values) && all(is.finite(values) & values >= 0)
}

#' Complete a path's `control`, and refuse what a path does not honour
#'
#' @param control Anything.
#' @param code List of the further arguments, not evaluated: a refused one may name a column of the data.
#' @param dots List of their values.
#' @noRd
path_control <- function(control, code, dots) {
  honoured <- c("epsilon", "maxit", "threads", "max_columns")
  given <- names(code) %||% character(length(code))
  for (name in setdiff(given, honoured)) {
    reason <- switch(name,
      vcov = ,
      dispersion = "Penalised coefficients have no standard errors.",
      frequency = "Give the frequencies as `weights`, which fit the same path.",
      constraints = "A path is not fitted under constraints. Use keenglm() for those.",
      absorb = "Put those terms in the formula, and give them a `penalty` of 0.",
      "Check the spelling, and see ?keenglm_path."
    )
    what <- if (nzchar(name)) paste0("`", name, "`") else "a further argument with no name"
    abort_input("keenglm_path() does not take ", what, ". ", reason)
  }
  control <- as_control(if (length(control) == 0L) dots else control, dots)
  others <- setdiff(names(control), honoured)
  changed <- others[!mapply(function(a, b) a == b, control[others], session$default_control[others])]
  if (length(changed) > 0L) {
    abort_input("A path has no use for ", enumerate(changed, quote = "`"), " in `control`. Leave it out.")
  }
  control
}

#' The term of each column but the intercept, as a factor
#'
#' @param recipe Recipe.
#' @param terms Terms object.
#' @noRd
formula_terms <- function(recipe, terms) {
  structure(as.integer(recipe$assign[recipe$assign > 0L]), levels = attr(terms, "term.labels"), class = "factor")
}

#' The same for a matrix, each of whose columns is a term unless `group` joins them
#'
#' @param group Anything.
#' @param names Character names of the columns.
#' @noRd
matrix_terms <- function(group, names) {
  if (length(group) == 1L) {
    return(structure(seq_along(names), levels = make.unique(names), class = "factor"))
  }
  if (!is.atomic(group) || length(group) != length(names) || anyNA(group)) {
    abort_input("`group` must name a term for each of the ", length(names), " columns of `x`.")
  }
  factor(as.character(group), unique(as.character(group)))
}

#' The multiple of the penalty for each column but the intercept
#'
#' @param penalty Anything.
#' @param names Character names of those columns.
#' @param terms Factor: their terms.
#' @noRd
penalty_factors <- function(penalty, names, terms) {
  factors <- rep_len(1, length(names))
  if (is.null(penalty)) {
    return(factors)
  }
  if (!are_penalties(penalty)) abort_input("`penalty` must hold finite numbers, none of them negative.")
  given <- names(penalty)
  penalty <- as.double(penalty)
  if (is.null(given)) {
    if (!length(penalty) %in% c(length(names), nlevels(terms))) {
      abort_input("`penalty` must be named, as in c(age = 0), or have a number for each column or for each term.")
    }
    return(if (length(penalty) == length(names)) penalty else penalty[terms])
  }
  unknown <- setdiff(given, c(levels(terms), names))
  if (length(unknown) > 0L) {
    abort_input(
      "`penalty` names ", enumerate(unknown, quote = "`"), ", which is no term or column that can be penalised. ",
      "The terms are ", enumerate(levels(terms), quote = "`"), "."
    )
  }
  if (anyDuplicated(given) > 0L) abort_input("`penalty` names `", given[[anyDuplicated(given)]], "` twice. Keep one.")
  # A column's own name overrides its term's.
  for (places in list(match(levels(terms), given)[terms], match(names, given))) {
    factors[!is.na(places)] <- penalty[places[!is.na(places)]]
  }
  factors
}

#' The columns of each penalised term that has several
#'
#' @param factors Numeric vector from [penalty_factors()].
#' @inheritParams penalty_factors
#' @noRd
penalty_groups <- function(factors, terms) {
  groups <- split(seq_along(terms), terms)
  groups <- groups[lengths(groups) > 1L]
  mixed <- vapply(groups, function(columns) length(unique(factors[columns])) > 1L, NA)
  if (any(mixed)) {
    abort_input(
      "`penalty` differs among the columns of ", enumerate(names(groups)[mixed], quote = "`"),
      ", which `group` selects whole. Give the term one penalty."
    )
  }
  Filter(function(columns) factors[[columns[[1L]]]] > 0, groups)
}
