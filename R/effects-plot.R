#' Plot average effects
#'
#' Draws each estimate with its confidence interval, and a line at no effect. Ratios get a logarithmic axis.
#'
#' If there is one variable and it has several numeric values, such as doses or the periods of an event study, the
#' estimates are drawn against those, with the reference value as an open circle. If there is one effect and `by` is
#' numeric, the estimates are drawn against `by`. Otherwise each effect has a row of its own. Further `by` groups get
#' their own colours.
#'
#' @param x A data frame from [average_effects()], or some of its rows.
#' @param ... Graphical arguments for [plot.default()], such as `main`, `xlab` or `ylim`; and `col`, with a colour for
#'   each group.
#' @return `x`, invisibly.
#' @examples
#' fit <- keenglm(breaks ~ wool * tension, poisson, warpbreaks)
#' plot(average_effects(fit, scale = "ratio"))
#' plot(average_effects(fit, "tension", by = "wool"))
#' @export
plot.keenglm_effects <- function(x, ...) {
  needed <- c("term", "contrast", "estimate", "conf.low", "conf.high")
  if (!is.data.frame(x) || !all(needed %in% names(x)) || !any(is.finite(x$estimate))) {
    abort_input("`x` must come from average_effects(), with its columns and at least one finite estimate.")
  }
  # subset() drops the attributes, but the labels of the contrasts still show the scale.
  scale <- attr(x, "scale") %||% (if (any(grepl(" / |^[+]1$", x$contrast))) "ratio" else "difference")
  layout <- side_by_side(effects_layout(x, scale))
  arguments <- list(...)
  colours <- with_input_errors(
    rep_len(arguments$col %||% series_colours(nlevels(layout$series)), nlevels(layout$series)), "`col` is not valid"
  )
  arguments$col <- NULL
  if (!is.null(layout$labels)) {
    old <- make_room_for_labels(layout$labels)
    on.exit(graphics::par(old))
  }
  with_input_errors(
    {
      draw_effects_axes(x, layout, scale, arguments)
      draw_effects(x, layout, scale, colours)
    },
    "The effects cannot be plotted"
  )
  invisible(x)
}

#' Where each effect goes in its plot
#'
#' @inheritParams plot.keenglm_effects
#' @param scale String, as for [average_effects()].
#' @return A list: each effect's `position` and `series`; and either the `labels` of a plot in rows, or the `axis`
#'   title of a plot against numbers, perhaps with the position of the `reference`.
#' @noRd
effects_layout <- function(x, scale) {
  by <- names(x)[seq_len(match("estimate", names(x)) - 1L)]
  by <- setdiff(by, c("term", "contrast"))
  series_of <- function(by) {
    labels <- if (length(by) > 0L) do.call(paste, c(unname(Map(paste, by, "=", .subset(x, by))), sep = ", ")) else ""
    factor(rep_len(labels, nrow(x)), unique(labels))
  }
  # A contrast is written as "2 - 0" or "2 / 0", and a prediction by its value alone.
  values <- suppressWarnings(as.double(sub(" [-/] .*", "", x$contrast)))
  effects <- paste0(x$term, ": ", x$contrast)
  if (length(unique(x$term)) == 1L && !anyNA(values) && length(unique(values)) > 1L) {
    reference <- if (scale != "prediction") suppressWarnings(as.double(sub(".* [-/] ", "", x$contrast[[1L]])))
    list(position = values, series = series_of(by), axis = x$term[[1L]], reference = reference)
  } else if (length(unique(effects)) == 1L && length(by) > 0L && is_continuous_axis(x[[by[[1L]]]])) {
    list(position = x[[by[[1L]]]], series = series_of(by[-1L]), axis = by[[1L]])
  } else {
    # A single effect gets a row for each group, which reads more easily than a legend.
    by_group <- length(unique(effects)) == 1L && length(by) > 0L
    labels <- if (by_group) as.character(series_of(by)) else effects
    list(position = -match(labels, unique(labels)), series = series_of(if (!by_group) by), labels = unique(labels))
  }
}

#' A layout whose series are moved apart, within a third of the least gap between positions
#'
#' @param layout List from [effects_layout()].
#' @noRd
side_by_side <- function(layout) {
  count <- nlevels(layout$series)
  # Rows run downwards, one unit apart.
  gap <- if (is.null(layout$labels)) min(diff(sort(unique(c(layout$position, layout$reference))))) else -1
  layout$position <- layout$position + gap / 3 * (as.integer(layout$series) - (count + 1) / 2) / count
  layout
}

#' Are a `by` variable's values numbers, and enough of them to show a trend?
#'
#' @param values Vector.
#' @noRd
is_continuous_axis <- function(values) {
  is.numeric(values) && !anyNA(values) && length(unique(values)) > 2L
}

#' A colour for each series, which people with colour blindness can tell apart
#'
#' @param count Number of series.
#' @noRd
series_colours <- function(count) {
  palette <- c("black", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
  if (count <= length(palette)) palette[seq_len(count)] else grDevices::hcl.colors(count, "Dark 3")
}

#' Widen the left margin for some labels, up to half the figure, and return the old margins
#'
#' @param labels Character vector.
#' @noRd
make_room_for_labels <- function(labels) {
  margins <- graphics::par("mai")
  margins[[2L]] <- min(max(graphics::strwidth(labels, "inches")) + 0.4, graphics::par("fin")[[1L]] / 2)
  graphics::par(mai = margins)
}

#' The value at which an effect is none, or `NULL` for predictions
#'
#' @inheritParams effects_layout
#' @noRd
no_effect <- function(scale) {
  switch(scale,
    difference = 0,
    ratio = 1
  )
}

#' Draw the empty plot
#'
#' @inheritParams effects_layout
#' @param layout List from [effects_layout()].
#' @param arguments List of the user's graphical arguments.
#' @noRd
draw_effects_axes <- function(x, layout, scale, arguments) {
  values <- c(x$estimate, x$conf.low, x$conf.high, no_effect(scale))
  limits <- range(values[is.finite(values) & (scale != "ratio" | values > 0)])
  title <- c(difference = "Average difference", ratio = "Ratio of averages", prediction = "Average prediction")[[scale]]
  if (all(x$contrast == "slope")) title <- "Average slope"
  # The legend goes in a strip at the top, one line for each three series.
  legend_share <- if (nlevels(layout$series) > 1L) 0.1 * ceiling(nlevels(layout$series) / 3) else 0
  defaults <- if (is.null(layout$labels)) {
    raised <- function(ends) ends[[2L]] + legend_share * diff(ends)
    top <- if (scale == "ratio") exp(raised(log(limits))) else raised(limits)
    list(
      xlim = grDevices::extendrange(c(layout$position, layout$reference), f = 0.04), ylim = c(limits[[1L]], top),
      xlab = layout$axis, ylab = title, log = if (scale == "ratio") "y" else "", las = 1L
    )
  } else {
    count <- length(layout$labels)
    list(
      xlim = limits, ylim = c(-count - 0.5, -0.5 + legend_share * count), xlab = title, ylab = "", yaxt = "n",
      log = if (scale == "ratio") "x" else ""
    )
  }
  defaults[names(arguments)] <- arguments
  do.call(graphics::plot.default, c(list(x = NA, y = NA, type = "n"), defaults))
  if (!is.null(layout$labels)) graphics::axis(2L, -seq_along(layout$labels), layout$labels, las = 1L, tick = FALSE)
}

#' Draw the estimates, their intervals and the legend
#'
#' @inheritParams draw_effects_axes
#' @param colours Vector with a colour for each series.
#' @noRd
draw_effects <- function(x, layout, scale, colours) {
  count <- nlevels(layout$series)
  series <- as.integer(layout$series)
  in_rows <- !is.null(layout$labels)
  position <- layout$position
  if (in_rows) {
    graphics::abline(v = no_effect(scale), col = "grey60", lty = 2L)
    graphics::segments(x$conf.low, position, x$conf.high, position, col = colours[series])
    graphics::points(x$estimate, position, pch = 19L, col = colours[series])
  } else {
    graphics::abline(h = no_effect(scale), col = "grey60", lty = 2L)
    graphics::segments(position, x$conf.low, position, x$conf.high, col = colours[series])
    graphics::points(position, x$estimate, pch = 19L, col = colours[series])
    if (!is.null(layout$reference)) graphics::points(layout$reference, no_effect(scale), pch = 21L, bg = "white")
  }
  if (count > 1L) {
    labels <- paste0(levels(layout$series), "   ")
    graphics::legend("top", labels, col = colours, pch = 19L, ncol = min(count, 3L), bty = "n")
  }
}
