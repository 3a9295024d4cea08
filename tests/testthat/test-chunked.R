data <- chunk_data()
pieces <- in_pieces(data)

test_that("weights, offsets, subsets and `.` give glm()'s fit, with or without the cache", {
  reference <- reference_glm(y ~ . - w - exposure, poisson, data, weights = w, offset = log(exposure), subset = x > -2)
  for (cache in c(TRUE, FALSE)) {
    fit <- keenglm_chunked(y ~ . - w - exposure, poisson, listed_chunks(pieces),
      weights = w, offset = log(exposure), subset = x > -2, cache = cache
    )
    expect_same_totals(fit, reference)
  }
  expect_null(fit[["fitted.values"]])
  expect_length(cache_directories(), 0)
})

test_that("native and closure families match the fit in memory", {
  cases <- list(
    list(z ~ x * g, gaussian()), list(exposure ~ x + g, Gamma()), list(cbind(y, w) ~ x + g, binomial("probit")),
    list(factor(g == "b") ~ x + I(z > 100.5), binomial()), list(y ~ 0 + g, poisson("sqrt")), list(y ~ 1, quasipoisson())
  )
  for (case in cases) {
    for (family in list(case[[2]], as_closure_family(case[[2]]))) {
      expect_same_totals(keenglm_chunked(case[[1]], family, listed_chunks(pieces)), keenglm(case[[1]], family, data))
    }
  }
})

test_that("a chunk may lack levels, be empty or be all missing", {
  blank <- as.data.frame(lapply(data[1:3, ], function(column) NA))
  untidy <- c(list(data[0, ], blank), pieces, list(blank, data.frame()))
  formula <- y ~ splines::ns(x, knots = 0, Boundary.knots = c(-2, 2)) + g
  fit <- suppressMessages(keenglm_chunked(formula, poisson, listed_chunks(untidy)))
  expect_same_totals(fit, reference_glm(formula, poisson, data))
  expect_error(keenglm_chunked(y ~ x, poisson, listed_chunks(list(blank))), "No usable", class = "keenglm_error")
  expect_error(keenglm_chunked(y ~ x, poisson, listed_chunks(pieces), weights = 0 * w), "No usable")
})

test_that("levels have the order that they have in memory", {
  data$f <- factor(data$g, c("c", "unused", "d", "a", "b"))
  data$code <- c(a = 10, b = 9, c = 100, d = 2)[data$g]
  for (formula in c(y ~ f, y ~ factor(code), y ~ factor(g), y ~ ordered(code))) {
    fit <- keenglm_chunked(formula, poisson, listed_chunks(in_pieces(data)))
    expect_same_totals(fit, reference_glm(formula, poisson, data))
  }
  expect_identical(merge_level_orders(list(c("mid", "high"), c("low", "mid")), NULL), c("low", "mid", "high"))
})

test_that("rank deficiency, constraints and prediction are as in memory", {
  formula <- y ~ x + I(2 * x) + g
  fit <- keenglm_chunked(formula, poisson, listed_chunks(pieces))
  expect_same_totals(fit, reference_glm(formula, poisson, data))
  full <- keenglm_chunked(y ~ x + g, poisson, listed_chunks(pieces), coding = "full")
  reference <- keenglm(y ~ x + g, poisson, data, coding = "full")
  expect_same_totals(full, reference)
  expect_same_totals(constrain(full, "sum"), constrain(reference, "sum"))
  expect_equal(predict(full, data, se.fit = TRUE), predict(reference, data, se.fit = TRUE), tolerance = 1e-8)
})

test_that("data-dependent terms are fixed once, or refused", {
  formula <- y ~ poly(x, 2) + scale(z)
  expect_message(fit <- keenglm_chunked(formula, poisson, listed_chunks(pieces)), "come from chunk 1")
  expect_equal(predict(fit, data), predict(reference_glm(formula, poisson, data)), tolerance = 1e-8)
  expect_chunk_error(keenglm_chunked(y ~ I(x - mean(x)), poisson, listed_chunks(pieces)), "depends on other rows")
})

test_that("warnings still come, and Firth's method works", {
  data$y[data$g == "b"] <- 0
  chunks <- listed_chunks(in_pieces(data))
  rows <- paste("rows", which(data$g == "b")[[1]])
  expect_warning(keenglm_chunked(y ~ g, poisson, chunks), rows, class = "keenglm_warning_separation")
  expect_warning(keenglm_chunked(y ~ x, poisson, chunks, maxit = 1), class = "keenglm_warning_convergence")
  expect_same_totals(keenglm_chunked(y ~ g, poisson, chunks, firth = TRUE), keenglm(y ~ g, poisson, data, firth = TRUE))
})

test_that("the source is read once, with progress on request", {
  reads <- 0
  counted <- listed_chunks(pieces, function(data, ...) {
    reads <<- reads + 1
    data
  })
  shown <- capture_messages(keenglm_chunked(y ~ x, poisson, counted, progress = TRUE))
  expect_identical(reads, 4)
  expect_match(shown, "Pass 2 over 600 rows", all = FALSE)
})

test_that("RDS, CSV and Parquet files give one fit", {
  reference <- reference_glm(y ~ x + g, poisson, data)
  check <- function(write, read) {
    chunks <- chunks_files(local_chunk_files(pieces, write), read)
    expect_same_totals(keenglm_chunked(y ~ x + g, poisson, chunks), reference)
  }
  check(saveRDS, readRDS)
  skip_if_not_installed("data.table")
  check(data.table::fwrite, data.table::fread)
  skip_if_not_installed("nanoparquet")
  check(nanoparquet::write_parquet, nanoparquet::read_parquet)
})

test_that("malformed arguments give classed errors", {
  chunks <- listed_chunks(pieces)
  calls <- expression(
    chunks_files(1), chunks_files("a", "b"), chunks_function(1), chunks_dbi(1, "q"), chunks_dbi(identity, NA),
    keenglm_chunked(y ~ x, poisson, data), keenglm_chunked(~x, poisson, chunks), keenglm_chunked(y ~ x),
    keenglm_chunked(y ~ x, poisson, chunks, cluster = 2), keenglm_chunked(y ~ x, poisson, chunks, cache = NA),
    keenglm_chunked(y ~ x, poisson, chunks, start = 1), keenglm_chunked(g ~ x, binomial, chunks),
    keenglm_chunked(y ~ absent, poisson, chunks), keenglm_chunked(y ~ x, poisson, chunks, subset = 1:10)
  )
  for (call in calls) expect_error(eval(call), class = "keenglm_error_input")
})

test_that("a dependence on other rows is refused even if the first chunk hides it", {
  data$year <- rep(2001:2004, each = 150)
  since_start <- function(year) year - year[[1]]
  chunks <- listed_chunks(in_pieces(data))
  for (formula in c(y ~ I(year - min(year)), y ~ as.numeric(factor(year)), y ~ since_start(year))) {
    expect_chunk_error(keenglm_chunked(formula, poisson, chunks), "depends on other rows")
  }
  expect_chunk_error(keenglm_chunked(y ~ x, poisson, chunks, subset = year == max(year)), "depends on other rows")
})

test_that("terms mean the same in chunks that lack levels, have blank columns or use other units", {
  data$z[151:300] <- NA
  data$code <- rep(c("9", "10"), each = 300)
  data$wait <- as.difftime(data$exposure, units = "hours")
  pieces <- in_pieces(data)
  units(pieces[[3]]$wait) <- "mins"
  for (formula in c(y ~ is.na(z) + relevel(factor(g), "b"), y ~ factor(code) + as.numeric(wait))) {
    fit <- keenglm_chunked(formula, poisson, listed_chunks(pieces))
    reference <- reference_glm(formula, poisson, data)
    expect_same_totals(fit, reference)
    expect_equal(predict(fit, data[1, ]), predict(reference)[1])
  }
  expect_output(print(summary(keenglm_chunked(y ~ z, poisson, listed_chunks(pieces)))), "150 observations deleted")
  spline <- y ~ splines::ns(z, 2)
  chunks <- listed_chunks(pieces)
  expect_chunk_error(suppressMessages(keenglm_chunked(spline, poisson, chunks, na.action = na.fail)), "chunk 2")
})

test_that("what depends on where the data were cut is reported", {
  fit <- function(formula, data) keenglm_chunked(formula, poisson, listed_chunks(in_pieces(data)))
  sorted <- data[order(data$x), ]
  expect_warning(suppressMessages(fit(y ~ splines::ns(x, 2), sorted)), "knots", class = "keenglm_warning_input")
  expect_warning(fit(y ~ g, transform(data, g = replace(g, c(1:9, 151:300), rep(c("", NA), c(9, 150))))), "na.strings")
  own_levels <- lapply(pieces, transform, g = factor(g))
  expect_message(keenglm_chunked(y ~ g, poisson, listed_chunks(own_levels)), "order is \"a\", \"b\"")
})

test_that("the other arguments, and a boundary, are as in memory", {
  data$day <- as.Date("2020-01-01") + seq_len(600)
  arguments <- list(contrasts = list(g = "contr.sum"), mustart = quote(y + 1), dispersion = 2)
  fit <- do.call(keenglm_chunked, c(list(y ~ g + day, quasipoisson, listed_chunks(in_pieces(data))), arguments))
  expect_same_totals(fit, do.call(keenglm, c(list(y ~ g + day, quasipoisson, data), arguments)))
  edge <- data.frame(x = 0:4, y = c(0, 0, 1, 3, 8))
  chunks <- listed_chunks(in_pieces(edge, 2))
  expect_warning(fit <- keenglm_chunked(y ~ x, poisson("identity"), chunks), class = "keenglm_warning_boundary")
  expect_equal(unname(coef(fit)), c(0, 1.2))
})

test_that("a column hides a variable of its name, and constants and nested bases are allowed", {
  x <- seq_len(600)
  standard <- list(x = 1:30)
  formula <- y ~ I(x^2) + I(x - mean(standard$x)) + scale(exposure)[, 1]
  expected <- predict(reference_glm(formula, poisson, data))[1:2]
  chunked <- suppressMessages(keenglm_chunked(formula, poisson, listed_chunks(pieces)))
  for (fit in list(chunked, slim(chunked), slim(slim(keenglm(formula, poisson, data))))) {
    expect_equal(predict(fit, data[1:2, ]), expected)
  }
  constant <- listed_chunks(in_pieces(transform(data, year = rep(1:4, each = 150))))
  expect_chunk_error(keenglm_chunked(y ~ scale(year), poisson, constant), "give them in the formula")
  expect_message(fit <- keenglm_chunked(y ~ poly(year, 2), poisson, constant), "a sample of the rows")
  expect_equal(deviance(fit), deviance(reference_glm(y ~ poly(rep(1:4, each = 150), 2), poisson, data)))
})
