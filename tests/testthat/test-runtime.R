large <- mixed_data(60000)
large_formula <- count ~ a * f + b + g + flag + offset(log(exposure))
results <- function(fit) unclass(fit)[c("coefficients", "deviance", "null.deviance", "fitted.values", "solution")]

test_that("a warm-started, threaded fit matches glm()", {
  formula <- event ~ a + b + f
  expect_same_fit(keenglm(formula, binomial("probit"), large), reference_glm(formula, binomial("probit"), large))
})

test_that("results are identical to the bit for any thread count", {
  for (solver in c("auto", "qr")) {
    fits <- lapply(1:2, function(threads) keenglm(large_formula, poisson, large, threads = threads, solver = solver))
    expect_identical(results(fits[[1]]), results(fits[[2]]))
  }
  skip_on_cran()
  expect_identical(results(keenglm(large_formula, poisson, large, threads = 7, solver = "qr")), results(fits[[1]]))
})

test_that("the instruction sets agree", {
  fit_all <- function() {
    rows <- large[1:3001, ]
    list(
      keenglm(large_formula, poisson, rows), keenglm(large_formula, poisson, rows, solver = "qr"),
      keenglm(event ~ poly(a, 9) + f, binomial("probit"), rows), keenglm(event ~ a + f, binomial("cloglog"), rows),
      keenglm(event ~ a + f, binomial, rows), keenglm(size ~ a + f, Gamma(power_link(-0.5)), rows)
    )
  }
  widest <- fit_all()
  for (cap in c("baseline", "avx2")) {
    withr::with_envvar(c(KEENGLM_SIMD = cap), {
      expect_true(keenglm_info()$instruction_set %in% c("baseline", cap))
      Map(expect_same_fit, fit_all(), widest, 1e-10)
    })
  }
  withr::with_envvar(c(KEENGLM_SIMD = "mmx"), expect_input_error(keenglm_info(), "KEENGLM_SIMD"))
})

test_that("the vector exp and log are accurate over their whole range", {
  set.seed(1)
  x <- c(
    seq(-750, 712, length.out = 20001), runif(5000, -1, 1), 2^runif(20000, -1074, 1024), 1 + (-50:50) * 2^-52,
    0, -0, 709.782712893384, 709.79, -745.13, -745.14, .Machine$double.xmax, -1e308, 2^-1074, Inf, -Inf, NaN, NA
  )
  expected <- list(exp = exp(x), log = suppressWarnings(log(x)))
  for (cap in c("baseline", "avx2", "avx512")) {
    actual <- .Call(C_elementary, x, list(threads = 1, instruction_set = cap))
    for (name in names(expected)) {
      finite <- is.finite(expected[[name]])
      expect_identical(is.na(actual[[name]]), is.na(expected[[name]]))
      expect_equal(actual[[name]][is.infinite(expected[[name]])], expected[[name]][is.infinite(expected[[name]])])
      last_place <- pmax(abs(expected[[name]]) * 2^-52, 2^-1074)
      expect_lte(max((abs(actual[[name]] - expected[[name]]) / last_place)[finite]), 2)
    }
  }
})

test_that("the default thread count follows the option and a container's quota", {
  withr::with_options(list(keenglm.threads = 3), expect_identical(keenglm_info()$threads, 3L))
  withr::with_options(list(keenglm.threads = "many"), expect_input_error(keenglm_info(), "keenglm.threads"))
  expect_identical(container_cores(withr::local_tempfile(lines = "150000 100000")), 2)
  expect_identical(container_cores(withr::local_tempfile(lines = "max 100000")), Inf)
})

test_that("a forked child fits on one thread after its parent used several", {
  skip_on_os("windows")
  expected <- coef(keenglm(large_formula, poisson, large, threads = 2))
  children <- parallel::mclapply(1:2, mc.cores = 2, function(threads) {
    list(keenglm_info()$threads, coef(keenglm(large_formula, poisson, large, threads = threads)))
  })
  expect_identical(children, rep(list(list(1L, expected)), 2))
})

test_that("a fit stops at R's interrupt check, and the next one works", {
  skip_on_cran()
  data <- data.frame(y = rnorm(2e5), g = gl(3000, 1, 2e5))
  on.exit(setTimeLimit())
  expect_error(
    {
      setTimeLimit(elapsed = 0.5, transient = TRUE)
      keenglm(y ~ g, data = data, solver = "qr", threads = 2)
    },
    "time limit"
  )
  setTimeLimit()
  expect_equal(unname(coef(keenglm(y ~ 1, data = data))), mean(data$y))
})

test_that("running out of memory is a classed error", {
  skip_on_cran()
  skip_if(nzchar(Sys.getenv("ASAN_OPTIONS")), "the sanitizer aborts on a huge allocation")
  skip_if_not(identical(tryCatch(readLines("/proc/sys/vm/overcommit_memory"), condition = function(c) ""), "0"))
  expect_error(keenglm_xy(matrix(0, 1, 2e6), 1, max_columns = 1e7), class = "keenglm_error_memory")
})

test_that("a fork is known by the kernel's flag, and a system without one has none", {
  status <- function(flags) paste("7 (R (a) b) S 1 7 7 0 -1", flags, "90 0")
  expect_true(is_fork(withr::local_tempfile(lines = status(4194368))))
  expect_false(is_fork(withr::local_tempfile(lines = status(4194304))))
  expect_false(is_fork(tempfile()))
})
