csv_file <- function(lines, eol = "\n", open = file, encoding = "UTF-8") {
  path <- withr::local_tempfile(.local_envir = testthat::teardown_env())
  connection <- open(path, "wb")
  on.exit(close(connection))
  writeBin(iconv(paste0(lines, eol, collapse = ""), "UTF-8", encoding, toRaw = TRUE)[[1]], connection)
  path
}

fit_csv <- function(paths, rows = 40, ..., formula = y ~ x + g) {
  keenglm_chunked(formula, poisson, chunks_csv(paths, rows, ...))
}

written_csv <- function(data, write = utils::write.csv, ...) {
  path <- withr::local_tempfile(.local_envir = testthat::teardown_env())
  write(data, path, ...)
  path
}

# The fit of a file is that of the data frame, in small blocks and in one.
expect_read_as <- function(paths, data, formula, ...) {
  reference <- reference_glm(formula, poisson, data)
  for (rows in c(ceiling(nrow(data) / 3), 1e5)) {
    expect_same_totals(testthat::expect_silent(fit_csv(paths, rows, ..., formula = formula)), reference)
  }
}
