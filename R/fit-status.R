# What a fit must tell its user. The notes are raised as warnings, kept in the fit, and repeated
# when it is printed.

#' How a fit ended
#'
#' @param core Result of [run_core()].
#' @param names Character names of the coefficients.
#' @param adjusted Flag: does a gamma response hold zeros?
#' @return A list: `converged`, `boundary_rows`, `separation` and `solver`.
#' @noRd
fit_status <- function(core, names, adjusted) {
  separated <- core$separated
  boundary <- core$boundary
  converged <- core$stop == "converged"
  infinite <- if (is.null(separated)) rep.int(0, length(names)) else reported_part(core$infinite, core)
  # The likelihood of a gamma response of 0 grows without limit as its mean falls to 0. So a fit that reaches that
  # boundary has no maximum, even though its coefficients are finite.
  unbounded <- adjusted && boundary$count > 0
  if (unbounded) {
    separated <- boundary
    boundary <- list(rows = numeric(), count = 0)
    converged <- FALSE
  }
  names(infinite) <- names
  list(
    converged = converged, stop = core$stop, boundary_rows = boundary$rows, boundary_count = boundary$count,
    separated_count = sum(separated$count), rank_changed = core$rank_changed, undecided = core$separation_abandoned,
    separation = list(
      separated = if (!is.null(separated)) TRUE else if (core$separation_decided) FALSE else NA,
      rows = if (is.null(separated)) integer() else as_row_numbers(separated$rows), infinite = infinite
    ),
    solver = core$solver
  )
}

#' Row numbers as integers, where they fit
#'
#' @param rows Numeric vector or `NULL`.
#' @noRd
as_row_numbers <- function(rows) {
  if (all(rows < 2^31 & rows == trunc(as.double(rows)), na.rm = TRUE)) as.integer(rows) else rows
}

#' The messages for a fit, named by the kind of warning
#'
#' @param fit Fit, perhaps without its class.
#' @param labels Character row names, or `NULL`.
#' @noRd
fit_notes <- function(fit, labels) {
  status <- fit$status
  separated <- status$separated_count > 0
  at_boundary <- status$boundary_count > 0
  c(
    separation = if (separated || status$undecided) {
      paste(c(if (separated) separation_note(fit, labels), undecided_note(fit)), collapse = " ")
    },
    convergence = if (!status$converged && !(separated && fit$totals$adjusted)) convergence_note(fit),
    boundary = if (at_boundary) {
      paste0(
        "The maximum lies on the boundary: the fitted mean is at the edge of its range in ",
        describe_rows(status$boundary_rows, labels, status$boundary_count),
        ". Wald standard errors and tests are unreliable; use likelihood ratios or another link."
      )
    },
    rank_change = if (status$rank_changed && !separated && !at_boundary) {
      paste(
        "The weighted design changed rank between iterations: some rows' weights became negligible",
        "beside others. Check for extreme responses, weights or starting values."
      )
    },
    saturated = if (fit$df.residual <= 0) {
      "The model is saturated: with 0 residual degrees of freedom it fits every row, and has no test of fit."
    }
  )
}

#' The message for a fit that did not converge
#'
#' @inheritParams fit_notes
#' @noRd
convergence_note <- function(fit) {
  if (fit$status$stop == "iteration_limit") {
    paste0(
      "The fit did not converge in ", fit$iter, ngettext(fit$iter, " iteration", " iterations"),
      ", so its estimates are not a maximum. Raise `maxit`, or try another link."
    )
  } else if (fit$status$stop == "solver_limit") {
    paste(
      "The fit did not converge: the solver for the absorbed effects fell short of its accuracy, so the estimates and",
      "their errors may be off. The factors are very thinly connected; absorb fewer, or drop the rarest levels."
    )
  } else {
    paste(
      "The fit did not converge: no step lowers the deviance, yet the score is not zero.",
      "The maximum may not be finite; try another link or fewer terms."
    )
  }
}

#' The message for a fit with no finite maximum
#'
#' @inheritParams fit_notes
#' @noRd
separation_note <- function(fit, labels) {
  separation <- fit$status$separation
  infinite <- which(is_infinite_coefficient(fit))
  terms <- attr(fit$terms, "term.labels")[unique(fit$recipe$assign[infinite])]
  paste0(
    "No finite maximum exists: the data are separated in ",
    describe_rows(separation$rows, labels, fit$status$separated_count),
    if (length(terms) > 0L) paste0(", by ", enumerate(terms, quote = "`")), ". ",
    if (length(infinite) > 0L) paste0("Infinite coefficients: ", enumerate(names(infinite)), ". "),
    if (fit$status$converged) "The other estimates are their limits. " else "The estimates are not limits. ",
    "See separation(); drop or merge what separates",
    if (is_offered(fit, "firth")) ", or use firth = TRUE", "."
  )
}

#' The message for a fit whose search for separation was too large to finish, or `NULL`
#'
#' @inheritParams fit_notes
#' @noRd
undecided_note <- function(fit) {
  if (isTRUE(fit$status$undecided)) {
    paste0(
      "The search for ", if (fit$status$separated_count > 0) "further ", "separation ended undecided, ",
      "because too many levels are involved. Some coefficients may be infinite, and their errors and tests wrong. ",
      "Look for fitted values at the edge of their range; drop or merge rare levels",
      if (is_offered(fit, "firth")) ", or use firth = TRUE", "."
    )
  }
}

#' Which coefficients have no finite estimate?
#'
#' @inheritParams fit_notes
#' @noRd
is_infinite_coefficient <- function(fit) {
  infinite <- fit$status$separation$infinite
  is.na(infinite) | infinite != 0
}

#' Raise a fit's notes as warnings
#'
#' @param notes Named character vector from [fit_notes()].
#' @noRd
raise_notes <- function(notes) {
  for (kind in names(notes)) warn(kind, notes[[kind]])
}

#' Does a finite maximum exist?
#'
#' Data are separated when some rows can be fitted ever more closely, at no cost to the rest, as
#' coefficients grow without bound. [keenglm()] decides this for every fit, from the geometry of
#' the data and not from the size of fitted values.
#'
#' In a separated fit the other coefficients, their standard errors and the deviance are the exact
#' limits. [coef()] gives each infinite coefficient a value large enough to put the separated rows
#' at their limit. In [vcov()] its variance is a huge stand-in, which measures nothing but lets code
#' that multiplies by the matrix work; the entries for the finite coefficients are their limits.
#' [summary()], `lmtest::coeftest()` and `broom::tidy()` show `NA` for its standard error and test.
#'
#' @param object A fit from [keenglm()].
#' @return A list, which prints in words.
#' * `separated`: `TRUE`, `FALSE`, or `NA` if that could not be decided.
#' * `rows`: integer positions in the model frame of the separated rows.
#' * `infinite`: a flag for each coefficient, and no estimate. It is 0 for a finite one, `Inf` or `-Inf`, or `NaN`
#'   for one that is unbounded with no determined sign. The search for signs stops after 500 passes over the data,
#'   which takes hundreds of infinite coefficients, and the rest are then `NaN` too.
#' @examples
#' data <- data.frame(y = c(0, 1, 0, 1, 1, 1), group = rep(c("a", "b"), c(4, 2)))
#' fit <- suppressWarnings(keenglm(y ~ group, binomial, data))
#' separation(fit)
#' @export
separation <- function(object) {
  if (!missing(object) && inherits(object, "keenglm_two_part")) {
    return(two_part_separation(object))
  }
  check_fit(object)
  found <- object$status$separation %||%
    abort_input("This model was not fitted to data, so it has no separation to report.")
  structure(found, class = c("keenglm_separation", "list"))
}

#' @export
print.keenglm_separation <- function(x, ...) {
  if (!isTRUE(x$separated)) {
    writeLines(if (is.na(x$separated)) "Separation could not be decided." else "The data are not separated.")
    return(invisible(x))
  }
  writeLines(paste0("The data are separated", if (length(x$rows) > 0L) paste(" in", describe_rows(x$rows)), "."))
  kinds <- list("Tending to +Inf" = Inf, "Tending to -Inf" = -Inf, "Unbounded, with no known sign" = NaN, Finite = 0)
  for (kind in names(kinds)) {
    members <- names(x$infinite)[x$infinite %in% kinds[[kind]]]
    if (length(members) > 0L) writeLines(paste0(kind, ": ", enumerate(members)))
  }
  invisible(x)
}
