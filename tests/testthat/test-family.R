positive_links <- list("identity", "log", "sqrt", "inverse", power_link(1 / 3), power_link(-0.5), power_link(2))

test_that("every native family and link agrees with glm(), with its closures and with QR", {
  check <- function(formula, family, data) {
    expect_false(is.null(native_engine(family)))
    fit <- keenglm(formula, family, data)
    expect_true(fit$converged)
    # glm() needs help to start some of these; it then finds the maximum by itself.
    expect_same_fit(fit, reference_glm(formula, family, data, start = coef(fit) * 1.01))
    expect_null(native_engine(as_closure_family(family)))
    expect_same_fit(keenglm(formula, as_closure_family(family), data), fit, 1e-7)
    expect_same_fit(keenglm(formula, family, data, solver = "qr"), fit, 1e-9)
  }
  for (chosen in positive_links) {
    check(breaks ~ wool + tension, poisson(link = chosen), warpbreaks)
    check(mpg ~ wt + factor(cyl), gaussian(link = chosen), mtcars)
    check(Volume ~ Girth + Height, Gamma(link = chosen), trees[trees$Girth < 16, ])
  }
  for (chosen in c("logit", "probit", "cloglog", "cauchit")) {
    check(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial(link = chosen), esoph)
    check(case ~ spontaneous + induced, binomial(link = chosen), infert)
  }
  check(case ~ education + age, binomial("log"), infert)
  check(case ~ spontaneous, binomial("identity"), infert)
})

test_that("fits to MASS's data sets agree with glm()", {
  skip_if_not_installed("MASS")
  same <- function(formula, family, data) {
    expect_same_fit(keenglm(formula, family, data), reference_glm(formula, family, data))
  }
  same(low ~ age + lwt + factor(race) * smoke, binomial("probit"), MASS::birthwt)
  same(Claims ~ District + Group + Age + offset(log(Holders)), poisson(), MASS::Insurance)
  same(Days + 1 ~ Eth * Sex * Age * Lrn, Gamma("log"), MASS::quine)
  same(medv ~ ., gaussian("log"), MASS::Boston)
})

test_that("a family may be an object, a function or a name", {
  expected <- coef(reference_glm(breaks ~ wool, poisson, warpbreaks))
  for (family in list(poisson(), poisson, "poisson")) {
    expect_equal(coef(keenglm(breaks ~ wool, family, warpbreaks)), expected)
  }
  expect_input_error(keenglm(breaks ~ wool, "poison", warpbreaks), "family")
  expect_input_error(keenglm(breaks ~ wool, poisson("logg"), warpbreaks), "logg")
  expect_input_error(keenglm(breaks ~ wool, list(family = "poisson"), warpbreaks), "family object")
})

test_that("an edited family is not mistaken for the one that it is named after", {
  family <- poisson()
  family[link_parts] <- make.link("sqrt")[link_parts]
  expect_equal(coef(keenglm(breaks ~ wool, family, warpbreaks)), coef(glm(breaks ~ wool, poisson("sqrt"), warpbreaks)))
  expect_identical(native_engine(poisson(power(1 / 3)))$link_power, 1 / 3)
})

test_that("other families run through their closures", {
  for (family in list(quasi("log", "mu^2"), quasi("identity", "mu"), gaussian(make.link("logit")))) {
    fit <- keenglm(mpg / 40 ~ wt, family, mtcars)
    expect_same_fit(fit, reference_glm(mpg / 40 ~ wt, family, mtcars))
  }
})

test_that("a link may hold a vector with an element for each row", {
  set.seed(1)
  data <- data.frame(x = rnorm(600), days = sample(5, 600, TRUE))
  data$y <- rbinom(600, 1, plogis(2 + data$x)^data$days)
  exposed <- structure(class = "link-glm", list(
    linkfun = function(mu) qlogis(mu^(1 / data$days)), linkinv = function(eta) plogis(eta)^data$days,
    mu.eta = function(eta) data$days * plogis(eta)^data$days * plogis(-eta), valideta = function(eta) TRUE,
    name = "exposure"
  ))
  expect_same_fit(keenglm(y ~ x, binomial(exposed), data), reference_glm(y ~ x, binomial(exposed), data))
})

test_that("power_link() keeps a negative power and refuses 0", {
  link <- power_link(-0.5)
  expect_equal(link$linkfun(4), 0.5)
  expect_equal(link$linkinv(0.5), 4)
  expect_equal(link$mu.eta(0.5), -16)
  expect_input_error(power_link(0), "log")
})

test_that("a family with parameters of its own is refused, with a pointer to the function that estimates them", {
  skip_if_not_installed("mgcv")
  pointers <- list(
    keenglm_nb = mgcv::nb(), keenglm_tweedie = mgcv::tw(), keenglm_zeroinfl = mgcv::ziP(),
    keenglm_zeroinfl = mgcv::ziplss(), "package that it comes from" = mgcv::scat(),
    keenglm_nb = replace(poisson(), c("family", "variance"), list("nbinom2", function(mu, theta = NULL) mu))
  )
  for (k in seq_along(pointers)) {
    expect_input_error(keenglm(breaks ~ wool, pointers[[k]], warpbreaks), names(pointers)[k])
  }
  expect_input_error(keenglm_xy(cbind(1:9), 1:9, mgcv::nb()), "keenglm_nb")
  expect_input_error(keenglm_path(breaks ~ wool + tension, mgcv::nb(), warpbreaks), "keenglm_nb")
  known <- mgcv::negbin(2)
  expect_equal(AIC(keenglm(breaks ~ wool, known, warpbreaks)), AIC(glm(breaks ~ wool, known, warpbreaks)))
})
