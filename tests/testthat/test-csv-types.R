counts <- 1 + 1:120 %% 7
with_column <- function(x, sep = ",") csv_file(paste(c("y", counts), c("x", x), sep = sep))
fit_x <- function(path, ..., formula = y ~ x) fit_csv(path, ..., formula = formula)
expect_column <- function(path, x, ..., formula = y ~ x) expect_read_as(path, data.frame(y = counts, x), formula, ...)
days <- as.Date("2024-01-13") + 0:29

test_that("quoted fields and leading zeros keep their text", {
  codes <- rep(c("250.1", "250.10", "8.5"), 40)
  expect_column(written_csv(data.frame(y = counts, x = codes)), codes, formula = y ~ factor(x))
  for (x in list(codes, rep(c("10", "2", "30"), 40), rep(c("T", "F"), 60), rep(c("NA", "US", "DE"), each = 40))) {
    expect_column(written_csv(data.frame(y = counts, x)), x)
  }
  zips <- rep(c("10001", "94110", "02134", "2134"), each = 30)
  expect_column(with_column(zips), zips)
})

test_that("quotes do not make codes of measurements, or of everything that a database exports", {
  x <- 1:120 / 8
  expect_column(written_csv(data.frame(y = counts, x = format(x))), x)
  expect_column(csv_file(c("y,x,other", sprintf("\"%d\",\"%d\",\\N", counts, 1:3))), rep(1:3, 40))
})

test_that("absorbed factors, clusters and weights are read as in memory", {
  data <- data.frame(
    y = counts, x = sin(1:120), zip = c("007", "07", "7"), day = rep(format(days, "%d/%m/%Y"), each = 4), w = 1:4
  )
  chunks <- chunks_csv(written_csv(transform(data, w = as.character(w))), 50)
  fit <- keenglm_chunked(y ~ x, poisson, chunks, weights = w, absorb = ~zip, vcov = ~day)
  reference <- keenglm(y ~ x, poisson, data, weights = w, absorb = ~zip, vcov = ~day)
  expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-7)
})

test_that("codes are numbers where the model needs numbers", {
  months <- rep(1:12, 10)
  path <- written_csv(data.frame(y = as.character(counts), x = sprintf("%02d", months), other = 1))
  expect_column(path, months, formula = y ~ log(x))
  fit <- keenglm_chunked(y ~ x, poisson, chunks_csv(path), subset = x > 2)
  expect_same_totals(fit, reference_glm(y ~ x, poisson, data.frame(y = counts, x = months)[months > 2, ]))
})

test_that("a missing value that is not declared is never a level in silence", {
  x <- replace(rep(0:5, 20), 7, NA)
  for (marker in c("\\N", "NULL", ".", "?", "None", "1O")) {
    path <- with_column(replace(x, 7, marker))
    expect_chunk_error(fit_x(path), "Line 8 has .* for `x`.*na.strings")
  }
  expect_column(path, x, na.strings = "1O")
  expect_column(with_column(replace(x, 7, -99)), x, na.strings = "-99")
  for (blank in c("", "#N/A", "NaN", "\"NA\"")) expect_column(with_column(replace(x, 7, blank)), x)
  expect_chunk_error(fit_x(with_column(replace(x, 1:90, "n/a"))), "Line 2 has \"n/a\"")
  expect_chunk_error(fit_x(with_column(replace(1:120 / 8, 71:110, "<LOD"))), "Line 72 has \"<LOD\"")
  expect_chunk_error(fit_x(with_column(replace(x > 2, 7, "\\N"))), "Line 8 .*logical")
  expect_chunk_error(fit_x(with_column(replace(rep(format(days), 4), 7, "2024-02-30"))), "Line 8 .*dates")
  expect_warning(fit_x(with_column(replace(letters[x + 1], 7, "\\N"))), "Line 8 .*na.strings")
  expect_warning(fit_x(with_column(replace(c("no", "yes")[1 + x %% 2], 7, "n/a"))), "Line 8 .*na.strings")
  all_quoted <- csv_file(paste0("\"", c("y", counts), "\",\"", c("x", rep(c("NA", "US", "DE"), 40)), "\""))
  expect_warning(fit_x(all_quoted), "Line 2 has \"NA\".*na.strings")
  expect_column(all_quoted, rep(c("NA", "US", "DE"), 40), na.strings = "")
  expect_column(all_quoted, rep(c(NA, "US", "DE"), 40), na.strings = c("NA", ""))
})

test_that("categories that look partly like values are text", {
  for (x in list(rep(c("1", "2", "3+"), 40), rep(c("F", "M"), c(115, 5)), rep(c("yes", "no"), 60))) {
    expect_column(with_column(x), x)
  }
  children <- rep(c("0", "1", "2+"), c(60, 55, 5))
  expect_chunk_error(fit_x(with_column(children)), "Line 117 has \"2\\+\"")
  expect_column(with_column(children), children, formula = y ~ factor(x))
  expect_column(with_column(children), children, colClasses = c(x = "character"))
})

test_that("logical values are read in any common spelling", {
  x <- 1:120 %% 3 == 0
  for (words in list(c("false", "True"), c("f", "t"), c("FALSCH", "WAHR"))) expect_column(with_column(words[x + 1]), x)
})

test_that("ISO dates and times are read, and a late time makes the whole column one of times", {
  expect_column(with_column(rep(format(days), 4)), rep(days, 4))
  far <- as.Date(c("1899-12-31", "1900-03-01", "1969-12-31", "2000-02-29", "2100-03-01", "2024-12-31"))
  expect_column(with_column(rep(format(far), 20)), rep(far, 20))
  times <- as.POSIXct("2024-01-01", "UTC") + c(86400 * 1:90, 4000 * 1:30)
  text <- c(format(times[1:90], "%Y-%m-%d"), format(times[91:110], "%Y-%m-%dT%H:%M:%SZ"))
  text <- c(text, format(times[111:120] - 5.5 * 3600, "%Y-%m-%d %H:%M:%S.000-05:30"))
  expect_column(with_column(text), times)
})

test_that("dates in another spelling stop with a conversion that works", {
  withr::local_locale(c(LC_TIME = "C"))
  for (format in c("%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%d/%m/%Y %H:%M")) {
    path <- with_column(rep(format(days, format), 4), ";")
    error <- expect_chunk_error(fit_x(path), "Line 2 has .*date")
    advice <- str2lang(sub(".*write (.*), or factor.*", "\\1", conditionMessage(error)))
    fit <- fit_x(path, formula = eval(bquote(y ~ .(advice))))
    expect_equal(deviance(fit), deviance(reference_glm(counts ~ rep(days, 4), poisson)), label = format)
  }
  expect_length(coef(fit_x(path, formula = y ~ factor(x))), 30)
})

test_that("thousands separators are read where the file shows which mark is which", {
  x <- c(999, 1000 + 137.25 * 2:119, 1234567)
  english <- prettyNum(format(x, drop0trailing = TRUE, trim = TRUE, digits = 10), big.mark = ",")
  expect_column(with_column(paste0("\"", english, "\"")), x)
  expect_column(with_column(chartr(",.", ".,", english), ";"), x)
  expect_column(with_column(gsub(",", "\u00a0", english), "\t"), x)

  whole <- 10001 + 137 * 1:120
  path <- csv_file(c("y\tx\tshare", paste(counts, sub("(...)$", ".\\1", whole), "1,5", sep = "\t")))
  expect_chunk_error(fit_x(path), "Line 2 has \"10.138\".*thousands")
  expect_column(path, whole, dec = ",")
  expect_column(path, whole / 1000, dec = ".")
  expect_chunk_error(fit_x(with_column(replace(1:120 / 4, 99, "1,5"), ";")), "Line 100 has \"1,5\".*decimal mark")
})

test_that("a decimal mark that first shows after the sample is read", {
  data <- data.frame(y = rep(counts, 10), x = c(rep(1:10, 110), 1:100 / 8))
  expect_read_as(written_csv(data, write.csv2), data, y ~ x)
})

test_that("amounts stop, and are read on request", {
  x <- c(-1, 1) * 1:120 / 4
  negative <- function(format) ifelse(x < 0, sprintf(format, -x), x)
  spellings <- list(
    paste0(c("-$", "$"), abs(x)), paste0(x, "%"), paste(x, "\u20ac"), negative("(%s)"), negative("%s-"),
    negative("($%s)")
  )
  expect_column(with_column(negative("\u2212%s")), x)
  for (text in spellings) {
    path <- with_column(text)
    expect_chunk_error(fit_x(path), "Line 2 has .*colClasses = c\\(x = \"numeric\"\\)")
    expect_column(path, x, colClasses = c(x = "numeric"))
  }
  expect_chunk_error(fit_x(written_csv(data.frame(y = counts, x = spellings[[1]]))), "Line 2 has")
  expect_chunk_error(fit_x(with_column(x), colClasses = c(x = "integer")), "Line 2 has \"-0.25\".*not an integer")
})

read_column <- function(path) {
  source <- share_source(chunks_csv(path), 1)[[1]]
  reader <- open_reader(source, list(names = "x", dot = FALSE), function() 2)
  on.exit(reader$close())
  reader$read()$x
}

test_that("numbers are read as R reads them", {
  withr::local_seed(1)
  read <- function(text) read_column(csv_file(c("x", text)))
  x <- rnorm(2000) * 10^sample(-300:300, 2000, TRUE)
  text <- c(
    sprintf("%.17g", x), sprintf("%.14E", x), sprintf("%.25f", rnorm(2000)), sprintf("%.4f", rnorm(2000)), "+.5", "5.",
    "1e0000"
  )
  expect_lt(max(abs(read(text) / as.double(text) - 1)), 4e-15)
  expect_identical(read(c("Inf", "-inf", "1e999", "1e-999", "0", "5D-1")), c(Inf, -Inf, Inf, 0, 0, 0.5))
  expect_identical(read(c("2147483647", "-2147483647")), c(1L, -1L) * .Machine$integer.max)
  skip_if_not_installed("bit64")
  for (ids in list(c("1", "-2147483648"), c("9007199254740993", NA, "123456789012345000", "9223372036854775807"))) {
    expect_identical(as.character(read(ids)), ids)
  }
})

test_that("files and workers agree on each column's type", {
  x <- c(rep(1:2, 30), rep(c("a", "b"), 30))
  lines <- paste(counts, x, sep = ",")
  paths <- c(csv_file(c("y,x", lines[1:60])), csv_file(c("y,x", lines[61:120])))
  reference <- reference_glm(y ~ x, poisson, data.frame(y = counts, x))
  cluster <- local_cluster()
  expect_same_totals(keenglm_chunked(y ~ x, poisson, chunks_csv(paths), cluster = cluster, cache = FALSE), reference)
  paths[[2]] <- csv_file(c("y,x", "1,n/a"))
  error <- expect_chunk_error(keenglm_chunked(y ~ x, poisson, chunks_csv(paths), cluster = cluster), "Line 2 has \"n/a")
  expect_identical(error$chunk, paths[[2]])
})
