typed_consequence <- "and a typed-in model does not have the original data"

#' A model from published figures
#'
#' Builds a model that predicts, with standard errors and intervals, from coefficients and their
#' covariance. Tests and intervals treat the dispersion as known.
#'
#' @param formula A formula, with or without a response. Each variable must be one numeric column
#'   or a factor in `xlevels`. A term whose value in a row depends on other rows, such as `scale(x)`,
#'   `poly(x, 2)` or `I(x - mean(x))`, is refused unless its constants are written out.
#' @param coefficients Numeric vector in the order of the model matrix's columns, or named as they are.
#' @param vcov The covariance of the coefficients, dispersion included: a matrix, or its upper
#'   triangle packed by column. Without it there are no standard errors.
#' @param dispersion Positive number. It is needed only for future observations, and is 1 for the
#'   binomial and Poisson families.
#' @param xlevels Named list of the levels of each factor. Give an ordered factor's with [ordered()],
#'   and a logical variable's as `c(FALSE, TRUE)`. Factors have their usual `contrasts`, or a column
#'   for every level if there are that many coefficients.
#' @inheritParams keenglm
#' @return A model of class `"keenglm"` with no rows, for [predict.keenglm()] and [estimable()].
#' @examples
#' model <- keenglm_model(~dose, binomial, c(-2.8682, -0.4264), c(0.0148, 0.0014, 0.0255))
#' predict(model, data.frame(dose = 1), type = "response", se.fit = TRUE, trials = 516)
#' @export
keenglm_model <- function(formula, family, coefficients, vcov, dispersion = NULL, xlevels = NULL, contrasts = NULL) {
  if (missing(formula) || missing(family) || missing(coefficients)) {
    abort_input("`formula`, `family` and `coefficients` must all be given.")
  }
  family <- as_family(family, parent.frame())
  terms <- stats::delete.response(model_terms(formula, NULL, parent.frame()))
  frame <- template_frame(terms, xlevels, names(coefficients))
  coding <- "contrasts"
  if (length(make_recipe(frame, coding = "full")$recipe$names) == length(coefficients)) coding <- "full"
  recipe <- make_recipe(frame, contrasts, coding)$recipe
  names <- recipe$names
  if (!is.numeric(coefficients) || length(coefficients) != length(names) || !all(is.finite(coefficients))) {
    abort_input("`coefficients` must have ", length(names), " finite numbers, for ", enumerate(names, quote = "`"), ".")
  }
  places <- name_order(names(coefficients), names, "coefficients")
  dispersion <- check_dispersion(dispersion) %||% family_dispersion(family)
  model <- list(
    coefficients = with_names(as.double(coefficients)[places], names), rank = length(names), family = family,
    call = match.call(), terms = terms, xlevels = recipe$levels, contrasts = recipe$contrasts,
    format_version = format_version, recipe = recipe, options = list(coding = coding, dispersion = dispersion),
    totals = list(dispersion = dispersion %||% 1, estimated = FALSE, adjusted = FALSE, unknown = is.null(dispersion)),
    package = package_anchor
  )
  covariance <- if (missing(vcov) || is.null(vcov)) {
    matrix(NA_real_, length(names), length(names), dimnames = list(names, names))
  } else {
    given_covariance(unpack_covariance(vcov, places), model) / model$totals$dispersion
  }
  model$solution <- list(
    covariance = dense_covariance(covariance), dependent = integer(), null_space = unit_rows(integer(), length(names)),
    centre = numeric(length(names))
  )
  structure(model, class = "keenglm")
}

#' A model frame with no rows, whose variables are numeric or have given levels
#'
#' @param terms Terms object with no response.
#' @param xlevels Anything.
#' @param names Character names of the coefficients, or `NULL`.
#' @noRd
template_frame <- function(terms, xlevels, names) {
  expressions <- as.list(attr(terms, "variables"))[-1L]
  labels <- vapply(expressions, function(term) deparse1(term, backtick = !is.symbol(term)), "")
  is_levels <- function(levels) is.atomic(levels) && length(levels) > 0L && anyDuplicated(as.character(levels)) == 0L
  named <- is.list(xlevels) && sum(names(xlevels) %in% labels) == length(xlevels)
  if (!is.null(xlevels) && !(named && all(vapply(xlevels, is_levels, NA)))) {
    abort_input("`xlevels` must be a list of distinct levels, named by variables of the formula.")
  }
  examples <- example_values(expressions, xlevels, environment(terms))
  columns <- Map(labels, examples, f = function(name, example) {
    levels <- xlevels[[name]]
    if (is.null(levels) && (is.matrix(example) || is.logical(example))) {
      return(rows_of(example, integer()))
    }
    if (is.logical(levels) || (is.null(levels) && paste0(name, "TRUE") %in% names)) {
      return(logical())
    }
    if (is.null(levels)) numeric() else factor(character(), as.character(levels), ordered = is.ordered(levels))
  })
  as_frame(with_names(columns, labels), terms, NULL)
}

#' A typed-in model's computed variables on made-up rows, which show their shapes and any dependence
#'
#' @param expressions List of the model's variables.
#' @param xlevels Named list of levels, or `NULL`.
#' @param env Environment of the formula.
#' @return A list, with `NULL` for a plain variable and for one that fails on these rows.
#' @noRd
example_values <- function(expressions, xlevels, env) {
  computed <- vapply(expressions, is.call, NA)
  # A name that is bound here may be a constant. If new data supply it, prediction tries the term again.
  is_variable <- function(name) name %in% names(xlevels) || !exists(name, env) || is.function(value_of(name, env))
  names <- Filter(is_variable, all.vars(as.expression(expressions[computed])))
  count <- 4L * trial_size
  rows <- Map(names, seq_along(names), f = function(name, k) rep_len(xlevels[[name]] %||% sin(k * 1:count)^2, count))
  refuse_dependent(dependent_calls(expressions[computed], rows, env), typed_consequence)
  unobserved(lapply(expressions, function(code) if (is.call(code)) attempt(code, rows, env)))
}

#' A covariance as a matrix. One without names is in the order in which the coefficients were given
#'
#' @param vcov Anything.
#' @param places Integer vector: where each of the model's coefficients was given.
#' @noRd
unpack_covariance <- function(vcov, places) {
  count <- length(places)
  if (is.numeric(vcov) && is.null(dim(vcov)) && length(vcov) == count * (count + 1) / 2) {
    packed <- vcov
    vcov <- matrix(0, count, count)
    vcov[upper.tri(vcov, diag = TRUE)] <- packed
    vcov[lower.tri(vcov)] <- t(vcov)[lower.tri(vcov)]
  }
  if (identical(dim(vcov), c(count, count)) && is.null(colnames(vcov))) vcov[places, places, drop = FALSE] else vcov
}
