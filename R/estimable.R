#' Estimate linear functions of the coefficients
#'
#' A function is estimable when it has the same value under every solution of a rank-deficient
#' model. The verdict does not depend on the units of the columns. At full rank every function is
#' estimable. In a separated fit, one that involves an infinite coefficient has no standard error.
#'
#' @param object A fit from [keenglm()] or [glm()].
#' @param functions A numeric vector or matrix over the coefficients, or text such as `"row1 - row2"`, which is parsed
#'   and never evaluated. A matrix has a function in each row or in each column, and is read by rows if it is square.
#'   Names are matched, and coefficients that are not named count as 0. An equation such as `"a = b"` stands for
#'   `a - b`.
#' @param level Number between 0 and 1: the confidence level.
#' @param ... Passed to methods.
#' @inheritParams summary.keenglm
#' @return A data frame with a row for each function: `estimable`, `estimate`, `std.error`,
#'   `statistic`, `p.value`, `conf.low` and `conf.high`. The numbers are `NA` where it is not
#'   estimable. The statistic is t if the dispersion is estimated, and otherwise z. Under CR2 and CR3
#'   it is always t, and a last column `df` has each function's degrees of freedom.
#' @seealso [constrain()], [null_space()].
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks, coding = "full")
#' estimable(fit, c("woolA - woolB", "woolA"))
#' @export
estimable <- function(object, functions, level = 0.95, ...) {
  if (missing(object) || missing(functions)) abort_input("Both `object` and `functions` must be given.")
  UseMethod("estimable")
}

#' @rdname estimable
#' @export
estimable.default <- function(object, functions, level = 0.95, ..., vcov = NULL) {
  check_covariance_arguments(...)
  fit <- with_vcov(as_keenglm(object), vcov, object)
  read <- read_functions(functions, fit$recipe$names, "input")
  functions <- read$matrix
  verdict <- unname(rowSums(null_products(functions, fit) != 0) == 0)
  estimate <- replace(as.vector(functions %*% fit_coefficients(fit)) + read$constant, !verdict, NA)
  is_finite <- rowSums(functions[, !solution_infinite(fit) %in% 0, drop = FALSE] != 0) == 0
  tested <- which(verdict & is_finite)
  se <- rep_len(NA_real_, nrow(functions))
  se[tested] <- sqrt(reported_variances(fit, functions[tested, , drop = FALSE]))
  df <- function_df(fit, functions)
  quantile <- wald_quantile(level, df)
  statistic <- estimate / replace(se, which(se == 0), NA)
  table <- data.frame(
    estimable = verdict, estimate = estimate, std.error = se, statistic = statistic,
    p.value = 2 * stats::pt(-abs(statistic), df), conf.low = estimate - quantile * se,
    conf.high = estimate + quantile * se,
    row.names = if (!is.null(rownames(functions))) make.unique(paste(rownames(functions)))
  )
  if (has_satterthwaite_df(fit)) table$df <- replace(df, is.na(se), NA)
  table
}

#' The variances of functions of a fit's reported coefficients, under its chosen covariance
#'
#' @param object Fit.
#' @param functions Matrix with a row for each function.
#' @noRd
reported_variances <- function(object, functions) {
  rows <- whole_functions(object, functions)
  variances_under <- function(covariance) stored_variances(object, covariance, rows)
  floors <- variance_floors(object, variances_under)
  positive_variances(variances_under(stored_covariance(object)), rownames(functions), floors) * covariance_scale(object)
}

#' A matrix product in which what cancels to within rounding is exactly 0
#'
#' @param left,right Matrices.
#' @noRd
snapped_product <- function(left, right) {
  product <- left %*% right
  product[abs(product) <= 1e-14 * abs(left) %*% abs(right)] <- 0
  product
}
