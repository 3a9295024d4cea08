# emmeans for a fit with absorbed terms. The means are those of the plain formula, but a grid with every absorbed level
# could be far too large. So the absorbed factors stay out of the grid, and are averaged here as emmeans averages its
# "nuisance" factors. Each such average of absorbed effects becomes one further coefficient of the basis.

#' The names of the variables that have absorbed slopes. They join the grid as covariates
#'
#' @param object Fit.
#' @noRd
absorbed_slope_variables <- function(object) {
  as.character(unique(unlist(lapply(absorbed_slopes(object), all.vars))))
}

#' The expressions of a fit's absorbed slopes, named by their labels
#'
#' @param object Fit.
#' @noRd
absorbed_slopes <- function(object) {
  slopes <- do.call(c, lapply(unname(fit_spec(object)$absorb), `[[`, "slopes"))
  slopes[!duplicated(names(slopes))]
}

#' A fit's model frame, with some further variables of its data
#'
#' @param object Fit with its rows.
#' @param variables Character vector of their names.
#' @noRd
frame_with_variables <- function(object, variables) {
  frame <- stats::model.frame(object)
  added <- setdiff(variables, names(frame))
  if (length(added) > 0L) {
    wider <- rebuild_frame(object, extras = lapply(with_names(added, paste("variable", added)), as.name))
    frame[added] <- .subset(unchanged_rows(object, wider), sprintf("(variable %s)", added))
  }
  frame
}

#' Extend the basis for the reported coefficients by the averages of the absorbed effects
#'
#' @param basis List, as in `emm_basis.keenglm()`.
#' @param object Fit with absorbed terms.
#' @param frame Model frame of the grid.
#' @param grid Data frame: the grid itself.
#' @param is_replaced Flag: has the user given emmeans another covariance?
#' @noRd
with_absorbed_means <- function(basis, object, frame, grid, is_replaced) {
  # emmeans() passes its `weights` to ref_grid() as `wt.nuis`, which does not hand them on to a basis.
  weighting <- if (identical(dynGet("wt.nuis", "equal"), "equal")) "equal" else "proportional"
  means <- absorbed_means(object, frame, grid, weighting)
  solution <- fit_solution(object)
  functions <- rbind(unit_functions(reported_positions(object), ncol(means$functions)), means$functions)
  products <- null_space_products(functions, solution$null_space)
  added <- length(basis$bhat) + seq_len(nrow(means$functions))
  basis$X <- cbind(basis$X, unit_functions(means$of_row, length(added)))
  basis$bhat <- c(basis$bhat, means$functions %*% solution_coefficients(object))
  basis$null_vectors <- products[, colSums(products != 0) > 0, drop = FALSE]

  is_unconnected <- any(products[added, solution$dependent <= fit_report(object)$hidden] != 0)
  obstacle <- if (is_replaced) {
    "`vcov.` does not cover the absorbed effects"
  } else if (length(nested_terms(object)) > 0L) {
    "absorbed terms are nested in the clusters"
  } else if (is_unconnected && isTRUE(solution$iterative)) {
    "the data do not determine the average of the absorbed effects"
  }
  functions <- functions[!is.na(basis$bhat), , drop = FALSE]
  if (is.null(obstacle)) {
    basis$V <- function_covariance(object, functions)
  } else {
    # The averages cancel in comparisons, whose errors then need only the reported coefficients' block.
    reported <- seq_len(nrow(basis$V))
    basis$V <- `[<-`(matrix(NA_real_, nrow(functions), nrow(functions)), reported, reported, basis$V)
    functions[-reported, ] <- NA
  }
  basis$functions <- function(k) rbind(colSums(functions[k != 0, , drop = FALSE] * k[k != 0]))
  basis$misc$initMesg <- c(
    paste0("Absorbed effects are averaged with ", weighting, " weights: ", toString(names(fit_spec(object)$absorb))),
    if (!is.null(obstacle)) paste0("Only comparisons have standard errors, because ", obstacle)
  )
  basis
}

#' The average of the absorbed effects at each point of a grid
#'
#' Grid points differ in it only if they differ in an absorbed slope's variable, or in a factor that is both in the
#' formula and in an absorbed term.
#'
#' @inheritParams with_absorbed_means
#' @param weighting String: are the levels of a term weighted "equal"ly, or "proportional"ly to their prior weights?
#' @return A list: the distinct averages as `functions` of the solution, one in each row, and which of them belongs to
#'   each grid point, `of_row`. That is `NA` where the fit has no such levels.
#' @noRd
absorbed_means <- function(object, frame, grid, weighting) {
  absorbed <- object$recipe$absorbed
  groups <- fit_spec(object)$absorb
  factors <- object$recipe$variables[object$recipe$kinds %in% c("categorical", "logical")]
  shared <- lapply(groups, function(group) {
    factors[without_factor_call(factors) %in% without_factor_call(names(group$variables))]
  })
  slopes <- lapply(absorbed_slopes(object), eval, grid, environment(object$terms))
  slopes <- Map(`-`, slope_columns(absorbed, slopes), absorbed$shifts)
  keys <- row_keys(c(.subset(frame, unique(unlist(shared))), slopes), nrow(grid))
  points <- which(!duplicated(keys))
  check_dense_size(object, "The averages", "Use a smaller grid.", length(points), fit_report(object)$hidden)
  blocks <- lapply(seq_along(groups), function(k) {
    weights <- averaging_weights(object, k, take_rows(frame[shared[[k]]], points), weighting)
    # Each term's columns are its levels, and then those levels again for each of its slopes.
    multipliers <- c(list(1), lapply(slopes[group_slopes(absorbed, groups[[k]])], `[`, points))
    do.call(cbind, lapply(multipliers, `*`, weights))
  })
  functions <- cbind(1, do.call(cbind, blocks), matrix(0, length(points), length(object$coefficients)))
  seen <- !is.na(rowSums(functions))
  list(functions = functions[seen, , drop = FALSE], of_row = match(keys, keys[points[seen]]))
}

#' The weight of each level of an absorbed term in its average, in a row for each of some grid points
#'
#' A level has none if its rows are all separated, since its effect is infinite, or if it disagrees with the grid point.
#'
#' @inheritParams absorbed_means
#' @param k Integer: which of the absorbed terms it is.
#' @param points Data frame: the grid points' values of the term's factors that are also in the formula.
#' @noRd
averaging_weights <- function(object, k, points, weighting) {
  levels <- object$recipe$absorbed$levels[[k]]
  if (weighting == "equal" && length(points) == 0L && is.null(object$fitted.values) && !fit_solution(object)$diverges) {
    return(matrix(1 / length(levels), nrow(points), length(levels)))
  }
  check_has_rows(object, "Averaging over these absorbed effects")
  rows <- stats::model.frame(object)
  codes <- as.integer(absorbed_codes(rows[[object$recipe$absorbed$variables[[k]]]], levels))
  totals <- sums_by(object$prior.weights * (observation_counts(object) > 0), codes, length(levels))
  level_keys <- row_keys(take_rows(rows[names(points)], match(seq_along(levels), codes)), length(levels))
  agrees <- outer(row_keys(points, nrow(points)), level_keys, "==")
  weights <- sweep(agrees, 2L, if (weighting == "equal") totals > 0 else totals, "*")
  weights / rowSums(weights)
}

#' A string for each row of some columns, which is the same for rows that are equal
#'
#' @param columns List of vectors, perhaps empty.
#' @param count Number of rows.
#' @noRd
row_keys <- function(columns, count) {
  do.call(paste, c(list(character(count)), unname(as.list(columns)), sep = "\r"))
}

#' The product of each of some functions with each null vector, with what is only rounding set to 0
#'
#' @param functions Matrix with a row for each function.
#' @param null_space Sparse rows.
#' @noRd
null_space_products <- function(functions, null_space) {
  sizes <- entry_sizes(null_space)
  do.call(rbind, lapply(seq_len(nrow(functions)), function(k) {
    products <- rows_times(null_space, functions[k, ])
    products * (abs(products) > estimability_tolerance * rows_times(sizes, abs(functions[k, ])))
  }))
}
