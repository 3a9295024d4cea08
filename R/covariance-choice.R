# The covariance that standard errors come from. Unless it is the expected one, a fit holds it as `inference`:
#   type        one of `covariance_types`, "clustered", "CR2", "CR3", or "given" for a user's matrix
#   clusters    the one-sided formula of any clusters, and in `counts` how many each of its terms has
#   nested      the labels of the absorbed terms that are nested in those
#   covariance  an operator (see covariance.R) over all the solution's coefficients, or over just the reported ones
#   scale       what it is multiplied by; absent where that is the dispersion
#   rotated     under CR2 and CR3, what their degrees of freedom need; see covariance-adjusted.R
#   checked     what tells which variances are not positive; see inference-variances.R
#   notes       its warnings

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
#' | `CR2 ~ firm`, `CR3 ~ firm` | The same for one term, corrected for few or unequal clusters |
#'
#' The sandwiches are those of `sandwich::vcovHC()` and `sandwich::vcovCL()` for a `glm` fit. They do not
#' depend on the dispersion, and hold a negative binomial's theta fixed. Leverages and measures of
#' influence always use the expected information.
#'
#' With `absorb`, clustered errors are also multiplied by (n - 1) / (n - K), as in fixest. K counts the
#' coefficients, the constant, any slopes in brackets, and the levels of the absorbed terms that are not
#' nested in the clusters. Clustered errors cannot measure the uncertainty of a nested term's effects, so
#' `predict()` then refuses to give any.
#'
#' @section Tests and intervals:
#' Tests are z if the dispersion is fixed, and otherwise t. With clusters, t has one degree of freedom
#' less than the smallest number of them. `confint()` gives Wald limits on the same terms. Likelihood
#' ratios take no account of a sandwich, so [anova()], [drop1()] and [profile()] warn.
#'
#' Separated rows carry no information, and nor do singletons: rows that an absorbed term fits exactly,
#' because their level has no others. They count in no dispersion, correction, number of clusters or test,
#' so every standard error and p-value is that of the fit without them. Printed output gives their
#' number. [nobs()] and [df.residual()] still include them.
#'
#' @section Clusters:
#' Each distinct value of a variable is a cluster, whatever its type, and `~ state:year` clusters by
#' the pairs. Variables are looked up in the data, and then where the formula was written. A missing
#' value follows `na.action` in the fit, and is an error afterwards. Rows of weight 0 do not count.
#' One cluster is an error, and fewer than ten give a warning.
#'
#' A variance may fail to be positive: clustering by several terms subtracts one matrix from others, and a
#' coefficient that rests on one cluster has a variance of 0. Its standard error is then `NA`, with a
#' warning. No eigenvalue is altered, so the other errors are exact and `vcov()` shows the matrix as it is.
#'
#' The memory needed is a number for each cluster and each coefficient that its rows involve. Past
#' 1,000 coefficients the fit keeps those of its largest factor, even when it is slim.
#'
#' @section Few clusters:
#' With fewer than about 30 clusters, the usual test rejects too often. CR2 multiplies each cluster's working residuals
#' by the inverse square root of I - H, where H is its block of the hat matrix, and CR3 by the inverse. Each
#' coefficient, function or prediction then has a t test on its own degrees of freedom, by Satterthwaite's
#' approximation, whether or not the dispersion is fixed. These are the values of `clubSandwich::coef_test()` for an
#' ordinary linear model of the working response and the columns, each times the root of the working weight. For a `glm`
#' fit itself, clubSandwich scales the clusters' blocks in another way, so its errors can differ by several percent.
#' Joint tests use one less than the number of clusters.
#'
#' A cluster may have any number of rows. For the degrees of freedom the fit keeps, even when it is slim,
#' a small matrix for each cluster. Absorbed terms that are nested in the clusters cost next to nothing.
#' With several large absorbed factors that are not, CR2 and CR3 need a factorisation, as HC2 and HC3 do;
#' see [keenglm_combinations] for its limit.
#'
#' @references
#' Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression with
#' multi-stage samples. *Survey Methodology* 28, 169-181.
#'
#' Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust variance estimation and
#' hypothesis testing in fixed effects models. *Journal of Business & Economic Statistics* 36, 672-683.
#'
#' @examples
#' fit <- keenglm(weight ~ Time + Diet, Gamma("log"), ChickWeight, vcov = ~Chick)
#' summary(fit)
#' confint(fit, "Time")
#' confint(fit, "Time", vcov = CR2 ~ Chick)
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
    return(read_cluster_choice(vcov, name))
  }
  if (!is_string(vcov) || !vcov %in% covariance_types) {
    abort_input(
      "`", name, "` must be one of ", toString(dQuote(covariance_types, FALSE)),
      ", or a formula of variables to cluster by, such as ~ firm or CR2 ~ firm."
    )
  }
  list(type = as.vector(vcov))
}

#' The same for a formula, whose left side may name CR2 or CR3
#'
#' @param vcov Formula.
#' @inheritParams read_covariance_choice
#' @noRd
read_cluster_choice <- function(vcov, name) {
  choice <- list(type = if (length(vcov) == 3L) deparse1(vcov[[2L]]) else "clustered", clusters = vcov)
  if (is_adjusted(choice)) choice$clusters <- vcov[-2L]
  terms <- attr(cluster_terms(choice$clusters, name), "term.labels")
  if (is_adjusted(choice) && length(terms) > 1L) {
    abort_input(
      choice$type, " is defined for one clustering term. Use ", choice$type, " ~ ", terms[[1L]], ", or ",
      deparse1(choice$clusters), " without the correction."
    )
  }
  choice
}

#' Stop at the arguments by which other packages ask for robust errors
#'
#' @param ... A method's further arguments. Only `type` is evaluated.
#' @param .name String: the argument to use instead, or `NULL` if the method has none.
#' @noRd
check_covariance_arguments <- function(..., .name = "vcov") {
  if (...length() == 0L) {
    return(invisible())
  }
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
  if (is.null(choice)) {
    return(object)
  }
  if (is.null(object$fitted.values)) {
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
  # Fits saved in format 2 counted singletons as clusters, and had some matrices repaired, so they cannot be compared.
  if (is.null(own$checked) && (fit_report(object)$hidden > 0L || length(own$counts) > 1L)) {
    return(invisible())
  }
  again <- without_hidden(fit_inference(suppressWarnings(renew_inference(object)))$covariance, object)$variances
  before <- without_hidden(own$covariance, object)$variances
  if (any(abs(again - before) > 1e-6 * again + 1e-12 * finite_size(again), na.rm = TRUE)) {
    abort_changed_clusters(own$clusters)
  }
}

#' Signal that the variables of a fit's clusters no longer hold what they held
#'
#' @param clusters Formula.
#' @noRd
abort_changed_clusters <- function(clusters) {
  abort_input("The clusters in `", deparse1(clusters), "` have changed since the fit. Fit again.")
}

#' Warn that likelihood ratios take no account of a robust covariance
#'
#' @param fits List of fits, and perhaps other things.
#' @param action String: what gives the ratios, such as "anova()".
#' @noRd
warn_of_likelihood_test <- function(fits, action) {
  is_robust <- function(fit) inherits(fit, "keenglm") && is_sandwich(fit)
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
    return(uninformative_remark(object))
  }
  counts <- inference$counts
  listed <- paste0(names(counts), " (", format_count(counts), " clusters)")
  source <- switch(inference$type,
    given = "from the covariance given as `vcov`",
    observed = "from the observed information",
    clustered = paste("clustered by", paste(listed, collapse = " and ")),
    CR2 = ,
    CR3 = paste0("clustered by ", listed, " and corrected by ", inference$type, ", with Satterthwaite's df"),
    paste0("robust (", inference$type, ")")
  )
  c(
    paste0("Standard errors are ", source, "."), uninformative_remark(object),
    # A note on very few clusters gives this advice itself.
    if (!any(counts < 10)) adjusted_advice(object), if (length(inference$notes) > 0L) paste("Warning:", inference$notes)
  )
}
