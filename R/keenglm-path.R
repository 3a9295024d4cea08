#' Lasso, ridge and elastic-net paths
#'
#' Fits a generalized linear model at each of a sequence of penalties, from a formula, a matrix or
#' chunks, and cross-validates it. The model matrix is never built.
#'
#' Each point minimises
#' \deqn{\frac{D}{2 \sum w} + \lambda \sum_j v_j \left(\alpha |b_j| + (1 - \alpha) b_j^2 / 2\right)}{
#' D / (2 sum(w)) + lambda sum(v (alpha |b| + (1 - alpha) b^2 / 2))}
#' where \eqn{D} is the deviance, \eqn{w} the prior weights and \eqn{v} the `penalty`. Under
#' `standardize`, \eqn{b_j} is a coefficient times its column's weighted standard deviation. The
#' intercept is free, and a constant column stays at 0. This is glmnet's objective, except that
#' neither \eqn{v} nor a normal response is rescaled.
#'
#' For a term that is selected whole, \eqn{b} is the length of its orthonormalised coefficients: the
#' standard deviation of its part in the linear predictor, whatever its coding. Then \eqn{|b|} is
#' multiplied by the root of the term's rank. Without an intercept the term is not centred, and without
#' `standardize` it is not orthonormalised.
#'
#' @section Accuracy:
#' Every point is checked against its optimality conditions, on all columns, once they are standardised.
#' On small data, and at a penalty of 0, these must hold to `epsilon` times the typical score of a row. On
#' larger data the tolerance widens, to at most 100 times that or `10 * sqrt(epsilon)` times the penalty,
#' which is 0.1%; one more step then gains further digits. The folds of such data get ten times that
#' tolerance if they have more rows than columns. A point that fails gives a warning, and is marked in
#' `converged`.
#'
#' The path stops, with a warning, where it runs into separation, where a design with more columns than
#' rows leaves under 0.1% of the null deviance, or where a mean reaches the edge of its range, as it can
#' under `poisson("identity")`. The points before that are returned.
#'
#' @section Cross-validation:
#' Each fold's path is the one that the other rows would give at the same penalties, standardised
#' afresh. A level that those rows lack has a coefficient of 0. The constants of terms such as `ns()`
#' come from all the rows.
#'
#' @inheritParams keenglm
#' @param x Numeric matrix, or a sparse matrix from the Matrix package, with no column for the intercept.
#' @param y The response, in any form that the family takes.
#' @param data A data frame, list or environment, or a source of chunks: see [chunks_files()].
#' @param ... `epsilon`, `maxit`, `threads` or `max_columns`, as for [keenglm_control()]. Any other
#'   argument is refused.
#' @param alpha Number from 0, for ridge, to 1, for the lasso.
#' @param lambda Numeric vector of penalties, which are sorted to decrease. By default they fall
#'   log-linearly from the least that keeps every penalised coefficient at 0, to 1/10,000 of it, or
#'   1/100 with more columns than rows. For that start, an `alpha` below 0.001 counts as 0.001.
#' @param nlambda Whole number: how many penalties to choose if `lambda` is `NULL`.
#' @param penalty Numeric vector, named by terms or columns, that multiplies their penalty. The rest get
#'   1, and 0 leaves one unpenalised. Without names it has a number for each column but the intercept,
#'   or for each term.
#' @param group Flag: select whole terms? For a matrix, a vector that gives each column's term.
#' @param standardize Flag: penalise the coefficients of columns that have unit variance? They are
#'   reported on the data's scale in either case.
#' @param folds A whole number of folds, to which rows are dealt at random, or a vector with a fold for
#'   each row, looked up like the formula's variables. `NULL` means no cross-validation.
#' @param cluster,cache For chunks, as in [keenglm_chunked()].
#' @param progress Flag: show the progress of a long run?
#' @param intercept Flag: add a constant column?
#' @return A list of class `"keenglm_path"`, which holds no rows and can be saved:
#'   * `lambda`, the penalties, and `coefficients`, a matrix with a column for each.
#'   * For each penalty, the `deviance`, the number of `nonzero` coefficients beside the intercept, the
#'     largest `violation` of the optimality conditions when it was checked, and whether it `converged`.
#'   * `null.deviance`, `nobs`, and `end`: "complete", "separation", "saturation" or "boundary".
#'   * With `folds`, `cv`: a data frame of `lambda`, the held-out `deviance` for each unit of weight, and
#'     its `std.error` over the folds. Both are `NA` where a fold's fit failed.
#' @seealso [coef.keenglm_path()] for the methods, and `vignette("penalised", package = "keenglm")`.
#' @examples
#' set.seed(1)
#' path <- keenglm_path(breaks ~ wool * tension, poisson, warpbreaks, folds = 6)
#' path
#' coef(path, "min")
#' keenglm_path(as.matrix(mtcars[-1]), mtcars$mpg, alpha = 0.5, penalty = c(wt = 0))
#' @export
keenglm_path <- function(x, ...) {
  by_formula <- "formula" %in% ...names() || (!missing(x) && is_string(x))
  UseMethod("keenglm_path", if (by_formula) ~. else if (!missing(x)) x)
}

#' @rdname keenglm_path
#' @export
keenglm_path.formula <- function(formula, family = gaussian, data, weights, subset, na.action, offset, ..., alpha = 1,
                                 lambda = NULL, nlambda = 100, penalty = NULL, group = FALSE, standardize = TRUE,
                                 folds = NULL, coding = "contrasts", contrasts = NULL, control = list(),
                                 cluster = NULL, cache = TRUE, progress = interactive()) {
  call <- match.call()
  caller <- parent.frame()
  if (missing(formula)) abort_input("`formula` is missing. Give one such as y ~ x.")
  control <- path_control(control, as.list(substitute(list(...)))[-1L], list(...))
  spec <- model_spec(call, environment(), caller, "path")
  spec <- path_spec(spec, alpha, lambda, nlambda, standardize, control)
  spec[c("penalty", "group")] <- list(penalty, check_flag(group, "group"))
  if (missing(data)) data <- NULL
  folds <- formula_folds(spec, formula, data)
  spec$extras$folds <- folds[["code"]]
  with_source(spec, formula, data, function(source) path_from_source(source, spec, folds))
}

#' @rdname keenglm_path
#' @export
keenglm_path.default <- function(x, y, family = gaussian, weights = NULL, offset = NULL, ..., alpha = 1, lambda = NULL,
                                 nlambda = 100, penalty = NULL, group = FALSE, standardize = TRUE, folds = NULL,
                                 intercept = TRUE, control = list(), progress = interactive()) {
  if (missing(x) || missing(y)) abort_input("Give a formula such as y ~ x, or both a matrix `x` and a response `y`.")
  control <- path_control(control, as.list(substitute(list(...)))[-1L], list(...))
  spec <- model_spec(match.call(), environment(), parent.frame(), c("path", "matrix"))
  spec <- path_spec(spec, alpha, lambda, nlambda, standardize, control)
  rows <- matrix_rows(spec, x, list(y = y, weights = weights, offset = offset), intercept)
  folds <- as_folds(folds)
  rows$problem$response$fold <- numeric_column(folds$codes, "folds", rows$count)
  spec[c("penalty", "group")] <- list(penalty, length(group) > 1L || check_flag(group, "group"))
  fit_path(rows$problem, rows$recipe, matrix_terms(group, predictor_names(rows$data)), folds, rows$count, spec)
}

#' The folds for a formula, with the `code` that gives each row's fold in the model frame, if there is any
#'
#' @inheritParams with_source
#' @noRd
formula_folds <- function(spec, formula, data) {
  code <- spec$call[["folds"]]
  if (!inherits(data, "keenglm_chunks")) {
    data <- as_model_data(data)
    folds <- as_folds(evaluate_folds(code, data, environment(model_terms(formula, data, spec$caller)), spec$caller))
    return(if (!is.null(folds)) c(folds, list(code = folds$codes)))
  }
  # Anything but a number or NULL is an expression in each chunk's columns.
  constant <- quietly(list(eval(code, spec$caller)))
  by_row <- is.null(constant) || is.function(constant[[1L]]) || length(constant[[1L]]) > 1L
  if (by_row) list(code = code) else if (!is.null(constant[[1L]])) c(as_folds(constant[[1L]]), list(code = NULL))
}

#' The path for a formula's data
#'
#' @param folds List from [formula_folds()].
#' @inheritParams source_rows
#' @noRd
path_from_source <- function(source, spec, folds) {
  if (!is.null(source$job) && !is.null(folds[["code"]])) {
    folds <- named_folds(sort(unique(unlist(ask_workers(source$job, "step_find_folds")))))
    ask_workers(source$job, "step_learn_folds", folds$labels)
  }
  rows <- source_rows(source, spec)
  if (is.null(source$job)) rows$problem$response$fold <- source$frame[["(folds)"]]
  path <- fit_path(rows$problem, rows$recipe, formula_terms(rows$recipe, rows$terms), folds, rows$count, spec)
  count <- variable_length(rows$fields, if (is.null(source$job)) rows$count else 0L)
  path$terms <- slim_terms(rows$terms, spec$call[["offset"]], rows$fields$data, count, new.env())
  path$replay <- rows$fields$replay
  path
}
