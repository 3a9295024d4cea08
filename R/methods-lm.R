#' Other methods for linear models
#'
#' These give what they give for a `glm` fit, or an error where the fit does not hold what they
#' need. `simulate()` draws the same values as for a `glm` fit with the same seed, and respects a
#' fixed dispersion. On a minimum-norm or constrained fit, those that rest on the QR describe
#' [as_glm()] of it. [MASS::gamma.shape()] has a method too.
#'
#' @param object,x,z A fit from [keenglm()].
#' @param nsim Whole number of responses to simulate.
#' @param seed Number for [set.seed()], or `NULL` to go on with the current stream.
#' @param full Flag: include aliased columns, or rows with a weight of 0?
#' @param ... Passed to the method for `glm` or `lm` objects.
#' @return See each generic.
#' @examples
#' fit <- keenglm(breaks ~ wool + tension, poisson, warpbreaks)
#' head(simulate(fit, 2, seed = 1))
#' dummy.coef(fit)
#' @name keenglm_lm_methods
NULL

#' @rdname keenglm_lm_methods
#' @export
simulate.keenglm <- function(object, nsim = 1, seed = NULL, ...) {
  check_has_rows(object, "simulate()")
  nsim <- check_number(nsim, "nsim", 1, .Machine$integer.max, whole = TRUE)
  if (!is.null(seed)) check_number(seed, "seed", -.Machine$integer.max, .Machine$integer.max)
  family <- object$family$family
  if (!is.null(tweedie_power(object$family))) object$family$simulate <- simulate_tweedie
  if (family != "gaussian" && is.null(object$family$simulate)) {
    abort_input("The ", family, " family has no distribution to simulate from. Use a family with a likelihood.")
  }
  dispersion <- object$totals$dispersion
  repeated <- !is.null(object[["frequency"]])
  # The family's own function reads binomial counts from the frame, which must be checked first.
  if (!is.null(object$terms)) object$model <- stats::model.frame(object)
  # The families' functions mix padded and unpadded vectors, so they are given none that is padded.
  omitted <- object$na.action
  object$na.action <- NULL
  object$prior.weights <- per_observation(object$prior.weights, object[["frequency"]])
  object$weights <- per_observation(object$weights, object[["frequency"]])
  if (family == "gaussian") object$deviance <- dispersion * object$df.residual
  # The family's own function estimates the shape by maximum likelihood, which zeros and frequencies rule out.
  if (family == "Gamma" && (object$totals$adjusted || repeated || !object$totals$estimated)) {
    object$family$simulate <- function(object, nsim) {
      shape <- stats::weights(object) / dispersion
      stats::rgamma(nsim * length(shape), shape, shape / stats::fitted(object))
    }
  }
  class(object) <- union(class(object), c("glm", "lm"))
  draws <- with_input_errors(utils::getS3method("simulate", "lm")(object, nsim, seed, ...), "simulate() failed")
  if (!inherits(omitted, "exclude")) {
    return(draws)
  }
  places <- stats::naresid(omitted, with_names(seq_len(nrow(draws)), row.names(draws)))
  structure(draws[places, , drop = FALSE], row.names = make.unique(names(places)), seed = attr(draws, "seed"))
}

#' @rdname keenglm_lm_methods
#' @export
case.names.keenglm <- function(object, full = FALSE, ...) {
  check_has_rows(object, "case.names()")
  weights <- stats::weights(object)
  if (check_flag(full, "full")) names(weights) else names(weights)[is.na(weights) | weights > 0]
}

#' @rdname keenglm_lm_methods
#' @export
variable.names.keenglm <- function(object, full = FALSE, ...) {
  aliased <- is.na(object$coefficients)
  c(object$recipe$names[!aliased], if (check_flag(full, "full")) object$recipe$names[aliased])
}

#' @rdname keenglm_lm_methods
#' @export
labels.keenglm <- function(object, ...) {
  term_labels(object)[unique(object$recipe$assign[!is.na(object$coefficients)])]
}

#' @rdname keenglm_lm_methods
#' @export
dummy.coef.keenglm <- function(object, ...) {
  check_has_rows(object, "dummy.coef()")
  check_offered(object, "dummy_coef")
  if (is.null(object$terms)) abort_input("A fit to a matrix has no factors. Use coef().")
  with_input_errors(stats::dummy.coef(glm_shell(object), ...), "dummy.coef() failed")
}

#' @rdname keenglm_lm_methods
#' @export
qr.keenglm <- function(x, ...) {
  with_qr(x)$qr
}

#' @rdname keenglm_lm_methods
#' @export
effects.keenglm <- function(object, ...) {
  with_qr(object)$effects
}

#' @rdname keenglm_lm_methods
#' @export
alias.keenglm <- function(object, ...) {
  with_input_errors(stats::alias(with_qr(object), ...), "alias() failed")
}

#' @rdname keenglm_lm_methods
#' @export
kappa.keenglm <- function(z, ...) {
  with_input_errors(kappa(qr(z), ...), "kappa() failed")
}

#' @rdname keenglm_lm_methods
#' @export
proj.keenglm <- function(object, ...) {
  check_has_rows(object, "proj()")
  with_input_errors(stats::proj(with_qr(object), ...), "proj() failed")
}

#' The method for `MASS::gamma.shape()`. Under its usual name, R would take it for one of `gamma()`
#'
#' @inheritParams keenglm_lm_methods
#' @noRd
#' @rawNamespace S3method(MASS::gamma.shape, keenglm, gamma_shape)
gamma_shape <- function(object, ...) {
  check_has_rows(object, "gamma.shape()")
  if (object$totals$adjusted) {
    abort_input("A gamma response with zeros has no likelihood for its shape. Use 1 / summary(fit)$dispersion.")
  }
  check_offered(object, "gamma_shape")
  with_input_errors(MASS::gamma.shape(glm_shell(object), ...), "gamma.shape() failed")
}

#' A glm object with a QR: the full one if the fit holds its rows, else the triangle
#'
#' @param object Fit.
#' @noRd
with_qr <- function(object) {
  if (!is.null(object$fitted.values) || !inherits(object, "glm")) {
    return(suppressWarnings(as_glm(object), classes = "keenglm_warning_input"))
  }
  plain <- unclass(object)
  for (name in qr_components) plain[[name]] <- object[[name]]
  structure(plain, class = c("glm", "lm"))
}
