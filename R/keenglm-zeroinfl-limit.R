# The highest likelihood of a zero-inflated model often lies at infinity: the probability of an extra zero goes to 0 or
# 1 in some rows, or the mean count goes to 0. Newton's method follows such rows until nothing is left to gain. They
# then say nothing more about the coefficients, so whatever the other rows leave undetermined is infinite.

# A climb ends when less than 1e-10 is left to gain, so a probability that is bound for 0 is well below this by then.
vanishing_probability <- 1e-7

#' What has gone to its limit in each part
#'
#' @param parts List of fits from [at_estimate()].
#' @param mixture List from [make_mixture()].
#' @param theta Number.
#' @return For each part `NULL`, or a list: the `rows` at their limit; whether that is `everywhere`; the columns that
#'   are `dependent` without them; and the `directions` in which the coefficients are undetermined, as columns.
#' @noRd
find_mixture_limit <- function(parts, mixture, theta) {
  inflation <- parts$zero$fitted.values
  mu <- parts$count$fitted.values
  if (isTRUE(min(inflation, 1 - max(inflation), mu) > vanishing_probability)) {
    return(list(count = NULL, zero = NULL))
  }
  is_zero <- parts$zero$y == 1
  no_count <- is_zero & mu < vanishing_probability
  surely_extra <- is_zero & (1 - inflation) * exp(log_zero_probability(mu, theta)) < vanishing_probability * inflation
  is_certain <- pmin(inflation, 1 - inflation) < vanishing_probability
  at_limit <- list(count = no_count | surely_extra, zero = no_count | is_certain)
  Map(undetermined_without, parts, mixture$problems, at_limit)
}

#' One part's value for [find_mixture_limit()]
#'
#' @param part Fit.
#' @param problem Its problem.
#' @param at_limit Logical vector over the rows.
#' @noRd
undetermined_without <- function(part, problem, at_limit) {
  used <- part$prior.weights > 0
  rows <- unname(which(used & at_limit))
  if (length(rows) == 0L) {
    return(NULL)
  }
  everywhere <- length(rows) == sum(used)
  columns <- seq_along(part$coefficients)
  problem$response$weights <- as.double(used & !at_limit)
  rest <- if (everywhere) {
    list(dependent = columns, null_space = unit_rows(columns, length(columns)))
  } else {
    run_core(problem, wanted = "aliasing")
  }
  is_new <- !rest$dependent %in% fit_solution(part)$dependent
  directions <- rows_as_columns(rest$null_space)[, is_new, drop = FALSE]
  if (any(is_new)) list(rows = rows, everywhere = everywhere, dependent = rest$dependent, directions = directions)
}

#' A part with its limit recorded as separation
#'
#' @param limit This part's value from [find_mixture_limit()].
#' @param first List from [fit_part()].
#' @inheritParams undetermined_without
#' @noRd
with_limit <- function(part, limit, first) {
  if (has_no_inflation(part, limit) && part$recipe$intercept) {
    # The slopes are arbitrary here and could give a new row a large probability, so they are set to 0. The intercept
    # gives every row a probability of about 1e-12.
    intercept <- max(part$family$linkfun(1e-12), -1e12) - max(part[["offset"]], 0)
    part <- at_estimate(first, (part$recipe$assign == 0L) * intercept)
  }
  coefficients <- fit_solution(part)$coefficients
  infinite <- numeric(length(coefficients))
  if (!is.null(limit)) {
    moved <- limit$directions != 0
    infinite[rowSums(moved) > 0] <- NaN
    # A sign is known for a coefficient that diverges by itself.
    alone <- rowSums(moved[, colSums(moved) > 1L, drop = FALSE]) == 0 & is.na(infinite) & coefficients != 0
    infinite[alone] <- Inf * sign(coefficients[alone])
  }
  part$solution[c("infinite", "diverges")] <- list(infinite, !is.null(limit))
  if (is_moved(part)) infinite <- moved_infinite(infinite, fit_report(part)$move)
  part$status$separation <- list(
    separated = !is.null(limit), rows = as.integer(limit$rows), infinite = with_names(infinite, part$recipe$names)
  )
  part$totals$separated <- if (!is.null(limit)) list(rows = length(limit$rows), rank = ncol(limit$directions))
  part
}

#' Is this the zero part, with a probability that has gone to 0 in every row?
#'
#' @inheritParams with_limit
#' @noRd
has_no_inflation <- function(part, limit) {
  isTRUE(limit$everywhere) && part$family$family == "binomial" && all(part$fitted.values[limit$rows] < 0.5)
}

#' The notes on the parts that have gone to a limit
#'
#' @param limit List from [find_mixture_limit()].
#' @inheritParams find_mixture_limit
#' @noRd
mixture_limit_notes <- function(parts, limit) {
  if (has_no_inflation(parts$zero, limit$zero)) {
    limit$zero <- NULL
    return(c(mixture_limit_notes(parts, limit), "separation boundary" = paste(
      "The inflation goes to 0 in every row: the count part explains all the zeros, so the zero part has no finite",
      "estimate. The count part is the fit without inflation. Use keenglm(family = poisson) or keenglm_nb()."
    )))
  }
  notes <- lapply(names(without_nulls(limit)), function(name) {
    part <- parts[[name]]
    rows <- limit[[name]]$rows
    ends <- paste(sort(unique(round(pmin(part$fitted.values[rows], 1)))), collapse = " or ")
    what <- if (name == "zero") paste("the inflation goes to", ends) else "the response is surely 0"
    in_part(name, c("separation boundary" = paste0(
      "No finite maximum exists: ", what, " in ", describe_rows(rows, names(part$fitted.values)),
      ". Infinite coefficients: ", enumerate(part$recipe$names[is_infinite_coefficient(part)]),
      ". The other estimates are their limits. See separation(); drop or merge what separates."
    )))
  })
  unlist(notes)
}

#' The inverse of the observed information, for the user's coefficients and any finite estimate of log(theta)
#'
#' As in any separated fit, an undetermined direction gets a huge placeholder for its variance.
#'
#' @param best List from [climb_mixture()].
#' @inheritParams mixture_limit_notes
#' @inheritParams find_mixture_limit
#' @return A matrix, which is `NA` if the information is singular.
#' @noRd
invert_mixture_information <- function(mixture, best, limit) {
  has_theta <- mixture$dist == "negbin" && is.finite(mixture_theta(mixture, best$parameters))
  size <- sum(lengths(mixture$places)) + has_theta
  dependent <- unlist(Map(function(places, own) places[own$dependent], mixture$places, limit))
  kept <- setdiff(which(mixture$free[seq_len(size)]), dependent)
  information <- best$information[kept, kept, drop = FALSE]
  scale <- tcrossprod(information_scale(information))
  scaled <- quietly(chol2inv(chol(information * scale)))
  inverse <- matrix(0, size, size)
  # A variance that is inflated a trillion times by the other parameters has no correct digit left.
  inverse[kept, kept] <- if (!is.null(scaled) && max(scaled) < 1e12) scaled * scale else NA
  for (part in part_names) {
    places <- mixture$places[[part]]
    centre <- mixture$centres[[part]]
    if (any(centre != 0)) {
      inverse[places[[1L]], ] <- inverse[places[[1L]], ] - drop(centre %*% inverse[places, , drop = FALSE])
      inverse[, places[[1L]]] <- inverse[, places[[1L]]] - drop(inverse[, places, drop = FALSE] %*% centre)
    }
    directions <- limit[[part]]$directions
    if (!is.null(directions)) inverse[places, places] <- inverse[places, places] + 1e6 * tcrossprod(directions)
  }
  inverse
}
