# A recipe says how a model frame's variables make the design's columns. It is plain data, and is
# replayed on new data. Its fields:
#   intercept  flag
#   variables  names of the frame's columns that terms use, with their `kinds`
#   levels     of each categorical variable; `units` of each time difference
#   codings    list(variable, contrasts) for each way in which a factor is coded
#   terms      for each term, positions in c(variables, codings)
#   names      of the columns; `assign` gives each one's term
#   contrasts  as model.matrix() records them
#   absorbed   if present, see absorb-fit.R
#   basis      if present, selects columns: for each column its new position, or 0
# Contrasts are a matrix, or for speed an integer vector that gives each level's column, or 0.

#' The recipe for a model frame
#'
#' @param frame Model frame. Only its columns' types and levels matter, not its rows.
#' @param contrasts List as for `model.matrix()`, or `NULL`.
#' @param coding String: "contrasts" or "full".
#' @inheritParams check_design_size
#' @return A list: the `recipe`, and the frame's variables as the design reads them, `values`.
#' @noRd
make_recipe <- function(frame, contrasts = NULL, coding = "contrasts", max_columns = Inf, rows = nrow(frame)) {
  terms <- attr(frame, "terms")
  membership <- term_membership(terms)
  ones <- rep.int(1, dim(membership)[[2L]])
  used <- seq_len(dim(membership)[[1L]])[membership %*% ones > 0]
  membership <- membership[used, , drop = FALSE]
  values <- .subset(frame, used)
  kinds <- describe_columns(values, column_kind)
  recipe <- list(intercept = attr(terms, "intercept") == 1L, variables = names(values), kinds = kinds)
  if (all(kinds == "numeric") && length(contrasts) == 0L) {
    check_width(ones, attr(terms, "term.labels"), recipe$intercept, max_columns %||% default_dense_columns)
    return(list(recipe = add_numeric_terms(recipe, membership, terms), values = values))
  }
  for (k in which(kinds == "categorical")) {
    code <- attr(terms, "variables")[[1L + used[[k]]]]
    values[[k]] <- checked_factor(values[[k]], recipe$variables[[k]], code, coding, max_columns, rows)
  }
  recipe$levels <- lapply(values[kinds == "categorical"], levels)
  recipe$units <- lapply(values[kinds == "difftime"], units)
  is_factor <- kinds %in% c("categorical", "logical")
  membership <- settle_coding(membership, is_factor, recipe$intercept, coding)
  check_design_size(membership, values, contrasts, terms, max_columns, rows)
  schemes <- contrast_schemes(values[is_factor], contrasts, names(frame))
  if (coding == "contrasts" && length(schemes) > 0L) recipe$contrasts <- schemes
  list(recipe = add_terms(recipe, membership, values, schemes), values = values)
}

#' The names of all the frame's columns that a recipe reads
#'
#' @param recipe Recipe.
#' @noRd
recipe_columns <- function(recipe) {
  c(recipe$variables, recipe$absorbed$variables)
}

#' Which variables each term holds: 1 for contrasts, 2 for a column for every level
#'
#' @param terms Terms object.
#' @noRd
term_membership <- function(terms) {
  membership <- attr(terms, "factors")
  if (length(membership) == 0L) {
    return(matrix(0L, 0L, 0L))
  }
  if (attr(terms, "response") > 0L && any(membership[1L, ] > 0L)) {
    alone <- membership[1L, ] > 0L & attr(terms, "order") == 1L
    if (any(alone)) warn("input", "The response is also on the right of the formula, and is ignored there. Remove it.")
    membership[1L, alone] <- 0L
  }
  membership
}

#' Without an intercept, the first factor takes its place
#'
#' @param membership Matrix from [term_membership()].
#' @param is_factor Logical vector over its rows.
#' @param intercept Flag.
#' @inheritParams make_recipe
#' @noRd
settle_coding <- function(membership, is_factor, intercept, coding) {
  places <- which(membership > 0L & is_factor)
  if (coding == "full") {
    membership[places] <- 2L
  } else if (!intercept) {
    membership[utils::head(places, 1L)] <- 2L
  }
  membership
}

#' A categorical predictor as a factor, after the checks on its levels
#'
#' @param column Factor or character vector.
#' @param name String.
#' @param code Language object: the variable as the formula has it.
#' @inheritParams make_recipe
#' @noRd
checked_factor <- function(column, name, code, coding, max_columns, rows) {
  was_text <- is.character(column)
  if (was_text) column <- text_as_factor(column, name, max_columns, rows)
  check_level_count(levels(column), name, max_columns, rows)
  if (nlevels(column) < 2L && coding != "full") {
    abort_input(
      "`", name, "` has only one level among the rows used, ", enumerate(levels(column), quote = "\""),
      ", and contrasts need 2 or more levels. Drop it from the formula."
    )
  }
  declared <- is.call(code) && function_name(code, baseenv()) %in% factor_functions
  if (!declared) check_levels(levels(column), name, was_text, computed = is.call(code) && !was_text)
  column
}

#' Finish a recipe whose variables are all single numeric columns
#'
#' @param recipe Recipe so far.
#' @param membership Matrix from [term_membership()].
#' @param terms Terms object.
#' @noRd
add_numeric_terms <- function(recipe, membership, terms) {
  present <- membership > 0L
  members <- .row(dim(present))[present]
  term <- .col(dim(present))[present]
  if (all(attr(terms, "order") == 1L)) {
    recipe$terms <- as.vector(members, "list")
  } else {
    recipe$terms <- unname(split(members, term))
    term <- unique(term)
  }
  recipe$names <- c(if (recipe$intercept) "(Intercept)", attr(terms, "term.labels")[term])
  recipe$assign <- c(if (recipe$intercept) 0L, term)
  recipe
}

#' Finish any recipe
#'
#' @inheritParams add_numeric_terms
#' @param values List of the variables.
#' @param schemes Named list from [contrast_schemes()].
#' @noRd
add_terms <- function(recipe, membership, values, schemes) {
  slots <- matrix(seq_along(values), nrow(membership), ncol(membership)) * (membership > 0L)
  labels <- Map(column_labels, values, rownames(membership))
  recipe$codings <- list()
  for (k in match(names(schemes), recipe$variables)) {
    for (mode in intersect(1:2, membership[k, ])) {
      coded <- factor_coding(values[[k]], if (mode == 1L) schemes[[recipe$variables[[k]]]], recipe$variables[[k]])
      recipe$codings <- c(recipe$codings, list(list(variable = k, contrasts = coded$contrasts)))
      labels <- c(labels, list(paste0(rownames(membership)[[k]], coded$suffixes)))
      slots[k, membership[k, ] == mode] <- length(labels)
    }
  }
  members <- lapply(seq_len(ncol(slots)), function(term) slots[slots[, term] > 0L, term])
  widths <- vapply(members, function(slot) prod(lengths(labels[slot])) * (length(slot) > 0L), 0)
  recipe$terms <- lapply(members[widths > 0], as.integer)
  cross <- function(fast, slow) paste(fast, rep(slow, each = length(fast)), sep = ":")
  names <- lapply(recipe$terms, function(slot) Reduce(cross, labels[slot]))
  recipe$names <- c(if (recipe$intercept) "(Intercept)", unlist(names, use.names = FALSE))
  recipe$assign <- c(if (recipe$intercept) 0L, rep.int(seq_along(widths), widths))
  recipe
}

#' The names of a numeric variable's columns
#'
#' @param column Vector or matrix.
#' @param label String.
#' @noRd
column_labels <- function(column, label) {
  if (NCOL(column) == 1L) label else sprintf("%s%s", label, colnames(column) %||% seq_len(ncol(column)))
}
