# Newton's method for a zero-inflated model. Its *parameters* are the count part's coefficients, then the zero part's,
# and then log(theta) unless the count is Poisson. The coefficients are those of centred columns, which keeps the
# information well conditioned. Only the intercept differs from the user's.

# Above this log(theta), the negative binomial differs from the Poisson by no more than rounding.
greatest_log_theta <- log(1e10)

#' What the search needs to know of a zero-inflated model
#'
#' @param first List with the value of [fit_part()] for each part.
#' @param dist String.
#' @param control List from [keenglm_control()].
#' @return A list: the two `problems`; for each part its columns' `centres`, and their `places` among the parameters;
#'   which parameters are `free`; the `mean_weight` of a row; and the arguments.
#' @noRd
make_mixture <- function(first, dist, control) {
  solutions <- lapply(first, function(part) fit_solution(part$fit))
  centres <- lapply(solutions, `[[`, "centre")
  problems <- Map(first, centres, f = function(part, centre) {
    `$<-`(part$problem, "design", centre_design(part$problem$design, centre))
  })
  sizes <- lengths(centres)
  is_aliased <- unlist(lapply(solutions, function(solution) seq_along(solution$centre) %in% solution$dependent))
  totals <- first$count$fit$totals
  list(
    problems = problems, centres = centres, dist = dist, control = control, mean_weight = totals$weight / totals$rows,
    places = list(count = seq_len(sizes[[1L]]), zero = sizes[[1L]] + seq_len(sizes[[2L]])),
    free = c(!unname(is_aliased), if (dist != "poisson") dist == "negbin"), stride = 1
  )
}

#' The parameters for each part's coefficients and theta
#'
#' @param mixture List from [make_mixture()].
#' @param coefficients List with a numeric vector for each part.
#' @param theta Number; it is used only if the model estimates theta.
#' @noRd
mixture_parameters <- function(mixture, coefficients, theta = 1) {
  centred <- Map(coefficients[part_names], mixture$centres, f = function(beta, centre) {
    beta + (seq_along(beta) == 1L) * sum(centre * beta)
  })
  log_theta <- switch(mixture$dist, negbin = min(log(theta), greatest_log_theta), geometric = 0)
  c(unlist(centred, use.names = FALSE), log_theta)
}

#' One part's coefficients among some parameters
#'
#' @param parameters Numeric vector.
#' @param part String.
#' @inheritParams mixture_parameters
#' @noRd
mixture_coefficients <- function(mixture, parameters, part) {
  beta <- parameters[mixture$places[[part]]]
  beta - (seq_along(beta) == 1L) * sum(mixture$centres[[part]] * beta)
}

#' The theta of some parameters; `Inf` for a Poisson count
#'
#' @inheritParams mixture_coefficients
#' @noRd
mixture_theta <- function(mixture, parameters) {
  log_theta <- if (mixture$dist == "poisson") Inf else parameters[[length(parameters)]]
  if (log_theta < greatest_log_theta) exp(log_theta) else Inf
}

#' One pass over the rows: the log-likelihood's `value`, `score` and `information` after a step
#'
#' A mixture with a `stride` reads only a sample of the rows. Its `ridge` then draws the parameters toward its `prior`.
#'
#' @param step Numeric vector.
#' @inheritParams mixture_coefficients
#' @return A list that also has the new `parameters`, and the `largest_change` that the step made in a linear predictor.
#' @noRd
mixture_point <- function(mixture, parameters, step = 0 * parameters) {
  parameters <- parameters + step
  last <- length(parameters)
  if (mixture$dist == "negbin") parameters[[last]] <- min(parameters[[last]], greatest_log_theta)
  at <- list(parameters = parameters, step = step, stride = mixture$stride)
  point <- .Call(C_mixture_sums, mixture$problems, at, mixture$problems$count$settings)
  if (!is.null(mixture$ridge)) {
    distance <- parameters - mixture$prior
    point$value <- point$value - sum(mixture$ridge * distance^2) / 2
    point$score <- point$score - mixture$ridge * distance
    diag(point$information) <- diag(point$information) + mixture$ridge
  }
  point$parameters <- parameters
  point$valid <- is.finite(point$value) && all(is.finite(point$information))
  point
}

#' Climb from a start to a maximum, or toward a limit at infinity
#'
#' @param tolerance Number: the climb ends when a step promises less than half of this, for a row of mean weight.
#' @inheritParams mixture_coefficients
#' @return As from [mixture_point()], with the number of `iterations` and the `outcome`: "converged", "iteration_limit"
#'   or "no_ascent".
#' @noRd
climb_mixture <- function(mixture, parameters, tolerance) {
  maxit <- mixture$control$maxit
  point <- mixture_point(mixture, parameters)
  if (!point$valid) {
    return(list(value = -Inf, parameters = parameters, outcome = "no_ascent", iterations = 0L))
  }
  # A long step can raise the likelihood and yet throw a small group of rows far into a tail, where the score vanishes.
  # So at first no linear predictor may change by more than 4, a factor of 55 in a mean or in odds.
  radius <- 4
  for (iteration in 0:maxit) {
    moving <- moving_parameters(mixture, point)
    step <- replace(0 * parameters, moving, ascent_step(point$information[moving, moving], point$score[moving]))
    promised <- sum(step * point$score) / mixture$mean_weight
    outcome <- if (promised <= tolerance) "converged" else if (iteration == maxit) "iteration_limit"
    reached <- if (is.null(outcome)) search_line(mixture, point, step, radius)
    if (is.null(reached)) break
    radius <- max(2 * reached$largest_change, 4)
    point <- reached
    if (mixture$control$trace > 0 && (iteration + 1L) %% mixture$control$trace == 0) {
      cat("Iteration ", iteration + 1L, ": log-likelihood ", format(point$value, digits = 12), "\n", sep = "")
    }
  }
  c(point, list(outcome = outcome %||% "no_ascent", iterations = iteration))
}

#' Which parameters may move: the free ones, but not a log(theta) that presses on its upper limit
#'
#' @param point List from [mixture_point()].
#' @inheritParams mixture_parameters
#' @noRd
moving_parameters <- function(mixture, point) {
  last <- length(mixture$free)
  held <- mixture$dist == "negbin" && point$parameters[[last]] >= greatest_log_theta && point$score[[last]] > 0
  replace(mixture$free, if (held) last, FALSE)
}

#' Newton's step. Where the log-likelihood is not concave, negative curvatures count by their size, so it still climbs
#'
#' @param information Symmetric matrix.
#' @param score Numeric vector.
#' @noRd
ascent_step <- function(information, score) {
  if (length(score) == 0L) {
    return(numeric())
  }
  scale <- information_scale(as.matrix(information))
  scaled <- information * tcrossprod(scale)
  # The diagonal is now 1, so an eigenvalue below this is rounding error.
  least <- 1e-13
  root <- tryCatch(chol(scaled + diag(least, length(score))), error = function(error) NULL)
  if (!is.null(root)) {
    return(scale * backsolve(root, backsolve(root, scale * score, transpose = TRUE)))
  }
  parts <- eigen(scaled, symmetric = TRUE)
  scale * drop(parts$vectors %*% (crossprod(parts$vectors, scale * score) / pmax(abs(parts$values), least)))
}

#' The multipliers that give an information matrix a diagonal of 1 or -1; 0 where there is no information
#'
#' @inheritParams ascent_step
#' @noRd
information_scale <- function(information) {
  size <- abs(diag(information))
  ifelse(size > 1e-200, 1 / sqrt(size), 0)
}

#' The point that a step reaches, once it is short enough to be safe and to raise the likelihood; or `NULL`
#'
#' @param radius Number: the most that a linear predictor may change.
#' @inheritParams moving_parameters
#' @inheritParams mixture_point
#' @noRd
search_line <- function(mixture, point, step, radius) {
  # Near the maximum, a step gains less than the rounding error of the log-likelihood.
  rounding <- 1e-13 * abs(point$value)
  for (attempt in seq_len(40L)) {
    trial <- mixture_point(mixture, point$parameters, step)
    if (trial$largest_change > 1.01 * radius) {
      step <- step * radius / trial$largest_change
    } else if (trial$valid && trial$value >= point$value + 1e-4 * sum(step * point$score) - rounding) {
      # That is Armijo's rule: the step must gain a small share of what it promised.
      return(trial)
    } else {
      step <- step / 3
    }
  }
}
