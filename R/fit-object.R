# The fit: plain R data, with the fields of a glm object and these of its own.
#   format_version  raised, with a migration in fit-formats.R, whenever the meaning of a field changes
#   options         what it keeps of its spec; see kept_options()
#   recipe          how variables make the design's columns; see design-recipe.R
#   solution        all the coefficients, with their null space and covariance; see fit-solution.R
#   report          which of them the user sees; see fit-report.R
#   constraint      if present, the constraints that restrict the model; see constrain-plan.R
#   inference       if present, the covariance that the user chose; see covariance-choice.R
#   totals          the `rows` that take part, counted by frequency if they are `repeated`; their `weight` and `pearson`
#                   statistic; the `dispersion`, and whether it is `estimated`; and whether the deviance is `adjusted`
#   status, notes   how the fit ended, and its warnings; see fit-status.R
#   frequency       if present, that of each row; see frequency.R
#   fingerprint     a check that the rows have not changed; see fit-data.R
#   replay          what terms need on new data; see predict-replay.R
#   package         the anchor below

# A function that encloses the package's namespace. Reading a fit that holds it loads the package, so
# that predict() finds our methods, and not glm()'s, in a session that has not called library().
package_anchor <- as.function(list(NULL), environment())

#' Fit the model that a spec describes to some rows
#'
#' @param rows Rows.
#' @param spec Spec.
#' @noRd
fit_rows <- function(rows, spec) {
  problem <- rows_problem(rows, spec)
  wanted <- c("rows", "covariance", if (problem$columns <= widest_stored_triangle) "triangle")
  core <- solve_problem(problem, check_start(spec$start, rows), wanted, has_constant(rows$recipe), rows$labels)
  fit <- assemble_fit(core, rows, spec)
  if (!is.null(spec$call)) fit$control <- spec$control[c("epsilon", "maxit", "trace")]
  fit <- in_glm_order(fit)
  class(fit) <- fit_class(fit)
  if (spec$aliased != "drop" || !is.null(problem$constraints)) {
    fit <- with_report(fit, report_choice(problem$constraints, spec$aliased))
  }
  if (is.null(rows$job)) {
    add_inference(fit, spec$vcov, rows$data, core$problem)
  } else {
    finish_chunked(fit, core, rows, spec)
  }
}

#' Assemble a fit, without its class, and raise its warnings. The components of `glm.fit()` come first
#'
#' @param core Result of [solve_problem()], with the covariance.
#' @inheritParams fit_rows
#' @param has_intercept Flag: does the null model have one?
#' @noRd
assemble_fit <- function(core, rows, spec, has_intercept = has_constant(rows$recipe)) {
  problem <- core$problem
  response <- problem$response
  family <- problem$family
  names <- rows$recipe$names
  if (!spec$singular_ok) check_not_singular(core, names)
  rank <- core_rank(core)
  totals <- fit_totals(core, rank, spec$dispersion)
  status <- fit_status(core, names, totals$adjusted)
  own_fields <- list(
    format_version = format_version, options = kept_options(spec, rows), recipe = rows$recipe,
    solution = core_solution(core), report = list(hidden = as.integer(core$absorbed_columns), kind = "drop"),
    totals = totals, status = status, fingerprint = make_fingerprint(core), package = package_anchor
  )
  coefficients <- core$coefficients
  coefficients[core$dependent] <- NA
  coefficients <- reported_part(coefficients, core)
  names(coefficients) <- names
  triangle <- stored_triangle(own_fields, core$triangle)
  count <- as_row_numbers(totals$rows)
  unbounded <- totals$adjusted && isTRUE(status$separation$separated)
  glm_fields <- list(
    coefficients = coefficients, residuals = core$residual, fitted.values = core$mean, effects = triangle$effects,
    R = triangle$R, rank = rank, qr = triangle$qr, family = family, linear.predictors = core$eta,
    deviance = if (unbounded) -Inf else reported_deviance(core$deviance, totals),
    aic = fit_aic(core, problem, family, rank, spec$dispersion),
    null.deviance = reported_deviance(core$null_deviance, totals), iter = as.integer(core$iterations),
    weights = core$weight, prior.weights = core$unit_weights %||% labelled_copy(response$weights, rows$labels),
    df.residual = count - rank, df.null = count - has_intercept,
    y = if (!is.null(core$eta)) labelled_copy(response$y, rows$labels), converged = status$converged,
    boundary = status$boundary_count > 0
  )
  fit <- c(glm_fields, own_fields, rows$fields)
  if (!is.null(core$constraint)) fit$constraint <- core$constraint
  if (!is.null(response$frequency)) {
    fit$frequency <- copy_column(response$frequency)
    fit$totals$repeated <- TRUE
  }
  fit$notes <- fit_notes(fit, rows$labels)
  if (!is.null(core$shape)) fit <- add_shape(fit, core$shape)
  if (core$survey$fractional_rows > 0 && family$family == "binomial") {
    warn(
      "input", "The binomial response has non-integer successes or trials. ",
      "Give the trials as weights, or use family = quasibinomial."
    )
  }
  raise_notes(fit$notes)
  fit
}

#' The `totals` field of a fit
#'
#' @inheritParams assemble_fit
#' @param rank Number of coefficients in use.
#' @param dispersion Number if the user fixed it, else `NULL`.
#' @noRd
fit_totals <- function(core, rank, dispersion) {
  problem <- core$problem
  family <- problem$family
  survey <- core$survey
  fixed <- if (is.null(dispersion)) family_dispersion(family) else dispersion
  gamma <- any(problem$engine$distribution == "gamma") && family$family != "quasi"
  separated <- if (!is.null(core$separated)) separated_totals(core)
  df <- informative_df(survey$rows - rank, separated)
  list(
    rows = survey$rows, weight = survey$weight, pearson = core$pearson, separated = separated,
    dispersion = if (!is.null(fixed)) fixed else if (df > 0) core$pearson / df else NaN,
    estimated = is.null(fixed), adjusted = gamma && survey$zero_weight > 0,
    gamma_adjustment = if (gamma) 2 * (survey$likelihood_constant + survey$weight - survey$zero_weight)
  )
}

#' A deviance as the user sees it
#'
#' A gamma response of 0 has no finite deviance. The core then leaves out a constant, which gives the adjusted one.
#'
#' @param deviance Number: the core's.
#' @param totals List from [fit_totals()].
#' @noRd
reported_deviance <- function(deviance, totals) {
  if (totals$adjusted) deviance + totals$gamma_adjustment else max(deviance, 0)
}

#' The class of a fit. It inherits from `glm` only if it reports all its coefficients as `glm()` would
#'
#' @param fit Fit, perhaps without its class.
#' @noRd
fit_class <- function(fit) {
  shape <- shape_classes(fit)
  report <- .subset2(fit, "report")
  like_glm <- report$hidden == 0L && is.null(report$move) && !is.null(.subset2(fit, "deviance"))
  c(shape$own, "keenglm", if (like_glm) c(shape$MASS, "glm", "lm"))
}

#' Stop if a fit has aliased columns, for a user who forbade them
#'
#' @inheritParams assemble_fit
#' @param names Character names of the reported coefficients.
#' @noRd
check_not_singular <- function(core, names) {
  aliased <- reported_part(seq_along(core$centre) %in% core$dependent, core)
  if (any(aliased)) {
    abort_input(
      "A singular fit was encountered: ", enumerate(names[aliased], quote = "`"),
      " can be written in terms of earlier columns. Drop them, or set singular.ok = TRUE."
    )
  }
}
