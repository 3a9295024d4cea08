# Fits with absorbed terms. The core's columns are an intercept, the absorbed columns, and the reported ones. The fit's
# `recipe` names only the last. Its part `absorbed` is a recipe for the absorbed columns, without names. That also holds
# the `shifts` that are subtracted from the slopes' columns, so that each level's columns are well conditioned, and in
# `slope_of` the variable that each such column comes from.

#' Add absorbed terms to a recipe, in place of its intercept
#'
#' @param recipe Recipe.
#' @param groups List from [read_absorb()], or `NULL`.
#' @param frame Model frame, with at least its first few rows.
#' @param rows Number of rows in all.
#' @noRd
with_absorbed <- function(recipe, groups, frame, rows = nrow(frame)) {
  if (is.null(groups)) {
    return(recipe)
  }
  factors <- absorbed_columns(names(groups))
  labels <- unique(unlist(lapply(groups, function(group) names(group$slopes)), use.names = FALSE))
  slopes <- with_names(.subset(frame, absorbed_columns(labels, "slope")), labels)
  levels <- lapply(.subset(frame, factors), levels)
  for (label in names(groups)[lengths(levels) >= rows]) {
    abort_input("`", label, "` has a level for every row, so it leaves nothing to fit. Drop it from `absorb`.")
  }
  absorbed <- list(
    intercept = FALSE, variables = c(factors, absorbed_columns(labels, "slope")), levels = levels,
    kinds = c(rep("categorical", length(groups)), vapply(slopes, column_kind, "", USE.NAMES = FALSE)),
    units = lapply(Filter(function(slope) inherits(slope, "difftime"), slopes), units),
    slope_of = rep(labels, vapply(slopes, NCOL, 0L))
  )
  leading <- slope_columns(absorbed, lapply(slopes, utils::head, leading_rows))
  absorbed$shifts <- vapply(leading, stats::median, 0)
  # The design's variables are the groups, then the slopes' columns, and then a coding of each group.
  codings <- length(groups) + length(leading) + seq_along(groups)
  absorbed$codings <- lapply(seq_along(groups), function(k) list(variable = k, contrasts = seq_along(levels[[k]])))
  absorbed$terms <- unlist(recursive = FALSE, lapply(seq_along(groups), function(k) {
    c(list(codings[[k]]), lapply(length(groups) + group_slopes(absorbed, groups[[k]]), c, codings[[k]]))
  }))
  recipe$absorbed <- absorbed
  if (recipe$intercept) recipe[c("intercept", "names", "assign")] <- list(FALSE, recipe$names[-1L], recipe$assign[-1L])
  recipe
}

# A slope's variable is shifted by its median in this many leading rows. They are few so that the first chunk nearly
# always holds them all, and a fit to chunks gets the same shift as one in memory.
leading_rows <- 15L

#' The slopes' variables as a named list of plain columns. A basis such as `poly()` gives several
#'
#' @param absorbed The `absorbed` part of a recipe.
#' @param slopes List of those variables.
#' @noRd
slope_columns <- function(absorbed, slopes) {
  labels <- unique(absorbed$slope_of %||% names(absorbed$shifts))
  kinds <- absorbed$kinds[-seq_along(absorbed$levels)]
  columns <- Map(slopes, labels, kinds, f = function(values, label, kind) {
    now <- column_kind(values)
    if (now == "categorical") {
      abort_input("`", label, "` is a slope in `absorb`, so it must be numeric or a date. Use `:` to cross factors.")
    }
    if (now != kind && !(now == "logical" && all(is.na(values))) && !all(c(now, kind) %in% c("numeric", "logical"))) {
      abort_input("`", label, "` was ", kind, " in the fit but is ", now, " here. Give it the same type.")
    }
    if (now == "difftime") units(values) <- absorbed$units[[label]]
    if (NCOL(values) == 1L) {
      return(with_names(list(as.double(values)), label))
    }
    with_names(lapply(seq_len(ncol(values)), function(j) as.double(values[, j])), column_labels(values, label))
  })
  do.call(c, unname(columns))
}

#' The positions of a group's slopes among the [slope_columns()]
#'
#' @inheritParams slope_columns
#' @param group An element of [read_absorb()].
#' @noRd
group_slopes <- function(absorbed, group) {
  owners <- absorbed$slope_of %||% names(absorbed$shifts)
  as.integer(unlist(lapply(names(group$slopes), function(label) which(owners == label))))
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
  factors <- seq_along(absorbed$levels)
  values <- c(
    Map(absorbed_codes, values[factors], absorbed$levels),
    Map(`-`, slope_columns(absorbed, values[-factors]), absorbed$shifts)
  )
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
    # The relative bias is about 1.5 divided by the trials in a level. At 50 trials it is 3%, and no longer worth a
    # remark.
    if (distribution_name(object$family) == "binomial" && per_level < 50 && !is_bias_reduced(object)) {
      paste0(
        "With about ", format(per_level, digits = 2L), " trials for each absorbed level, ",
        "binomial slopes are biased away from 0: the incidental parameter problem. ",
        "At 10 trials the bias is around 15%.",
        if (is_offered(object, "firth")) " firth = TRUE removes nearly all of it."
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
    with_names(values[used - length(levels) + seq_along(levels)], written_levels(levels))
  }
  for (k in seq_along(object$options$absorb)) {
    label <- names(object$options$absorb)[[k]]
    effects[[label]] <- take(absorbed$levels[[k]]) + if (k == 1L) values[[1L]] else 0
    for (slope in group_slopes(absorbed, object$options$absorb[[k]])) {
      slopes <- effects[[paste0(label, ":", names(absorbed$shifts)[[slope]])]] <- take(absorbed$levels[[k]])
      effects[[label]] <- effects[[label]] - absorbed$shifts[[slope]] * slopes
    }
  }
  effects
}
