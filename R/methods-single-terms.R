#' Add or drop single terms
#'
#' The tables of [drop1()] and [add1()] for a `glm` fit, and of [MASS::dropterm()] and
#' [MASS::addterm()]. [step()] and [MASS::stepAIC()] work through them. Every refit shares one design
#' and starts near the estimate. Rows with a weight of 0 do not count.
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
#' @return A data frame of class `"anova"`. `extractAIC()` gives the rank and the AIC, and `update()`
#'   a fit. It keeps the `constraints` of the call, forgets a solution that [constrain()] chose, and
#'   refuses a fit that `constrain()` restricted.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' drop1(fit, test = "Chisq")
#' add1(fit, ~ .^2, test = "Rao")
#' step(fit, ~ .^2, trace = 0)$anova
#' @export
drop1.keenglm <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"), k = 2, ...) {
  check_covariance_arguments(..., .name = NULL)
  test <- check_choice(test, "test", c("none", "Rao", "LRT", "Chisq", "F"))
  base <- test_base(object, "drop1()", test)
  labels <- term_labels(object)
  terms <- terms_to_drop(object, if (!missing(scope)) scope)
  fits <- map_with_progress(terms, "Dropping terms", function(term) {
    fit <- refit_columns(base, base$assign != term, paste("without", labels[[term]]), test == "Rao")
    score <- if (test == "Rao") score_statistic(fit, base$whole$design, base$control)
    list(deviance = fit$deviance, rank = fit$rank, score = score)
  })
  current <- list(deviance = base$whole$deviance, rank = object$rank, score = NA, rows = object$totals$rows)
  single_term_table(object, c(list(current), fits), labels[terms], FALSE, scale, test, k)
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
  base <- refit_base(object, "add1()")
  check_unrestricted(object, "add1()")
  if (missing(scope)) scope <- character()
  if (!is.character(scope)) {
    upper <- scope_terms(object, scope)
    scope <- with_input_errors(stats::add.scope(object$terms, upper), "`scope` cannot be used")
  }
  if (length(scope) == 0L) abort_input("`scope` has no terms to add. Give a formula such as ~ . + x.")
  base <- widen_base(base, object, scope)
  present <- base$assign == 0L | base$keys %in% term_keys(object$terms)
  current <- refit_columns(base, present, "as it stands", test == "Rao")
  fits <- map_with_progress(scope, "Adding terms", function(label) {
    added <- base$keys %in% term_keys(stats::terms(stats::reformulate(label)))
    fit <- refit_columns(base, present | added, paste("with", label))
    score <- if (test == "Rao") score_statistic(current, fit$design, base$control)
    list(deviance = fit$deviance, rank = fit$rank, score = score)
  })
  current <- list(deviance = current$deviance, rank = current$rank, score = NA, rows = base$rows)
  single_term_table(object, c(list(current), fits), scope, TRUE, scale, test, k)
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
#' @return `base`, with the count of `rows` that take part and each column's term in `keys`.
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
  native <- native_engine(object$family)
  response <- suppressWarnings(prepare_response(frame_response(frame), object$family, native, names(frame)[[1L]]))
  contrasts <- object$contrasts[intersect(names(object$contrasts), names(frame))]
  built <- make_recipe(frame, contrasts, object$options$coding, base$control$max_columns)
  recipe <- with_absorbed(built$recipe, object$options$absorb, frame)
  base$problem <- make_problem(make_design(recipe, built$values, rows, frame), response, object$family, native)
  base$estimate <- c(0, base$estimate)[match(recipe$names, base$names, 0L) + 1L]
  if (isTRUE(object$solution$diverges)) base$estimate <- NULL
  base$covariance <- NULL
  base[c("names", "assign")] <- recipe[c("names", "assign")]
  base$keys <- c("", term_keys(wider$terms))[recipe$assign + 1L]
  base$rows <- count_observations(response)
  base
}

#' The table of `drop1()` or `add1()`
#'
#' @param fits List of lists with a `deviance`, `rank` and `score`. The first, which also counts the
#'   `rows`, is the current model.
#' @param labels Character names of the others.
#' @param adding Flag.
#' @inheritParams drop1.keenglm
#' @noRd
single_term_table <- function(object, fits, labels, adding, scale, test, k) {
  warn_of_likelihood_test(list(object), if (adding) "add1()" else "drop1()")
  scale <- check_number(scale %||% 0, "scale", 0)
  dispersion <- if (scale > 0) scale else object$totals$dispersion
  rows <- fits[[1L]]$rows
  deviances <- numbers_of(fits, "deviance")
  ranks <- numbers_of(fits, "rank")
  gain <- function(values) c(NA, pmax(0, (values[-1L] - values[[1L]]) * if (adding) -1 else 1))
  profiled <- object$family$family == "gaussian" && scale == 0 && is.null(object$options$dispersion)
  misfit <- if (profiled) rows * log(deviances / rows) else deviances / dispersion
  aic <- stats::extractAIC(object, k = k)[[2L]] + c(0, misfit[-1L] - misfit[[1L]]) + k * (ranks - ranks[[1L]])
  df <- gain(-ranks)
  table <- data.frame(Df = df, Deviance = deviances, row.names = make.unique(c("<none>", labels)))
  if (!all(is.na(aic))) table$AIC <- aic
  df[df == 0] <- NA
  if (test == "F") {
    if (object$totals$adjusted) abort_input("A gamma response with zeros has no mean deviance. Use test = \"Chisq\".")
    if (!object$totals$estimated) warn_f_test()
    larger <- if (adding) seq_along(fits) else 1L
    residual_df <- rows - ranks[larger]
    statistic <- gain(deviances) / df / (deviances[larger] / residual_df)
    table[c("F value", "Pr(>F)")] <- list(statistic, stats::pf(statistic, df, residual_df, lower.tail = FALSE))
  } else if (test != "none") {
    statistic <- if (test == "Rao") pmax(0, numbers_of(fits, "score")) / dispersion else gain(misfit)
    titles <- if (test == "Rao") c("scaled Rao sc.", "Rao score") else c("scaled dev.", "LRT")
    title <- titles[[1L + isTRUE(dispersion == 1)]]
    table[c(title, "Pr(>Chi)")] <- list(statistic, stats::pchisq(statistic, df, lower.tail = FALSE))
  }
  structure(table, heading = single_term_heading(object, adding, scale), class = c("anova", "data.frame"))
}

#' The lines above the table of `drop1()` or `add1()`
#'
#' @inheritParams single_term_table
#' @noRd
single_term_heading <- function(object, adding, scale) {
  c(
    paste("Single term", if (adding) "additions" else "deletions"), "\nModel:", model_label(object),
    if (scale > 0) paste("\nscale: ", format(scale), "\n"), deviance_remark(object)
  )
}

#' @rdname drop1.keenglm
#' @exportS3Method MASS::dropterm
dropterm.keenglm <- function(object, scope, scale = 0, test = c("none", "Chisq", "F"), k = 2, sorted = FALSE, ...) {
  check_covariance_arguments(..., .name = NULL)
  test <- check_choice(test, "test", c("none", "Chisq", "F"))
  as_mass_table(stats::drop1(object, if (!missing(scope)) scope, scale = scale, test = test, k = k), sorted)
}

#' @rdname drop1.keenglm
#' @exportS3Method MASS::addterm
addterm.keenglm <- function(object, scope, scale = 0, test = c("none", "Chisq", "F"), k = 2, sorted = FALSE, ...) {
  check_covariance_arguments(..., .name = NULL)
  test <- check_choice(test, "test", c("none", "Chisq", "F"))
  if (missing(scope)) scope <- character()
  as_mass_table(stats::add1(object, scope, scale = scale, test = test, k = k), sorted)
}

#' A table of single terms with the column names and order that MASS uses
#'
#' @param table Data frame from [single_term_table()].
#' @inheritParams drop1.keenglm
#' @noRd
as_mass_table <- function(table, sorted) {
  names(table) <- sub("(>", "(", names(table), fixed = TRUE)
  if (check_flag(sorted, "sorted") && !is.null(table$AIC)) table[order(table$AIC), ] else table
}

#' @rdname drop1.keenglm
#' @export
extractAIC.keenglm <- function(fit, scale = 0, k = 2, ...) {
  check_fit(fit)
  if (is.null(fit$aic)) abort_input("This model was not fitted to data, so it has no AIC.")
  # As in MASS, an estimated theta is not counted.
  misfit <- if (inherits(fit, "keenglm_nb")) -fit$twologlik else fit$aic - 2 * fit$rank
  c(fit$rank, misfit + check_number(k, "k") * fit$rank)
}

#' @rdname drop1.keenglm
#' @export
update.keenglm <- function(object, ...) {
  if (!isTRUE(object$constraint$in_call)) check_unrestricted(object, "update()")
  if (is.null(object$call)) abort_input("This model has no call to update. Fit with keenglm() to have one.")
  NextMethod()
}
