# A source of chunks is a list with a `kind` and some `parts`, such as files or queries, which are divided among the
# workers. A reader goes through a source once. It is a list of three functions: `read()` gives the next chunk, or
# NULL at the end, `label()` names that chunk for messages, and `close()` frees what the reader holds.

#' Sources of chunks
#'
#' These tell [keenglm_chunked()] where to find its data. Nothing is read until the fit starts. For a CSV file that is
#' too large to be one chunk, see [chunks_csv()].
#'
#' On a cluster, the files or queries are divided among the workers, and each worker must be able to reach its own. A
#' chunk function cannot be shared among workers.
#'
#' @param paths Character vector of files, one for each chunk.
#' @param read Function that takes one path and returns a data frame, such as [readRDS()],
#'   `data.table::fread` or `nanoparquet::read_parquet`.
#' @param connection A DBI connection, which is left open; or a function with no arguments that
#'   opens one, which is closed after use. A cluster needs the function.
#' @param query Character vector of SQL queries, whose results together are the data. Some drivers,
#'   such as DuckDB's, hold each whole result in memory, so give them a query for each part of the data.
#'   `vignette("large-data", package = "keenglm")` does this for Parquet files.
#' @param rows Whole number: the most rows to fetch at a time.
#' @param next_chunk Function of `reset`, as for `biglm::bigglm()`. `next_chunk(reset = TRUE)` goes
#'   back to the start. `next_chunk(reset = FALSE)` returns the next data frame, or `NULL` at the end.
#' @return A source, of class `keenglm_chunks`.
#' @examples
#' position <- 0
#' by_wool <- chunks_function(function(reset) {
#'   position <<- if (reset) 0 else position + 1
#'   if (position %in% 1:2) split(warpbreaks, warpbreaks$wool)[[position]]
#' })
#' keenglm_chunked(breaks ~ wool + tension, poisson, by_wool)
#' @export
chunks_files <- function(paths, read = readRDS) {
  check_strings(if (!missing(paths)) paths, "paths")
  if (!is.function(read)) abort_input("`read` must be a function that reads one file, such as readRDS.")
  structure(list(kind = "files", parts = as.character(paths), read = read), class = "keenglm_chunks")
}

#' @rdname chunks_files
#' @export
chunks_dbi <- function(connection, query, rows = 100000) {
  if (!requireNamespace("DBI", quietly = TRUE)) abort_input("chunks_dbi() needs the DBI package. Install it.")
  if (missing(connection) || !(is.function(connection) || inherits(connection, "DBIConnection"))) {
    abort_input("`connection` must be a DBI connection, or a function that opens one.")
  }
  check_strings(if (!missing(query)) query, "query")
  rows <- as.integer(check_number(rows, "rows", 1, .Machine$integer.max, whole = TRUE))
  structure(
    list(kind = "dbi", parts = as.character(query), connection = connection, rows = rows),
    class = "keenglm_chunks"
  )
}

#' @rdname chunks_files
#' @export
chunks_function <- function(next_chunk) {
  if (missing(next_chunk) || !is.function(next_chunk)) abort_input("`next_chunk` must be a function of `reset`.")
  structure(list(kind = "function", parts = "the chunk function", next_chunk = next_chunk), class = "keenglm_chunks")
}

#' Divide a source among workers. Each gets a source of consecutive parts, with `labels` that name them in messages
#'
#' @param source Source.
#' @param count Number of workers.
#' @noRd
share_source <- function(source, count) {
  places <- seq_along(source$parts)
  labels <- switch(source$kind,
    files = paste0("chunk ", places, " (", source$parts, ")"),
    csv = source$parts,
    dbi = paste("query", places),
    source$parts
  )
  lapply(parallel::splitIndices(length(places), min(count, length(places))), function(run) {
    source$parts <- source$parts[run]
    source$labels <- labels[run]
    source
  })
}

#' A reader at the start of one worker's part of a source
#'
#' @param source An element of [share_source()].
#' @param wanted List from [wanted_columns()].
#' @param threads Function that gives the number of threads that the reader may use now.
#' @noRd
open_reader <- function(source, wanted, threads) {
  switch(source$kind,
    files = file_reader(source),
    csv = csv_reader(source, wanted, threads),
    dbi = dbi_reader(source),
    function_reader(source)
  )
}

#' A reader of files
#'
#' @inheritParams open_reader
#' @noRd
file_reader <- function(source) {
  position <- 0L
  list(
    read = function() {
      if (position == length(source$parts)) {
        return(NULL)
      }
      position <<- position + 1L
      source$read(source$parts[[position]]) %||% stop("`read` returned NULL. It must return a data frame.")
    },
    label = function() source$labels[[max(position, 1L)]],
    close = function() NULL
  )
}

#' A reader of a chunk function
#'
#' @inheritParams open_reader
#' @noRd
function_reader <- function(source) {
  position <- 0L
  list(
    read = function() {
      position <<- position + 1L
      if (position == 1L) source$next_chunk(TRUE)
      source$next_chunk(FALSE)
    },
    label = function() paste("chunk", position),
    close = function() NULL
  )
}

#' A reader of queries
#'
#' @inheritParams open_reader
#' @noRd
dbi_reader <- function(source) {
  opens_connection <- is.function(source$connection)
  connection <- cursor <- NULL
  query <- position <- 0L
  list(
    read = function() {
      while (!is.null(cursor) || query < length(source$parts)) {
        if (is.null(cursor)) {
          query <<- query + 1L
          position <<- 1L
          connection <<- connection %||% (if (opens_connection) source$connection() else source$connection)
          cursor <<- open_cursor(connection, source$parts[[query]], source$rows)
        } else {
          position <<- position + 1L
        }
        data <- cursor$fetch()
        if (nrow(data) > 0L) {
          return(data)
        }
        cursor$close()
        cursor <<- NULL
      }
    },
    label = function() paste("chunk", position, "of", source$labels[[max(query, 1L)]]),
    close = function() {
      if (!is.null(cursor)) quietly(cursor$close())
      if (opens_connection && !is.null(connection)) quietly(DBI::dbDisconnect(connection))
    }
  )
}

#' Start a query
#'
#' @inheritParams chunks_dbi
#' @return A list of functions: `fetch()`, which gives no rows only at the end, and `close()`.
#' @noRd
open_cursor <- function(connection, query, rows) {
  if (inherits(connection, "PostgreSQLConnection")) {
    return(server_cursor(connection, query, rows))
  }
  result <- DBI::dbSendQuery(connection, query)
  list(
    fetch = function() {
      data <- DBI::dbFetch(result, rows)
      if (nrow(data) == 0L && !DBI::dbHasCompleted(result)) stop("The query stopped before its last row.")
      data
    },
    close = function() DBI::dbClearResult(result)
  )
}

#' Start a query as a cursor on the server, because RPostgreSQL would load its whole result at once
#'
#' @inheritParams chunks_dbi
#' @noRd
server_cursor <- function(connection, query, rows) {
  send <- function(..., use = identity) {
    result <- DBI::dbSendQuery(connection, paste(...))
    on.exit(DBI::dbClearResult(result))
    use(result)
  }
  name <- basename(tempfile("keenglm_"))
  send("DECLARE", name, "NO SCROLL CURSOR WITH HOLD FOR", query)
  list(
    fetch = function() send("FETCH FORWARD", rows, "FROM", name, use = function(result) DBI::dbFetch(result, -1L)),
    close = function() send("CLOSE", name)
  )
}
