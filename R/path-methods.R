#' Methods for penalised paths
#'
#' Penalised coefficients are biased, and were selected by the data, so no method gives them standard
#' errors or p-values. A path keeps no rows, so `predict()` needs `newdata`. Methods such as `vcov()`,
#' `fitted()` and `residuals()` give an error that says so.
#'
#' `plot()` draws each standardised coefficient against the penalty, with a colour for each term, and
#' labels the ten terms whose coefficients are largest. The cross-validation curve is drawn beside it.
#' Dotted lines mark `"min"` and `"1se"`. A penalty of 0 has no place on the log scale, and is left out.
#'
#' @param object,x A path from [keenglm_path()].
#' @param lambda Numeric vector of penalties, or `NULL` for all of the path's own. One that lies between those is
#'   interpolated linearly, as in glmnet, and `update(path, lambda = )` solves for it exactly. One beyond them gets the
#'   nearest end of the path, with a warning unless that is exact. After cross-validation, `"min"` is the penalty that
#'   is best by the path's `measure`, and `"1se"` the largest within a standard error of that.
#' @param newdata Data frame; or for a path that was fitted to a matrix, a matrix. `deviance()` takes held-out rows as
#'   [deviance.keenglm()] does, and without them gives the path's own.
#' @param type String: predict the linear predictor, or the mean?
#' @param offset Numeric vector that replaces the path's `offset` argument for the new rows.
#' @param na.action Function for missing values in `newdata`.
#' @param unseen What a level that the path never saw gets, as in [predict.keenglm()]: `"error"`, `"NA"` or `"average"`.
#' @param digits Whole number of significant digits.
#' @param all Flag: print every penalty, and not about ten?
#' @param ... For `plot()`, graphical parameters for each panel. The other methods refuse further arguments.
#' @return `coef()` and `predict()` give a matrix with a column for each penalty. `deviance()` gives a number for each,
#'   and `summary()` a data frame with a row for each. `tidy()`, from broom or generics, takes `lambda` too, and
#'   gives a table of `term`, `lambda` and `estimate`.
#' @examples
#' set.seed(1)
#' path <- keenglm_path(mpg ~ wt + hp + qsec + factor(cyl), Gamma("log"), mtcars, folds = 8)
#' coef(path, c("1se", "min"))
#' predict(path, mtcars[1:3, ], 0.01, type = "response")
#' plot(path)
#' @export
coef.keenglm_path <- function(object, lambda = NULL, ...) {
  refuse_further("coef", ...)
  path <- current_path(if (!missing(object)) object)
  at_lambda(path$coefficients, locate_lambda(path, lambda))
}

#' @rdname coef.keenglm_path
#' @export
predict.keenglm_path <- function(object, newdata, lambda = NULL, type = c("link", "response"), ..., offset = NULL,
                                 na.action = na.pass, unseen = NULL) {
  refuse_further("predict", ...)
  path <- current_path(if (!missing(object)) object)
  located <- locate_lambda(path, lambda)
  type <- check_choice(type, "type", c("link", "response"))
  if (missing(newdata) || is.null(newdata)) abort_input("A path does not keep its rows. Give `newdata`.")
  new <- new_rows(path, newdata, is.null(offset), na.action, unseen)
  new$offset <- (new$offset %||% 0) + (row_inputs(list(offset = offset), new$design$rows, new$omitted)$offset %||% 0)
  stats::napredict(new$omitted, path_predictions(path, located, new, type))
}

#' @rdname coef.keenglm_path
#' @export
deviance.keenglm_path <- function(object, newdata = NULL, lambda = NULL, ..., unseen = NULL) {
  refuse_further("deviance", ...)
  path <- current_path(object)
  located <- locate_lambda(path, lambda)
  check_unseen(unseen)
  if (is.null(newdata)) {
    return(as.vector(at_lambda(t(path$deviance), located)))
  }
  new <- held_out_response(path, newdata, unseen)
  # A row of weight 0 takes no part, so it is not judged.
  new$incomplete <- union(new$incomplete, which(new$response$weights == 0))
  means <- path_predictions(path, located, new, "response")
  unname(apply(means, 2L, held_out_deviance, object = path, response = new$response))
}

#' A path's predictions, with a column for each lambda
#'
#' @param path Path.
#' @param located List from [locate_lambda()].
#' @param new New rows.
#' @inheritParams coef.keenglm_path
#' @noRd
path_predictions <- function(path, located, new, type) {
  reported <- at_lambda(path$coefficients, located)
  absorbed <- if (!is.null(path[["absorbed"]])) at_lambda(path$absorbed, located)
  # Most of a wide design's columns have no coefficient, and are not read.
  used <- union(1L, which(rowSums(reported != 0) > 0))
  basis <- selection(used, nrow(reported))
  values <- matrix(0, new$design$rows, ncol(reported), dimnames = list(new$labels, located$labels))
  for (k in seq_len(ncol(values))) {
    coefficients <- c(absorbed[, k], reported[used, k])
    values[, k] <- over_new_rows(new, function(design) design_product(restrict_design(design, basis), coefficients))
  }
  values <- values + (new$offset %||% 0)
  lost <- setdiff(c(new$unseen, unconnected_rows(path, new)), new$incomplete)
  warn_not_estimable(path, sort(lost), new$labels)
  values[c(lost, new$incomplete), ] <- NA
  if (type == "response") {
    labels <- rep.int(new$labels %||% seq_len(nrow(values)), ncol(values))
    values[] <- where_known(path$family$linkinv, blank_out_of_range(as.vector(values), path$family, labels))
  }
  values
}

#' The positions of the new rows whose absorbed levels were seen, but whose sum of effects the data do not determine
#'
#' @inheritParams path_predictions
#' @noRd
unconnected_rows <- function(path, new) {
  null_space <- path[["null_space"]]
  if (length(null_space$counts) == 0L) {
    return(NULL)
  }
  predictor <- list(
    coefficients = numeric(null_space$width), null_space = null_space, tolerance = estimability_tolerance,
    null_noise = numeric(length(null_space$counts))
  )
  which(!over_new_rows(new, function(design) {
    .Call(C_predict, absorbed_part(design), predictor, runtime_settings())$estimable
  }))
}

#' @rdname coef.keenglm_path
#' @export
summary.keenglm_path <- function(object, ...) {
  refuse_further("summary", ...)
  path <- current_path(object)
  table <- data.frame(lambda = path$lambda, nonzero = path$nonzero, deviance = path$deviance)
  if (path$folds > 0L) table[c("held_out", "std.error")] <- path$cv[c(cv_measure(path$cv), "std.error")]
  table
}

#' @rdname coef.keenglm_path
#' @export
print.keenglm_path <- function(x, digits = max(3L, getOption("digits") - 3L), ..., all = FALSE) {
  digits <- check_number(digits %||% 4L, "digits", 1, 22)
  count <- length(current_path(x)$lambda)
  print_call(x$call)
  kind <- if (x$alpha == 1) "Lasso" else if (x$alpha == 0) "Ridge" else paste0("Elastic-net (alpha = ", x$alpha, ")")
  writeLines(c(strwrap(paste0(
    kind, " path", if (x$group) " over whole terms", ": ", count, ngettext(count, " penalty, ", " penalties, "),
    format_count(x$nobs), " rows, ", x$family$family, " family, ", x$family$link, " link",
    if (x$folds > 0L) paste0(", ", x$folds, " folds")
  )), ""))
  chosen <- chosen_penalties(x[["cv"]])
  table <- summary.keenglm_path(x)
  table$lambda <- formatC(x$lambda, digits, format = "g")
  if (x$folds > 0L) {
    names(table)[[4L]] <- paste(c("held out", setdiff(cv_measure(x$cv), "deviance")), collapse = " ")
    table[[" "]] <- vapply(seq_len(count), function(k) toString(names(chosen)[chosen == k]), "")
  }
  spaced <- round(seq.int(1L, count, length.out = if (check_flag(all, "all")) count else min(count, 10L)))
  print(table[sort(union(spaced, chosen)), ], digits = digits)
  print_remarks(unname(c(x[["remarks"]], x[["notes"]])))
  invisible(x)
}

#' @exportS3Method generics::tidy
tidy.keenglm_path <- function(x, lambda = NULL, ...) { # nolint: object_name_linter.
  refuse_further("tidy", ...)
  located <- locate_lambda(current_path(x), lambda)
  names <- rownames(x$coefficients)
  as_tidy_table(data.frame(
    term = names, lambda = rep(located$lambda, each = length(names)),
    estimate = as.vector(at_lambda(x$coefficients, located))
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

#' Check a path, and bring one that an earlier release saved into the present format
#'
#' @param path Anything.
#' @noRd
current_path <- function(path) {
  if (!is.list(path) || !inherits(path, "keenglm_path")) abort_input("`object` must be a path from keenglm_path().")
  if (!isTRUE(path$format_version <= format_version)) {
    abort_input("This path was saved by a later release of keenglm. Update the package to use it.")
  }
  if (is.null(path[["sd"]])) {
    # Format 2 had another name for the standard deviations, and did not know whether its path started flat.
    path$sd <- path[["spread"]]
    path$starts_flat <- path$alpha > 0 && path$nonzero[[1L]] == 0L
    path$format_version <- format_version
  }
  path
}
