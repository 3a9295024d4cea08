#' @rdname coef.keenglm_path
#' @export
plot.keenglm_path <- function(x, ...) {
  path <- current_path(x)
  shown <- path$lambda > 0
  if (!any(shown)) abort_input("The path has no penalty above 0 to draw. Give keenglm_path() some.")
  chosen <- chosen_penalties(x[["cv"]])
  marks <- with_names(x$lambda[chosen], names(chosen))
  with_curve <- x$folds > 0L && any(is.finite(x$cv[shown, cv_measure(x$cv)]))
  if (with_curve && all(graphics::par("mfrow") == 1L)) {
    before <- graphics::par(mfrow = c(1L, 2L))
    on.exit(graphics::par(before))
  }
  columns <- seq_along(path$sd) + x$recipe$intercept
  draw_paths(x$lambda[shown], x$coefficients[columns, shown, drop = FALSE] * path$sd, x$column_terms, marks, ...)
  if (with_curve) draw_curve(x$cv[shown, ], marks, ...)
  invisible(x)
}

#' Start a panel whose penalties fall from left to right, on the log scale
#'
#' @param lambda Numeric vector that decreases.
#' @param values Numbers that must fit on the other axis.
#' @param label String for that axis.
#' @param marks Named numeric vector of penalties.
#' @param room Number: the fraction of the width to add on the right.
#' @param ... Graphical parameters, which override the panel's own.
#' @noRd
start_path_panel <- function(lambda, values, label, marks, room, ...) {
  ends <- rev(range(lambda))
  own <- list(
    x = ends, y = range(values, finite = TRUE), type = "n", log = "x", xlab = "Penalty, lambda", ylab = label,
    xlim = ends * c(1, (ends[[2L]] / ends[[1L]])^room)
  )
  with_input_errors(do.call(graphics::plot.default, utils::modifyList(own, list(...))), "The path cannot be drawn")
  for (mark in unique(marks[marks > 0])) {
    graphics::abline(v = mark, lty = "dotted", col = "gray40")
    # The two may be close, so each name leans away from the other.
    names <- names(marks)[marks == mark]
    lean <- if (names[[1L]] == "min") 0 else 1
    graphics::mtext(toString(names), at = mark, adj = lean, cex = 0.8 * graphics::par("cex"))
  }
}

#' Draw the coefficients' paths
#'
#' @param values Matrix with a row for each column of the design, and a column for each penalty.
#' @param terms Factor: each row's term.
#' @inheritParams start_path_panel
#' @noRd
draw_paths <- function(lambda, values, terms, marks, ...) {
  last <- values[, length(lambda)]
  drawn <- intersect(order(-abs(last)), which(rowSums(values != 0) > 0))
  palette <- unname(grDevices::palette.colors(10L, "Tableau 10"))
  leaders <- utils::head(drawn[!duplicated(terms[drawn])], length(palette))
  names <- as.character(terms[leaders])
  size <- 0.8
  fraction <- min(max(graphics::strwidth(paste0(names, "MM"), "inches", size)) / graphics::par("pin")[[1L]], 0.4)
  start_path_panel(lambda, c(0, range(values)), "Standardised coefficient", marks, fraction / (1 - fraction), ...)
  graphics::lines(range(lambda), c(0, 0), col = "gray70")
  if (length(drawn) == 0L) {
    return(invisible())
  }
  colours <- c(palette, "gray85")[match(terms, terms[leaders], length(palette) + 1L)]
  graphics::matlines(
    lambda, t(values[rev(drawn), , drop = FALSE]),
    type = if (length(lambda) > 1L) "l" else "p", lty = 1L, pch = 20L, col = colours[rev(drawn)]
  )
  labels <- plot_labels(min(lambda), last[leaders], names, 4L, "black")
  labels$colour <- colours[leaders]
  draw_labels(labels, size, rightward = TRUE)
}

#' Draw the held-out measure, with a standard error to each side
#'
#' @param cv Data frame from [cross_validation()].
#' @inheritParams start_path_panel
#' @noRd
draw_curve <- function(cv, marks, ...) {
  measure <- cv_measure(cv)
  low <- cv[[measure]] - cv$std.error
  high <- cv[[measure]] + cv$std.error
  start_path_panel(cv$lambda, c(low, high), paste("Held-out", measure_labels[[measure]]), marks, room = 0, ...)
  graphics::segments(cv$lambda, low, cv$lambda, high, col = "gray75")
  graphics::points(cv$lambda, cv[[measure]], pch = 20L, cex = 0.7)
}
