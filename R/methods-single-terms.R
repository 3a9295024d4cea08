#' Add or drop single terms
#'
#' These give the tables that [drop1()], [add1()], [MASS::dropterm()] and [MASS::addterm()] give for a `glm` fit, so
#' [step()] and [MASS::stepAIC()] work too. Every model in a table keeps to the fit's constraints, and one that cannot
#' meet them has `NA`.
#'
#' `drop1()` and `add1()` hold a shape parameter, such as the negative binomial's theta, at its estimate. `dropterm()`
#' and `addterm()` estimate it again for each model, as they do for [MASS::glm.nb()].
#'
#' With `firth = TRUE`, `drop1()` gives the penalised likelihood-ratio tests that [anova.keenglm()]
#' describes, and each AIC differs from the fit's by the change in penalised deviance. `add1()` is refused.
#'
#' @param object,fit A fit from [keenglm()].
#' @param scope A formula, or a character vector of terms. To drop, the default is every term that
#'   no interaction contains.
#' @param scale Number: the dispersion, or 0 for the fit's own.
#' @param test String: the test to add. `"LRT"` and `"Chisq"` are the same.
#' @param k Number: the AIC's penalty for each parameter.
#' @param sorted Flag: order the rows by AIC?
#' @param ... For `update()`, as for [update.default()]. Otherwise unused.
#' @return A data frame of class `"anova"`. `extractAIC()` gives the rank and the AIC, and `update()` gives a fit.
#'   `update()` keeps any `constraints` in the call. It does not keep those that [constrain()] added, and so refuses a
#'   fit whose model they restrict.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' drop1(fit, test = "Chisq")
#' add1(fit, ~ .^2, test = "Rao")
#' step(fit, ~ .^2, trace = 0)$anova
#' @export
drop1.keenglm <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"), k = 2, ...) {
  check_covariance_arguments(..., .name = NULL)
  test <- check_choice(test, "test", c("none", "Rao", "LRT", "Chisq", "F"))
  single_term_table(object, fits_without_terms(object, if (!missing(scope)) scope, test), FALSE, scale, test, k)
}

#' The model as it stands, and then without each term of a scope
#'
#' @inheritParams drop1.keenglm
#' @param new_shape Flag: estimate a shape parameter again for each model?
#' @return A list of lists, named by the terms. Each has a `deviance`, `rank` and `df`, a `score` statistic if the test
#'   needs one, and with `new_shape` a `log_likelihood`. The first also counts the `rows`.
#' @noRd
fits_without_terms <- function(object, scope, test, new_shape = FALSE) {
  base <- test_base(object, "drop1()", test)
  base$new_shape <- new_shape
  labels <- term_labels(object)
  terms <- terms_to_drop(object, scope)
  fits <- map_with_progress(terms, "Dropping terms", function(term) {
    fit <- refit_columns(base, base$assign != term, paste("without", labels[[term]]), test == "Rao")
    table_entry(fit, if (test == "Rao") score_statistic(fit, base$whole$design, base$spec$control))
  })
  current <- c(table_entry(base$whole, NA), rows = object$totals$rows)
  with_names(c(list(current), fits), c("<none>", labels[terms]))
}

#' What a table of single terms keeps of a refit
#'
#' @param fit List from [refit_columns()].
#' @param score Number or `NULL`: Rao's statistic.
#' @noRd
table_entry <- function(fit, score) {
  list(deviance = fit$deviance, rank = fit$rank, df = fit$df, log_likelihood = fit$log_likelihood, score = score)
}

#' The positions of the terms that a scope asks to drop
#'
#' @inheritParams drop1.keenglm
#' @noRd
terms_to_drop <- function(object, scope) {
  if (is.null(scope)) {
    scope <- if (is.null(object$terms)) term_labels(object) else stats::drop.scope(object$terms)
  } else if (!is.character(scope)) {
    scope <- attr(scope_terms(object, scope), "term.labels")
  }
  pick_positions(as.character(scope), term_labels(object), "scope")
}

#' The terms of a fit's formula once it is updated
#'
#' @param object Fit.
#' @param scope Formula.
#' @noRd
scope_terms <- function(object, scope) {
  with_input_errors(
    stats::terms(stats::update.formula(stats::formula(object), scope)), "`scope` must be a formula or names of terms"
  )
}

#' @rdname drop1.keenglm
#' @export
add1.keenglm <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"), k = 2, ...) {
  check_covariance_arguments(..., .name = NULL)
  test <- check_choice(test, "test", c("none", "Rao", "LRT", "Chisq", "F"))
  single_term_table(object, fits_with_terms(object, if (!missing(scope)) scope, test), TRUE, scale, test, k)
}

#' The model as it stands, and then with each term of a scope, in the form of [fits_without_terms()]
#'
#' @inheritParams fits_without_terms
#' @noRd
fits_with_terms <- function(object, scope, test, new_shape = FALSE) {
  check_has_rows(object, "add1()")
  check_offered(object, "add1")
  base <- test_base(object, "add1()", test)
  if (!is.null(scope) && !is.character(scope)) {
    upper <- scope_terms(object, scope)
    scope <- with_input_errors(stats::add.scope(object$terms, upper), "`scope` cannot be used")
  }
  if (length(scope) == 0L) abort_input("`scope` has no terms to add. Give a formula such as ~ . + x.")
  base <- widen_base(base, object, scope)
  base$new_shape <- new_shape
  # The F test needs each larger model's residual df. Under separation, the core finds that with the covariance.
  base$wanted <- if (test == "F") "covariance"
  present <- base$assign == 0L | base$keys %in% term_keys(object$terms)
  current <- refit_columns(base, present, "as it stands", test == "Rao")
  fits <- map_with_progress(scope, "Adding terms", function(label) {
    added <- base$keys %in% term_keys(stats::terms(stats::reformulate(label)))
    fit <- refit_columns(base, present | added, paste("with", label), test == "Rao")
    table_entry(fit, if (test == "Rao") score_statistic(current, fit$design, base$spec$control))
  })
  current <- c(table_entry(current, NA), rows = count_observations(base$problem$response))
  with_names(c(list(current), fits), c("<none>", scope))
}

#' Names for terms that do not depend on the order of an interaction's variables
#'
#' @param terms Terms object.
#' @noRd
term_keys <- function(terms) {
  membership <- attr(terms, "factors")
  vapply(seq_along(attr(terms, "term.labels")), function(term) {
    paste(sort(rownames(membership)[membership[, term] > 0L]), collapse = ":")
  }, "")
}

#' A base for refits whose design has further terms
#'
#' @param base List from [refit_base()].
#' @param object Fit.
#' @param labels Character vector of terms, written as in a formula.
#' @return `base`, with each column's term in `keys`.
#' @noRd
widen_base <- function(base, object, labels) {
  added <- with_input_errors(stats::reformulate(c(".", labels)), "`scope` must be a formula or names of terms")
  wider <- object
  wider$terms <- terms_beside(scope_terms(object, added), object$options$absorb)
  frame <- stats::model.frame(wider, data = fit_data(object))
  rows <- nrow(frame)
  if (rows != length(object$fitted.values)) {
    warn(
      "input", "The terms to add have missing values, so every model uses ", rows, " of the ",
      length(object$fitted.values), " rows. Remove the incomplete rows before fitting."
    )
  }
  spec <- base$spec
  spec$contrasts <- object$contrasts[intersect(names(object$contrasts), names(frame))]
  widened <- suppressWarnings(source_rows(list(frame = frame), spec))
  recipe <- widened$recipe
  places <- match(recipe$names, base$names, 0L)
  plan <- base$problem$constraints
  base$problem <- rows_problem(widened, spec)
  base$problem$constraints <- if (!is.null(plan)) widen_constraints(plan, places, base$names)
  base$estimate <- if (!is.null(base$estimate)) c(0, base$estimate)[places + 1L]
  # Rows with missing values in the new terms may take some absorbed levels with them.
  if (rows != length(object$fitted.values)) base$hidden <- NULL
  base$covariance <- NULL
  base[c("names", "assign")] <- recipe[c("names", "assign")]
  base$keys <- c("", term_keys(wider$terms))[recipe$assign + 1L]
  base
}

#' Constraints on a model's coefficients, as constraints on those of a wider model
#'
#' @param plan Plan.
#' @param places Integer vector: for each wider coefficient, its position in the model, or 0.
#' @param names Character names of the model's coefficients.
#' @noRd
widen_constraints <- function(plan, places, names) {
  involved <- which(colSums(rbind(plan$restrictions, plan$inequalities)[, -1L, drop = FALSE] != 0) > 0)
  lost <- setdiff(involved, places)
  if (length(lost) > 0L) {
    abort(
      "constraints", "The constraints involve ", enumerate(names[lost], quote = "`"), ", which the larger model does ",
      "not have. Fit that model with its own constraints, and compare the two with anova()."
    )
  }
  widen <- function(system) if (NROW(system) > 0L) cbind(0, system)[, c(2L, ifelse(places > 0L, places + 2L, 1L))]
  lapply(plan[c("restrictions", "inequalities")], function(system) rbind(widen(system)))
}

#' @rdname drop1.keenglm
#' @export
extractAIC.keenglm <- function(fit, scale = 0, k = 2, ...) {
  check_fit(fit)
  if (is.null(fit$aic)) abort_input("This model was not fitted to data, so it has no AIC.")
  # As in MASS, an estimated theta is not counted.
  misfit <- if (inherits(fit, "keenglm_nb")) -fit$twologlik else stored_or_tweedie_aic(fit) - 2 * fit$rank
  c(fit$rank, misfit + check_number(k, "k") * fit$rank)
}

#' @rdname drop1.keenglm
#' @export
update.keenglm <- function(object, ...) {
  if (is_restricted(object) && !isTRUE(object$constraint$in_call)) {
    abort_input(
      "update() would lose the restrictions that constrain() put on this fit. Update the fit without them, or give ",
      "them to the fitting function as `constraints`."
    )
  }
  if (is.null(object$call)) abort_input("This model has no call to update. Fit with keenglm() to have one.")
  NextMethod()
}
