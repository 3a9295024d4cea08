data <- transform(chunk_data(120), x = round(x, 4))[c("y", "x", "g")]
reference <- reference_glm(y ~ x + g, poisson, data)
clean <- c("y,x,g", do.call(paste, c(data, sep = ",")))

with_bom <- function(lines) replace(lines, 1, paste0("\ufeff", lines[[1]]))

test_that("a file as people save it gives the fit of a clean one", {
  notes <- c("note", rep_len(c("\"a,\n\"\"b\"\"\n1,2,c,d\n\"", "5\" pipe", "\"\"", "plain"), 120))
  paths <- list(
    clean = csv_file(clean), semicolons = csv_file(chartr(",.", ";,", clean)),
    tabs = csv_file(chartr(",", "\t", clean)),
    bom = csv_file(with_bom(clean)), crlf = csv_file(clean, "\r\n"), cr = csv_file(clean, "\r"),
    title = csv_file(c("Claims, by x", "y,,", "", clean)), unended = csv_file(paste(clean, collapse = "\n"), ""),
    empty_rows = csv_file(c(clean[1], "", clean[2:50], ",,", "  ", rep("", 900), clean[-(1:50)], "", " ")),
    breaks = csv_file(paste(notes, clean, sep = ",")), gzip = csv_file(clean, open = gzfile),
    xz = csv_file(clean, open = xzfile), utf16 = csv_file(with_bom(clean), encoding = "UTF-16LE"),
    quoted = csv_file(paste0("\"", chartr(".", ",", gsub(",", "\",\"", clean)), "\"")),
    two = c(csv_file(clean[1:60]), csv_file(clean[1]), csv_file(sub("(.*),(.*)", "\\2,\\1", clean[-(2:60)])))
  )
  for (name in names(paths)) {
    for (rows in c(25, 1000)) expect_equal(coef(fit_csv(paths[[name]], rows)), coef(reference), label = name)
  }
  expect_same_totals(fit_csv(paths$breaks, 1), reference)
  expect_same_totals(fit_csv(csv_file(paste0(c("", 1:120), ",", clean)), formula = y ~ .), reference)
  expect_same_totals(keenglm_chunked(y ~ x + g, poisson, chunks_csv(paths$two, 50), cache = FALSE), reference)
  expect_same_totals(keenglm_chunked(y ~ x + g, poisson, chunks_csv(paths$two), cluster = local_cluster()), reference)
})

test_that("a file longer than the first read is cut between its records", {
  long <- data[rep(1:120, 200), ]
  path <- csv_file(c("y,x,g,note", paste0(rep(clean[-1], 200), c(",\"a\nb\"", ",c"))))
  expect_same_totals(fit_csv(path, 9000), reference_glm(y ~ x + g, poisson, long))
})

test_that("quotes are followed wherever a read or a block ends", {
  set.seed(1)
  long <- data[rep(1:120, 100), ]
  long$note <- replicate(nrow(long), paste(sample(c("\"", "\n", ",", " ", "ab"), 40, TRUE), collapse = ""))
  expected <- reference_glm(y ~ x + g, poisson, long)
  for (open in c(file, gzfile)) {
    path <- withr::local_tempfile()
    write.csv(long, open(path))
    for (rows in c(777, 1e5)) expect_same_totals(fit_csv(path, rows), expected)
  }
})

test_that("a quote within a field is read as it was written", {
  data$g <- c("5\" pipe", "\"\"", "say \"a\"", "plain")[factor(data$g)]
  path <- withr::local_tempfile()
  write.csv(data, path)
  expected <- reference_glm(y ~ x + g, poisson, read.csv(path))
  for (classes in list(NULL, c(g = "character"))) {
    expect_equal(predict(fit_csv(path, colClasses = classes), data), predict(expected, data))
  }
  literal <- fit_csv(csv_file(sub("d$", "d\"\"", clean)), quote = "")
  expect_true("gd\"\"" %in% names(coef(literal)))
})

test_that("identifiers too long for a number are not merged", {
  ids <- paste0(c("1", "1", "2", "2"), "894410000000000000000", 1:4)[factor(data$g)]
  path <- csv_file(c("y,x,g", paste(data$y, data$x, ids, sep = ",")))
  formula <- y ~ x + factor(g)
  expect_chunk_error(fit_csv(path, formula = formula), paste0("Line 2 has \"", ids[[1]], "\".*more digits"))
  expect_equal(unname(coef(fit_csv(path, colClasses = c(g = "character"), formula = formula))), unname(coef(reference)))
  expect_length(coef(fit_csv(path, colClasses = c(g = "character"), formula = y ~ x + as.numeric(g))), 3)
  round <- csv_file(c("y,x", paste0(data$y, ",", seq_len(120), strrep("0", 20))))
  expect_equal(deviance(fit_csv(round, formula = y ~ x)), deviance(reference_glm(data$y ~ seq_len(120), poisson)))
})

test_that("a column's first rows do not decide its type", {
  data$x[1:60] <- round(data$x[1:60])
  formula <- y ~ I(x^2) + g
  for (first in c("F", "TRUE", "007", NA)) {
    data$g <- c(rep(first, 60), rep(c("M", "F", "007"), 20))
    lines <- c("y,x,g", do.call(paste, c(data, sep = ",")))
    for (path in c(csv_file(lines), csv_file(chartr(",.", ";,", lines)))) {
      expect_same_totals(fit_csv(path, 20, formula = formula), reference_glm(formula, poisson, data))
    }
  }
})

test_that("what is ambiguous or damaged is an error that names the line", {
  broken <- function(line, at = 70) csv_file(c("title", "", append(clean, line, at - 3)))
  for (at in c(4, 70, 124)) {
    expect_chunk_error(fit_csv(broken("1,2", at)), paste("Line", at, "has 2 fields"))
    expect_chunk_error(fit_csv(broken("1,2,a,b", at)), paste("Line", at, "has 4 fields"))
    expect_chunk_error(fit_csv(broken("1,2,\"a", at)), paste("Line", at, "opens a quote"))
  }
  expect_chunk_error(fit_csv(broken("1,n/a,a")), "Line 70 has \"n/a\" for `x`.*na.strings")
  expect_same_totals(fit_csv(broken("1,n/a,a"), na.strings = "n/a"), reference)
  for (mark in c(".", ",")) {
    path <- csv_file(c("y;x", paste0(c(1, 3, 2, 7), ";", c("12", paste0(1:3, mark, "250")))))
    expect_chunk_error(fit_csv(path, formula = y ~ x), "Line 3 .*thousands")
    expected <- reference_glm(c(1, 3, 2, 7) ~ c(12, 1:3 + 0.25), poisson)
    expect_equal(unname(coef(fit_csv(path, dec = mark, formula = y ~ x))), unname(coef(expected)))
  }
  expect_chunk_error(fit_csv(csv_file(clean[-1])), "header that names `y`")
  expect_chunk_error(fit_csv(csv_file(paste0(clean, ",x"))), "Line 1 names `x` twice")
  expect_chunk_error(fit_csv(tempfile()), "no such file")
  expect_chunk_error(fit_csv(csv_file("", "")), "empty")
})

test_that("a compressed file may have several members, but one that was cut short is an error", {
  for (open in c(gzfile, bzfile, xzfile)) {
    path <- csv_file(clean[1:60], open = open)
    file.append(path, csv_file(clean[-(1:60)], open = open))
    expect_same_totals(fit_csv(path), reference)
    writeBin(head(readBin(path, raw(), 1e6), -30), path)
    expect_chunk_error(fit_csv(path, 1e5), "read in full|cut short")
  }
})

test_that("each argument is honoured or refused", {
  expect_same_totals(fit_csv(csv_file(chartr(",", " ", clean)), sep = " "), reference)
  expect_same_totals(fit_csv(csv_file(c(rep("y,x,g,z", 150), clean)), skip = 150), reference)
  expect_same_totals(fit_csv(csv_file(paste0(clean, ",\"a")), quote = ""), reference)
  coded <- fit_csv(csv_file(chartr("abcd", "1234", clean)), colClasses = c(g = "character"))
  expect_equal(unname(coef(coded)), unname(coef(reference)))
  calls <- expression(
    chunks_csv(), chunks_csv("a", 0), chunks_csv("a", header = FALSE), chunks_csv("a", sep = "ab"),
    chunks_csv("a", dec = ";"), chunks_csv("a", quote = NA), chunks_csv("a", colClasses = "factor")
  )
  for (call in calls) expect_error(eval(call), class = "keenglm_error_input")
  skip_if_not(l10n_info()[["UTF-8"]])
  accented <- csv_file(sub("d$", "\u00e9", clean), encoding = "latin1")
  expect_true("g\u00e9" %in% names(coef(fit_csv(accented, encoding = "latin1"))))
})
