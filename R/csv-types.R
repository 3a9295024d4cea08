# Chooses a column's type from the tally of its cells (see csv-spellings.R) and its `use`. That is its entry in
# `colClasses` if it has one, and otherwise "number", "label" or "any", from column_uses().
#
# A type is one of `number_types`, or "logical", "date", "time", "text", or "blank" while no cell has a value.

number_types <- c("integer", "integer64", "double")

# If this share of a column's cells are values, the rest are more likely mistakes than categories.
nearly_all <- 0.9

#' The type of a column
#'
#' @param tally Tally.
#' @param name String: the column.
#' @param use String.
#' @return A list with the `type`, or else with the message of a `fault` and the `path` of the file that has it.
#' @noRd
choose_type <- function(tally, name, use) {
  kind <- if (use %in% c("numeric", "integer")) "number" else if (use == "character") "text" else main_kind(tally, use)
  if (kind %in% c("text", "blank")) {
    return(list(type = kind))
  }
  type <- switch(kind,
    number = number_type(tally, use),
    date = if ("time" %in% tally$spelling) "time" else "date",
    kind
  )
  faults <- faulty_spellings(tally, kind, type, use)
  first <- match(TRUE, tally$spelling %in% names(faults))
  if (is.na(first)) {
    return(list(type = type))
  }
  fault <- faults[[tally$spelling[[first]]]]
  # A label may be any text. An identifier with too many digits is still an error, as it is under any other use.
  if (use == "label" && !"digits" %in% faults[tally$spelling]) {
    return(list(type = "text"))
  }
  list(fault = describe_fault(fault, kind, name, tally$text[[first]], tally$line[[first]]), path = tally$path[[first]])
}

#' What a column mainly holds: "number", "logical", "date", "text" or "blank"
#'
#' @inheritParams choose_type
#' @noRd
main_kind <- function(tally, use) {
  counts <- count_kinds(tally)
  values <- counts[c("number", "logical", "date")]
  if (sum(values) == 0) {
    has_text <- counts[["word"]] + counts[["marker"]] > 0 || "quoted_na" %in% tally$spelling
    return(if (has_text) "text" else if (counts[["no_value"]] > 0) "number" else "blank")
  }
  kind <- names(which.max(values))
  # Categories are rarely fractions, and are never computed with, so half the cells are then evidence enough.
  least_share <- if (use == "number" || has_fractions(tally)) 0.5 else nearly_all
  # In a short file, even one mistake is a large share.
  has_one_mistake <- counts[["word"]] == 1 && sum(values) >= 3
  is_mostly_values <- sum(values) >= least_share * (sum(values) + counts[["word"]]) || has_one_mistake
  if (is_mostly_values && (use == "number" || !holds_codes(tally, kind))) kind else "text"
}

#' The number of cells of each kind in `spellings_of`
#'
#' @inheritParams choose_type
#' @noRd
count_kinds <- function(tally) {
  counts <- vapply(spellings_of, count_cells, 0, tally = tally)
  # F without T is more likely to mean female than false.
  seen <- intersect(spellings_of$logical, tally$spelling)
  if (identical(seen, "f") || identical(seen, "t")) {
    counts[c("logical", "word")] <- c(0, counts[["logical"]] + counts[["word"]])
  }
  counts
}

#' Has a column any number with a fraction? It then holds measurements, and not identifiers
#'
#' @inheritParams choose_type
#' @noRd
has_fractions <- function(tally) {
  any(c("fraction", "point", "comma") %in% tally$spelling)
}

#' Are a column's numbers or logical values really codes, as leading zeros or quotes show?
#'
#' Many programs quote dates, and amounts such as $12 are not codes, so quotes around those show nothing.
#'
#' @inheritParams choose_type
#' @param kind String: what most of the cells look like.
#' @noRd
holds_codes <- function(tally, kind) {
  own <- spellings_of[[kind]]
  is_quoted <- count_cells(tally, own, "quoted_as_text") > 0 && count_cells(tally, own, "as_values") == 0
  are_amounts <- "grouped" %in% tally$spelling || count_cells(tally, "amount") >= count_cells(tally, own) / 2
  kind != "date" && (is_quoted || "padded" %in% tally$spelling) && !are_amounts
}

#' The narrowest type that holds a column's numbers
#'
#' @inheritParams choose_type
#' @noRd
number_type <- function(tally, use) {
  seen <- intersect(tally$spelling, spellings_of$number)
  fits_64_bits <- all(seen %in% c("integer", "large", "long_round", "long_exact"))
  if (use == "numeric") {
    "double"
  } else if (use == "integer" || all(seen == "integer")) {
    "integer"
  } else if (fits_64_bits && requireNamespace("bit64", quietly = TRUE)) {
    "integer64"
  } else {
    "double"
  }
}

#' The spellings that a column of some kind and type must not have
#'
#' @inheritParams holds_codes
#' @inheritParams choose_type
#' @param type String.
#' @return A character vector of the faults that [describe_fault()] knows, named by the spellings.
#' @noRd
faulty_spellings <- function(tally, kind, type, use) {
  seen <- function(spelling) spelling %in% tally$spelling
  fault <- function(name, spellings) with_names(rep.int(name, length(spellings)), spellings)
  strays <- fault("stray", setdiff(tally$spelling, unlist(spellings_of[c(kind, "no_value", "missing")])))
  if (kind != "number") {
    # Among ISO dates, another spelling is a mistake, such as 2024-02-30.
    is_mistake <- count_cells(tally, "other_date") < count_cells(tally, spellings_of$date) / 2
    return(c(strays, fault(if (is_mistake) "stray" else "date", "other_date")))
  }
  is_declared <- use %in% c("numeric", "integer")
  rarer_mark <- if (count_cells(tally, "point") < count_cells(tally, "comma")) "point" else "comma"
  may_be_identifiers <- !is_declared && use != "number" && !has_fractions(tally)
  c(
    strays, fault("mark", c("wrong_mark", if (seen("point") && seen("comma")) rarer_mark)),
    # 1,234 is in doubt unless another cell shows what its mark means, as 1,5 or 1,234.5 does.
    fault("thousands", c("doubtful_point", "doubtful_comma", "thousands")[!seen(c("point", "comma", "grouped"))]),
    if (!is_declared) fault("amount", "amount"),
    if (may_be_identifiers && type == "double") fault("digits", c("long_exact", "overlong"))
  )
}
