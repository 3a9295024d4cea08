#' Estimate linear functions of the coefficients
#'
#' A function is estimable when it has the same value under every solution of a rank-deficient
#' model. The verdict does not depend on the units of the columns. At full rank every function is
#' estimable. In a separated fit, one that involves an infinite coefficient has no standard error.
#'
#' @param object A fit from [keenglm()] or [glm()].
#' @param functions A numeric vector or matrix over the coefficients, or text such as
#'   `"row1 - row2"`, which is parsed and never evaluated. A matrix has a function in each row or in
#'   each column, and is read by rows if it is square. Names are matched, and coefficients that are
#'   not named count as 0. An equation stands for its left side less its right.
#' @param level Number between 0 and 1: the confidence level.
#' @param ... Passed to methods.
#' @inheritParams summary.keenglm
#' @return A data frame with a row for each function: `estimable`, `estimate`, `std.error`,
#'   `statistic`, `p.value`, `conf.low` and `conf.high`. The numbers are `NA` where it is not
#'   estimable. The statistic is t if the dispersion is estimated, and otherwise z.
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
  df <- wald_df(fit)
  quantile <- wald_quantile(level, df)
  verdict <- unname(rowSums(null_products(functions, fit) != 0) == 0)
  estimate <- as.vector(functions %*% fit_coefficients(fit)) + read$constant
  covariance <- without_hidden(fit_inference(fit)$covariance %||% solution_covariance(fit$solution), fit)
  variance <- covariance_scale(fit) * function_variances(covariance, functions)
  se <- sqrt(pmax(unname(variance), 0))
  estimate[!verdict] <- NA
  infinite <- solution_infinite(fit)
  se[!verdict | rowSums(functions[, is.na(infinite) | infinite != 0, drop = FALSE] != 0) > 0] <- NA
  statistic <- estimate / replace(se, which(se == 0), NA)
  data.frame(
    estimable = verdict, estimate = estimate, std.error = se, statistic = statistic,
    p.value = 2 * stats::pt(-abs(statistic), df), conf.low = estimate - quantile * se,
    conf.high = estimate + quantile * se,
    row.names = if (!is.null(rownames(functions))) make.unique(paste(rownames(functions)))
  )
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
