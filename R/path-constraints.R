# A path's constraints: bounds on single coefficients, and factors whose effects are in order. Coordinate descent
# can keep to those exactly, one coefficient or one factor at a time.

#' Read a path's constraints
#'
#' @param spec List from [path_spec()].
#' @param recipe Recipe.
#' @param left_out Logical vector: the columns whose penalty is infinite.
#' @param grouped Integer vector: the columns that are selected as whole terms.
#' @return A list: the `lower` and `upper` bound of each column, and in `orders` the columns of each monotone factor,
#'   from its lowest effect up.
#' @noRd
path_limits <- function(spec, recipe, left_out, grouped) {
  names <- recipe$names
  limits <- list(lower = replace(rep_len(-Inf, length(names)), left_out, 0), orders = list())
  limits$upper <- -limits$lower
  constraints <- spec$constraints
  if (is.list(constraints) && !is.data.frame(constraints)) constraints <- constraints_as_text(constraints, recipe)
  if (length(constraints) == 0L) {
    return(limits)
  }
  monotone <- monotone_factors(constraints)
  bounds <- read_bounds(if (is.character(constraints)) setdiff(constraints, monotone$text) else constraints, names)
  if (recipe$intercept && any(bounds$column == 1L)) {
    abort("constraints", "A path's intercept is free. Constrain the other coefficients, or fix it with an offset.")
  }
  if (spec$coding == "full" && any(bounds$column %in% grouped)) {
    abort(
      "constraints", "Under coding = \"full\", `group` penalises only the differences between a term's levels, so a ",
      "bound on one level has no meaning. Use the default coding."
    )
  }
  limits <- add_bounds(limits, bounds)
  for (k in seq_along(monotone$name)) {
    limits <- add_order(limits, level_columns(monotone$text[[k]], monotone$name[[k]], recipe), monotone$rising[[k]])
  }
  if (any(limits$lower > limits$upper)) {
    abort(
      "constraints", "The constraints contradict each other", if (any(left_out)) ", or a `penalty` of Inf",
      ": no value of ", enumerate(names[limits$lower > limits$upper], quote = "`"), " meets them. Relax one."
    )
  }
  limits
}

#' Tighten a path's limits by some bounds
#'
#' @param limits List from [path_limits()].
#' @param bounds List from [read_bounds()].
#' @noRd
add_bounds <- function(limits, bounds) {
  for (k in seq_along(bounds$column)) {
    j <- bounds$column[[k]]
    if (bounds$relation[[k]] != "<=") limits$lower[[j]] <- max(limits$lower[[j]], bounds$value[[k]])
    if (bounds$relation[[k]] != ">=") limits$upper[[j]] <- min(limits$upper[[j]], bounds$value[[k]])
  }
  limits
}

#' Constraints that are given as list(matrix, rhs = , direction = ), written out
#'
#' @param given List.
#' @inheritParams path_limits
#' @noRd
constraints_as_text <- function(given, recipe) {
  others <- names(given) %in% c("rhs", "direction")
  functions <- if (any(others)) given[!others] else given
  rhs <- given[["rhs"]] %||% 0
  if (length(functions) != 1L || !is.numeric(rhs) || !all(is.finite(rhs)) || is.character(functions[[1L]])) {
    abort("constraints", "Give `constraints` as text, a matrix, or list(matrix, rhs = , direction = ).")
  }
  read <- read_functions(functions[[1L]], recipe$names, "constraints")
  sprintf(
    "%s %s %.17g", describe_functions(read$matrix, recipe$names), read_direction(given[["direction"]], read),
    for_each_constraint(as.double(rhs), "rhs", read)
  )
}

#' The `text` of the constraints that order a factor, each factor's `name`, and whether it is `rising`
#'
#' @param constraints Anything.
#' @noRd
monotone_factors <- function(constraints) {
  text <- if (is.character(constraints)) unique(grep(order_pattern, constraints[validEnc(constraints)], value = TRUE))
  list(
    text = text, name = sub("^`(.*)`$", "\\1", sub(order_pattern, "\\2", text)),
    rising = sub(order_pattern, "\\1", text) == "increasing"
  )
}

#' Read bounds into a list of each one's `column`, `relation` and `value`
#'
#' @param constraints Anything.
#' @param names Character names of the coefficients.
#' @noRd
read_bounds <- function(constraints, names) {
  bounds <- list(column = integer(), relation = character(), value = numeric())
  # The general reader takes time in proportion to the columns for each constraint, and there may be a bound on each of
  # thousands. So the plain form is read here.
  if (is.character(constraints) && all(validEnc(constraints))) {
    pattern <- "^ *(.*[^ ]) *(>=|<=) *(-?[0-9]+[.]?[0-9]*) *$"
    part <- function(k) sub(pattern, paste0("\\", k), constraints)
    column <- match(part(1L), replace(names, names %in% names[duplicated(names)], NA), incomparables = NA)
    plain <- grepl(pattern, constraints) & !is.na(column)
    bounds <- list(column = column[plain], relation = part(2L)[plain], value = as.double(part(3L)[plain]))
    constraints <- constraints[!plain]
  }
  if (length(constraints) == 0L) {
    return(bounds)
  }
  refuse <- function(labels) {
    abort(
      "constraints", "A path takes only bounds on single coefficients, such as \"age >= 0\", and increasing() or ",
      "decreasing() factors, so it cannot use ", list_constraints(labels), ". keenglm() takes any linear constraint."
    )
  }
  keywords <- if (is.character(constraints)) intersect(constraints, names(keyword_labels))
  if (length(keywords) > 0L) refuse(dQuote(keywords, FALSE))
  read <- read_functions(constraints, names, "constraints")
  relation <- replace(read$relation, is.na(read$relation), "=")
  single <- rowSums(read$matrix != 0) == 1L
  if (!all(single)) refuse(describe_system(cbind(0 - read$constant, read$matrix), names, relation)[!single])
  multiplier <- rowSums(read$matrix)
  relation[multiplier < 0] <- chartr("<>", "><", relation[multiplier < 0])
  Map(c, bounds, list(max.col(read$matrix != 0, "first"), relation, unname(0 - read$constant / multiplier)))
}

#' The column of each of a factor's levels, or 0 for its reference level
#'
#' @param text String: the constraint.
#' @param name String: the factor.
#' @inheritParams path_limits
#' @noRd
level_columns <- function(text, name, recipe) {
  fail <- function(...) abort("constraints", "Cannot use \"", text, "\": ", ...)
  effect <- main_effect(name, recipe, fail, "Take it out of the interaction, or use keenglm().")
  places <- effect$contrasts
  if (is.matrix(places)) {
    if (!all(places %in% 0:1) || any(rowSums(places) > 1, colSums(places) != 1)) {
      fail("a path shrinks a monotone factor level by level. Give it treatment contrasts, or use coding = \"full\".")
    }
    places <- drop(places %*% seq_len(ncol(places)))
  }
  c(0L, effect$columns)[places + 1L]
}

#' Add a monotone factor to the limits. Each level takes on the bounds that its neighbours imply
#'
#' @param limits List, as from [path_limits()].
#' @param columns Integer vector from [level_columns()].
#' @param rising Flag.
#' @noRd
add_order <- function(limits, columns, rising) {
  if (!rising) columns <- rev(columns)
  own <- columns > 0L
  # A reference level is fixed at 0.
  lower <- cummax(c(0, limits$lower)[columns + 1L])[own]
  upper <- rev(cummin(rev(c(0, limits$upper)[columns + 1L])))[own]
  columns <- columns[own]
  reversed <- vapply(limits$orders, setequal, NA, columns)
  if (any(reversed) && !identical(limits$orders[reversed], list(columns))) {
    abort("constraints", "The constraints contradict each other: a factor is both increasing and decreasing.")
  }
  limits$lower[columns] <- lower
  limits$upper[columns] <- upper
  if (!any(reversed) && length(columns) > 1L) limits$orders <- c(limits$orders, list(columns))
  limits
}

#' A spec's `contrasts`, with treatment contrasts for each monotone factor that is ordered and has none of its own
#'
#' @inheritParams path_limits
#' @param frame Model frame.
#' @noRd
with_monotone_contrasts <- function(spec, frame) {
  contrasts <- spec$contrasts
  if (length(spec$constraints) == 0L || spec$coding == "full" || !(is.null(contrasts) || is.list(contrasts))) {
    return(contrasts)
  }
  for (name in setdiff(monotone_factors(spec$constraints)$name, names(contrasts))) {
    column <- .subset2(frame, name)
    if (is.ordered(column) && is.null(attr(column, "contrasts"))) contrasts[name] <- list("contr.treatment")
  }
  contrasts
}
