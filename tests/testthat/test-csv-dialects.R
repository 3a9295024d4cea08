data <- data.frame(y = 1 + 1:60 %% 7, x = 1:60 / 4, g = c("a", "b c", "d"))
rows <- do.call(paste, c(data, sep = ","))
formula <- y ~ x + g

test_that("what write.table() writes is read", {
  data$g <- c("say \"a\" b", "5\"", "c:\\", "\"\"")
  for (sep in c(" ", "\t", ",")) {
    for (names in c(TRUE, FALSE)) {
      expect_read_as(written_csv(data, write.table, sep = sep, row.names = names), data, y ~ .)
    }
  }
  data$g <- c("\"a", "5\"\n6", "b\" c")
  expect_read_as(written_csv(data, write.table), data, formula)
  expect_read_as(written_csv(mtcars, write.table, sep = "\t", quote = FALSE), mtcars, carb ~ wt)
  path <- csv_file(c("y,x", paste0(1:9, ",", 1:9 %% 4, ",5")))
  expect_warning(fit_csv(path, formula = y ~ 1), "row names.*decimal comma")
  expect_chunk_error(fit_csv(csv_file(c("y,x", paste0(1:9 %% 2, ",1,5"))), formula = y ~ x), "Line 2 has 3 fields")
  data$g <- NA
  expect_chunk_error(fit_csv(written_csv(data, write.table, sep = "\t", na = ""), formula = y ~ x), "row names")
})

test_that("separators may end the lines, unless they could hide a shifted value", {
  expect_read_as(csv_file(c("y,x,g", paste0(rows, ","))), data, formula)
  expect_read_as(csv_file(c("y,x,g,", rows)), data, formula)
  expect_read_as(csv_file(c("y,x,g", paste0(rows, c(",", "", "")))), data, formula)
  shifted <- c("y,x,g,note", paste0(rows, ","), "1,2,5,a,")
  expect_chunk_error(fit_csv(csv_file(shifted)), "Line 62 has 5 fields but the header has 4")
})

test_that("line ends may be mixed, and lines are counted as an editor counts them", {
  lines <- c("y,x,g,note", paste0(rows, ",\"one\r\ntwo\rthree\""))
  ends <- rep_len(c("\n", "\r\n", "\r"), 61)
  expect_read_as(csv_file(c(paste0(lines, ends), "\032"), ""), data, formula)
  expect_chunk_error(fit_csv(csv_file(c(paste0(lines, ends), "1,2"), "")), "Line 182 has 2 fields")
  # The file is read 2^17 bytes at a time, and here a read ends between \r and \n.
  title <- strrep("-", 2^17 - 1)
  expect_chunk_error(fit_csv(csv_file(c(title, "y,x,g", "1"), "\r\n")), "Line 3 has 1 field")
})

test_that("line breaks within quotes are read in a short last block", {
  long <- data.frame(y = 1:5003 %% 7, note = "one\ntwo", x = 1:5003 %% 10)
  fit <- fit_csv(written_csv(long, row.names = FALSE), 5000, formula = y ~ x)
  expect_same_totals(fit, reference_glm(y ~ x, poisson, long))
})

test_that("a header may have 30,000 columns", {
  others <- paste0("a_long_name_", 1:30000, collapse = ",")
  path <- csv_file(c(paste0(others, ",y,x,g"), paste0(strrep("0,", 30000), rows)))
  expect_same_totals(fit_csv(path), reference_glm(formula, poisson, data))
})

test_that("a value that equals a variable's name is not taken for the header", {
  data$g <- c("x", "y", "z")
  expect_read_as(written_csv(data), data, y ~ .)
  expect_read_as(written_csv(data, write.table), data, y ~ .)
  expect_read_as(csv_file(c("Claims, y", "y,,", "y,x,g", rows)), read.csv(text = c("y,x,g", rows)), y ~ .)
  data$g <- c("\ny;x;g\n", "\ny\tx\tg\tand\tmore\n")
  expect_read_as(written_csv(data), data, formula)
})

test_that("a row of totals gives a warning, unless the fit leaves it out", {
  with_total <- function(total, at = 60) csv_file(c("id,y,x,g", append(paste0(1:60, ",", rows), total, at)))
  sums <- paste0(",", sum(data$y), ",", sum(data$x), ",a")
  expect_warning(fit_csv(with_total(paste0("Total", sums))), "Line 62 .*totals.*\"Total\"")
  expect_warning(fit_csv(with_total("Grand total,4,7,a", 0)), "Line 2 .*totals")
  expect_warning(fit_csv(with_total(c(sums, "Source: a survey,,,"))), "Line 62 .*totals.*`y` is the sum")
  chunks <- chunks_csv(with_total(paste0("Total", sums)))
  fit <- expect_silent(keenglm_chunked(formula, poisson, chunks, subset = id != "Total"))
  expect_same_totals(fit, reference_glm(formula, poisson, data))
  data$g <- c("Total", "Partial", "Total")
  expect_read_as(written_csv(data), data, formula)
})

test_that("a header in another case, spelling or encoding is named as the cause", {
  paths <- c(csv_file(c("y,x,g", rows)), csv_file(c("y,X,g", rows)))
  expect_chunk_error(fit_csv(paths), "`X` where the model has `x`.*case")
  expect_chunk_error(fit_csv(csv_file(c("Y,X,G", rows))), "`Y` where the model has `y`.*case")
  expect_chunk_error(fit_csv(csv_file(c("y,my x,g", rows)), formula = y ~ my.x), "`my x` where the model has `my.x`")
  g <- 2
  expect_length(coef(fit_csv(csv_file(c("y,x,G", rows)), formula = y ~ I(x^g))), 2)
  skip_if_not(l10n_info()[["UTF-8"]])
  latin1 <- csv_file(c("y,gr\u00f6\u00dfe,g", rows), encoding = "latin1")
  accented <- as.formula("y ~ gr\u00f6\u00dfe")
  for (formula in c(accented, y ~ .)) expect_chunk_error(fit_csv(latin1, formula = formula), "not in UTF-8.*`encoding`")
  expect_equal(nobs(fit_csv(latin1, encoding = "latin1", formula = accented)), 60)
})

test_that("other encodings are converted, wherever a read ends", {
  long <- transform(data[rep(1:60, 100), ], note = "\U1F600\u6f22")
  lines <- c("y,x,g,note", do.call(paste, c(long, sep = ",")))
  for (encoding in c("UTF-16BE", "UTF-32LE")) {
    expect_equal(nobs(fit_csv(csv_file(c("\ufeff", lines), open = gzfile, encoding = encoding), 1e4)), 6000)
  }
  path <- csv_file(lines, encoding = "UTF-16LE")
  expect_equal(nobs(fit_csv(path, 1e4, encoding = "UTF-16LE")), 6000)
  expect_chunk_error(fit_csv(path), "`encoding`")
  expect_chunk_error(fit_csv(path, encoding = "no such"), "iconvlist")
  writeBin(head(readBin(path, raw(), 1e6), -1), path)
  expect_chunk_error(fit_csv(path, 1e4, encoding = "UTF-16LE"), "not valid in its `encoding`")
})

test_that("a file that is not text is named for what it is", {
  path <- withr::local_tempfile()
  starts <- list(lz4 = c(4, 0x22, 0x4d, 0x18), zip = c(0x50, 0x4b, 3, 4), compression = c(0x8f, 1, 2, 3))
  for (name in names(starts)) {
    writeBin(as.raw(c(starts[[name]], 255:128)), path)
    expect_chunk_error(fit_csv(path), name)
  }
  saveRDS(data, path)
  expect_chunk_error(fit_csv(path), "RDS")
})

test_that("the limit on a line holds for every line, and is stated", {
  long <- strrep("3,1.25,a,", 2e6)
  expect_chunk_error(fit_csv(csv_file(long)), "Line 1 is too long: the limit is 16 MB")
  expect_chunk_error(fit_csv(csv_file(c("y,x,g", long))), "Line 2 is too long")
  unclosed <- csv_file(c("y,x,g", "1,2,\"a", rep(strrep("a", 1e3), 2e4)))
  expect_chunk_error(fit_csv(unclosed), "Line 2 opens a quote.*16 MB")
})

test_that("the threads change neither the fit nor the line that is reported", {
  lines <- c("y,x,g", rep(rows, 200))
  fit <- function(threads) keenglm_chunked(formula, poisson, chunks_csv(csv_file(lines), 6000), threads = threads)
  expect_identical(coef(fit(2)), coef(fit(1)))
  lines[c(8000, 11000)] <- "1"
  expect_chunk_error(fit(2), "Line 8,000 has")
})

test_that("a subtotal within a file gives a warning, and a count that happens to be a sum does not", {
  with_subtotals <- function(label) {
    groups <- lapply(split(cbind(id = 1:60, data), rep(1:3, each = 20)), function(group) {
      rbind(group, list(label, sum(group$y), sum(group$x), "a"))
    })
    written_csv(do.call(rbind, groups)[-63, ], row.names = FALSE)
  }
  for (rows in c(7, 100)) {
    expect_warning(fit_csv(with_subtotals("East Total"), rows), "Line 22 .*totals")
    expect_warning(fit_csv(with_subtotals(""), rows, formula = y ~ g), "Line 22 .*`y` is the sum of the rows above")
  }
  chunks <- chunks_csv(with_subtotals("Subtotal"))
  fit <- expect_silent(keenglm_chunked(formula, poisson, chunks, subset = id != "Subtotal"))
  expect_same_totals(fit, reference_glm(formula, poisson, data))
  data$y[21] <- sum(data$y[1:20])
  expect_silent(fit_csv(written_csv(data, row.names = FALSE)))
})

test_that("a repeated header is named, and numbers with a unit are not made a factor in silence", {
  expect_chunk_error(fit_csv(csv_file(c("y,x,g", rows, "y,x,g", rows))), "Line 62 .*repeats the header")
  with_text <- function(text) written_csv(data.frame(y = 1:120 %% 7 + 1, g = text), row.names = FALSE)
  for (text in list(paste(1:30, "kg"), sprintf("9:%02d", 1:30), paste0(month.abb, "-", rep(21:25, each = 12)))) {
    expect_warning(fit_csv(with_text(text), formula = y ~ g), "`g` holds numbers or dates")
    expect_silent(fit_csv(with_text(text), formula = y ~ factor(g)))
  }
  for (text in list(paste0("R", 1:30), paste(1:30, state.name[1:30], "Road"), paste(1:10, "mg"))) {
    expect_silent(fit_csv(with_text(text), formula = y ~ g))
  }
})

test_that("reading ahead on another thread changes neither the fit nor the line of a fault", {
  fit_with <- function(lines, threads) {
    keenglm_chunked(formula, poisson, chunks_csv(csv_file(c("y,x,g", lines)), 7), threads = threads)
  }
  expect_identical(coef(fit_with(rows, 2)), coef(fit_with(rows, 1)))
  expect_chunk_error(fit_with(c(rows, "1,2,\"a"), 2), "Line 62 opens a quote")
})
