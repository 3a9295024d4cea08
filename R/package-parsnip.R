# The parsnip engine "keenglm". Its fits and predictions are those of the engine "glm".

#' Register the engine now if parsnip is loaded, and whenever it is loaded later
#'
#' @noRd
offer_parsnip_engine <- function() {
  setHook(packageEvent("parsnip", "onLoad"), function(...) register_parsnip_engine())
  # If registering fails, the error is printed, but keenglm still loads.
  if (isNamespaceLoaded("parsnip")) try(register_parsnip_engine())
}

#' Register the engine for logistic, Poisson and linear regression
#'
#' @noRd
register_parsnip_engine <- function() {
  raw <- parsnip_prediction()
  for_means <- list(
    numeric = parsnip_prediction(type = "response"), raw = raw,
    conf_int = parsnip_prediction(type = "link", se.fit = TRUE, post = parsnip_intervals)
  )
  for_classes <- list(
    class = parsnip_prediction(type = "response", post = likelier_class),
    prob = parsnip_prediction(type = "response", post = class_probabilities), raw = raw, conf_int = for_means$conf_int
  )
  register_parsnip_model("logistic_reg", "classification", quote(stats::binomial), for_classes)
  register_parsnip_model("poisson_reg", "regression", quote(stats::poisson), for_means)
  register_parsnip_model("linear_reg", "regression", quote(stats::gaussian), for_means)
}

#' Register the engine for one type of model, unless it is there already
#'
#' @param model,mode Strings: parsnip's names for them.
#' @param family Call that gives the default family.
#' @param predictions List of values of [parsnip_prediction()], named by type.
#' @noRd
register_parsnip_model <- function(model, mode, family, predictions) {
  engine <- "keenglm"
  if (engine %in% parsnip::get_from_env(model)$engine) {
    return(invisible())
  }
  parsnip::set_model_engine(model, mode, engine)
  parsnip::set_dependency(model, engine, "keenglm", mode)
  parsnip::set_fit(model, mode, engine, list(
    interface = "formula", protect = c("formula", "data", "weights"), func = c(pkg = "keenglm", fun = "keenglm"),
    defaults = list(family = family)
  ))
  parsnip::set_encoding(model, mode, engine, list(
    predictor_indicators = "traditional", compute_intercept = TRUE, remove_intercept = TRUE, allow_sparse_x = FALSE
  ))
  # parsnip drops an argument that an engine does not list. These are listed so that keenglm() can refuse them.
  for (name in c("penalty", "mixture")) {
    parsnip::set_model_arg(model, engine, name, name, list(pkg = "dials", fun = name), has_submodel = FALSE)
  }
  for (type in names(predictions)) parsnip::set_pred(model, mode, engine, type, predictions[[type]])
}

#' How parsnip is to make one type of prediction
#'
#' @param ... Further arguments for [predict()].
#' @param post Function of its value and of parsnip's fit, or `NULL`.
#' @noRd
parsnip_prediction <- function(..., post = NULL) {
  arguments <- list(object = quote(object$fit), newdata = quote(new_data), ...)
  list(pre = NULL, post = post, func = c(fun = "predict"), args = arguments)
}

#' The class that each row more probably has
#'
#' @param probability Numeric vector: that of the second class.
#' @param object parsnip's fit.
#' @noRd
likelier_class <- function(probability, object) {
  object$lvl[1L + (probability >= 0.5)]
}

#' A column of probabilities for each class
#'
#' @inheritParams likelier_class
#' @noRd
class_probabilities <- function(probability, object) {
  as_tidy_table(list2DF(with_names(list(1 - probability, probability), object$lvl)))
}

#' Confidence limits for the mean, or for each class's probability
#'
#' @param link List from [predict()], with standard errors.
#' @inheritParams likelier_class
#' @noRd
parsnip_intervals <- function(link, object) {
  request <- object$spec$method$pred$conf_int$extras
  fit <- object$fit
  # The engine "glm" takes Student's t for every family, so this one does too.
  half_width <- wald_quantile(request$level, f_test_df(fit)) * link$se.fit
  ends <- lapply(list(link$fit - half_width, link$fit + half_width), fit$family$linkinv)
  lower <- do.call(pmin, ends)
  upper <- do.call(pmax, ends)
  columns <- if (object$spec$mode == "classification") {
    names <- paste0(c(".pred_lower_", ".pred_upper_"), rep(object$lvl, each = 2L))
    with_names(list(1 - upper, 1 - lower, lower, upper), names)
  } else {
    list(.pred_lower = lower, .pred_upper = upper)
  }
  if (request$std_error) columns$.std_error <- link$se.fit
  as_tidy_table(list2DF(columns))
}
