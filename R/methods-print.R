#' @rdname summary.keenglm
#' @export
print.keenglm <- function(x, digits = max(3L, getOption("digits") - 3L), ..., all = FALSE) {
  check_fit(x)
  digits <- check_number(digits %||% 4L, "digits", 1, 22)
  print_call(x$call)
  if (length(x$coefficients) == 0L) {
    cat("No coefficients\n")
  } else {
    cat("Coefficients:\n")
    shown <- is_printed(term_of_columns(x), all)
    labels <- mark_names(x$recipe$names[shown], is_unidentified(x)[shown])
    print(with_names(format(x$coefficients[shown], digits = digits), labels), print.gap = 2L, quote = FALSE)
    print_left_out(term_of_columns(x)[!shown])
  }
  print_deviances(x, digits)
  print_remarks(fit_remarks(x))
  invisible(x)
}

#' @rdname summary.keenglm
#' @param show.residuals Flag: print the quartiles of the deviance residuals? `NULL` means as for a
#'   `glm` fit, which prints them before R 4.3.
#' @export
print.summary.keenglm <- function(x, digits = max(3L, getOption("digits") - 3L), symbolic.cor = x$symbolic.cor,
                                  signif.stars = getOption("show.signif.stars"), show.residuals = NULL, ...,
                                  all = FALSE) {
  digits <- check_number(digits %||% 4L, "digits", 1, 22)
  show.residuals <- show.residuals %||% (getRversion() < "4.3.0" && !is.null(x$deviance.resid))
  if (check_flag(show.residuals, "show.residuals") && is.null(x$deviance.resid)) {
    abort_input("This model does not hold its rows, so it has no residuals to show. Leave out `show.residuals`.")
  }
  print_call(x$call)
  if (show.residuals) print_residuals(x$deviance.resid, x$df.residual, digits)
  if (length(x$aliased) == 0L) {
    cat("No coefficients\n")
  } else {
    dropped <- sum(x$aliased)
    remark <- if (dropped > 0L) paste0(" (", dropped, " not defined because of singularities)")
    cat("Coefficients:", remark, "\n", sep = "")
    table <- matrix(NA_real_, length(x$aliased), ncol(x$coefficients))
    dimnames(table) <- list(mark_names(names(x$aliased), x$unidentified), colnames(x$coefficients))
    table[!x$aliased, ] <- x$coefficients
    shown <- is_printed(x$term_of %||% character(nrow(table)), all)
    table <- table[shown, , drop = FALSE]
    stats::printCoefmat(table, digits = digits, signif.stars = isTRUE(signif.stars), na.print = "NA", ...)
    print_left_out(x$term_of[!shown])
  }
  cat("\n(Dispersion parameter for ", x$family$family, " family taken to be ", format(x$dispersion), ")\n", sep = "")
  print_deviances(x, digits + 1L)
  if (!is.null(x$iter)) cat("\nNumber of iterations: ", x$iter, "\n", sep = "")
  if (NCOL(x$correlation) > 1L) print_correlation(x$correlation, isTRUE(symbolic.cor))
  print_remarks(x$remarks)
  invisible(x)
}

#' The term of each of a fit's columns, as a factor. A matrix is one term
#'
#' @param object Fit.
#' @noRd
term_of_columns <- function(object) {
  assign <- object$recipe$assign
  labels <- attr(object$terms, "term.labels")
  codes <- 1L + pmin(as.integer(assign), max(length(labels), 1L))
  coded_factor(codes, c("(Intercept)", labels %||% "x"))
}

#' Which coefficients are printed?
#'
#' @param terms Factor from [term_of_columns()].
#' @param all Anything.
#' @noRd
is_printed <- function(terms, all) {
  # Past about ten screens of coefficients, only the first five of each long term are shown.
  most <- 500L
  most_of_term <- 20L
  if (check_flag(all, "all") || length(terms) <= most) {
    return(rep_len(TRUE, length(terms)))
  }
  first <- match(terms, terms)
  tabulate(first)[first] <= most_of_term | seq_along(first) - first < 5L
}

#' Say which coefficients were not printed
#'
#' @param terms Factor: their terms.
#' @noRd
print_left_out <- function(terms) {
  if (length(terms) > 0L) {
    counts <- table(droplevels(terms))
    listed <- toString(paste0(vapply(counts, format_count, ""), " more of `", names(counts), "`"))
    writeLines(strwrap(paste0("Not shown: ", listed, ". See coef(), or print with all = TRUE."), exdent = 2L))
  }
}

#' Print a fit's call
#'
#' @param call Call.
#' @noRd
print_call <- function(call) {
  # A call from do.call() can hold the whole of the data.
  writeLines(c("", "Call:", deparse(call, nlines = 20L), ""))
}

#' Print deviance residuals: all of them if they have few degrees of freedom, or else their quartiles
#'
#' @param residuals Numeric vector.
#' @param df,digits Numbers.
#' @noRd
print_residuals <- function(residuals, df, digits) {
  if (df > 5) residuals <- named_quartiles(residuals)
  finite <- is.finite(residuals)
  if (any(finite)) residuals[finite] <- zapsmall(residuals[finite], digits + 1L)
  cat("Deviance Residuals: \n")
  print(c(residuals), digits = digits, na.print = "", print.gap = 2L)
  cat("\n")
}

#' The range and quartiles of some residuals, named for printing
#'
#' @inheritParams print_residuals
#' @noRd
named_quartiles <- function(residuals) {
  with_names(stats::quantile(unname(residuals), na.rm = TRUE, names = FALSE), c("Min", "1Q", "Median", "3Q", "Max"))
}

#' Coefficients' names, with a mark on those that are not estimable
#'
#' @param names Character vector.
#' @param unidentified Logical vector.
#' @noRd
mark_names <- function(names, unidentified) {
  paste0(names, ifelse(unidentified, " [ne]", ""))
}

#' Print the deviances, the rows dropped and the AIC
#'
#' @param x Fit or summary.
#' @param digits Number.
#' @noRd
print_deviances <- function(x, digits) {
  if (is.null(x[["deviance"]])) {
    return(invisible())
  }
  digits <- min(digits, 22L)
  deviances <- format(c(x$null.deviance, x$deviance), digits = digits)
  df <- format(c(x$df.null, x$df.residual), scientific = FALSE)
  omitted <- omitted_rows(x)
  dropped <- paste0(format_count(omitted), " observation", if (omitted != 1) "s", " deleted due to missingness")
  writeLines(c(
    "", paste(c("    Null deviance:", "Residual deviance:"), deviances, " on", df, " degrees of freedom"),
    if (omitted > 0) paste0("  (", dropped, ")"), paste("AIC:", format(x$aic, digits = digits))
  ))
}

#' Print the lower triangle of a correlation matrix
#'
#' @param correlation Matrix.
#' @param symbolic Flag.
#' @noRd
print_correlation <- function(correlation, symbolic) {
  cat("\nCorrelation of Coefficients:\n")
  if (symbolic) {
    print(stats::symnum(pmax(pmin(correlation, 1), -1), abbr.colnames = NULL))
  } else {
    shown <- ifelse(lower.tri(correlation), sprintf("%5.2f", correlation), "")
    dimnames(shown) <- dimnames(correlation)
    print(shown[-1L, -ncol(shown), drop = FALSE], quote = FALSE)
  }
}

#' Print remarks, each as a paragraph
#'
#' @param remarks Character vector or `NULL`.
#' @noRd
print_remarks <- function(remarks) {
  if (length(remarks) > 0L) writeLines(c("", strwrap(remarks, exdent = 2L)))
}

#' What a reader of a fit must know beside its numbers
#'
#' @param object Fit.
#' @noRd
fit_remarks <- function(object) {
  unname(c(
    absorbed_remarks(object),
    if (any(is_unidentified(object))) {
      paste0(
        "The model has rank ", free_coefficient_count(object), " with ", length(object$coefficients),
        " coefficients. Those marked [ne] are not estimable: their values depend on the constraints. ",
        "See constrain() and estimable()."
      )
    },
    constraint_remarks(object),
    if (object$totals$adjusted) "The gamma response holds zeros, so these are adjusted deviances and there is no AIC.",
    if (is_bias_reduced(object)) "The estimates are bias-reduced by Firth's method.",
    if (isTRUE(object$totals$repeated)) paste("The rows stand for", format_count(object$totals$rows), "observations."),
    covariance_remarks(object),
    if (length(object$notes) > 0L) paste("Warning:", object$notes)
  ))
}
