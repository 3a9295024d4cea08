# The search for the highest maximum of a zero-inflated likelihood. A zero can be put down to either part, and each way
# of sharing the zeros out can be a local maximum. So the search climbs roughly from several starts, and then finishes
# the best. See keenglm-zeroinfl-newton.R for the parameters.

#' The maxima of a zero-inflated likelihood that the search finds, from the highest
#'
#' @param mixture List from [make_mixture()].
#' @param fits List of the ordinary fits of the two parts.
#' @param given List: the user's `start`.
#' @return A list of values of [climb_mixture()].
#' @noRd
search_mixture <- function(mixture, fits, given) {
  starts <- usual_starts(mixture, fits)
  rough <- sampled_mixture(mixture, fits, starts[[1L]])
  # A gain of 1e-4 in the log-likelihood is a hundredth of a standard error.
  explore <- function(starts) lapply(starts, climb_mixture, mixture = rough, tolerance = 1e-4)
  ends <- distinct_maxima(explore(starts), mixture)
  # Where the usual starts disagree, or extra zeros add little to the likelihood, a steep zero part may do better.
  if (length(ends) > 1L || is_weakly_inflated(rough, ends[[1L]])) {
    ends <- distinct_maxima(c(ends, explore(steep_starts(mixture, fits, ends[[1L]]$parameters))), mixture)
  }
  # A sample may rank its maxima wrongly, and a rough climb may stop early. So those within 10 of the best are finished.
  near <- numbers_of(ends, "value") >= ends[[1L]]$value - 10 * mixture$mean_weight
  starts <- c(lapply(utils::head(ends[near], 4L), `[[`, "parameters"), given_start(mixture, fits, given))
  # The steps end below 100 epsilon standard errors, as in any fit. They also go on until a probability that is bound
  # for 0 is small enough to be recognised, and stop short of the score's rounding error.
  tolerance <- clamp((100 * mixture$control$epsilon)^2, c(1e-14, 1e-10))
  found <- lapply(starts, climb_mixture, mixture = mixture, tolerance = tolerance)
  if (!any(is.finite(numbers_of(found, "value")))) abort_core("numerical", "no start gives a finite likelihood")
  found[order(-numbers_of(found, "value"))]
}

#' The ends of some climbs, from the highest, without those that are as high as the one before
#'
#' @param ends List of values of [climb_mixture()].
#' @inheritParams search_mixture
#' @noRd
distinct_maxima <- function(ends, mixture) {
  ends <- ends[order(-numbers_of(ends, "value"))]
  # Rough climbs to one maximum end much closer together than this.
  ends[which(c(TRUE, -diff(numbers_of(ends, "value")) > 0.01 * mixture$mean_weight))]
}

#' The model on evenly spread blocks of its rows, if it has many
#'
#' A weak ridge keeps the coefficients of levels that are rare in the sample from going to infinity.
#'
#' @param prior Numeric parameters toward which the ridge draws.
#' @inheritParams search_mixture
#' @noRd
sampled_mixture <- function(mixture, fits, prior) {
  mixture$control$trace <- FALSE
  # A sample of this many rows estimates the parameters well enough to tell one maximum from another.
  stride <- length(fits$count$fitted.values) %/% max(8000, 50 * length(prior))
  if (stride < 3) {
    return(mixture)
  }
  # The ridge is that of a normal prior in which a typical change in a column moves its linear predictor by 3.
  spreads <- c(unlist(lapply(fits, column_spreads), use.names = FALSE), if (mixture$dist != "poisson") 1)
  mixture[c("stride", "prior", "ridge")] <- list(stride, prior, mixture$mean_weight * (spreads / 3)^2)
  mixture
}

#' A typical change in each of a fit's columns: 1 for the intercept and factors, and otherwise the standard deviation
#'
#' @param fit Fit with its rows.
#' @noRd
column_spreads <- function(fit) {
  recipe <- fit$recipe
  # In a recipe's terms, the coded factors are numbered after the variables.
  is_factor <- vapply(recipe$terms, function(members) all(members > length(recipe$variables)), NA)
  is_level <- c(TRUE, is_factor)[match(recipe$assign, union(0L, recipe$assign))]
  spreads <- fit_solution(fit)$norms / sqrt(sum(fit$weights))
  ifelse(is_level | !is.finite(spreads) | spreads == 0, 1, spreads)
}

#' Starts that put many or few of the zeros down to inflation
#'
#' @inheritParams search_mixture
#' @noRd
usual_starts <- function(mixture, fits) {
  all_rows <- fit_solution(fits$count)$coefficients
  positive <- mixture$problems$count
  positive$response$weights <- (positive$response$weights %||% 1) * (positive$response$y > 0)
  positive$trace <- NULL
  positive_rows <- run_core(positive, all_rows)$coefficients
  every_zero <- fit_solution(fits$zero)$coefficients
  start <- function(count, zero, theta) mixture_parameters(mixture, list(count = count, zero = zero), theta)
  list(
    start(positive_rows, every_zero, 3), start(all_rows, every_zero, 1),
    start(all_rows, constant_inflation(fits$zero, 0.5), 1), start(all_rows, constant_inflation(fits$zero, 0.05), 0.3)
  )
}

#' The zero part's coefficients that give every row about the same probability. Without an intercept they are all 0
#'
#' @param fit The zero part's fit.
#' @param probability Number.
#' @noRd
constant_inflation <- function(fit, probability) {
  offset <- if (is.null(fit[["offset"]])) 0 else fit$offset[fit$prior.weights > 0]
  (fit$recipe$assign == 0L) * (fit$family$linkfun(probability) - mean(offset))
}

#' Is a maximum within a few standard errors of having no inflation, or of having it in only some rows?
#'
#' @param end List from [climb_mixture()].
#' @inheritParams search_mixture
#' @noRd
is_weakly_inflated <- function(mixture, end) {
  free <- which(mixture$free)
  inverse <- if (is.finite(end$value)) quietly(chol2inv(chol(end$information[free, free])))
  first <- match(mixture$places$zero[1L], free)
  # The first parameter of the zero part is its linear predictor in an average row. The log of a probability that is
  # eight standard errors from 0 has a standard error of 1 / 8.
  is.null(inverse) || isTRUE(inverse[first, first] * mixture$mean_weight / mixture$stride > (1 / 8)^2)
}

#' Starts in which the zero part is steep, and gives extra zeros only to the rows at one edge of the data
#'
#' @param parameters Numeric vector: the best so far.
#' @inheritParams search_mixture
#' @noRd
steep_starts <- function(mixture, fits, parameters) {
  places <- mixture$places$zero
  slopes <- which(fits$zero$recipe$assign > 0L & mixture$free[places])
  count <- length(slopes)
  if (count == 0L) {
    return(list())
  }
  # The directions are the first few columns alone, and a few mixtures of all of them. Sines of squares serve as
  # arbitrary numbers that leave R's random stream alone.
  mixed <- matrix(sin(seq_len(count * min(2L * count - 2L, 6L))^2), count)
  directions <- cbind(diag(1, count, min(count, 6L)), t(t(mixed) / sqrt(colSums(mixed^2))))
  directions <- cbind(directions, -directions) / column_spreads(fits$zero)[slopes]
  # The probability is 1/2 for a row that lies 1.5 standard deviations out, and small for an average row.
  flat <- constant_inflation(fits$zero, 0.5) - 6 * (fits$zero$recipe$assign == 0L)
  lapply(seq_len(ncol(directions)), function(k) replace(parameters, places, replace(flat, slopes, 4 * directions[, k])))
}

#' The user's start, completed from the ordinary fits, in a list; or `NULL`
#'
#' @inheritParams search_mixture
#' @noRd
given_start <- function(mixture, fits, given) {
  if (length(given) == 0L) {
    return(NULL)
  }
  coefficients <- lapply(part_names, function(part) {
    solution <- fit_solution(fits[[part]])
    zero_dependent(check_start(given[[part]], fits[[part]]) %||% solution$coefficients, solution)
  })
  list(mixture_parameters(mixture, coefficients, given$theta %||% 1))
}
