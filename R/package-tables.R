# Methods for the tables of modelsummary and gtsummary. texreg needs none.
# nolint start: object_name_linter.

#' Rows at the foot of modelsummary's table: the likelihood, the kind of standard errors, and what is absorbed
#'
#' @param x Fit.
#' @param ... Unused.
#' @noRd
#' @exportS3Method modelsummary::glance_custom
glance_custom.keenglm <- function(x, ...) {
  # A user may have written a method for glm fits.
  rows <- as.list(NextMethod())
  if (!inherits(x, "glm") && isTRUE(is.finite(x$aic))) rows$logLik <- as.double(stats::logLik(x))
  inference <- fit_inference(x)
  clusters <- names(inference$counts)
  rows$vcov.type <- if (is.null(clusters)) inference$type else paste("by:", paste(clusters, collapse = " & "))
  for (term in names(x$options$absorb)) {
    rows[paste0("FE: ", term, c("", sprintf("[%s]", names(x$options$absorb[[term]]$slopes))))] <- "X"
  }
  if (length(rows) > 0L) list2DF(rows)
}

#' Methods for broom.helpers, from which gtsummary takes headings such as "OR", and its counts of events
#'
#' @param model Fit.
#' @noRd
#' @exportS3Method broom.helpers::model_get_coefficients_type
model_get_coefficients_type.keenglm <- function(model) {
  continue_as_glm(model)
  NextMethod()
}

#' @exportS3Method broom.helpers::model_get_response
model_get_response.keenglm <- model_get_coefficients_type.keenglm

#' @exportS3Method broom.helpers::model_get_n
model_get_n.keenglm <- model_get_coefficients_type.keenglm

# nolint end
