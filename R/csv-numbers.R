# Reads the numbers that the tokenizer leaves as text: those with thousands separators, currency or percent signs, or
# an accountant's way of showing a negative. Patterns are matched by bytes, since text may not be valid UTF-8.

#' Which strings match a Perl pattern as a whole?
#'
#' @param text Character vector.
#' @param pattern String.
#' @noRd
matches_whole <- function(text, pattern) {
  grepl(paste0("^ *(?:", pattern, ") *$"), text, perl = TRUE, useBytes = TRUE)
}

# Spaces, no-break spaces and apostrophes set thousands apart under either decimal mark.
thousands_spaces <- " |'|\u00a0|\u202f|\u2009|\u2019"

unit_signs <- paste0(
  "%|(?:US|R|A|C)?\\$|\u00a3|\u20ac|\u00a5|\u20b9|\u20a9|\u20bd|z\u0142|K\u010d|kr\\.?|",
  "USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK|DKK"
)

# The hyphen, the typographic minus and the en dash.
minus_signs <- "-|\u2212|\u2013"

#' Which strings are numbers under a decimal mark, with or without thousands separators?
#'
#' @param text Character vector.
#' @param dec String.
#' @noRd
is_number <- function(text, dec) {
  separator <- paste0("(?:", if (dec == ".") "," else "\\.", "|", thousands_spaces, ")")
  # India groups digits in twos above the thousands.
  grouped <- paste0("[1-9]\\d{0,2}(?:", separator, "\\d{3})+", if (dec == ".") "|[1-9]\\d?(?:,\\d\\d)+,\\d{3}")
  digits <- sprintf("(?:\\d+|%1$s)(?:[%2$s]\\d*)?|[%2$s]\\d+", grouped, dec)
  matches_whole(text, sprintf("[-+]?(?:(?:%s)(?:[eE][-+]?\\d+|[dD][-+]\\d+)?|(?i:inf|infinity))", digits))
}

#' Amounts as bare numbers, still as text: "($1,200)" becomes "-1,200"
#'
#' @param text Character vector.
#' @noRd
without_signs <- function(text) {
  replace <- function(text, pattern, by) gsub(pattern, by, text, perl = TRUE, useBytes = TRUE)
  text <- replace(text, sprintf("(?:%1$s)*(?:%2$s)(?:%1$s)*", thousands_spaces, unit_signs), "")
  text <- replace(text, minus_signs, "-")
  replace(text, "^ *(?|\\( *([^-]+)\\)|([^-]+)-|- +([^-]+)) *$", "-\\1")
}

#' The value of each amount, or `NA` where it is not one or can be read in two ways
#'
#' @param text Character vector.
#' @param file Environment from [read_dialect()].
#' @noRd
read_amounts <- function(text, file) {
  text <- without_signs(text)
  read_with <- function(dec) {
    valid <- is_number(text, dec)
    digits <- gsub(paste0(if (dec == ".") "," else "\\.", "|", thousands_spaces), "", text[valid], useBytes = TRUE)
    replace(rep.int(NA_real_, length(text)), valid, as.double(chartr(",", ".", digits)))
  }
  if (!is.null(file$dec)) {
    return(read_with(file$dec))
  }
  with_point <- read_with(".")
  with_comma <- read_with(",")
  in_doubt <- with_point != with_comma & !(file$prefers_point & grepl(".", text, fixed = TRUE, useBytes = TRUE))
  replace(ifelse(is.na(with_point), with_comma, with_point), which(in_doubt), NA)
}
