# Finds the maximum of a smooth function of one variable, such as a profile log-likelihood, in few evaluations.

#' Maximise a function of one variable by safeguarded Newton steps
#'
#' @param evaluate Function of a number. It gives a list with the `value`, `slope` and `curvature` there. The curvature
#'   need only be roughly right.
#' @param start Number.
#' @param scale List: the variable's `range`, and the `longest_step` to take unless the steps stop shrinking.
#' @param tolerance Number. The search ends when the next step would be below this many standard errors.
#' @param maxit Number: the most evaluations.
#' @return The last list from `evaluate`, with its place `at`, the `step` that is left, and the `outcome`. That is
#'   "converged", "iteration_limit", or "lowest" or "highest" if the function still rises at that end of the range.
#' @noRd
maximise_scalar <- function(evaluate, start, scale, tolerance, maxit = 100L) {
  # The maximum lies between these two points. They are infinite until a point is found on that side of it.
  bracket <- c(-Inf, Inf)
  at <- clamp(start, scale$range)
  previous <- NULL
  for (iteration in seq_len(maxit)) {
    point <- c(evaluate(at), at = at)
    if (is.null(previous) || is_no_lower(point, previous)) {
      side <- if (point$slope > 0) 2L else 1L
      if (at == scale$range[[side]]) {
        return(c(point, step = 0, outcome = c("lowest", "highest")[[side]]))
      }
      bracket[[3L - side]] <- at
      curvature <- corrected_curvature(point, previous)
      point$newton <- if (curvature < 0) -point$slope / curvature else c(-Inf, Inf)[[side]]
      # Where the standard error is above 1, the variable is still found to `tolerance` on its own scale.
      if (abs(point$newton) * sqrt(max(-curvature, 1)) <= tolerance) {
        return(c(point, step = clamp(at + point$newton, scale$range) - at, outcome = "converged"))
      }
      at <- clamp(at + safe_step(point, previous, scale$longest_step), scale$range)
      previous <- point
    } else {
      bracket[[if (at > previous$at) 2L else 1L]] <- at
    }
    if (diff(bracket) <= tolerance) {
      return(c(point, step = 0, outcome = "converged"))
    }
    if (at <= bracket[[1L]] || at >= bracket[[2L]]) at <- mean(bracket)
  }
  c(point, step = 0, outcome = "iteration_limit")
}

#' A number moved into a range
#'
#' @param value Number.
#' @param range Numeric vector of the least and the greatest value.
#' @noRd
clamp <- function(value, range) {
  min(max(value, range[[1L]]), range[[2L]])
}

#' Is one point as high as another? A log-likelihood summed over many rows is trusted to nine digits
#'
#' @param point,previous Lists, as in [maximise_scalar()].
#' @noRd
is_no_lower <- function(point, previous) {
  is.finite(point$slope) && isTRUE(point$value >= previous$value - 1e-9 * abs(previous$value))
}

#' A point's curvature, rescaled to agree with how the slope has changed since the previous point
#'
#' The curvature of a profile likelihood is less than that at fixed coefficients, which is all that a pass gives.
#'
#' @inheritParams is_no_lower
#' @noRd
corrected_curvature <- function(point, previous) {
  if (is.null(previous)) {
    return(point$curvature)
  }
  secant <- (point$slope - previous$slope) / (point$at - previous$at)
  if (max(point$curvature, previous$curvature) >= 0) {
    return(min(point$curvature, secant))
  }
  point$curvature * secant / mean(c(point$curvature, previous$curvature))
}

#' The Newton step, within a limit. But the last step is doubled while Newton's steps fail to shrink
#'
#' That happens when the maximum is far away, or at infinity.
#'
#' @inheritParams is_no_lower
#' @param longest Number.
#' @noRd
safe_step <- function(point, previous, longest) {
  step <- clamp(point$newton, c(-longest, longest))
  last <- if (!is.null(previous)) point$at - previous$at else 0
  crawling <- step * last > 0 && abs(step) >= 0.8 * min(abs(previous$newton), longest)
  if (crawling) sign(step) * max(abs(step), 2 * abs(last)) else step
}
