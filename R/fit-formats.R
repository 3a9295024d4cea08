# Fits that earlier releases saved are migrated as they are read. So `solution`, `report` and `fingerprint` are read
# through their functions, such as fit_solution(), and code that changes a fit calls in_current_format() first.

format_version <- 3L

#' A fit in the present format
#'
#' @param object Fit, perhaps without its class.
#' @noRd
in_current_format <- function(object) {
  saved <- .subset2(object, "format_version")
  if (saved >= format_version) {
    return(object)
  }
  fit <- unclass(object)
  if (saved < 2L) fit <- from_format_1(fit)
  fit <- from_format_2(fit)
  fit$format_version <- format_version
  `oldClass<-`(fit, oldClass(object))
}

#' Format 1 held its covariances and its null space as matrices
#'
#' @param fit Fit without its class.
#' @noRd
from_format_1 <- function(fit) {
  old <- fit$solution
  centred <- old$covariance
  if (any(old$centre != 0)) centred[1L, ] <- centred[, 1L] <- old$centred_covariance
  fit$solution <- list(
    covariance = dense_covariance(if (is.null(old$root)) centred else diag(0), old$root, diag(old$covariance)),
    dependent = old$dependent, null_space = as_sparse_rows(t(old$null_space %||% matrix(0, length(old$centre), 0L))),
    centre = old$centre, norms = old$norms, diverges = isTRUE(old$diverges)
  )
  moved <- fit$constraint$covariance
  # It did not keep the map to a constrained solution, but only the covariance that the map gave.
  if (!is.null(moved)) fit$constraint$move <- list(fixed = which(diag(moved) == 0), result = dense_covariance(moved))
  if (!is.null(fit[["linear.predictors"]])) {
    fit$fingerprint <- list(list(coefficients = old$coefficients, eta = fit$linear.predictors))
  }
  fit
}

#' Format 2 had a `solution` for the reported columns only, the rest in `absorbed`, and its report in `constraint`
#'
#' @inheritParams from_format_1
#' @noRd
from_format_2 <- function(fit) {
  plan <- fit[["constraint"]]
  absorbed <- fit[["absorbed"]]
  solution <- fit$solution
  solution$coefficients <- fit[["fingerprint"]][[1L]]$coefficients %||%
    zero_dependent(replace(as.double(fit$coefficients), is.na(fit$coefficients), 0), solution)
  if (isTRUE(solution$diverges)) solution$infinite <- unname(plan$solution_infinite %||% fit$status$separation$infinite)
  fit$solution <- if (is.null(absorbed)) solution else joined_solution(absorbed, solution, fit$recipe)
  fit$report <- list(
    hidden = length(absorbed$coefficients), kind = plan$kind %||% "drop", identifying = plan$identifying,
    labels = plan$labels, move = plan$move
  )
  fit$constraint <- restricting_part(plan)
  fit$absorbed <- NULL
  if (!is.null(absorbed$coefficients) && !is.null(fit[["fingerprint"]])) {
    fit$fingerprint[[1L]] <- list(coefficients = fit$solution$coefficients, eta = fit$fingerprint[[1L]]$eta)
  }
  fit
}

#' One solution from the two parts that format 2 had
#'
#' @param absorbed,reported Lists: its fields `absorbed` and `solution`.
#' @param recipe Recipe.
#' @noRd
joined_solution <- function(absorbed, reported, recipe) {
  hidden <- length(absorbed$coefficients)
  null <- absorbed$null_space
  # A null vector ends at its dependent column.
  last_columns <- as.integer(tapply(null$columns, entry_rows(null), max))
  list(
    coefficients = c(absorbed$coefficients, reported$coefficients),
    dependent = replace(last_columns, last_columns > hidden, hidden + reported$dependent), null_space = null,
    centre = absorbed$centre, norms = c(rep_len(1, hidden), reported$norms), covariance = absorbed$covariance,
    infinite = if (reported$diverges) c(numeric(hidden), reported$infinite), diverges = reported$diverges,
    absorbed_rank = absorbed$rank, exact_rank = !absorbed$iteratively || length(recipe$absorbed$terms) == 2L,
    iterative = absorbed$iteratively
  )
}
