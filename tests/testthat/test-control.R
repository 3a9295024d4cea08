test_that("control arguments are checked, and 0 has its meanings", {
  expect_identical(keenglm_control(maxit = 0)$maxit, keenglm_control()$maxit)
  expect_identical(keenglm_control(rank_tol = 0)$rank_tol, .Machine$double.eps)
  for (bad in list(list(epsilon = -1), list(maxit = -1), list(maxit = 1.5), list(rank_tol = -1), list(threads = 0))) {
    expect_input_error(do.call(keenglm_control, bad), names(bad))
  }
  expect_input_error(keenglm(mpg ~ wt, data = mtcars, wieghts = 1), "`wieghts`")
})

test_that("the tightest tolerances work, and so does a list from glm.control()", {
  reference <- reference_glm(yield ~ block + N * P * K, Gamma("log"), npk)
  for (control in list(keenglm_control(epsilon = 0, rank_tol = 0), glm.control(epsilon = 1e-12))) {
    expect_same_fit(expect_silent(keenglm(yield ~ block + N * P * K, Gamma("log"), npk, control = control)), reference)
  }
})

test_that("trace reports every k-th iteration with its estimates", {
  lines <- capture.output(fit <- keenglm(am ~ wt + I(2 * wt), binomial, mtcars, trace = 2))
  reports <- grep("^Iteration", lines, value = TRUE)
  expect_identical(sub(":.*", "", reports), paste("Iteration", seq(2, fit$iter, by = 2)))
  expect_match(reports, "deviance [0-9.]+ \\(singular\\)")
  expect_match(lines[[2]], "(Intercept)", fixed = TRUE)
})

test_that("arguments beside a control list are used, or named", {
  fit <- function(...) keenglm(am ~ wt, binomial, mtcars, control = glm.control(), ...)
  expect_identical(fit(solver = "qr")$status$solver, "qr")
  joined <- keenglm(am ~ wt, binomial, mtcars, control = list(1e-7, 50), eps = 1e-9, thr = 1)$options$control
  expect_identical(joined, keenglm_control(1e-7, 50, threads = 1))
  expect_warning(fit(frith = TRUE), "`frith`", class = "keenglm_warning_input")
})
