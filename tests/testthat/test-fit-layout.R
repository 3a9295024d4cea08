layout_data <- transform(mtcars, twice = 2 * wt, hp = replace(hp, 3, NA))

test_that("a fit and its summary begin with the components of glm()'s", {
  for (arguments in list(list(carb ~ wt), list(carb ~ wt + twice + hp + factor(am), x = TRUE, y = FALSE))) {
    arguments <- c(arguments, family = "poisson", data = list(layout_data))
    fit <- do.call(keenglm, arguments)
    reference <- do.call(glm, arguments)
    expect_identical(names(fit)[seq_along(reference)], names(reference))
    expect_identical(names(as_glm(fit)), union(names(reference)[1:17], c("y", names(reference))))
    expected <- names(summary(reference, correlation = TRUE))
    expect_identical(names(summary(fit, correlation = TRUE))[seq_along(expected)], expected)
    for (name in c("form", "eff", "coef", "res", "fit", "fam", "lin", "dev", "prior", "q", "te", "df", "xlev", "off")) {
      full <- names(reference)[pmatch(name, names(reference))]
      expect_identical(do.call(`$`, list(fit, name)), if (!is.na(full)) fit[[full]], label = name)
    }
    expect_identical(fit[[7]], fit$qr)
    expect_identical(with(fit, qr[c("rank", "pivot")]), reference$qr[c("rank", "pivot")])
  }
})

test_that("glm()'s own methods work once the class is changed", {
  for (formula in c(mpg ~ wt + twice + hp, mpg ~ factor(carb) + wt, mpg ~ 1)) {
    fit <- keenglm(formula, Gamma, layout_data)
    reference <- reference_glm(formula, Gamma, layout_data)
    for (fit in list(fit, constrain(constrain(fit, "minimum_norm"), "drop"))) {
      class(fit) <- c("mine", "glm", "lm")
      expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-6)
      predicted <- function(model) suppressWarnings(predict(model, layout_data[1:5, ], se.fit = TRUE))
      expect_equal(predicted(fit), predicted(reference), tolerance = 1e-6)
    }
  }
  expect_null(with(keenglm(mpg ~ factor(cyl), data = mtcars, coding = "full"), qr))
})

test_that("a wide fit stores no triangle, but still gives its QR", {
  set.seed(1)
  fit <- keenglm(rnorm(420) ~ gl(210, 2))
  expect_null(with(fit, qr))
  expect_identical(names(fit)[[7]], "qr")
  expect_identical(dim(fit$qr$qr), c(420L, 210L))
})

test_that("a fit can fill an S4 slot for a glm", {
  holder <- methods::setClass("glm_holder", methods::representation(fit = "glm"), where = environment())
  expect_true(methods::validObject(holder(fit = keenglm(am ~ wt, binomial, mtcars)), test = TRUE))
  skip_if_not_installed("MASS")
  expect_true(methods::validObject(holder(fit = keenglm_nb(breaks ~ wool, warpbreaks)), test = TRUE))
})

test_that("as_glm() has a call that glm() can run", {
  fit <- keenglm(am ~ wt, binomial, mtcars, aliased = "drop", solver = "qr", control = keenglm_control(maxit = 50))
  again <- update(as_glm(fit))
  expect_identical(class(again), c("glm", "lm"))
  expect_equal(coef(again), coef(fit), tolerance = 1e-6)
  skip_if_not_installed("MASS")
  fit <- keenglm_nb(breaks ~ wool + tension, warpbreaks, link = sqrt)
  expect_equal(coef(update(suppressWarnings(as_glm(fit)))), coef(fit), tolerance = 1e-4)
})

test_that("a saved fit is updated without the package attached", {
  formula <- `environment<-`(carb ~ wt + hp, globalenv())
  file <- withr::local_tempfile(fileext = ".rds")
  saveRDS(eval(bquote(keenglm(.(formula), poisson(power_link(0.5)), mtcars, control = keenglm_control()))), file)
  updated <- in_new_session(bquote(coef(update(readRDS(.(file)), . ~ . - hp))))
  expect_equal(updated, coef(reference_glm(carb ~ wt, poisson("sqrt"), mtcars)), tolerance = 1e-6)
})

test_that("sigma() and the degrees of freedom of logLik() are those of this R's glm()", {
  for (family in list(poisson(), quasipoisson(), Gamma(), gaussian())) {
    fit <- keenglm(carb ~ wt, family, mtcars)
    reference <- reference_glm(carb ~ wt, family, mtcars)
    expect_equal(sigma(fit), sigma(reference), tolerance = 1e-6)
    expect_equal(attr(logLik(fit), "df"), attr(logLik(reference), "df"))
  }
})
