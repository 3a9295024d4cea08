# What a new row gets if it has a level that the fit never saw.
#
# Under unseen = "average", its linear predictor is the weighted mean of those with each seen level. That is linear in
# the coefficients: the factor's row of contrasts is replaced by the weighted mean of all its rows. So such rows get a
# design of their own, and their standard errors and estimability follow as any row's do.

#' Check the `unseen` argument
#'
#' @param unseen Anything; `NULL` passes through.
#' @noRd
check_unseen <- function(unseen) {
  # NA without quotation marks can only mean the same.
  if (identical(unseen, NA)) "NA" else if (!is.null(unseen)) check_choice(unseen, "unseen", c("error", "NA", "average"))
}

#' Complete new rows with their design, and apply `unseen`
#'
#' @param new New rows (see predict-rows.R), as far as their `frame` and `incomplete`.
#' @param object Fit or path.
#' @param unseen String from [check_unseen()], or `NULL`.
#' @param design_of Function that gives the design of a frame.
#' @noRd
with_design <- function(new, object, unseen, design_of) {
  levels <- c(object$recipe$levels %||% object[["xlevels"]], object$recipe$absorbed$levels)
  found <- list()
  for (name in intersect(names(levels), names(new$frame))) {
    rows <- unseen_rows(new$frame[[name]], levels[[name]])
    if (length(rows) == 0L) next
    if ((unseen %||% (if (is_absorbed_column(name)) "NA" else "error")) == "error") {
      abort_input(
        "`", sub("^[(]absorbed (.*)[)]$", "\\1", name), "` has new levels that the fit has not seen: ",
        enumerate(unique(as.character(new$frame[[name]][rows])), quote = "\""),
        ". Recode or drop those rows, or give predict() unseen = \"NA\" or \"average\"."
      )
    }
    is.na(new$frame[[name]]) <- rows
    found[[name]] <- rows
  }
  new$design <- design_of(new$frame)
  rows <- sort(setdiff(unlist(found, use.names = FALSE), new$incomplete))
  if (is.null(unseen)) {
    new$unseen <- rows
  } else if (unseen == "NA") {
    new$incomplete <- c(new$incomplete, rows)
  } else if (length(rows) > 0L) {
    new$averaged <- averaged_rows(object, new$design, rows, found)
  }
  new
}

#' The positions of a variable's values that are not among some levels
#'
#' @param column Vector. Unless it is a factor or text it has none, and the design reports its type.
#' @param levels Character vector.
#' @noRd
unseen_rows <- function(column, levels) {
  if (is.character(column) && !is.matrix(column)) column <- unsorted_factor(column)
  if (!is.factor(column) || identical(levels(column), levels)) {
    return(integer())
  }
  is_new <- !levels(column) %in% levels
  if (any(is_new)) which(is_new[column]) else integer()
}

#' The `averaged` part of new rows: for each set of variables that are unseen together, the `rows` and their `design`
#'
#' @inheritParams with_design
#' @param design Design of all the new rows.
#' @param rows Integer positions of those with unseen levels.
#' @param found Named list: for each variable, the positions at which it is unseen.
#' @noRd
averaged_rows <- function(object, design, rows, found) {
  weights <- fit_level_weights(object)
  recipe <- object$recipe
  sets <- split(rows, do.call(paste, lapply(unname(found), function(unseen) rows %in% unseen)))
  lapply(unname(sets), function(rows) {
    design <- design_subset(design, rows)
    for (name in names(Filter(function(unseen) rows[[1L]] %in% unseen, found))) {
      if (is_absorbed_column(name)) {
        k <- match(name, recipe$absorbed$variables)
        design$absorbed$variables <- with_average_level(design$absorbed$variables, k, weights$absorbed[[k]])
      } else {
        k <- match(name, recipe$variables)
        design$variables <- with_average_level(design$variables, k, weights$formula[[k]])
      }
    }
    if (inherits(object, "keenglm")) warn_of_separated_cells(object, design, names(found))
    list(rows = rows, design = design)
  })
}

#' Warn if an average takes in a separated cell of an interaction. Only wholly separated levels are left out of it
#'
#' @param object Fit.
#' @param design Design of averaged rows.
#' @param names Character names of the variables with unseen levels.
#' @noRd
warn_of_separated_cells <- function(object, design, names) {
  if (!isTRUE(fit_solution(object)$diverges) || is.null(object$terms)) {
    return(invisible())
  }
  membership <- term_membership(object$terms) > 0L
  crossed <- which(colSums(membership[rownames(membership) %in% names, , drop = FALSE]) > 0 & colSums(membership) > 1)
  is_infinite <- !solution_infinite(object) %in% 0 & object$recipe$assign %in% crossed
  if (any(mixed_columns(design, is_infinite) != 0, na.rm = TRUE)) {
    warn(
      "separation", "The average over the seen levels uses an infinite coefficient of an interaction, so it may be ",
      "arbitrarily far out. Use unseen = \"NA\", or fit without that interaction."
    )
  }
}

#' A design's variables, in which a factor has just one level: the weighted mean of those that it had
#'
#' @param variables List: a design's variables and codings.
#' @param k Integer: the factor's position.
#' @param weights Numeric vector with a value for each level.
#' @noRd
with_average_level <- function(variables, k, weights) {
  if (sum(weights) == 0) {
    abort_input("Every level that the fit saw is separated, so there is no average level. Use unseen = \"NA\".")
  }
  shares <- weights / sum(weights)
  codes <- variables[[k]] <- rep.int(1L, length(variables[[k]]))
  lapply(variables, function(coding) {
    if (!is.list(coding) || coding$variable != k) {
      return(coding)
    }
    # Contrasts that are not a matrix give each level's column, or 0 for a level that has none.
    columns <- coding$contrasts
    mean_row <- if (is.matrix(columns)) shares %*% columns else t(sums_by(shares, columns + 1L, max(columns) + 1L)[-1L])
    list(variable = k, contrasts = mean_row, codes = codes)
  })
}

#' Compute a number for each of some new rows
#'
#' @param new New rows.
#' @param compute Function of a design, which gives a value for each of its rows.
#' @param wanted Integer positions of the rows to compute, or `NULL` for all. The others get `NA`.
#' @noRd
over_new_rows <- function(new, compute, wanted = NULL) {
  if (is.null(wanted) && is.null(new$averaged)) {
    return(compute(new$design))
  }
  wanted <- wanted %||% seq_len(new$design$rows)
  values <- rep_len(NA, new$design$rows)
  plain <- setdiff(wanted, unlist(lapply(new$averaged, `[[`, "rows")))
  if (length(plain) > 0L) values[plain] <- compute(design_subset(new$design, plain))
  for (set in new$averaged) {
    kept <- which(set$rows %in% wanted)
    if (length(kept) > 0L) values[set$rows[kept]] <- compute(design_subset(set$design, kept))
  }
  values
}

#' The [level_weights()] of a fit or a path. Only one without its rows stores them
#'
#' @inheritParams with_design
#' @noRd
fit_level_weights <- function(object) {
  if (!is.null(object$recipe$matrix_columns) && !is.null(object[["terms"]])) {
    abort_input("unseen = \"average\" needs to know the factors, which glm() expanded. Fit with keenglm().")
  }
  if (!is.null(object[["level_weights"]])) {
    return(object[["level_weights"]])
  }
  if (!inherits(object, "keenglm") || is.null(object$fitted.values)) {
    abort_input(
      "unseen = \"average\" needs the weight of each level, which this model does not hold. ",
      "Fit it again, or use unseen = \"NA\"."
    )
  }
  if (length(c(object$recipe$codings, object$recipe$absorbed)) == 0L) {
    return(NULL)
  }
  response <- list(weights = object$prior.weights, offset = object$offset)
  level_weights(list(design = fit_design(object), response = response, family = object$family), limit_of(object))
}

#' The coefficients of a separated fit, or `NULL` for any other
#'
#' @param object Fit.
#' @noRd
limit_of <- function(object) {
  solution <- fit_solution(object)
  if (isTRUE(solution$diverges)) solution$coefficients
}

#' The total prior weight of each level of each factor, or 0 for a level whose rows are all separated
#'
#' @param problem Problem, in memory or in chunks.
#' @param coefficients Numeric vector over all its columns if some rows are separated, and otherwise `NULL`.
#' @return A list with `formula` and `absorbed`. Each has a vector at the position of each factor among its variables.
#' @noRd
level_weights <- function(problem, coefficients = NULL) {
  factors <- list(formula = design_factors(problem$design), absorbed = design_factors(problem$design$absorbed))
  if (length(unlist(factors)) == 0L) {
    return(NULL)
  }
  totals <- reduce_rows(problem, level_weight_totals, add_level_weight_totals, coefficients)
  lapply(totals, lapply, function(total) {
    if (is.null(total) || is.null(coefficients)) {
      return(total[, 1L])
    }
    weights <- total[, 1L]
    # A level is separated if its mean derivative is negligible beside that of all the rows.
    weights * (total[, 2L] > weights * negligible_derivative(problem$family, sum(total[, 2L]) / sum(weights)))
  })
}

#' The number of levels of each of a design's variables, as a list with `NULL` for those that are not factors
#'
#' @param design Design, its `absorbed` part, or `NULL`.
#' @noRd
design_factors <- function(design) {
  counts <- list()
  for (coding in Filter(is.list, design$variables)) counts[[coding$variable]] <- NROW(coding$contrasts)
  counts
}

#' For each factor, a matrix with a row for each level: its total weight, and with `coefficients` also its weighted
#' sum of the derivatives of the mean
#'
#' @param problem Problem with its rows in memory.
#' @inheritParams level_weights
#' @noRd
level_weight_totals <- function(problem, coefficients) {
  weights <- problem$response$weights
  derivatives <- if (!is.null(coefficients)) {
    eta <- design_product(problem$design, coefficients) + (problem$response$offset %||% 0)
    # A row of weight 0 may have an infinite offset.
    abs(problem$family$mu.eta(replace(eta, !is.finite(eta), 0))) * (weights %||% 1)
  }
  is_weighted <- !is.null(weights) && any(weights != 1)
  lapply(list(formula = problem$design, absorbed = problem$design$absorbed), function(design) {
    counts <- design_factors(design)
    Map(counts, design$variables[seq_along(counts)], f = function(count, values) {
      if (is.null(count)) {
        return(NULL)
      }
      codes <- if (is.logical(values)) values + 1L else as.integer(values)
      totals <- if (is_weighted) sums_by(as.double(weights), codes, count) else as.double(tabulate(codes, count))
      cbind(totals, if (!is.null(derivatives)) sums_by(derivatives, codes, count), deparse.level = 0L)
    })
  })
}

# This is defined here, and not where it is used, so that a worker is sent nothing but its code.
add_level_weight_totals <- function(left, right) {
  add <- function(one, other) if (!is.null(one)) one + other
  list(formula = Map(add, left$formula, right$formula), absorbed = Map(add, left$absorbed, right$absorbed))
}
