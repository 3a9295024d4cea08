# Reads the user's constraints. The result is a *system*: a matrix with a row for each constraint, named by its text.
# The first column holds the right-hand sides, and the others the multipliers of the coefficients. In a system of
# inequalities, each row says that its combination of the coefficients is at least its right-hand side.

#' Read constraints
#'
#' @inheritParams constrain
#' @return A list: the systems `equations` and `inequalities`, the user's `labels` and `inequality_labels` for them,
#'   and the `kind` of solution that the equations choose.
#' @noRd
read_constraints <- function(object, constraints, rhs = 0, direction = NULL) {
  names <- object$recipe$names
  if (!is.numeric(rhs) || !all(is.finite(rhs))) abort("constraints", "`rhs` must hold finite numbers.")
  text <- if (is.character(constraints)) constraints[validEnc(constraints)]
  keywords <- intersect(text, names(keyword_labels))
  orders <- setdiff(grep(order_pattern, text, value = TRUE), names)
  if (!is.null(text)) constraints <- constraints[!constraints %in% c(keywords, orders)]
  read <- read_functions(constraints, names, "constraints")
  if (nrow(read$matrix) == 0L && (any(rhs != 0) || !is.null(direction))) {
    abort("constraints", "A keyword takes no `rhs` or `direction`. Write the constraints out.")
  }
  direction <- read_direction(direction, read)
  system <- cbind(for_each_constraint(as.vector(rhs), "rhs", read) - read$constant + 0, read$matrix)
  labels <- describe_system(system, names, direction)
  dimnames(system) <- list(labels, NULL)
  system[direction == "<=", ] <- -system[direction == "<=", ]
  equal <- direction == "="
  implied <- lapply(keywords, function(keyword) labelled(keyword_equations(keyword, object), keyword_labels[[keyword]]))
  list(
    equations = do.call(rbind, c(implied, list(system[equal, , drop = FALSE]))),
    inequalities = do.call(rbind, c(lapply(orders, order_inequalities, object), list(system[!equal, , drop = FALSE]))),
    labels = c(unname(keyword_labels[keywords]), labels[equal]), inequality_labels = c(trimws(orders), labels[!equal]),
    kind = c(intersect(keywords, c("minimum_norm", "drop")), "linear")[[1L]]
  )
}

keyword_labels <- c(
  sum = "effects sum to 0", first = "first levels are 0", last = "last levels are 0", minimum_norm = "minimum norm",
  drop = "aliased columns are dropped"
)

order_pattern <- "^\\s*(increasing|decreasing)\\s*\\(\\s*(.*\\S)\\s*\\)\\s*$"

#' An argument that has one value, or one for each constraint, for each row that was read
#'
#' @param values Vector.
#' @param name String: the argument.
#' @param read List from [read_functions()].
#' @noRd
for_each_constraint <- function(values, name, read) {
  count <- max(read$source, 0L)
  if (!length(values) %in% c(1L, count)) {
    abort(
      "constraints", "`", name, "` has ", length(values), " values. Give one, or one for each of ", count,
      " constraints."
    )
  }
  rep_len(values, count)[read$source]
}

#' "=", ">=" or "<=" for each row that was read
#'
#' @param direction Anything.
#' @inheritParams for_each_constraint
#' @noRd
read_direction <- function(direction, read) {
  if (!is.null(direction) && !(is.character(direction) && all(direction %in% c("=", "==", ">=", "<=")))) {
    abort("constraints", "`direction` must hold \"=\", \">=\" or \"<=\".")
  }
  given <- for_each_constraint(sub("==", "=", direction %||% "=", fixed = TRUE), "direction", read)
  written <- !is.na(read$relation)
  if (!is.null(direction) && any(given[written] != read$relation[written])) {
    abort("constraints", "`direction` disagrees with the text of the constraints. Leave it out.")
  }
  replace(given, written, read$relation[written])
}

#' Each row of a system as text, such as "a - b >= 1"
#'
#' @param system System.
#' @param names Character names of the coefficients.
#' @param direction Character vector.
#' @noRd
describe_system <- function(system, names, direction = "=") {
  sprintf("%s %s %.7g", describe_functions(system[, -1L, drop = FALSE], names), direction, system[, 1L])
}

#' A system with names for its rows, or `NULL`
#'
#' @param system System or `NULL`.
#' @param labels Character vector: one, or one for each row.
#' @noRd
labelled <- function(system, labels) {
  if (NROW(system) > 0L) `dimnames<-`(system, list(rep_len(labels, nrow(system)), NULL))
}

#' The equations that a keyword stands for, or `NULL`
#'
#' @param keyword String: one of the names of `keyword_labels`.
#' @param object Fit.
#' @noRd
keyword_equations <- function(keyword, object) {
  functions <- switch(keyword,
    minimum_norm = t(null_space(object)),
    drop = unit_functions(aliased_columns(object), length(object$recipe$names)),
    level_functions(keyword, object)
  )
  if (NROW(functions) > 0L) unname(cbind(0, functions))
}

#' A matrix whose rows each pick one coefficient
#'
#' @param positions Integer vector.
#' @param count Number of coefficients.
#' @noRd
unit_functions <- function(positions, count) {
  outer(positions, seq_len(count), "==") + 0
}

#' The functions of factors' levels that a keyword sets to 0, one in each row
#'
#' A fully coded factor is constrained in the terms in which `glm()` would give it contrasts.
#'
#' @param keyword String: "sum", "first" or "last".
#' @param object Fit.
#' @noRd
level_functions <- function(keyword, object) {
  recipe <- object$recipe
  blocks <- list()
  if (identical(object$options$coding, "full") && length(recipe$codings) > 0L) {
    membership <- term_membership(object$terms)
    membership <- membership[rowSums(membership) > 0L, , drop = FALSE]
    is_factor <- recipe$kinds %in% c("categorical", "logical")
    membership <- settle_coding(membership, is_factor, recipe$intercept, "contrasts")
    widths <- variable_widths(recipe)
    for (term in seq_len(ncol(membership))) {
      members <- which(membership[, term] > 0L)
      cells <- array(which(recipe$assign == term), widths[members])
      for (k in which(is_factor[members] & membership[members, term] == 1L)) {
        by_level <- matrix(aperm(cells, c(k, seq_along(members)[-k])), dim(cells)[[k]])
        chosen <- by_level[switch(keyword, sum = TRUE, first = 1L, last = nrow(by_level)), , drop = FALSE]
        block <- matrix(0, ncol(chosen), length(recipe$names))
        block[cbind(c(col(chosen)), c(chosen))] <- 1
        blocks <- c(blocks, list(block))
      }
    }
    return(do.call(rbind, blocks))
  }
  if (!identical(object$options$coding, "full")) {
    abort("constraints", "\"", keyword, "\" needs a column for every level. Fit with keenglm(coding = \"full\").")
  }
}

#' The number of columns that each variable of a fully coded recipe has
#'
#' @param recipe Recipe.
#' @noRd
variable_widths <- function(recipe) {
  widths <- rep_len(1L, length(recipe$kinds))
  is_matrix <- startsWith(recipe$kinds, "a matrix")
  widths[is_matrix] <- as.integer(gsub("[^0-9]", "", recipe$kinds[is_matrix]))
  for (coding in recipe$codings) widths[[coding$variable]] <- NROW(coding$contrasts)
  widths
}

#' The inequalities that keep a factor's effects in order, one for each level and the next
#'
#' @param text String that matches `order_pattern`.
#' @param object Fit.
#' @noRd
order_inequalities <- function(text, object) {
  recipe <- object$recipe
  rising <- sub(order_pattern, "\\1", text) == "increasing"
  name <- sub("^`(.*)`$", "\\1", sub(order_pattern, "\\2", text))
  effect <- main_effect(name, recipe, function(...) abort("constraints", "Cannot use \"", text, "\": ", ...))
  contrasts <- effect$contrasts
  count <- NROW(contrasts)
  check_dense_size(object, paste0("The constraints of \"", text, "\""), "Merge some levels.", rows = count - 1L,
                   columns = length(recipe$names))
  if (!is.matrix(contrasts)) contrasts <- unit_functions(contrasts, max(contrasts))
  later <- contrasts[-1L, , drop = FALSE]
  steps <- snapped_difference(later, contrasts[-count, , drop = FALSE])
  system <- matrix(0, count - 1L, length(recipe$names) + 1L)
  system[, effect$columns + 1L] <- if (rising) steps else -steps
  levels <- paste0(name, recipe$levels[[name]] %||% c(FALSE, TRUE))
  labelled(system, paste(levels[-1L], if (rising) ">=" else "<=", levels[-count]))
}

#' The `contrasts` and `columns` of a factor that has a term to itself, and is in no other
#'
#' @param name String.
#' @param recipe Recipe.
#' @param fail Function that signals an error with a cause.
#' @param remedy String: a sentence for a factor that is in an interaction.
#' @noRd
main_effect <- function(name, recipe, fail, remedy = "Write the inequalities out.") {
  coded <- recipe$variables[numbers_of(recipe$codings, "variable")]
  if (!name %in% coded) {
    fail(
      "`", name, "` is not a factor in the formula",
      if (length(coded) > 0L) paste0(", which has ", enumerate(unique(coded), quote = "`")),
      ". For a slope, write an inequality such as \"x >= 0\"."
    )
  }
  slots <- length(recipe$variables) + which(coded == name)
  terms <- which(vapply(recipe$terms, function(members) any(members %in% slots), NA))
  if (length(unlist(recipe$terms[terms])) > 1L) {
    fail("`", name, "` is in an interaction, so its levels have no one effect each. ", remedy)
  }
  term <- setdiff(recipe$assign, 0L)[[terms]]
  list(contrasts = recipe$codings[[which(coded == name)]]$contrasts, columns = which(recipe$assign == term))
}

#' A difference in which what cancels to within rounding is exactly 0
#'
#' @param left,right Matrices.
#' @noRd
snapped_difference <- function(left, right) {
  difference <- left - right
  difference * (abs(difference) > 1e-12 * abs(left))
}
