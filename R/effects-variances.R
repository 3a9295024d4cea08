# The variances of average effects. The conditional one needs an effect's gradient in the coefficients. The
# unconditional one also needs its *departures*: each row's own effect less the average, times its share of the weight.

#' Should the variance be unconditional?
#'
#' @param unconditional Anything: the user's.
#' @param model List from [mean_model()].
#' @noRd
check_unconditional <- function(unconditional, model) {
  is_nested <- length(model$nested) > 0L
  unconditional <- check_flag(unconditional %||% is_nested, "unconditional")
  if (unconditional && is.null(model$parts[[1L]]$fitted.values)) {
    abort_input(
      "An unconditional variance needs the fit's rows, which this model does not hold",
      if (is_nested) ", and it is the only valid one when an absorbed term is nested in the clusters",
      ". Use the full fit, or give ", if (is_nested) "vcov = \"expected\"." else "unconditional = FALSE."
    )
  }
  unconditional
}

#' Gather effects, and find their variances a few at a time
#'
#' An effect's gradient is as long as the coefficients, and its influences as long as the rows. Both are dropped once
#' its variance is known, so that memory does not grow with the number of effects.
#'
#' @inheritParams check_unconditional
#' @param rows List from [effect_rows()].
#' @return A list: the flag `unconditional`; the function `add`, of a list from [average_comparison()]; and the function
#'   `finish`, which returns them all, each with its `variance` and `df`.
#' @noRd
effect_collector <- function(model, rows, unconditional) {
  unconditional <- check_unconditional(unconditional, model)
  if (unconditional && !rows$is_own) rows$fitted_positions <- match_fitted_rows(model, rows)
  longest <- max(model$fitted_count, lengths(lapply(rows$parts, `[[`, "coefficients")))
  # About 32 MB for each matrix, but enough effects to share the cost of reading the clusters.
  batch_size <- min(max(4e6 %/% longest, 4), 200)
  done <- waiting <- list()
  flush <- function() {
    done <<- c(done, with_effect_variances(waiting, model, rows, unconditional))
    waiting <<- list()
  }
  list(
    unconditional = unconditional,
    add = function(effect) {
      waiting[[length(waiting) + 1L]] <<- effect
      if (length(waiting) >= batch_size) flush()
    },
    finish = function() {
      flush()
      done
    }
  )
}

#' Some effects, with the `variance` and `df` in place of the `gradient` and `departures`
#'
#' @param effects List of lists from [average_comparison()]. Those without a gradient get no variance.
#' @param unconditional Flag.
#' @inheritParams effect_collector
#' @noRd
with_effect_variances <- function(effects, model, rows, unconditional) {
  tested <- which(!vapply(effects, function(effect) is.null(effect$gradient), NA))
  variances <- df <- rep_len(NA_real_, length(effects))
  is_too_narrow <- FALSE
  if (length(tested) > 0L) {
    gradients <- do.call(Map, c(rbind, lapply(effects[tested], `[[`, "gradient")))
    is_too_narrow <- !unconditional && length(model$nested) > 0L && model$fitted_count > 0L &&
      any(unlist(Map(involves_absorbed, model$parts, lapply(gradients[seq_along(model$parts)], as_sparse_rows))))
    added <- if (unconditional) {
      do.call(cbind, lapply(effects[tested], departures_by_fitted_row, rows, model$fitted_count))
    } else if (is_too_narrow) {
      # The delta method is refused for nested effects, so the rows' influences are used with departures of 0.
      matrix(0, model$fitted_count, length(tested))
    }
    variances[tested] <- diag(model$covariance(gradients, added, rows$parts[[1L]]$own_data))
    df[tested] <- model$df(gradients)
  }
  Map(effects, variances, df, f = function(effect, variance, df) {
    effect[c("gradient", "departures", "rows")] <- NULL
    c(effect, list(variance = variance, df = df, nested = if (is_too_narrow) model$nested))
  })
}

#' An effect's departures, with a value for each of the fit's rows
#'
#' @param effect List from [average_comparison()].
#' @param count Number of the fit's rows.
#' @inheritParams effect_collector
#' @noRd
departures_by_fitted_row <- function(effect, rows, count) {
  if (!rows$is_own) {
    sums_by(effect$departures, among(rows$fitted_positions, effect$rows), count)
  } else if (is.null(effect$rows)) {
    effect$departures
  } else {
    replace(numeric(count), effect$rows, effect$departures)
  }
}

#' For each row of `newdata`, a row of the fit that takes its part of an unconditional variance
#'
#' With clusters, any row of the same cluster will do. Otherwise it must be the same row, with the same variables.
#'
#' @inheritParams effect_rows
#' @inheritParams effect_groups
#' @noRd
match_fitted_rows <- function(model, rows) {
  fit <- model$parts[[length(model$parts)]]
  names <- if (!is.null(model$clusters)) all.vars(model$clusters) else all.vars(fit$terms)
  fitted <- Filter(is_single_column, Map(rows$fitted_variable, names))
  new <- without_nulls(Map(rows$variable, names(fitted)))
  positions <- NA
  if (length(fitted) > 0L && length(new) == length(fitted)) {
    codes <- combination_codes(Map(function(one, other) c(as.vector(one), as.vector(other)), fitted, new))
    is_new <- seq_along(codes) > model$fitted_count
    # The second of some identical new rows is matched with the second such row of the fit.
    if (is.null(model$clusters)) {
      codes <- combination_codes(list(codes, stats::ave(codes, codes * 2 + is_new, FUN = seq_along)))
    }
    positions <- match(codes[is_new], codes[!is_new])
  }
  if (anyNA(positions[rows$weights > 0])) {
    abort_input(
      "An unconditional variance needs `newdata` to be ",
      if (is.null(model$clusters)) "rows of the fit's data, with all their variables" else "rows of the fit's clusters",
      ", and they are not. Use `by` in place of `newdata`, or give unconditional = FALSE",
      if (length(model$nested) > 0L) " with vcov = \"HC1\"", "."
    )
  }
  positions
}
