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
  spec <- path_spec(call, as_family(family, caller), alpha, lambda, nlambda, standardize, control, progress)
  spec[c("penalty", "group", "contrasts")] <- list(penalty, check_flag(group, "group"), contrasts)
  spec$coding <- check_choice(coding, "coding", c("contrasts", "full"))
  if (missing(data)) data <- NULL
  na_action <- if (missing(na.action)) default_na_action(data) else na.action
  if (inherits(data, "keenglm_chunks")) {
    return(path_from_chunks(formula, data, na_action, cluster, cache, spec, caller))
  }
  if (!is.null(cluster) || !isTRUE(cache)) {
    abort_input("`cluster` and `cache` are for chunks. Give `data` as chunks_files() or the like, or leave them out.")
  }
  path_from_frame(formula, as_model_data(data), na_action, spec, caller)
}

#' @rdname keenglm_path
#' @export
keenglm_path.default <- function(x, y, family = gaussian, weights = NULL, offset = NULL, ..., alpha = 1, lambda = NULL,
                                 nlambda = 100, penalty = NULL, group = FALSE, standardize = TRUE, folds = NULL,
                                 intercept = TRUE, control = list(), progress = interactive()) {
  if (missing(x) || missing(y)) abort_input("Give a formula such as y ~ x, or both a matrix `x` and a response `y`.")
  control <- path_control(control, as.list(substitute(list(...)))[-1L], list(...))
  family <- as_family(family, parent.frame())
  spec <- path_spec(match.call(), family, alpha, lambda, nlambda, standardize, control, progress)
  x <- as_predictor_matrix(x)
  names <- predictor_names(x)
  recipe <- matrix_recipe(names, check_flag(intercept, "intercept"))
  check_finite_matrix(x, names, seq_along(names), spec$settings)
  inputs <- list(y = y, weights = weights, offset = offset)
  response <- matrix_response(inputs, nrow(x), family, spec$native, rownames(x) %||% row_names_of(y), spec$settings)
  folds <- as_folds(folds)
  response$fold <- numeric_column(folds$codes, "folds", nrow(x))
  spec[c("penalty", "group")] <- list(penalty, length(group) > 1L || check_flag(group, "group"))
  problem <- make_problem(make_design(recipe, list(x), nrow(x)), response, family, spec$native)
  fit_path(problem, recipe, matrix_terms(group, names), folds, nrow(x), spec)
}

#' The path for a formula and data in memory
#'
#' @param data Data frame, list, environment or `NULL`.
#' @param na_action Function, its name, or `NULL`.
#' @param spec List from [path_spec()], with the `penalty`, `group`, `contrasts` and `coding`.
#' @param caller Environment.
#' @inheritParams keenglm
#' @noRd
path_from_frame <- function(formula, data, na_action, spec, caller) {
  call <- spec$call
  terms <- model_terms(formula, data, caller)
  folds <- as_folds(evaluate_folds(call[["folds"]], data, environment(terms), caller))
  extras <- c(call_extras(call), without_nulls(list(folds = folds$codes)))
  frame <- fitting_frame(terms, data, extras, call[["subset"]], na_action, spec$settings)
  labels <- row_labels(frame)
  if (length(labels) == 0L) abort_no_rows()
  response <- prepare_response(frame_response(frame), spec$family, spec$native, names(frame)[[1L]], labels)
  response$fold <- frame[["(folds)"]]
  built <- path_recipe(frame, length(labels), spec)
  problem <- make_problem(make_design(built$recipe, built$values, length(labels)), response, spec$family, spec$native)
  path <- fit_path(problem, built$recipe, formula_terms(built$recipe, terms), folds, length(labels), spec)
  # What a fit keeps for new data depends on how many rows it had, and not on their values.
  fit <- list(
    call = call, terms = attr(frame, "terms"), model = frame, data = data, fitted.values = labels,
    na.action = attr(frame, "na.action")
  )
  fit <- add_replay(fit, data)
  path$terms <- slim_terms(fit$terms, call[["offset"]], data %||% environment(terms), source_rows(fit), new.env())
  path$replay <- fit$replay
  path
}

#' The path for a formula and a source of chunks
#'
#' @inheritParams path_from_frame
#' @inheritParams keenglm_chunked
#' @noRd
path_from_chunks <- function(formula, chunks, na_action, cluster, cache, spec, caller) {
  if (!is_string(cache)) cache <- check_flag(cache, "cache")
  model <- chunked_model(formula, spec$call, na_action, NULL, caller)
  code <- spec$call[["folds"]]
  # Anything but a number or NULL is an expression in each chunk's columns.
  constant <- quietly(list(eval(code, caller)))
  by_row <- is.null(constant) || is.function(constant[[1L]]) || length(constant[[1L]]) > 1L
  if (by_row) {
    model$extras$folds <- code
    model$names <- union(model$names, all.vars(code))
  }
  folds <- if (!by_row) as_folds(constant[[1L]])
  job <- new_job(chunks, cluster, spec$progress, NULL)
  on.exit(close_job(job))
  scan <- scan_source(job, chunks, cache, model, formula, caller, spec$control)
  if (by_row) {
    folds <- named_folds(sort(unique(unlist(ask_workers(job, "step_find_folds")))))
    ask_workers(job, "step_learn_folds", folds$labels)
  }
  built <- path_recipe(scan$frame, sum(scan$rows), spec)
  problem <- chunked_problem(job, scan, built, spec$family, spec$native, spec$control)
  terms <- attr(scan$frame, "terms")
  environment(terms) <- job$environment
  path <- fit_path(problem, built$recipe, formula_terms(built$recipe, terms), folds, sum(scan$rows), spec)
  path$terms <- slim_terms(terms, spec$call[["offset"]], scan$model$columns, NA, new.env())
  path$replay <- list(dependent = character())
  path
}

#' [make_recipe()] for a path, whose numeric columns need no square matrix however many they are
#'
#' @param frame Model frame.
#' @param rows Number of rows.
#' @inheritParams path_from_frame
#' @noRd
path_recipe <- function(frame, rows, spec) {
  columns <- sum(vapply(frame, NCOL, 0))
  most <- spec$control$max_columns %||% (if (columns > default_dense_columns) columns + default_dense_columns)
  make_recipe(frame, spec$contrasts, spec$coding, most, rows)
}
