#' Profile likelihoods and confidence intervals
#'
#' `confint()` solves for the values of each coefficient at which the signed root of the scaled deviance reaches the
#' normal quantile. Where the profile never gets there, as under separation, the limit is infinite. In a minimum-norm or
#' constrained fit, the coefficients are profiled as they are reported. One that the constraints fix has both limits at
#' its value. A profile stays within any inequalities, so a limit may be one of their bounds.
#'
#' With `firth = TRUE` it is the penalised likelihood that is profiled (Heinze and Schemper, 2002), so
#' the limits are finite under separation and agree with the tests of [drop1()]. Only the logit link
#' of the binomial and the log link of the Poisson have such a likelihood. In small, completely
#' separated samples it can have several maxima, so each refit is then tried from seven starts.
#'
#' @param object,fitted A fit from [keenglm()].
#' @param parm,which Character or numeric index of the coefficients. The default is all.
#' @param level Number between 0 and 1.
#' @param method String. `"wald"` gives the estimate plus and minus a normal quantile times the standard error, and must
#'   be given for a slim fit. It is the default if the fit has a `vcov` other than the expected information, and the
#'   quantile is then that of the tests in [summary()]. It is also the default with `firth = TRUE`, if there is no
#'   penalised likelihood to profile.
#' @param alpha Number: the profile covers the interval of level `1 - alpha`.
#' @param maxsteps Whole number: each side has fewer steps than this.
#' @param del Number: the step in standard errors, or `NULL` for a fifth of the range.
#' @param trace Flag: name each coefficient as it is profiled?
#' @param test String: the statistic whose root is profiled, the likelihood ratio or Rao's score.
#' @param ... Unused.
#' @inheritParams summary.keenglm
#' @return `confint()`: a matrix with a row for each coefficient, or a vector for a single profile.
#'   `profile()`: an object of class `"profile.glm"`, as for a `glm` fit, with `NULL` for each
#'   coefficient that is aliased, fixed or infinite.
#' @references Heinze, G. and Schemper, M. (2002). A solution to the problem of separation in logistic
#'   regression. *Statistics in Medicine*, 21, 2409-2419.
#' @examples
#' fit <- keenglm(am ~ wt, binomial, mtcars)
#' confint(fit)
#' confint(fit, test = "Rao")
#' profile(fit, "wt")$wt
#' confint(update(fit, firth = TRUE))
#' @export
confint.keenglm <- function(object, parm, level = 0.95, method = c("profile", "wald"), trace = FALSE,
                            test = c("LRT", "Rao"), ..., vcov = NULL) {
  check_fit(object)
  check_covariance_arguments(...)
  object <- with_vcov(object, vcov)
  if (missing(method) && missing(test) && prefers_wald_limits(object)) method <- "wald"
  names <- object$recipe$names %||% names(object$coefficients)
  chosen <- pick_positions(if (!missing(parm)) parm, names, "parm")
  tail <- (1 - check_number(level, "level", 0, 1, open = TRUE)) / 2
  cutoff <- stats::qnorm(tail, lower.tail = FALSE)
  limits <- matrix(NA_real_, length(chosen), 2L, dimnames = list(names[chosen], limit_labels(level)))
  if (check_choice(method, "method", c("profile", "wald")) == "wald") {
    if (!missing(test)) abort_input("`test` chooses what is profiled. Leave it out, or use method = \"profile\".")
    limits[] <- wald_limits(object, level)[chosen, ]
    return(limits)
  }
  base <- profile_base(object, test, trace)
  found <- map_with_progress(seq_along(limits), "Finding limits", function(cell) {
    profile_limit(object, base, chosen[[row(limits)[[cell]]]], c(-1, 1)[[col(limits)[[cell]]]], cutoff)
  })
  limits[] <- as.double(found)
  drop(limits)
}

#' The names of the two limits of an interval, such as "2.5 %" and "97.5 %"
#'
#' @param level Number between 0 and 1.
#' @noRd
limit_labels <- function(level) {
  tail <- (1 - level) / 2
  paste(format(100 * c(tail, 1 - tail), trim = TRUE, scientific = FALSE, digits = 3), "%")
}

#' Would a profile ignore a fit's choice of covariance, or has the fit no likelihood to profile?
#'
#' @param object Fit.
#' @noRd
prefers_wald_limits <- function(object) {
  !is.null(fit_inference(object)) || (is_bias_reduced(object) && !is_offered(object, "likelihood_ratio"))
}

#' One confidence limit
#'
#' @inheritParams coefficient_profile
#' @param cutoff Number: the height of the profile at the limit.
#' @noRd
profile_limit <- function(object, base, j, side, cutoff) {
  estimate <- object$coefficients[[j]]
  error <- sqrt(base$covariance$variances[[j]] * object$totals$dispersion)
  infinite <- object$status$separation$infinite[[j]]
  if (is.na(estimate) || is.na(error)) {
    return(NA_real_)
  }
  if (is.nan(infinite) || infinite * side > 0) {
    return(side * Inf)
  }
  if (error == 0 && is_held_fixed(object, base, j)) {
    return(estimate)
  }
  # The first guess is the Wald limit, where there is one.
  first <- if (infinite != 0 || error == 0) max(abs(estimate) / 2, 1e-3) else cutoff * error
  profile <- coefficient_profile(object, base, j, side)
  point <- NULL
  distance <- find_crossing(function(distance) (point <<- profile(distance))$height, cutoff, first)
  if (!point$converged || is.na(distance)) {
    warn("convergence", "The profile of `", base$names[[j]], "` did not converge, so a limit is NA. Raise `maxit`.")
    return(NA_real_)
  }
  estimate + side * distance
}

#' Do equations fix a coefficient whose standard error is 0? On a boundary or at a bound it may still move
#'
#' @inheritParams coefficient_profile
#' @noRd
is_held_fixed <- function(object, base, j) {
  if (has_inequalities(object)) all(base$directions[j, ] == 0) else !object$boundary
}

#' Where an increasing function reaches a level, by the secant method within a bracket
#'
#' @param height Function of a positive distance; it is 0 at 0.
#' @param level Positive number.
#' @param distance Number: the first guess.
#' @return The distance; `Inf` if the function levels off below `level`.
#' @noRd
find_crossing <- function(height, level, distance) {
  bracket <- c(0, Inf)
  last <- c(distance = 0, height = 0)
  for (iteration in seq_len(200L)) {
    value <- height(distance)
    bracket[[1L + (value > level)]] <- distance
    rise <- value - last[["height"]]
    guess <- distance + (level - value) * (distance - last[["distance"]]) / rise
    inside <- is.finite(rise) && isTRUE(guess >= bracket[[1L]] & guess <= bracket[[2L]])
    # Once the value is this close, one more secant step leaves an error of about 1e-6.
    if (inside && abs(value - level) < 1e-4 * level) {
      return(guess)
    }
    if (is.infinite(bracket[[2L]])) {
      # The function has risen, but no longer does as the distance doubles.
      if (value > 1e-3 && abs(rise) < 1e-7) break
      guess <- if (inside) min(guess, 3 * distance) else 2 * distance
    } else if (diff(bracket) < 1e-10 * bracket[[2L]]) {
      # The function jumps past the level, as it does where a bound ends the profile.
      return(bracket[[1L]])
    } else if (!inside || iteration %% 4L == 0L) {
      # Secant steps can creep along one end of the bracket, so every fourth is a bisection.
      guess <- mean(bracket)
    }
    last[] <- c(distance, value)
    distance <- guess
  }
  if (is.infinite(bracket[[2L]])) Inf else bracket[[1L]]
}

#' @rdname confint.keenglm
#' @export
profile.keenglm <- function(fitted, which = NULL, alpha = 0.01, maxsteps = 10, del = NULL, trace = FALSE,
                            test = c("LRT", "Rao"), ...) {
  check_covariance_arguments(..., .name = NULL)
  base <- profile_base(fitted, test, trace)
  chosen <- pick_positions(which, base$names, "which")
  alpha <- check_number(alpha, "alpha", 0, 1, open = TRUE)
  estimated <- fitted$totals$estimated
  if (!isTRUE(fitted$totals$dispersion > 0)) abort_input("Profiling needs a positive dispersion. Fix `dispersion`.")
  highest <- sqrt(stats::qf(1 - alpha, 1, if (estimated) fitted$df.residual else Inf))
  del <- check_number(del %||% (highest / 5), "del", 0, open = TRUE)
  steps <- check_number(maxsteps, "maxsteps", 1, 1e6, whole = TRUE) - 1
  profiles <- map_with_progress(chosen, "Profiling", function(j) {
    error <- sqrt(base$covariance$variances[[j]] * fitted$totals$dispersion)
    if (error == 0 || is_infinite_coefficient(fitted)[[j]]) {
      return(NULL)
    }
    walk <- function(side) walk_profile(coefficient_profile(fitted, base, j, side), side, del * error, steps, highest)
    points <- c(rev(walk(-1)), list(list(height = 0, coefficients = base$estimate)), walk(1))
    table <- stats::setNames(data.frame(numbers_of(points, "height")), if (estimated) "tau" else "z")
    table$par.vals <- do.call(rbind, lapply(points, `[[`, "coefficients"))
    table$par.vals[, is.na(fitted$coefficients)] <- NA
    colnames(table$par.vals) <- base$names
    table
  })
  # Before R 4.4, the methods that plot and interpolate a profile are in MASS.
  if (getRversion() < "4.4.0") requireNamespace("MASS", quietly = TRUE)
  names(profiles) <- base$names[chosen]
  class(profiles) <- c("profile.glm", "profile")
  structure(profiles, original.fit = fitted, summary = summary(fitted), test = base$test)
}

#' Points at equal steps along one side of a profile, with signed heights
#'
#' @param profile Function from [coefficient_profile()].
#' @param side Number: -1 or 1.
#' @param step Positive number.
#' @param steps Whole number: the most steps.
#' @param highest Number: the height after which to stop.
#' @noRd
walk_profile <- function(profile, side, step, steps, highest) {
  points <- list()
  for (k in seq_len(steps)) {
    point <- profile(k * step)
    if (!is.finite(point$height) || !point$converged) break
    points[[k]] <- list(height = side * point$height, coefficients = point$coefficients)
    # A normal model's fifth step lands on `highest` exactly. The margin keeps rounding from ending it there.
    if (point$height > highest * (1 + 1e-4)) break
  }
  points
}
