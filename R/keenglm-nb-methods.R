# What an estimated theta changes in a fit's methods.

#' @rdname keenglm_nb
#' @param object A fit from `keenglm_nb()`.
#' @export
summary.keenglm_nb <- function(object, ...) {
  summary <- NextMethod()
  parts <- c("theta", "SE.theta", "twologlik")
  summary[parts] <- unclass(object)[parts]
  class(summary) <- c("summary.keenglm_nb", class(summary))
  summary
}

#' @export
print.summary.keenglm_nb <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  NextMethod()
  cat(
    "Theta: ", format(x$theta, digits = digits), " (standard error ", format(x$SE.theta, digits = digits), ")\n",
    "2 x log-likelihood: ", format(x$twologlik, digits = digits + 3L), "\n\n",
    sep = ""
  )
  invisible(x)
}

#' @rdname keenglm_nb
#' @param test String: the test, as for [anova.glm()]. Several models take only the likelihood-ratio test.
#' @export
anova.keenglm_nb <- function(object, ..., test = "Chisq") {
  check_covariance_arguments(..., .name = NULL)
  others <- list(...)
  others <- others[vapply(others, is.list, NA)]
  if (length(others) == 0L) {
    table <- NextMethod(test = test)
    attr(table, "heading") <- c(attr(table, "heading"), "Theta is held at its estimate for the full model.\n")
    return(table)
  }
  check_choice(test, "test", c("Chisq", "LRT"))
  warn_of_likelihood_test(c(list(object), others), "anova()")
  compare_likelihoods(c(list(object), unname(others)))
}

#' Likelihood-ratio tests between negative binomial fits, from the smallest to the largest
#'
#' @param fits List of fits.
#' @noRd
compare_likelihoods <- function(fits) {
  if (!all(vapply(fits, inherits, NA, c("keenglm_nb", "negbin")))) {
    abort_input("Every model must come from keenglm_nb(). Compare others through logLik() or AIC().")
  }
  part <- function(name) vapply(fits, function(fit) as.double(fit[[name]]), 0)
  side <- function(k) vapply(fits, function(fit) deparse1(stats::formula(fit)[[k]]), "")
  if (length(unique(part("df.residual") + part("rank"))) > 1L || length(unique(side(2L))) > 1L) {
    abort_input("The models have different responses or numbers of rows. Fit them to the same data.")
  }
  fits <- fits[order(-part("df.residual"))]
  df <- c(NA, -diff(part("df.residual")))
  statistic <- c(NA, diff(part("twologlik")))
  table <- data.frame(
    side(3L), part("theta"), part("df.residual"), part("twologlik"),
    c("", paste(seq_along(fits)[-1L] - 1L, "vs", seq_along(fits)[-1L])), df, statistic,
    ifelse(df > 0, stats::pchisq(statistic, df, lower.tail = FALSE), NA)
  )
  # The padding is part of the column names that scripts written for glm.nb() use.
  names(table) <- c("Model", "theta", "Resid. df", "   2 x log-lik.", "Test", "   df", "LR stat.", "Pr(Chi)")
  table
}
