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
#' intercept and any absorbed effects have no penalty. A constant column stays at 0, and so a level that
#' a factor declares but no row has gets an effect of 0. This is glmnet's objective, except that
#' neither \eqn{v} nor a normal response is rescaled.
#'
#' For a term that is selected whole, \eqn{b} is the length of its orthonormalised coefficients: the
#' standard deviation of its part in the linear predictor, whatever its coding. Then \eqn{|b|} is
#' multiplied by the root of the term's rank. Without an intercept the term is not centred, and without
#' `standardize` it is not orthonormalised.
#'
#' @section Accuracy:
#' Every point is checked against its optimality conditions, on all columns, once they are standardised.
#' On small data, and at a penalty of 0, these must hold to `epsilon` times the typical score of a row.
#' On larger data the tolerance widens, by default to about 0.0001 of that score, and it narrows again
#' with a smaller `epsilon`. A point that fails gives a warning, and is marked in `converged`.
#'
#' If columns without a penalty are separated, as a level with no events is, the path is the limit in
#' which their coefficients are infinite. They are reported as large numbers, with a warning.
#'
#' The path stops, with a warning, where the penalised columns run into separation, where a lasso with more
#' columns than rows leaves under 0.1% of the null deviance, or where a mean reaches the edge of its range,
#' as it can under `poisson("identity")`. The points before that are returned.
#'
#' @section Cross-validation:
#' Each fold's path is the one that the other rows would give at the same penalties, standardised
#' afresh. A level that those rows lack has an effect of 0. The constants of terms such as `ns()`
#' come from all the rows, and a row keeps all of its `frequency` in one fold.
#'
#' A held-out row is not scored if the other rows lack its absorbed level, or if their unpenalised columns
#' are separated so that its deviance is infinite. No penalty could change its score. The printed path
#' says how much of the weight such rows have.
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
#'   1/100 with more columns than rows. For that start, an `alpha` below 0.001 counts as 0.001. With a ridge
#'   part they go further if they must, until it shrinks the coefficients as little, in any units.
#' @param nlambda Whole number: how many penalties to choose if `lambda` is `NULL`.
#' @param penalty Numeric vector, named by terms or columns, that multiplies their penalty. The rest get
#'   1. A 0 leaves one unpenalised, and `Inf` leaves it out. Without names it has a number for each column
#'   but the intercept, or for each term.
#' @param group Flag: select whole terms? For a matrix, a vector that gives each column's term.
#' @param standardize Flag: penalise the coefficients of columns that have unit variance? They are
#'   reported on the data's scale in either case.
#' @param folds A whole number of folds, to which rows are dealt at random, or a vector with a fold for
#'   each row, looked up like the formula's variables. `NULL` means no cross-validation.
#' @param measure String: what cross-validation chooses the penalty by. Beside the `"deviance"` there are
#'   the mean squared and absolute errors, `"mse"` and `"mae"`, and for a binomial response the rate of
#'   misclassification, `"class"`, and the area under the ROC curve, `"auc"`. As in glmnet, a binomial
#'   row's squared or absolute error counts for both outcomes, and so twice.
#' @param constraints Character vector of bounds on single coefficients, such as `"age >= 0"`, and of monotone
#'   factors, such as `"increasing(band)"` and `"decreasing(band)"`. A monotone factor is shrunk level by level, so
#'   it has treatment contrasts even if it is ordered. A level with no rows gets the effect nearest to 0 that keeps
#'   the order.
#' @param absorb One-sided formula of terms that are fitted without a penalty and are not reported, as in
#'   [keenglm()]. `predict()` uses their effects.
#' @param cluster,cache For chunks, as in [keenglm_chunked()].
#' @param progress Flag: show the progress of a long run?
#' @param intercept Flag: add a constant column?
#' @return A list of class `"keenglm_path"`, which holds no rows and can be saved:
#'   * `lambda`, the penalties, and `coefficients`, a matrix with a column for each.
#'   * For each penalty, the `deviance`, the number of `nonzero` coefficients beside the intercept, the
#'     largest `violation` of the optimality conditions when it was checked, and whether it `converged`.
#'   * `null.deviance`, `nobs`, and `end`: "complete", "separation", "saturation" or "boundary".
#'   * With `folds`, `cv`: a data frame of `lambda`, the held-out `deviance` for each unit of weight, a column named
#'     by any other `measure`, and the measure's `std.error` over the folds. They are `NA` where a fold's fit failed.
#' @seealso [coef.keenglm_path()] for the methods, and `vignette("penalised", package = "keenglm")`.
#' @examples
#' set.seed(1)
#' path <- keenglm_path(breaks ~ wool * tension, poisson, warpbreaks, folds = 6)
#' path
#' coef(path, "min")
#' keenglm_path(as.matrix(mtcars[-1]), mtcars$mpg, alpha = 0.5, penalty = c(wt = 0))
#' monotone <- keenglm_path(
#'   cbind(ncases, ncontrols) ~ alcgp + tobgp, binomial, esoph,
#'   absorb = ~agegp, constraints = c("increasing(alcgp)", "increasing(tobgp)")
#' )
#' coef(monotone, 0.01)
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
                                 cluster = NULL, cache = TRUE, progress = interactive(), frequency = NULL,
                                 constraints = NULL, absorb = NULL, measure = "deviance") {
  if (missing(formula)) abort_input("`formula` is missing. Give one such as y ~ x.")
  spec <- path_spec(match.call(), environment(), parent.frame(), "path")
  spec$group <- check_flag(group, "group")
  if (missing(data)) data <- NULL
  folds <- formula_folds(spec, formula, data)
  spec$extras$folds <- folds[["code"]]
  with_source(spec, formula, data, function(source) path_from_source(source, spec, folds))
}

#' @rdname keenglm_path
#' @export
keenglm_path.default <- function(x, y, family = gaussian, weights = NULL, offset = NULL, ..., alpha = 1, lambda = NULL,
                                 nlambda = 100, penalty = NULL, group = FALSE, standardize = TRUE, folds = NULL,
                                 intercept = TRUE, control = list(), progress = interactive(), frequency = NULL,
                                 constraints = NULL, absorb = NULL, measure = "deviance") {
  if (missing(x) || missing(y)) abort_input("Give a formula such as y ~ x, or both a matrix `x` and a response `y`.")
  spec <- path_spec(match.call(), environment(), parent.frame(), c("path", "matrix"))
  spec$group <- length(group) > 1L || check_flag(group, "group")
  rows <- matrix_rows(spec, x, list(y = y, weights = weights, offset = offset, frequency = frequency), intercept)
  folds <- as_folds(folds)
  rows$problem$response$fold <- numeric_column(folds$codes, "folds", rows$count)
  fit_path(rows, matrix_terms(group, rows$recipe$names[rows$recipe$assign > 0L]), folds, spec)
}

#' The path for a formula's data, in memory or in chunks
#'
#' @param source Source.
#' @param spec List from [path_spec()].
#' @param folds List from [formula_folds()].
#' @noRd
path_from_source <- function(source, spec, folds) {
  if (!is.null(source$job) && !is.null(folds[["code"]])) {
    folds <- named_folds(sort(unique(unlist(ask_workers(source$job, "step_find_folds")))))
    ask_workers(source$job, "step_learn_folds", folds$labels)
  }
  spec$contrasts <- with_monotone_contrasts(spec, source$frame)
  declared <- declared_levels(source)
  source$frame <- with_empty_levels(source$frame, declared, spec)
  rows <- source_rows(source, spec)
  if (is.null(source$job)) rows$problem$response$fold <- source$frame[["(folds)"]]
  path <- fit_path(rows, formula_terms(rows$recipe, rows$terms), folds, spec)
  path$recipe <- with_zero_effects(path$recipe, declared)
  count <- variable_length(rows$fields, if (is.null(source$job)) rows$count else 0L)
  replayed <- list(spec$call[["offset"]], absorbed_calls(rows$absorb))
  path$terms <- slim_terms(rows$terms, replayed, rows$fields$data, count, new.env())
  path$replay <- rows$fields$replay
  path
}
