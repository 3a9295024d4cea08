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
  family <- as_family(family, parent.frame())
  native <- native_engine(family)
  control <- as_control(control)
  settings <- runtime_settings(control$threads)
  intercept <- check_flag(intercept, "intercept")
  x <- as_predictor_matrix(x)
  names <- predictor_names(x)
  check_width(length(names), "x", FALSE, control$max_columns %||% default_dense_columns)
  check_finite_matrix(x, names, seq_along(names), settings)
  labels <- row_names_of(y)
  rows <- dim(x)[[1L]]
  inputs <- list(y = y, weights = weights, offset = offset, etastart = etastart, mustart = mustart)
  response <- matrix_response(inputs, rows, family, native, labels, settings)
  recipe <- model_matrix_recipe(x, names)
  problem <- make_problem(make_design(recipe, list(x), rows), response, family, native)
  # glm.fit() leaves the offset out of a null model with an intercept; glm() then refits that.
  plain_null <- intercept && !is.null(offset)
  core <- run_core(
    problem, names, control, start, null_has_intercept = if (plain_null) NA else intercept,
    wanted = c("rows", "covariance", "triangle"), row_names = labels, settings = settings
  )
  if (plain_null) core$null_deviance <- null_deviance_without_offset(problem, family, control)
  check_singular(core, names, singular.ok)
  options <- list(control = control, coding = "contrasts", firth = FALSE)
  fit <- assemble_fit(core, problem, family, recipe, options, list(class = "keenglm"), intercept)
  if (is.null(fit$qr) && length(names) > 0L) fit[qr_components] <- triangle_components(fit, core$triangle)
  names(fit$coefficients) <- dimnames(x)[[2L]]
  fit
}

#' The recipe for a model matrix. A leading column of ones becomes the core's own intercept
#'
#' @param x Matrix.
#' @param names Character names of its columns.
#' @noRd
model_matrix_recipe <- function(x, names) {
  count <- length(names)
  constant <- count > 0L && all(x[seq_len(dim(x)[[1L]])] == 1)
  list(
    intercept = constant, matrix_columns = count, terms = list(1L), names = names,
    assign = attr(x, "assign") %||% (seq_len(count) - constant),
    basis = if (constant) c(1L, 0L, seq_len(count)[-1L])
  )
}

#' The deviance of the intercept alone
#'
#' @param problem List from [make_problem()].
#' @param family Family object.
#' @param control List from [keenglm_control()].
#' @noRd
null_deviance_without_offset <- function(problem, family, control) {
  problem$response$offset <- NULL
  problem$design <- list(rows = problem$design$rows, intercept = TRUE)
  control$trace <- FALSE
  run_core(problem, "(Intercept)", control, wanted = NULL)$null_deviance
}
