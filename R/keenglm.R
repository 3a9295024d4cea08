#' Fit a generalized linear model
#'
#' A replacement for [glm()]: the same arguments, the same coefficients and the same methods. It
#' finds its own starting values, checks that it has reached a maximum, and says so when none
#' exists. [keenglm_differences] lists where it departs from `glm()` on purpose.
#'
#' The normal, binomial, Poisson, gamma, inverse Gaussian, quasi-binomial, quasi-Poisson,
#' [MASS::negative.binomial()] and [statmod::tweedie()] families run in compiled code, with their
#' standard links and [power_link()]. Any other family, or one whose functions have been edited,
#' runs through its R functions.
#'
#' @section The fit and its data:
#' A fit keeps its own response, weights and offset, and its own copy of the columns that it uses
#' from a `data.table`. It shares the columns of any other data frame. If those are changed in place,
#' as by `data.table::setorder()`, or if a variable changes after a fit with `model = FALSE`, then
#' methods that need them give an error.
#'
#' Predictions, tests and constraints use the fit's `coefficients`, even after they are edited. The
#' other components, and so [fitted()], [residuals()] and [deviance()], stay those of the estimate.
#'
#' @section Frequencies:
#' With `frequency`, the estimates, [nobs()], degrees of freedom, dispersion, likelihood and every
#' covariance are those of the data with each row repeated. `weights`, in contrast, say how precise
#' one observation is.
#'
#' Results by row stay one for each row given. [weights()], [residuals()] and [hatvalues()] are for
#' all of a row's observations together, so their sums and sums of squares are those of the repeated
#' data. [influence()] and what rests on it, [simulate()] and prediction intervals are for one
#' observation. Terms that summarise the data, such as `scale()` and the knots of `ns()`, see each row once.
#' A family's own `aic` function needs the rows repeated, so the AIC is `NA` for fractional frequencies
#' or more than ten million observations.
#'
#' @param formula A formula, or a string that holds one.
#' @param family A family object, a family function, or its name.
#' @param data A data frame, list or environment with the variables, or a source of chunks: see [keenglm_chunked()].
#' @param weights Numeric prior weights, looked up like the formula's variables. A weight of 0 is
#'   the same as leaving the row out, except that the row still gets a fitted value.
#' @param subset Logical, numeric or character index of the rows to use.
#' @param na.action Function, or its name, that deals with missing values.
#' @param start,etastart,mustart Numeric starting values for the coefficients, the linear predictor
#'   or the means. They are never needed, and are passed over if they are not valid.
#' @param offset Numeric vector added to the linear predictor, beside any `offset()` terms.
#' @param control List from [keenglm_control()] or [glm.control()].
#' @param model,x,y Flags: keep the model frame, the model matrix or the response in the fit?
#' @param method `"model.frame"` returns the model frame. A fitting function other than
#'   [glm.fit()] and [keenglm_fit()], or its name, is handed to [glm()]; keenglm's own arguments are then refused.
#' @param singular.ok Flag: allow aliased columns?
#' @param contrasts Named list of contrasts, as for [model.matrix()].
#' @param ... Arguments for [keenglm_control()] that `control` does not set.
#' @param coding String. `"full"` gives every level of every factor its own column, in every term.
#' @param aliased String. `"drop"` reports `NA` for aliased columns, the same ones as `glm()`.
#'   `"minimum_norm"` reports the solution of least length, and is the default under full coding.
#' @param dispersion Positive number: fixes the dispersion instead of estimating it.
#' @param firth Flag: reduce the mean bias by Firth's method? For binomial and Poisson models. The
#'   estimates are finite even under separation.
#' @param vcov The covariance for all standard errors: `"expected"` (the default), `"observed"`,
#'   `"HC0"` to `"HC3"`, or a formula of variables to cluster by, such as `~ firm`. See [keenglm_vcov].
#' @param frequency How many identical observations each row stands for, looked up like `weights`.
#' @param constraints Constraints on the coefficients, as text such as `"age >= 0"` or
#'   `"increasing(band)"`, a matrix, or `list(matrix, rhs = , direction = )`. See [constrain()].
#' @param absorb One-sided formula of factors that are fitted but not reported, however many levels they have, such as
#'   `~ worker + firm + region:year + shop[price]`. Every variable counts as a factor, whatever its type. Only
#'   brackets make a slope: `shop[price]` is `shop + shop:price`, and `shop[price, size]` has two. A slope may
#'   be a date, or a basis such as `poly(year, 2)`. Variables are looked up in the data, and then where this formula
#'   was written, and a `.` in the model's formula leaves them out. The fit then has no intercept among its
#'   coefficients; see [absorbed_effects()].
#' @return A fit of class `c("keenglm", "glm", "lm")`, with the components of a `glm` object. A
#'   minimum-norm, constrained or absorbed fit has only the first class, because
#'   code for `glm` objects would misread it.
#' @seealso [predict.keenglm()], [constrain()], [separation()], [keenglm_conditions],
#'   [keenglm_combinations].
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' summary(fit)
#' predict(fit, data.frame(wool = "A", tension = "H"), type = "response", se.fit = TRUE)
#' @export
keenglm <- function(formula, family = gaussian, data, weights, subset, na.action, start = NULL, etastart,
                    mustart, offset, control = list(...), model = TRUE, method, x = FALSE, y = TRUE,
                    singular.ok = TRUE, contrasts = NULL, ..., coding = c("contrasts", "full"), aliased = NULL,
                    dispersion = NULL, firth = FALSE, vcov = NULL, frequency = NULL, constraints = NULL,
                    absorb = NULL) {
  call <- match.call()
  method <- if (missing(method)) "keenglm_fit" else method_name(method)
  if (is.na(method)) {
    return(fit_by_foreign_method(call, environment(), parent.frame()))
  }
  if (missing(formula)) abort_input("`formula` is missing. Give one such as y ~ x.")
  spec <- model_spec(call, environment(), parent.frame())
  fit_formula(spec, formula, if (!missing(data)) data, method, model, x, y)
}

#' Fit a formula to data of any kind
#'
#' @param method String from [method_name()].
#' @inheritParams with_source
#' @inheritParams keenglm
#' @noRd
fit_formula <- function(spec, formula, data, method = "keenglm_fit", model = TRUE, x = FALSE, y = TRUE) {
  if (method == "model.frame") spec$features <- c(spec$features, "frame")
  with_source(spec, formula, data, function(source) {
    if (method == "model.frame") {
      return(source$frame)
    }
    keep_components(fit_rows(source_rows(source, spec), spec), model, x, y)
  })
}

#' Hand a call to `glm()`, whose `method` is another package's, unless it asks for what only keenglm does
#'
#' @inheritParams model_spec
#' @noRd
fit_by_foreign_method <- function(call, frame, caller) {
  given <- argument_reader(frame, NULL, call)$value
  asked <- c(
    vapply(c("absorb", "constraints", "dispersion"), function(name) length(given(name)) > 0L, NA),
    frequency = !is.null(call[["frequency"]]), firth = check_flag(given("firth", FALSE), "firth"),
    full_coding = check_choice(given("coding"), "coding", c("contrasts", "full")) == "full",
    aliased = check_aliased(given("aliased"), "contrasts") != "drop",
    vcov = !is.null(read_covariance_choice(given("vcov"))), chunks = inherits(given("data"), "keenglm_chunks")
  )
  check_combination(c("foreign_method", names(asked)[asked]))
  call[intersect(c("coding", shared_arguments), names(call))] <- NULL
  call[[1L]] <- quote(stats::glm)
  with_input_errors(eval(call, caller), "glm() failed with this `method`")
}

#' "model.frame", "keenglm_fit", or `NA` for another fitting function
#'
#' @param method Anything.
#' @noRd
method_name <- function(method) {
  is_one_of <- function(...) any(vapply(list(...), identical, NA, method))
  if (is_one_of("model.frame")) {
    "model.frame"
  } else if (is_one_of("glm.fit", "keenglm_fit", stats::glm.fit, keenglm_fit)) {
    "keenglm_fit"
  } else {
    NA_character_
  }
}

#' Keep or drop a fit's optional components
#'
#' @param fit Fit with its model frame and response.
#' @inheritParams keenglm
#' @noRd
keep_components <- function(fit, model, x, y) {
  if (check_flag(x, "x")) {
    fit$x <- stats::model.matrix(fit)
    fit <- in_glm_order(fit)
  }
  if (!check_flag(y, "y")) fit$y <- NULL
  fit$model <- if (check_flag(model, "model")) detach_frame(.subset2(fit, "model"), .subset2(fit, "data"))
  fit
}
