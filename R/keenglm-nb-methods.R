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
  others <- Filter(is.list, list(...))
  if (length(others) == 0L) {
    table <- NextMethod(test = test)
    attr(table, "heading") <- c(attr(table, "heading"), "Theta is held at its estimate for the full model.\n")
    return(table)
  }
  compare_likelihoods(c(list(object), unname(others)), test, "keenglm_nb", "theta")
}
