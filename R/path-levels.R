# Levels that a factor declares but no row has. A fit drops them, since the data say nothing of their effects. In a
# path the penalty does: the effect is 0, as it is in a fold that lacks a level.

#' The declared levels of each predictor that has lost some, as a named list
#'
#' @param source Source.
#' @noRd
declared_levels <- function(source) {
  frame <- source$frame
  terms <- attr(frame, "terms")
  variables <- as.list(attr(terms, "variables"))[-1L]
  declared <- list()
  for (k in setdiff(which(vapply(.subset(frame, seq_along(variables)), is.factor, NA)), 1L)) {
    used <- levels(.subset2(frame, k))
    levels <- quietly(levels(eval(variables[[k]], source$data, environment(terms))))
    # Levels that are computed from the rows, as by cut(x, 3), may come out otherwise when evaluated again.
    if (length(levels) > length(used) && all(used %in% levels)) declared[[names(frame)[[k]]]] <- levels
  }
  declared
}

#' Give the empty levels back to the factors that have a column for each level, so that each has a coefficient
#'
#' The reference level stays the first that has rows, so the other coefficients are the same as without them.
#'
#' @param frame Model frame.
#' @param declared List from [declared_levels()].
#' @param spec List from [path_spec()].
#' @noRd
with_empty_levels <- function(frame, declared, spec) {
  class <- oldClass(frame)
  oldClass(frame) <- NULL
  for (name in names(declared)) {
    column <- frame[[name]]
    given <- if (is.list(spec$contrasts)) spec$contrasts[[name]]
    scheme <- given %||% getOption("contrasts")[[1L + is.ordered(column)]]
    if (spec$coding != "full" && !identical(scheme, "contr.treatment")) next
    levels <- if (spec$coding == "full") declared[[name]] else union(utils::head(levels(column), 1L), declared[[name]])
    frame[[name]] <- structure(match(levels(column), levels)[column], levels = levels, class = class(column))
  }
  `oldClass<-`(frame, class)
}

#' A recipe for prediction, in which the empty levels of the other factors have contrasts of 0
#'
#' @param recipe Recipe.
#' @inheritParams with_empty_levels
#' @noRd
with_zero_effects <- function(recipe, declared) {
  for (name in intersect(names(declared), names(recipe$levels))) {
    empty <- setdiff(declared[[name]], recipe$levels[[name]])
    recipe$levels[[name]] <- c(recipe$levels[[name]], empty)
    for (k in which(recipe$variables[numbers_of(recipe$codings, "variable")] == name)) {
      own <- recipe$codings[[k]]$contrasts
      recipe$codings[[k]]$contrasts <- if (is.matrix(own)) {
        rbind(own, matrix(0, length(empty), ncol(own)))
      } else {
        c(own, integer(length(empty)))
      }
    }
  }
  recipe
}
