test_that("poly() of a long vector is stats::poly(), on easy and awkward values", {
  set.seed(1)
  vectors <- list(rnorm(20000), rlnorm(20000), 1.7e9 + runif(20000), sample(7, 20000, TRUE), c(60, rexp(20000)))
  for (x in vectors) {
    for (degree in c(1, 2, 6)) expect_equal(quick_poly(x, degree), poly(x, degree), tolerance = 1e-9)
  }
  expect_false(is.null(recurrent_poly(vectors[[1]], 6)))
  expect_identical(quick_poly(vectors[[1]], 2, raw = TRUE), poly(vectors[[1]], 2, raw = TRUE))
  expect_error(quick_poly(vectors[[4]], 7), "unique points")
  expect_error(quick_poly(c(NA, vectors[[1]]), 2), "missing")
})

test_that("a large fit with poly() matches glm() and predicts alike", {
  data <- mixed_data(12000)
  formula <- count ~ poly(a, 3) + poly(b, degree = 2)
  fit <- keenglm(formula, poisson, data)
  reference <- reference_glm(formula, poisson, data)
  expect_same_fit(fit, reference)
  expect_equal(predict(fit, data[1:2, ]), predict(reference, data[1:2, ]))
})
