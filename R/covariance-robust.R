# Computes a fit's `inference`, which covariance-choice.R describes.

#' A fit in memory with a covariance of the user's choice, and with its singletons counted
#'
#' @param object Fit with its rows.
#' @param choice List from [read_covariance_choice()], or `NULL`.
#' @param rows Its model frame or matrix, if that is known to be unchanged.
#' @param problem The problem that it solved, or `NULL` to make that again.
#' @param whole Flag: must the covariance cover the absorbed coefficients too, where that is affordable?
#' @noRd
add_inference <- function(object, choice, rows = NULL, problem = NULL, whole = FALSE) {
  if (!needs_inference(object, choice)) {
    return(with_inference(object, NULL, NULL))
  }
  found <- if (is.null(choice$clusters)) list(rows = rows) else cluster_keys(object, choice$clusters, rows)
  problem <- find_informative_rows(object, problem %||% fit_problem(object, found$rows))
  groups <- if (!is.null(choice$clusters)) group_rows(found$keys, choice$clusters, problem$sizes, is_adjusted(choice))
  problem$response$clusters <- groups$codes
  with_inference(object, choice, problem, groups, whole)
}

#' Must a fit's rows be read, for a choice of covariance or to count its singletons?
#'
#' @inheritParams add_inference
#' @noRd
needs_inference <- function(object, choice) {
  !is.null(choice) || (!is.null(.subset2(object, "recipe")$absorbed) && is.null(object$totals$singletons))
}

#' A fit with a covariance of the user's choice, wherever its rows are. Its warnings are raised
#'
#' @inheritParams add_inference
#' @param problem List from [find_informative_rows()]. Its rows have their clusters' codes.
#' @param groups List from [group_rows()], or `NULL`.
#' @noRd
with_inference <- function(object, choice, problem, groups = NULL, whole = FALSE) {
  # The directions have served their purpose, and there is one number in each for every coefficient.
  if (!is.null(.subset2(object, "totals")$separated)) object$totals$separated$directions <- NULL
  if (!is.null(problem$singletons)) object$totals$singletons <- problem$singletons
  if (is.null(choice)) {
    return(object)
  }
  object$inference <- list(type = choice$type, clusters = choice$clusters, counts = groups$counts)
  if (choice$type == "observed") {
    object$inference$covariance <- observed_covariance(object, problem)
    return(object)
  }
  object <- with_sandwich(object, problem, groups, whole)
  for (note in object$inference$notes) warn(c("covariance", "input"), note)
  object
}

#' The inverse of the observed information, from a fit that starts at the estimate
#'
#' @inheritParams with_inference
#' @noRd
observed_covariance <- function(object, problem) {
  solution <- fit_solution(object)
  start <- if (!isTRUE(solution$diverges)) zero_dependent(solution$coefficients, solution)
  problem$trace <- NULL
  solution_covariance(core_solution(run_core(problem, start, c("covariance", "observed"))))
}

#' A fit with its sandwich, once its `inference` has the choice and the counts of clusters
#'
#' @inheritParams with_inference
#' @noRd
with_sandwich <- function(object, problem, groups, whole) {
  type <- object$inference$type
  nesting <- if (!is.null(groups)) absorbed_nesting(object, problem, length(groups$counts))
  object$inference$nested <- nesting$nested
  if (is_adjusted(object$inference)) check_offered(object, "adjusted_vcov")
  needs_leverages <- leverage_power(type) > 0L || (is_adjusted(object$inference) && has_unnested_solves(object))
  if (needs_leverages) object <- with_factorisation(object, problem)
  problem$design <- centre_design(problem$design, fit_solution(object)$centre[reported_positions(object)])
  object$inference$scale <- small_sample_factor(object, type, nesting$counted_effects)
  # No function of a nested term's effects has a clustered variance, so there the slopes' part is all that can be used.
  whole <- whole && length(nesting$nested) == 0L
  found <- if (is_adjusted(object$inference)) {
    adjusted_covariance(object, problem, groups)
  } else {
    robust_covariance(object, type, problem, groups, whole)
  }
  object$inference$covariance <- found$covariance
  object$inference$rotated <- found$rotated
  object$inference$notes <- c(
    few_clusters_note(groups$counts, is_adjusted(object$inference), !is.null(adjusted_advice(object))),
    leverage_note(object, found$exact_rows)
  )
  is_whole <- covariance_size(found$covariance) > length(object$coefficients)
  check_variances(object, function() robust_covariance(object, "HC0", problem, NULL, is_whole)$covariance)
}

#' The power of one minus the leverage by which a type of covariance divides each row's squared score
#'
#' @param type String.
#' @noRd
leverage_power <- function(type) {
  match(type, c("HC2", "HC3"), 0L)
}

#' A sandwich before its scale: the `covariance`, and the number of `exact_rows` that have a leverage of 1
#'
#' @param type String: "HC0" to "HC3", or "clustered".
#' @inheritParams with_inference
#' @noRd
robust_covariance <- function(object, type, problem, groups, whole) {
  solution <- fit_solution(object)
  iterative <- isTRUE(solution$iterative)
  # The slopes' part needs only their columns of the bread, so its cost does not grow with the absorbed levels.
  slopes_only <- fit_report(object)$hidden > 0L && leverage_power(type) == 0L && (iterative || !whole)
  request <- list(
    coefficients = solution$coefficients, leverage_power = leverage_power(type),
    bread = solution$covariance,
    functions = if (slopes_only) unit_rows(reported_positions(object), length(solution$centre)),
    groupings = groups$groupings, rows = groups$rows %||% 0
  )
  core <- .Call(C_robust_covariance, problem, request, fit_settings(object))
  check_finite_scores(list(core$gram, core$covariance$core, core$covariance$sparse_partner$values))
  covariance <- if (slopes_only) {
    # Infinite coefficients keep their huge placeholder variances, as they do in the whole sandwich.
    infinite <- !solution_infinite(object) %in% 0
    placeholders <- if (any(infinite)) without_hidden(solution_covariance(solution), object)$variances * infinite else 0
    dense_covariance((core$gram + t(core$gram)) / 2 + diag(placeholders, length(infinite)))
  } else {
    c(with_variances(core$covariance, solution$centre), list(centre = solution$centre))
  }
  list(covariance = covariance, exact_rows = core$exact_rows)
}

#' Stop if what was computed from the rows' scores has missing values
#'
#' @param values List of numeric vectors.
#' @noRd
check_finite_scores <- function(values) {
  if (anyNA(values, recursive = TRUE)) {
    abort("numerical", "Some rows have no finite score, so there is no robust covariance. Try another link.")
  }
}

#' The warning for very few clusters, or `NULL`
#'
#' @param counts Named numeric vector: the clusters in each term.
#' @param adjusted Flag: is the covariance CR2 or CR3, which allow for few clusters?
#' @param could_adjust Flag: could it be?
#' @noRd
few_clusters_note <- function(counts, adjusted = FALSE, could_adjust = FALSE) {
  # With fewer than ten, the usual test rejects far too often even when the clusters are of one size.
  few <- counts[counts < if (adjusted) 2 else 10]
  if (length(few) == 0L) {
    return(NULL)
  }
  listed <- paste0(few, " clusters of `", names(few), "`", collapse = " and ")
  if (any(few < 2)) {
    return(paste0(
      "Fewer than two clusters of ", enumerate(names(few)[few < 2], quote = "`"), " have rows with information, so ",
      "there are no standard errors. Cluster more finely."
    ))
  }
  paste0(
    "There are only ", listed, ". The errors were computed as asked, but with so few they tend to be too small. ",
    if (could_adjust) paste0("Use vcov = CR2 ~ ", names(few), ".") else "Cluster more finely, or use a bootstrap."
  )
}

#' The warning for rows with a leverage of 1 that are not singletons, or `NULL`
#'
#' @param object Fit with its `inference`.
#' @param exact_rows Number of all rows with a leverage of 1, or `NULL`.
#' @noRd
leverage_note <- function(object, exact_rows) {
  count <- sum(exact_rows) - sum(object$totals$singletons)
  if (count > 0) {
    paste0(
      format_count(count), if (count == 1) " row has" else " rows have", " a leverage of 1, where the term of ",
      fit_inference(object)$type, " is 0 / 0. It was taken as 0, so the errors of coefficients that rest on such rows ",
      "are too small. See hatvalues(), and merge levels that have one row."
    )
  }
}
