# Methods for emmeans, as its vignette "xtending" describes them. It asks recover_data() for the fit's predictors,
# builds a grid of their values, and asks emm_basis() for the linear function of the coefficients at each grid point.
# nolint start: object_name_linter.

#' The fit's data, and the basis for a grid
#'
#' @param object Fit.
#' @param data Data frame, or `NULL` for the fit's own.
#' @param trms,xlev,grid,... As for the generics.
#' @noRd
#' @exportS3Method emmeans::recover_data
recover_data.keenglm <- function(object, data = NULL, ...) {
  # emmeans shows a returned string as the error. It would replace a raised error by a guess of its own.
  tryCatch(keenglm_error = conditionMessage, {
    if (is.null(data)) check_has_rows(object, "emmeans() without `data`")
    terms <- stats::delete.response(stats::terms(object))
    # emmeans reads the data again if the formula transforms them, so they must not have changed.
    if (is.null(data) && has_calls(attr(terms, "variables"))) fit_data(object)
    slopes <- absorbed_slope_variables(object)
    frame <- if (is.null(data)) frame_with_variables(object, slopes)
    recovered_data(object, terms, data, frame, addl.vars = slopes, ...)
  })
}

#' @exportS3Method emmeans::emm_basis
emm_basis.keenglm <- function(object, trms, xlev, grid, ...) {
  frame <- suppressWarnings(stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev))
  recipe <- object$recipe
  without_absorbed <- object
  without_absorbed$recipe$absorbed <- NULL
  x <- design_matrix(fit_design(without_absorbed, frame), recipe$names)
  x[!stats::complete.cases(.subset(frame, recipe$variables), seq_len(nrow(x))), ] <- NA
  basis <- list(
    X = x, bhat = unname(object$coefficients), null_vectors = null_vectors(object),
    functions = function(k) solution_functions(object, rbind(k)),
    V = covariance_without_aliased(object, emmeans::.my.vcov(object, ...)),
    misc = emmeans::.std.link.labels(object$family, list())
  )
  if (!is.null(recipe$absorbed)) basis <- with_absorbed_means(basis, object, frame, grid, "vcov." %in% ...names())
  triangle <- if (inherits(object, "glm")) triangle_components(object)$qr
  c(basis[c("X", "bhat", "V", "misc")], list(
    nbasis = orthonormal_span(basis$null_vectors),
    dffun = function(k, dfargs) if (is.function(dfargs$df)) dfargs$df(k) else dfargs$df,
    dfargs = list(df = grid_df(object, basis$functions, "vcov." %in% ...names())),
    model.matrix = if (!is.null(triangle)) emmeans::.cmpMM(triangle, assign = recipe$assign)
  ))
}

# nolint end

#' The predictors of a fit as emmeans wants them, with a row for each observation
#'
#' @param object Fit with a `call`, and perhaps `na.action`, `prior.weights` and `frequency`.
#' @param terms Terms object without a response.
#' @param data Data frame from the user, or `NULL`.
#' @param frame The fit's model frame, or `NULL` if `data` is given.
#' @param ... Further arguments for emmeans' method for calls.
#' @noRd
recovered_data <- function(object, terms, data, frame, ...) {
  frequency <- if (is.null(data)) object[["frequency"]]
  weights <- unname(per_observation(object$prior.weights, frequency))
  found <- emmeans::recover_data(object$call, terms, object$na.action, data = data, frame = frame, pwts = weights, ...)
  if (!is.data.frame(found) || nrow(found) != length(frequency)) {
    return(found)
  }
  # emmeans sets a covariate to its unweighted mean over these rows, so each must appear as often as its frequency.
  rows <- repeated_rows(frequency) %||%
    abort_input("The frequencies are fractional or too large to repeat. Give emmeans() `data` to average over.")
  structure(take_rows(`row.names<-`(found, NULL), rows), row.names = .set_row_names(length(rows)))
}

#' The degrees of freedom for emmeans: a number, or a function of the multipliers of the basis's coefficients
#'
#' @param object Fit.
#' @param functions Function that turns those multipliers into a function of the fit's solution.
#' @param is_replaced Flag: has the user given emmeans another covariance?
#' @noRd
grid_df <- function(object, functions, is_replaced) {
  # emmeans gives a glm fit t tests only in these two families.
  if (!needs_small_sample_test(object) && !object$family$family %in% c("gaussian", "Gamma")) {
    return(Inf)
  }
  if (is_replaced || !has_satterthwaite_df(object)) {
    return(wald_df(object))
  }
  function(k) if (anyNA(functions(k))) NA_real_ else function_df(object, functions(k))
}

#' Orthonormal columns that span the same space as some vectors; for none, the 1 by 1 `NA` that emmeans expects
#'
#' @param vectors Matrix with a vector in each column.
#' @noRd
orthonormal_span <- function(vectors) {
  if (!any(vectors != 0)) {
    return(matrix(NA))
  }
  parts <- qr(vectors, tol = 1e-12)
  qr.Q(parts)[, seq_len(parts$rank), drop = FALSE]
}
