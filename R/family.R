# Recognises the *native* families, which the C++ core computes itself. Any other runs through its R functions. A
# family's name proves nothing, since users edit its functions, so those are compared with a fresh family's.
# remembered(key, value) makes such a fresh family only once in a session.

link_parts <- c("linkfun", "linkinv", "mu.eta", "valideta")
distribution_parts <- c("variance", "dev.resids", "aic", "validmu")

# The named links, as the core's link and power.
named_links <- list(
  identity = list("power", 1), sqrt = list("power", 0.5), inverse = list("power", -1),
  "1/mu^2" = list("power", -2), log = list("log", 0), logit = list("logit", 0),
  probit = list("probit", 0), cloglog = list("cloglog", 0), cauchit = list("cauchit", 0)
)

named_distributions <- c(
  gaussian = "normal", binomial = "binomial", quasibinomial = "binomial", poisson = "poisson",
  quasipoisson = "poisson", Gamma = "gamma", inverse.gaussian = "inverse_gaussian"
)

# The variances that quasi() offers.
quasi_distributions <- c(
  constant = "normal", "mu(1-mu)" = "binomial", mu = "poisson", "mu^2" = "gamma", "mu^3" = "inverse_gaussian"
)

#' A family object from any form that `glm()` accepts
#'
#' @param family A family object, a family function, or its name.
#' @param env Environment in which to look up a name.
#' @noRd
as_family <- function(family, env) {
  family <- with_input_errors(
    {
      if (is.character(family) && length(family) == 1L) family <- get(family, env, mode = "function")
      if (is.function(family)) family() else family
    },
    "`family` is not a family that R knows"
  )
  if (!is.list(family) || !is_string(.subset2(family, "family"))) abort_not_family()
  family
}

#' Signal that something is not a family
#'
#' @noRd
abort_not_family <- function() {
  abort_input("`family` must be a family object, such as binomial() or poisson(\"sqrt\").")
}

#' Stop at a family that has parameters of its own to estimate, as mgcv's and glmmTMB's may
#'
#' Such a family would run, but with those parameters left at their starting values.
#'
#' @param family Family object.
#' @noRd
check_complete_family <- function(family) {
  further <- if (is.function(family$variance)) formals(family$variance)[-1L]
  unset <- vapply(further[names(further) != "..."], function(default) deparse1(default) %in% c("", "NULL"), NA)
  if (!inherits(family, c("extended.family", "general.family")) && !any(unset)) {
    return(invisible())
  }
  remedies <- c(
    "^truncated" = "Use keenglm_hurdle().",
    "^zi|^zero" = "Use keenglm_zeroinfl() or keenglm_hurdle().",
    "^negative binomial|^nbinom" = "Use keenglm_nb(), or MASS::negative.binomial() if theta is known.",
    "^tw" = "Use keenglm_tweedie().",
    "." = "Fit it with the package that it comes from."
  )
  remedy <- remedies[vapply(names(remedies), grepl, NA, tolower(family$family))][[1L]]
  abort_input("The ", family$family, " family has parameters of its own, which keenglm() does not estimate. ", remedy)
}

#' The link object in a family
#'
#' @param family Family object.
#' @noRd
family_link <- function(family) {
  structure(c(.subset(family, link_parts), name = family$link), class = "link-glm")
}

#' Do two families or links have the same code in these parts?
#'
#' @param family,reference Lists of functions.
#' @param parts Character names of the functions.
#' @noRd
same_code <- function(family, reference, parts) {
  identical(.subset(family, parts), .subset(reference, parts), ignore.environment = TRUE)
}

#' The number that a variable holds in the environments of some of a family's functions; `NULL` unless they agree
#'
#' @param family List of functions.
#' @param parts Character names of the functions.
#' @param name String: the variable.
#' @noRd
enclosed_number <- function(family, parts, name) {
  values <- unique(lapply(.subset(family, parts), function(f) get0(name, environment(f))))
  value <- values[[1L]]
  if (length(values) == 1L && is.numeric(value) && length(value) == 1L && is.finite(value)) as.double(value)
}

#' The core's link and power for a family, or `NULL`
#'
#' @param family Family object.
#' @noRd
native_link <- function(family) {
  name <- family$link
  named <- is_string(name) && !is.null(named_links[[name]])
  if (named && same_code(family, remembered(name, stats::make.link(name)), link_parts)) {
    return(named_links[[name]])
  }
  power <- link_power(family)
  if (!is.null(power)) list(if (power == 0) "log" else "power", power)
}

#' The exponent of a power link, 0 for a Tweedie family's log link, or `NULL`
#'
#' @param family Family object.
#' @noRd
link_power <- function(family) {
  matches <- function(key, make) same_code(family, remembered(key, make), link_parts)
  exponent <- function(name) enclosed_number(family, c("linkfun", "linkinv", "mu.eta"), name)
  if (matches("power_link", power_link(2))) {
    exponent("a")
  } else if (matches("power", stats::power(2))) {
    exponent("lambda")
  } else if (family$family == "Tweedie" && requireNamespace("statmod", quietly = TRUE)) {
    if (matches("tweedie_log", statmod::tweedie(1.5, 0))) {
      0
    } else if (matches("tweedie", statmod::tweedie(1.5, 1))) {
      exponent("lambda")
    }
  }
}

#' The core's distribution and shape for a family, or `NULL`
#'
#' @param family Family object.
#' @noRd
native_distribution <- function(family) {
  name <- family$family
  matches <- function(key, make) same_code(family, remembered(key, make), c(distribution_parts, "initialize"))
  if (name %in% names(named_distributions)) {
    if (matches(name, getExportedValue("stats", name)())) list(named_distributions[[name]], 0)
  } else if (name == "quasi" && isTRUE(family$varfun %in% names(quasi_distributions))) {
    untouched <- matches(paste(name, family$varfun), do.call(stats::quasi, list(variance = family$varfun)))
    if (untouched) list(quasi_distributions[[family$varfun]], 0)
  } else if (name == "Tweedie") {
    power <- untouched_tweedie_power(family, matches)
    if (isTRUE(power > 1 && power != 2)) list("tweedie", power)
  } else if (startsWith(name, "Negative Binomial") && requireNamespace("MASS", quietly = TRUE)) {
    untouched <- matches("negative_binomial", MASS::negative.binomial(1))
    theta <- if (untouched) enclosed_number(family, distribution_parts, ".Theta")
    if (isTRUE(theta > 0)) list("negative_binomial", theta)
  }
}

#' The variance power of a Tweedie family whose code is ours or statmod's, or `NULL`
#'
#' @param family Family object.
#' @param matches Function of a key and a fresh family: does `family` have the same code?
#' @noRd
untouched_tweedie_power <- function(family, matches) {
  variable <- if (matches("own_tweedie", tweedie_family(1.5))) {
    "power"
  } else if (requireNamespace("statmod", quietly = TRUE) && matches("tweedie", statmod::tweedie(1.5, 1))) {
    "p"
  }
  if (!is.null(variable)) enclosed_number(family, c("variance", "dev.resids"), variable)
}

#' How the core computes a family natively, or `NULL` if it must call the family's closures
#'
#' @param family Family object.
#' @noRd
native_engine <- function(family) {
  # Recognising a family takes longer than a small fit, so the last standard one is remembered.
  last <- session$last_family
  if (identical(family, last$family, ignore.environment = TRUE, ignore.bytecode = FALSE, ignore.srcref = FALSE)) {
    return(last$engine)
  }
  check_complete_family(family)
  needed <- c("linkfun", "linkinv", "mu.eta", "variance", "dev.resids")
  if (!all(vapply(.subset(family, needed), is.function, NA))) abort_not_family()
  engine <- recognise_family(family)
  standard <- family$family %in% names(named_distributions) && isTRUE(family$link %in% names(named_links))
  if (standard && !is.null(engine)) {
    session$last_family <- standard_family(family$family, family$link)
  }
  engine
}

#' A fresh standard family and its engine, made once
#'
#' @param name,link Strings.
#' @noRd
standard_family <- function(name, link) {
  remembered(paste(name, link), {
    family <- do.call(getExportedValue("stats", name), list(link = link))
    list(family = family, engine = recognise_family(family))
  })
}

#' A family's engine, found afresh: its `distribution`, `shape`, `link` and `link_power`; `NULL` if it is not native
#'
#' @param family Family object.
#' @noRd
recognise_family <- function(family) {
  theta <- .subset2(family, "truncated_theta")
  if (!is.null(theta)) {
    distribution <- if (is.finite(theta)) "negative_binomial" else "poisson"
    return(list(distribution = distribution, shape = theta, link = "log", link_power = 0, truncated = TRUE))
  }
  distribution <- native_distribution(family)
  link <- if (!is.null(distribution)) native_link(family)
  quasi <- family$family == "quasi"
  if (!is.null(link) && (quasi || distribution[[1L]] == "binomial" || link[[1L]] %in% c("log", "power"))) {
    list(
      distribution = distribution[[1L]], shape = distribution[[2L]], link = link[[1L]], link_power = link[[2L]],
      quasi = quasi
    )
  }
}

#' A family's `dispersion` field: a number, `NA` if it is free, or `NULL` if it has none that `glm()` would read
#'
#' @param family Family object.
#' @noRd
declared_dispersion <- function(family) {
  declared <- .subset2(family, "dispersion")
  if (is.null(declared) || !session$reads_family_dispersion) {
    return(NULL)
  }
  free <- length(declared) == 1L && is.na(declared)
  if (free) NA_real_ else check_number(declared, "family$dispersion", lowest = 0, open = TRUE)
}

#' The dispersion that a family fixes, or `NULL` if it is estimated
#'
#' @param family Family object.
#' @noRd
family_dispersion <- function(family) {
  declared <- declared_dispersion(family)
  if (!is.null(declared) && !is.na(declared)) {
    return(declared)
  }
  name <- .subset2(family, "family")
  if (name == "binomial" || name == "poisson" || !is.null(.subset2(family, "truncated_theta"))) 1
}

#' The distribution that a family's name stands for, or "other"
#'
#' @param family Family object.
#' @noRd
distribution_name <- function(family) {
  name <- family$family
  if (name %in% names(named_distributions)) {
    named_distributions[[name]]
  } else if (startsWith(name, "Negative Binomial")) {
    "negative_binomial"
  } else {
    "other"
  }
}
