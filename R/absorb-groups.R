# Turns any variables into the factor of their observed combinations. A level's label depends on its values alone,
# and not on their type, so that chunks and new data can be matched by it.

#' The factor of a group
#'
#' @param ... Named vectors.
#' @param .warn Flag: warn of one that looks continuous?
#' @noRd
group_factor <- function(..., .warn = FALSE) {
  parts <- Map(as_levels, list(...), ...names(), .warn)
  if (length(unique(lengths(parts))) > 1L) stop("the variables of `absorb` differ in length")
  if (length(parts) == 1L) {
    return(parts[[1L]])
  }
  # A colon within a label is escaped, or two combinations could have one label.
  parts <- lapply(parts, function(part) `attr<-`(part, "levels", gsub("([:\\])", "\\\\\\1", paste(levels(part)))))
  Reduce(cross_levels, parts)
}

#' A vector of any type as a factor
#'
#' @param values Vector.
#' @param name String, for messages.
#' @param warn Flag, as in [group_factor()].
#' @noRd
as_levels <- function(values, name, warn) {
  if (is.factor(values)) {
    return(values)
  }
  if (!is.atomic(values) || NCOL(values) != 1L) stop("`", name, "` must be a single column to be absorbed")
  if (is.character(values)) {
    return(.Call(C_encode_strings, values, function(text) factor(text, sort(unique(enc2utf8(text)), method = "radix"))))
  }
  numbered <- number_values(as.vector(unclass(values)))
  distinct <- numbered$distinct
  # Few distinct fractions are doses or sizes, and few is what the check of text for numbers allows.
  if (warn && !is.object(values) && length(distinct) > 20L && any(distinct != round(distinct))) {
    warn(
      "input", "`", name, "` looks continuous, but is absorbed as a factor. Put it in the formula, or in brackets for ",
      "a slope; write factor() if categories are meant."
    )
  }
  labels <- if (inherits(values, "Date")) format(.Date(distinct)) else number_labels(distinct)
  structure(numbered$codes, levels = labels, class = "factor")
}

#' The `distinct` values of a numeric or logical vector in order, and each one's position among them as `codes`
#'
#' @param values Vector.
#' @noRd
number_values <- function(values) {
  .Call(C_encode_whole_numbers, values) %||% {
    distinct <- sort(unique(values))
    list(distinct = distinct, codes = match(values, distinct))
  }
}

#' Numbers as distinct labels, the same for an integer and its double
#'
#' @param numbers Numeric or logical vector.
#' @noRd
number_labels <- function(numbers) {
  if (!is.double(numbers)) {
    return(as.character(numbers))
  }
  labels <- sprintf("%.15g", numbers + 0)
  ifelse(as.double(labels) == numbers, labels, sprintf("%.17g", numbers))
}

#' The observed combinations of two factors' levels
#'
#' @param slow,fast Factors.
#' @noRd
cross_levels <- function(slow, fast) {
  stride <- if (as.double(nlevels(slow)) * nlevels(fast) < .Machine$integer.max) nlevels(fast) else nlevels(fast) + 0
  numbered <- number_values((as.integer(slow) - 1L) * stride + as.integer(fast))
  cells <- numbered$distinct - 1L
  labels <- paste(levels(slow)[cells %/% stride + 1L], levels(fast)[cells %% stride + 1L], sep = ":")
  structure(numbered$codes, levels = labels, class = "factor")
}
