# How each factor's levels become columns.

#' Each factor's contrasts, in the form that `model.matrix()` records: a name or a matrix
#'
#' @param factors Named list of factors and logical vectors.
#' @param given List of contrasts by variable, or `NULL`.
#' @param variables Character names of all the model's variables.
#' @noRd
contrast_schemes <- function(factors, given, variables) {
  if (length(given) > 0L) check_contrast_names(given, names(factors), variables)
  Map(factors, names(factors), f = function(column, name) {
    scheme <- given_scheme(column, name, given)
    if (!name %in% names(without_nulls(as.list(given)))) {
      return(scheme)
    }
    template <- level_template(column)
    with_input_errors(
      stats::contrasts(template, if (is.matrix(scheme)) ncol(scheme) else nlevels(template) - 1L) <- scheme,
      paste0("The contrasts for `", name, "` are not valid")
    )
    attr(template, "contrasts")
  })
}

#' A factor's contrasts as they were given: in the call, on the factor, or in the options
#'
#' @param column Factor or logical vector.
#' @param name String.
#' @inheritParams contrast_schemes
#' @noRd
given_scheme <- function(column, name, given) {
  (if (is.list(given)) given[[name]]) %||% attr(column, "contrasts") %||%
    as.character(getOption("contrasts"))[[1L + is.ordered(column)]]
}

#' Are these treatment contrasts? They only pick out levels, so no matrix of contrasts is needed
#'
#' @param scheme Anything.
#' @noRd
selects_levels <- function(scheme) {
  is_string(scheme) && scheme %in% c("contr.treatment", "contr.SAS")
}

#' Check that a `contrasts` argument names factors
#'
#' @inheritParams contrast_schemes
#' @param factors Character names of the model's factors.
#' @noRd
check_contrast_names <- function(given, factors, variables) {
  if (!is.list(given) || is.null(names(given))) {
    abort_input("`contrasts` must be a named list, such as list(group = \"contr.sum\").")
  }
  ignored <- setdiff(names(given), factors)
  if (length(ignored) > 0L) {
    cause <- if (all(ignored %in% variables)) "not a factor in any term" else "absent from the model"
    listed <- enumerate(ignored, quote = "`")
    warn("input", "The contrasts for ", listed, " are ignored: it is ", cause, ". Check the name.")
  }
}

#' A factor with a column's levels and no rows
#'
#' @param column Factor or logical vector.
#' @noRd
level_template <- function(column) {
  structure(integer(), levels = if (is.logical(column)) c("FALSE", "TRUE") else levels(column), class = "factor")
}

#' One coding of a factor: its `contrasts` for a recipe, and the `suffixes` of its columns' names
#'
#' @param column Factor or logical vector.
#' @param scheme Name or matrix of contrasts, or `NULL` for a column for every level.
#' @param name String, for messages.
#' @noRd
factor_coding <- function(column, scheme, name) {
  template <- level_template(column)
  levels <- levels(template)
  kept <- if (is.null(scheme)) {
    seq_along(levels)
  } else if (selects_levels(scheme)) {
    seq_along(levels)[-if (scheme == "contr.SAS") length(levels) else 1L]
  }
  if (!is.null(kept)) {
    return(list(contrasts = selection(kept, length(levels)), suffixes = levels[kept]))
  }
  attr(template, "contrasts") <- scheme
  matrix <- with_input_errors(
    as.matrix(stats::contrasts(template)), paste0("The contrasts for `", name, "` are not valid")
  )
  if (!is.numeric(matrix) || nrow(matrix) != length(levels) || !all(is.finite(matrix))) {
    abort_input("The contrasts for `", name, "` must be a finite numeric matrix with a row for each level.")
  }
  list(contrasts = unname(matrix + 0), suffixes = colnames(matrix) %||% seq_len(ncol(matrix)))
}

#' The compact form of a matrix that selects columns
#'
#' @param kept Integer positions of the columns that are kept, in their new order.
#' @param count Number of columns before.
#' @return For each column its new position, or 0.
#' @noRd
selection <- function(kept, count) {
  positions <- integer(count)
  positions[kept] <- seq_along(kept)
  positions
}

#' A fit's contrasts as `model.matrix()` takes them; under full coding, identity matrices
#'
#' @param object Fit.
#' @noRd
fit_contrasts <- function(object) {
  if (!identical(object$options$coding, "full")) {
    return(object$contrasts)
  }
  recipe <- object$recipe
  flags <- lapply(stats::setNames(nm = recipe$variables[recipe$kinds == "logical"]), function(name) c("FALSE", "TRUE"))
  identity_over <- function(levels) structure(diag(length(levels)), dimnames = list(levels, levels))
  if (length(c(recipe$levels, flags)) > 0L) lapply(c(recipe$levels, flags), identity_over)
}
