# The arguments of keenglm_path(), checked and in the form that the core reads.

#' A spec with what every path adds to it
#'
#' @inheritParams model_spec
#' @noRd
path_spec <- function(call, frame, caller, features) {
  dots <- eval(quote(...length()), frame)
  if (dots > 0L) check_path_dots(names(eval(quote(substitute(list(...))), frame))[-1L], dots)
  spec <- model_spec(call, frame, caller, features)
  spec$call[[1L]] <- quote(keenglm_path)
  check_path_control(spec$control)
  lambda <- frame$lambda
  if (!is.null(lambda) && (length(lambda) == 0L || !are_penalties(lambda))) {
    abort_input("`lambda` must hold finite numbers, none of them negative. Leave it out to have them chosen.")
  }
  lambda <- as.double(lambda)
  # Sorting takes a twentieth of a small path's time, and is seldom needed.
  if (is.unsorted(-lambda, strictly = TRUE)) lambda <- sort(unique(lambda), decreasing = TRUE)
  spec$progress <- check_flag(spec$progress, "progress")
  c(spec, list(
    alpha = check_number(frame$alpha, "alpha", 0, 1), lambda = lambda,
    nlambda = check_number(frame$nlambda, "nlambda", 1, 1e5, whole = TRUE), penalty = frame$penalty,
    standardize = check_flag(frame$standardize, "standardize"), measure = check_measure(frame$measure, spec$family)
  ))
}

#' Are these all finite numbers, none of them negative?
#'
#' @param values Anything.
#' @noRd
are_penalties <- function(values) {
  is.numeric(values) && all(is.finite(values) & values >= 0)
}

path_controls <- c("epsilon", "maxit", "threads", "max_columns")

# What takes the place of glmnet's arguments.
glmnet_arguments <- c(
  nfolds = "folds", foldid = "folds", penalty.factor = "penalty", exclude = "penalty", type.measure = "measure",
  lower.limits = "constraints", upper.limits = "constraints", lambda.min.ratio = "lambda", thresh = "epsilon"
)

#' Refuse the further arguments that a path does not know
#'
#' @param names Character names of the further arguments, or `NULL`.
#' @param count Their number.
#' @noRd
check_path_dots <- function(names, count) {
  for (name in setdiff(names %||% character(count), c(path_controls, shared_arguments))) {
    abort_input(
      "keenglm_path() does not take ", if (nzchar(name)) paste0("`", name, "`") else "a further argument with no name",
      if (name %in% names(glmnet_arguments)) sprintf(". Use `%s`", glmnet_arguments[name]) else ". Check the spelling",
      ", and see ?keenglm_path."
    )
  }
}

#' Refuse the parts of `control` that a path does not honour
#'
#' @param control List from [keenglm_control()].
#' @noRd
check_path_control <- function(control) {
  if (identical(control, session$default_control)) {
    return(invisible())
  }
  others <- setdiff(names(control), path_controls)
  changed <- others[!mapply(function(a, b) a == b, control[others], session$default_control[others])]
  if (length(changed) > 0L) {
    abort_input("A path has no use for ", enumerate(changed, quote = "`"), " in `control`. Leave it out.")
  }
}

#' Check the `measure` argument
#'
#' @param measure Anything.
#' @param family Family object.
#' @noRd
check_measure <- function(measure, family) {
  measure <- check_choice(measure, "measure", names(measure_labels))
  if (any(measure == c("class", "auc")) && !is_binomial(family)) {
    abort_input("measure = \"", measure, "\" needs a binomial response. Use \"deviance\", \"mse\" or \"mae\".")
  }
  measure
}

#' Is the response a proportion of events?
#'
#' @inheritParams check_measure
#' @noRd
is_binomial <- function(family) {
  any(family$family == c("binomial", "quasibinomial"))
}

#' The term of each column but the intercept, as a factor
#'
#' @param recipe Recipe.
#' @param terms Terms object.
#' @noRd
formula_terms <- function(recipe, terms) {
  coded_factor(as.integer(recipe$assign[recipe$assign > 0L]), attr(terms, "term.labels"))
}

#' The same for a matrix, each of whose columns is a term unless `group` joins them
#'
#' @param group Anything.
#' @param names Character names of the columns.
#' @noRd
matrix_terms <- function(group, names) {
  if (length(group) == 1L) {
    return(coded_factor(seq_along(names), make.unique(names)))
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
  if (!is.numeric(penalty) || anyNA(penalty) || any(penalty < 0)) {
    abort_input("`penalty` must hold numbers, none of them negative or missing.")
  }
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

#' The columns of each penalised term that has several, without those that are left out
#'
#' @param factors Numeric vector from [penalty_factors()].
#' @inheritParams penalty_factors
#' @noRd
penalty_groups <- function(factors, terms) {
  groups <- split(seq_along(terms), terms)
  groups <- groups[lengths(groups) > 1L]
  groups <- lapply(groups, function(columns) columns[is.finite(factors[columns])])
  mixed <- vapply(groups, function(columns) length(unique(factors[columns])) > 1L, NA)
  if (any(mixed)) {
    abort_input(
      "`penalty` differs among the columns of ", enumerate(names(groups)[mixed], quote = "`"),
      ", which `group` selects whole. Give the term one penalty."
    )
  }
  Filter(function(columns) any(factors[columns] > 0), groups)
}
