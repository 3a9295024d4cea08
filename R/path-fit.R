# The bridge to the core's path, and what a path must tell its user. Beside the fields that its help page lists, and
# what a slim fit has for prediction, a path has:
#   column_terms, sd  the term and the standard deviation of each column but the intercept
#   absorbed          with absorbed terms, their coefficients, the intercept's first, in a column for each lambda
#   null_space        that of several absorbed terms, as sparse rows over their columns
#   starts_flat       flag: would any larger lambda give the first point's coefficients?
#   notes, remarks    what was warned of, and what else is printed

#' Fit a path to some rows
#'
#' @param rows Rows.
#' @param terms Factor: the term of each column but the intercept.
#' @param folds List from [as_folds()], or `NULL`.
#' @param spec List from [path_spec()], with the flag `group`.
#' @noRd
fit_path <- function(rows, terms, folds, spec) {
  recipe <- rows$recipe
  if (length(terms) == 0L) abort_input("The model has no terms to penalise. Add some, or use keenglm().")
  if (max(rows$problem$response$weights %||% 1) == 0) abort_no_rows()
  if (length(folds$labels) > rows$count) abort_empty_folds(folds$labels[rows$count + 1L])
  if (is.null(folds) && spec$measure != "deviance") abort_input("`measure` is for cross-validation. Give `folds` too.")
  line <- list2env(list(progress = spec$progress && is.null(rows$job), shown = 0L))
  on.exit(if (line$shown > 0L) message())
  options <- c(
    spec[c("alpha", "lambda", "nlambda", "standardize", "measure")], spec$control[c("epsilon", "maxit")],
    core_penalty(recipe, terms, spec),
    list(
      folds = length(folds$labels), seed = folds$seed %||% 0L, progress = if (line$progress) path_progress(line),
      most_dense_columns = min(dense_limit(spec$control$max_columns), 1e9), names = recipe$names
    )
  )
  core <- .Call(C_penalised_path, rows$problem, options, spec$settings)
  core <- c(core$path, core[-1L])
  if (any(core$fold_weights == 0)) abort_empty_folds(folds$labels[core$fold_weights == 0])
  path <- c(core[c("lambda", "coefficients", "deviance")], list(
    nonzero = as.integer(core$nonzero), violation = core$violation, converged = core$converged == 1,
    null.deviance = core$null_deviance, nobs = core$rows, end = core$end,
    cv = if (!is.null(folds)) cross_validation(core, spec), folds = length(folds$labels), alpha = spec$alpha,
    group = spec$group, passes = core$passes, call = slim_call(spec$call), family = detached_family(spec),
    recipe = recipe, column_terms = terms, sd = core$sd[length(core$sd) - length(terms) + seq_along(terms)],
    starts_flat = starts_flat(core, options),
    options = list(absorb = rows$absorb), absorbed = if (!is.null(recipe$absorbed)) core$absorbed,
    format_version = format_version, package = package_anchor
  ))
  path <- c(path, prediction_fields(rows, core))
  path$notes <- c(unpenalised_note(core, recipe), path_notes(path), cv_notes(path))
  path$remarks <- path_remarks(core, spec)
  for (k in seq_along(path$notes)) warn(names(path$notes)[[k]], path$notes[[k]])
  `oldClass<-`(path, "keenglm_path")
}

#' The penalty and the constraints, over all of the core's columns
#'
#' @param recipe Recipe.
#' @inheritParams fit_path
#' @noRd
core_penalty <- function(recipe, terms, spec) {
  slopes <- seq_along(terms) + recipe$intercept
  factors <- c(if (recipe$intercept) 0, penalty_factors(spec$penalty, recipe$names[slopes], terms))
  groups <- if (spec$group) lapply(penalty_groups(factors[slopes], terms), function(members) slopes[members])
  limits <- path_limits(spec, recipe, left_out = factors == Inf, grouped = unlist(groups))
  absorbed <- recipe$absorbed
  # Each absorbed term has a column for every level of its factor, and they come after an intercept.
  coded <- if (!is.null(absorbed)) vapply(absorbed$terms, max, 0) - length(absorbed$variables)
  hidden <- if (is.null(absorbed)) 0L else 1L + sum(lengths(absorbed$levels)[coded])
  list(
    factors = c(numeric(hidden), replace(factors, factors == Inf, 1)), lower = c(rep_len(-Inf, hidden), limits$lower),
    upper = c(rep_len(Inf, hidden), limits$upper), groups = lapply(groups, `+`, hidden),
    orders = lapply(limits$orders, `+`, hidden)
  )
}

#' A spec's family, with no hold on the user's environments
#'
#' Detaching a family's functions takes as long as a small path does, so one of R's own is replaced by a fresh copy.
#'
#' @inheritParams fit_path
#' @noRd
detached_family <- function(spec) {
  family <- spec$family
  # native_engine() has just looked this copy up, if there is one.
  fresh <- session$last_family$family
  if (identical(family, fresh, ignore.environment = TRUE, ignore.bytecode = FALSE, ignore.srcref = FALSE)) {
    return(fresh)
  }
  detach_value(family, new.env())
}

#' What a path needs of its rows to score new ones: the `level_weights`, the `ylevels` and the `null_space`
#'
#' @inheritParams fit_path
#' @param core List: the core's path.
#' @noRd
prediction_fields <- function(rows, core) {
  problem <- if (is.null(rows$job)) rows$problem else with_reduce(rows$problem, rows$job)
  limit <- if (length(core$separation) > 0L) c(core$absorbed[, 1L], core$coefficients[, 1L])
  without_nulls(list(
    level_weights = level_weights(problem, limit), ylevels = rows$fields$ylevels,
    null_space = if (length(rows$recipe$absorbed$terms) > 1L) absorbed_null_space(rows, nrow(core$absorbed))
  ))
}

#' The null space of the absorbed columns alone
#'
#' @inheritParams fit_path
#' @param count Number of those columns.
#' @noRd
absorbed_null_space <- function(rows, count) {
  problem <- rows$problem
  # Workers hold the whole design, so for chunks the vectors of the other columns are found too, and then dropped.
  if (is.null(rows$job)) problem$design <- absorbed_part(problem$design)
  core <- run_core(problem, wanted = "aliasing")
  part_of_rows(core$null_space, core$dependent <= count, seq_len(count))
}

#' A design without its reported columns
#'
#' @param design Design with absorbed terms.
#' @noRd
absorbed_part <- function(design) {
  list(rows = design$rows, intercept = FALSE, variables = list(), terms = list(), absorbed = design$absorbed)
}

#' Would any larger lambda give a path's first point? It would if that has every penalised coefficient at its bound or 0
#'
#' @param core List: the core's path.
#' @param options List that the core was given.
#' @noRd
starts_flat <- function(core, options) {
  first <- c(core$absorbed[, 1L], core$coefficients[, 1L, drop = TRUE], use.names = FALSE)
  all((first == pmin.int(pmax.int(0, options$lower), options$upper))[options$factors > 0])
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

#' The message for unpenalised columns that are separated, or `NULL`
#'
#' @param core List: the core's path.
#' @inheritParams core_penalty
#' @noRd
unpenalised_note <- function(core, recipe) {
  if (length(core$separation) == 0L) {
    return(NULL)
  }
  # The core's direction moves each separated row by 100 or more, and a finite coefficient by next to nothing.
  moves <- utils::tail(abs(core$separation) * core$sd, length(recipe$names))
  infinite <- c(sprintf("`%s`", recipe$names[moves > 1e-3]), if (!any(moves > 1e-3)) "some absorbed effects")
  c(separation = paste0(
    "Columns without a penalty separate the response, so these are infinite, and large numbers stand for them: ",
    enumerate(infinite), ". The other coefficients are their limits. To keep a term finite, give it a penalty."
  ))
}

#' The messages about how a path ended and converged, named by the kind of warning
#'
#' @param path Path, without its class.
#' @noRd
path_notes <- function(path) {
  if (path$end == "complete" && all(path$converged)) {
    return(NULL)
  }
  stops <- paste0("The path stops at lambda = ", signif(min(path$lambda), 4L), ": ")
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
        "The optimality conditions are not met at lambda = ", listed_lambda(path, unexplained),
        "; see the path's `converged`. Raise `maxit` or `epsilon`."
      )
    }
  )
}

#' The same for its cross-validation
#'
#' @inheritParams path_notes
#' @noRd
cv_notes <- function(path) {
  cv <- path[["cv"]]
  if (is.null(cv)) {
    return(NULL)
  }
  last <- length(path$lambda)
  # A path that was cut short has said why, and there is nothing beyond a lambda of 0.
  could_go_on <- last > 1L && path$end == "complete" && path$lambda[[last]] > 0
  c(
    convergence = if (anyNA(cv$deviance)) {
      paste0(
        "A fold's fit failed at lambda = ", listed_lambda(path, is.na(cv$deviance)),
        ", so the held-out deviance there is NA. Raise `maxit`, or use larger penalties."
      )
    },
    input = if (could_go_on && isTRUE(chosen_penalties(cv)[["min"]] == last)) {
      paste0(
        "The best lambda is the smallest on the path, ", listed_lambda(path, last), ", so less shrinkage may predict ",
        "better still. Give `lambda` with smaller values."
      )
    }
  )
}

#' Some of a path's values of lambda, for a message
#'
#' @inheritParams path_notes
#' @param places Integer or logical index.
#' @noRd
listed_lambda <- function(path, places) {
  enumerate(as.character(signif(path$lambda[places], 4L)))
}

#' What a printed path says, beside its warnings
#'
#' @inheritParams unpenalised_note
#' @inheritParams fit_path
#' @noRd
path_remarks <- function(core, spec) {
  unscored <- 1 - sum(core$scored_weights) / sum(core$fold_weights)
  c(
    if (!is.null(spec$absorb)) paste0("Absorbed: ", toString(names(spec$absorb)), "."),
    if (is.character(spec$constraints) && length(spec$constraints) > 0L) {
      paste0("The path was fitted under: ", list_constraints(spec$constraints), ".")
    },
    # The two sums of weights differ by rounding even if every row is scored.
    if (isTRUE(unscored > 1e-10)) {
      paste0(
        "Cross-validation leaves out rows with ", signif(100 * unscored, 2L), "% of the weight, because the other ",
        "folds lack their absorbed level or are separated in their unpenalised columns."
      )
    }
  )
}
