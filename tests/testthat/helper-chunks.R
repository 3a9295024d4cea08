chunk_data <- function(rows = 600) {
  withr::local_seed(7)
  data <- data.frame(
    x = rnorm(rows), z = runif(rows) + 100, g = sort(sample(c("a", "b", "c", "d"), rows, TRUE), decreasing = TRUE),
    w = rpois(rows, 2), exposure = runif(rows, 1, 2)
  )
  data$y <- rpois(rows, data$exposure * exp(0.3 * data$x + 0.4 * (data$g == "b")))
  data
}

in_pieces <- function(data, count = 4) {
  unname(split(data, ceiling(seq_len(nrow(data)) * count / nrow(data))))
}

# A source of these data frames. `on_read` may change each one, given its position and the visit's number.
listed_chunks <- function(pieces, on_read = function(data, position, visit) data) {
  position <- visit <- 0
  chunks_function(function(reset) {
    position <<- if (reset) 0 else position + 1
    visit <<- visit + reset
    if (position %in% seq_along(pieces)) on_read(pieces[[position]], position, visit)
  })
}

local_chunk_files <- function(pieces, write = saveRDS, env = parent.frame()) {
  paths <- file.path(withr::local_tempdir(.local_envir = env), paste0("part-", seq_along(pieces)))
  Map(write, pieces, paths)
  paths
}

local_cluster <- function(env = parent.frame()) {
  testthat::skip_on_cran()
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  cluster <- parallel::makePSOCKcluster(2, master = "127.0.0.1")
  withr::defer(for (k in 1:2) tryCatch(parallel::stopCluster(cluster[k]), error = \(e) close(cluster[[k]]$con)), env)
  cluster
}

cache_directories <- function() {
  list.files(tempdir(), "^keenglm-chunks-", full.names = TRUE)
}

expect_same_totals <- function(fit, reference) {
  testthat::expect_equal(coef(fit), coef(reference), tolerance = 1e-8)
  testthat::expect_equal(vcov(fit), vcov(reference), tolerance = 1e-8)
  parts <- c("deviance", "null.deviance", "df.residual", "df.null", "rank", "aic")
  testthat::expect_equal(unclass(fit)[parts], unclass(reference)[parts], tolerance = 1e-8)
}

expect_chunk_error <- function(code, pattern) {
  error <- testthat::expect_error(code, pattern, class = "keenglm_error_chunk")
  testthat::expect_length(cache_directories(), 0)
  invisible(error)
}

fit_with_third <- function(pieces, change) {
  chunks <- listed_chunks(pieces, function(data, position, visit) if (position == 3) change(data) else data)
  keenglm_chunked(y ~ x + g, poisson, chunks)
}

count_queries <- paste("SELECT * FROM counts WHERE", c("x < 0", "x > 99", "x >= 0"))

# `connect` opens a connection to an empty database.
check_database <- function(connect, data) {
  reference <- keenglm(y ~ x + g, poisson, data)
  connection <- connect()
  withr::defer(DBI::dbDisconnect(connection))
  DBI::dbWriteTable(connection, "counts", data, row.names = FALSE, overwrite = TRUE)
  fit <- function(...) keenglm_chunked(y ~ x + g, poisson, ...)
  expect_same_totals(fit(chunks_dbi(connection, "SELECT * FROM counts;", rows = 100)), reference)
  expect_same_totals(fit(chunks_dbi(connect, count_queries, rows = 170), cache = FALSE), reference)
  expect_chunk_error(fit(chunks_dbi(connection, c(count_queries, "SELECT * FROM absent"))), "query 4")
  expect_chunk_error(fit(chunks_dbi(connection, c(count_queries, "SELECT y FROM counts"), 50)), "query 4.*no column")
  largest <- testthat::expect_silent(DBI::dbGetQuery(connection, "SELECT max(y) FROM counts"))
  testthat::expect_equal(largest[[1]], max(data$y))
  expect_same_totals(fit(chunks_dbi(connect, count_queries), cluster = local_cluster()), reference)
}

# Fits with a term that calls `lose()` once the first chunk has been fetched.
expect_lost_connection <- function(connection, lose, chunk) {
  lost <- FALSE
  losing <- function(x) {
    if (!lost) lose()
    lost <<- TRUE
    x
  }
  chunks <- chunks_dbi(connection, count_queries, rows = 100)
  expect_chunk_error(keenglm_chunked(y ~ x, poisson, chunks, subset = losing(TRUE)), chunk)
}

# The fit of a delimited file is that of the data frame, in small blocks and in one.
expect_read_as <- function(paths, data, formula, ...) {
  reference <- stats::glm(formula, poisson, data, epsilon = 1e-14)
  for (rows in c(ceiling(nrow(data) / 3), 1e5)) {
    fit <- testthat::expect_silent(keenglm_chunked(formula, poisson, chunks_csv(paths, rows, ...)))
    expect_same_totals(fit, reference)
  }
}
