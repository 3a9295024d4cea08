# R's other generics for models. Each either works on a path or says why it cannot, since their default methods would
# return NULL or fail obscurely.

#' @export
family.keenglm_path <- function(object, ...) {
  object$family
}

#' @export
formula.keenglm_path <- function(x, ...) {
  stats::formula(terms.keenglm_path(x))
}

#' @export
terms.keenglm_path <- function(x, ...) {
  x[["terms"]] %||% abort_input("This path was fitted to a matrix, so it has no formula. See rownames(coef(path)).")
}

#' @export
variable.names.keenglm_path <- function(object, ...) {
  rownames(object$coefficients)
}

#' @export
labels.keenglm_path <- function(object, ...) {
  levels(object$column_terms)
}

#' @exportS3Method generics::glance
glance.keenglm_path <- function(x, ...) { # nolint: object_name_linter.
  refuse_further("glance", ...)
  chosen <- x$lambda[chosen_penalties(x[["cv"]]) %||% c(NA_integer_, NA_integer_)]
  as_tidy_table(data.frame(
    null.deviance = x$null.deviance, lambda.min = chosen[[1L]], lambda.1se = chosen[[2L]], nobs = x$nobs
  ))
}

# The generics that a path refuses, by the reason.
refused_by_paths <- list(
  rows = c(
    "stats::fitted", "stats::residuals", "stats::weights", "stats::model.frame", "stats::model.matrix",
    "stats::case.names", "stats::simulate", "generics::augment"
  ),
  inference = c(
    "stats::vcov", "stats::confint", "stats::profile", "stats::anova", "stats::drop1", "stats::add1", "stats::logLik",
    "stats::extractAIC", "stats::df.residual", "stats::sigma", "stats::hatvalues", "stats::influence",
    "stats::rstandard", "stats::rstudent", "stats::cooks.distance", "stats::dfbeta", "stats::dfbetas", "stats::effects",
    "stats::alias", "stats::dummy.coef", "stats::proj", "base::qr", "base::kappa"
  )
)

#' The method of every generic in `refused_by_paths`
#'
#' @param ... Anything.
#' @evalNamespace sprintf("S3method(%s, keenglm_path, refuse_for_path)", unlist(refused_by_paths))
#' @noRd
refuse_for_path <- function(...) {
  generic <- get0(".Generic", inherits = FALSE, ifnotfound = "This method")
  if (generic %in% sub(".*::", "", refused_by_paths$rows)) {
    abort_input(
      generic, "() needs the rows, which a path does not keep. For the fitted means of some data, use ",
      "predict(path, data, lambda, type = \"response\")."
    )
  }
  abort_input(
    generic, "() is not offered for a path, because shrinkage and selection invalidate the usual standard errors and ",
    "degrees of freedom. Compare penalties with `folds`, or fit the chosen terms with keenglm()."
  )
}
