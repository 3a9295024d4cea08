skip_if_not_installed("pscl")

# pscl's optimiser and its numerical Hessian give about four digits.
pscl_tolerance <- 5e-4

test_that("both models agree with pscl for each distribution and link, with weights, offsets and missing values", {
  data <- two_part_data(300)
  data$z[5] <- NA
  repeated <- data[rep(1:300, data$w), ]
  formula <- y ~ x + g + offset(log(time)) | z + offset(time / 4)
  cases <- list(c("poisson", "logit"), c("negbin", "probit"), c("geometric", "cloglog"), c("negbin", "cauchit"))
  for (case in cases) {
    for (model in c("hurdle", "zeroinfl")) {
      arguments <- c(formula, alist(offset = x / 10), dist = case[1], link = case[2])
      fit <- do.call(paste0("keenglm_", model), c(arguments, alist(data = data, weights = w)))
      # The rows are repeated, because with weights pscl's zero-inflated theta stops short of the maximum.
      reference <- do.call(getExportedValue("pscl", model), c(arguments, data = quote(repeated), reltol = 1e-14))
      expect_identical(names(coef(fit)), names(coef(reference)))
      expect_equal(coef(fit), coef(reference), tolerance = pscl_tolerance)
      expect_equal(vcov(fit), vcov(reference), tolerance = pscl_tolerance)
      expect_equal(c(logLik(fit)), c(logLik(reference)))
      expect_equal(fitted(fit), fitted(reference)[names(fitted(fit))], tolerance = pscl_tolerance)
      expect_equal(summary(fit)$coefficients, summary(reference)$coefficients, tolerance = pscl_tolerance)
    }
  }
})

test_that("the published models of doctor visits are reproduced", {
  skip_if_not_installed("AER")
  data("NMES1988", package = "AER", envir = environment())
  formula <- visits ~ hospital + health + chronic + gender + school + insurance |
    hospital + chronic + insurance + school + gender
  hurdle <- expect_silent(keenglm_hurdle(formula, NMES1988, dist = "negbin"))
  inflated <- expect_silent(keenglm_zeroinfl(formula, NMES1988, dist = "negbin"))
  expect_equal(c(hurdle$loglik, inflated$loglik), c(-12090.0716, -12090.7220), tolerance = 1e-8)
  expect_equal(unname(c(hurdle$theta, inflated$theta)), c(1.39550, 1.48312), tolerance = 1e-5)
})

test_that("every row of the guide's table for pscl users gives what pscl gives", {
  for (package in c("lmtest", "sandwich", "emmeans")) skip_if_not_installed(package)
  places <- c(test_path("..", "..", "vignettes"), system.file("doc", package = "keenglm"))
  guide <- Filter(file.exists, file.path(places, "many-zeros.Rmd"))
  skip_if(length(guide) == 0L, "The guide is not installed.")
  lines <- grep("^[|] `.*` [|] (`.*`|The same) [|]$", readLines(guide[[1]]), value = TRUE)
  expect_gt(length(lines), 12)
  data <- two_part_data(300)
  theirs <- list2env(list(d = data, new = data[1:4, ], hurdle = pscl::hurdle, zeroinfl = pscl::zeroinfl))
  ours <- list2env(list(d = data, new = data[1:4, ]))
  comparable <- function(value) {
    if (inherits(value, c("hurdle", "zeroinfl", "keenglm_two_part"))) value <- c(coef(value), logLik(value))
    if (isS4(value)) value <- summary(value)
    if (is.data.frame(value)) value <- Filter(is.numeric, value)
    unname(c(unlist(value)))
  }
  for (line in lines) {
    cells <- strsplit(gsub("^[|] | [|]$|`", "", line), " | ", fixed = TRUE)[[1]]
    cells <- gsub("\\|", "|", replace(cells, cells == "The same", cells[1]), fixed = TRUE)
    expected <- comparable(eval(str2lang(cells[1]), theirs))
    expect_equal(comparable(eval(str2lang(cells[2]), ours)), expected, tolerance = 2e-3, label = cells[2])
  }
})

test_that("predictions of every type are pscl's", {
  data <- two_part_data(300)
  for (model in c("hurdle", "zeroinfl")) {
    for (dist in c("poisson", "negbin")) {
      arguments <- list(y ~ x + g | z + g, quote(data), dist = dist)
      fit <- do.call(paste0("keenglm_", model), arguments)
      reference <- do.call(getExportedValue("pscl", model), c(arguments, reltol = 1e-14))
      for (type in c("response", "count", "zero", "prob")) {
        expect_equal(predict(fit, type = type), predict(reference, type = type), tolerance = pscl_tolerance)
        expect_equal(predict(fit, data[1:3, ], type), predict(reference, data[1:3, ], type), tolerance = pscl_tolerance)
      }
    }
  }
})

test_that("each of emmeans' modes gives pscl's prediction, with its error by the delta method", {
  skip_if_not_installed("emmeans")
  data <- two_part_data(300)
  grid <- data.frame(g = gl(3, 1), x = mean(data$x), z = mean(data$z))
  for (model in c("hurdle", "zeroinfl")) {
    fit <- do.call(paste0("keenglm_", model), list(y ~ x + g | z + g, quote(data)))
    reference <- getExportedValue("pscl", model)(y ~ x + g | z + g, data, reltol = 1e-14)
    modes <- list(
      response = function(m) predict(m, grid), count = function(m) predict(m, grid, "count"),
      zero = function(m) predict(m, grid, "zero"), prob0 = function(m) predict(m, grid, "prob")[, 1],
      count = function(m) log(predict(m, grid, "count")),
      zero = function(m) drop(model.matrix(~ z + g, grid) %*% coef(m, "zero"))
    )
    for (k in seq_along(modes)) {
      at <- function(beta) modes[[k]](replace(reference, "coefficients", list(relist(beta, reference$coefficients))))
      gradient <- numerical_jacobian(at, coef(reference))
      expected <- c(at(coef(reference)), sqrt(diag(gradient %*% vcov(reference) %*% t(gradient))))
      means <- summary(emmeans::emmeans(fit, ~g, mode = names(modes)[k], lin.pred = k > 4))
      expect_equal(c(means[[2]], means$SE), unname(expected), tolerance = pscl_tolerance, label = paste(model, k))
    }
  }
})
