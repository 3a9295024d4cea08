formula_data <- local({
  data <- mixed_data(400)
  data$h <- factor(rep_len(c("p", "q", "r"), 400))
  data$grade <- ordered(sample(4, 400, TRUE))
  data$text <- sample(c("b", "c", "a", "d"), 400, TRUE)
  data$pair <- cbind(u = rnorm(400), v = rnorm(400))
  data$`odd name` <- rnorm(400)
  data[c("count", "a", "b", "f", "h", "grade", "text", "flag", "pair", "odd name", "exposure")]
})

test_that("each formula feature gives glm()'s columns and fit", {
  formulas <- c(
    count ~ 1, count ~ ., count ~ . - b - a, count ~ f * h, count ~ f:h, count ~ f / h, count ~ h %in% f + f,
    count ~ a * f, count ~ a:f, count ~ f:a + h:b, count ~ a * b * flag, count ~ (a + f + h + flag)^2,
    count ~ grade * a, count ~ grade * h, count ~ text * flag, count ~ f:h:flag, count ~ a:b:h,
    count ~ 0 + f + h, count ~ 0 + a + flag, count ~ a:f + h - 1, count ~ 0 + a:h + a:f, count ~ 0 + f:h + text,
    count ~ 0 + a + b, count ~ I(a^2) + log(b), count ~ poly(a, 3), count ~ poly(a, 1) + scale(b),
    count ~ splines::ns(b, 3) * h, count ~ f:pair, count ~ pair:poly(a, 2), count ~ h:pair:flag,
    count ~ `odd name` * h, count ~ cut(b, 3) + I(a > 0), count ~ C(f, contr.sum) + C(grade, , 2),
    count ~ a + offset(log(exposure)) + offset(b / 100), count ~ 0 + offset(log(exposure)) + a, count ~ a + I(2 * a) + f
  )
  for (formula in formulas) {
    fit <- keenglm(formula, poisson, formula_data)
    reference <- reference_glm(formula, poisson, formula_data)
    expect_same_fit(fit, reference)
    expect_equal(model.matrix(fit), model.matrix(reference))
    expect_equal(model.frame(fit), model.frame(reference), ignore_formula_env = TRUE)
    expect_equal(fit$xlevels, reference$xlevels)
  }
})

test_that("contrasts may be names, functions, matrices or options", {
  chosen <- list(f = "contr.helmert", h = contr.sum, grade = contr.treatment(4, base = 2), text = cbind(c(1, 2, 3, 5)))
  formula <- count ~ f * h + grade + text * a
  expect_same_fit(
    keenglm(formula, poisson, formula_data, contrasts = chosen),
    reference_glm(formula, poisson, formula_data, contrasts = chosen)
  )
  withr::local_options(contrasts = c("contr.SAS", "contr.sum"))
  formula <- count ~ f * flag + grade
  expect_same_fit(keenglm(formula, poisson, formula_data), reference_glm(formula, poisson, formula_data))
  expect_warning(keenglm(count ~ f, poisson, formula_data, contrasts = list(g = "contr.sum")), "`g`")
  expect_input_error(keenglm(count ~ f, poisson, formula_data, contrasts = list(f = diag(2))), "`f`")
})

test_that("a model may have no columns", {
  fit <- keenglm(count ~ 0 + offset(log(exposure)), poisson, formula_data)
  reference <- glm(count ~ 0 + offset(log(exposure)), poisson, formula_data)
  expect_length(coef(fit), 0)
  expect_equal(fit[c("deviance", "aic", "fitted.values")], reference[c("deviance", "aic", "fitted.values")])
})

test_that("a large factor is eliminated, and glm()'s columns are still the aliased ones", {
  data <- mixed_data(3000)
  data$region <- factor(as.integer(data$g) %% 4)
  data$level_value <- as.integer(data$g)^2
  for (formula in c(count ~ a + g + f, count ~ region + g + level_value, count ~ g + region, count ~ 0 + g + a:g)) {
    expect_same_fit(keenglm(formula, poisson, data), reference_glm(formula, poisson, data))
  }
})

test_that("a design past max_columns is refused, naming the term", {
  data <- data.frame(y = rnorm(20000), id = paste0("id", 1:20000), f = gl(200, 100), g = gl(100, 1, 20000))
  expect_input_error(keenglm(y ~ id, data = data), "`id` has 20,000 levels")
  expect_input_error(keenglm(y ~ f * g, data = data), "`f:g` has 19,701")
  expect_input_error(keenglm(mpg ~ wt + hp, data = mtcars, max_columns = 2), "max_columns")
})
