# The `lambda` argument of a path's methods.

#' Where some penalties lie on a path
#'
#' @param path Path.
#' @param lambda Anything.
#' @return A list: the values of `lambda` and their `labels`; for each the position of the path's point `above` it or
#'   at it; and the `fraction` of the way from that point to the next.
#' @noRd
locate_lambda <- function(path, lambda) {
  own <- path$lambda
  labels <- NULL
  if (is.character(lambda) && length(lambda) > 0L && all(lambda %in% c("min", "1se"))) {
    if (path$folds == 0L) abort_input("lambda = \"", lambda[[1L]], "\" needs cross-validation. Give the path `folds`.")
    labels <- lambda
    lambda <- own[chosen_penalties(path$cv)[lambda] %||% abort_input("No penalty has a finite held-out score.")]
  }
  lambda <- lambda %||% own
  if (length(lambda) == 0L || !are_penalties(lambda)) {
    abort_input("`lambda` must be \"min\", \"1se\", or finite numbers, none of them negative.")
  }
  lambda <- as.double(lambda)
  check_within_path(path, lambda)
  # A penalty that was computed again may differ from the path's by rounding, and is then taken for it.
  rounding <- 1e-10 * lambda
  above <- pmax(findInterval(rounding - lambda, -own), 1L)
  gap <- own[above] - lambda
  fraction <- ifelse(gap > rounding & above < length(own), gap / (own[above] - own[above + 1L]), 0)
  list(lambda = lambda, labels = labels %||% as.character(signif(lambda, 4L)), above = above, fraction = fraction)
}

#' Warn of penalties beyond the ends of a path
#'
#' @param path Path.
#' @param lambda Numeric vector.
#' @noRd
check_within_path <- function(path, lambda) {
  # A path prints four digits of each lambda, and what it prints counts as within it.
  ends <- range(path$lambda) * (1 + c(-1, 1) * 1e-3)
  beyond <- lambda < ends[[1L]] | (lambda > ends[[2L]] & !path$starts_flat)
  if (any(beyond)) {
    warn(
      "input", "The path runs from lambda = ", signif(max(path$lambda), 4L), " to ", signif(min(path$lambda), 4L),
      ", so its nearest end stands in for ", enumerate(as.character(lambda[beyond])),
      ". To solve for such a penalty, use update(path, lambda = )."
    )
  }
}

#' Interpolate values along a path
#'
#' @param values Matrix with a column for each of the path's points.
#' @param located List from [locate_lambda()].
#' @noRd
at_lambda <- function(values, located) {
  result <- values[, located$above, drop = FALSE]
  for (k in which(located$fraction > 0)) {
    result[, k] <- result[, k] + located$fraction[[k]] * (values[, located$above[[k]] + 1L] - result[, k])
  }
  colnames(result) <- located$labels
  result
}
