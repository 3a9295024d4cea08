# Each term's share of the linear predictor.

#' The value of `predict(type = "terms")`
#'
#' @param object Fit.
#' @param newdata Data frame, a matrix for a fit to a matrix, or `NULL` for the fit's own rows.
#' @param se.fit Flag: add standard errors?
#' @param dispersion Positive number, or `NULL` for the fit's own.
#' @param terms Character or numeric index of the terms, or `NULL` for all.
#' @param na.action Function that deals with missing values in `newdata`.
#' @return A matrix with a `constant` attribute; with `se.fit`, a list as from `predict.glm()`.
#' @noRd
predict_terms <- function(object, newdata = NULL, se.fit = FALSE, dispersion = NULL, terms = NULL,
                          na.action = stats::na.pass) {
  check_has_rows(object, "Centring the terms")
  check_nothing_absorbed(object, "A prediction by terms", "See absorbed_effects().")
  se.fit <- check_flag(se.fit, "se.fit")
  scale <- sqrt(check_dispersion(dispersion) %||% object$totals$dispersion)
  labels <- term_labels(object)
  chosen <- pick_positions(terms, labels, "terms")
  own <- fit_design(object)
  rows <- if (is.null(newdata)) {
    list(design = own, labels = names(object$fitted.values))
  } else {
    term_rows(object, newdata, na.action)
  }
  beta <- fit_coefficients(object)
  assign <- object$recipe$assign
  centred <- any(assign == 0L)
  fit <- matrix(0, rows$design$rows, length(chosen), dimnames = list(rows$labels, labels[chosen]))
  errors <- if (se.fit) fit
  for (k in seq_along(chosen)) {
    columns <- which(assign == chosen[[k]])
    share <- function(design) design_product(restrict_design(design, selection(columns, length(beta))), beta[columns])
    fit[, k] <- share(rows$design) - if (centred) mean_row(object, share(own)) else 0
    if (se.fit) errors[, k] <- term_errors(object, rows$design, if (centred) own, columns, dispersion)
  }
  omitted <- if (is.null(newdata)) object$na.action
  finish <- function(values) {
    if (!is.null(rows$unknown)) values[rows$unknown[, chosen]] <- NA
    stats::napredict(omitted, values)
  }
  fit <- structure(finish(fit), constant = if (centred) mean_row(object, design_product(own, beta)) else 0)
  if (se.fit) list(fit = fit, se.fit = finish(errors), residual.scale = scale) else fit
}

#' New rows: their `design`, their `labels`, and which of their terms are `unknown`
#'
#' @inheritParams predict_terms
#' @noRd
term_rows <- function(object, newdata, na.action) {
  by_formula <- !is.null(object$terms)
  rows <- if (by_formula) new_frame_rows(object, newdata, FALSE, na.action) else new_matrix_rows(object, newdata, FALSE)
  rows$unknown <- matrix(FALSE, rows$design$rows, length(term_labels(object)))
  if (by_formula && length(rows$incomplete) > 0L) {
    terms <- prediction_terms(object)
    frame <- evaluate_frame(terms, as_model_data(newdata))
    absent <- do.call(cbind, lapply(unname(frame), Negate(stats::complete.cases)))
    kept <- setdiff(seq_len(nrow(frame)), rows$omitted)
    if (ncol(rows$unknown) > 0L) rows$unknown <- absent[kept, , drop = FALSE] %*% term_membership(terms) > 0
  } else {
    rows$unknown[rows$incomplete, ] <- TRUE
  }
  # The terms of a row that is not estimable would add up to an arbitrary number.
  if (length(aliased_columns(object)) > 0L) {
    eta <- predict_new_rows(object, newdata, list(offset = 0), FALSE, na.action)$eta
    rows$unknown[setdiff(which(is.na(eta)), rows$incomplete), ] <- TRUE
  }
  rows
}

#' The mean over a fit's observations of a vector, or of each column of a matrix
#'
#' @param object Fit.
#' @param values Numeric vector or matrix, with a row for each of the fit's.
#' @noRd
mean_row <- function(object, values) {
  frequency <- object[["frequency"]]
  colMeans(as.matrix(if (is.null(frequency)) values else values * (frequency / mean(frequency))))
}

#' The standard errors of one term
#'
#' @param object Fit.
#' @param design Design of the rows to predict.
#' @param own Design whose column means are subtracted, or `NULL`.
#' @param columns Integer positions of the term's coefficients.
#' @inheritParams predict_terms
#' @noRd
term_errors <- function(object, design, own, columns, dispersion) {
  names <- object$recipe$names
  instead <- "Leave this term out of `terms`, or use type = \"link\"."
  count <- max(design$rows, own$rows)
  check_dense_size(object, "A term's columns", instead, count, length(columns), .Machine$integer.max)
  expand <- function(rows) design_matrix(restrict_design(rows, selection(columns, length(names))), names[columns])
  x <- expand(design)
  if (!is.null(own)) x <- x - rep(mean_row(object, expand(own)), each = nrow(x))
  covariance <- covariance_scale(object, dispersion) * covariance_matrix(chosen_covariance(object), columns)
  sqrt(pmax(rowSums((x %*% covariance) * x), 0))
}
