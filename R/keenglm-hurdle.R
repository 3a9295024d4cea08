#' Fit a hurdle or a zero-inflated model
#'
#' Replacements for `pscl::hurdle()` and `pscl::zeroinfl()`, for responses with many zeros. In `y ~ x | z`, the terms
#' before the bar are those of the count part, and the terms after it are those of the zero part. Without a bar, both
#' have the same terms.
#'
#' A **hurdle** model has a binomial part for whether the response is *positive*, and a zero-truncated count or a gamma
#' part for the positive responses. These are two ordinary fits, so it takes `absorb`, `constraints` and chunks.
#'
#' In a **zero-inflated** model the binomial part gives the probability of an *extra zero*, and any other response is a
#' count, which may be 0 too. Its likelihood can have several maxima, so the search runs from several starts and keeps
#' the highest. A warning says when another maximum is nearly as high.
#'
#' Warnings also report separation in either part, an inflation that goes to 0, a theta of 0 or `Inf`, and a response
#' with no zeros. A response with only zeros is an error.
#'
#' @section Standard errors:
#' By default they come from the observed information of all the parameters together, as in pscl. In a gamma hurdle,
#' each part has the standard errors that [keenglm()] would give it. Robust and clustered errors include the covariance
#' between the parts. They also allow for the estimation of theta, which pscl's sandwich does not.
#'
#' @inheritParams keenglm_nb
#' @param formula A formula such as `y ~ x | z`. Either part may hold `offset()` terms.
#' @param data A data frame, list or environment. A hurdle model also takes a source of chunks.
#' @param weights Numeric weights, which multiply each row's log-likelihood. In a gamma part they are prior weights.
#' @param offset Numeric vector added to the count part's linear predictor.
#' @param dist String: the distribution of the count part. It is `"poisson"`, `"negbin"`, `"geometric"`, which is the
#'   negative binomial with a theta of 1, or for a hurdle `"gamma"`.
#' @param zero.dist String. Only `"binomial"` is offered.
#' @param link String: the link of the zero part. It is `"logit"`, `"probit"`, `"cloglog"`, `"cauchit"`, or for a hurdle
#'   `"log"`. The count part has the log link.
#' @param model,x,y Flags: keep the model frame, the two model matrices or the response in the fit?
#' @param ... `singular.ok` and `coding` as for [keenglm()], arguments for [keenglm_chunked()] such as `cluster`, and
#'   arguments for [keenglm_control()].
#' @param start List with any of `count`, `zero` and `theta`. It is never needed.
#' @param vcov `"observed"`, `"HC0"`, `"HC1"`, a formula of variables to cluster by, or for a hurdle `"expected"`.
#' @param constraints Text as for [constrain()], such as `"count_age >= 0"` or `"increasing(zero_band)"`. Text without
#'   those prefixes applies to both parts. `list(count = , zero = )` gives each part constraints in any form.
#' @param absorb A formula as for [keenglm()], which applies to both parts, or `list(count = , zero = )`.
#' @return A fit of class `"keenglm_hurdle"` or `"keenglm_zeroinfl"`, and `"keenglm_two_part"`; see [keenglm_two_part]
#'   for its methods. As in pscl, it has the `coefficients` as a list, `theta`, `SE.logtheta`, `loglik`, `fitted.values`
#'   and `converged`. A hurdle's `parts` are its two ordinary fits, for calls such as
#'   `absorbed_effects(fit$parts$count)`.
#' @seealso `vignette("many-zeros", package = "keenglm")`, [keenglm_tweedie()], [average_effects()].
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- keenglm_hurdle(Days ~ Eth + Age | Eth, MASS::quine, dist = "negbin")
#' summary(fit)
#' AIC(fit, keenglm_zeroinfl(Days ~ Eth + Age | 1, MASS::quine, dist = "negbin"))
#' @export
keenglm_hurdle <- function(formula, data, subset, na.action, weights, offset, dist = "poisson", zero.dist = "binomial",
                           link = "logit", control = list(...), model = TRUE, y = TRUE, x = FALSE, ..., start = NULL,
                           contrasts = NULL, vcov = NULL, frequency = NULL, constraints = NULL, absorb = NULL) {
  if (!identical(zero.dist, "binomial")) {
    abort_input("`zero.dist` must be \"binomial\". With link = \"cloglog\" that is the same as pscl's \"poisson\".")
  }
  dists <- c("poisson", "negbin", "geometric", "gamma")
  links <- c("logit", "probit", "cloglog", "cauchit", "log")
  fit_two_part(match.call(), environment(), parent.frame(), "hurdle", fit_hurdle_parts, dists, links)
}

#' Fit the two parts of a hurdle model, as [fit_two_part()] asks
#'
#' @inheritParams fit_part
#' @noRd
fit_hurdle_parts <- function(model, source) {
  family <- switch(model$dist,
    gamma = as_part_family(stats::Gamma("log"), "hurdle", recode_positive_amounts),
    geometric = truncated_family(1),
    truncated_family(Inf)
  )
  specs <- list(count = part_spec(model, "count", family), zero = part_spec(model, "zero", model$spec$family))
  if (model$dist == "negbin") specs$count$shape <- list(feature = "negative_binomial", start = model$start$theta)
  parts <- lapply(part_names, function(part) {
    spec <- specs[[part]]
    spec$vcov <- read_covariance_choice(hurdle_part_vcov(model$vcov, model$dist, !is.null(spec$absorb)))
    fitted <- fit_part(model, part, spec, source)
    fit <- with_bread(fitted$fit, model$dist, solved_problem(fitted$fit, fitted$problem))
    if (part == "count" && !is.null(source$job)) ask_workers(source$job, "step_keep_count_part")
    fit
  })
  zero_notes <- if (stats::nobs(parts$count) < stats::nobs(parts$zero)) {
    in_part("zero", parts$zero$notes)
  } else {
    no_zeros_note("It is a model of positive responses alone.")
  }
  variance <- parts$count[["theta_profile"]]$variance
  list(
    parts = parts, notes = c(in_part("count", parts$count$notes), zero_notes),
    theta = c(count = parts$count[["theta"]] %||% if (model$dist == "geometric") 1),
    SE.logtheta = if (model$dist == "negbin") c(count = if (isTRUE(variance > 0)) sqrt(variance) else NA_real_),
    loglik = as.double(stats::logLik(parts$count)) + as.double(stats::logLik(parts$zero)),
    converged = parts$count$converged && parts$zero$converged
  )
}

#' The `vcov` that one part of a hurdle needs, for the whole model to have the user's
#'
#' A sandwich is built on the part's information. But an absorbed part also makes a sandwich of its own, because that
#' finds the correction for its absorbed effects.
#'
#' @param vcov Anything: the user's.
#' @param dist String.
#' @param absorbs Flag: does the part have absorbed terms?
#' @noRd
hurdle_part_vcov <- function(vcov, dist, absorbs) {
  is_information <- identical(vcov, "expected") || identical(vcov, "observed")
  if (is_information || (absorbs && !is.null(vcov))) vcov else if (dist == "gamma") "expected" else "observed"
}

#' A hurdle's part with its `bread`, if it has a sandwich of its own
#'
#' That sandwich rests on the expected information, but the whole model's rests on the observed.
#'
#' @param part Fit.
#' @inheritParams hurdle_part_vcov
#' @param problem The problem that the part solved, which is evaluated only if it is needed.
#' @noRd
with_bread <- function(part, dist, problem = fit_problem(part)) {
  needs_bread <- dist != "gamma" && is_sandwich(part)
  part$bread <- if (needs_bread) part[["bread"]] %||% observed_covariance(part, problem)
  part
}

#' The problem that a part solved, with theta at its estimate
#'
#' @inheritParams with_bread
#' @param problem List from [fit_part()], which has the rows but not the constraints.
#' @noRd
solved_problem <- function(part, problem) {
  problem$shape <- NULL
  problem$constraints <- restricting_part(part$constraint)
  with_family(problem, part$family)
}
