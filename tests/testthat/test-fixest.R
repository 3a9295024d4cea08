# The table for fixest's users in vignette("absorbed-effects"), row by row.
skip_if_not_installed("fixest")
fixest::setFixest_nthreads(1)

data <- withr::with_seed(5, {
  data <- expand.grid(b = 1:6, a = 1:50)
  data <- cbind(data, x = rnorm(300), z = runif(300), e = runif(300, 1, 2), r = sample(20, 300, TRUE), s = data$a %% 10)
  data$y <- rnbinom(300, 4, mu = data$e * exp(2 + 0.3 * data$x + rnorm(50, sd = 0.5)[data$a]))
  data
})
fepois <- function(..., rows = data) fixest::fepois(..., data = rows, glm.tol = 1e-11, fixef.tol = 1e-10, notes = FALSE)
feols <- function(..., rows = data) fixest::feols(..., data = rows, fixef.tol = 1e-10, notes = FALSE)

# The estimate, its standard error, the test statistic and the p-value.
expect_same_row <- function(fit, theirs, columns = 1:4, tolerance = 1e-5) {
  ours <- coef(summary(fit))["x", columns]
  testthat::expect_lt(max(abs(ours / unlist(fixest::coeftable(theirs)["x", columns]) - 1)), tolerance)
}

test_that("linear and Poisson fits, interactions, slopes and offsets are those of fixest", {
  expect_same_row(keenglm(y ~ x, gaussian, data, absorb = ~ a + b), feols(y ~ x | a + b, vcov = "iid"))
  uncorrected <- fepois(y ~ x | a + b, vcov = "iid", ssc = fixest::ssc(K.adj = FALSE))
  expect_same_row(keenglm(y ~ x, poisson, data, absorb = ~ a + b), uncorrected)
  expect_same_row(keenglm(y ~ x, poisson, data, absorb = ~ s:b, vcov = ~a), fepois(y ~ x | s^b, cluster = ~a))
  expect_same_row(keenglm(y ~ x, poisson, data, absorb = ~ a[z], vcov = ~a), fepois(y ~ x | a[z], cluster = ~a))
  fit <- keenglm(y ~ x, poisson, data, offset = log(e), absorb = ~a, vcov = "HC1")
  theirs <- fepois(y ~ x | a, offset = ~ log(e), vcov = "hetero")
  expect_same_row(fit, theirs)
  expect_equal(absorbed_effects(fit)$a, fixest::fixef(theirs)$a, tolerance = 1e-6)
})

test_that("clustered errors are those of fixest, whether or not the absorbed terms are nested", {
  for (clusters in list(~a, ~s, ~r)) {
    expect_same_row(keenglm(y ~ x, gaussian, data, absorb = ~a, vcov = clusters), feols(y ~ x | a, cluster = clusters))
    fit <- keenglm(y ~ x, poisson, data, absorb = ~ a + b, vcov = clusters)
    expect_same_row(fit, fepois(y ~ x | a + b, cluster = clusters))
    fit <- keenglm(y ~ x, gaussian, data, absorb = ~ a + b[z], vcov = clusters)
    expect_same_row(fit, feols(y ~ x | a + b[z], cluster = clusters))
  }
  # Rows without information are left out by both.
  padded <- rbind(data, transform(data[1:30, ], a = 100 + 1:30), transform(data[31:90, ], a = a + 200, y = 0))
  for (choice in list(~a, ~r, "HC1")) {
    fit <- suppressWarnings(keenglm(y ~ x, poisson, padded, absorb = ~ a + b, vcov = choice))
    expect_same_row(fit, fepois(y ~ x | a + b, vcov = choice, rows = padded))
  }
})

test_that("the results differ from fixest's only as the guide says", {
  error <- function(fit) if (inherits(fit, "fixest")) fixest::se(fit)[["x"]] else sqrt(vcov(fit)[["x", "x"]])
  # Its default errors for a Poisson fit have a correction that those of glm() lack.
  fit <- keenglm(y ~ x, poisson, data, absorb = ~a)
  expect_equal(error(fepois(y ~ x | a)) / error(fit), sqrt(299 / 249), tolerance = 1e-5)
  # It gives every intersection of clusters the smallest number of them.
  fit <- keenglm(y ~ x, gaussian, data, absorb = ~a, vcov = ~ a + r)
  expect_same_row(fit, feols(y ~ x | a, cluster = ~ a + r, ssc = fixest::ssc(G.df = "conventional")))
  # It corrects a fit with nothing absorbed too.
  expect_equal(error(feols(y ~ x, cluster = ~a)) / error(keenglm(y ~ x, gaussian, data, vcov = ~a)), sqrt(299 / 298))
  # It counts the levels of a term that another spans.
  fit <- keenglm(y ~ x, gaussian, data, absorb = ~ a + b + s:b, vcov = ~a)
  expect_same_row(fit, feols(y ~ x | a + s^b, cluster = ~a))
  # Its negative binomial has the observed information for a bread, with theta as a parameter.
  fit <- keenglm_nb(y ~ x, data, absorb = ~a, vcov = ~a)
  theirs <- fixest::fenegbin(y ~ x | a, data, cluster = ~a, notes = FALSE)
  expect_same_row(fit, theirs, 1, 1e-4)
  expect_equal(fit$theta, theirs$theta[[1]], tolerance = 1e-3)
  x <- model.matrix(~ x + factor(a), data)
  scores <- rowsum(x * (data$y - fitted(fit)) / (1 + fitted(fit) / fit$theta), data$a)
  influences <- scores %*% solve(crossprod(x, x * fit$weights))[, "x"]
  expect_equal(error(fit), sqrt(sum(influences^2) * 50 / 49 * 299 / 298), tolerance = 1e-6)
  expect_equal(error(fit) / error(theirs), 1, tolerance = 0.05)
})

test_that("the default of ppmlhdfe, HC0 times n / (n - 1), is what fixest gives with a cluster for each row", {
  fit <- keenglm(y ~ x, poisson, data, absorb = ~ a + b, vcov = "HC0")
  theirs <- fepois(y ~ x | a + b, cluster = seq_len(300), ssc = fixest::ssc(K.adj = FALSE))
  expect_equal(vcov(fit)[[1]] * 300 / 299, vcov(theirs)[[1]], tolerance = 1e-5)
})
