#' Methods for penalised paths
#'
#' Penalised coefficients are biased, and were selected by the data, so no method gives them standard
#' errors or p-values.
#'
#' `plot()` draws each standardised coefficient against the penalty, with a colour for each term, and
#' labels the ten terms whose coefficients are largest. The cross-validation curve is drawn beside it.
#' Dotted lines mark `"min"` and `"1se"`. A penalty of 0 has no place on the log scale, and is left out.
#'
#' @param object,x A path from [keenglm_path()].
#' @param lambda Penalties from the path's own `lambda`, or `NULL` for all. Any other is refused, since it
#'   would have to be interpolated: give it to [keenglm_path()]. After cross-validation, `"min"` is the
#'   penalty with the least held-out deviance, and `"1se"` the largest within a standard error of that.
#' @param newdata Data frame; or for a path that was fitted to a matrix, a matrix.
#' @param type String: predict the linear predictor, or the mean?
#' @param offset Numeric vector that replaces the path's `offset` argument for the new rows.
#' @param na.action Function for missing values in `newdata`.
#' @param digits Whole number of significant digits.
#' @param all Flag: print every penalty, and not about ten?
#' @param ... For `plot()`, graphical parameters for each panel. `coef()` and `predict()` refuse further arguments.
#' @return `coef()` and `predict()` give a matrix with a column for each penalty. `tidy()`, from broom or
#'   generics, takes `lambda` too, and gives a table of `term`, `lambda` and `estimate`.
#' @examples
#' set.seed(1)
#' path <- keenglm_path(mpg ~ wt + hp + qsec + factor(cyl), Gamma("log"), mtcars, folds = 8)
#' coef(path, c("1se", "min"))
#' predict(path, mtcars[1:3, ], "min", type = "response")
#' plot(path)
#' @export
coef.keenglm_path <- function(object, lambda = NULL, ...) {
  refuse_further("coef", ...)
  places <- penalty_positions(object, lambda)
  coefficients <- object$coefficients[, places, drop = FALSE]
  colnames(coefficients) <- if (is.character(lambda)) lambda else signif(object$lambda[places], 4L)
  coefficients
}

#' @rdname coef.keenglm_path
#' @export
predict.keenglm_path <- function(object, newdata, lambda = NULL, type = c("link", "response"), ..., offset = NULL,
                                 na.action = na.pass) {
  refuse_further("predict", ...)
  coefficients <- coef.keenglm_path(if (!missing(object)) object, lambda)
  type <- check_choice(type, "type", c("link", "response"))
  if (missing(newdata) || is.null(newdata)) abort_input("A path does not keep its rows. Give `newdata`.")
  new <- if (is.null(object[["terms"]])) {
    new_matrix_rows(object, newdata, is.null(offset))
  } else {
    new_frame_rows(object, newdata, is.null(offset), na.action)
  }
  rows <- new$design$rows
  offset <- (new$offset %||% 0) + (row_inputs(list(offset = offset), rows, new$omitted)$offset %||% 0)
  used <- union(1L, which(rowSums(coefficients != 0) > 0))
  design <- restrict_design(new$design, selection(used, nrow(coefficients)))
  values <- matrix(0, rows, ncol(coefficients), dimnames = list(new$labels, colnames(coefficients)))
  for (k in seq_len(ncol(values))) values[, k] <- design_product(design, coefficients[used, k]) + offset
  values[new$incomplete, ] <- NA
  if (type == "response") {
    labels <- rep.int(new$labels %||% seq_len(rows), ncol(values))
    values[] <- where_known(object$family$linkinv, blank_out_of_range(as.vector(values), object$family, labels))
  }
  stats::napredict(new$omitted, values)
}

#' @rdname coef.keenglm_path
#' @export
print.keenglm_path <- function(x, digits = max(3L, getOption("digits") - 3L), ..., all = FALSE) {
  digits <- check_number(digits %||% 4L, "digits", 1, 22)
  count <- length(penalty_positions(x, NULL))
  print_call(x$call)
  kind <- if (x$alpha == 1) "Lasso" else if (x$alpha == 0) "Ridge" else paste0("Elastic-net (alpha = ", x$alpha, ")")
  writeLines(c(strwrap(paste0(
    kind, " path", if (x$group) " over whole terms", ": ", count, ngettext(count, " penalty, ", " penalties, "),
    format_count(x$nobs), " rows, ", x$family$family, " family, ", x$family$link, " link",
    if (x$folds > 0L) paste0(", ", x$folds, " folds")
  )), ""))
  chosen <- chosen_penalties(x[["cv"]])
  table <- data.frame(lambda = formatC(x$lambda, digits, format = "g"), nonzero = x$nonzero, deviance = x$deviance)
  if (x$folds > 0L) {
    table[c("held out", "std.error")] <- x$cv[c("deviance", "std.error")]
    table[[" "]] <- vapply(seq_len(count), function(k) toString(names(chosen)[chosen == k]), "")
  }
  spaced <- round(seq.int(1L, count, length.out = if (check_flag(all, "all")) count else min(count, 10L)))
  print(table[sort(union(spaced, chosen)), ], digits = digits)
  print_remarks(unname(x$notes))
  invisible(x)
}

#' @exportS3Method generics::tidy
tidy.keenglm_path <- function(x, lambda = NULL, ...) { # nolint: object_name_linter.
  refuse_further("tidy", ...)
  places <- penalty_positions(x, lambda)
  names <- rownames(x$coefficients)
  as_tidy_table(data.frame(
    term = names, lambda = rep(x$lambda[places], each = length(names)), estimate = as.vector(x$coefficients[, places])
  ))
}

#' Refuse a method's further arguments, such as glmnet's `s`, which would otherwise get every penalty
#'
#' @param method String.
#' @param ... The arguments.
#' @noRd
refuse_further <- function(method, ...) {
  if (...length() > 0L) {
    names <- setdiff(...names(), c("", NA))
    what <- if (length(names) > 0L) enumerate(names, quote = "`") else "further arguments"
    abort_input(method, "() for a path does not take ", what, ". See ?coef.keenglm_path; penalties go in `lambda`.")
  }
}

#' The positions of some penalties in a path
#'
#' @param path Anything.
#' @param lambda Anything.
#' @noRd
penalty_positions <- function(path, lambda) {
  if (!is.list(path) || !inherits(path, "keenglm_path")) abort_input("`object` must be a path from keenglm_path().")
  if (!isTRUE(path$format_version <= format_version)) {
    abort_input("This path was saved by a later release of keenglm. Update the package to use it.")
  }
  if (is.null(lambda)) {
    return(seq_along(path$lambda))
  }
  if (is.character(lambda) && length(lambda) > 0L && all(lambda %in% c("min", "1se"))) {
    if (path$folds == 0L) abort_input("lambda = \"", lambda[[1L]], "\" needs cross-validation. Give the path `folds`.")
    return(unname(chosen_penalties(path$cv)[lambda]) %||% abort_input("No penalty has a finite held-out deviance."))
  }
  if (length(lambda) == 0L || !are_penalties(lambda)) {
    abort_input("`lambda` must be \"min\", \"1se\", or penalties from the path's `lambda`.")
  }
  places <- vapply(as.double(lambda), function(value) which.min(abs(path$lambda - value)), 0L)
  # A penalty that was computed again may differ by rounding.
  absent <- abs(path$lambda[places] - lambda) > 1e-10 * lambda
  if (any(absent)) {
    abort_input(
      "The path has no point at lambda = ", enumerate(as.character(lambda[absent])), ", and does not interpolate. ",
      "Use one of its `lambda`, or solve for this one with update(path, lambda = )."
    )
  }
  places
}
