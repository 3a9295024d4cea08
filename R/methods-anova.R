#' Analysis of deviance
#'
#' Gives the table of [anova.glm()]. For one fit, its terms are added in order. For several, each is compared with the
#' one before it.
#'
#' With `firth = TRUE`, under the binomial's logit link or the Poisson's log link, the deviances are
#' penalised ones and the test is the penalised likelihood ratio. Every model then has the penalty of
#' the largest, and must be that model with some columns left out. Other links are refused.
#'
#' @param object A fit from [keenglm()]. Slim fits can be compared, except by Rao's test.
#' @param ... Further fits to the same rows, from [keenglm()] or [glm()].
#' @param dispersion Positive number, or `NULL` for that of the largest model.
#' @param test String: `"Chisq"` or its synonym `"LRT"`, `"Rao"`, `"F"` or `"Cp"`. `FALSE` means no test. `NULL` follows
#'   `glm()`, which before R 4.4 makes no test. From R 4.4 it makes an F test if the family declares a free dispersion,
#'   a chi-squared test if the dispersion is fixed or given, and no test if the family does not say.
#' @return A data frame of class `"anova"`.
#' @examples
#' fit <- keenglm(breaks ~ wool * tension, poisson, warpbreaks)
#' anova(fit, test = "Chisq")
#' anova(update(fit, . ~ wool + tension), fit, test = "Rao")
#' @export
anova.keenglm <- function(object, ..., dispersion = NULL, test = NULL) {
  dispersion <- check_dispersion(dispersion)
  if (!is.null(test) && !isFALSE(test)) test <- check_choice(test, "test", c("Chisq", "LRT", "Rao", "F", "Cp"))
  fits <- list(object, ...)
  if (!all(vapply(fits, inherits, NA, c("keenglm", "glm")))) {
    abort_input("anova() compares fits from keenglm() or glm(). Give only those, and name `test` and `dispersion`.")
  }
  table <- if (length(fits) == 1L) sequential_table(object, test) else comparison_table(fits, test)
  warn_of_likelihood_test(fits, "anova()")
  largest <- fits[[which.min(numbers_of(fits, "df.residual"))]]
  remarks <- c(unique(unlist(lapply(fits, deviance_remark))), infeasible_remark(table[["Resid. Df"]]))
  heading <- c(attr(table, "heading"), remarks)
  test <- test %||% default_deviance_test(largest, dispersion)
  if (!isFALSE(test)) table <- add_deviance_test(table, test, largest, dispersion, length(fits) == 1L)
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

#' The deviances as a fit's terms are added in order
#'
#' @param object Fit.
#' @inheritParams anova.keenglm
#' @noRd
sequential_table <- function(object, test) {
  with_score <- identical(test, "Rao")
  base <- test_base(object, "anova() of one model", test)
  labels <- term_labels(object)
  previous <- NULL
  steps <- map_with_progress(c(0L, seq_along(labels)), "Adding terms", function(term) {
    fit <- if (term == length(labels)) {
      base$whole
    } else {
      refit_columns(base, base$assign <= term, paste("before", labels[[term + 1L]]), with_score)
    }
    score <- if (with_score && term > 0L) score_statistic(previous, fit$design, base$spec$control) else NA
    previous <<- fit
    list(deviance = fit$deviance, rank = fit$rank, score = score)
  })
  deviances <- numbers_of(steps, "deviance")
  residual_df <- as_row_numbers(object$totals$rows - numbers_of(steps, "rank"))
  table <- data.frame(
    Df = c(NA, -diff(residual_df)), Deviance = c(NA, pmax(0, -diff(deviances))), "Resid. Df" = residual_df,
    "Resid. Dev" = deviances, row.names = make.unique(c("NULL", labels)), check.names = FALSE
  )
  if (with_score) table$Rao <- numbers_of(steps, "score")
  structure(table, heading = paste0(
    "Analysis of Deviance Table\n\nModel: ", object$family$family, ", link: ", object$family$link,
    "\n\nResponse: ", response_label(object), "\n\nTerms added sequentially (first to last)\n\n"
  ))
}

#' The deviances of several fits
#'
#' @param fits List of keenglm or glm fits.
#' @inheritParams sequential_table
#' @noRd
comparison_table <- function(fits, test) {
  check_comparable(fits)
  residual_df <- numbers_of(fits, "df.residual")
  penalized <- any(vapply(fits, is_bias_reduced, NA))
  deviances <- if (penalized) penalized_deviances(fits, test) else numbers_of(fits, "deviance")
  table <- data.frame(
    "Resid. Df" = residual_df, "Resid. Dev" = deviances, Df = c(NA, -diff(residual_df)),
    Deviance = c(NA, -diff(deviances)), row.names = as.character(seq_along(fits)), check.names = FALSE
  )
  if (identical(test, "Rao")) {
    table$Rao <- c(NA, vapply(seq_along(fits)[-1L], function(k) {
      if (table$Df[[k]] > 0) pair_score(fits[[k - 1L]], fits[[k]]) else -pair_score(fits[[k]], fits[[k - 1L]])
    }, 0))
  }
  models <- vapply(fits, function(fit) paste(model_label(fit), collapse = "\n"), "")
  listing <- paste0("Model ", format(seq_along(fits)), ": ", models, collapse = "\n")
  structure(table, heading = c("Analysis of Deviance Table\n", listing))
}

#' Stop unless some fits' deviances are on one scale
#'
#' @inheritParams comparison_table
#' @noRd
check_comparable <- function(fits) {
  for (fit in fits) if (inherits(fit, "keenglm") && !is_bias_reduced(fit)) check_maximum_likelihood(fit, "anova()")
  rows <- numbers_of(fits, "df.residual") + numbers_of(fits, "rank")
  if (any(abs(rows - rows[[1L]]) > 1e-12 * rows)) {
    abort_input(
      "The models were not all fitted to the same size of dataset: they have ", enumerate(rows),
      " rows. Remove rows with missing values first."
    )
  }
  responses <- unique(vapply(Filter(function(fit) !is.null(fit$terms), fits), response_label, ""))
  if (length(responses) > 1L) {
    abort_input("The models have different responses: ", enumerate(responses, quote = "`"), ". Compare fits to one.")
  }
  families <- unique(vapply(fits, function(fit) sub("^quasi(.)", "\\1", fit$family$family), ""))
  if (length(families) > 1L) {
    warn("input", "The deviances of different families, ", enumerate(families), ", are not comparable. Use AIC().")
  }
}

#' Rao's statistic for one fit against a larger one
#'
#' @param smaller,larger Fits from keenglm or glm.
#' @noRd
pair_score <- function(smaller, larger) {
  for (fit in list(smaller, larger)) if (inherits(fit, "keenglm")) check_has_rows(fit, "Rao's test")
  if (inherits(larger, "keenglm")) {
    return(score_statistic(smaller, model_design(larger), larger$options$control))
  }
  x <- stats::model.matrix(larger)
  score_statistic(smaller, make_design(matrix_recipe(colnames(x), FALSE), list(x), nrow(x)), keenglm_control())
}

#' The test that `anova()` makes unasked, or `FALSE`
#'
#' @param largest The fit with the fewest residual degrees of freedom.
#' @inheritParams anova.keenglm
#' @noRd
default_deviance_test <- function(largest, dispersion) {
  known <- dispersion %||% largest$options$dispersion %||% declared_dispersion(largest$family)
  if (getRversion() < "4.4.0" || is.null(known)) FALSE else if (is.na(known)) "F" else "Chisq"
}

#' Does an F test treat the dispersion as estimated, on the largest fit's residual degrees of freedom?
#'
#' @inheritParams add_deviance_test
#' @param scale Number: the dispersion in use.
#' @noRd
is_estimated_scale <- function(largest, dispersion, scale, sequential) {
  free <- largest$totals$estimated %||% is.null(family_dispersion(largest$family))
  if (is.null(dispersion)) {
    return(free && !inherits(largest, "negbin"))
  }
  # Whether a dispersion that the user gives counts as known or estimated is a convention. glm() changed it in R 4.4.
  if (getRversion() < "4.4.0") {
    !sequential && scale != 1
  } else if (is.null(declared_dispersion(largest$family))) {
    scale != 1
  } else {
    free
  }
}

#' Add a test's columns to a table of deviances
#'
#' @param table Data frame.
#' @param sequential Flag: is it the table of one fit?
#' @inheritParams default_deviance_test
#' @inheritParams anova.keenglm
#' @noRd
add_deviance_test <- function(table, test, largest, dispersion, sequential) {
  scale <- dispersion %||% largest$totals$dispersion %||% summary(largest)$dispersion
  estimated <- is_estimated_scale(largest, dispersion, scale, sequential)
  df <- if (inherits(largest, "keenglm")) test_counts(largest)$df else largest$df.residual
  if (test == "F" && estimated && df == 0 && getRversion() >= "4.4.0") {
    return(table)
  }
  if (test == "F" && !estimated) warn_f_test()
  stats::stat.anova(table, test, scale, if (estimated) df else Inf, largest$df.residual + largest$rank)
}

#' Warn of an F test on a model whose dispersion is known
#'
#' @noRd
warn_f_test <- function() {
  warn("input", "An F test needs an estimated dispersion, not a fixed one. Use test = \"Chisq\" or a quasi family.")
}

#' A fit's response as text
#'
#' @param object Fit from keenglm or glm.
#' @noRd
response_label <- function(object) {
  if (is.null(object$terms)) "y" else deparse1(object$terms[[2L]])
}

#' A fit's formula as lines of text
#'
#' @inheritParams response_label
#' @noRd
model_label <- function(object) {
  lines <- if (is.null(object$terms)) {
    paste("y ~", enumerate(object$recipe$names))
  } else {
    deparse(stats::formula(object))
  }
  c(lines, if (is_restricted(object)) "    (restricted by constraints)")
}

#' What a reader must know of a table of a fit's deviances, or `NULL`
#'
#' @inheritParams response_label
#' @noRd
deviance_remark <- function(object) {
  if (is_bias_reduced(object)) {
    "Deviances have Firth's penalty for the largest model; tests are penalized likelihood ratios.\n"
  } else if (has_inequalities(object)) {
    "Degrees of freedom and tests are conditional on each model's active inequalities.\n"
  }
}

#' What a table says of models that cannot meet the constraints, or `NULL`
#'
#' @param values Numeric vector, which is `NA` for such models.
#' @noRd
infeasible_remark <- function(values) {
  if (anyNA(values)) "A model with NA cannot meet the constraints.\n"
}
