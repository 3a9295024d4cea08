# Each term's part of the linear predictor. Absorbed terms are not listed, but their mean is in the constant.

#' The value of `predict(type = "terms")`
#'
#' @param object Fit.
#' @param newdata Data frame, a matrix for a fit to a matrix, or `NULL` for the fit's own rows.
#' @param se.fit Flag: add standard errors?
#' @param dispersion Positive number, or `NULL` for the fit's own.
#' @param terms Character or numeric index of the terms, or `NULL` for all.
#' @param na.action Function that deals with missing values in `newdata`.
#' @param unseen Anything: the user's.
#' @return A matrix with a `constant` attribute; with `se.fit`, a list as from `predict.glm()`.
#' @noRd
predict_terms <- function(object, newdata = NULL, se.fit = FALSE, dispersion = NULL, terms = NULL,
                          na.action = stats::na.pass, unseen = NULL) {
  check_has_rows(object, "Centring the terms")
  se.fit <- check_flag(se.fit, "se.fit")
  scale <- sqrt(check_dispersion(dispersion) %||% object$totals$dispersion)
  labels <- term_labels(object)
  chosen <- pick_positions(terms, labels, "terms")
  own <- fit_design(object)
  rows <- if (is.null(newdata)) {
    list(design = own, labels = names(object$fitted.values))
  } else {
    term_rows(object, newdata, na.action, unseen)
  }
  beta <- fit_coefficients(object)
  centred <- has_constant(object$recipe)
  fit <- matrix(0, rows$design$rows, length(chosen), dimnames = list(rows$labels, labels[chosen]))
  errors <- if (se.fit) fit
  for (k in seq_along(chosen)) {
    columns <- which(object$recipe$assign == chosen[[k]])
    term_values <- function(design) design_product(term_design(design, columns, length(beta)), beta[columns])
    fit[, k] <- over_new_rows(rows, term_values) - if (centred) mean_row(object, term_values(own)) else 0
    errors_of <- function(design) term_errors(object, design, if (centred) own, columns, dispersion)
    if (se.fit) errors[, k] <- over_new_rows(rows, errors_of)
  }
  omitted <- if (is.null(newdata)) object$na.action
  finish <- function(values) {
    if (!is.null(rows$unknown)) values[rows$unknown[, chosen]] <- NA
    stats::napredict(omitted, values)
  }
  constant <- if (centred) mean_row(object, design_product(own, solution_coefficients(object))) else 0
  fit <- structure(finish(fit), constant = constant)
  if (se.fit) list(fit = fit, se.fit = finish(errors), residual.scale = scale) else fit
}

#' A design with the columns of one term alone
#'
#' @param design Design.
#' @param columns Integer positions of the term's coefficients.
#' @param count Number of reported coefficients.
#' @noRd
term_design <- function(design, columns, count) {
  design$absorbed <- NULL
  restrict_design(design, selection(columns, count))
}

#' New rows, with a logical matrix of which of their terms are `unknown`
#'
#' @inheritParams predict_terms
#' @noRd
term_rows <- function(object, newdata, na.action, unseen) {
  rows <- new_rows(object, newdata, FALSE, na.action, unseen)
  rows$unknown <- matrix(FALSE, rows$design$rows, length(term_labels(object)))
  if (is.null(object$terms)) {
    rows$unknown[rows$incomplete, ] <- TRUE
  } else if (length(rows$incomplete) > 0L && ncol(rows$unknown) > 0L) {
    membership <- term_membership(attr(rows$frame, "terms"))
    variables <- take_rows(rows$frame, rows$incomplete)[seq_len(nrow(membership))]
    absent <- do.call(cbind, lapply(unname(variables), Negate(stats::complete.cases)))
    rows$unknown[rows$incomplete, ] <- absent %*% membership > 0
  }
  # The terms of a row that is not estimable would add up to an arbitrary number.
  if (length(aliased_columns(object)) > 0L) {
    rows$unknown[setdiff(which(is.na(new_eta(object, rows))), rows$incomplete), ] <- TRUE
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
  expand <- function(rows) design_matrix(term_design(rows, columns, length(names)), names[columns])
  x <- expand(design)
  if (!is.null(own)) x <- x - rep(mean_row(object, expand(own)), each = nrow(x))
  covariance <- covariance_scale(object, dispersion) * covariance_matrix(chosen_covariance(object), columns)
  sqrt(pmax(rowSums((x %*% covariance) * x), 0))
}
