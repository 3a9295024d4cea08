# Turns the variables of an absorbed term into one factor, whose levels are their observed combinations.
#
# A level's label depends on its values alone, and not on their type, so that chunks and new data can be matched by
# it: a time is labelled by its seconds since 1970, whatever its zone. Where users would write a level in another way,
# that spelling is in the names of the levels.

#' The factor of an absorbed term
#'
#' @param ... Named vectors.
#' @param .warn Flag: warn of a variable that looks continuous?
#' @noRd
group_factor <- function(..., .warn = FALSE) {
  parts <- Map(as_levels, list(...), ...names(), .warn)
  if (length(unique(lengths(parts))) > 1L) stop("the variables of `absorb` differ in length")
  if (length(parts) == 1L) {
    return(parts[[1L]])
  }
  Reduce(cross_levels, lapply(parts, escape_colons))
}

#' Levels as users would write them
#'
#' @param levels Character vector: the levels of a factor from [group_factor()].
#' @noRd
written_levels <- function(levels) {
  names(levels) %||% levels
}

#' A factor, from its parts
#'
#' @param codes Integer vector.
#' @param levels Character vector.
#' @param written Character vector: the levels as users would write them; or `NULL` if that is the same.
#' @noRd
coded_factor <- function(codes, levels, written = NULL) {
  if (!is.null(written) && !identical(written, levels)) names(levels) <- written
  attributes(codes) <- list(levels = levels, class = "factor")
  codes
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
  if (inherits(values, "POSIXlt")) values <- as.POSIXct(values)
  if (!is.atomic(values) || is.null(values) || length(values) != NROW(values)) {
    stop("`", name, "` must be a single column to be absorbed")
  }
  plain <- plain_column(values, name)
  if (is.character(plain)) {
    .Call(C_encode_strings, plain, text_levels)
  } else if (inherits(values, "integer64")) {
    long_integer_levels(values)
  } else {
    number_levels(plain, name, warn)
  }
}

#' Text in any encoding as valid UTF-8. A byte that is no letter is shown by its code, such as `<e9>`
#'
#' @param text Character vector.
#' @noRd
as_utf8 <- function(text) {
  bytes <- which(Encoding(text) == "bytes")
  if (length(bytes) > 0L) text[bytes] <- iconv(text[bytes], "UTF-8", "UTF-8", sub = "byte")
  text <- enc2utf8(text)
  invalid <- which(!validUTF8(text))
  if (length(invalid) > 0L) text[invalid] <- iconv(text[invalid], "UTF-8", "UTF-8", sub = "byte")
  text
}

#' Distinct strings as a factor, in an order that is the same in every locale
#'
#' @param text Character vector. Two strings may still be one word in two encodings.
#' @noRd
text_levels <- function(text) {
  text <- as_utf8(text)
  ranks <- order(text, na.last = NA, method = "radix")
  sorted <- text[ranks]
  is_new <- c(TRUE, sorted[-1L] != sorted[-length(sorted)])[seq_along(sorted)]
  coded_factor(replace(rep.int(NA_integer_, length(text)), ranks, cumsum(is_new)), sorted[is_new])
}

#' Numbers, flags, dates, times and the like as a factor
#'
#' @inheritParams as_levels
#' @noRd
number_levels <- function(values, name, warn) {
  is_date <- inherits(values, "Date")
  numbers <- as.vector(unclass(values))
  numbered <- number_values(if (is_date) floor(numbers) else numbers)
  distinct <- numbered$distinct
  has_class <- length(setdiff(oldClass(values), "AsIs")) > 0L
  # Up to 20 fractions may well be doses or sizes. The check for numbers held as text allows as many.
  if (warn && !has_class && is.double(distinct) && length(distinct) > 20L && any(distinct != round(distinct))) {
    warn(
      "input", "`", name, "` looks continuous, but is absorbed as a factor. Put it in the formula, or in brackets for ",
      "a slope; write factor() if categories are meant."
    )
  }
  if (is_date) {
    return(coded_factor(numbered$codes, as.character(.Date(distinct))))
  }
  coded_factor(numbered$codes, number_labels(distinct), if (has_class) written_values(values, numbered))
}

#' The distinct values of a vector with a class, as that class writes them; `NULL` if it cannot tell them apart
#'
#' @param values Vector.
#' @param numbered List from [number_values()].
#' @noRd
written_values <- function(values, numbered) {
  distinct <- values[match(seq_along(numbered$distinct), numbered$codes)]
  class(distinct) <- setdiff(class(distinct), "AsIs")
  written <- as.character(distinct)
  # An hour comes twice when the clocks go back.
  if (anyDuplicated(written) && inherits(distinct, "POSIXct")) written <- format(distinct, digits = 6L, usetz = TRUE)
  if (!anyDuplicated(written) && !anyNA(written)) written
}

#' Identifiers of 64 bits as a factor. A double cannot hold them, but can hold each half
#'
#' @param values An `integer64` vector.
#' @noRd
long_integer_levels <- function(values) {
  base <- bit64::as.integer64(2^32)
  high <- values %/% base
  halves <- lapply(list(high, values - high * base), function(half) number_values(as.double(half)))
  numbered <- number_pairs(halves[[1L]]$codes, halves[[2L]]$codes, lengths(lapply(halves, `[[`, "distinct")))
  coded_factor(numbered$codes, as.character(values[match(seq_along(numbered$distinct), numbered$codes)]))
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

#' The same for pairs of codes. Each distinct pair is one number, in which the second code varies fastest
#'
#' @param first,second Integer codes from 1, or factors.
#' @param counts The numbers of distinct codes in each.
#' @noRd
number_pairs <- function(first, second, counts) {
  stride <- if (prod(counts) < .Machine$integer.max) counts[[2L]] else as.double(counts[[2L]])
  number_values((as.integer(first) - 1L) * stride + as.integer(second))
}

#' Numbers as distinct labels, the same for an integer and its double
#'
#' @param numbers Numeric or logical vector.
#' @noRd
number_labels <- function(numbers) {
  if (!is.double(numbers)) {
    return(as.character(numbers))
  }
  # R makes the strings of integers only when they are read, which is much quicker.
  if (isTRUE(all(numbers == round(numbers) & abs(numbers) <= .Machine$integer.max))) {
    return(as.character(as.integer(numbers)))
  }
  # Adding 0 turns -0 into 0.
  labels <- sprintf("%.15g", numbers + 0)
  ifelse(as.double(labels) == numbers, labels, sprintf("%.17g", numbers))
}

#' A factor with a backslash before each colon in its labels, so that no two combinations of levels get one label
#'
#' @param part Factor.
#' @noRd
escape_colons <- function(part) {
  labels <- levels(part)
  escaped <- gsub("([:\\])", "\\\\\\1", paste(as_utf8(labels)))
  written <- paste(written_levels(labels))
  coded_factor(part, escaped, written)
}

#' The observed combinations of two factors' levels
#'
#' @param first,second Factors.
#' @noRd
cross_levels <- function(first, second) {
  numbered <- number_pairs(first, second, c(nlevels(first), nlevels(second)))
  pairs <- numbered$distinct - 1L
  join <- function(left, right) {
    paste(left[pairs %/% nlevels(second) + 1L], right[pairs %% nlevels(second) + 1L], sep = ":")
  }
  left <- levels(first)
  right <- levels(second)
  written <- if (!is.null(names(left) %||% names(right))) join(written_levels(left), written_levels(right))
  coded_factor(numbered$codes, join(left, right), if (!anyDuplicated(written)) written)
}
