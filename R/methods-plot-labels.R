# Places labels on a plot so that they do not cover each other. Sizes are in inches, so that the axes' units do not
# matter.

#' Labels for points of a plot
#'
#' @param x,y Numeric vectors: the points.
#' @param text Vector of labels.
#' @param side Whole numbers: the preferred sides, as for `pos` in `text()`.
#' @param colour Colour.
#' @return A data frame, or `NULL` if there are no points.
#' @noRd
plot_labels <- function(x, y, text, side, colour) {
  if (length(y) > 0L) data.frame(x, y, text = paste(text), side, colour = colour[[1L]], row.names = NULL)
}

#' The `x` and `y` of the plot's top right corner
#'
#' @noRd
plot_corner <- function() {
  list(x = graphics::grconvertX(1, "npc"), y = graphics::grconvertY(1, "npc"))
}

#' Which labels' points does the plot show?
#'
#' @param labels Data frame from [plot_labels()].
#' @noRd
is_in_plot <- function(labels) {
  fractions <- cbind(graphics::grconvertX(labels$x, "user", "npc"), graphics::grconvertY(labels$y, "user", "npc"))
  rowSums(abs(fractions - 0.5) < 0.501, na.rm = TRUE) == 2L
}

#' Draw labels, with a line to its point from each that had to move away
#'
#' @param labels Data frame from [plot_labels()], or `NULL`.
#' @param size Number: the size of the text.
#' @param rightward Flag: keep them to the right of their points, which end curves?
#' @noRd
draw_labels <- function(labels, size, rightward = FALSE) {
  if (is.null(labels) || size == 0 || !any(is_in_plot(labels))) {
    return(invisible())
  }
  labels <- labels[is_in_plot(labels), ]
  inches <- function(x, y, from) cbind(graphics::grconvertX(x, from, "inches"), graphics::grconvertY(y, from, "inches"))
  points <- inches(labels$x, labels$y, "user")
  line <- graphics::strheight("M", "inches", size)
  halves <- cbind(graphics::strwidth(labels$text, "inches", size), graphics::strheight(labels$text, "inches", size))
  halves <- halves / 2 + line / 5
  frame <- inches(0:1, 0:1, "npc")
  if (rightward) frame[1L, 1L] <- max(frame[1L, 1L], min(points[, 1L]) + line / 2)
  centres <- place_labels(points, halves, labels$side, frame, line / 2)
  user <- function(places) {
    list(x = graphics::grconvertX(places[, 1L], "inches"), y = graphics::grconvertY(places[, 2L], "inches"))
  }
  nearest <- pmin(pmax(points, centres - halves), centres + halves)
  far <- rowSums((nearest - points)^2) > line^2
  ends <- user(nearest)
  graphics::segments(labels$x[far], labels$y[far], ends$x[far], ends$y[far], col = "gray60")
  graphics::text(user(centres), labels = labels$text, col = labels$colour, cex = size, xpd = TRUE)
}

#' The centres of labels, each as near its point as the earlier labels and the labelled points allow
#'
#' @param points,halves Matrices with a row for each label: its point, and half its width and height.
#' @param sides Whole numbers, as for `pos` in `text()`.
#' @param frame Matrix: the plot's lower left corner, and below it the upper right.
#' @param gap Number: the room to leave around a point.
#' @noRd
place_labels <- function(points, halves, sides, frame, gap) {
  directions <- rbind(c(0, -1), c(-1, 0), c(0, 1), c(1, 0))
  # The places to try are beside the point first, and then to its left or right and up to eight lines above or below.
  lines <- rep(c(rbind(1:8, -(1:8))), each = 2L)
  taken <- cbind(points, gap / 2, gap / 2)
  for (k in seq_len(nrow(points))) {
    half <- halves[k, ]
    steps <- rbind(directions[unique(c(sides[[k]], 4L, 2L, 3L, 1L)), ], cbind(c(1, -1), 1.5 * lines))
    inside <- function(axis) {
      wanted <- points[k, axis] + steps[, axis] * (half[[axis]] + gap)
      pmin(pmax(wanted, frame[1L, axis] + half[[axis]]), frame[2L, axis] - half[[axis]])
    }
    options <- cbind(inside(1L), inside(2L))
    overlap <- function(axis) {
      apart <- abs(outer(taken[, axis], options[, axis], "-"))
      pmax(taken[, axis + 2L] + half[[axis]] - apart, 0)
    }
    covered <- colSums(overlap(1L) * overlap(2L))
    taken <- rbind(taken, c(options[which.min(covered), ], half))
  }
  taken[-seq_len(nrow(points)), 1:2, drop = FALSE]
}
