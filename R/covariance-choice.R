# The covariance that standard errors come from. Unless it is the expected one, a fit holds it as `inference`:
#   type, clusters  the choice: one of `covariance_types`, "clustered" with its formula, or "given"
#   covariance      see covariance.R; it is that of the `solution`, but a given one is of the reported coefficients
#   scale           its multiplier; absent where that is the dispersion
#   counts          the number of clusters in each term
#   notes           its warnings

#' Robust, clustered and other standard errors
#'
#' Give `vcov` to a fitting function, and the fit uses that covariance everywhere: in [vcov()],
#' [summary()], [confint()], [predict()], [estimable()], [constrain()] and other packages. Printed
#' output names it. To choose afterwards, give `type` to `vcov()`, or `vcov` to `summary()`,
#' `confint()`, `predict()`, `estimable()` or `broom::tidy()`. That needs the fit's rows, and a matrix or
#' a function of the fit will then do too.
#'
#' | `vcov` | Covariance |
#' | --- | --- |
#' | `"expected"` | The inverse of the expected information, times the dispersion, as from [glm()] |
#' | `"observed"` | The same for the observed information. It differs under a link that is not canonical |
#' | `"HC0"` | The sandwich, which holds even if the variance function is wrong |
#' | `"HC1"` | HC0 times the rows over the residual degrees of freedom |
#' | `"HC2"`, `"HC3"` | HC0 with each row's term divided by one minus its leverage, or by the square of that |
#' | `~ firm + year` | The sandwich for rows that are correlated within each of up to three terms |
#'
#' The sandwiches are those of `sandwich::vcovHC()` and `sandwich::vcovCL()` for a `glm` fit. They do not
#' depend on the dispersion, and hold a negative binomial's theta fixed. Leverages and measures of
#' influence always use the expected information.
#'
#' With `absorb`, the covariance is that of the slopes, so `predict()` has standard errors only under
#' `"expected"`. HC2 and HC3 are refused where several large factors are absorbed.
#'
#' @section Tests and intervals:
#' Tests are z if the dispersion is fixed, and otherwise t. With clusters, t has one degree of freedom
#' less than the smallest number of them. `confint()` gives Wald limits on the same terms. Likelihood
#' ratios take no account of a sandwich, so [anova()], [drop1()] and [profile()] warn.
#'
#' @section Clusters:
#' Each distinct value of a variable is a cluster, whatever its type, and `~ state:year` clusters by
#' the pairs. Variables are looked up in the data, and then where the formula was written. A missing
#' value follows `na.action` in the fit, and is an error afterwards. Rows of weight 0 do not count.
#'
#' One cluster is an error, and fewer than ten give a warning. With several terms the matrix may have
#' negative eigenvalues. They are then set to 0, with a warning. Past 1,000 coefficients only the
#' variances are checked, and a negative one becomes `NaN`.
#'
#' The memory needed is a number for each cluster and each coefficient that its rows involve. Past
#' 1,000 coefficients the fit keeps those of its largest factor, even when it is slim.
#'
#' @examples
#' fit <- keenglm(weight ~ Time + Diet, Gamma("log"), ChickWeight, vcov = ~Chick)
#' summary(fit)
#' confint(fit, "Time")
#' confint(fit, "Time", vcov = "HC3")
#' sqrt(diag(vcov(fit, type = "expected")))
#' @name keenglm_vcov
NULL

covariance_types <- c("expected", "observed", "HC0", "HC1", "HC2", "HC3")

#' Check a choice of covariance
#'
#' @param vcov Anything.
#' @param name String: the argument.
#' @return A list with its `type`, and any `clusters`; `NULL` for the expected information.
#' @noRd
read_covariance_choice <- function(vcov, name = "vcov") {
  if (is.null(vcov) || identical(vcov, "expected")) {
    return(NULL)
  }
  if (inherits(vcov, "formula")) {
    cluster_terms(vcov, name)
    return(list(type = "clustered", clusters = vcov))
  }
  if (!is_string(vcov) || !vcov %in% covariance_types) {
    abort_input(
      "`", name, "` must be one of ", toString(dQuote(covariance_types, FALSE)),
      ", or a formula of variables to cluster by, such as ~ firm."
    )
  }
  list(type = as.vector(vcov))
}

#' Stop at the arguments by which other packages ask for robust errors
#'
#' @param ... A method's further arguments. Only `type` is evaluated.
#' @param .name String: the argument to use instead, or `NULL` if the method has none.
#' @noRd
check_covariance_arguments <- function(..., .name = "vcov") {
  misplaced <- intersect(...names(), c("cluster", "robust", "vcov"))
  # Other packages pass a `type` of their own along, so only one that vcov() would take is a mistake.
  type <- if ("type" %in% ...names()) ...elt(match("type", ...names()))
  if (inherits(type, "formula") || is_string(type) && type %in% covariance_types) misplaced <- c(misplaced, "type")
  if (length(misplaced) > 0L && is.null(.name)) {
    abort_input(
      "There is no argument `", misplaced[[1L]], "` here. For robust or clustered errors, give `vcov` to summary(), ",
      "confint(), estimable() or the function that fits; see ?keenglm_vcov."
    )
  }
  if (length(misplaced) > 0L) {
    abort_input(
      "There is no argument `", misplaced[[1L]], "`. Use ", .name, " = ~ firm for clustered errors, or ", .name,
      " = \"HC1\" for robust ones; see ?keenglm_vcov."
    )
  }
}

#' A fit with the covariance that a method was asked for
#'
#' @param object Fit.
#' @param vcov Anything; `NULL` keeps the fit's own.
#' @param original The fit as the user gave it.
#' @inheritParams read_covariance_choice
#' @noRd
with_vcov <- function(object, vcov, original = object, name = "vcov") {
  if (is.null(vcov)) {
    return(object)
  }
  object <- in_current_format(object)
  if (name == "vcov" && !is.character(vcov) && !inherits(vcov, "formula")) {
    given <- dense_covariance(given_covariance(vcov, object, original))
    object$inference <- list(type = "given", covariance = given, scale = 1)
    return(object)
  }
  choice <- read_covariance_choice(vcov, name)
  if (has_covariance(object, choice)) {
    return(object)
  }
  object$inference <- NULL
  if (!is.null(choice) && is.null(object$fitted.values)) {
    abort_input("Another covariance needs the rows, which this model does not hold. Give `vcov` when fitting.")
  }
  add_inference(object, choice)
}

#' Does a fit hold this choice of covariance already?
#'
#' @param object Fit.
#' @param choice List from [read_covariance_choice()], or `NULL`.
#' @noRd
has_covariance <- function(object, choice) {
  own <- fit_inference(object)
  # While the rows are at hand, a formula is read again: its variables may differ from those of the fit.
  settled <- is.null(choice$clusters) || is.null(object$fitted.values)
  settled && identical(choice$type, own$type) && identical(choice$clusters[[2L]], own$clusters[[2L]])
}

#' The `inference` field of a fit, or `NULL`
#'
#' @param object Fit.
#' @noRd
fit_inference <- function(object) {
  .subset2(object, "inference")
}

#' A refitted model with the covariance that its original had chosen
#'
#' @param object Fit with its rows.
#' @noRd
renew_inference <- function(object) {
  add_inference(object, fit_inference(object))
}

#' Stop if a fit's clusters, which are read again for a refit, no longer give its covariance
#'
#' @inheritParams fit_inference
#' @noRd
check_same_clusters <- function(object) {
  own <- fit_inference(object)
  if (is.null(own$clusters) || is.null(object$fitted.values)) {
    return(invisible())
  }
  again <- fit_inference(suppressWarnings(renew_inference(object)))$covariance$variances
  if (any(abs(again - own$covariance$variances) > 1e-6 * again + 1e-12 * finite_size(again), na.rm = TRUE)) {
    abort_input("The clusters in `", deparse1(own$clusters), "` have changed since the fit. Fit again.")
  }
}

#' The chosen covariance of a fit's reported coefficients, before its [covariance_scale()]
#'
#' @inheritParams fit_inference
#' @noRd
chosen_covariance <- function(object) {
  inference <- fit_inference(object)
  if (is.null(inference)) {
    return(fit_covariance(object))
  }
  if (inference$type == "given") inference$covariance else reported_covariance(inference$covariance, object)
}

#' The same for a solution, which serves for whatever is estimable. It is of the centred coefficients
#'
#' @inheritParams fit_inference
#' @noRd
centred_covariance <- function(object) {
  solution <- fit_solution(object)
  covariance <- fit_inference(object)$covariance %||% solution_covariance(solution)
  if (covariance_size(covariance) < length(solution$centre)) {
    abort_input("This covariance is of the slopes alone, and not of the absorbed effects. Use vcov = \"expected\".")
  }
  if (!is.null(covariance$centre) || all(solution$centre == 0)) {
    return(covariance)
  }
  count <- length(solution$centre)
  centring <- replace_rows(unit_rows(seq_len(count), count), 1L, t(replace(solution$centre, 1L, 1)))
  c(mapped_covariance(covariance, centring, solution$centre), list(centre = solution$centre))
}

#' What the chosen covariance is to be multiplied by
#'
#' @inheritParams fit_inference
#' @param dispersion Anything: the user's, or `NULL`.
#' @noRd
covariance_scale <- function(object, dispersion = NULL) {
  dispersion <- check_dispersion(dispersion)
  fit_inference(object)$scale %||% dispersion %||% object$totals$dispersion
}

#' The degrees of freedom of a Wald statistic: `Inf` when the dispersion is known
#'
#' @inheritParams covariance_scale
#' @noRd
wald_df <- function(object, dispersion = NULL) {
  if (!is.null(dispersion) || !object$totals$estimated) {
    return(Inf)
  }
  counts <- fit_inference(object)$counts
  if (object$df.residual <= 0) NaN else if (is.null(counts)) object$df.residual else min(counts) - 1
}

#' Wald limits for all of a fit's coefficients, as a matrix
#'
#' @inheritParams fit_inference
#' @param level Number between 0 and 1.
#' @noRd
wald_limits <- function(object, level) {
  # As in confint.default(), the model's own covariance goes with the normal quantile.
  quantile <- wald_quantile(level, if (is.null(fit_inference(object))) Inf else wald_df(object))
  errors <- sqrt(chosen_covariance(object)$variances * covariance_scale(object))
  errors[which(is_infinite_coefficient(object))] <- NA
  object$coefficients + outer(errors, c(-quantile, quantile))
}

#' Warn that likelihood ratios take no account of a robust covariance
#'
#' @param fits List of fits, and perhaps other things.
#' @param action String: what gives the ratios, such as "anova()".
#' @noRd
warn_of_likelihood_test <- function(fits, action) {
  is_robust <- function(fit) inherits(fit, "keenglm") && !is.null(fit_inference(fit)$scale)
  if (any(vapply(fits, is_robust, NA))) {
    warn(
      c("covariance", "input"), action, " rests on the likelihood, and ignores the robust covariance. ",
      "For tests that use it, see summary(), estimable() and car::Anova(test.statistic = \"Wald\")."
    )
  }
}

#' What printed output says of a fit's covariance, or `NULL`
#'
#' @inheritParams fit_inference
#' @noRd
covariance_remarks <- function(object) {
  inference <- fit_inference(object)
  if (is.null(inference)) {
    return(NULL)
  }
  counts <- inference$counts
  listed <- paste0(names(counts), " (", format_count(counts), " clusters)")
  source <- switch(inference$type,
    given = "from the covariance given as `vcov`",
    observed = "from the observed information",
    clustered = paste("clustered by", paste(listed, collapse = " and ")),
    paste0("robust (", inference$type, ")")
  )
  c(paste0("Standard errors are ", source, "."), if (length(inference$notes) > 0L) paste("Warning:", inference$notes))
}
