# What `absorb` changes in the model's own formula, and the formulas in which users try to absorb by other means.

#' The terms of a formula that may have absorbed terms beside it
#'
#' @inheritParams model_terms
#' @inheritParams absorbed_extras
#' @noRd
absorbing_terms <- function(formula, data, env, groups) {
  if (!is.null(groups) && is.list(data) && !is.data.frame(formula)) {
    # A dot stands for the columns that the model does not use otherwise.
    written <- unlist(lapply(groups, function(group) c(names(group$variables), names(group$slopes))), use.names = FALSE)
    absorbed <- gsub("^`|`$", "", without_factor_call(written))
    named <- quietly(all.vars(stats::as.formula(formula, env)))
    data <- .subset(data, !names(data) %in% setdiff(absorbed, named))
    data <- list2DF(lapply(data, function(column) logical()))
  }
  terms_beside(model_terms(formula, data, env), groups)
}

#' The labels of variables, without any `factor()` around them
#'
#' @param labels Character vector.
#' @noRd
without_factor_call <- function(labels) {
  sub("^(as[.])?factor[(](.*)[)]$", "\\2", labels)
}

#' A model's terms beside absorbed ones, coded as they would be if those came first in the formula
#'
#' @param terms Terms object.
#' @inheritParams absorbed_extras
#' @noRd
terms_beside <- function(terms, groups) {
  if (is.null(groups)) {
    return(terms)
  }
  # List the terms that the plain formula would have: each group's factor, and that factor times each of its slopes.
  absorbed <- unlist(recursive = FALSE, lapply(groups, function(group) {
    lapply(c(list(NULL), names(group$slopes)), function(slope) list(factors = names(group$variables), slope = slope))
  }))
  membership <- attr(terms, "factors")
  variables <- rownames(membership)
  bare <- without_factor_call(variables)
  holds <- function(other, members) all(bare[members] %in% other$factors | variables[members] %in% other$slope)
  equals <- function(other, members) holds(other, members) && setequal(unlist(other), bare[members])
  for (term in seq_along(attr(terms, "term.labels"))) {
    members <- which(membership[, term] > 0L)
    if (any(vapply(absorbed, equals, NA, members))) {
      abort_input("`", colnames(membership)[[term]], "` is both in the formula and absorbed. Drop it from one of them.")
    }
    # By R's rule, a factor gets contrasts in a term if the model also holds that term without the factor.
    for (k in members) {
      if (any(vapply(absorbed, holds, NA, setdiff(members, k)))) membership[k, term] <- 1L
    }
  }
  attr(terms, "factors") <- membership
  attr(terms, "intercept") <- 1L
  terms
}

#' Stop at a random effect such as `(1 | firm)`, and warn of `y ~ x | firm`. To R, the bar is a logical "or"
#'
#' @param terms Terms object.
#' @param data Data frame, list, environment or `NULL`.
#' @noRd
check_bars <- function(terms, data) {
  variables <- attr(terms, "variables")
  if (!any(all.names(variables) %in% c("|", "||"))) {
    return(invisible())
  }
  predictors <- as.list(variables)[-seq_len(1L + attr(terms, "response"))]
  for (code in Filter(function(code) is_call_to(code, c("|", "||")), predictors)) {
    group <- deparse1(code[[3L]])
    advice <- paste0("To give each level of `", group, "` its own effect, write absorb = ~", group, ".")
    if (is_call_to(code, "||") || names_intercept(code[[2L]]) && !identical(code, terms[[length(terms)]])) {
      abort_input("`(", deparse1(code), ")` is a random effect, which keenglm does not fit. ", advice)
    }
    values <- quietly(eval(code[[3L]], data, environment(terms)))
    if (!is_indicator(values) || names_intercept(code[[2L]])) {
      warn("input", "In this formula `|` is R's logical \"or\", as in glm(), and absorbs nothing. ", advice)
    }
  }
}

#' Are some values logical, or all 0 and 1?
#'
#' @param values Anything.
#' @noRd
is_indicator <- function(values) {
  (is.logical(values) || is.numeric(values)) && !all(is.na(values)) && all(values %in% c(0, 1, NA))
}

#' Is an expression a number, or a sum that holds one, as `1 + x` does?
#'
#' @param code Language object or constant.
#' @noRd
names_intercept <- function(code) {
  is.numeric(code) || is_call_to(code, c("+", "-")) && any(vapply(as.list(code)[-1L], names_intercept, NA))
}
