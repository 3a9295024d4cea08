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
#' @param p_star,rank In place of `vcov`, the matrix that [p_star()] describes and the model's rank. The model then
#'   knows its null space, and reports the solution of least length. A family with a free dispersion needs `dispersion`
#'   too. The null vectors of factors hold whole numbers, so any entry that is whole to within the rounding of the
#'   figures is taken to be exactly so.
#' @inheritParams keenglm
#' @return A model of class `"keenglm"` with no rows, for [predict.keenglm()], [estimable()] and
#'   [constrain()].
#' @examples
#' model <- keenglm_model(~dose, binomial, c(-2.8682, -0.4264), c(0.0148, 0.0014, 0.0255))
#' predict(model, data.frame(dose = 1), type = "response", se.fit = TRUE, trials = 516)
#' @export
keenglm_model <- function(formula, family, coefficients, vcov, dispersion = NULL, xlevels = NULL, contrasts = NULL,
                          p_star = NULL, rank = NULL) {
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
    report = list(hidden = 0L, kind = "drop"), package = package_anchor
  )
  model$solution <- list(
    coefficients = unname(model$coefficients), dependent = integer(),
    null_space = unit_rows(integer(), length(names)), centre = numeric(length(names))
  )
  class(model) <- "keenglm"
  if (missing(vcov)) vcov <- NULL
  if (is.null(p_star) && is.null(rank)) {
    return(with_typed_covariance(model, vcov, places))
  }
  if (!is.null(vcov)) abort_input("`p_star` and `rank` take the place of `vcov`. Give one or the other.")
  with_p_star(model, p_star, rank, places)
}

#' A typed-in model with its covariance
#'
#' @param model Model, without it.
#' @inheritParams unpack_covariance
#' @noRd
with_typed_covariance <- function(model, vcov, places) {
  covariance <- if (is.null(vcov)) {
    matrix(NA_real_, length(places), length(places))
  } else {
    given_covariance(unpack_covariance(vcov, places), model) / model$totals$dispersion
  }
  model$solution$covariance <- dense_covariance(covariance)
  model
}

#' A typed-in model with the covariance and null space that P* holds
#'
#' @param p_star,rank Anything.
#' @inheritParams with_typed_covariance
#' @noRd
with_p_star <- function(model, p_star, rank, places) {
  count <- length(places)
  if (!is.numeric(p_star) || !identical(dim(p_star), c(count, count)) || !all(is.finite(p_star)) || is.null(rank)) {
    abort_input("Give `p_star` as a ", count, " by ", count, " matrix of finite numbers, together with `rank`.")
  }
  if (model$totals$unknown) abort_input("P* does not hold the dispersion, which this family needs. Give `dispersion`.")
  model$rank <- as.integer(check_number(rank, "rank", 0, count, whole = TRUE))
  if (!is.null(colnames(p_star))) places <- name_order(colnames(p_star), model$recipe$names, "p_star")
  columns <- unname(t(p_star[, places, drop = FALSE])) + 0
  root <- columns[, seq_len(model$rank), drop = FALSE]
  null <- columns[, seq_len(count) > model$rank, drop = FALSE]
  if (ncol(null) > 0L) {
    check_null_vectors(null, root)
    echelon <- typed_null_space(null)
    root <- root - echelon$vectors %*% root[echelon$dependent, , drop = FALSE]
    model$solution[c("dependent", "null_space")] <- list(echelon$dependent, as_sparse_rows(t(echelon$vectors)))
  }
  model$solution$covariance <- dense_covariance(diag(0), root, rowSums(root^2))
  if (ncol(null) > 0L) with_report(model, report_choice(NULL, "minimum_norm")) else model
}

#' Stop unless the two parts of P* are orthogonal, to the two digits that any printed figures have
#'
#' @param null,root Matrices: its last rows and its first ones, as columns.
#' @noRd
check_null_vectors <- function(null, root) {
  tolerance <- 0.05
  orthonormal <- all(abs(crossprod(null) - diag(ncol(null))) <= tolerance)
  if (!orthonormal || any(abs(crossprod(null, root)) > tolerance * max(abs(root), 0))) {
    abort_input(
      "The rows of `p_star` after the first `rank` must be orthonormal, and orthogonal to the others. ",
      "Check `rank`, and that the matrix is not transposed."
    )
  }
}

#' Null vectors from figures, in the form that a fit has: the `vectors`, and the `dependent` column of each
#'
#' @param null Matrix with orthonormal columns, perhaps rounded for print.
#' @noRd
typed_null_space <- function(null) {
  # Each entry computed below combines the rounding of several printed figures, so the allowance grows with their
  # number.
  noise <- max(printed_rounding(null), 1e-13) * 4 * sqrt(length(null))
  sizes <- sqrt(rowSums(null^2))
  candidates <- rev(which(sizes > min(noise, max(sizes) / 10)))
  # R's default QR keeps the columns in their order. They are given last first, so that, as in glm(), the last are
  # aliased.
  parts <- qr(t(null[candidates, , drop = FALSE]), tol = min(10 * noise, 0.1))
  dependent <- sort(candidates[parts$pivot[seq_len(ncol(null))]])
  vectors <- with_input_errors(null %*% solve(null[dependent, , drop = FALSE]), "`p_star` has too few digits")
  whole <- abs(vectors - round(vectors)) <= noise * max(abs(vectors))
  vectors[whole] <- round(vectors[whole])
  list(vectors = vectors, dependent = dependent)
}

#' A model frame with no rows, whose variables are numeric or have given levels
#'
#' @param terms Terms object with no response.
#' @param xlevels Anything.
#' @param names Character names of the coefficients, or `NULL`.
#' @noRd
template_frame <- function(terms, xlevels, names) {
  expressions <- as.list(attr(terms, "variables"))[-1L]
  labels <- variable_labels(terms)
  check_xlevels(xlevels, labels)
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

#' Stop unless `xlevels` gives distinct levels for some of a formula's variables
#'
#' @inheritParams template_frame
#' @param labels Character names of the variables.
#' @noRd
check_xlevels <- function(xlevels, labels) {
  is_levels <- function(levels) is.atomic(levels) && length(levels) > 0L && anyDuplicated(as.character(levels)) == 0L
  named <- is.list(xlevels) && sum(names(xlevels) %in% labels) == length(xlevels)
  if (!is.null(xlevels) && !(named && all(vapply(xlevels, is_levels, NA)))) {
    abort_input("`xlevels` must be a list of distinct levels, named by variables of the formula.")
  }
}

#' Evaluate a typed-in model's computed variables on made-up rows
#'
#' That shows how many columns each has, and whether its value in one row depends on the others.
#'
#' @param expressions List of the model's variables.
#' @param xlevels Named list of levels, or `NULL`.
#' @param env Environment of the formula.
#' @return A list, with `NULL` for a plain variable and for one that fails on these rows.
#' @noRd
example_values <- function(expressions, xlevels, env) {
  computed <- vapply(expressions, is.call, NA)
  # A name that exists in the formula's environment is taken for a constant. If new data supply it after all, prediction
  # checks the term again.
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
