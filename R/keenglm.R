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
#' @param data A data frame, list or environment with the variables.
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
#'   [glm.fit()] and [keenglm_fit()], or its name, is handed to [glm()].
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
#'   brackets make a slope: `shop[price]` is `shop + shop:price`, and `shop[price, size]` has two. Variables
#'   are looked up in the data, and then where this formula was written. The fit then has no intercept among its
#'   coefficients; see [absorbed_effects()].
#' @return A fit of class `c("keenglm", "glm", "lm")`, with the components of a `glm` object. A
#'   minimum-norm, constrained or absorbed fit has only the first class, because
#'   code for `glm` objects would misread it.
#' @seealso [predict.keenglm()], [constrain()], [separation()], [keenglm_conditions].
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
  caller <- parent.frame()
  method <- if (missing(method)) "keenglm_fit" else method_name(method)
  if (is.na(method)) {
    call[[1L]] <- quote(stats::glm)
    return(with_input_errors(eval(call, caller), "glm() failed with this `method`"))
  }
  if (missing(formula)) abort_input("`formula` is missing. Give one such as y ~ x.")
  family <- as_family(family, caller)
  native <- native_engine(family)
  control <- as_control(control, list(...))
  settings <- runtime_settings(control$threads)
  options <- list(
    control = control, coding = check_choice(coding, "coding", c("contrasts", "full")),
    firth = check_firth(firth, family, native), dispersion = check_dispersion(dispersion), constraints = constraints
  )
  aliased <- check_aliased(aliased, options$coding)
  choice <- read_covariance_choice(vcov)
  options$clusters <- choice$clusters
  data <- if (!missing(data)) as_model_data(data) else if (is.data.frame(formula)) formula
  options$absorb <- read_absorb(absorb, options$firth)
  terms <- terms_beside(model_terms(formula, data, caller), options$absorb)
  if (!is.null(absorb)) terms <- with_scopes(terms, list(absorb = absorb), names(data), call)
  check_bar(terms, data)
  na_action <- if (missing(na.action)) default_na_action(data) else na.action
  extras <- c(
    call_extras(call), absorbed_extras(options$absorb, fitting = TRUE),
    cluster_extras(choice$clusters, data, environment(terms))
  )
  frame <- fitting_frame(terms, data, extras, call[["subset"]], na_action, settings)
  if (method == "model.frame") {
    return(frame)
  }

  context <- list(call = call, formula = formula, data = data %||% environment(terms), method = method)
  fit <- fit_frame(frame, family, native, contrasts, start, singular.ok, options, context, settings)
  keep_components(add_inference(finish_fit(add_replay(fit, data), aliased), choice, frame), model, x, y)
}

#' Fit a model frame
#'
#' @param frame List from [fitting_frame()].
#' @param native List from [native_engine()], or `NULL`.
#' @param singular_ok Flag.
#' @param settings List from [runtime_settings()].
#' @inheritParams keenglm
#' @inheritParams assemble_fit
#' @noRd
fit_frame <- function(frame, family, native, contrasts, start, singular_ok, options, context, settings) {
  labels <- row_labels(frame)
  if (length(labels) == 0L) abort_no_rows()
  response <- prepare_response(frame_response(frame), family, native, names(frame)[[1L]], labels)
  built <- make_recipe(frame, contrasts, options$coding, options$control$max_columns)
  recipe <- with_absorbed(built$recipe, options$absorb, frame)
  problem <- make_problem(make_design(recipe, built$values, length(labels), frame), response, family, native)
  problem <- constrained_problem(problem, recipe, attr(frame, "terms"), options)
  core <- run_core(
    problem, recipe$names, options$control, start, options$firth,
    wanted = wanted_for_fit(recipe), row_names = labels, settings = settings
  )
  check_singular(core, recipe$names, singular_ok)
  context <- c(context, list(
    model = frame, terms = attr(frame, "terms"), offset = response$offset,
    control = options$control[c("epsilon", "maxit", "trace")], contrasts = recipe$contrasts,
    xlevels = recipe$levels %||% (if (length(recipe$variables) > 0L) stats::setNames(list(), character()))
  ))
  context$na.action <- attr(frame, "na.action")
  assemble_fit(core, problem, family, recipe, options, context)
}

#' The expressions in a call that are evaluated like the formula's variables
#'
#' @param call Matched call.
#' @noRd
call_extras <- function(call) {
  extras <- c("weights", "etastart", "mustart", "offset", "frequency")
  as.vector(call, "list")[match(extras, names(call), 0L)]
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

#' Check the `aliased` argument, whose default depends on the coding
#'
#' @inheritParams keenglm
#' @noRd
check_aliased <- function(aliased, coding = "contrasts") {
  if (is.null(aliased)) {
    return(if (coding == "full") "minimum_norm" else "drop")
  }
  check_choice(aliased, "aliased", c("drop", "minimum_norm"))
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
