# The fit: plain R data, with the fields of a glm object and these of its own.
#   format_version  raised, with a migration in fit-formats.R, whenever the meaning of a field changes
#   recipe          see design-recipe.R
#   solution        the `dependent` columns; the `covariance` (see covariance.R) of the estimate with 0 for them;
#                   the design's `null_space`, as sparse rows; the columns' `centre` and `norms`; and whether
#                   the estimate `diverges`
#   fingerprint     see fit-data.R
#   totals          `rows` that take part, counted by frequency if they are `repeated`; their `weight`, `pearson`, the
#                   `dispersion`, whether that is `estimated`, and whether the deviance is the `adjusted` one
#   frequency       if present, that of each row; see frequency.R
#   inference       if present, the covariance that the user chose; see covariance-choice.R
#   status, notes   see fit-status.R
#   options         the full `control`, `coding`, `firth`, `absorb`, a `dispersion` that the user fixed, and any
#                   formula of `clusters` whose variables are in the model frame
#   constraint      if present: a plan (see constrain-plan.R), the `covariance` of the solution that it chooses, and
#                   the `move` that leads there
#   absorbed        if present, see absorb-fit.R
#   replay          see predict-replay.R
#   package         the anchor below

# A function that encloses the package's namespace. Reading a fit that holds it loads the package, so
# that predict() finds our methods, and not glm()'s, in a session that has not called library().
package_anchor <- as.function(list(NULL), environment())

#' Assemble a fit, without its class, and raise its warnings
#'
#' @param core List from [run_core()], with the covariance.
#' @param problem List from [make_problem()].
#' @param family Family object.
#' @param recipe Recipe.
#' @param options List: `control`, and perhaps `coding`, `firth` and `dispersion`.
#' @param context List of further fields, such as `call` and `terms`.
#' @param has_intercept Flag: does the null model have one?
#' @noRd
assemble_fit <- function(core, problem, family, recipe, options, context = list(),
                         has_intercept = has_constant(recipe)) {
  response <- problem$response
  rows <- as_row_numbers(core$survey$rows)
  rank <- core_rank(core)
  labels <- names(core$eta)
  totals <- fit_totals(core, problem, family, rank, options$dispersion)
  status <- fit_status(core, recipe$names, totals$adjusted)
  coefficients <- core$coefficients
  coefficients[core$dependent] <- NA
  coefficients <- reported_part(coefficients, core)
  names(coefficients) <- recipe$names
  # The core leaves the saturated part out of a gamma's deviance.
  adjustment <- if (totals$adjusted) totals$gamma_adjustment else 0
  unbounded <- totals$adjusted && isTRUE(status$separation$separated)
  fit <- list(
    coefficients = coefficients, residuals = core$residual, fitted.values = core$mean, rank = rank,
    family = family, linear.predictors = core$eta,
    deviance = if (unbounded) -Inf else if (totals$adjusted) core$deviance + adjustment else max(core$deviance, 0),
    aic = fit_aic(core, problem, family, rank, options$dispersion),
    null.deviance = if (totals$adjusted) core$null_deviance + adjustment else max(core$null_deviance, 0),
    iter = as.integer(core$iterations), weights = core$weight,
    prior.weights = core$unit_weights %||% with_names(copy_column(response$weights), labels),
    df.residual = rows - rank, df.null = rows - has_intercept,
    y = if (!is.null(core$eta)) with_names(copy_column(response$y), labels),
    converged = status$converged, boundary = status$boundary_count > 0,
    format_version = format_version, recipe = recipe, solution = core_solution(core),
    report = list(hidden = as.integer(core$absorbed_columns), kind = "drop"), totals = totals,
    status = status, options = options, fingerprint = make_fingerprint(core, problem), package = package_anchor
  )
  if (!is.null(context[["offset"]])) context$offset <- copy_column(context$offset)
  fit <- c(fit, stored_triangle(fit, core$triangle), context)
  fit$constraint <- core$constraint
  fit$plan <- problem$constraints
  if (!is.null(response$frequency)) {
    fit$frequency <- copy_column(response$frequency)
    fit$totals$repeated <- TRUE
  }
  fit$notes <- fit_notes(fit, labels)
  if (core$survey$fractional_rows > 0 && family$family == "binomial") {
    warn(
      "input", "The binomial response has non-integer successes or trials. ",
      "Give the trials as weights, or use family = quasibinomial."
    )
  }
  raise_notes(fit$notes)
  in_glm_order(fit)
}

#' The `totals` field of a fit
#'
#' @inheritParams assemble_fit
#' @param rank Number of coefficients in use.
#' @param dispersion Number if the user fixed it, else `NULL`.
#' @noRd
fit_totals <- function(core, problem, family, rank, dispersion) {
  survey <- core$survey
  fixed <- dispersion %||% family_dispersion(family)
  gamma <- any(problem$engine$distribution == "gamma") && family$family != "quasi"
  list(
    rows = survey$rows, weight = survey$weight, pearson = core$pearson,
    dispersion = fixed %||% (if (survey$rows > rank) core$pearson / (survey$rows - rank) else NaN),
    estimated = is.null(fixed), adjusted = gamma && survey$zero_weight > 0,
    gamma_adjustment = if (gamma) 2 * (survey$likelihood_constant + survey$weight - survey$zero_weight)
  )
}

#' Give a fit its class, and report the solution that the user asked for
#'
#' @param fit List from [assemble_fit()].
#' @param aliased String: "drop" or "minimum_norm".
#' @param plan Plan for the constraints in the call, or `NULL`.
#' @noRd
finish_fit <- function(fit, aliased, plan = fit[["plan"]]) {
  force(plan)
  fit$plan <- NULL
  class(fit) <- fit_class(fit)
  if (aliased == "drop" && is.null(plan)) fit else with_report(fit, report_choice(plan, aliased))
}

#' The class of a fit. It inherits from `glm` only if it reports all its coefficients as `glm()` would
#'
#' @param fit Fit, perhaps without its class.
#' @noRd
fit_class <- function(fit) {
  has_theta <- !is.null(.subset2(fit, "theta"))
  report <- .subset2(fit, "report")
  like_glm <- report$hidden == 0L && is.null(report$move) && !is.null(.subset2(fit, "deviance"))
  c(if (has_theta) "keenglm_nb", "keenglm", if (like_glm) c(if (has_theta) "negbin", "glm", "lm"))
}

#' Stop if a fit has aliased columns but the user forbade them
#'
#' @param core List from [run_core()].
#' @param names Character names of the coefficients.
#' @param singular_ok Flag.
#' @noRd
check_singular <- function(core, names, singular_ok) {
  aliased <- core$dependent[core$dependent > core$absorbed_columns] - core$absorbed_columns
  if (!check_flag(singular_ok, "singular.ok") && length(aliased) > 0L) {
    abort_input(
      "A singular fit was encountered: ", enumerate(names[aliased], quote = "`"),
      " can be written in terms of earlier columns. Drop them, or set singular.ok = TRUE."
    )
  }
}
