data <- chunk_data()
reference <- reference_glm(y ~ x + g, poisson, data)
queries <- paste("SELECT * FROM counts WHERE", c("x < 0", "x > 99", "x >= 0"))

# `connect` opens a connection to an empty database.
check_database <- function(connect) {
  connection <- connect()
  withr::defer(DBI::dbDisconnect(connection))
  DBI::dbWriteTable(connection, "counts", data, row.names = FALSE, overwrite = TRUE)
  fit <- function(...) keenglm_chunked(y ~ x + g, poisson, ...)
  expect_same_totals(fit(chunks_dbi(connection, "SELECT * FROM counts;", rows = 100)), reference)
  expect_same_totals(fit(chunks_dbi(connect, queries, rows = 170), cache = FALSE), reference)
  expect_chunk_error(fit(chunks_dbi(connection, c(queries, "SELECT * FROM absent"))), "query 4")
  expect_chunk_error(fit(chunks_dbi(connection, c(queries, "SELECT y FROM counts"), rows = 50)), "query 4.*no column")
  testthat::expect_equal(expect_no_warning(DBI::dbGetQuery(connection, "SELECT max(y) FROM counts"))[[1]], max(data$y))
  expect_same_totals(fit(chunks_dbi(connect, queries), cluster = local_cluster()), reference)
}

# Fits with a term that calls `lose()` once the first chunk has been fetched.
expect_lost_connection <- function(connection, lose, chunk) {
  lost <- FALSE
  losing <- function(x) {
    if (!lost) lose()
    lost <<- TRUE
    x
  }
  chunks <- chunks_dbi(connection, queries, rows = 100)
  expect_chunk_error(keenglm_chunked(y ~ losing(x), poisson, chunks), chunk)
}

test_that("SQLite serves chunks, and a lost connection is an error", {
  skip_if_not_installed("RSQLite")
  path <- withr::local_tempfile()
  connect <- as.function(list(bquote(DBI::dbConnect(RSQLite::SQLite(), .(path)))), baseenv())
  check_database(connect)
  connection <- connect()
  # SQLite lets a query that has begun run to its end.
  expect_lost_connection(connection, \() suppressWarnings(DBI::dbDisconnect(connection)), "chunk 1 of query 2")
})

test_that("PostgreSQL serves chunks, and a lost connection is an error", {
  port <- Sys.getenv("KEENGLM_POSTGRES_PORT")
  skip_if(!nzchar(port), "KEENGLM_POSTGRES_PORT is not set")
  skip_if_not_installed("RPostgreSQL")
  connect <- as.function(envir = baseenv(), list(bquote(
    DBI::dbConnect(RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = .(port), user = "keenglm", dbname = "postgres")
  )))
  check_database(connect)
  connection <- connect()
  other <- connect()
  withr::defer(lapply(c(connection, other), DBI::dbDisconnect))
  backend <- DBI::dbGetQuery(connection, "SELECT pg_backend_pid()")[[1]]
  end_backend <- function() DBI::dbGetQuery(other, paste("SELECT pg_terminate_backend(", backend, ", 5000)"))
  expect_lost_connection(connection, end_backend, "chunk 2 of query 1")
})
