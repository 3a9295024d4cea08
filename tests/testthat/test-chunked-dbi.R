data <- chunk_data()

test_that("SQLite serves chunks, and a lost connection is an error", {
  skip_if_not_installed("RSQLite")
  path <- withr::local_tempfile()
  connect <- as.function(list(bquote(DBI::dbConnect(RSQLite::SQLite(), .(path)))), baseenv())
  check_database(connect, data)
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
  check_database(connect, data)
  connection <- connect()
  other <- connect()
  withr::defer(lapply(c(connection, other), DBI::dbDisconnect))
  backend <- DBI::dbGetQuery(connection, "SELECT pg_backend_pid()")[[1]]
  end_backend <- function() DBI::dbGetQuery(other, paste("SELECT pg_terminate_backend(", backend, ", 5000)"))
  expect_lost_connection(connection, end_backend, "chunk 2 of query 1")
})
