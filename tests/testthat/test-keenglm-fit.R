test_that("the null deviance leaves out the offset as glm.fit()'s does, for native families and others", {
  x <- cbind(1, mtcars$wt)
  edited <- poisson()
  edited$variance <- function(mu) mu + 0
  for (family in list(poisson(), gaussian("log"), edited)) {
    for (intercept in c(TRUE, FALSE)) {
      arguments <- list(x, mtcars$carb, mtcars$gear, offset = log(mtcars$cyl), family = family, intercept = intercept)
      parts <- c("null.deviance", "df.null", "deviance", "df.residual")
      expect_equal(do.call(keenglm_fit, arguments)[parts], do.call(glm.fit, arguments)[parts], tolerance = 1e-7)
    }
  }
})

test_that("a model with no columns is fitted if its means are valid, and refused if not", {
  y <- c(0, 1, 2, 3, 0, 1)
  none <- matrix(0, 6, 0)
  for (family in list(poisson("identity"), poisson("sqrt"), binomial("log"))) {
    response <- if (family$family == "binomial") y > 0 else y
    expect_error(keenglm_fit(none, response, family = family), class = "keenglm_error_numerical")
    offset <- family$linkfun(1:6 / 10)
    expect_equal(
      keenglm_fit(none, response, offset = offset, family = family)$deviance,
      glm.fit(none, response, offset = offset, family = family)$deviance
    )
  }
})
