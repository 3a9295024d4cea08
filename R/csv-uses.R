# Finds how a model uses each column, which settles some doubts in a delimited file. Quoted digits are codes in
# y ~ zip but numbers in y ~ log(x), and 31/01/2024 needs no error in y ~ as.Date(day, "%d/%m/%Y").

number_functions <- c(
  "+", "-", "*", "/", "^", "%%", "%/%", "abs", "sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos",
  "floor", "ceiling", "round", "trunc", "sign", "pmin", "pmax", "cbind", "offset", "poly", "ns", "bs", "scale", "cut",
  "findInterval", "as.numeric", "as.double", "as.integer", "!", "&", "|"
)

text_functions <- c(
  "factor", "as.factor", "ordered", "as.ordered", "interaction", "as.character", "paste", "paste0", "substr",
  "substring", "sub", "gsub", "grepl", "startsWith", "endsWith", "nchar", "trimws", "tolower", "toupper", "as.Date",
  "as.POSIXct", "as.POSIXlt", "as.difftime", "strptime", "dmy", "mdy", "ymd", "dmy_hms", "mdy_hms", "ymd_hms"
)

#' How a model uses its variables
#'
#' @param formula Formula with a response.
#' @param extras Named list of the model's other expressions, such as `weights`.
#' @param subset Expression, or `NULL`.
#' @return A list. `by_name` says of each variable whether the model needs a "number", takes it only as a "label", or
#'   accepts "any" type. The `required` variables must be columns, those `in_subset` choose the rows, and the
#'   `computed` ones are used otherwise than as they stand on the right of the formula.
#' @noRd
column_uses <- function(formula, extras, subset) {
  # Absorbed factors and clusters only group the rows. The other extras, such as the weights, are numbers.
  groups_rows <- grepl("^(absorbed|cluster)", as.character(names(extras)))
  own <- c(uses_in(formula[[2L]], "number"), uses_in_terms(formula[[3L]]))
  in_extras <- unlist(unname(Map(uses_in, extras, ifelse(groups_rows, "label", "number"))))
  uses <- c(own, in_extras, uses_in(subset, "number"))
  by_name <- vapply(split(uses, as.character(names(uses))), FUN.VALUE = "", function(all) {
    if (any(all == "number")) "number" else if (all(all == "label")) "label" else "any"
  })
  # Any other name may be a constant beside the formula, as k is in poly(x, k).
  is_defined <- function(name) !is.function(get0(name, environment(formula) %||% baseenv(), ifnotfound = identity))
  required <- c(all.vars(formula[[2L]])[is.symbol(formula[[2L]])], names(own)[own == "term"])
  required <- union(required, Filter(Negate(is_defined), names(by_name)))
  list(
    by_name = by_name, required = setdiff(required, "."), in_subset = all.vars(subset),
    computed = names(uses)[uses != "term"]
  )
}

#' The use of each mention of a variable on the right of a formula; "term" if it stands alone
#'
#' @param code Language object.
#' @noRd
uses_in_terms <- function(code) {
  if (!is.call(code) || !called_name(code) %in% c("+", "-", "*", "/", ":", "^", "%in%", "(", "|")) {
    return(uses_in(code, if (is.symbol(code)) "term" else "any"))
  }
  uses <- lapply(as.list(code)[-1L], uses_in_terms)
  # What a minus removes may hold anything.
  if (called_name(code) == "-" && length(uses[[length(uses)]]) > 0L) uses[[length(uses)]][] <- "label"
  unlist(unname(uses))
}

#' The use of each mention of a variable in some code, as a character vector named by the variables
#'
#' @param code Language object or constant.
#' @param use String: the use that is made of the code's own value.
#' @noRd
uses_in <- function(code, use) {
  if (!is.call(code)) {
    return(if (is.symbol(code) && nzchar(as.character(code))) with_names(use, as.character(code)))
  }
  name <- called_name(code)
  arguments <- as.list(code)[-1L]
  if (name %in% c("==", "!=", "%in%", "<", "<=", ">", ">=")) {
    # A column is compared with constants of its own type.
    constants <- unlist(lapply(arguments, function(side) Filter(is.atomic, as.list(side))))
    matches_text <- is.character(constants) && !grepl("[<>]", name)
    use <- if (is.numeric(constants)) "number" else if (matches_text) "label" else "any"
  } else if (!name %in% c("(", "I", "")) {
    use <- if (name %in% number_functions) "number" else if (name %in% text_functions) "label" else "any"
  }
  unlist(unname(lapply(arguments, uses_in, use)))
}

#' The name of the function that a call calls, without its package; "" if it has no name
#'
#' @param code Call.
#' @noRd
called_name <- function(code) {
  head <- code[[1L]]
  if (is.call(head) && identical(head[[1L]], quote(`::`))) head <- head[[3L]]
  if (is.symbol(head)) as.character(head) else ""
}
