#' The fitting function for `glm()`
#'
#' Takes the arguments of [glm.fit()] and returns its value, so that
#' `glm(..., method = keenglm_fit)` works. That route still builds the model matrix, so
#' [keenglm()] is faster.
#'
#' @param x Numeric model matrix, with the intercept's column if there is one.
#' @param y The response, in any form that the family takes.
#' @param weights,offset,etastart,mustart Numeric vectors with a value for each row, or `NULL`.
#' @param start Numeric starting values for the coefficients, or `NULL`.
#' @param intercept Flag: does the null model have an intercept?
#' @inheritParams keenglm
#' @return A list with the components that [glm.fit()] returns. Its `qr` is that of the triangle
#'   `R`, and `effects` has only the first `rank` elements, because no n by p factor is formed.
#' @examples
#' glm(am ~ wt, binomial, mtcars, method = keenglm_fit)
#' keenglm_fit(cbind(1, mtcars$wt), mtcars$am, family = binomial())$coefficients
#' @export
keenglm_fit <- function(x, y, weights = NULL, start = NULL, etastart = NULL, mustart = NULL, offset = NULL,
                        family = gaussian(), control = list(), intercept = TRUE, singular.ok = TRUE) {
  if (missing(x) || missing(y)) abort_input("Both `x` and `y` must be given.")
  spec <- default_spec(as_family(family, parent.frame()), as_control(control))
  spec$singular_ok <- check_flag(singular.ok, "singular.ok")
  intercept <- check_flag(intercept, "intercept")
  inputs <- list(y = y, weights = weights, offset = offset, etastart = etastart, mustart = mustart)
  rows <- model_matrix_rows(spec, x, inputs)
  problem <- rows_problem(rows, spec)
  # glm.fit() leaves the offset out of a null model with an intercept; glm() then refits that.
  plain_null <- intercept && !is.null(offset)
  wanted <- c("rows", "covariance", "triangle")
  core <- run_core(problem, check_start(start, rows), wanted, if (plain_null) NA else intercept, rows$labels)
  if (plain_null) core$null_deviance <- null_deviance_without_offset(problem)
  fit <- assemble_fit(core, rows, spec, intercept)
  if (is.null(fit$qr) && length(core$coefficients) > 0L) fit[qr_components] <- triangle_components(fit, core$triangle)
  names(fit$coefficients) <- dimnames(rows$data)[[2L]]
  fit
}

#' The rows for a model matrix, which holds any intercept as a column of its own
#'
#' @inheritParams matrix_rows
#' @noRd
model_matrix_rows <- function(spec, x, inputs) {
  x <- as_predictor_matrix(x)
  count <- dim(x)[[1L]]
  names <- predictor_names(x)
  check_width(length(names), "x", FALSE, spec$control$max_columns %||% default_dense_columns)
  check_finite_matrix(x, names, seq_along(names), spec$settings)
  labels <- row_names_of(inputs$y)
  response <- matrix_response(inputs, count, spec$family, spec$native, labels, spec$settings)
  recipe <- model_matrix_recipe(x, names)
  list(
    recipe = recipe, problem = make_problem(make_design(recipe, list(x), count), response, spec$family, spec$native),
    count = count, labels = labels, fields = list(class = "keenglm"), data = x
  )
}

#' The recipe for a model matrix. A leading column of ones becomes the core's own intercept
#'
#' @param x Matrix.
#' @param names Character names of its columns.
#' @noRd
model_matrix_recipe <- function(x, names) {
  count <- length(names)
  constant <- count > 0L && .Call(C_starts_with_ones, if (isS4(x)) x[, 1L] else x, dim(x)[[1L]])
  list(
    intercept = constant, matrix_columns = count, terms = list(1L), names = names,
    assign = attr(x, "assign") %||% (seq_len(count) - constant),
    basis = if (constant) c(1L, 0L, seq_len(count)[-1L])
  )
}

#' The deviance of the intercept alone
#'
#' @param problem Problem.
#' @noRd
null_deviance_without_offset <- function(problem) {
  if (is.null(problem$engine$distribution)) {
    return(problem$engine$deviance_at_mean())
  }
  problem$response$offset <- NULL
  problem$design <- list(rows = problem$design$rows, intercept = TRUE)
  .Call(C_null_deviance, problem, problem$settings)
}
