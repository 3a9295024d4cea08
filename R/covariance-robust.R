# Computes a fit's `inference`; see covariance-choice.R.

#' A fit in memory with a covariance of the user's choice
#'
#' @param object Fit with its rows.
#' @param choice List from [read_covariance_choice()], or `NULL`.
#' @param rows Its model frame or matrix, if that is known to be unchanged.
#' @noRd
add_inference <- function(object, choice, rows = NULL) {
  if (is.null(choice)) {
    return(object)
  }
  if (is.null(choice$clusters)) {
    return(with_inference(object, choice, fit_problem(object, rows)))
  }
  found <- cluster_keys(object, choice$clusters, rows)
  problem <- fit_problem(object, found$rows)
  weights <- object$prior.weights
  groups <- group_rows(found$keys, choice$clusters, if (min(weights) == 0) weights > 0)
  problem$response$clusters <- groups$codes
  with_inference(object, choice, problem, groups)
}

#' A fit with a covariance of the user's choice, wherever its rows are. Its warnings are raised
#'
#' @inheritParams add_inference
#' @param problem List from [make_problem()]. Its rows have their clusters' codes.
#' @param groups List from [group_rows()], or `NULL`.
#' @noRd
with_inference <- function(object, choice, problem, groups = NULL) {
  found <- if (choice$type == "observed") {
    list(covariance = observed_covariance(object, problem))
  } else {
    robust_covariance(object, choice$type, problem, groups)
  }
  object$inference <- c(list(type = choice$type, clusters = choice$clusters, counts = groups$counts), found)
  for (note in found$notes) warn(c("covariance", "input"), note)
  object
}

#' All the coefficients that were fitted, whatever edits the user has made
#'
#' @param object Fit.
#' @noRd
fitted_coefficients <- function(object) {
  solution <- fit_solution(object)
  zero_dependent(solution$coefficients, solution)
}

#' The inverse of the observed information, from a fit that starts at the estimate
#'
#' @inheritParams with_inference
#' @noRd
observed_covariance <- function(object, problem) {
  firth <- isTRUE(object$options$firth)
  if (firth && is_restricted(object)) {
    abort_input("A bias-reduced fit under restrictions has no observed information. Use another `vcov`.")
  }
  start <- if (!isTRUE(fit_solution(object)$diverges)) fitted_coefficients(object)
  problem$trace <- NULL
  core <- run_core(problem, start, c("covariance", "observed"))
  without_hidden(solution_covariance(core_solution(core)), object)
}

#' A sandwich: its `covariance`, `scale` and `notes`
#'
#' @param type String: "HC0" to "HC3", or "clustered".
#' @inheritParams with_inference
#' @noRd
robust_covariance <- function(object, type, problem, groups) {
  joint <- fit_solution(object)
  absorbed <- fit_report(object)$hidden > 0L
  reported <- reported_positions(object)
  leverage_power <- match(type, c("HC2", "HC3"), 0L)
  if (leverage_power > 0L && isTRUE(joint$iterative)) {
    abort_input(type, " needs leverages, each of which costs a solve with several large absorbed factors. Use HC1.")
  }
  # A few columns of the bread give the slopes' part, at a cost that does not grow with the levels.
  by_columns <- absorbed && leverage_power == 0L
  request <- list(
    coefficients = fitted_coefficients(object), leverage_power = leverage_power,
    bread = if (by_columns) columns_as_root(joint, reported) else joint$covariance, groupings = groups$groupings,
    rows = groups$rows %||% 0
  )
  problem$design <- centre_design(problem$design, joint$centre[reported])
  core <- .Call(C_robust_covariance, problem, request, runtime_settings(object$options$control$threads))
  if (anyNA(list(core$gram, core$covariance$core, core$covariance$sparse_partner$values), recursive = TRUE)) {
    abort("numerical", "Some rows have no finite score, so there is no robust covariance. Try another link.")
  }
  covariance <- if (!absorbed) {
    with_variances(core$covariance, joint$centre)
  } else if (by_columns) {
    infinite <- !solution_infinite(object) %in% 0
    stand_ins <- if (any(infinite)) model_variances(object) * infinite else 0
    dense_covariance((core$gram + t(core$gram)) / 2 + diag(stand_ins, length(reported)))
  } else {
    dense_covariance(covariance_matrix(mapped_covariance(core$covariance, unit_rows(reported, length(joint$centre)))))
  }
  covariance$centre <- reported_solution(object)$centre
  found <- list(covariance = covariance)
  if (length(groups$counts) > 1L) found <- semidefinite_covariance(covariance, object)
  # With no residual degrees of freedom every score is 0, and says nothing.
  found$scale <- if (object$df.residual <= 0) NaN else if (type == "HC1") object$totals$rows / object$df.residual else 1
  found$notes <- c(few_clusters_note(groups$counts), leverage_note(core$exact_rows, type), found$notes)
  found
}

#' A covariance that is nothing but a `root`, made of some columns of another
#'
#' @param joint The `solution` field of a fit.
#' @param columns Integer positions.
#' @noRd
columns_as_root <- function(joint, columns) {
  count <- length(joint$centre)
  dense_covariance(diag(0), .Call(C_covariance_times, joint$covariance, unit_rows(columns, count)), numeric(count))
}

#' The warning for very few clusters, or `NULL`
#'
#' @param counts Named numeric vector: the clusters in each term.
#' @noRd
few_clusters_note <- function(counts) {
  # With fewer, tests reject far too often even when the clusters are of one size.
  few <- counts[counts < 10]
  if (length(few) > 0L) {
    paste0(
      "There are only ", paste0(few, " clusters of `", names(few), "`", collapse = " and "), ". The errors were ",
      "computed as asked, but with so few they tend to be too small. Cluster more finely, or use a bootstrap."
    )
  }
}

#' The warning for rows with a leverage of 1, or `NULL`
#'
#' @param count Number of them.
#' @inheritParams robust_covariance
#' @noRd
leverage_note <- function(count, type) {
  if (count > 0) {
    paste0(
      format_count(count), if (count == 1) " row has" else " rows have", " a leverage of 1, where the term of ", type,
      " is 0 / 0. It was taken as 0, so the errors of coefficients that rest on such rows are too small. ",
      "See hatvalues(), and merge levels that have one row."
    )
  }
}

#' A covariance from clustering several ways, without its negative eigenvalues: the `covariance`, and any `notes`
#'
#' This is the repair of Cameron, Gelbach and Miller (2011).
#'
#' @param covariance Covariance of a solution.
#' @param object Fit.
#' @noRd
semidefinite_covariance <- function(covariance, object) {
  infinite <- solution_infinite(object)
  free <- which(model_variances(object) > 0 & infinite %in% 0)
  fault <- "Clustering several ways gave a covariance that is not positive semi-definite. "
  remedy <- " Cluster by fewer terms to avoid this."
  if (length(free) > widest_stored_covariance) {
    negative <- free[covariance$variances[free] == 0]
    covariance$variances[negative] <- NaN
    done <- paste0("The negative variances of ", enumerate(object$recipe$names[negative]), " were set to NaN.")
    return(list(covariance = covariance, notes = if (length(negative) > 0L) paste0(fault, done, remedy)))
  }
  lacking <- negative_root(covariance_matrix(covariance, free), sqrt(model_variances(object)[free]))
  if (is.null(lacking)) {
    return(list(covariance = covariance))
  }
  root <- matrix(0, length(covariance$variances), ncol(lacking))
  root[free, ] <- lacking
  root[1L, ] <- root[1L, ] + drop(covariance$centre %*% root)
  covariance$root <- cbind(covariance$root, root)
  if (!is.null(covariance$root_partner)) covariance$root_partner <- cbind(covariance$root_partner, root)
  done <- "Its negative eigenvalues were set to 0."
  list(covariance = with_variances(covariance), notes = paste0(fault, done, remedy))
}

#' A root of what a symmetric matrix lacks to be positive semi-definite; `NULL` if that is only rounding
#'
#' @param matrix Symmetric matrix.
#' @param units Positive numeric vector: the scale of each row and column.
#' @noRd
negative_root <- function(matrix, units) {
  if (length(units) == 0L) {
    return(NULL)
  }
  scaled <- eigen(matrix / tcrossprod(units), TRUE, only.values = TRUE)$values
  if (min(scaled) >= -1e-8 * max(abs(scaled))) {
    return(NULL)
  }
  # The usual repair is in the coefficients' own units. Past this range it would lose the small variances.
  if (max(units) < 1e6 * min(units)) units <- rep_len(1, length(units))
  parts <- eigen(matrix / tcrossprod(units), TRUE)
  negative <- parts$values < 0
  units * t(t(parts$vectors[, negative, drop = FALSE]) * sqrt(-parts$values[negative]))
}

#' The variances of a fit's reported coefficients under the expected information, before any move
#'
#' @param object Fit.
#' @noRd
model_variances <- function(object) {
  without_hidden(solution_covariance(fit_solution(object)), object)$variances
}
