# Inference for linear functions of a fit's whole solution, whose absorbed coefficients come first. Predictions,
# average effects and other packages all get their standard errors here, under the covariance that the fit has chosen.
#
# Below, g is a function's gradient, B the inverse information and s a row's score. The row's influence is g'Bs.

#' Linear functions as sparse rows over all of a solution's coefficients
#'
#' @inheritParams solve_information
#' @noRd
whole_functions <- function(object, functions) {
  if (is.matrix(functions)) functions <- as_sparse_rows(functions)
  left_out <- length(fit_solution(object)$centre) - functions$width
  functions$columns <- functions$columns + as.integer(left_out)
  functions$width <- functions$width + left_out
  functions
}

#' The linear predictors of a design's rows, as such functions
#'
#' @inheritParams solve_information
#' @param design Design.
#' @noRd
design_functions <- function(object, design) {
  .Call(C_design_rows, centre_design(design, numeric(length(object$coefficients))), fit_settings(object))
}

#' The settings for the core's work on a fit
#'
#' @inheritParams solve_information
#' @noRd
fit_settings <- function(object) {
  runtime_settings(object$options$control$threads)
}

#' B times each function, as a matrix with a column for each
#'
#' B is at a dispersion of 1, and conditional on any constraints that bind. It comes from the observed information if
#' the fit has chosen that, and otherwise from the expected.
#'
#' @param object Fit.
#' @param functions Matrix or sparse rows with a row for each function, over all the solution's coefficients or over
#'   just the reported ones.
#' @param problem List from [fit_problem()]. It is evaluated only if the rows are needed.
#' @noRd
solve_information <- function(object, functions, problem = fit_problem(object)) {
  functions <- whole_functions(object, functions)
  solved <- .Call(C_covariance_times, inverse_information(object), functions)
  if (isTRUE(fit_solution(object)$iterative) && involves_absorbed(object, functions)) {
    solve_absorbed_part(object, functions, problem, function(k, part) solved[, k] <<- solved[, k] + part)
  }
  solved
}

#' The part of B that a fit stores
#'
#' @inheritParams solve_information
#' @noRd
inverse_information <- function(object) {
  solution <- fit_solution(object)
  if (!has_observed_information(object)) {
    return(solution_covariance(solution))
  }
  observed <- fit_inference(object)$covariance
  # A fit that was saved in format 2 holds only the reported coefficients' part.
  if (covariance_size(observed) == length(solution$centre)) observed else whole_covariance(object)
}

#' Has a fit chosen the observed information?
#'
#' @inheritParams solve_information
#' @noRd
has_observed_information <- function(object) {
  identical(fit_inference(object)$type, "observed")
}

#' Do some functions involve absorbed coefficients?
#'
#' @inheritParams solve_information
#' @param functions Sparse rows from [whole_functions()].
#' @noRd
involves_absorbed <- function(object, functions) {
  any(functions$columns <= fit_report(object)$hidden)
}

#' Solve, from the rows, with the part of B that a fit with several large absorbed factors does not store
#'
#' @inheritParams involves_absorbed
#' @inheritParams solve_information
#' @param visit Function of a function's position, and of that part of B times the function.
#' @noRd
solve_absorbed_part <- function(object, functions, problem, visit) {
  check_has_rows(object, "A standard error that includes several large absorbed factors")
  request <- list(
    coefficients = fit_solution(object)$coefficients, functions = functions,
    observed = has_observed_information(object)
  )
  meter <- progress_meter("Standard errors", length(functions$counts))
  on.exit(meter$clear())
  fell_short <- FALSE
  receive <- function(k, part) {
    meter$show(k)
    fell_short <<- fell_short || anyNA(part)
    visit(k, part)
  }
  .Call(C_absorbed_solutions, problem, request, receive, fit_settings(object))
  if (fell_short) warn("convergence", "The solver fell short, so some standard errors are NaN. Absorb fewer terms.")
}

#' The number by which each row's columns are multiplied to give its score, for all of its observations together
#'
#' @param object Fit with its rows.
#' @noRd
row_scores <- function(object) {
  scores <- unname(object$weights * object$residuals)
  # The working residual of a row with no weight may be infinite.
  scores[which(object$weights == 0)] <- 0
  replace(scores, if (!is.null(object$totals$separated)) object$status$separation$rows, 0)
}

#' Each row's influence on each function, as a matrix with a column for each function
#'
#' @inheritParams solve_information
#' @noRd
row_influences <- function(object, functions, problem = fit_problem(object)) {
  check_has_rows(object, "The influence of each row")
  solved <- solve_information(object, functions, problem)
  influences <- matrix(row_scores(object), length(object$weights), ncol(solved))
  for (k in seq_len(ncol(solved))) influences[, k] <- influences[, k] * design_product(problem$design, solved[, k])
  influences
}

#' The labels of a fit's absorbed terms that are nested in its clusters
#'
#' @inheritParams solve_information
#' @noRd
nested_terms <- function(object) {
  inference <- fit_inference(object)
  # A fit that was saved in format 2 does not record them.
  unknown <- is.null(inference$nested) && !is.null(inference$clusters) && fit_report(object)$hidden > 0L
  if (unknown && !is.null(object$fitted.values)) inference <- fit_inference(suppressWarnings(renew_inference(object)))
  as.character(inference$nested)
}

#' Stop if a fit's covariance says nothing of some absorbed coefficients
#'
#' @inheritParams solve_information
#' @param columns Integer positions of coefficients in the solution.
#' @noRd
check_covers <- function(object, columns) {
  remedy <- if (is.null(object$fitted.values)) "Use vcov = \"expected\"." else "Use vcov = \"HC1\" or \"expected\"."
  if (identical(fit_inference(object)$type, "given") && any(columns <= fit_report(object)$hidden)) {
    abort_input("The covariance given as `vcov` leaves out the absorbed effects, which are needed here. ", remedy)
  }
  factors <- absorbed_factors(object)
  for (label in nested_terms(object)) {
    if (any(factors[[label]]$columns %in% columns)) {
      abort_input(
        "This involves the effects of `", label, "`, which is nested in the clusters. Their scores sum to 0 in each ",
        "cluster, so clustered errors cannot measure their uncertainty. ", remedy
      )
    }
  }
}

#' The covariance matrix of some functions under a fit's chosen covariance
#'
#' @inheritParams solve_information
#' @param added `NULL`, or a matrix like that of [row_influences()] to add to it. That is how a function that is an
#'   average over the rows gets its unconditional variance. The result is then a sandwich, whatever the fit has chosen.
#' @noRd
function_covariance <- function(object, functions, added = NULL, problem = fit_problem(object)) {
  labels <- if (is.matrix(functions)) rownames(functions)
  functions <- whole_functions(object, functions)
  if (!is.null(added)) {
    covariance <- unconditional_covariance(object, functions, as.matrix(added), problem)
    diag(covariance) <- positive_variances(diag(covariance), labels, floors = ifelse(colSums(added != 0) > 0, 0, -1))
    return(covariance)
  }
  if (involves_absorbed(object, functions)) check_covers(object, functions$columns)
  covariance <- unscaled_covariance(object, functions, problem)
  diag(covariance) <- positive_variances(diag(covariance), labels, variance_floors(object, function(reference) {
    stored_variances(object, reference, functions)
  }))
  covariance * covariance_scale(object)
}

#' The same before its [covariance_scale()], from what the fit stores if that will do
#'
#' @inheritParams solve_absorbed_part
#' @noRd
unscaled_covariance <- function(object, functions, problem) {
  stored <- stored_covariance(object)
  is_whole <- covariance_size(stored) == functions$width && !isTRUE(fit_solution(object)$iterative)
  if (is_whole || !involves_absorbed(object, functions)) {
    .Call(C_covariance_matrix, stored, functions_for(stored, functions), NULL, fit_settings(object))
  } else if (is_sandwich(object)) {
    sum_influences(row_influences(object, functions, problem), refound_groups(object, problem), object[["frequency"]])
  } else {
    products <- crossprod(rows_as_columns(functions), solve_information(object, functions, problem))
    (products + t(products)) / 2
  }
}

#' The part of some functions that concerns the coefficients of a covariance, which may be only the reported ones
#'
#' @param covariance Covariance.
#' @inheritParams involves_absorbed
#' @noRd
functions_for <- function(covariance, functions) {
  covered <- utils::tail(seq_len(functions$width), covariance_size(covariance))
  if (length(covered) == functions$width) functions else part_of_rows(functions, functions$counts >= 0L, covered)
}

#' The variances of some functions, as far as a stored covariance covers them
#'
#' @inheritParams functions_for
#' @inheritParams solve_information
#' @noRd
stored_variances <- function(object, covariance, functions) {
  .Call(C_covariance_variances, covariance, functions_for(covariance, functions), fit_settings(object))
}

#' The variance of the linear predictor of each row of a design, under a fit's chosen covariance
#'
#' @inheritParams design_functions
#' @inheritParams function_covariance
#' @noRd
design_variances <- function(object, design, dispersion = NULL) {
  check_covers(object, seq_len(fit_report(object)$hidden))
  variances <- if (isTRUE(fit_solution(object)$iterative)) {
    solved_variances(object, design)
  } else {
    row_variances(object, centred_covariance(object), design)
  }
  floors <- variance_floors(object, function(reference) {
    if (covariance_size(reference) == length(fit_solution(object)$centre)) {
      row_variances(object, reference, design)
    } else {
      stored_variances(object, reference, design_functions(object, design))
    }
  })
  positive_variances(variances, NULL, floors) * covariance_scale(object, dispersion)
}

#' The variance of each row's linear predictor under a covariance of all the centred coefficients
#'
#' @inheritParams design_functions
#' @param covariance Covariance.
#' @noRd
row_variances <- function(object, covariance, design) {
  centre <- fit_solution(object)$centre
  predictor <- list(coefficients = numeric(length(centre)), covariance = covariance)
  .Call(C_predict, centre_design(design, centre[reported_positions(object)]), predictor, fit_settings(object))$variance
}

#' The unscaled variance of each row's linear predictor, where each costs a solve with the fit's own rows
#'
#' @inheritParams design_functions
#' @noRd
solved_variances <- function(object, design) {
  check_has_rows(object, "A standard error that includes several large absorbed factors")
  problem <- fit_problem(object)
  functions <- design_functions(object, design)
  stored <- inverse_information(object)
  if (is_sandwich(object)) {
    groups <- refound_groups(object, problem)
    scores <- row_scores(object)
  }
  ends <- cumsum(functions$counts)
  variances <- numeric(design$rows)
  solve_absorbed_part(object, functions, problem, function(k, part) {
    own <- ends[[k]] + 1L - seq_len(functions$counts[[k]])
    row <- list(counts = length(own), columns = functions$columns[own], values = functions$values[own])
    solved <- part + drop(.Call(C_covariance_times, stored, c(row, width = functions$width)))
    variances[[k]] <<- if (is_sandwich(object)) {
      sum_influences(cbind(scores * design_product(problem$design, solved)), groups, object[["frequency"]])
    } else {
      sum(row$values * solved[row$columns])
    }
  })
  variances
}
