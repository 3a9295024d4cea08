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
