# Linear functions of the coefficients, from numbers or from text. Text is never evaluated.

#' Read linear functions
#'
#' @param given Anything: should be a vector, a matrix or text.
#' @param names Character names of the coefficients.
#' @param kind String: the kind of error to raise.
#' @return A list: a `matrix` with a row for each function, and for each row the `constant` that it adds, the
#'   `relation` that its text states or `NA`, and its `source` among those given. A chain of relations has several.
#' @noRd
read_functions <- function(given, names, kind) {
  if (!is.character(given)) {
    matrix <- numeric_functions(given, names, kind)
    count <- nrow(matrix)
    return(list(matrix = matrix, constant = numeric(count), relation = rep_len(NA, count), source = seq_len(count)))
  }
  if (anyNA(given) || !all(validEnc(given))) abort(kind, "The text has a missing or invalid value. Correct it.")
  parsed <- lapply(unname(given), parse_relations, names, kind)
  source <- rep.int(seq_along(given), lengths(parsed))
  parsed <- unlist(parsed, recursive = FALSE)
  rows <- matrix(as.double(unlist(parsed)), length(source), length(names) + 1L, byrow = TRUE)
  rownames(rows) <- (names(given) %||% given)[source]
  list(
    matrix = rows[, -1L, drop = FALSE], constant = unname(rows[, 1L]), relation = as.character(names(parsed)),
    source = source
  )
}

#' A matrix with a row for each function, from a vector or a matrix either way round
#'
#' @inheritParams read_functions
#' @noRd
numeric_functions <- function(given, names, kind) {
  if (is.data.frame(given) || isS4(given)) given <- with_input_errors(as.matrix(given), "A matrix is needed")
  if (!is.numeric(given) || length(dim(given)) > 2L || !all(is.finite(given))) {
    abort(kind, "Give text, or a vector or matrix of finite numbers over the coefficients.")
  }
  given <- if (is.matrix(given)) unclass(given) else t(c(unclass(given)))
  if (runs_by_column(given, names)) given <- t(given)
  labels <- colnames(given)
  if (!any(nzchar(labels)) || identical(labels, names)) {
    if (ncol(given) != length(names)) {
      abort(kind, "Each function or constraint needs ", length(names), " numbers, one for each coefficient.")
    }
    return(given + 0)
  }
  if (!all(labels %in% names) || anyDuplicated(labels) > 0L) {
    abort(kind, "The names must be distinct names of coefficients, such as ", enumerate(names, quote = "`"), ".")
  }
  matrix <- matrix(0, nrow(given), length(names), dimnames = list(rownames(given), NULL))
  matrix[, match(labels, names)] <- given
  matrix
}

#' Does a matrix hold one function in each column?
#'
#' @inheritParams read_functions
#' @noRd
runs_by_column <- function(given, names) {
  named <- vapply(list(rownames(given), colnames(given)), function(side) length(side) > 0L && all(side %in% names), NA)
  if (named[[2L]] || (ncol(given) == length(names) && !(named[[1L]] && nrow(given) == ncol(given)))) {
    return(FALSE)
  }
  named[[1L]] || nrow(given) == length(names)
}

#' The left side of each relation less its right: the constant, then each coefficient's multiplier
#'
#' @param text String. Only a constraint may be an inequality or a chain, such as "0 <= x <= 1".
#' @inheritParams read_functions
#' @return A list of numeric vectors, each named by its relation or by `NA`.
#' @noRd
parse_relations <- function(text, names, kind) {
  fail <- function(cause) {
    abort(kind, "Cannot read \"", text, "\": ", cause, ". Write a sum of multiples of the names in coef(), such as ",
          enumerate(names, quote = "`"), ".")
  }
  reader <- new.env(parent = emptyenv())
  reader$tokens <- tokenize(text, names, fail)
  reader$count <- length(names)
  reader$fail <- fail
  if (sum(vapply(reader$tokens, identical, NA, "(")) > 50L) fail("it has too many brackets")
  sides <- list(read_sum(reader))
  relations <- character()
  while (!is.null(relation <- take_operator(reader, c("=", "==", ">=", "<=", ">", "<")))) {
    relations <- c(relations, sub("==", "=", relation, fixed = TRUE))
    sides <- c(sides, list(read_sum(reader)))
  }
  if (length(reader$tokens) > 0L) fail("an operator is missing or out of place")
  if (kind != "constraints" && !paste(relations, collapse = "") %in% c("", "=")) fail("it is not one function")
  if (any(relations %in% c(">", "<"))) fail("a maximum may lie on its bound, so an inequality needs >= or <=")
  values <- if (length(relations) > 0L) Map(`-`, sides[-length(sides)], sides[-1L]) else sides
  if (!all(is.finite(unlist(values)))) fail("a multiplier is not finite")
  with_names(values, if (length(relations) > 0L) relations else NA)
}

#' Split text into operators (strings), numbers (doubles) and coefficients (integer positions)
#'
#' @inheritParams parse_relations
#' @param fail Function that signals an error with a cause.
#' @noRd
tokenize <- function(text, names, fail) {
  spellings <- c(names, paste0("`", names, "`"))
  widths <- nchar(spellings)
  tokens <- list()
  while (nzchar(text <- trimws(text, "left"))) {
    # A coefficient's name may itself hold spaces and operators, so the longest name that fits is taken.
    fits <- which(startsWith(text, spellings))
    best <- fits[which.max(widths[fits])]
    other <- regmatches(text, regexpr("^([=<>]=?|[-+*/()]|([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?)", text))
    width <- max(widths[best], nchar(other), 0L)
    if (width == 0L) fail(paste0("no coefficient is named at \"", text, "\""))
    token <- if (isTRUE(widths[best] == width)) (best - 1L) %% length(names) + 1L else other
    if (is.integer(token) && sum(names == names[[token]]) > 1L) fail("two coefficients have the same name")
    tokens[[length(tokens) + 1L]] <- if (is.character(token) && grepl("[0-9]", token)) as.double(token) else token
    text <- substr(text, width + 1L, nchar(text))
  }
  tokens
}

#' Take the next token if it is one of some operators; otherwise `NULL`
#'
#' @param reader Environment with the remaining `tokens`, the `count` of coefficients, and `fail`.
#' @param operators Character vector.
#' @noRd
take_operator <- function(reader, operators) {
  token <- if (length(reader$tokens) > 0L) reader$tokens[[1L]]
  if (is.character(token) && token %in% operators) {
    reader$tokens <- reader$tokens[-1L]
    token
  }
}

#' Read products joined by + and -
#'
#' @inheritParams take_operator
#' @noRd
read_sum <- function(reader) {
  value <- read_product(reader)
  while (!is.null(operator <- take_operator(reader, c("+", "-")))) {
    value <- value + (if (operator == "-") -1 else 1) * read_product(reader)
  }
  value
}

#' Read operands joined by * and /. A number just before a name multiplies it
#'
#' @inheritParams take_operator
#' @noRd
read_product <- function(reader) {
  is_constant <- function(value) isTRUE(all(value[-1L] == 0))
  value <- read_operand(reader)
  repeat {
    implied <- length(reader$tokens) > 0L && is.integer(reader$tokens[[1L]]) && is_constant(value)
    operator <- if (implied) "*" else take_operator(reader, c("*", "/"))
    if (is.null(operator)) break
    other <- read_operand(reader)
    value <- if (is_constant(other)) {
      if (operator == "*") value * other[[1L]] else value / other[[1L]]
    } else if (operator == "*" && is_constant(value)) {
      value[[1L]] * other
    } else {
      reader$fail("it is not linear")
    }
  }
  value
}

#' Read a number, a coefficient or a sum in brackets, with any signs before it
#'
#' @inheritParams take_operator
#' @noRd
read_operand <- function(reader) {
  sign <- 1
  while (!is.null(operator <- take_operator(reader, c("+", "-")))) if (operator == "-") sign <- -sign
  if (!is.null(take_operator(reader, "("))) {
    value <- read_sum(reader)
    if (is.null(take_operator(reader, ")"))) reader$fail("a bracket is not closed")
    return(sign * value)
  }
  token <- if (length(reader$tokens) > 0L) reader$tokens[[1L]]
  if (!is.numeric(token)) reader$fail("a name or a number is missing")
  reader$tokens <- reader$tokens[-1L]
  if (is.integer(token)) sign * (0:reader$count == token) else c(sign * token, numeric(reader$count))
}

#' Each row of a matrix as text, such as "a - 2 * b"
#'
#' @param functions Matrix with a row for each function.
#' @param names Character names of the coefficients.
#' @noRd
describe_functions <- function(functions, names) {
  vapply(seq_len(nrow(functions)), function(i) {
    used <- functions[i, ] != 0
    values <- functions[i, used]
    multipliers <- ifelse(abs(values) == 1, "", paste(signif(abs(values), 7L), "* "))
    text <- paste0(ifelse(values < 0, "- ", "+ "), multipliers, names[used], collapse = " ")
    if (any(used)) sub("^[+] ", "", text) else "0"
  }, "")
}
