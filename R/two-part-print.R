# Prints and summarises a two-part model, in the layout that pscl's users know.

#' @rdname keenglm_two_part
#' @export
summary.keenglm_two_part <- function(object, ..., vcov = NULL) {
  check_covariance_arguments(...)
  object <- with_two_part_vcov(object, vcov)
  errors <- two_part_errors(object)
  owner <- coefficient_parts(object)
  tables <- Map(fit_parts(object), part_names, two_part_df(object), f = function(part, name, df) {
    kept <- !is.na(part$coefficients)
    coefficient_table(part, errors[which(owner == name)][kept], rep_len(df, length(kept)))
  })
  if (has_log_theta(object)) {
    error <- if (object$inference$type == "given") NA else errors[[length(errors)]]
    z <- log(count_theta(object)) / error
    tables$count <- rbind(tables$count, "Log(theta)" = c(log(count_theta(object)), error, z, 2 * stats::pnorm(-abs(z))))
  }
  shared <- c("call", "theta", "SE.logtheta", "loglik", "n", "df.residual", "dist", "link", "feature", "converged")
  result <- c(.subset(object, intersect(shared, names(object))), list(
    coefficients = tables, aliased = lapply(object$coefficients, is.na),
    term_of = lapply(object$parts, term_of_columns),
    residuals = if (!is.null(object$fitted.values)) stats::residuals(object),
    dispersion = if (object$dist == "gamma") object$parts$count$totals$dispersion, remarks = two_part_remarks(object)
  ))
  structure(result, class = "summary.keenglm_two_part")
}

#' @rdname keenglm_two_part
#' @inheritParams print.keenglm
#' @export
print.keenglm_two_part <- function(x, digits = max(3L, getOption("digits") - 3L), ..., all = FALSE) {
  print_call(x$call)
  for (name in part_names) {
    terms <- term_of_columns(x$parts[[name]])
    shown <- is_printed(terms, all)
    writeLines(part_heading(x, name))
    if (any(shown)) print(format(x$coefficients[[name]][shown], digits = digits), print.gap = 2L, quote = FALSE)
    print_left_out(terms[!shown])
    cat("\n")
  }
  print_two_part_totals(x, digits, if (x$dist == "gamma") x$parts$count$totals$dispersion)
  print_remarks(two_part_remarks(x))
  invisible(x)
}

#' @export
print.summary.keenglm_two_part <- function(x, digits = max(3L, getOption("digits") - 3L),
                                           signif.stars = getOption("show.signif.stars"), ..., all = FALSE) {
  print_call(x$call)
  if (!is.null(x$residuals)) {
    cat("Pearson residuals:\n")
    print(named_quartiles(x$residuals), digits = digits)
    cat("\n")
  }
  for (name in part_names) {
    table <- x$coefficients[[name]]
    # A row beyond the coefficients is that of log(theta).
    extra <- nrow(table) - sum(!x$aliased[[name]])
    shown <- is_printed(x$term_of[[name]], all)
    rows <- c(replace(cumsum(!x$aliased[[name]]), x$aliased[[name]], NA)[shown], nrow(table)[extra > 0L])
    table <- table[rows, , drop = FALSE]
    rownames(table)[seq_len(sum(shown))] <- names(x$aliased[[name]])[shown]
    writeLines(part_heading(x, name))
    stats::printCoefmat(
      table, digits, isTRUE(signif.stars), signif.legend = isTRUE(signif.stars) && name == "zero", na.print = "NA", ...
    )
    print_left_out(x$term_of[[name]][!shown])
    cat("\n")
  }
  print_two_part_totals(x, digits, x$dispersion)
  print_remarks(x$remarks)
  invisible(x)
}

#' The line above one part's coefficients
#'
#' @param x Two-part fit, or its summary.
#' @param part String.
#' @noRd
part_heading <- function(x, part) {
  hurdle <- x$feature == "hurdle"
  if (part == "zero") {
    paste0(if (hurdle) "Zero hurdle" else "Zero-inflation", " model coefficients (binomial with ", x$link, " link):")
  } else if (x$dist == "gamma") {
    "Positive model coefficients (gamma with log link):"
  } else {
    paste0("Count model coefficients (", if (hurdle) "truncated ", x$dist, " with log link):")
  }
}

#' Print theta or the dispersion, and the log-likelihood
#'
#' @param digits,dispersion Numbers; the second may be `NULL`.
#' @inheritParams part_heading
#' @noRd
print_two_part_totals <- function(x, digits, dispersion) {
  writeLines(c(
    if (x$dist == "negbin") paste("Theta:", format(x$theta, digits = digits)),
    if (!is.null(dispersion)) paste("Dispersion:", format(dispersion, digits = digits)),
    paste("Log-likelihood:", format(x$loglik, digits = digits + 2L), "on", round(x$n - x$df.residual), "Df")
  ))
}

#' What a reader of a two-part fit must know beside its numbers
#'
#' @param object Two-part fit.
#' @noRd
two_part_remarks <- function(object) {
  own <- lapply(part_names, function(name) {
    part <- object$parts[[name]]
    unidentified <- if (any(is_unidentified(part))) "Some coefficients are not estimable: constraints set them."
    in_part(name, c(absorbed_remarks(part), unidentified, constraint_remarks(part)))
  })
  inference <- object$inference
  clusters <- sprintf("%s (%s clusters)", names(inference$counts), format_count(inference$counts))
  source <- switch(inference$type,
    expected = ,
    observed = NULL,
    given = "from the covariance given as `vcov`",
    clustered = paste("clustered by", paste(clusters, collapse = " and ")),
    paste0("robust (", inference$type, ")")
  )
  zero <- object$parts$zero
  omitted <- omitted_rows(zero)
  unname(c(
    unlist(own), if (omitted > 0) paste("Rows left out for missing values:", format_count(omitted)),
    if (isTRUE(zero$totals$repeated)) paste("The rows stand for", format_count(object$n), "observations."),
    if (!is.null(source)) paste0("Standard errors are ", source, "."),
    sprintf("Warning: %s", c(inference$notes, object$notes))
  ))
}
