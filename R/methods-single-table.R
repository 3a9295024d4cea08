# The table that drop1() and add1() print, from the refits that methods-single-terms.R makes.

#' The table of `drop1()` or `add1()`
#'
#' @param fits List from [fits_without_terms()] or [fits_with_terms()].
#' @param adding Flag.
#' @inheritParams drop1.keenglm
#' @noRd
single_term_table <- function(object, fits, adding, scale, test, k) {
  scale <- check_number(scale %||% 0, "scale", 0)
  rows <- fits[[1L]]$rows
  warn_of_likelihood_test(list(object), if (adding) "add1()" else "drop1()")
  dispersion <- if (scale > 0) scale else object$totals$dispersion
  deviances <- numbers_of(fits, "deviance")
  ranks <- numbers_of(fits, "rank")
  gain <- function(values) change_from_first(values, adding)
  profiled <- object$family$family == "gaussian" && scale == 0 && is.null(object$options$dispersion)
  misfit <- if (profiled) rows * log(deviances / rows) else deviances / dispersion
  aic <- stats::extractAIC(object, k = k)[[2L]] + c(0, misfit[-1L] - misfit[[1L]]) + k * (ranks - ranks[[1L]])
  df <- gain(-ranks)
  table <- data.frame(Df = df, Deviance = deviances, row.names = make.unique(names(fits)))
  if (!all(is.na(aic))) table$AIC <- aic
  df[which(df == 0)] <- NA
  if (test == "F") {
    if (object$totals$adjusted) abort_input("A gamma response with zeros has no mean deviance. Use test = \"Chisq\".")
    if (!object$totals$estimated) warn_f_test()
    larger <- if (adding) seq_along(fits) else 1L
    residual_df <- numbers_of(fits, "df")[larger]
    statistic <- gain(deviances) / df / (deviances[larger] / residual_df)
    table[c("F value", "Pr(>F)")] <- list(statistic, stats::pf(statistic, df, residual_df, lower.tail = FALSE))
  } else if (test != "none") {
    # The normal likelihood ratio is in proportion to the number of rows. Those without information do not count.
    informative <- if (profiled) 1 - (object$totals$rows - test_counts(object)$rows) / rows else 1
    statistic <- if (test == "Rao") pmax(0, numbers_of(fits, "score")) / dispersion else informative * gain(misfit)
    titles <- if (test == "Rao") c("scaled Rao sc.", "Rao score") else c("scaled dev.", "LRT")
    title <- titles[[1L + isTRUE(dispersion == 1)]]
    table[c(title, "Pr(>Chi)")] <- list(statistic, stats::pchisq(statistic, df, lower.tail = FALSE))
  }
  structure(table, heading = single_term_heading(object, adding, scale, ranks), class = c("anova", "data.frame"))
}

#' How much larger each model's value is in the smaller of it and the current model, which comes first
#'
#' @param values Numeric vector.
#' @inheritParams single_term_table
#' @noRd
change_from_first <- function(values, adding) {
  c(NA, pmax(0, (values[-1L] - values[[1L]]) * if (adding) -1 else 1))
}

#' The lines above the table of `drop1()` or `add1()`
#'
#' @inheritParams single_term_table
#' @param ranks Numeric vector: that of each model.
#' @noRd
single_term_heading <- function(object, adding, scale, ranks) {
  c(
    paste("Single term", if (adding) "additions" else "deletions"), "\nModel:", model_label(object),
    if (scale > 0) paste("\nscale: ", format(scale), "\n"), deviance_remark(object), infeasible_remark(ranks)
  )
}
