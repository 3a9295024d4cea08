#' Diagnostic plots
#'
#' Draws the six panels of [plot.lm()]. Past 5,000 rows the points are counted on a fine grid and drawn darker where
#' there are more of them, so every outlier still shows. The Q-Q panel compares the absolute standardized deviance
#' residuals with a half-normal distribution.
#'
#' @param x A fit from [keenglm()] that holds its rows.
#' @param which Numbers from 1 to 6: residuals against predictions, Q-Q, scale and location, Cook's
#'   distances, residuals against leverages, and Cook's distances against leverages.
#' @param caption Character vector or list with a caption for each of the six, or `NULL` for the usual.
#' @param main String: a title above each caption.
#' @param sub.caption String below a panel that fills the page, or `NULL` for the formula.
#' @param ask Flag: wait before each new page? `NULL` means when the panels overflow a screen.
#' @param id.n Whole number of extreme points to label.
#' @param labels.id Vector with a label for each row of the residuals, or `NULL` for their names.
#' @param cex.id Number: the size of the labels.
#' @param add.smooth Flag: draw a smooth curve through the residuals? From R 4.6, the fifth panel has none.
#' @param qqline Flag: draw a line through the quartiles of the Q-Q panel?
#' @param cook.levels Numeric vector: the Cook's distances at which to draw contours.
#' @param panel Function of `x` and `y` that draws the residuals in place of the points and the curve, or `NULL`.
#' @param panel.raw Function like `panel`, for the panels that have no curve: with `add.smooth = FALSE`, and from R 4.6
#'   in the fifth panel.
#' @param cook.col,cook.lty The colour and line type of the contours, and of the last panel's lines.
#' @param cook.legendChanges List of arguments for the [legend()] of those lines, or `NULL` for no legend.
#' @param iter.smooth Whole number of robustness iterations for the curve.
#' @param label.pos Two numbers, as for `pos` in [text()]: for labels in the left half and in the right.
#'   A label that would cover another is moved.
#' @param cex.caption,cex.oma.main Numbers: the sizes of `caption` and `sub.caption`.
#' @param extend.ylim.f Number: the share by which the vertical range is widened.
#' @param ... Graphical parameters.
#' @return `x`, invisibly.
#' @examples
#' old <- par(mfrow = c(2, 3))
#' plot(keenglm(breaks ~ wool + tension, poisson, warpbreaks), which = 1:6)
#' par(old)
#' @export
plot.keenglm <- function(x, which = c(1, 2, 3, 5), caption = NULL, main = "", sub.caption = NULL, ask = NULL, ...,
                         id.n = 3, labels.id = NULL, cex.id = 0.75, add.smooth = getOption("add.smooth", TRUE),
                         qqline = TRUE, cook.levels = c(0.5, 1), panel = NULL, iter.smooth = 0, label.pos = c(4, 2),
                         cex.caption = 1, cex.oma.main = 1, extend.ylim.f = 0.04, panel.raw = NULL, cook.col = "gray40",
                         cook.lty = 2, cook.legendChanges = list()) {
  check_has_rows(x, "plot()")
  if (!is.numeric(which) || !all(which %in% 1:6)) abort_input("`which` must hold numbers from 1 to 6.")
  if (!is.numeric(label.pos) || !all(label.pos %in% 1:4)) abort_input("`label.pos` must hold numbers from 1 to 4.")
  rows <- plotted_rows(x, labels.id)
  style <- list(
    count = check_number(id.n %||% 0, "id.n", 0, whole = TRUE), size = check_number(cex.id, "cex.id", 0),
    smooth = check_flag(add.smooth, "add.smooth"), qqline = check_flag(qqline, "qqline"), levels = cook.levels,
    labels = rows$labels, rank = x$rank, iterations = iter.smooth, sides = rep_len(label.pos, 2L),
    caption_size = cex.caption, margin = extend.ylim.f, cook_colour = cook.col, cook_line = cook.lty,
    cook_legend = cook.legendChanges, hooks = list(panel = panel %||% (if (!add.smooth) panel.raw), raw = panel.raw)
  )
  per_page <- prod(graphics::par("mfcol"))
  if (check_flag(ask %||% (length(which) > per_page && grDevices::dev.interactive()), "ask")) {
    asked <- grDevices::devAskNewPage(TRUE)
    on.exit(grDevices::devAskNewPage(asked))
  }
  for (number in sort(unique(which))) {
    contents <- diagnostic_panels[[number]](rows, style)
    if (!is.null(caption)) contents$caption <- if (number <= length(caption)) caption[[number]] else ""
    titles <- list(main = main, sub = if (per_page == 1) sub.caption %||% strtrim(model_label(x)[[1L]], 75))
    parameters <- c(titles, cex.sub = cex.oma.main, list(...))
    with_input_errors(draw_panel(contents, style, parameters), "The plot cannot be drawn")
  }
  invisible(x)
}

#' What the panels show of each row that takes part
#'
#' @param fit Fit.
#' @param labels Vector or `NULL`.
#' @noRd
plotted_rows <- function(fit, labels) {
  used <- fit$prior.weights > 0
  if (inherits(fit$na.action, "exclude") && length(labels) > length(used)) labels <- labels[-fit$na.action]
  labels <- labels %||% names(fit$fitted.values) %||% seq_along(used)
  if (length(labels) != length(used)) abort_input("`labels.id` must have a label for each of ", length(used), " rows.")
  fit$na.action <- NULL
  # The names are dropped, so that R never has to make a million row labels.
  for (part in c("fitted.values", "linear.predictors", "residuals", "weights", "prior.weights", "y")) {
    fit[[part]] <- unname(fit[[part]])
  }
  infl <- lapply(influence.keenglm(fit, do.coef = FALSE), unname)
  list(
    labels = labels[unname(used)], eta = fit$linear.predictors[unname(used)], pearson = infl$pear.res, hat = infl$hat,
    deviance = stats::rstandard(fit, infl, "deviance"), standard = stats::rstandard(fit, infl, "pearson"),
    cook = stats::cooks.distance(fit, infl)
  )
}

# The panels. Each is a function of the rows and the style. It returns the points and their titles; the `extremity` that
# decides which points are labelled; the name of the `hook` through which a user can draw them; and a function that
# draws any `guides`, such as reference lines, and returns their labels.
diagnostic_panels <- list(
  function(rows, style) {
    list(
      x = rows$eta, y = rows$pearson, extremity = abs(rows$pearson), smooth = TRUE, caption = "Residuals vs Fitted",
      xlab = "Predicted values", ylab = "Pearson residuals", hook = "panel", guides = function() draw_guide(h = 0)
    )
  },
  function(rows, style) {
    size <- abs(rows$deviance)
    sorted <- order(size, na.last = NA)
    quantiles <- replace(size, sorted, stats::qnorm((1 + stats::ppoints(length(sorted))) / 2))
    slope <- stats::quantile(size, 0.75, na.rm = TRUE, names = FALSE) / stats::qnorm(0.875)
    list(
      x = quantiles, y = size, extremity = size, caption = "Q-Q Residuals", xlab = "Half-normal quantiles",
      ylab = "|Std. deviance residuals|", guides = function() if (style$qqline && is.finite(slope)) draw_guide(0, slope)
    )
  },
  function(rows, style) {
    size <- sqrt(abs(rows$standard))
    list(
      x = rows$eta, y = size, extremity = size, smooth = TRUE, caption = "Scale-Location",
      xlab = "Predicted values", ylab = expression(sqrt(abs("Std. Pearson residuals"))), hook = "panel"
    )
  },
  function(rows, style) {
    list(
      x = seq_along(rows$cook), y = rows$cook, extremity = rows$cook, spikes = TRUE, caption = "Cook's distance",
      xlab = "Row", ylab = "Cook's distance"
    )
  },
  function(rows, style) {
    smooth <- getRversion() < "4.6.0"
    list(
      x = rows$hat, y = rows$standard, extremity = rows$cook, smooth = smooth, hook = if (smooth) "panel" else "raw",
      caption = "Residuals vs Leverage", xlab = "Leverage", ylab = "Std. Pearson residuals",
      from_zero = TRUE, guides = function() draw_cook_contours(rows, style)
    )
  },
  function(rows, style) {
    list(
      x = rows$hat / (1 - rows$hat), y = rows$cook, extremity = rows$cook, caption = "Cook's distance vs Leverage",
      xlab = "Leverage / (1 - leverage)", ylab = "Cook's distance", from_zero = TRUE, hook = "panel",
      guides = function() draw_residual_rays(rows, style)
    )
  }
)

#' Draw one panel
#'
#' @param panel List from one of `diagnostic_panels`.
#' @param style List of the options of [plot.keenglm()].
#' @param parameters Named list of graphical parameters.
#' @noRd
draw_panel <- function(panel, style, parameters) {
  shown <- which(is.finite(panel$x) & is.finite(panel$y))
  x <- panel$x[shown]
  y <- panel$y[shown]
  span <- function(values) if (length(values) > 0L) c(min(values), max(values)) else c(0, 1)
  frame <- list(
    x = span(c(span(x), if (isTRUE(panel$from_zero)) 0)),
    y = grDevices::extendrange(span(c(span(y), 0)), f = style$margin),
    type = "n", xlab = panel$xlab, ylab = panel$ylab
  )
  do.call(graphics::plot, utils::modifyList(frame, parameters), quote = TRUE)
  graphics::mtext(panel$caption, line = 0.25, cex = style$caption_size * graphics::par("cex"))
  if (length(shown) == 0L) {
    return(graphics::text(0.5, 0.5, "No row has a finite value"))
  }
  draw <- if (!is.null(panel$hook)) style$hooks[[panel$hook]]
  if (is.null(draw)) draw_points(panel, shown, style, parameters) else draw(x, y)
  guide_labels <- if (!is.null(panel$guides)) panel$guides()
  extreme <- utils::head(order(panel$extremity[shown], decreasing = TRUE), style$count)
  sides <- style$sides[1L + (x[extreme] > mean(frame$x))]
  row_labels <- plot_labels(x[extreme], y[extreme], style$labels[shown[extreme]], sides, graphics::par("col"))
  draw_labels(rbind(row_labels, guide_labels), style$size)
}

#' Draw a panel's points, and any curve through them
#'
#' @inheritParams draw_panel
#' @param shown Integer positions of the points to draw.
#' @noRd
draw_points <- function(panel, shown, style, parameters) {
  x <- panel$x[shown]
  y <- panel$y[shown]
  marks <- if (length(shown) > 5000L) {
    counted_points(x, y)
  } else {
    per_row <- function(values) if (length(values) == length(panel$x)) values[shown] else values
    c(list(x = x, y = y), lapply(parameters[intersect(names(parameters), c("col", "pch", "cex", "bg"))], per_row))
  }
  do.call(graphics::points, c(marks, type = if (isTRUE(panel$spikes)) "h" else "p"))
  if (style$smooth && isTRUE(panel$smooth)) {
    graphics::lines(smooth_curve(x, y, style$iterations), col = "firebrick2", lwd = 1.5)
  }
}

#' One point for each occupied cell of a grid over the plot, darker where the cell holds more
#'
#' @param x,y Finite numeric vectors.
#' @param cells Whole number of cells along each axis.
#' @return A list of arguments for `points()`.
#' @noRd
counted_points <- function(x, y, cells = 200L) {
  place <- function(values, axis) {
    share <- axis(values, "user", "npc")
    as.integer(pmin(pmax(share * cells, -1), cells) + 1)
  }
  cell <- place(x, graphics::grconvertX) * (cells + 2L) + place(y, graphics::grconvertY) + 1L
  counts <- tabulate(cell)
  member <- integer(length(counts))
  member[cell] <- seq_along(cell)
  occupied <- which(counts > 0L)
  occupied <- occupied[order(counts[occupied])]
  depth <- log(counts[occupied]) / log(max(counts, 2))
  shades <- grDevices::colorRampPalette(c("#7FA6C9", "#08203F"))(32L)
  list(x = x[member[occupied]], y = y[member[occupied]], col = shades[1L + round(31 * depth)], pch = 16L, cex = 0.6)
}

#' A smooth curve for the mean of `y`; of many points, through the means of equal groups
#'
#' Robust smoothing would follow the commoner outcome of a discrete response instead.
#'
#' @inheritParams counted_points
#' @param iterations Whole number of robustness iterations.
#' @noRd
smooth_curve <- function(x, y, iterations) {
  if (length(x) <= 5000L) {
    return(stats::lowess(x, y, iter = iterations))
  }
  sorted <- order(x)
  ends <- round(seq(0, length(x), length.out = 501L))[-1L]
  means <- function(values) diff(c(0, cumsum(as.double(values[sorted]))[ends])) / diff(c(0, ends))
  stats::lowess(means(x), means(y), f = 1 / 3, iter = iterations)
}

#' Draw a reference line
#'
#' @param ... Arguments for `abline()`.
#' @return `NULL`: it has no label.
#' @noRd
draw_guide <- function(...) {
  graphics::abline(..., lty = 3L, col = "gray40")
  NULL
}

#' Draw curves of equal Cook's distance over residuals against leverages
#'
#' @param rows List from [plotted_rows()].
#' @inheritParams draw_panel
#' @return The [plot_labels()] of those that show.
#' @noRd
draw_cook_contours <- function(rows, style) {
  draw_guide(h = 0)
  corner <- plot_corner()
  right <- min(corner$x, 1)
  hat <- seq(right / 200, right, length.out = 200L)
  contour <- function(level) sqrt(level * style$rank * (1 - hat) / hat)
  labels <- do.call(rbind, lapply(style$levels, function(level) {
    size <- contour(level)
    graphics::matlines(hat, cbind(size, -size), lty = style$cook_line, col = style$cook_colour)
    # The curves meet at a leverage of 1, so they are labelled short of it.
    at <- max(which(hat <= 0.85), 1L)
    plot_labels(hat[[at]], c(-1, 1) * size[[at]], format(level), c(1L, 3L), style$cook_colour)
  }))
  if (!is.null(labels) && any(is_in_plot(labels))) {
    sizes <- unlist(lapply(style$levels, contour))
    draw_key("Cook's distance", rbind(cbind(rows$hat, rows$standard), cbind(hat, c(sizes, -sizes))), style)
  }
  labels
}

#' Say what a panel's dashed lines stand for, where that covers least
#'
#' @param meaning String.
#' @param drawn Matrix: the x and y of the panel's points, and of points along its lines.
#' @inheritParams draw_panel
#' @noRd
draw_key <- function(meaning, drawn, style) {
  if (is.null(style$cook_legend)) {
    return(invisible())
  }
  key <- list(
    legend = meaning, lty = style$cook_line, col = style$cook_colour, text.col = style$cook_colour,
    bty = "n", cex = style$size, inset = c(0, 0.05)
  )
  places <- c("topleft", "bottomleft", "bottomright", "topright", "left", "right", "top", "bottom")
  covered <- vapply(places, function(place) {
    box <- do.call(graphics::legend, c(place, key, plot = FALSE))$rect
    across <- (drawn[, 1L] - box$left) / box$w
    down <- (box$top - drawn[, 2L]) / box$h
    sum(abs(across - 0.5) < 0.6 & abs(down - 0.5) < 0.5, na.rm = TRUE)
  }, 0)
  do.call(graphics::legend, utils::modifyList(c(x = places[[which.min(covered)]], key), style$cook_legend))
}

#' Draw lines of equal standardized residual over Cook's distances against leverages
#'
#' @param rows List from [plotted_rows()].
#' @inheritParams draw_panel
#' @return Their [plot_labels()], where they leave the plot.
#' @noRd
draw_residual_rays <- function(rows, style) {
  sizes <- pretty(c(0, max(abs(rows$standard), 1, na.rm = TRUE)), n = 4L)[-1L]
  slopes <- sizes^2 / max(style$rank, 1)
  for (slope in slopes) graphics::abline(0, slope, untf = TRUE, lty = style$cook_line, col = style$cook_colour)
  corner <- plot_corner()
  x <- pmin(corner$x, corner$y / slopes)
  along <- outer(x, seq(0, 1, length.out = 100L))
  drawn <- rbind(cbind(rows$hat / (1 - rows$hat), rows$cook), cbind(c(along), c(along * slopes)))
  draw_key("|Std. residual|", drawn, style)
  plot_labels(x, x * slopes, sizes, ifelse(x < corner$x, 4L, 3L), style$cook_colour)
}
