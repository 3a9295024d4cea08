# Fits a model under constraints that restrict it. The core keeps every step within the constraints, and leaves the
# design as it is, so that sums over a factor's levels stay sparse. Afterwards the covariance is made conditional on the
# constraints that hold with equality, which are called *binding*.

#' The plan for the constraints that are given to a fitting function
#'
#' @param problem Problem, without them.
#' @inheritParams rows_problem
#' @noRd
plan_call_constraints <- function(problem, rows, spec) {
  arguments <- spec$constraints
  if (!is.list(arguments) || is.data.frame(arguments)) arguments <- list(arguments)
  named <- setdiff(names(arguments), "")
  if (!all(named %in% c("constraints", "rhs", "direction")) || anyDuplicated(named) > 0L ||
        length(arguments) != 1L + sum(named != "constraints")) {
    abort("constraints", "Give `constraints` as text, a matrix, or list(matrix, rhs = , direction = ).")
  }
  # Which constraints are estimable depends on the design's null space, but not on the fit.
  aliasing <- run_core(problem, wanted = "aliasing")
  unfitted <- list(
    coefficients = numeric(problem$columns), recipe = rows$recipe, terms = rows$terms,
    options = kept_options(spec, rows), solution = core_solution(aliasing),
    report = list(hidden = as.integer(aliasing$absorbed_columns)), format_version = format_version
  )
  class(unfitted) <- "keenglm"
  given <- do.call(read_constraints, c(list(object = unfitted), arguments), quote = TRUE)
  plan_constraints(given, unfitted, in_call = TRUE)
}

#' A plan's restrictions and inequalities as the core reads them; `NULL` if there are none
#'
#' @param plan Plan or `NULL`.
#' @noRd
core_constraints <- function(plan) {
  system <- rbind(plan$restrictions, plan$inequalities)
  if (NROW(system) > 0L) {
    list(
      rows = as_sparse_rows(system[, -1L, drop = FALSE]), bounds = unname(system[, 1L]),
      equalities = NROW(plan$restrictions), tested = plan$tested %||% 0L
    )
  }
}

#' The core's fit, with its binding constraints as exact equations
#'
#' @param core List from the core, with any absorbed columns.
#' @param plan Plan.
#' @return `core`, with its plan as `constraint`, and the number of coefficients that are `tied` to the others.
#' @noRd
with_binding <- function(core, plan) {
  positions <- as.integer(core$binding) - NROW(plan$restrictions)
  plan$active <- positions[positions > 0L]
  core$constraint <- restricting_part(plan)
  system <- binding_equations(plan)
  if (NROW(system) == 0L) {
    return(core)
  }
  system <- cbind(system[, 1L], matrix(0, nrow(system), core$absorbed_columns), system[, -1L, drop = FALSE])
  system[, core$dependent + 1L] <- 0
  solved <- solve_equations(system, core$norms)
  core$tied <- length(solved$pivots)
  if (core$tied == 0L) {
    return(core)
  }
  free <- replace(core$coefficients, solved$pivots, 0)
  core$coefficients[solved$pivots] <- solved$reduced %*% c(1, -free)
  if (!is.null(core$covariance)) core <- with_covariance(core, conditional_covariance(core, solved))
  core
}

#' The number of coefficients that the core's fit is free to choose
#'
#' @param core Result of [run_core()].
#' @noRd
core_rank <- function(core) {
  hidden <- core$absorbed_columns
  as.integer(length(core$centre) - hidden - sum(core$dependent > hidden) - sum(core$tied) + core$absorbed_rank)
}

#' The core's fit with another covariance
#'
#' @inheritParams with_binding
#' @param covariance Covariance of the user's coefficients, with no centre.
#' @noRd
with_covariance <- function(core, covariance) {
  count <- length(core$centre)
  centring <- replace_rows(unit_rows(seq_len(count), count), 1L, t(replace(core$centre, 1L, 1)))
  centred <- mapped_covariance(covariance, centring, core$centre)
  core$variances <- centred$variances
  centred$variances <- NULL
  core$covariance[names(centred)] <- centred
  core
}

#' The covariance of the user's coefficients, given some equations
#'
#' @inheritParams with_binding
#' @param solved List from [solve_equations()].
#' @noRd
conditional_covariance <- function(core, solved) {
  covariance <- core$covariance
  functions <- solved$reduced[, -1L, drop = FALSE]
  centred <- functions - outer(functions[, 1L], core$centre)
  identity <- unit_rows(seq_len(ncol(functions)), ncol(functions))
  if (length(covariance$core) == 0L && length(covariance$sparse_root$values) == 0L) {
    # An ill-conditioned design's covariance is held as a root. Rotating the root and dropping the constrained
    # directions keeps digits that subtracting two matrices would lose.
    rotation <- qr(t(centred %*% covariance$root), LAPACK = TRUE)
    covariance$root <- t(qr.qty(rotation, t(covariance$root)))[, -seq_len(nrow(functions)), drop = FALSE]
  } else {
    products <- .Call(C_covariance_times, covariance, as_sparse_rows(centred))
    directions <- products %*% pseudo_inverse(centred %*% products)
    covariance <- .Call(C_moved_covariance, covariance, directions, t(centred), identity)
  }
  # Each binding equation determines one coefficient from the free ones. Deriving its covariances in that way makes a
  # fixed coefficient's variance exactly 0.
  functions[, solved$pivots] <- 0
  .Call(C_covariance_of, c(covariance, list(centre = core$centre)), replace_rows(identity, solved$pivots, -functions))
}

#' An inverse of a covariance matrix that may be singular, as it is under constraints. Its units do not matter
#'
#' @param matrix Symmetric matrix.
#' @param rank Whole number, or `NULL` if it is not known.
#' @param least Number: without a `rank`, eigenvalues of the correlation matrix up to this count as 0.
#' @noRd
pseudo_inverse <- function(matrix, rank = NULL, least = nrow(matrix) * .Machine$double.eps) {
  if (isTRUE(rank == 0) || length(matrix) == 0L) {
    return(matrix * 0)
  }
  scale <- ifelse(diag(matrix) > 0, 1 / sqrt(abs(diag(matrix))), 0)
  parts <- eigen(matrix * tcrossprod(scale), TRUE)
  kept <- if (is.null(rank)) parts$values > least else seq_along(scale) <= rank & parts$values > 0
  crossprod(t(parts$vectors[, kept, drop = FALSE] * scale) / sqrt(parts$values[kept]))
}

#' Sparse rows, some of which are replaced by those of a matrix
#'
#' @param rows Sparse rows.
#' @param positions Integer vector.
#' @param matrix Matrix with a row for each position.
#' @noRd
replace_rows <- function(rows, positions, matrix) {
  new <- as_sparse_rows(matrix)
  kept <- !entry_rows(rows) %in% positions
  places <- order(c(entry_rows(rows)[kept], positions[entry_rows(new)]))
  rows$columns <- c(rows$columns[kept], new$columns)[places]
  rows$values <- c(rows$values[kept], new$values)[places]
  rows$counts[positions] <- new$counts
  rows
}

#' A fit, fitted again under a plan. It keeps its call and its data, and is left without its class
#'
#' @param object Fit with its rows, in the present format.
#' @param plan Plan.
#' @noRd
refit_restricted <- function(object, plan) {
  base <- refit_base(object)
  # A shape parameter is estimated again, and the null deviance changes with it.
  null_has_intercept <- if (is.null(base$spec$shape)) NA else has_constant(object$recipe)
  changes <- list(constraints = plan, shape = TRUE)
  core <- refit(base, changes, NULL, c("rows", "covariance"), null_has_intercept, base$rows$labels)$core
  refitted <- assemble_fit(core, base$rows, base$spec)
  unchanged <- c("terms", "options", "report", "df.null", "y", if (is.na(null_has_intercept)) "null.deviance")
  class(object) <- NULL
  for (part in union(setdiff(names(refitted), unchanged), c("notes", "constraint"))) object[[part]] <- refitted[[part]]
  object
}
