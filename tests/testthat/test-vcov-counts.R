quiet_keenglm <- function(...) suppressWarnings(eval.parent(substitute(keenglm(..., epsilon = 1e-12))))
slope_row <- function(fit, ...) unname(coef(suppressWarnings(summary(fit, ...)))["x", ])

# A panel of 24 people, with further rows of each kind that has no information. `informative` marks the others.
padded_panel <- function() {
  withr::local_seed(3)
  part <- function(person, firm, informative) data.frame(person, firm, informative)
  data <- rbind(
    part(rep(1:24, each = 6), sample(8, 144, TRUE), TRUE),
    part(101:130, sample(8, 30, TRUE), FALSE),
    # A chain in which each row becomes a singleton only once the one before it has gone.
    part(201 + 0:9 %/% 2, c(20 + 1:9 %/% 2, 1), FALSE),
    # These have only zeros, and so are separated. The last of them leaves its firm with one row.
    part(c(rep(301:320, each = 3), 1), c(sample(8, 59, TRUE), 40, 40), FALSE)
  )
  rows <- nrow(data)
  data <- cbind(data, x = rnorm(rows), t = runif(rows), w = runif(rows, 1, 2), region = sample(15, rows, TRUE))
  data$y <- (1 + rnbinom(rows, 2, mu = exp(1 + 0.3 * data$x))) * (data$person < 300)
  data[sample(rows), ]
}

test_that("separated rows and singletons change no standard error or test", {
  data <- padded_panel()
  kept <- data[data$informative, ]
  fit <- quiet_keenglm(y ~ x, quasipoisson, data, w, absorb = ~ person + firm)
  reference <- quiet_keenglm(y ~ x, quasipoisson, kept, w, absorb = ~ person + firm)
  plain <- reference_glm(y ~ x + factor(person) + factor(firm), quasipoisson, kept, weights = w)
  expect_equal(slope_row(fit), slope_row(plain), tolerance = 1e-6)
  choices <- list("observed", "HC1", "HC3", ~person, ~firm, ~region, ~ person + region, CR2 ~ person, CR3 ~ region)
  for (choice in choices) {
    expect_equal(slope_row(fit, vcov = choice), slope_row(reference, vcov = choice), tolerance = 1e-6)
  }
  for (choice in choices[c(2, 5, 7, 8)]) {
    chunked <- suppressWarnings(keenglm_chunked(
      y ~ x, quasipoisson, listed_chunks(in_pieces(data, 3)),
      weights = w, absorb = ~ person + firm, vcov = choice, epsilon = 1e-12
    ))
    expect_equal(slope_row(chunked), slope_row(reference, vcov = choice), tolerance = 1e-6)
  }
  for (each in list(fit, chunked, summary(fit))) {
    expect_output(print(each), "60 separated\\s+rows\\s+and\\s+41\\s+singletons")
  }
  expect_silent(vcov(fit, type = "HC2"))
  expect_identical(nobs(fit), nrow(data))
  whole <- suppressWarnings(glm(y ~ x + factor(person) + factor(firm), quasipoisson, data))
  expect_identical(df.residual(fit), df.residual(whole))
})

test_that("separated rows of a plain formula count in no dispersion, correction or test", {
  data <- subset(padded_panel(), person < 100 | person > 300)
  data$n <- rep_len(1:3, nrow(data))
  fit <- quiet_keenglm(y ~ x + factor(person), quasipoisson, data, frequency = n)
  kept <- subset(data[rep(seq_len(nrow(data)), data$n), ], person < 100)
  expect_equal(slope_row(fit), slope_row(reference_glm(y ~ x + factor(person), quasipoisson, kept)), tolerance = 1e-6)
  reference <- quiet_keenglm(y ~ x + factor(person), quasipoisson, kept)
  for (choice in list("HC1", ~person)) {
    expect_equal(slope_row(fit, vcov = choice), slope_row(reference, vcov = choice), tolerance = 1e-6)
  }
})

test_that("singletons follow weights, frequencies and slopes", {
  data <- subset(padded_panel(), person < 200)
  same_as <- function(fit, kept, absorb) {
    for (choice in list("HC1", ~person, ~region)) {
      reference <- quiet_keenglm(y ~ x, gaussian, kept, absorb = absorb, vcov = choice)
      expect_equal(slope_row(fit, vcov = choice), slope_row(reference), tolerance = 1e-6)
    }
  }
  # A weight of 0 leaves the first person with one row.
  data$w <- as.numeric(data$person != 1 | !duplicated(data$person))
  same_as(keenglm(y ~ x, gaussian, data, w, absorb = ~person), subset(data, person %in% 2:24), ~person)
  # A row that stands for several is no singleton, as its copies would not be.
  data$n <- rep_len(0:2, nrow(data))
  repeated <- data[rep(seq_len(nrow(data)), data$n), ]
  same_as(keenglm(y ~ x, gaussian, data, absorb = ~person, frequency = n), repeated, ~person)
  # A slope fits two rows exactly, unless they share its value.
  data$person[data$person > 100] <- 100 + seq_len(30) %/% 2
  data$t[data$person == 101] <- 0.5
  fit <- keenglm(y ~ x, gaussian, data, absorb = ~ person[t])
  same_as(fit, subset(data, person < 100 | person == 101), ~ person[t])
  expect_output(print(fit), "28 singletons")
  chunked <- keenglm_chunked(y ~ x, gaussian, listed_chunks(in_pieces(data, 3)), absorb = ~ person[t], vcov = ~person)
  expect_equal(slope_row(chunked), slope_row(fit, vcov = ~person), tolerance = 1e-6)
})

test_that("several large factors lose the right rank with their separated rows", {
  withr::local_seed(1)
  data <- data.frame(a = sample(700, 4000, TRUE), b = sample(600, 4000, TRUE), x = rnorm(4000))
  data$y <- rpois(4000, 3) * (data$a > 50 & data$b > 40)
  fit <- quiet_keenglm(y ~ x, quasipoisson, data, absorb = ~ a + b)
  reference <- quiet_keenglm(y ~ x, quasipoisson, data[-separation(fit)$rows, ], absorb = ~ a + b)
  for (choice in list(NULL, "HC1", ~a)) {
    expect_equal(slope_row(fit, vcov = choice), slope_row(reference, vcov = choice), tolerance = 1e-6)
  }
})

test_that("singletons do not hide that clusters are few, and separation can leave too few", {
  withr::local_seed(1)
  data <- data.frame(id = c(rep(1:3, each = 8), 4:203), x = rnorm(224))
  data$y <- data$x + rnorm(224)
  expect_warning(fit <- keenglm(y ~ x, gaussian, data, absorb = ~id, vcov = ~id), "only 3 clusters")
  expect_equal(slope_row(fit)[[4]], 2 * pt(-abs(slope_row(fit)[[3]]), 2))
  data$y <- rpois(224, 3) * (data$id == 1)
  lost <- quiet_keenglm(y ~ x, poisson, data, absorb = ~id, vcov = ~id)
  expect_true(is.na(slope_row(lost)[[2]]))
  expect_output(print(lost), "Fewer than two clusters")
})

test_that("a variance that is not positive is NA, and the others are exact in any units", {
  withr::local_seed(77)
  data <- transform(expand.grid(a = 1:10, b = 1:10), x = rnorm(100), y = rnorm(100))
  lost <- "not positive"
  expect_warning(fit <- keenglm(y ~ x, gaussian, data, absorb = ~ a + b, vcov = ~ a + b), lost)
  expect_identical(unname(is.na(c(slope_row(fit), confint(fit)))), c(FALSE, rep(TRUE, 5)))
  expect_warning(expect_true(is.na(estimable(fit, "2 * x")$std.error)), lost, class = "keenglm_warning_covariance")

  withr::local_seed(1)
  data <- transform(expand.grid(a = 1:12, b = 1:10), x = rnorm(120), y = rnorm(120))
  fit <- quiet_keenglm(y ~ x + factor(b), gaussian, data, vcov = ~ a + b)
  one_way <- function(choice) suppressWarnings(vcov(fit, type = choice))
  expected <- diag(one_way(~a) + one_way(~b) - one_way(~ a:b))
  expect_equal(coef(summary(fit))[, 2]^2, replace(expected, expected <= 0, NA))
  scaled <- quiet_keenglm(y ~ I(1000 * x) + factor(b), gaussian, data, vcov = ~ a + b)
  expect_equal(unname(coef(summary(scaled))[, 3]), unname(coef(summary(fit))[, 3]))

  # Each group's mean rests on one cluster.
  expect_warning(fit <- keenglm(y ~ factor(a), gaussian, data, vcov = ~a), lost)
  expect_true(all(is.na(coef(summary(fit))[, 2])))
  expect_warning(expect_true(is.na(predict(fit, data[1, ], se.fit = TRUE)$se.fit)), lost)
  # A variance that is merely far below the model's own is sound.
  data$y <- data$y * ifelse(data$b > 5, 1e8, 1)
  expect_false(anyNA(coef(summary(keenglm(y ~ I(b > 5), gaussian, data, vcov = ~a)))))
})
