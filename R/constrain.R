#' Constrain the coefficients of a fit
#'
#' A model with `p` coefficients and rank `k` needs `p - k` constraints to pin one solution. They
#' change the coefficients and their covariance, but not the fitted values, the deviance or the
#' degrees of freedom. A constraint that is itself estimable restricts the model: it needs
#' `refit = TRUE`, and adds a residual degree of freedom.
#'
#' A constrained fit can be constrained anew. The new constraints replace those that only chose a
#' solution, and restrictions stay in force.
#'
#' @param object A fit from [keenglm()] or [glm()].
#' @param constraints A vector, a matrix or text such as `"row1 + row2 + row3 = 0"`, in the forms
#'   that [estimable()] takes; or a keyword.
#'   * `"sum"`, `"first"`, `"last"`: in each term, the effects of each fully coded factor sum to 0,
#'     or those of its first or last level are 0. These can be given together with other text.
#'   * `"minimum_norm"`: the solution of least length.
#'   * `"drop"`: `NA` for aliased columns, as in `glm()`.
#' @param rhs Numeric right-hand sides: one, or one for each constraint. They are added to any in the text.
#' @param refit Flag: allow constraints that restrict the model? The fit must hold its rows.
#' @param ... Passed to methods.
#' @return A fit of class `"keenglm"`. It does not inherit from `glm`, except under `"drop"`. A
#'   coefficient that the constraints fix has exactly that value and a standard error of 0.
#' @seealso [estimable()], [null_space()], `vignette("rank-deficient")`.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks, coding = "full")
#' constrain(fit, "sum")
#' constrain(fit, c("woolA = 0", "tensionL = 0"))
#' constrain(fit, c("first", "tensionM = tensionH"), refit = TRUE)
#' @export
constrain <- function(object, constraints, rhs = 0, refit = FALSE, ...) {
  if (missing(object) || missing(constraints)) abort_input("Both `object` and `constraints` must be given.")
  UseMethod("constrain")
}

#' @rdname constrain
#' @export
constrain.default <- function(object, constraints, rhs = 0, refit = FALSE, ...) {
  object <- as_keenglm(object)
  refit <- check_flag(refit, "refit")
  if (!is.numeric(rhs) || !all(is.finite(rhs))) abort("constraints", "`rhs` must hold finite numbers.")
  if (is_string(constraints) && constraints %in% c("minimum_norm", "drop")) {
    check_no_rhs(rhs)
    return(if (constraints == "drop") drop_solution(object) else minimum_norm_solution(object))
  }
  system <- read_constraints(constraints, as.vector(rhs), object)
  parts <- split_constraints(system, object)
  if (nrow(parts$restrictions) > 0L) {
    if (!refit) {
      abort(
        "constraints", "These constraints would change the fit: the model needs ", length(object$solution$dependent),
        " to identify it, and ", nrow(parts$restrictions), " of those given would restrict it. ",
        "Remove what is estimable, or set refit = TRUE."
      )
    }
    restrict <- function(object) refit_restricted(object, parts, system$labels)
    object <- if (inherits(object, "keenglm_nb")) refit_with_theta(object, restrict) else restrict(object)
  }
  # The identifying constraints are reduced so that their products with the null vectors are the identity.
  pinned <- parts$identifying
  move_solution(object, null_vectors(object), pinned[, -1L, drop = FALSE], pinned[, 1L], "linear", system$labels)
}

#' Stop if a keyword was given a right-hand side
#'
#' @param rhs Numeric vector.
#' @noRd
check_no_rhs <- function(rhs) {
  if (any(rhs != 0)) abort("constraints", "A keyword takes no `rhs`. Write the constraints as equations.")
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
  if (is.null(object$constraint$basis)) {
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
    units <- outer(dependent, seq_along(object$coefficients), "==") + 0
    object <- move_solution(object, null_vectors(object), units, numeric(length(dependent)), "linear", NULL)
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
#' @param kind String: "minimum_norm" or "linear".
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
  fixed <- fixed_coefficients(directions, constraints, object$constraint$basis)
  values <- directions[fixed, , drop = FALSE] %*% rhs
  coefficients[fixed] <- if (is.null(object$constraint$basis)) values else zap_to(coefficients[fixed], values)
  covariance <- moved_covariance(solution_covariance(object$solution), directions, constraints, project, fixed)

  constraint <- object$constraint
  constraint$solution_infinite <- infinite <- solution_infinite(object)
  if (isTRUE(object$solution$diverges)) {
    object$status$separation$infinite[] <- moved_infinite(infinite, project, fixed)
  }
  if (!is.null(constraint$basis)) {
    constraint$basis <- project(constraint$basis)
    constraint$origin <- drop(project(constraint$origin, rhs))
  }
  constraint[c("kind", "labels", "covariance")] <- list(kind, labels, covariance)
  object$constraint <- constraint
  object$coefficients <- with_names(coefficients, names)
  object[intersect(qr_components, names(object))] <- list(NULL)
  class(object) <- fit_class(object, FALSE)
  object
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

#' Values, replaced by their targets where they agree to within rounding
#'
#' @param values,targets Numeric vectors.
#' @noRd
zap_to <- function(values, targets) {
  ifelse(abs(values - targets) <= 1e-14 * (1 + abs(targets)), targets, values)
}

#' The positions of the coefficients that constraints fix
#'
#' @inheritParams move_solution
#' @param basis Matrix of a restricted fit, or `NULL`.
#' @noRd
fixed_coefficients <- function(directions, constraints, basis) {
  count <- nrow(directions)
  rows <- if (is.null(basis)) which(abs(rowSums(directions * t(constraints)) - 1) < 1e-9) else seq_len(count)
  units <- outer(rows, seq_len(count), "==")
  free <- units - directions[rows, , drop = FALSE] %*% constraints
  size <- units + abs(directions[rows, , drop = FALSE]) %*% abs(constraints)
  if (!is.null(basis)) {
    free <- free %*% basis
    size <- size %*% abs(basis)
  }
  rows[rowSums(abs(free) > 1e-12 * size) == 0]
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
