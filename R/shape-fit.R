# What a fit records of a shape parameter: the negative binomial's theta, or the Tweedie power.

#' The `shape` of the spec that a fit was made with, or `NULL`
#'
#' @param object Fit.
#' @noRd
fit_shape <- function(object) {
  # Earlier releases recorded only theta itself.
  object$options$shape %||% if (!is.null(.subset2(object, "theta"))) list(feature = "negative_binomial")
}

#' Fit a formula under a spec that has a shape
#'
#' @param spec Spec, whose family is that of the first fit.
#' @param method,model,x,y The user's arguments. A missing `method` is `NULL`.
#' @inheritParams with_source
#' @noRd
fit_with_shape <- function(spec, formula, data, method, model, x, y) {
  method <- if (is.null(method)) "keenglm_fit" else method_name(method)
  if (is.na(method)) abort_input("`method` must be \"model.frame\", or be left out.")
  if (is.null(spec$native) && inherits(data, "keenglm_chunks")) {
    abort_input("On chunks, `link` must be a power link or the log. Name one, or use power_link().")
  }
  fit_formula(spec, formula, data, method, model, x, y)
}

# The arguments of keenglm() and keenglm_chunked() that a function with a shape takes through its dots.
passed_with_shape <- c("offset", "singular.ok", "coding", "cluster", "cache", "progress")

#' Stop unless a call has a formula, and no family
#'
#' @param call Matched call.
#' @param fitter String: the function's name.
#' @noRd
check_own_family <- function(call, fitter) {
  if (is.null(call[["formula"]])) abort_input("`formula` is missing. Give one such as y ~ x.")
  if ("family" %in% names(call)) abort_input(fitter, "() takes no `family`. Leave it out, or use keenglm().")
}

#' The link of a positive mean, as a name or a link object
#'
#' @param code The unevaluated argument.
#' @param link Its value, which is not evaluated if the code names a link.
#' @param names Character names of the links that are offered.
#' @noRd
read_link <- function(code, link, names) {
  if (is.symbol(code) && as.character(code) %in% names) {
    return(as.character(code))
  }
  link <- with_input_errors(link, "`link` cannot be evaluated")
  if (is.function(link)) link <- Filter(function(name) identical(get0(name, baseenv()), link), names)
  if (inherits(link, "link-glm")) link else check_choice(link, "link", names)
}

#' Record a shape parameter in a fit that was made at it, and count it as a parameter
#'
#' @param fit Fit, without its class.
#' @param shape The `shape` in the result of [estimate_shape()].
#' @noRd
add_shape <- function(fit, shape) {
  if (shape$feature == "tweedie") {
    fit[c("power", "SE.power")] <- list(shape$value, shape$se)
    fit$totals$dispersion <- shape$dispersion
    fit$aic <- 2 * (likelihood_df(fit) - shape$log_likelihood)
  } else {
    fit[c("theta", "SE.theta", "twologlik")] <- list(shape$value, shape$value * shape$se, 2 * fit$rank - fit$aic)
    fit$aic <- fit$aic + 2
    fit$theta_profile <- shape$profile
  }
  note <- shape_boundary_note(shape, fit$family)
  if (!is.null(note)) {
    earlier <- names(fit$notes) == "boundary"
    fit$notes <- c(fit$notes[!earlier], boundary = paste(c(fit$notes[earlier], note), collapse = " "))
  }
  fit
}

#' The message for a shape at an end of its range, or `NULL`
#'
#' @param family Family object.
#' @inheritParams add_shape
#' @noRd
shape_boundary_note <- function(shape, family) {
  no_overdispersion <-
    "The counts show no overdispersion: the likelihood is highest at theta = Inf, so this is the Poisson fit."
  switch(paste(if (is.null(family$recode)) shape$feature else "two_part", shape$outcome),
    "negative_binomial highest" = paste(
      no_overdispersion, "Use keenglm(family = poisson), or quasipoisson to allow for underdispersion."
    ),
    "negative_binomial lowest" = "The likelihood is highest at theta = 0. Check the response for extreme counts.",
    "two_part highest" = paste(no_overdispersion, "Use dist = \"poisson\"."),
    "two_part lowest" = paste(
      "The likelihood is highest at theta = 0, where the positive counts have a logarithmic distribution. Theta and",
      "the intercept have no finite estimates, but the slopes, the fitted values and the likelihood are their limits."
    ),
    "tweedie lowest" = paste(
      "The likelihood still rises as the power falls to 1, so the power is left at 1.001. That happens when the",
      "responses are multiples of one amount, and the AIC then means little. Use a count model, or give `power`."
    ),
    "tweedie highest" = paste(
      "The likelihood still rises as the power nears 2, so the power is left at 1.999.",
      "Use keenglm(family = Gamma(\"log\")), or give `power`."
    )
  )
}

#' Likelihood-ratio tests between fits that each estimated a shape, from the smallest to the largest
#'
#' @param fits List of fits.
#' @param test Anything: the user's.
#' @param fitter String: the function, and the class, of the fits.
#' @param shape String: the component that holds the shape.
#' @noRd
compare_likelihoods <- function(fits, test, fitter, shape) {
  check_choice(test, "test", c("Chisq", "LRT"))
  warn_of_likelihood_test(fits, "anova()")
  if (!all(vapply(fits, inherits, NA, c(fitter, if (shape == "theta") "negbin")))) {
    abort_input("Every model must come from ", fitter, "(). Compare others through logLik() or AIC().")
  }
  check_same_data(fits, numbers_of(fits, "df.residual") + numbers_of(fits, "rank"))
  parameters <- vapply(fits, function(fit) attr(stats::logLik(fit), "df"), 0)
  fits <- fits[order(parameters)]
  twice_likelihood <- 2 * vapply(fits, function(fit) as.double(stats::logLik(fit)), 0)
  df <- c(NA, diff(sort(parameters)))
  statistic <- c(NA, diff(twice_likelihood))
  later <- seq_along(fits)[-1L]
  table <- data.frame(
    formula_texts(fits, 3L), numbers_of(fits, shape), numbers_of(fits, "df.residual"), twice_likelihood,
    c("", paste(later - 1L, "vs", later)), df, statistic,
    ifelse(df > 0, stats::pchisq(statistic, df, lower.tail = FALSE), NA)
  )
  # The padding is part of the column names that scripts written for glm.nb() use.
  names(table) <- c("Model", shape, "Resid. df", "   2 x log-lik.", "Test", "   df", "LR stat.", "Pr(Chi)")
  table
}

#' Stop unless some fits have one response and one number of rows
#'
#' @param fits List of fits.
#' @param rows Numeric vector: each one's number of rows.
#' @noRd
check_same_data <- function(fits, rows) {
  if (length(unique(rows)) > 1L || length(unique(formula_texts(fits, 2L))) > 1L) {
    abort_input("The models have different responses or numbers of rows. Fit them to the same data.")
  }
}

#' One side of each fit's formula, as text
#'
#' @inheritParams check_same_data
#' @param side 2 for the left, or 3 for the right.
#' @noRd
formula_texts <- function(fits, side) {
  vapply(fits, function(fit) deparse1(stats::formula(fit)[[side]]), "")
}

#' The classes that a fit has for its shape, before and after "keenglm"
#'
#' @param fit Fit, perhaps without its class.
#' @return A list: its `own` class, and the class that it shares with `MASS` if it is otherwise like a `glm` fit.
#' @noRd
shape_classes <- function(fit) {
  if (!is.null(.subset2(fit, "power"))) {
    list(own = "keenglm_tweedie")
  } else if (!is.null(.subset2(fit, "theta")) && is.null(.subset2(fit, "family")$recode)) {
    list(own = "keenglm_nb", MASS = "negbin")
  }
}
