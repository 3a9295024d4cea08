# The one table of what combines. Any two features work together unless `refusals` lists them. The checks, the advice
# in messages and the help page below all come from it.

# Each feature, as a message names it.
feature_labels <- c(
  # The fitting functions, other than keenglm() itself.
  negative_binomial = "`keenglm_nb()`", tweedie = "`keenglm_tweedie()`", hurdle = "`keenglm_hurdle()`",
  zeroinfl = "`keenglm_zeroinfl()`", path = "`keenglm_path()`", foreign_method = "another package's `method`",
  # The rows, unless they are in a data frame.
  matrix = "a matrix of predictors", chunks = "a source of chunks",
  # Arguments.
  absorb = "`absorb`", aliased = "`aliased`", constraints = "`constraints`", dispersion = "`dispersion`",
  firth = "`firth = TRUE`", frequency = "`frequency`", full_coding = "`coding = \"full\"`", vcov = "`vcov`",
  expected_vcov = "`vcov = \"expected\"`", leverage_vcov = "HC2 or HC3", adjusted_vcov = "CR2 or CR3",
  other_family = "a family other than the binomial or Poisson with one of R's links",
  # What a fit may turn out to have.
  restrictions = "constraints that restrict the model", inequalities = "inequalities",
  too_many_levels = "absorbed factors that have over 10,000 levels beside the largest one's",
  uncanonical_firth = "Firth's method under a link that is not canonical",
  unnested = "over 10,000 absorbed levels beside the largest factor's, unless all terms are nested in the clusters",
  tied = "minimum-norm or constrained coefficients", many_absorbed = "over 1,000 absorbed effects",
  nested_clusters = "absorbed terms that are nested in the clusters",
  # What other packages may ask of a fit.
  coefficient_checks = "performance's `check_collinearity()` or `check_heteroscedasticity()`",
  foreign_refit = "the `bootstrap` or `standardize` of parameters, or DHARMa's `refit`",
  marginaleffects = "the standard errors of marginaleffects", row_checks = "performance or DHARMa",
  model_matrix_sandwich = "sandwich's `meatHC()` or `vcovPC()`, or HC2 and HC3 in `vcovCL()`",
  club_sandwich = "clubSandwich", margins = "the standard errors of the margins package",
  term_covariance = "`vif()`, `waldtest()`, or a Wald or type III `Anova()`",
  # What may be asked of a fit.
  absorbed_grid = "emmeans over absorbed effects",
  add1 = "`add1()`", as_glm = "`as_glm()` or a QR decomposition", dummy_coef = "`dummy.coef()`",
  frame = "`method = \"model.frame\"`", gamma_shape = "`gamma.shape()`", leverages = "leverages",
  likelihood_ratio = "a likelihood-ratio test or profile", p_star = "`p_star()`", score_test = "Rao's test"
)

#' An entry of the table of refusals
#'
#' @param first,second Character vectors of features. Each of the first is refused with each of the second.
#' @param reason String: a clause that says why statistics or cost forbids it.
#' @param remedy String: a sentence that says what works instead.
#' @noRd
refusal <- function(first, second, reason, remedy) {
  list(first = first, second = second, reason = reason, remedy = remedy)
}

refusals <- list(
  refusal(
    "foreign_method", c("absorb", "aliased", "constraints", "dispersion", "firth", "frequency", "full_coding", "vcov"),
    "that function makes the fit, and knows nothing of keenglm's arguments", "Leave out `method`."
  ),
  refusal(
    "firth", c("negative_binomial", "tweedie", "hurdle", "zeroinfl", "other_family"),
    "Firth's adjustment is derived here for a binomial or Poisson likelihood with no other parameter",
    "Leave out `firth`."
  ),
  refusal(
    "dispersion", c("negative_binomial", "hurdle", "zeroinfl"),
    "the distribution itself determines the variance", "Leave out `dispersion`."
  ),
  refusal(
    "path", c("vcov", "dispersion"),
    "penalised coefficients have no standard errors", "Leave it out, or fit the chosen terms with `keenglm()`."
  ),
  refusal(
    "path", c("firth", "aliased"),
    "the path's own penalty already keeps the coefficients finite and chooses among aliased columns", "Leave it out."
  ),
  refusal(
    "zeroinfl", c("absorb", "constraints", "chunks"),
    "its two predictors are estimated together, from a dense information matrix and from several starts",
    "Use `keenglm_hurdle()`, which is made of ordinary fits."
  ),
  refusal(
    "hurdle", "absorbed_grid",
    "the mean is not linear in them, so the grid would need every absorbed level", "Use `average_effects()`."
  ),
  refusal(
    "expected_vcov", "zeroinfl",
    "its expected information is an infinite sum for each row", "Leave out `vcov`, for the observed information."
  ),
  refusal(
    c("leverage_vcov", "adjusted_vcov"), c("hurdle", "zeroinfl"),
    "a two-part model has no single hat matrix", "Use `vcov = \"HC1\"`, or a formula of clusters."
  ),
  refusal(
    "too_many_levels", c("leverage_vcov", "leverages", "firth"),
    "that needs every leverage, and so a dense matrix with a row and a column for each of those levels",
    "Do without it, or raise `max_columns` if there is memory for that matrix."
  ),
  refusal(
    "unnested", "adjusted_vcov",
    "the clusters' leverages would need a dense matrix with a row for each of those levels",
    "Use plain clustered errors."
  ),
  refusal(
    "chunks", c("frame", "foreign_method"), "the rows are never all in memory", "Leave out `method`."
  ),
  refusal(
    "absorb", c("as_glm", "p_star", "dummy_coef"),
    "the result would need a column for every absorbed level",
    "See `absorbed_effects()`, or put the absorbed terms in the formula."
  ),
  refusal(
    "restrictions", c("as_glm", "p_star"),
    "the result has no place for them, and so would describe another model", "Use the fit without them."
  ),
  refusal(
    "inequalities", "score_test",
    "the score is not 0 at an active inequality", "Use the likelihood-ratio test."
  ),
  refusal(
    "firth", c("add1", "score_test"),
    "the penalty is that of the largest model, and the ordinary score is not 0 at the estimate",
    "Fit the larger model, and use `drop1(test = \"LRT\")` or `summary()`."
  ),
  refusal(
    "uncanonical_firth", "likelihood_ratio",
    "the estimate then maximises no penalised likelihood", "Use the Wald tests of `summary()` or `estimable()`."
  ),
  refusal(
    "frequency", "gamma_shape",
    "MASS would take the frequencies for weights", "Use `1 / summary(fit)$dispersion`."
  ),
  refusal(
    "tied", "term_covariance",
    "the constraints tie a term's coefficients together, so their covariance is singular",
    "Use `estimable()` or `drop1()`, or a fit with contrasts and no constraints."
  ),
  refusal(
    c("absorb", "tied"), "coefficient_checks",
    "performance takes the reported coefficients for all the free ones",
    "Use a fit with contrasts, no constraints, and every term in its formula."
  ),
  refusal(
    c("absorb", "constraints", "tied"), "foreign_refit",
    "those packages would refit another model", "Leave out that argument."
  ),
  refusal(
    "frequency", "row_checks",
    "they take each row for one observation", "Repeat the rows, and fit without `frequency`."
  ),
  refusal(
    "absorb", "model_matrix_sandwich",
    "they need a column for every absorbed level",
    "Use `vcovHC()` or the fit's own `vcov`, or put the absorbed terms in the formula."
  ),
  refusal(
    c("absorb", "frequency", "tied"), "club_sandwich",
    "it takes the model matrix for the whole model, and each row for one observation", "Use `vcov = CR2 ~ cluster`."
  ),
  refusal(
    "absorb", "margins", "they would leave out the uncertainty of the absorbed effects", "Use `average_effects()`."
  ),
  refusal(
    "many_absorbed", "marginaleffects",
    "it would predict all the rows again for each absorbed effect", "Use `average_effects()` or `estimable()`."
  ),
  refusal(
    "nested_clusters", "marginaleffects",
    "their scores sum to 0 in each cluster, which leaves out their uncertainty",
    "Use `average_effects()` or `estimable()`."
  )
)

#' The features that a spec asks for
#'
#' @param spec Spec.
#' @noRd
spec_features <- function(spec) {
  type <- spec$vcov$type
  c(
    if (!is.null(spec$absorb)) "absorb", if (length(spec$constraints) > 0L) "constraints",
    if (!is.null(spec$dispersion)) "dispersion", if (spec$firth) "firth",
    if (!is.null(spec$extras$frequency)) "frequency", if (spec$coding == "full") "full_coding",
    if (!is.null(type)) c("vcov", if (leverage_power(type) > 0L) "leverage_vcov"),
    if (is_adjusted(spec$vcov)) "adjusted_vcov",
    if (is.null(spec$native) || !any(.subset2(spec$family, "family") == c("binomial", "poisson"))) "other_family"
  )
}

#' The features that a fit has
#'
#' @param object Fit, perhaps without its class.
#' @noRd
fit_features <- function(object) {
  spec <- fit_spec(object)
  spec$vcov <- fit_inference(object)
  # A model with a shape parameter sets the dispersion itself.
  if (!is.null(spec$shape)) spec$dispersion <- NULL
  canonical <- identical(object$family$link, c(binomial = "logit", poisson = "log")[object$family$family][[1L]])
  c(
    spec_features(spec), object$family[["feature"]] %||% spec$shape$feature,
    if (isTRUE(object$totals$repeated)) "frequency",
    if (is_restricted(object)) c("constraints", "restrictions"), if (has_inequalities(object)) "inequalities",
    if (is_too_large_to_factorise(object$recipe, spec$absorb, spec$control)) {
      c("too_many_levels", if (has_unnested_solves(object)) "unnested")
    },
    if (spec$firth && !canonical) "uncanonical_firth", if (has_tied_coefficients(object)) "tied"
  )
}

#' The message that refuses some features together, or `NULL` if they combine
#'
#' @param features Character vector.
#' @noRd
refusal_message <- function(features) {
  if (length(features) < 2L) {
    return(NULL)
  }
  for (entry in refusals) {
    first <- entry$first[entry$first %in% features]
    second <- if (length(first) > 0L) entry$second[entry$second %in% features]
    if (length(second) > 0L) {
      pair <- feature_labels[c(first[[1L]], second[[1L]])]
      cause <- paste0("keenglm cannot combine ", pair[[1L]], " with ", pair[[2L]], ": ", entry$reason, ".")
      return(paste(cause, entry$remedy))
    }
  }
}

#' Stop unless some features combine
#'
#' @inheritParams refusal_message
#' @noRd
check_combination <- function(features) {
  if (length(features) < 2L) {
    return(invisible())
  }
  # Reading the table takes a tenth of a small path's time, so each answer is kept.
  message <- remembered(paste(features, collapse = "+"), as.character(refusal_message(features)))
  if (length(message) > 0L) abort_input(message)
}

#' Stop unless a fit offers a feature
#'
#' @inheritParams fit_features
#' @param feature Character vector.
#' @noRd
check_offered <- function(object, feature) {
  check_combination(c(fit_features(object), feature))
}

#' Could a fit have a further feature? A message asks this before it advises one
#'
#' @inheritParams check_offered
#' @noRd
is_offered <- function(object, feature) {
  is.null(refusal_message(c(fit_features(object), feature)))
}

#' The table of refusals in Markdown, for the help page
#'
#' @noRd
refusal_table <- function() {
  listed <- function(features) paste(feature_labels[features], collapse = "; ")
  lines <- vapply(refusals, function(entry) {
    cells <- c(listed(entry$first), listed(entry$second), paste0("Because ", entry$reason, "."), entry$remedy)
    paste("|", paste(cells, collapse = " | "), "|")
  }, "")
  c("@details", "| This | is refused with | Why | Instead |", "| --- | --- | --- | --- |", lines)
}

#' What combines with what
#'
#' Every fitting function takes `absorb`, `constraints`, `dispersion`, `firth`, `frequency` and `vcov`, with the same
#' meaning, whether the rows are in a data frame, a matrix or chunks. These work together, and with every method,
#' unless statistics or cost forbids it. The table lists those cases. Each gives an error of class
#' `keenglm_error_input`, and no argument is ever ignored.
#'
#' @eval refusal_table()
#' @name keenglm_combinations
NULL
