# The covariance of a two-part model. Its parameters are all of the count part's coefficients, absorbed ones first, then
# the zero part's, and then log(theta) if that has a finite estimate.
#
# Linear *functions* of them are a list with a row for each function: the matrices `count` and `zero`, and the vector
# `log_theta`. A fit's `inference` has the `type` of covariance, and any `clusters`, their `counts` and `notes`. It also
# has the `matrix` for the reported coefficients and log(theta), except where a hurdle's parts already hold that.

#' Does a two-part fit have a finite estimate of log(theta), with a variance?
#'
#' @param object Two-part fit.
#' @noRd
has_log_theta <- function(object) {
  isTRUE(object$SE.logtheta > 0)
}

#' The reported coefficients, and any log(theta), as functions of the parameters
#'
#' @inheritParams has_log_theta
#' @noRd
reported_functions <- function(object) {
  sizes <- lengths(object$coefficients)
  owner <- c(rep(part_names, sizes), if (has_log_theta(object)) "log_theta")
  functions <- lapply(part_names, function(name) {
    part <- object$parts[[name]]
    own <- matrix(0, length(owner), length(fit_solution(part)$centre))
    own[owner == name, reported_positions(part)] <- as_reported(part, diag(sizes[[name]]))
    own
  })
  c(functions, list(log_theta = as.double(owner == "log_theta")))
}

#' Changes in a part's coefficients, as they show in the solution that it reports
#'
#' @param part Fit.
#' @param changes Matrix with a row for each reported column.
#' @noRd
as_reported <- function(part, changes) {
  move <- fit_report(part)$move
  if (is.null(move)) changes else apply_move(move, changes) * !seq_len(nrow(changes)) %in% move$fixed
}

#' Some functions as one matrix, whose last column is for log(theta)
#'
#' @inheritParams solve_two_part
#' @noRd
joined_functions <- function(functions) {
  cbind(functions$count, functions$zero, functions$log_theta)
}

#' The inverse information times some functions, in their form but with a column for each
#'
#' @param functions List: see the top of this file.
#' @inheritParams has_log_theta
#' @noRd
solve_two_part <- function(object, functions) {
  if (object$feature == "zeroinfl") {
    owner <- c(coefficient_parts(object), "log_theta")
    # Without an estimate of theta, the last row stays 0.
    estimated <- seq_len(nrow(object$inverse_information))
    solved <- matrix(0, length(owner), nrow(functions$count))
    solved[estimated, ] <- object$inverse_information %*% t(joined_functions(functions))[estimated, , drop = FALSE]
    by_part <- lapply(part_names, function(name) solved[owner == name, , drop = FALSE])
    return(c(by_part, list(log_theta = solved[length(owner), ])))
  }
  solved <- Map(object$parts, functions[part_names], f = function(part, own) {
    if (!is.null(part[["bread"]])) part$inference <- list(type = "observed", covariance = part$bread)
    solve_information(part, own)
  })
  solved$log_theta <- numeric(nrow(functions$count))
  if (has_log_theta(object)) {
    # The count part's own information holds theta fixed. A change in theta moves its coefficients along `derivative`.
    profile <- object$parts$count$theta_profile
    solved$log_theta <- profile$variance * (drop(functions$count %*% profile$derivative) + functions$log_theta)
    solved$count <- solved$count + outer(profile$derivative, solved$log_theta)
  }
  solved
}

#' The covariance matrix of some functions, under a two-part fit's chosen covariance
#'
#' @param added `NULL`, or a matrix to add to the rows' influences, as for [function_covariance()].
#' @inheritParams solve_two_part
#' @noRd
two_part_covariance <- function(object, functions, added = NULL) {
  inference <- object$inference
  hidden <- Map(object$parts, functions[part_names], f = function(part, own) {
    which(colSums(own[, seq_len(fit_report(part)$hidden), drop = FALSE] != 0) > 0)
  })
  is_reported <- is.null(added) && all(lengths(hidden) == 0L)
  if (inference$type == "given" && !is_reported) {
    abort_input("A matrix given as `vcov` covers only the reported coefficients. Give a name or a formula.")
  }
  if (is_reported && !is.null(inference$matrix)) {
    for (name in part_names) {
      functions[[name]] <- functions[[name]][, reported_positions(object$parts[[name]]), drop = FALSE]
    }
    joined <- joined_functions(functions)[, seq_len(nrow(inference$matrix)), drop = FALSE]
    return(joined %*% tcrossprod(inference$matrix, joined))
  }
  if (is.null(added) && inference$type %in% c("expected", "observed")) {
    return(information_covariance(object, functions))
  }
  if (is.null(added)) Map(check_covers, object$parts, hidden)
  two_part_sandwich(object, functions, added)$matrix
}

#' The covariance matrix of some functions that the inverse information gives
#'
#' @inheritParams solve_two_part
#' @noRd
information_covariance <- function(object, functions) {
  solved <- solve_two_part(object, functions)
  covariance <- object$parts$count$totals$dispersion * functions$count %*% solved$count +
    functions$zero %*% solved$zero + outer(functions$log_theta, solved$log_theta)
  (covariance + t(covariance)) / 2
}

#' A two-part fit with a covariance of the user's choice
#'
#' @param choice List from [read_covariance_choice()], or `NULL`. A hurdle's parts have what [hurdle_part_vcov()] gives.
#' @param job The job that holds the chunks, or `NULL` for rows in memory.
#' @inheritParams has_log_theta
#' @noRd
add_two_part_inference <- function(object, choice, job = NULL) {
  if (is.null(choice) || choice$type == "observed") {
    observed <- object$feature == "zeroinfl" || has_observed_information(object$parts$count)
    object$inference <- list(type = if (observed) "observed" else "expected")
    if (object$feature == "zeroinfl") {
      object$inference$matrix <- information_covariance(object, reported_functions(object))
    }
    return(object)
  }
  object$inference <- choice
  # This bounds the matrix to 16 GB, as for a model matrix.
  rows <- max(length(object$fitted.values), sum(lengths(object$coefficients)))
  check_dense_size(
    object$parts$count, "The rows' influences on the coefficients", "Use `absorb` for the large factors.", rows,
    sum(lengths(object$coefficients)), .Machine$integer.max
  )
  sandwich <- two_part_sandwich(object, reported_functions(object), job = job)
  object$inference <- c(choice, sandwich, list(notes = few_clusters_note(sandwich$counts)))
  for (note in object$inference$notes) warn(c("covariance", "input"), note)
  object
}

#' A two-part fit with the covariance that a method was asked for
#'
#' @param vcov Anything; `NULL` keeps the fit's own.
#' @param name String: the argument.
#' @inheritParams has_log_theta
#' @noRd
with_two_part_vcov <- function(object, vcov, name = "vcov") {
  if (is.null(vcov)) {
    return(object)
  }
  if (name == "vcov" && !is.character(vcov) && !inherits(vcov, "formula")) {
    return(with_given_covariance(object, if (is.function(vcov)) vcov(object) else vcov))
  }
  choice <- read_covariance_choice(vcov, name)
  features <- spec_features(list(vcov = choice, firth = FALSE, coding = "contrasts"))
  check_combination(c(object$feature, features, if (is.null(choice)) "expected_vcov"))
  own <- object$inference
  if (is.null(object$fitted.values)) {
    if (identical(choice$type %||% "expected", own$type) && identical(choice$clusters[[2L]], own$clusters[[2L]])) {
      return(object)
    }
    abort_input("Another covariance needs the rows, which this model does not hold. Give `vcov` when fitting.")
  }
  if (object$feature == "hurdle") {
    object$parts <- lapply(object$parts, function(part) {
      needed <- hurdle_part_vcov(vcov, object$dist, fit_report(part)$hidden > 0L)
      with_bread(suppressWarnings(with_vcov(part, needed), classes = "keenglm_warning_covariance"), object$dist)
    })
  }
  add_two_part_inference(object, choice)
}

#' A two-part fit with a covariance matrix of its coefficients that the user gave. It holds theta fixed
#'
#' @param matrix Anything.
#' @inheritParams has_log_theta
#' @noRd
with_given_covariance <- function(object, matrix) {
  estimates <- stats::coef(object)
  kept <- if (NROW(matrix) == length(estimates)) seq_along(estimates) else which(!is.na(estimates))
  named_alike <- is.null(rownames(matrix)) || identical(rownames(matrix), names(estimates)[kept])
  is_square <- is.numeric(matrix) && identical(dim(matrix), rep(length(kept), 2L))
  if (!is_square || !named_alike || !isSymmetric(unname(matrix), tol = 1e-6)) {
    abort_input("`vcov` must be a symmetric matrix with a row for each coefficient, in the order of coef().")
  }
  whole <- diag(0, length(estimates) + has_log_theta(object))
  whole[kept, kept] <- matrix
  whole[which(is.na(estimates)), ] <- whole[, which(is.na(estimates))] <- 0
  object$inference <- list(type = "given", matrix = whole)
  object
}

#' How a hurdle's reported coefficients and log(theta) vary together through theta: one standard error's change
#'
#' @inheritParams has_log_theta
#' @noRd
theta_deviations <- function(object) {
  count <- object$parts$count
  if (!has_log_theta(object)) {
    return(numeric(sum(lengths(object$coefficients))))
  }
  derivative <- as_reported(count, cbind(count$theta_profile$derivative[reported_positions(count)]))
  object$SE.logtheta[[1L]] * c(derivative, numeric(length(object$coefficients$zero)), 1)
}

#' The chosen covariance of the reported coefficients and any log(theta)
#'
#' @inheritParams has_log_theta
#' @noRd
two_part_matrix <- function(object) {
  if (!is.null(object$inference$matrix)) {
    return(object$inference$matrix)
  }
  blocks <- lapply(object$parts, stats::vcov)
  covariance <- tcrossprod(theta_deviations(object))
  owner <- rep(part_names, lengths(object$coefficients))
  for (name in part_names) {
    own <- which(owner == name)
    covariance[own, own] <- covariance[own, own] + blocks[[name]]
  }
  covariance
}

#' Its diagonal, without forming the matrix
#'
#' @inheritParams has_log_theta
#' @noRd
two_part_variances <- function(object) {
  if (!is.null(object$inference$matrix)) {
    return(diag(object$inference$matrix))
  }
  own <- lapply(object$parts, function(part) chosen_covariance(part)$variances * covariance_scale(part))
  c(own$count, own$zero, if (has_log_theta(object)) 0) + theta_deviations(object)^2
}

#' The degrees of freedom of each part's Wald tests. Only a gamma part, whose dispersion is estimated, has t tests
#'
#' @inheritParams has_log_theta
#' @noRd
two_part_df <- function(object) {
  counts <- object$inference$counts
  count <- if (object$dist != "gamma") Inf else if (is.null(counts)) wald_df(object$parts$count) else min(counts) - 1
  c(count = count, zero = Inf)
}
