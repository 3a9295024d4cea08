# Fits with absorbed terms. The core's columns are an intercept, the absorbed columns, and the reported ones. The fit's
# `recipe` names only the last. Its part `absorbed` is a recipe for the absorbed columns, without names. That also holds
# the `shifts` that are subtracted from the slopes' variables, so that each level's columns are well conditioned.

#' Add absorbed terms to a recipe, in place of its intercept
#'
#' @param recipe Recipe with an intercept.
#' @param groups List from [read_absorb()], or `NULL`.
#' @param frame Model frame, with at least its first few rows.
#' @param rows Number of rows in all.
#' @noRd
with_absorbed <- function(recipe, groups, frame, rows = nrow(frame)) {
  if (is.null(groups)) {
    return(recipe)
  }
  factors <- absorbed_columns(names(groups))
  slopes <- unique(unlist(lapply(groups, function(group) names(group$slopes)), use.names = FALSE))
  levels <- lapply(.subset(frame, factors), levels)
  for (label in names(groups)[lengths(levels) >= rows]) {
    abort_input("`", label, "` has a level for every row, so it leaves nothing to fit. Drop it from `absorb`.")
  }
  count <- length(groups) + length(slopes)
  terms <- lapply(seq_along(groups), function(k) {
    c(list(count + k), lapply(length(groups) + match(names(groups[[k]]$slopes), slopes), c, count + k))
  })
  recipe$absorbed <- list(
    intercept = FALSE, variables = c(factors, absorbed_columns(slopes, "slope")),
    kinds = rep(c("categorical", "numeric"), c(length(groups), length(slopes))), levels = levels,
    shifts = vapply(slopes, function(label) typical_slope_value(frame[[absorbed_columns(label, "slope")]], label), 0),
    codings = lapply(seq_along(groups), function(k) list(variable = k, contrasts = seq_along(levels[[k]]))),
    terms = unlist(terms, recursive = FALSE)
  )
  recipe[c("intercept", "names", "assign")] <- list(FALSE, recipe$names[-1L], recipe$assign[-1L])
  recipe
}

# The slopes' shifts come from this many leading rows, which the first chunk nearly always has too.
leading_rows <- 15L

#' The shift for a slope's variable
#'
#' @param values Anything.
#' @param label String.
#' @noRd
typical_slope_value <- function(values, label) {
  if (!column_kind(values) %in% c("numeric", "logical") || NCOL(values) != 1L) {
    abort_input("`", label, "` is in brackets in `absorb`, so it must be one numeric column. Use `:` to cross factors.")
  }
  stats::median(as.double(utils::head(values, leading_rows)))
}

#' The absorbed part of a design
#'
#' @param absorbed The `absorbed` part of a recipe.
#' @param frame Model frame, or a list of its columns.
#' @param rows Number of rows.
#' @noRd
absorbed_design <- function(absorbed, frame, rows) {
  if (!all(absorbed$variables %in% names(frame))) {
    abort_input("This needs the absorbed variables, which it was not given. Use predict(), or put them in the formula.")
  }
  values <- .subset(frame, absorbed$variables)
  factors <- absorbed$kinds == "categorical"
  values[factors] <- Map(absorbed_codes, values[factors], absorbed$levels)
  shifted <- function(column, shift, label) {
    typical_slope_value(column, label)
    as.double(column) - shift
  }
  values[!factors] <- Map(shifted, values[!factors], absorbed$shifts, names(absorbed$shifts))
  make_design(absorbed, values, rows)[c("variables", "terms")]
}

#' A group's codes for the levels of a fit; `NA` for a level that it has not seen
#'
#' @param column Factor, or codes that are already those.
#' @param levels Character vector.
#' @noRd
absorbed_codes <- function(column, levels) {
  if (!is.factor(column) || identical(levels(column), levels)) column else match(levels(column), levels)[column]
}

#' Stop if a fit has absorbed terms
#'
#' @param object Fit.
#' @param action String: what needs every column.
#' @param remedy String: a sentence.
#' @noRd
check_nothing_absorbed <- function(object, action, remedy = "Put the absorbed terms in the formula.") {
  if (!is.null(object$recipe$absorbed)) abort_input(action, " is not offered with `absorb`. ", remedy)
}

#' What printed output says of absorbed terms
#'
#' @param object Fit.
#' @noRd
absorbed_remarks <- function(object) {
  absorbed <- object$recipe$absorbed
  if (is.null(absorbed)) {
    return(NULL)
  }
  counts <- lengths(absorbed$levels)
  slopes <- vapply(object$options$absorb, function(group) toString(names(group$slopes)), "")
  listed <- paste0(names(slopes), sub("(.+)", "[\\1]", slopes), " (", vapply(counts, format_count, ""), " levels)")
  exact <- fit_solution(object)$exact_rank
  per_level <- object$totals$weight / max(counts)
  c(
    paste0(
      "Absorbed: ", toString(listed), ". They take ", if (!exact) "at most ",
      format_count(absorbed_rank(object)), " degrees of freedom",
      if (!exact) ", an upper bound which the residual df and the AIC use", "."
    ),
    # The bias is about 1.5 over the trials in a level, and so 3% here.
    if (distribution_name(object$family) == "binomial" && per_level < 50) {
      paste0(
        "With about ", format(per_level, digits = 2L), " trials for each absorbed level, ",
        "binomial slopes are biased away ",
        "from 0: the incidental parameter problem. At 10 trials the bias is around 15%."
      )
    }
  )
}

#' The effects of absorbed terms
#'
#' A fit with `absorb` estimates an effect for each level of each absorbed term, but reports only the coefficients
#' of its formula. A row's linear predictor is its offset, its columns times those coefficients, and its levels'
#' effects, each slope times its variable.
#'
#' With several terms, a constant can move from one term's effects to another's within each connected set of levels,
#' so only sums such as that one are estimable. The values given are one solution. A separated level has an effect
#' that is large enough to put its rows at their limit; see [separation()].
#'
#' @param object A fit from [keenglm()] with `absorb`.
#' @return A list with a named vector for each absorbed term. `shop[price]` gives two: `shop` and `shop:price`.
#' @seealso `vignette("absorbed-effects", package = "keenglm")`.
#' @examples
#' fit <- keenglm(weight ~ Time, Gamma("log"), ChickWeight, absorb = ~Chick)
#' head(absorbed_effects(fit)$Chick)
#' @export
absorbed_effects <- function(object) {
  check_fit(object)
  absorbed <- object$recipe$absorbed %||% abort_input("This fit has no absorbed effects. Fit it with `absorb`.")
  values <- solution_coefficients(object)
  effects <- list()
  used <- 1L
  take <- function(levels) {
    used <<- used + length(levels)
    with_names(values[used - length(levels) + seq_along(levels)], levels)
  }
  for (k in seq_along(object$options$absorb)) {
    label <- names(object$options$absorb)[[k]]
    effects[[label]] <- take(absorbed$levels[[k]]) + if (k == 1L) values[[1L]] else 0
    for (slope in names(object$options$absorb[[k]]$slopes)) {
      slopes <- effects[[paste0(label, ":", slope)]] <- take(absorbed$levels[[k]])
      effects[[label]] <- effects[[label]] - absorbed$shifts[[slope]] * slopes
    }
  }
  effects
}
