# What hurdle and zero-inflated fits share. Such a fit is plain R data, with the fields of pscl's fits and these:
#   parts       the `count` and `zero` fits. A hurdle's are ordinary fits. A zero-inflated model's only describe the
#               columns and the rows, at the joint estimate. An absorbed part may have a `bread`; see with_bread()
#   feature     "hurdle" or "zeroinfl", as in combinations.R
#   inference   the covariance that the user chose; see two-part-covariance.R
#   notes       the warnings, named by their kinds
#   inverse_information  of a zero-inflated model: for all the coefficients, and then log(theta) if it is estimated

# The arguments of keenglm() and keenglm_chunked() that these models take through their dots.
passed_to_two_parts <- c("singular.ok", "coding", "cluster", "cache", "progress")

#' Fit a two-part model
#'
#' @param feature String: "hurdle" or "zeroinfl".
#' @param fit_parts Function of a model from [two_part_model()] and of a source. It gives the `parts`, the `notes`,
#'   `theta`, `loglik` and whether it `converged`.
#' @param dists,links Character vectors: the choices that the model offers.
#' @inheritParams model_spec
#' @noRd
fit_two_part <- function(call, frame, caller, feature, fit_parts, dists, links) {
  check_own_family(call, paste0("keenglm_", feature))
  model <- two_part_model(call, frame, caller, feature, dists, links)
  data <- if (!is.null(call[["data"]])) frame$data
  with_source(model$spec, model$formulas$full, data, function(source) {
    fit <- assemble_two_part(fit_parts(model, source), model, source)
    fit <- add_two_part_inference(fit, model$spec$vcov, source$job)
    raise_two_part_notes(fit$notes)
    keep_two_part_components(fit, frame$model, frame$x, frame$y)
  })
}

#' The checked arguments of a two-part model: its `spec` and `formulas`, and what differs between its parts
#'
#' @inheritParams fit_two_part
#' @noRd
two_part_model <- function(call, frame, caller, feature, dists, links) {
  model <- list(
    feature = feature, dist = check_choice(frame$dist, "dist", dists), link = check_choice(frame$link, "link", links),
    formulas = two_part_formulas(frame$formula, caller), absorb = frame$absorb, vcov = frame$vcov
  )
  frame$absorb <- joint_absorb(model$absorb)
  features <- c(feature, if (identical(model$vcov, "expected")) "expected_vcov")
  model$spec <- model_spec(call, frame, caller, features, zero_part_family(model$link, feature), passed_to_two_parts)
  start <- model$start <- model$spec$start
  model$spec$start <- NULL
  known <- c(part_names, if (model$dist == "negbin") "theta")
  if (length(start) > 0L && !(is.list(start) && !is.null(names(start)) && all(names(start) %in% known))) {
    abort_input("`start` must be a list with any of ", enumerate(known, quote = "`"), ".")
  }
  if (!is.null(start$theta)) check_number(start$theta, "start$theta", 0, open = TRUE)
  model
}

#' The spec of one part
#'
#' @param model List from [two_part_model()].
#' @param part String.
#' @param family Family object.
#' @noRd
part_spec <- function(model, part, family) {
  spec <- model$spec
  spec$family <- family
  spec$native <- native_engine(family)
  if (is_by_part(model$absorb)) spec$absorb <- read_absorb(model$absorb[[part]])
  spec$constraints <- part_constraints(spec$constraints, part)
  spec$vcov <- NULL
  spec$start <- model$start[[part]]
  # As in pscl, the `offset` argument belongs to the count part.
  if (part == "zero") spec$call$offset <- NULL
  spec
}

#' Fit one part. Its own warnings are held back, to be raised with the whole fit
#'
#' @param spec Spec from [part_spec()].
#' @param source Source for the full formula.
#' @inheritParams part_spec
#' @return A list: the `fit`, and its `problem`.
#' @noRd
fit_part <- function(model, part, spec, source) {
  source <- part_source(source, model$formulas[[part]], spec)
  # Contrasts may be meant for a factor of the other part.
  other <- setdiff(all.vars(model$formulas$full), all.vars(model$formulas[[part]]))
  if (is.list(spec$contrasts)) spec$contrasts <- spec$contrasts[!names(spec$contrasts) %in% other]
  withCallingHandlers(
    {
      rows <- source_rows(source, spec)
      fit <- fit_rows(rows, spec)
    },
    keenglm_error_no_rows = function(error) abort_only_zeros(),
    keenglm_error_constraints = function(error) abort("constraints", in_part(part, conditionMessage(error))),
    keenglm_warning = function(warning) {
      is_about_data <- inherits(warning, "keenglm_warning_input") && !inherits(warning, "keenglm_warning_covariance")
      if (!is_about_data) invokeRestart("muffleWarning")
    }
  )
  # The model frame holds the clusters, so they are needed to make it again.
  if (is.null(source$job)) fit$options$clusters <- model$spec$vcov$clusters
  list(fit = fit, problem = rows_problem(rows, replace(spec, "constraints", list(NULL))))
}

#' Signal that a response is never positive
#'
#' @noRd
abort_only_zeros <- function() {
  abort_input(
    "The response has only zeros in the rows that take part, so the count part has nothing to fit. ",
    "Check the data, `subset`, missing values and zero weights."
  )
}

#' Messages about one part, with their names
#'
#' @param messages Character vector.
#' @inheritParams part_spec
#' @noRd
in_part <- function(part, messages) {
  with_names(sprintf("In the %s part: %s", part, messages), names(messages))
}

#' The note for a response that is never 0
#'
#' @param remedy String: a sentence.
#' @noRd
no_zeros_note <- function(remedy) {
  c(separation = paste(
    "The response has no zeros, so the zero part has no finite estimate. The count part is not affected.", remedy
  ))
}

#' Raise the notes of a two-part fit. A name may list several kinds
#'
#' @param notes Named character vector.
#' @noRd
raise_two_part_notes <- function(notes) {
  for (k in seq_along(notes)) warn(strsplit(names(notes)[[k]], " ")[[1L]], notes[[k]])
}

#' A two-part fit, before its covariance is chosen
#'
#' @param result List from the function that fits the parts.
#' @inheritParams fit_part
#' @noRd
assemble_two_part <- function(result, model, source) {
  parts <- result$parts
  count <- parts$count
  rows <- stats::nobs(parts$zero)
  estimates_shape <- model$dist %in% c("negbin", "gamma")
  terms <- lapply(parts, function(part) stats::terms(stats::formula(part)))
  fit <- c(result, list(
    coefficients = lapply(parts, `[[`, "coefficients"), n = rows,
    df.residual = rows - count$rank - parts$zero$rank - estimates_shape, df.null = rows - 2L,
    dist = model$dist, link = model$link, feature = model$feature, call = model$spec$call,
    formula = model$formulas$given, terms = c(terms, full = attr(source$frame, "terms")),
    format_version = format_version, package = package_anchor
  ))
  class(fit) <- c(paste0("keenglm_", model$feature), "keenglm_two_part")
  if (!is.null(source$job)) {
    return(without_two_part_rows(fit))
  }
  fit$fitted.values <- two_part_distribution(fit, count$linear.predictors, parts$zero$linear.predictors)$mean
  fit$y <- count$y
  fit$model <- source$frame
  fit$na.action <- attr(source$frame, "na.action")
  fit
}

#' Keep or drop a two-part fit's optional components
#'
#' @param fit Two-part fit.
#' @inheritParams keenglm
#' @noRd
keep_two_part_components <- function(fit, model, x, y) {
  if (check_flag(x, "x")) fit$x <- lapply(fit$parts, stats::model.matrix)
  if (!check_flag(y, "y")) fit$y <- NULL
  fit$parts <- lapply(fit$parts, keep_components, model, FALSE, y)
  # The count part has every column of the full frame. It has copied them if they might be changed in place.
  frame <- .subset2(fit$parts$count, "model")
  if (is.null(frame)) fit$model <- NULL else fit$model[] <- frame[names(fit$model)]
  fit
}

#' The work of [slim()] for a two-part fit
#'
#' @param fit Two-part fit.
#' @noRd
without_two_part_rows <- function(fit) {
  fit$parts <- lapply(fit$parts, slim)
  fit[c("fitted.values", "y", "x", "model", "na.action")] <- NULL
  fit$call <- slim_call(fit$call)
  # A formula holds on to the environment where it was written, and so perhaps to the data.
  env <- environment(fit$parts$count$terms)
  bare_formula <- function(formula) stats::as.formula(bare_code(call("~", formula[[2L]], formula[[3L]])), env)
  fit$formula <- bare_formula(fit$formula)
  fit$terms <- lapply(fit$terms, function(terms) stats::terms(bare_formula(terms)))
  # The count part's slim terms hold the variables of both parts, with their constants.
  attr(fit$terms$full, "predvars") <- attr(fit$parts$count$terms, "predvars")
  if (!is.null(fit$inference$clusters)) environment(fit$inference$clusters) <- globalenv()
  fit
}

#' A two-part fit's parts, with its coefficients, which the user may have edited
#'
#' @param object Two-part fit.
#' @noRd
fit_parts <- function(object) {
  Map(function(part, coefficients) `$<-`(part, "coefficients", coefficients), object$parts, object$coefficients)
}
