# Every fit takes one route: spec -> rows -> problem -> solution -> report. A *spec* holds the arguments of a fitting
# function, once they are checked. It says nothing yet about the data.
#   call, caller         the matched call, and the environment that it was made in
#   family, native       the family object, and how the core computes it (see native_engine())
#   control, settings    see keenglm_control() and runtime_settings()
#   vcov                 the choice of covariance (see read_covariance_choice())
#   absorb               the absorbed terms (see read_absorb()); `scopes` has their formula, and that of the clusters
#   extras               the expressions, such as `weights`, that are evaluated like the formula's variables
#   shape                if present, a parameter of the family that is to be estimated (see estimate_shape())
#   features             what the call asks for, in the words of combinations.R
#   workers              the `cluster` argument of a fit to chunks
# The other fields are the arguments of the same names.

# Each fitting function takes these, if only through its dots, so that it either honours them or says why it cannot.
shared_arguments <- c("aliased", "dispersion", "firth", "vcov", "frequency", "constraints", "absorb")

# These are evaluated like the formula's variables.
row_arguments <- c("weights", "etastart", "mustart", "offset", "frequency")

#' The spec of a plain fit
#'
#' @param family Family object.
#' @param control List from [keenglm_control()].
#' @noRd
default_spec <- function(family, control = session$default_control) {
  list(
    family = family, native = native_engine(family), control = control, settings = runtime_settings(control$threads),
    coding = "contrasts", aliased = "drop", firth = FALSE, singular_ok = TRUE
  )
}

#' Read and check the arguments of a fitting function
#'
#' @param call Its matched call.
#' @param frame Its own environment, which holds the arguments.
#' @param caller Environment from which it was called.
#' @param features Character vector: what the function itself stands for in combinations.R, such as "path".
#' @param family Family object, if the function makes its own.
#' @param passed Character names of further arguments of [keenglm()] or [keenglm_chunked()] that its dots may hold.
#' @noRd
model_spec <- function(call, frame, caller, features = NULL, family = NULL, passed = NULL) {
  arguments <- argument_reader(frame, c(shared_arguments, passed), call)
  given <- arguments$value
  if (is.null(family)) family <- as_family(given("family", stats::gaussian), caller)
  spec <- default_spec(family, as_control(given("control"), arguments$others()))
  if (arguments$has("coding")) spec$coding <- check_choice(given("coding"), "coding", c("contrasts", "full"))
  aliased <- given("aliased")
  spec$aliased <- check_aliased(aliased, spec$coding)
  if (arguments$has("firth")) spec$firth <- check_flag(given("firth"), "firth")
  if (arguments$has("singular.ok")) spec$singular_ok <- check_flag(given("singular.ok"), "singular.ok")
  absorb <- given("absorb")
  vcov <- read_covariance_choice(given("vcov"))
  spec <- c(spec, list(
    call = call, caller = caller, dispersion = check_dispersion(given("dispersion")), vcov = vcov,
    absorb = read_absorb(absorb), scopes = list(absorb = absorb, vcov = vcov$clusters),
    constraints = given("constraints"), contrasts = given("contrasts"), start = given("start"),
    extras = call_extras(call), workers = given("cluster"), cache = given("cache", TRUE),
    progress = given("progress", interactive())
  ))
  # NULL is itself an action, so it is told apart from no argument.
  if (arguments$has("na.action")) spec["na_action"] <- list(given("na.action"))
  spec$features <- c(features, spec_features(spec), if (!is.null(aliased)) "aliased")
  check_combination(spec$features)
  spec
}

#' Functions that read a fitting function's arguments, whether they are its own or in its dots
#'
#' An argument is evaluated only when it is asked for, because many of them name columns of the data.
#'
#' @inheritParams model_spec
#' @param known Character names of the arguments that the dots may hold, beside those of [keenglm_control()].
#' @return A list of functions. `has(name)` says whether an argument was given, `value(name, default)` evaluates it,
#'   and `others()` gives the rest of the dots as a list.
#' @noRd
argument_reader <- function(frame, known, call) {
  named <- names(call)
  written <- eval(quote(substitute(list(...))), frame)
  dots <- if (length(written) > 1L) names(written)[-1L] %||% character(length(written) - 1L)
  in_dots <- function(k) {
    with_input_errors(eval(as.name(paste0("..", k)), frame), paste0("`", dots[[k]], "` cannot be evaluated"))
  }
  has <- function(name) {
    any(named == name) && if (any(dots == name)) any(known == name) else !eval(call("missing", as.name(name)), frame)
  }
  list(
    has = has,
    value = function(name, default = NULL) {
      if (!any(named == name) || !has(name)) {
        return(default)
      }
      if (any(dots == name)) in_dots(match(name, dots)) else frame[[name]]
    },
    others = function() {
      places <- if (!is.null(dots)) which(!dots %in% known)
      if (length(places) > 0L) {
        check_misplaced_arguments(dots[places])
        with_names(lapply(places, in_dots), if (any(nzchar(dots[places]))) dots[places])
      }
    }
  )
}

#' Stop at the arguments by which other packages ask for what keenglm offers under another name
#'
#' @param names Character names of the arguments that are not known.
#' @noRd
check_misplaced_arguments <- function(names) {
  clustered <- "For clustered errors use vcov = ~ firm, and for robust ones vcov = \"HC1\"; see ?keenglm_vcov."
  advice <- c(
    cluster = clustered, clusters = clustered, robust = clustered, se = clustered, se_type = clustered,
    fixef = "For fixed effects use absorb = ~ firm.", fixed_effects = "For fixed effects use absorb = ~ firm."
  )
  for (name in intersect(names, names(advice))) abort_input("There is no argument `", name, "`. ", advice[[name]])
}

#' The expressions in a call that are evaluated like the formula's variables
#'
#' @param call Matched call.
#' @noRd
call_extras <- function(call) {
  as.vector(call, "list")[match(row_arguments, names(call), 0L)]
}

#' Check the `aliased` argument, whose default depends on the coding
#'
#' @inheritParams keenglm
#' @noRd
check_aliased <- function(aliased, coding) {
  if (is.null(aliased)) {
    return(if (coding == "full") "minimum_norm" else "drop")
  }
  check_choice(aliased, "aliased", c("drop", "minimum_norm"))
}

#' The `na.action` that a spec calls for
#'
#' @param spec Spec.
#' @param data Data frame, list, environment or `NULL`.
#' @noRd
spec_na_action <- function(spec, data) {
  if (any(names(spec) == "na_action")) spec$na_action else default_na_action(data)
}

#' What a fit keeps of its spec, as its `options`
#'
#' @inheritParams spec_na_action
#' @param rows Rows. Their absorbed terms have the constants that the data gave them.
#' @noRd
kept_options <- function(spec, rows) {
  options <- list(control = spec$control, coding = spec$coding, firth = spec$firth)
  options$dispersion <- spec$dispersion
  options$constraints <- spec$constraints
  options$clusters <- spec$vcov$clusters
  options$absorb <- rows$absorb
  options$shape <- spec$shape
  options
}

#' The spec that a fit was made with, as far as a refit needs it
#'
#' @param object Fit.
#' @noRd
fit_spec <- function(object) {
  options <- object$options
  spec <- default_spec(object$family, options$control %||% session$default_control)
  spec$control$trace <- FALSE
  kept <- intersect(c("coding", "firth", "dispersion", "absorb"), names(options))
  spec[kept] <- options[kept]
  spec$shape <- fit_shape(object)
  spec
}
