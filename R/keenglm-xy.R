#' Fit a generalized linear model to a matrix
#'
#' The same fit as [keenglm()], without a formula. A double matrix is read in place, and a sparse
#' one is never made dense.
#'
#' @param x Numeric matrix, or a sparse matrix from the Matrix package, with a row for each
#'   observation and no column for the intercept.
#' @param y The response, in any form that the family takes. With `trials`, a count of successes.
#' @param trials Numeric vector: each row's number of binomial trials.
#' @param weights,offset,frequency Numeric vectors with a value for each row; see [keenglm()].
#' @param vcov As for [keenglm()]. Variables to cluster by are looked up where their formula was written.
#' @param intercept Flag: add a constant column?
#' @param columns Integer, character or logical index of the columns of `x` to use.
#' @param start Numeric starting values for the coefficients.
#' @param absorb Must be `NULL`. [keenglm()] absorbs factors, and its formula can hold a matrix.
#' @inheritParams keenglm
#' @return A fit like that of [keenglm()], but with no formula. To predict, give a matrix with
#'   the columns of `x` as `newdata`.
#' @examples
#' keenglm_xy(cbind(dose = c(1, 0, -1)), c(19, 29, 24), binomial, trials = c(516, 560, 293))
#' @export
keenglm_xy <- function(x, y, family = gaussian, ..., trials = NULL, weights = NULL, offset = NULL,
                       intercept = TRUE, columns = NULL, aliased = "drop", dispersion = NULL,
                       control = list(...), start = NULL, firth = FALSE, vcov = NULL, frequency = NULL,
                       constraints = NULL, absorb = NULL) {
  if (missing(x) || missing(y)) abort_input("Both `x` and `y` must be given.")
  if (!is.null(absorb)) abort_input("`absorb` needs a formula. Use keenglm(y ~ x, absorb = ), where x is the matrix.")
  family <- as_family(family, parent.frame())
  native <- native_engine(family)
  control <- as_control(control, list(...))
  settings <- runtime_settings(control$threads)
  options <- list(
    control = control, coding = "contrasts", firth = check_firth(firth, family, native),
    dispersion = check_dispersion(dispersion), constraints = constraints
  )
  aliased <- check_aliased(aliased)
  choice <- read_covariance_choice(vcov)
  if (!is.null(trials) && !grepl("binomial$", family$family)) abort_input("`trials` needs family = binomial.")
  x <- as_predictor_matrix(x)
  names <- predictor_names(x)
  columns <- column_positions(columns, names)
  recipe <- matrix_recipe(names, check_flag(intercept, "intercept"), columns)
  check_width(length(columns), "x", recipe$intercept, control$max_columns %||% default_dense_columns)
  check_finite_matrix(x, names, columns, settings)
  labels <- rownames(x) %||% row_names_of(y)
  if (is.numeric(trials) && length(trials) == 1L) trials <- rep_len(trials, nrow(x))
  inputs <- list(y = y, weights = weights, offset = offset, trials = trials, frequency = frequency)
  response <- matrix_response(inputs, nrow(x), family, native, labels, settings)
  problem <- make_problem(make_design(recipe, list(x), nrow(x)), response, family, native)
  problem <- constrained_problem(problem, recipe, NULL, options)
  core <- run_core(
    problem, recipe$names, control, start, options$firth,
    wanted = wanted_for_fit(recipe), row_names = labels, settings = settings
  )
  context <- list(
    call = match.call(), predictors = x, offset = response$offset, trials = copy_column(response$trials),
    control = control[c("epsilon", "maxit", "trace")]
  )
  add_inference(finish_fit(assemble_fit(core, problem, family, recipe, options, context), aliased), choice, x)
}

#' A matrix that the core can read: dense, or a valid `dgCMatrix`
#'
#' @param x Anything.
#' @param name String: the argument.
#' @noRd
as_predictor_matrix <- function(x, name = "x") {
  if (is.matrix(x) && !is.object(x) && (is.numeric(x) || is.logical(x))) {
    return(x)
  }
  with_input_errors(
    if (isS4(x) && methods::is(x, "sparseMatrix")) {
      for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) x <- methods::as(x, class)
      methods::validObject(x)
    } else {
      if (!isS4(x)) x <- if (is.data.frame(x)) list2DF(plain_columns(as.list(x))) else plain_column(x, name)
      x <- as.matrix(x)
      if (!is.numeric(x) && !is.logical(x)) stop("it holds text or factors. Use keenglm() with a formula.")
    },
    paste0("`", name, "` must be a numeric matrix")
  )
  x
}

#' Names for a matrix's columns: its own, or x1, x2 and so on
#'
#' @param x Matrix.
#' @noRd
predictor_names <- function(x) {
  names <- dimnames(x)[[2L]] %||% character(dim(x)[[2L]])
  blank <- is.na(names) | !nzchar(names)
  if (any(blank)) names[blank] <- paste0("x", which(blank))
  names
}

#' The positions that a `columns` argument selects
#'
#' @param columns Integer, character or logical index, or `NULL` for all.
#' @param names Character names of the columns.
#' @noRd
column_positions <- function(columns, names) {
  all <- seq_along(names)
  if (is.null(columns)) {
    return(all)
  }
  positions <- if (is.character(columns)) {
    match(columns, names)
  } else if (is.logical(columns) && length(columns) == length(all)) {
    all[columns]
  } else if (is.numeric(columns) && all(-columns %in% all) && length(columns) > 0L) {
    all[columns]
  } else if (is.numeric(columns)) {
    match(columns, all)
  }
  if (is.null(positions) || anyNA(positions) || anyDuplicated(positions) > 0L) {
    abort_input(
      "`columns` must pick each column at most once: by name, by number from 1 to ", length(all),
      ", or by a flag for each."
    )
  }
  as.integer(positions)
}

#' Stop at a missing or infinite value in the columns that are used
#'
#' @param x Matrix from [as_predictor_matrix()].
#' @param names Character names of its columns.
#' @param columns Integer positions.
#' @param settings List from [runtime_settings()].
#' @noRd
check_finite_matrix <- function(x, names, columns, settings) {
  if (.Call(C_finite_columns, list(if (isS4(x)) x@x else x), settings)) {
    return(invisible())
  }
  for (j in columns) check_finite(stats::setNames(list(x[, j]), names[[j]]), rownames(x), settings)
}

#' Check and prepare per-row inputs that come as arguments, not from a model frame
#'
#' @param inputs Named list with `y`; absent inputs are `NULL`.
#' @param rows Number of rows of the predictors.
#' @param settings List from [runtime_settings()].
#' @inheritParams prepare_response
#' @noRd
matrix_response <- function(inputs, rows, family, native, labels, settings) {
  if (NROW(inputs$y) != rows) {
    abort_input("`y` has ", NROW(inputs$y), " rows but `x` has ", rows, ". Give a response for each row.")
  }
  if (rows == 0L) abort_no_rows()
  inputs <- plain_columns(without_nulls(inputs))
  checked <- inputs
  if (is.double(inputs$offset)) {
    checked$offset <- offset_in_use(inputs$offset, inputs$weights %||% inputs$trials, inputs$y, inputs$frequency)
  }
  check_finite(checked, labels, settings)
  prepare_response(inputs, family, native, "y", labels)
}
