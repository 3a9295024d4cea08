# An absorbed fit must be the plain formula with those terms first. Small factors are solved directly, and from about
# 500 by 500 levels iteratively.

expect_like_plain <- function(fit, plain, tolerance = 1e-6) {
  slopes <- names(coef(fit))
  known <- slopes[!is.na(coef(fit)) & separation(fit)$infinite %in% 0]
  expect_true(fit$converged)
  expect_identical(is.na(coef(fit)), is.na(coef(plain)[slopes]))
  expect_equal(coef(fit)[known], coef(plain)[known], tolerance = tolerance)
  unscaled <- function(model) vcov(model, dispersion = 1)[known, known]
  expect_equal(unscaled(fit), unscaled(plain), tolerance = tolerance)
  expect_equal(fitted(fit), fitted(plain), tolerance = tolerance)
  totals <- c("deviance", "null.deviance", "df.null")
  expect_equal(fit[totals], plain[totals], tolerance = tolerance)
  expect_equal(fit[c("rank", "df.residual", "aic")], plain[c("rank", "df.residual", "aic")])
  if (inherits(plain, "keenglm")) {
    expect_identical(separation(fit)[1:2], separation(plain)[1:2])
    expect_identical(separation(fit)$infinite, separation(plain)$infinite[slopes])
  }
}

# Unbalanced, with singletons, in two parts that no worker joins. Industries hold whole firms.
random_panel <- function(rows, workers, firms, seed) {
  set.seed(seed)
  worker <- sample(c(seq_len(workers), sample(workers, rows - workers, TRUE, prob = rexp(workers))))
  firm <- 2L * sample(firms %/% 2L, rows, TRUE) - (worker %% 5L == 0L)
  data <- data.frame(worker, firm, year = sample(2001:2004, rows, TRUE), x = rnorm(rows), price = 100 + rnorm(rows))
  data$industry <- letters[firm %% 3L + 1L]
  data$w <- runif(rows, 0.5, 2)
  data$eta <- 0.3 * data$x + rnorm(workers, sd = 0.4)[worker] + rnorm(firms, sd = 0.4)[firm]
  data$count <- rpois(rows, exp(data$eta))
  data$size <- rgamma(rows, 10, 10 / exp(data$eta))
  data$event <- rbinom(rows, 1, plogis(data$eta))
  data
}

test_that("small panels agree with glm(), for every form of term", {
  cases <- list(
    list(~ worker + firm, size ~ factor(worker) + factor(firm) + x + price),
    list(~ firm + industry:year, size ~ factor(firm) + interaction(industry, year) + x + price),
    list(~ firm[price] + year, size ~ factor(firm) + factor(year) + factor(firm):price + x + price),
    list(~ industry:year[x, price], size ~ interaction(industry, year) / (x + price) + x + price)
  )
  for (seed in 1:2) {
    data <- random_panel(300, 40, 12, seed)
    for (case in cases) {
      fit <- keenglm(size ~ x + price, Gamma("log"), data, w, offset = w / 3, absorb = case[[1]])
      plain <- reference_glm(terms(case[[2]], keep.order = TRUE), Gamma("log"), data, w, offset = w / 3)
      if (any(grepl("[", case[[1]], fixed = TRUE))) {
        expect_true(is.na(coef(fit)[["price"]]))
        expect_equal(fitted(fit), fitted(plain), tolerance = 1e-6)
        expect_identical(df.residual(fit), df.residual(plain))
      } else {
        expect_like_plain(fit, plain)
      }
      expect_identical(class(fit), "keenglm")
    }
  }
})

test_that("large panels agree with the plain formula, for each kind of family", {
  data <- random_panel(6000, 900, 320, 1)
  data$tenure <- sin(data$worker) + cos(data$firm)
  cases <- list(
    list("count", poisson()), list("event", binomial()), list("event", binomial("probit")), list("size", gaussian()),
    list("size", Gamma("log")), list("size", Gamma()), list("size", gaussian("log")), list("size", quasi("log", "mu"))
  )
  for (case in cases) {
    slopes <- reformulate(c("x", "tenure"), case[[1]])
    fit <- suppressWarnings(keenglm(slopes, case[[2]], data, w, absorb = ~ worker + firm))
    formula <- reformulate(c("factor(worker)", "factor(firm)", "x", "tenure"), case[[1]])
    expect_identical(fit$status$solver, "iterative")
    expect_like_plain(fit, suppressWarnings(keenglm(formula, case[[2]], data, w)))
  }
})

test_that("three factors, nesting and slopes agree too", {
  data <- random_panel(6000, 900, 320, 2)
  cases <- list(
    list(~ worker + firm + year + industry, size ~ factor(worker) + factor(firm) + factor(year) + industry + x),
    list(~ worker[price] + firm, size ~ factor(worker) + factor(firm) + factor(worker):I(price - 100) + x),
    list(~ worker + firm[price], size ~ factor(worker) + factor(firm) + factor(firm):I(price - 100) + x)
  )
  for (case in cases) {
    fit <- keenglm(size ~ x, quasipoisson, data, absorb = case[[1]])
    expect_like_plain(fit, keenglm(terms(case[[2]], keep.order = TRUE), quasipoisson, data))
  }
  data$year <- rep_len(1990:2020, 6000)
  cubic <- keenglm(size ~ year + I(year^2) + I(year^3) + x, quasipoisson, data, absorb = ~ worker + firm)
  tame <- keenglm(size ~ poly(year, 3) + x, quasipoisson, data, absorb = ~ worker + firm)
  expect_equal(coef(summary(cubic))["x", 1:2], coef(summary(tame))["x", 1:2], tolerance = 1e-6)
})

test_that("workers who seldom move agree with the plain formula, under two to four factors and in any order", {
  data <- random_panel(6000, 900, 320, 2)
  stays <- runif(6000) < 0.7
  data$firm[stays] <- data$firm[match(data$worker, data$worker)][stays]
  data$shift <- data$worker %% 2 + (runif(6000) < 0.1)
  for (count in 2:4) {
    factors <- c("worker", "firm", "shift", "year")[seq_len(count)]
    rows <- if (count == 3) data[order(data$worker), ] else data
    fit <- keenglm(size ~ x, Gamma("log"), rows, w, absorb = reformulate(factors))
    plain <- keenglm(reformulate(c(sprintf("factor(%s)", factors), "x"), "size"), Gamma("log"), rows, w)
    expect_identical(fit$status$solver, "iterative")
    expect_equal(coef(fit), coef(plain)["x"], tolerance = 1e-8)
    expect_equal(fitted(fit), fitted(plain), tolerance = 1e-7)
  }
})

test_that("numbers of any spacing and size are numbered in their order", {
  set.seed(1)
  whole <- sample(-200:200, 300, TRUE)
  cases <- list(
    whole, whole + 0, c(NA, whole), c(whole, NaN, NA), whole * 1000L, whole / 4, whole + 2^52, whole * 2 + 2^53,
    c(whole, Inf), whole + (.Machine$integer.max - 200L), c(-1L, 1L) * .Machine$integer.max, c(63L, 64L, 0L, 127L),
    whole > 0, c(NA_integer_, NA), numeric(), 7
  )
  for (values in cases) {
    distinct <- sort(unique(values))
    expect_identical(number_values(values), list(distinct = distinct, codes = match(values, distinct)))
  }
})

test_that("a thin ring, and communities with few movers, converge", {
  data <- level_data(12000, c(g = 2))
  data$worker <- rep(1:3000, each = 4)
  community <- data$worker %% 150L
  mover <- seq_len(12000) %% 40L == 0L
  destination <- (community + mover * (data$worker %/% 150L %% 2L)) %% 150L
  for (firm in list(rep_len(1:601, 12000), 4L * destination + sample(4, 12000, TRUE))) {
    data$firm <- firm
    fit <- expect_silent(keenglm(count ~ x, poisson, data, absorb = ~ worker + firm))
    expect_like_plain(fit, keenglm(count ~ factor(worker) + factor(firm) + x, poisson, data))
    for (group in data[c("worker", "firm")]) expect_lt(max(abs(rowsum(residuals(fit, "response"), group))), 1e-6)
  }
})

test_that("the separated rows of the published files are found, alone and among large factors", {
  padding <- random_panel(5000, 900, 320, 3)
  padding <- with(padding, data.frame(y = size, id1 = 1e3 + worker, id2 = 1e3 + firm, id3 = 1e3, separated = 0))
  for (number in 1:18) {
    data <- read.csv(reference_file("separation", sprintf("%02d.csv", number)))
    ids <- grep("^id", names(data), value = TRUE)
    slopes <- grep("^x", names(data), value = TRUE)
    if (length(ids) == 0L) next
    padding[slopes] <- 0
    for (rows in list(data, rbind(data, padding[names(data)]))) {
      fit <- suppressWarnings(keenglm(reformulate(c("1", slopes), "y"), quasipoisson, rows, absorb = reformulate(ids)))
      marked <- data$separated == 1
      expect_identical(separation(fit)[1:2], list(separated = any(marked), rows = which(marked)))
    }
  }
})

test_that("separation through two large factors and a slope is found", {
  data <- random_panel(6000, 900, 320, 4)
  data$count <- data$count + 1
  # No level is all zeros, yet these workers can fall as far as their firms rise.
  inside <- data$worker <= 30
  data$firm[inside] <- 400L + data$worker[inside] %% 3L
  leaving <- which(inside & duplicated(data$worker))[1:5]
  data[leaving, c("firm", "count")] <- list(2L, 0)
  data$shifted <- sin(data$worker) + cos(data$firm) + (seq_len(6000) %in% which(!inside & duplicated(data$worker))[1:4])
  data$count[abs(data$shifted - sin(data$worker) - cos(data$firm)) > 0.5] <- 0
  expect_warning(
    fit <- keenglm(count ~ x + shifted, poisson, data, absorb = ~ worker + firm),
    class = "keenglm_warning_separation"
  )
  expect_identical(separation(fit)$rows, which(data$count == 0))
  expect_identical(separation(fit)$infinite, c(x = 0, shifted = -Inf))
  expect_like_plain(fit, suppressWarnings(keenglm(count ~ factor(worker) + factor(firm) + x + shifted, poisson, data)))
})

test_that("predictions carry the effects' uncertainty, and are NA where they are not estimable", {
  for (data in list(random_panel(400, 60, 12, 5), random_panel(6000, 900, 320, 5))) {
    fit <- keenglm(size ~ x, Gamma("log"), data, absorb = ~ worker + firm + year)
    plain <- keenglm(size ~ factor(worker) + factor(firm) + factor(year) + x, Gamma("log"), data)
    new <- transform(data[1:6, ], x = 1:6, firm = data$firm[match(data$worker[1:6] %% 5 == 0, data$worker %% 5 == 0)])
    expected <- predict(plain, new, "response", TRUE, dispersion = 0.1)
    expect_equal(predict(fit, new, "response", TRUE, dispersion = 0.1), expected, tolerance = 1e-6)
    new$firm[[1]] <- new$firm[[1]] + if (new$firm[[1]] %% 2 == 0) -1 else 1
    new$worker[2:3] <- c(99999, NA)
    expect_warning(predicted <- predict(fit, new), "rows 1, 2", class = "keenglm_warning_not_estimable")
    expect_equal(predicted, replace(log(expected$fit), 1:3, NA), tolerance = 1e-6)
    two <- slim(update(fit, absorb = ~ worker + firm))
    expect_equal(predict(two, data[1:9, ]), predict(update(plain, . ~ . - factor(year)))[1:9], tolerance = 1e-6)
  }
  expect_input_error(predict(two, new[4, ], se.fit = TRUE), "rows")
})

test_that("the effects add up to the linear predictor", {
  data <- transform(random_panel(6000, 900, 320, 6), tenure = sin(worker))
  fit <- keenglm(size ~ x + tenure, Gamma("log"), data, absorb = ~ worker + firm[price] + industry:year)
  for (fit in list(fit, constrain(fit, "tenure = 2"))) {
    effects <- absorbed_effects(fit)
    expect_named(effects, c("worker", "firm", "firm:price", "industry:year"))
    at <- function(term, ...) unname(effects[[term]][paste(..., sep = ":")])
    slopes <- replace(coef(fit), is.na(coef(fit)), 0)
    eta <- with(data, slopes[[1]] * x + slopes[[2]] * tenure + at("worker", worker) + at("firm", firm) +
      at("firm:price", firm) * price + at("industry:year", industry, year))
    expect_equal(eta, unname(predict(fit)))
  }
})

test_that("the methods agree with those of the plain formula", {
  for (data in list(random_panel(400, 60, 12, 7), random_panel(6000, 900, 320, 7))) {
    data$count <- 1 + data$count * rpois(nrow(data), 3)
    data$kind <- gl(3, 1, nrow(data))
    fit <- keenglm(count ~ 0 + x + kind, poisson, data, absorb = ~ worker + firm)
    plain <- keenglm(count ~ factor(worker) + factor(firm) + x + kind, poisson, data)
    expect_equal(coef(summary(fit)), coef(summary(plain))[c("x", "kind2", "kind3"), ], tolerance = 1e-6)
    expect_equal(confint(fit, "x"), confint(plain, "x"), tolerance = 1e-5)
    expect_equal(residuals(fit), residuals(plain), tolerance = 1e-5)
    expect_equal(estimable(fit, "kind2 - kind3"), estimable(plain, "kind2 - kind3"), tolerance = 1e-6)
    tests <- function(fit) {
      tables <- list(anova(update(fit, . ~ . - kind), fit), anova(fit), drop1(fit, ~kind), add1(fit, ~ . + price))
      lapply(tables, function(table) unlist(tail(table, 1)[1:3]))
    }
    expect_equal(tests(fit), tests(plain), tolerance = 1e-6)
    tied <- lapply(list(fit, plain), function(fit) {
      pins <- sprintf("`%s` = 0", names(which(is.na(coef(fit)))))
      constrain(fit, c(pins, "kind2 = kind3 + 0.1"), refit = TRUE)
    })
    expect_like_plain(tied[[1]], tied[[2]])
    predicted <- lapply(tied, predict, data[1:3, ], se.fit = TRUE)
    expect_equal(predicted[[1]], predicted[[2]], tolerance = 1e-6)
    expect_identical(coef(summary(slim(fit))), coef(summary(fit)))
    expect_input_error(as_glm(fit), "absorb")
  }
  skip_if_not_installed("MASS")
  counts <- keenglm_nb(count ~ x, data, absorb = ~ worker + firm)
  plain <- keenglm_nb(count ~ factor(worker) + factor(firm) + x, data)
  expect_like_plain(counts, plain)
  expect_equal(counts$theta, plain$theta, tolerance = 1e-6)
})

test_that("chunks and workers give the fit in memory, with messages that do not grow with the rows", {
  data <- random_panel(6000, 900, 320, 8)
  pieces <- in_pieces(data, 2)
  pieces[[2]]$worker <- as.double(pieces[[2]]$worker)
  for (case in list(list(~ firm[price] + industry:year, NULL), list(~ worker + firm, local_cluster()))) {
    fit <- suppressWarnings(keenglm(count ~ x, poisson, data, absorb = case[[1]]))
    chunks <- chunks_files(local_chunk_files(pieces))
    chunked <- suppressWarnings(keenglm_chunked(count ~ x, poisson, chunks, absorb = case[[1]], cluster = case[[2]]))
    expect_equal(coef(summary(chunked)), coef(summary(fit)), tolerance = 1e-6)
    expect_equal(chunked[c("deviance", "df.residual", "aic")], fit[c("deviance", "df.residual", "aic")])
  }
  longest <- function(copies) {
    sizes <- integer()
    suppressMessages(trace(
      "step_answer",
      exit = function() sizes <<- c(sizes, length(returnValue())), print = FALSE, where = keenglm
    ))
    on.exit(suppressMessages(untrace("step_answer", where = keenglm)))
    more <- transform(data[rep(1:6000, copies), ], firm = sample(firm))
    keenglm_chunked(size ~ x, gaussian, listed_chunks(list(more)), absorb = ~ worker + firm)
    max(sizes)
  }
  expect_lte(longest(4), longest(1))
})

test_that("the trade data give fixest's gravity model", {
  skip_if_not_installed("fixest")
  trade <- get(data("trade", package = "fixest", envir = environment()))
  fit <- keenglm(Euros ~ log(dist_km), quasipoisson, trade, absorb = ~ Origin:Year:Product + Destination:Year:Product)
  gravity <- Euros ~ log(dist_km) | Origin^Year^Product + Destination^Year^Product
  theirs <- fixest::fepois(gravity, trade, notes = FALSE, nthreads = 1)
  expect_equal(coef(fit), coef(theirs), tolerance = 1e-6)
})

test_that("bad input to absorb is named", {
  data <- random_panel(200, 30, 8, 9)
  absorbing <- function(absorb, formula = size ~ x, ...) keenglm(formula, quasipoisson, data, absorb = absorb, ...)
  for (absorb in list("worker", size ~ worker, ~1, ~ worker^firm, ~ firm[[x]], ~ firm[], ~ (firm + year)[x])) {
    expect_input_error(absorbing(absorb), "one-sided formula")
  }
  expect_input_error(absorbing(~ firm[industry]), "numeric")
  expect_input_error(absorbing(~ seq_along(x)), "a level for every row")
  expect_warning(absorbing(~ round(price, 1)), "looks continuous", class = "keenglm_warning_input")
  expect_input_error(absorbing(~firm, size ~ x + factor(firm)), "both in the formula and absorbed")
  expect_input_error(absorbing(~ firm[x], size ~ x:firm), "both in the formula and absorbed")
  expect_input_error(absorbing(~firm, firm %% 2 * 0 ~ x), "Every row is separated")
  expect_input_error(absorbed_effects(keenglm(size ~ x, data = data)), "no absorbed effects")
  expect_match(capture_warnings(keenglm(size ~ x | firm, data = data)), "absorb = ~firm", all = FALSE)
  expect_silent(keenglm(size ~ x > 1 | firm > 4, data = data))
  expect_output(print(summary(suppressWarnings(keenglm(event ~ x, binomial, data, absorb = ~worker)))), "biased away")

  data$firm[1:3] <- NA
  expect_identical(unname(which(is.na(fitted(absorbing(~ firm:year, na.action = na.exclude))))), 1:3)
  expect_input_error(absorbing(~firm, na.action = na.fail), "missing")
})
