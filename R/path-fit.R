# The bridge to the core's path, and what a path must tell its user. Beside the fields that its help page
# lists, a path has the `column_terms` and `spread` of its columns but the intercept, its `notes`, and what
# a slim fit has for prediction.

#' Fit a path to a problem
#'
#' @param problem Problem.
#' @param recipe Recipe.
#' @param terms Factor: the term of each column but the intercept.
#' @param folds List from [as_folds()], or `NULL`.
#' @param rows Number of rows.
#' @param spec List from [path_spec()], with the `penalty` and the flag `group`.
#' @noRd
fit_path <- function(problem, recipe, terms, folds, rows, spec) {
  if (length(terms) == 0L) abort_input("The model has no terms to penalise. Add some, or use keenglm().")
  if (max(problem$response$weights %||% 1) == 0) abort_no_rows()
  if (length(folds$labels) > rows) abort_empty_folds(folds$labels[rows + 1L])
  columns <- seq_along(terms) + recipe$intercept
  factors <- penalty_factors(spec$penalty, recipe$names[columns], terms)
  line <- list2env(list(progress = spec$progress && is.null(problem$ask), shown = 0L))
  on.exit(if (line$shown > 0L) message())
  options <- c(spec[c("alpha", "lambda", "nlambda", "standardize")], spec$control[c("epsilon", "maxit")], list(
    factors = c(if (recipe$intercept) 0, factors),
    groups = if (spec$group) lapply(penalty_groups(factors, terms), function(members) columns[members]),
    folds = length(folds$labels), seed = folds$seed %||% 0L, progress = if (line$progress) path_progress(line),
    most_dense_columns = min(dense_limit(spec$control$max_columns), 1e9)
  ))
  fitted <- .Call(C_penalised_path, problem, options, spec$settings)
  core <- fitted$path
  if (any(core$fold_weights == 0)) abort_empty_folds(folds$labels[core$fold_weights == 0])
  rownames(core$coefficients) <- recipe$names
  path <- list(
    lambda = core$lambda, coefficients = core$coefficients, deviance = core$deviance,
    nonzero = as.integer(colSums(core$coefficients != 0) - recipe$intercept * (core$coefficients[1L, ] != 0)),
    violation = core$violation, converged = core$converged == 1, null.deviance = fitted$null_deviance,
    nobs = fitted$rows, end = core$end, cv = if (!is.null(folds)) cross_validation(core), folds = length(folds$labels),
    alpha = spec$alpha, group = spec$group, passes = core$passes, call = slim_call(spec$call),
    family = detach_value(spec$family, new.env()), recipe = recipe, column_terms = terms,
    spread = core$spread[columns], format_version = format_version, package = package_anchor
  )
  path$notes <- path_notes(path)
  for (k in seq_along(path$notes)) warn(names(path$notes)[[k]], path$notes[[k]])
  structure(path, class = "keenglm_path")
}

#' The function that the core calls as points are done
#'
#' @param line Environment for [show_progress()].
#' @param delay Number of seconds to stay silent.
#' @noRd
path_progress <- function(line, delay = 2) {
  started <- proc.time()[["elapsed"]]
  function(done, all) {
    if (proc.time()[["elapsed"]] - started >= delay) show_progress(line, "Fitted ", done, " of ", all, " points")
  }
}

#' The messages for a path, named by the kind of warning
#'
#' @param path Path, without its class.
#' @noRd
path_notes <- function(path) {
  stops <- paste0("The path stops at lambda = ", signif(min(path$lambda), 4L), ": ")
  penalties <- function(flags) enumerate(as.character(signif(path$lambda[flags], 4L)))
  # A path that ends at its first point has said why that one failed.
  unexplained <- !path$converged & (path$end == "complete" | length(path$lambda) > 1L)
  c(
    switch(path$end,
      separation = c(separation = paste0(
        stops, "the data are separated, so coefficients with too little penalty grow without limit. ",
        "Use larger penalties, and penalise any term that separates the response."
      )),
      saturation = c(saturated = paste0(
        stops, "the fit is saturated, with under 0.1% of the null deviance left. Use larger penalties."
      )),
      boundary = c(boundary = paste0(
        stops, "a fitted mean reaches the edge of its range. Use larger penalties, or another link."
      ))
    ),
    convergence = if (any(unexplained)) {
      paste0(
        "The optimality conditions are not met at lambda = ", penalties(unexplained),
        "; see the path's `converged`. Raise `maxit` or `epsilon`."
      )
    },
    convergence = if (anyNA(path$cv$deviance)) {
      paste0(
        "A fold's fit failed at lambda = ", penalties(is.na(path$cv$deviance)),
        ", so the held-out deviance there is NA. Raise `maxit`, or use larger penalties."
      )
    }
  )
}
