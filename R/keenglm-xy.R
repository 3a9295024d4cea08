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
#' @param absorb As for [keenglm()]. Its variables are looked up where its formula was written. To predict, give
#'   `newdata` as a list of the matrix, named `x`, and those variables.
#' @param aliased String. `"drop"` reports `NA` for aliased columns, and `"minimum_norm"` the solution of least length.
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
  spec <- model_spec(match.call(), environment(), parent.frame(), "matrix")
  if (!is.null(trials) && !grepl("binomial$", spec$family$family)) abort_input("`trials` needs family = binomial.")
  if (is.numeric(trials) && length(trials) == 1L) trials <- rep_len(trials, NROW(y))
  inputs <- list(y = y, weights = weights, offset = offset, trials = trials, frequency = frequency)
  fit_rows(matrix_rows(spec, x, inputs, intercept, columns), spec)
}
