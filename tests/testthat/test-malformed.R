# Throws malformed arguments at every export. KEENGLM_FUZZ_ROUNDS asks for more of them.
rounds <- as.integer(Sys.getenv("KEENGLM_FUZZ_ROUNDS", "80"))

junk <- list(
  NULL, NA, NA_real_, NA_character_, NaN, Inf, -1, 0, 1L, 2.5, 1e300, 1e-300, TRUE, c(TRUE, NA), "", "a", c("a", "b"),
  character(), numeric(), 1:3, -(1:32), rep(NA_real_, 32), rep(1e200, 32), numeric(32), gl(2, 16), letters, 1i, raw(2),
  list(), list(1), list(a = NULL), list(maxit = "a"), matrix(0, 0, 0), matrix(1:6, 2), matrix("a", 32, 2),
  matrix(NA, 3, 3), array(1, c(2, 2, 2)), data.frame(), data.frame(wt = "a"), mtcars[0, ], mtcars[1, ], y ~ x, ~1,
  mpg ~ ., quote(a), quote(f(a)), identity, function() stop("no"), emptyenv(), Sys.Date(), poisson(),
  structure(list(), class = "keenglm"), structure(1, class = "glm"), structure(list(family = "a"), class = "family"),
  lm(mpg ~ wt, mtcars)
)

fit <- keenglm(carb ~ wt + factor(am), poisson, mtcars, coding = "full")
gamma <- keenglm(mpg ~ wt, Gamma, mtcars)
x <- as.matrix(mtcars[c("wt", "hp")])
ones <- rep(1, 32)
by_formula <- list(formula = carb ~ wt + factor(am), family = poisson(), data = mtcars)
row_arguments <- list(weights = ones, offset = 0 * ones, start = NULL, control = list())
formula_arguments <- c(row_arguments, list(
  subset = TRUE, na.action = na.omit, etastart = ones, mustart = ones, contrasts = NULL, aliased = NULL,
  coding = "contrasts", singular.ok = TRUE
))
shared_arguments <- list(vcov = "HC1", frequency = ones, constraints = "wt >= -9", absorb = NULL)
kept <- list(model = TRUE, x = FALSE, y = TRUE, method = "glm.fit")
two_part_arguments <- list(
  formula = I(carb - 1) ~ wt | am, data = mtcars, weights = ones, offset = 0 * ones, subset = TRUE, frequency = ones,
  vcov = "HC1", dist = "poisson", link = "logit", control = list()
)

valid_calls <- list(
  keenglm = c(by_formula, formula_arguments, shared_arguments, kept, list(dispersion = 1, firth = FALSE)),
  keenglm_nb = c(by_formula[-2], formula_arguments, shared_arguments, kept, list(init.theta = 1, link = "log")),
  keenglm_tweedie = c(by_formula[-2], row_arguments, shared_arguments, list(link = "log", power = 1.5)),
  keenglm_hurdle = c(two_part_arguments, list(constraints = NULL, absorb = NULL)),
  keenglm_zeroinfl = two_part_arguments,
  keenglm_xy = c(row_arguments, shared_arguments, list(
    x = x, y = mtcars$am, family = binomial(), trials = 2, intercept = TRUE, columns = 1:2, aliased = "drop",
    dispersion = 1, firth = FALSE
  )),
  keenglm_fit = c(row_arguments, list(
    x = x, y = mtcars$carb, family = poisson(), etastart = ones, mustart = ones, intercept = TRUE, singular.ok = TRUE
  )),
  keenglm_chunked = c(by_formula[-3], formula_arguments, shared_arguments, list(
    chunks = listed_chunks(list(mtcars)), cluster = NULL, cache = FALSE, progress = FALSE, dispersion = 1
  )),
  absorbed_effects = list(object = keenglm(carb ~ wt, poisson, mtcars, absorb = ~cyl)),
  keenglm_path = c(by_formula, row_arguments[-3], list(
    subset = TRUE, na.action = na.omit, alpha = 1, lambda = NULL, nlambda = 3, penalty = NULL, group = FALSE,
    standardize = TRUE, folds = 2, coding = "contrasts", contrasts = NULL, cluster = NULL, progress = FALSE
  )),
  keenglm_path.default = c(row_arguments[-3], list(
    x = x, y = mtcars$am, family = binomial(), nlambda = 3, penalty = NULL, group = FALSE, folds = 2, intercept = TRUE
  )),
  predict.keenglm_path = list(
    object = keenglm_path(carb ~ wt, poisson, mtcars, nlambda = 3), newdata = mtcars, lambda = NULL, type = "response",
    offset = 0, na.action = na.pass
  ),
  keenglm_control = keenglm_control(), keenglm_info = list(), power_link = list(a = 2),
  keenglm_model = list(
    formula = ~ wt + g, family = poisson(), coefficients = 1:3, vcov = diag(3), dispersion = 1,
    xlevels = list(g = 1:2), contrasts = NULL
  ),
  chunks_csv = list(
    paths = "a", rows = 9, sep = ",", dec = ".", quote = "", na.strings = "", colClasses = NULL, skip = 0
  ),
  chunks_files = list(paths = "a", read = readRDS), chunks_function = list(next_chunk = identity),
  chunks_dbi = list(connection = identity, query = "a", rows = 1),
  constrain = list(object = fit, constraints = c(0, 0, 1, 0), rhs = 1, refit = TRUE),
  estimable = list(object = fit, functions = "wt", level = 0.9, vcov = NULL),
  average_effects = list(
    object = fit, variables = list(wt = 2:3), newdata = mtcars, by = "am", scale = "ratio", vcov = "HC1",
    unconditional = TRUE, level = 0.9
  ),
  deviance.keenglm = list(object = fit, newdata = mtcars, unseen = "NA"),
  logLik.keenglm = list(object = fit, newdata = mtcars, unseen = "average"),
  null_space = list(object = fit), p_star = list(object = fit), diagnostics = list(object = fit),
  separation = list(object = fit), slim = list(object = fit), as_glm = list(object = fit),
  adjusted_deviance = list(object = gamma),
  predict.keenglm = list(
    object = fit, newdata = mtcars, type = "response", se.fit = TRUE, dispersion = 1, terms = NULL, na.action = na.pass,
    interval = "prediction", level = 0.9, future = TRUE, trials = NULL, weights = 1, offset = 0
  ),
  summary.keenglm = list(object = fit, dispersion = 1, correlation = TRUE, symbolic.cor = FALSE, vcov = NULL),
  confint.keenglm = list(object = gamma, parm = 2, level = 0.9, method = "profile")
)

# The error that a call gives, or NULL.
error_of <- function(name, arguments) {
  withr::local_output_sink(nullfile())
  arguments <- lapply(arguments, function(value) if (is.language(value)) enquote(value) else value)
  outcome <- tryCatch(suppressMessages(suppressWarnings(do.call(name, arguments))), error = identity)
  if (inherits(outcome, "error")) outcome
}

# The message of an error that is not one of the package's, or NULL.
stray_error <- function(name, arguments) {
  error <- error_of(name, arguments)
  if (!is.null(error) && !inherits(error, "keenglm_error")) conditionMessage(error)
}

test_that("every export gives a result or a classed error for malformed arguments", {
  expect_length(setdiff(getNamespaceExports("keenglm"), names(valid_calls)), 0)
  withr::local_dir(withr::local_tempdir())
  utils::write.csv(mtcars, "a")
  unavailable <- if (!requireNamespace("DBI", quietly = TRUE)) "chunks_dbi"
  set.seed(1)
  for (name in setdiff(names(valid_calls), unavailable)) {
    valid <- valid_calls[[name]]
    expect_null(error_of(name, valid), label = paste("the error of a valid call of", name))
    strays <- stray_error(name, list())
    for (round in seq_len(rounds * sign(length(valid)))) {
      chosen <- sample(names(valid), min(length(valid), 1 + round %% 2))
      picks <- sample(length(junk), length(chosen))
      stray <- stray_error(name, replace(valid, chosen, junk[picks]))
      strays <- c(strays, sprintf("%s: %s", toString(paste(chosen, "= junk", picks)), stray))
    }
    expect(length(strays) == 0, paste(c(name, strays), collapse = "\n"))
  }
})

test_that("any text gives constraints, functions or a classed error", {
  set.seed(2)
  pieces <- c(names(coef(fit)), "`wt`", "1e400", "q()", strsplit("+-*/=()02.` \u00e9", "")[[1]])
  strays <- lapply(seq_len(5 * rounds), function(round) {
    text <- replicate(sample(2, 1), paste(sample(pieces, sample(5, 1), TRUE), collapse = ""))
    c(stray_error("constrain", list(fit, text, refit = TRUE)), stray_error("estimable", list(fit, text)))
  })
  expect_null(unlist(strays))
})
