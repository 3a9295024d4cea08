# The refits that make up a profile. Each holds one coefficient at some distance from its estimate, and maximises the
# likelihood over the others.

#' What the refits of a fit's profiles share
#'
#' @inheritParams confint.keenglm
#' @return A list as from [refit_base()], whose `estimate` and `covariance` are the reported ones. It also has `test`,
#'   `trace` and the `least_deviance`. For a constrained fit it has the `directions` of [free_directions()].
#' @noRd
profile_base <- function(object, test, trace) {
  test <- check_choice(test, "test", c("LRT", "Rao"))
  check_can_profile(object, test)
  base <- c(refit_base(object), list(test = test, trace = check_flag(trace, "trace")))
  warn_of_likelihood_test(list(object), "Profiling")
  base$least_deviance <- object$deviance
  if (is_bias_reduced(object)) {
    base$penalized <- object
    base$least_deviance <- refit_with_penalty(base, NULL, base$estimate)$deviance
  }
  base$estimate <- fit_coefficients(object)
  base$covariance <- fit_covariance(object)
  if (has_inequalities(object) || (is_moved(object) && free_coefficient_count(object) > 0L)) {
    if (isTRUE(fit_solution(object)$diverges)) {
      abort_input("A separated fit cannot be profiled under constraints. Use aliased = \"drop\", without constraints.")
    }
    check_dense_size(object, "The basis for profiling under constraints", "Use confint(method = \"wald\").")
    base$directions <- free_directions(object, base$covariance)
  }
  base
}

#' Stop unless a fit can be profiled
#'
#' @inheritParams confint.keenglm
#' @noRd
check_can_profile <- function(object, test) {
  check_fit(object)
  remedy <- "Use confint(method = \"wald\")."
  if (is.null(object$fitted.values)) abort_input("Profiling needs the rows, which this model does not hold. ", remedy)
  if (is_bias_reduced(object)) {
    check_offered(object, c("likelihood_ratio", if (test == "Rao") "score_test"))
  } else {
    check_maximum_likelihood(object, "Profiling", remedy)
  }
  if (!object$converged) abort_input("Profiling needs a fit that has converged. Fit again with a larger `maxit`.")
  if (test == "Rao" && object$boundary) {
    abort_input("The score is not 0 at a fit on the boundary, so it cannot be profiled. Use test = \"LRT\".")
  }
}

#' A matrix whose columns span the directions in which a constrained fit's equations let its coefficients move
#'
#' @param object Fit.
#' @param covariance Its covariance, which spans them too unless an inequality is active.
#' @noRd
free_directions <- function(object, covariance) {
  if (has_inequalities(object)) {
    report <- fit_report(object)
    identifying <- if (report$kind == "linear") report$identifying else keyword_equations(report$kind, object)
    return(solution_space(rbind(identifying, object$constraint$restrictions), reported_solution(object)$norms)$basis)
  }
  errors <- sqrt(covariance$variances)
  correlation <- covariance_matrix(covariance) / tcrossprod(ifelse(errors > 0, errors, 1))
  errors * eigen(correlation, TRUE)$vectors[, seq_len(free_coefficient_count(object)), drop = FALSE]
}

#' The profile of one coefficient
#'
#' @param object Fit.
#' @param base List from [profile_base()].
#' @param j Integer position of the coefficient.
#' @param side Number: -1 below the estimate, 1 above it.
#' @return A function of the coefficient's distance from its estimate. It gives the `height`, which
#'   is the root of the scaled statistic, the `coefficients`, and whether the refit `converged`.
#'   The height is `Inf` where no valid model exists.
#' @noRd
coefficient_profile <- function(object, base, j, side) {
  if (base$trace) message("Parameter: ", base$names[[j]], if (side < 0) " down" else " up")
  whole_design <- if (base$test == "Rao") model_design(object)
  # How all the coefficients move when this one rises by 1: as the covariance predicts, or else in any allowed way.
  tangent <- drop(
    if (has_inequalities(object)) base$directions %*% base$directions[j, ] else covariance_columns(base$covariance, j)
  )
  make_refitter <- if (is_bias_reduced(object)) refitter_by_equation else refitter_by_offset
  refit_at <- make_refitter(object, base, j, tangent / tangent[[j]])
  function(distance) {
    fit <- tryCatch(refit_at(side * distance), keenglm_error_numerical = function(error) NULL)
    if (is.null(fit)) {
      return(list(height = Inf, converged = TRUE))
    }
    statistic <- switch(base$test,
      LRT = fit$deviance - base$least_deviance,
      Rao = score_statistic(fit, whole_design, base$spec$control)
    )
    list(
      height = if (is.na(statistic)) Inf else sqrt(max(statistic, 0) / object$totals$dispersion),
      coefficients = fit$coefficients, converged = fit$converged && !is.na(statistic)
    )
  }
}

#' Refits that hold a coefficient by moving its column into the offset
#'
#' @inheritParams coefficient_profile
#' @param tangent Numeric vector: how the coefficients move with coefficient `j`, near the estimate.
#' @return A function of that coefficient's change. It gives a list as from [refit()], with all the reported
#'   `coefficients`, or `NULL` if none meet the constraints.
#' @noRd
refitter_by_offset <- function(object, base, j, tangent) {
  # The coefficients are anchor + change * direction + basis %*% gamma, and gamma is `at_estimate` if nothing changes.
  # Each refit starts from at_estimate + change * slope, where the slope is that of the last refit.
  if (is.null(base$directions)) {
    free <- !is.na(object$coefficients) & seq_along(tangent) != j
    basis <- selection(which(free), length(free))
    anchor <- base$estimate * !free
    direction <- as.double(seq_along(tangent) == j)
    at_estimate <- base$estimate[free]
    slope <- tangent[free]
  } else {
    basis <- base$directions %*% qr.Q(qr(base$directions[j, ]), complete = TRUE)[, -1L, drop = FALSE]
    basis[j, ] <- 0
    anchor <- base$estimate
    direction <- tangent
    at_estimate <- slope <- numeric(ncol(basis))
    # This basis keeps to the equations by itself.
    if (!is.null(base$problem$constraints)) base$problem$constraints["restrictions"] <- list(NULL)
  }
  anchor_eta <- design_product(base$problem$design, anchor)
  direction_eta <- design_product(base$problem$design, direction)
  function(change) {
    changes <- list(basis = basis, origin = anchor + change * direction, shift = anchor_eta + change * direction_eta)
    start <- if (!isTRUE(fit_solution(object)$diverges)) at_estimate + change * slope
    fit <- refit(base, changes, start, if (base$test == "Rao") "rows")
    if (!is.null(fit)) {
      gamma <- fit$coefficients
      slope <<- (gamma - at_estimate) / change
      fit$coefficients <- changes$origin + if (is.matrix(basis)) drop(basis %*% gamma) else c(0, gamma)[basis + 1L]
    }
    fit
  }
}

#' Refits that hold a coefficient by an equation. Firth's penalty needs its column to stay in the design
#'
#' @inherit refitter_by_offset params return
#' @noRd
refitter_by_equation <- function(object, base, j, tangent) {
  # The core's coefficients are 0 for aliased columns. The reported one is this linear function of them.
  held <- as.double(seq_along(tangent) == j)
  if (is_moved(object)) held <- held - drop(fit_move(object)$directions[j, ] %*% fit_move(object)$constraints)
  estimate <- pivoted_coefficients(object)
  slope <- zero_dependent(tangent, reported_solution(object))
  function(change) {
    fit <- refit_with_penalty(base, t(c(sum(held * estimate) + change, held)), estimate + change * slope)
    if (!is.null(fit)) {
      moved <- fit$coefficients - estimate
      slope <<- moved / change
      fit$coefficients <- base$estimate + if (is_moved(object)) drop(move_changes(object, as.matrix(moved))) else moved
    }
    fit
  }
}
