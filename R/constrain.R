#' Constrain the coefficients of a fit
#'
#' A model with `p` coefficients and rank `k` needs `p - k` constraints to pin one solution. They
#' change the coefficients and their covariance, but not the fitted values, the deviance or the
#' degrees of freedom. A constraint that is itself estimable restricts the model: it needs
#' `refit = TRUE`, and adds a residual degree of freedom.
#'
#' A constrained fit can be constrained anew. The new constraints replace those that only chose a
#' solution, and restrictions and inequalities stay in force. The functions that fit take the same
#' constraints as their argument `constraints`. They then fit only once, and [update()] keeps them.
#'
#' @section Inequalities:
#' The fit is the maximum over the coefficients that meet all the constraints. An inequality that
#' holds there with equality is *active*. The covariance, the rank and the degrees of freedom are
#' those of the fit with the active ones as equations, so standard errors are conditional on them.
#' Inequalities can make a separated fit finite. They are not offered with `firth = TRUE`.
#'
#' An inequality must be estimable, or become so under equations that identify the model. If no such
#' equations are given, the fit keeps its way of choosing a solution. One that the fit already meets
#' needs no refit.
#'
#' [confint()], [profile()], [anova()] and [drop1()] keep every refit within the constraints. Their
#' chi-squared reference is only approximate near a bound. [add1()] and Rao's test are refused.
#'
#' @param object A fit from [keenglm()] or [glm()].
#' @param constraints A vector, a matrix or text such as `"row1 + row2 + row3 = 0"`, in the forms
#'   that [estimable()] takes. Text may also state inequalities, as in `"age >= 0"` or
#'   `"0 <= band3 - band2 <= 0.1"`, and may hold these keywords.
#'   * `"sum"`, `"first"`, `"last"`: in each term, the effects of each fully coded factor sum to 0,
#'     or those of its first or last level are 0.
#'   * `"minimum_norm"`: the solution of least length.
#'   * `"drop"`: `NA` for aliased columns, as in `glm()`.
#'   * `"increasing(band)"`, `"decreasing(band)"`: the effects of a factor never fall, or never rise,
#'     from one level to the next, under any contrasts. The factor must be in no interaction.
#' @param rhs Numeric right-hand sides: one, or one for each constraint. They are added to any in the text.
#' @param refit Flag: allow constraints that restrict the model? The fit must hold its rows.
#' @param ... Passed to methods.
#' @param direction `"="`, `">="` or `"<="`: how each function stands to its right-hand side. Give one,
#'   or one for each constraint. The default is `"="`, unless the text says otherwise.
#' @return A fit of class `"keenglm"`. It does not inherit from `glm`, except under `"drop"`. A
#'   coefficient that the constraints fix has exactly that value and a standard error of 0.
#' @seealso [estimable()], [null_space()], `vignette("rank-deficient")`.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks, coding = "full")
#' constrain(fit, "sum")
#' constrain(fit, c("woolA = 0", "tensionL = 0"))
#' constrain(fit, c("first", "tensionM = tensionH"), refit = TRUE)
#'
#' # Risk that never falls with age, and the same in one step
#' risk <- keenglm(cbind(ncases, ncontrols) ~ agegp, binomial, esoph)
#' constrain(risk, "increasing(agegp)", refit = TRUE)
#' update(risk, constraints = "increasing(agegp)")
#' @export
constrain <- function(object, constraints, rhs = 0, refit = FALSE, ...) {
  if (missing(object) || missing(constraints)) abort_input("Both `object` and `constraints` must be given.")
  UseMethod("constrain")
}

#' @rdname constrain
#' @export
constrain.default <- function(object, constraints, rhs = 0, refit = FALSE, ..., direction = NULL) {
  check_covariance_arguments(..., .name = NULL)
  object <- as_keenglm(object)
  refit <- check_flag(refit, "refit")
  if (is_string(constraints) && constraints %in% c("minimum_norm", "drop") && identical(rhs, 0) && is.null(direction)) {
    return(with_solution(object, NULL, constraints))
  }
  plan <- plan_constraints(read_constraints(object, constraints, rhs, direction), object)
  check_firth_constraints(plan, object$options)
  if (!changes_fit(plan, object)) {
    object$constraint[names(plan)] <- plan
    return(with_solution(object, plan))
  }
  if (!refit) abort_changed_fit(plan, object)
  check_same_clusters(object)
  restrict <- function(object) refit_restricted(object, plan)
  object <- if (inherits(object, "keenglm_nb")) refit_with_theta(object, restrict) else restrict(object)
  renew_inference(with_solution(object, plan))
}

#' Signal that constraints need a refit that was not asked for
#'
#' @param plan Plan.
#' @param object Fit.
#' @noRd
abort_changed_fit <- function(plan, object) {
  added <- nrow(plan$restrictions) - NROW(object$constraint$restrictions)
  if (added == 0L) {
    abort("constraints", "These inequalities would change the fit, which does not meet them. Set refit = TRUE.")
  }
  abort(
    "constraints", "These constraints would change the fit: the model needs ", length(object$solution$dependent),
    " to identify it, and ", added, " of those given would restrict it. Remove what is estimable, or set refit = TRUE."
  )
}

#' A fit with the solution that a plan chooses
#'
#' @inheritParams abort_changed_fit
#' @param aliased String: the kind of solution if the plan leaves that open.
#' @noRd
with_solution <- function(object, plan, aliased = "drop") {
  if (!is.object(object)) class(object) <- fit_class(object, FALSE)
  kind <- if (length(plan$labels) > 0L) plan$kind else aliased
  pinned <- plan$identifying
  object <- switch(kind,
    minimum_norm = minimum_norm_solution(object),
    drop = drop_solution(object),
    move_solution(object, null_vectors(object), pinned[, -1L, drop = FALSE], pinned[, 1L], kind, plan$labels)
  )
  if (!is.null(object$constraint)) {
    object$constraint[c("identifying", "labels")] <- list(pinned, plan$labels %||% object$constraint$labels)
  }
  object
}

#' A fit with the solution of least length
#'
#' @param object Fit.
#' @noRd
minimum_norm_solution <- function(object) {
  null <- null_space(object)
  move_solution(object, null, t(null), numeric(ncol(null)), "minimum_norm", "minimum norm")
}

#' A fit with `NA` for aliased columns
#'
#' @param object Fit.
#' @noRd
drop_solution <- function(object) {
  dependent <- object$solution$dependent
  if (!is_restricted(object)) {
    object$coefficients[] <- pivoted_coefficients(object)
    if (!is.null(object$constraint)) {
      if (!is.null(object$status)) object$status$separation$infinite <- solution_infinite(object)
      object$constraint <- NULL
      if (!is.null(object$deviance)) {
        object[qr_components] <- stored_triangle(object)
        class(object) <- fit_class(object, TRUE)
      }
    }
  } else {
    units <- unit_functions(dependent, length(object$coefficients))
    object <- move_solution(object, null_vectors(object), units, numeric(length(dependent)), "drop", NULL)
  }
  object$coefficients[dependent] <- NA
  object
}

#' Move a fit's solution within the null space until it meets constraints
#'
#' @param object Fit.
#' @param directions Matrix whose columns span the null space.
#' @param constraints Matrix with a row for each; its product with `directions` is the identity.
#' @param rhs Numeric vector.
#' @param kind String: "minimum_norm", "linear" or "drop".
#' @param labels Character vector: the constraints in words.
#' @noRd
move_solution <- function(object, directions, constraints, rhs, kind, labels) {
  # A second pass removes the rounding of the first, which matters when columns differ much in scale.
  project <- function(values, target = 0) {
    for (pass in 1:2) values <- values - directions %*% (constraints %*% values - target)
    values
  }
  names <- object$recipe$names
  coefficients <- drop(project(fit_coefficients(object), rhs))
  pinned <- fixed_coefficients(object, directions, constraints, rhs)
  fixed <- pinned$positions
  coefficients[fixed] <- pinned$values
  covariance <- moved_covariance(solution_covariance(object$solution), directions, constraints, project, fixed)

  constraint <- object$constraint
  constraint$solution_infinite <- infinite <- solution_infinite(object)
  if (isTRUE(object$solution$diverges)) {
    object$status$separation$infinite[] <- moved_infinite(infinite, project, fixed)
  }
  move <- list(directions = directions, constraints = constraints, fixed = fixed)
  constraint[c("kind", "labels", "covariance", "move")] <- list(kind, labels, covariance, move)
  object$constraint <- constraint
  object$coefficients <- with_names(coefficients, names)
  object[intersect(qr_components, names(object))] <- list(NULL)
  class(object) <- fit_class(object, FALSE)
  object
}

#' A covariance of a fit's solution, as that of its reported coefficients
#'
#' @param covariance Covariance.
#' @param object Fit.
#' @noRd
reported_covariance <- function(covariance, object) {
  if (is.null(object$constraint$covariance)) {
    return(covariance)
  }
  move <- object$constraint$move %||% abort_input("An earlier release saved this fit. Use constrain() on it again.")
  project <- function(values) {
    for (pass in 1:2) values <- values - move$directions %*% (move$constraints %*% values)
    values
  }
  moved_covariance(covariance, move$directions, move$constraints, project, move$fixed)
}

#' The covariance of a solution that has moved
#'
#' @param covariance Covariance.
#' @inheritParams move_solution
#' @inheritParams moved_infinite
#' @noRd
moved_covariance <- function(covariance, directions, constraints, project, fixed) {
  count <- length(covariance$variances)
  kept <- replace(seq_len(count), fixed, 0L)
  # A matrix can be projected twice, as the coefficients are. A large one takes an update of low rank instead.
  if (count > widest_stored_covariance) {
    return(with_variances(.Call(C_moved_covariance, covariance, directions, t(constraints), unit_rows(kept, count))))
  }
  matrix <- project(t(project(covariance_matrix(covariance)))) * tcrossprod(kept > 0L)
  dense_covariance((matrix + t(matrix)) / 2)
}

#' The `positions` and `values` of the coefficients that constraints fix
#'
#' @inheritParams move_solution
#' @noRd
fixed_coefficients <- function(object, directions, constraints, rhs) {
  binding <- binding_equations(object$constraint)
  if (NROW(binding) > 0L) {
    solved <- solve_equations(rbind(binding, cbind(rhs, constraints)), object$solution$norms)
    alone <- rowSums(solved$reduced[, -1L, drop = FALSE] != 0) == 1
    return(list(positions = solved$pivots[alone], values = solved$reduced[alone, 1L] + 0))
  }
  rows <- which(abs(rowSums(directions * t(constraints)) - 1) < 1e-9)
  units <- unit_functions(rows, nrow(directions))
  free <- units - directions[rows, , drop = FALSE] %*% constraints
  size <- units + abs(directions[rows, , drop = FALSE]) %*% abs(constraints)
  rows <- rows[rowSums(abs(free) > 1e-12 * size) == 0]
  list(positions = rows, values = directions[rows, , drop = FALSE] %*% rhs)
}

#' Which coefficients are infinite after a move: all those that draw on an infinite one
#'
#' @param infinite Numeric vector, as in [separation()].
#' @param project Function that moves the columns of a matrix.
#' @param fixed Integer positions of the fixed coefficients.
#' @noRd
moved_infinite <- function(infinite, project, fixed) {
  sources <- which(is.na(infinite) | infinite != 0)
  shares <- project(outer(seq_along(infinite), sources, "==") + 0)
  shares[fixed, ] <- 0
  rowSums(ifelse(abs(shares) > 1e-12, t(t(shares) * infinite[sources]), 0))
}
