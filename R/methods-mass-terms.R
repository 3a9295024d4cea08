# MASS's tables of single terms, on which MASS::stepAIC() rests.

#' @rdname drop1.keenglm
#' @exportS3Method MASS::dropterm
dropterm.keenglm <- function(object, scope, scale = 0, test = c("none", "Chisq", "F"), k = 2, sorted = FALSE, ...) {
  check_covariance_arguments(..., .name = NULL)
  mass_table(object, if (!missing(scope)) scope, FALSE, scale, test, k, sorted)
}

#' @rdname drop1.keenglm
#' @exportS3Method MASS::addterm
addterm.keenglm <- function(object, scope, scale = 0, test = c("none", "Chisq", "F"), k = 2, sorted = FALSE, ...) {
  check_covariance_arguments(..., .name = NULL)
  mass_table(object, if (!missing(scope)) scope, TRUE, scale, test, k, sorted)
}

#' A table of single terms as MASS makes it. Unlike `drop1()`, MASS estimates a shape parameter again for each model
#'
#' @inheritParams single_term_table
#' @inheritParams drop1.keenglm
#' @noRd
mass_table <- function(object, scope, adding, scale, test, k, sorted) {
  check_fit(object)
  new_shape <- !is.null(fit_shape(object))
  test <- check_choice(test, "test", c("none", "Chisq", "F"))
  if (new_shape && (test == "F" || !isTRUE(scale == 0))) {
    abort_input("These models are compared by their full likelihoods. Use test = \"Chisq\", and leave out `scale`.")
  }
  fits <- (if (adding) fits_with_terms else fits_without_terms)(object, scope, test, new_shape)
  table <- if (new_shape) {
    likelihood_table(object, fits, adding, test, k)
  } else {
    single_term_table(object, fits, adding, scale, test, k)
  }
  names(table) <- sub("(>", "(", names(table), fixed = TRUE)
  if (check_flag(sorted, "sorted") && !is.null(table$AIC)) table[order(table$AIC), ] else table
}

#' A table of single terms from the models' full likelihoods, since their deviances are on different scales
#'
#' @inheritParams single_term_table
#' @noRd
likelihood_table <- function(object, fits, adding, test, k) {
  warn_of_likelihood_test(list(object), if (adding) "addterm()" else "dropterm()")
  ranks <- numbers_of(fits, "rank")
  misfit <- -2 * numbers_of(fits, "log_likelihood")
  df <- change_from_first(-ranks, adding)
  aic <- stats::extractAIC(object, k = k)[[2L]] + misfit - misfit[[1L]] + k * (ranks - ranks[[1L]])
  table <- data.frame(Df = df, AIC = aic, row.names = make.unique(names(fits)))
  if (test == "Chisq") {
    table$LRT <- change_from_first(misfit, adding)
    table[["Pr(>Chi)"]] <- stats::pchisq(table$LRT, replace(df, df == 0, NA), lower.tail = FALSE)
  }
  structure(table, heading = single_term_heading(object, adding, 0, ranks), class = c("anova", "data.frame"))
}
