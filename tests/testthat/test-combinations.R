# Runs every pair of features. The table of refusals says which must be refused, and all the others must work.

data <- withr::with_seed(5, {
  data <- data.frame(x = rnorm(240), z = runif(240), g = gl(4, 1, 240), h = gl(3, 80), times = sample(3, 240, TRUE))
  data$y <- rnbinom(240, 3, mu = exp(0.8 + 0.4 * data$x + 0.1 * as.integer(data$g))) * rbinom(240, 1, 0.75)
  data
})

# A request is a fitting function and its arguments. Each feature changes one `slot` of it. A feature that only says
# the same model in another way has a `plain` form, which must give the same numbers.
feature <- function(slot, change, plain = NULL) list(slot = slot, change = change, plain = plain)
setting <- function(...) function(request) utils::modifyList(request, list(...))
model <- function(fitter) feature("model", setting(fitter = fitter, family = NULL))

features <- list(
  negative_binomial = model("keenglm_nb"), tweedie = model("keenglm_tweedie"), hurdle = model("keenglm_hurdle"),
  zeroinfl = model("keenglm_zeroinfl"), path = feature("model", setting(fitter = "keenglm_path", lambda = 0.05)),
  foreign_method = feature("model", setting(method = function(...) stats::glm.fit(...)), identity),
  matrix = feature("rows", setting(rows = "matrix"), identity),
  chunks = feature("rows", setting(rows = "chunks"), identity),
  absorb = feature("absorb", setting(absorb = ~g), function(request) {
    request$terms <- c("g", request$terms)
    if (request$fitter == "keenglm_path") request$penalty <- c(g = 0)
    request
  }),
  frequency = feature("frequency", setting(frequency = quote(times)), function(request) {
    replace(request, "data", list(data[rep(seq_len(nrow(data)), data$times), ]))
  }),
  aliased = feature("aliased", setting(aliased = "minimum_norm"), identity),
  full_coding = feature("coding", setting(coding = "full")),
  constraints = feature("constraints", function(request) {
    two_part <- request$fitter %in% c("keenglm_hurdle", "keenglm_zeroinfl")
    replace(request, "constraints", if (two_part) "count_z >= 1" else "z >= 1")
  }),
  dispersion = feature("dispersion", setting(dispersion = 7)), firth = feature("firth", setting(firth = TRUE)),
  vcov = feature("vcov", setting(vcov = "HC1")), leverage_vcov = feature("vcov", setting(vcov = "HC3")),
  other_family = feature("family", setting(family = quasipoisson("sqrt")))
)

fit_request <- function(request) {
  arguments <- request[!names(request) %in% c("fitter", "terms", "rows", "data")]
  formula <- reformulate(request$terms, "y")
  if (identical(request$rows, "matrix")) {
    if (!is.null(arguments$absorb)) environment(arguments$absorb) <- list2env(request$data)
    x <- model.matrix(formula, request$data)[, -1]
    if (!is.null(arguments$penalty)) arguments$penalty <- as.numeric(!startsWith(colnames(x), "g"))
    fitter <- if (request$fitter == "keenglm") "keenglm_xy" else request$fitter
    return(do.call(fitter, c(list(x, request$data$y), arguments), envir = list2env(request$data)))
  }
  rows <- if (identical(request$rows, "chunks")) listed_chunks(in_pieces(request$data, 2)) else request$data
  do.call(request$fitter, c(list(formula, data = rows), arguments))
}

# All of a fit's coefficients, and the estimate and error for x.
outcome <- function(changes) {
  start <- list(fitter = "keenglm", terms = c("x", "z", "h"), family = poisson(), data = data)
  fit <- suppressWarnings(fit_request(Reduce(function(request, change) change(request), changes, start)))
  estimates <- drop(coef(fit))
  name <- intersect(c("x", "count_x"), names(estimates))
  errors <- if (!inherits(fit, "keenglm_path")) sqrt(diag(vcov(fit)))
  list(all = list(estimates, errors), x = c(estimates[[name]], errors[[name]]))
}

# Some pairs cannot be written down: two values of one argument, or an argument that the function lacks.
can_be_asked <- function(pair) {
  own_family <- c("negative_binomial", "tweedie", "hurdle", "zeroinfl")
  meets <- function(one, others) one %in% pair && any(others %in% pair)
  features[[pair[[1]]]]$slot != features[[pair[[2]]]]$slot && !meets("other_family", own_family) &&
    !meets("matrix", c(own_family, "foreign_method", "full_coding"))
}

# A feature gives the numbers of its plain form if it has one, and otherwise changes them.
expect_honoured <- function(name, changes, found) {
  label <- paste(name, "in", toString(names(changes)))
  plain <- features[[name]]$plain
  others <- changes[names(changes) != name]
  # A sandwich does not depend on the dispersion.
  has_no_effect <- name == "dispersion" && features[[names(others)]]$slot == "vcov"
  if (!is.null(plain)) {
    expect_equal(found$x, outcome(replace(changes, name, list(plain)))$x, tolerance = 1e-4, label = label)
  } else {
    expect_identical(isTRUE(all.equal(found$all, outcome(others)$all)), has_no_effect, label = label)
  }
}

test_that("every pair of arguments is refused by the table, or honoured", {
  skip_if_not_installed("MASS")
  for (pair in Filter(can_be_asked, combn(names(features), 2, simplify = FALSE))) {
    changes <- lapply(features[pair], `[[`, "change")
    refusal <- refusal_message(c(pair, if ("leverage_vcov" %in% pair) "vcov"))
    found <- tryCatch(outcome(changes), error = identity)
    if (!is.null(refusal) || inherits(found, "error")) {
      expect_identical(if (inherits(found, "error")) conditionMessage(found), refusal, label = toString(pair))
      next
    }
    for (name in pair) expect_honoured(name, changes, found)
  }
})

test_that("every kind of fit gives each result, unless the table refuses it", {
  skip_if_not_installed("MASS")
  data$size <- data$y + 1
  fit <- function(..., family = poisson) keenglm(size ~ x + z, family, data, ...)
  fits <- list(
    fit(absorb = ~g), fit(constraints = "z = 0.1"), fit(constraints = "z >= 1"), fit(firth = TRUE),
    fit(firth = TRUE, family = poisson("sqrt")), keenglm(size ~ x + z, Gamma("log"), data, frequency = times)
  )
  results <- list(
    add1 = function(fit) add1(fit, ~ . + h), as_glm = as_glm, dummy_coef = dummy.coef, leverages = hatvalues,
    gamma_shape = function(fit) if (fit$family$family == "Gamma") MASS::gamma.shape(fit),
    likelihood_ratio = function(fit) drop1(fit, "x", test = "LRT"), p_star = p_star,
    score_test = function(fit) drop1(fit, "x", test = "Rao")
  )
  for (fit in fits) {
    for (name in names(results)) {
      found <- tryCatch(suppressWarnings(results[[name]](fit)), error = identity)
      refusal <- refusal_message(c(fit_features(fit), name))
      expect_identical(if (inherits(found, "error")) conditionMessage(found), refusal, label = name)
    }
  }
})

test_that("the table names only features that have a label", {
  expect_true(all(unlist(lapply(refusals, `[`, c("first", "second"))) %in% names(feature_labels)))
})

test_that("a warning advises only what is offered", {
  separated <- data.frame(y = c(0, 0, 3, 9, 1, 14), g = rep(c("a", "b"), c(2, 4)))
  expect_warning(keenglm(y ~ g, poisson, separated), "firth = TRUE")
  expect_no_match(capture_warnings(keenglm(y ~ g, quasipoisson, separated)), "firth")
  skip_if_not_installed("MASS")
  expect_no_match(capture_warnings(keenglm_nb(y ~ g, separated)), "firth")
})
