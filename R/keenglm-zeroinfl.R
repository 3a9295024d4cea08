# A zero-inflated model starts from two ordinary fits: a Poisson fit to the counts, and a binomial fit to which of them
# are 0. Those build the columns, and find aliasing and plain separation. Newton's method then moves both together.

#' @rdname keenglm_hurdle
#' @export
keenglm_zeroinfl <- function(formula, data, subset, na.action, weights, offset, dist = "poisson", link = "logit",
                             control = list(...), model = TRUE, y = TRUE, x = FALSE, ..., start = NULL,
                             contrasts = NULL, vcov = NULL, frequency = NULL, constraints = NULL, absorb = NULL) {
  dists <- c("poisson", "negbin", "geometric")
  links <- c("logit", "probit", "cloglog", "cauchit")
  fit_two_part(match.call(), environment(), parent.frame(), "zeroinfl", fit_inflated_parts, dists, links)
}

#' Fit the two parts of a zero-inflated model, as [fit_two_part()] asks
#'
#' @inheritParams fit_part
#' @noRd
fit_inflated_parts <- function(model, source) {
  families <- list(count = as_part_family(stats::poisson(), "zeroinfl", recode_counts), zero = model$spec$family)
  first <- lapply(part_names, function(part) {
    spec <- part_spec(model, part, families[[part]])
    spec$start <- NULL
    spec$control$trace <- FALSE
    fit_part(model, part, spec, source)
  })
  fits <- lapply(first, `[[`, "fit")
  size <- length(fits$count$coefficients) + length(fits$zero$coefficients)
  instead <- "Use keenglm_hurdle(), which needs no such matrix, or raise `max_columns`."
  check_dense_size(fits$count, "The information of a zero-inflated model", instead, size)
  response <- first$zero$problem$response
  is_zero <- if (is.null(response$weights)) response$y == 1 else response$y[response$weights > 0] == 1
  if (all(is_zero)) abort_only_zeros()
  mixture <- make_mixture(first, model$dist, model$spec$control)
  found <- search_mixture(mixture, fits, model$start)
  best <- found[[1L]]
  theta <- mixture_theta(mixture, best$parameters)
  parts <- lapply(part_names, function(part) {
    at_estimate(first[[part]], mixture_coefficients(mixture, best$parameters, part))
  })
  limit <- find_mixture_limit(parts, mixture, theta)
  parts <- Map(with_limit, parts, limit, first)
  inverse <- invert_mixture_information(mixture, best, limit)
  notes <- c(
    if (any(is_zero)) mixture_limit_notes(parts, limit) else no_zeros_note("Use a plain count model, or a hurdle."),
    if (is.infinite(theta) && model$dist == "negbin") {
      c(boundary = shape_boundary_note(list(outcome = "highest"), families$count))
    },
    mixture_search_note(found, mixture, anyNA(inverse))
  )
  has_variance <- nrow(inverse) > sum(lengths(mixture$places))
  list(
    parts = parts, notes = notes, theta = if (model$dist != "poisson") theta,
    SE.logtheta = if (model$dist == "negbin") if (has_variance) sqrt(inverse[[length(inverse)]]) else NA_real_,
    loglik = best$value, converged = best$outcome == "converged", iter = best$iterations, inverse_information = inverse
  )
}

#' One of the first fits, moved to the joint estimate. What described its own likelihood is dropped
#'
#' @param first List from [fit_part()].
#' @param coefficients Numeric vector, with 0 for aliased columns.
#' @noRd
at_estimate <- function(first, coefficients) {
  fit <- unclass(first$fit)
  eta <- design_product(first$problem$design, coefficients)
  if (!is.null(fit[["offset"]])) eta <- eta + fit$offset
  names(eta) <- names(fit$linear.predictors)
  fit$solution$coefficients <- coefficients
  fit$coefficients[] <- coefficients
  fit$linear.predictors <- eta
  fit$fitted.values <- fit$family$linkinv(eta)
  fit$solution$covariance <- dense_covariance(diag(NA_real_, length(coefficients)))
  fit[c("deviance", "null.deviance", "aic")] <- NA_real_
  fit[c("residuals", "weights", "notes", qr_components)] <- NULL
  fit$fingerprint <- make_fingerprint(c(fit$solution, list(eta = eta, problem = first$problem, absorbed_columns = 0)))
  if (is_moved(fit)) fit <- move_coefficients(fit) else fit$coefficients[fit$solution$dependent] <- NA
  structure(fit, class = "keenglm")
}

#' The note on a search that failed, or that found rival maxima; or `NULL`
#'
#' @param found List from [search_mixture()].
#' @param mixture List from [make_mixture()].
#' @param singular Flag: could the information not be inverted?
#' @noRd
mixture_search_note <- function(found, mixture, singular) {
  best <- found[[1L]]
  gaps <- (best$value - numbers_of(found, "value")) / mixture$mean_weight
  # A maximum within 3 of the highest is inside a 95% likelihood region for two parameters. Within 0.001 it is the same.
  rivals <- gaps[gaps > 1e-3 & gaps < 3]
  c(convergence = if (best$outcome == "iteration_limit") {
    paste("The fit did not converge in", best$iterations, "iterations, so it is not a maximum. Raise `maxit`.")
  } else if (best$outcome != "converged") {
    "The fit did not converge: no step raises the likelihood, yet the score is not zero. Try fewer terms, or a hurdle."
  } else if (singular) {
    paste(
      "The data cannot tell the extra zeros from the count's own: the information is singular, so the estimates are",
      "not unique and have no standard errors. Use fewer terms, or a hurdle."
    )
  } else if (length(rivals) > 0L) {
    paste0(
      "The likelihood has several maxima. This is the highest that was found, but another is only ",
      format(min(rivals) * mixture$mean_weight, digits = 2), " lower, and a higher one may exist. The data say little ",
      "about the zero part: give it fewer terms, or use a hurdle."
    )
  })
}
