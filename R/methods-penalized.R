# Penalised likelihood-ratio tests for bias-reduced fits (Heinze and Schemper, 2002). A smaller model is the larger
# one with some coefficients held at 0, so that both have the larger one's penalty.

#' Stop unless a bias-reduced fit has a penalised likelihood for some test
#'
#' @param object Fit with `firth = TRUE`.
#' @param action String: what makes the test, such as "anova()".
#' @param test String, `FALSE` or `NULL`.
#' @noRd
check_penalized <- function(object, action, test) {
  check_offered(object, "likelihood_ratio")
  if (any(test %in% c("Rao", "F", "Cp"))) {
    abort_input("A fit with firth = TRUE has only the penalized likelihood-ratio test. Use test = \"Chisq\".")
  }
}

#' Maximise a model's penalised likelihood with some coefficients at 0
#'
#' @inheritParams refit_columns
#' @return As from [refit()], but with the penalised `deviance`.
#' @noRd
refit_penalized <- function(base, kept) {
  zeros <- unit_functions(which(!kept) + 1L, length(kept) + 1L)
  fit <- refit(base, list(tested = split_equations(zeros, base$penalized)$restrictions), base$estimate)
  if (!is.null(fit)) fit$deviance <- fit$deviance - fit$core$log_determinant
  fit
}

#' The penalised deviances of nested bias-reduced fits, under the largest one's penalty
#'
#' @param fits List of fits.
#' @inheritParams check_penalized
#' @noRd
penalized_deviances <- function(fits, test) {
  if (!all(vapply(fits, is_bias_reduced, NA))) {
    abort_input("anova() cannot compare fits with and without firth = TRUE. Fit all the models in one way.")
  }
  for (fit in fits) check_penalized(fit, "anova()", test)
  largest <- fits[[which.max(numbers_of(fits, "rank"))]]
  base <- test_base(largest, "anova() with firth = TRUE", test)
  vapply(seq_along(fits), function(k) {
    check_has_rows(fits[[k]], "anova() with firth = TRUE")
    refit_columns(base, nested_columns(fits[[k]], base), paste("number", k))$deviance
  }, 0)
}

#' Which of a larger model's columns make up a smaller one
#'
#' @param smaller Fit with its rows.
#' @param base List from [refit_base()] for the larger model.
#' @noRd
nested_columns <- function(smaller, base) {
  places <- match(smaller$recipe$names, base$names)
  eta <- smaller$linear.predictors
  nested <- !anyNA(places) && length(eta) == base$problem$design$rows
  if (nested) {
    coefficients <- replace(numeric(length(base$names)), places, fit_coefficients(smaller))
    gaps <- design_product(base$problem$design, coefficients) + (base$problem$response$offset %||% 0) - eta
    nested <- finite_size(gaps) <= 1e-8 * max(finite_size(eta), 1)
  }
  if (!nested) {
    abort_input(
      "With firth = TRUE each model must be the largest one with some columns left out, and have its offset. ",
      "Write the larger formula as the smaller one with further terms."
    )
  }
  seq_along(base$names) %in% places
}

#' Was a fit made with `firth = TRUE`?
#'
#' @param object Fit from keenglm or glm.
#' @noRd
is_bias_reduced <- function(object) {
  isTRUE(object$options$firth)
}
