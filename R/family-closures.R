# Lets the core fit a family that it cannot compute itself, by calling the family's own R functions (its closures). The
# core's loop is the same as for any family. Below, eta is the linear predictor.

#' The functions and facts that the core needs of a family
#'
#' @param family Family object.
#' @param response List from [prepare_response()].
#' @noRd
closure_engine <- function(family, response) {
  y <- as.vector(response$y)
  weights <- as.vector(response$weights %||% rep.int(1, length(y)))
  used <- weights > 0
  # A user's function may hold a vector with an element for each row, so it gets whole vectors.
  call_family <- function(code) {
    with_input_errors(suppressWarnings(code), "A function of `family` failed")
  }
  link <- function(mean) {
    tryCatch(mean(suppressWarnings(family$linkfun(rep_len(mean, max(length(y), 1L))))), error = function(error) NaN)
  }
  weight_at <- function(mean) {
    means <- rep_len(mean, max(length(y), 1L))
    call_family(mean(family$mu.eta(family$linkfun(means))^2 / family$variance(means)))
  }
  # quasi(variance = "mu^2") cuts the deviance of a zero response off at 0, so the score is not its gradient. The core
  # therefore minimises 2 log(mu) for such a row, which has that score, and applies the cut only to what it reports.
  clips_zeros <- identical(family$varfun, "mu^2")
  minimised <- family
  if (clips_zeros) {
    minimised$dev.resids <- function(y, mu, wt) ifelse(y == 0, 2 * wt * log(mu), family$dev.resids(y, mu, wt))
  }
  ends <- mean_range(family, length(y), link)
  # Eta has no units under links such as the log, which send a mean of 0 to infinity and are not negative powers.
  unitless <- !is.finite(link(0)) && !isTRUE(link(Inf) == 0)
  list(
    link = link, weight_at = weight_at, lowest_mean = ends[[1L]], highest_mean = ends[[2L]], unitless = unitless,
    normal = family$family == "gaussian", clips_zeros = clips_zeros,
    deviance_at_mean = function() {
      call_family(sum(family$dev.resids(y, rep_len(sum(weights * y) / sum(weights), length(y)), weights)[used]))
    },
    row_terms = function(eta, with_observed) {
      call_family(closure_terms(minimised, y, weights, used, eta, with_observed, unitless))
    }
  )
}

#' The core's fit of a problem in memory whose family runs through its closures
#'
#' @param problem List from [make_problem()].
#' @param options,settings Lists for the core, as in [run_core()].
#' @noRd
fit_by_closures <- function(problem, options, settings) {
  core <- .Call(C_fit, problem, options, settings)
  # A user's link may differ by row, so one intercept need not give one mean. glm()'s null model is one mean.
  if (isTRUE(options$null_has_intercept) && is.null(problem$response$offset)) {
    core$null_deviance <- problem$engine$deviance_at_mean()
  }
  core
}

#' The least and the greatest mean that a family allows; `NaN` if it is not known to have limits
#'
#' A limit shows as a variance of 0, or as a link that refuses a negative eta.
#'
#' @param family Family object.
#' @param rows Number of rows.
#' @param link Function of one mean.
#' @noRd
mean_range <- function(family, rows, link) {
  vanishes <- function(mean) {
    isTRUE(quietly(all(family$variance(rep_len(mean, max(rows, 1L))) == 0)))
  }
  positive <- vanishes(0) || (is.function(family$valideta) && isTRUE(link(0) == 0) && !family$valideta(-1))
  if (!positive || is.na(link(0.25) - link(0.5))) c(NaN, NaN) else c(0, if (vanishes(1)) 1 else Inf)
}

#' Each row's part in the deviance, the score, and the expected and observed information
#'
#' @param family Family object.
#' @param y,weights,eta Numeric vectors.
#' @param used Logical vector: which rows have a positive weight.
#' @param with_observed Flag: also find the observed information, by a central difference?
#' @param unitless Flag: is eta free of units?
#' @noRd
closure_terms <- function(family, y, weights, used, eta, with_observed, unitless) {
  mu <- family$linkinv(eta)
  slope <- family$mu.eta(eta)
  gain <- slope / family$variance(mu)
  expected <- weights * slope * gain
  valid <- all(is.finite(expected[used]) & expected[used] >= 0) &&
    (is.null(family$valideta) || isTRUE(family$valideta(eta[used]))) &&
    (is.null(family$validmu) || isTRUE(family$validmu(mu[used])))
  observed <- expected
  if (valid && with_observed) {
    gain_at <- function(eta) family$mu.eta(eta) / family$variance(family$linkinv(eta))
    # About the cube root of the machine's precision, which balances a central difference's two errors.
    step <- 1e-5 * (if (unitless) 1 else abs(eta))
    correction <- weights * (y - mu) * (gain_at(eta + step) - gain_at(eta - step)) / (2 * step)
    observed <- expected - ifelse(is.finite(correction), correction, 0)
  }
  terms <- list(
    mean = mu, deviance = if (valid) family$dev.resids(y, mu, weights) else NaN,
    score = weights * (y - mu) * gain, expected = expected, observed = observed, residual = (y - mu) / slope
  )
  lapply(terms, function(values) rep_len(as.double(values), length(eta)))
}

#' Let a family's `initialize` code check and reshape the response, and suggest a start
#'
#' @param family Family object.
#' @param response List with the raw `y`, and perhaps `weights`, `offset`, `etastart`, `mustart`.
#' @param name String: the response, for messages.
#' @noRd
initialize_response <- function(family, response, name) {
  rows <- NROW(response$y)
  # The code may use any of these variables, which glm.fit() would supply. Some families stop if `start` is NULL, but
  # the core needs no starting values, so they are given a placeholder.
  scope <- list2env(
    list(
      y = response$y, weights = response$weights %||% rep.int(1, rows), nobs = rows, n = NULL,
      offset = response$offset %||% numeric(rows), etastart = response$etastart,
      mustart = response$mustart, start = NA, family = family
    ),
    parent = asNamespace("stats")
  )
  with_input_errors(eval(family$initialize, scope), paste0("`", name, "` does not suit the ", family$family, " family"))
  if (!(is.numeric(scope$y) || is.logical(scope$y)) || NCOL(scope$y) != 1L) {
    abort_input("The response `", name, "` must be one numeric column for the ", family$family, " family.")
  }
  response$y <- as.double(scope$y)
  response$weights <- as.double(scope$weights)
  response$trials <- scope$n
  response$mustart <- response$mustart %||% scope$mustart %||% response$y
  response
}
