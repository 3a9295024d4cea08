# A model's variables are all evaluated in one environment. But `absorb` and the clusters have formulas of their own,
# which may have been written in another function. This file adds what their names mean there to the model's
# environment.

#' A model's terms, in an environment where other formulas' names mean what they do where those were written
#'
#' @param terms Terms object.
#' @param formulas Named list of one-sided formulas and `NULL`s.
#' @param columns Character names of the data's columns, which come first.
#' @param call Matched call. Its `weights` and the like keep the meaning that they have in the terms' environment.
#' @noRd
with_scopes <- function(terms, formulas, columns, call) {
  formulas <- without_nulls(formulas)
  for (k in seq_along(formulas)) {
    own <- environment(formulas[[k]]) %||% environment(terms)
    if (identical(own, environment(terms)) && k == 1L) next
    others <- c(list(attr(terms, "variables"), call[["subset"]]), call_extras(call), formulas[seq_len(k - 1L)])
    found <- differing_bindings(without_columns(free_names(formulas[[k]][[2L]]), columns), own, environment(terms))
    for (name in intersect(names(found), free_names(others))) {
      abort_input(
        "`", name, "` means one thing where `", names(formulas)[[k]], "` was written and another in the rest of the ",
        "model. Rename one, or put it in the data."
      )
    }
    if (length(found) > 0L) environment(terms) <- list2env(found, parent = environment(terms))
  }
  terms
}

#' The values that some names have in one environment but not in another, as a named list
#'
#' @param names Character vector from [free_names()].
#' @param own,other Environments.
#' @noRd
differing_bindings <- function(names, own, other) {
  found <- Map(names, names(names), f = function(name, mode) {
    value <- quietly(get(name, own, mode = mode))
    if (!identical(value, quietly(get(name, other, mode = mode)))) value
  })
  without_nulls(with_names(found, unname(names)))
}
