# Reads compressed files. R reads a gzip or bzip2 file that was cut short as if it ended there, which would lose
# rows in silence, so the end of each is checked here.

#' A function that gives the next bytes of a compressed file, up to a number, and none at its end
#'
#' @param connection Open connection to the file.
#' @param path String.
#' @noRd
decompressor <- function(connection, path) {
  delivered <- 0
  function(count) {
    bytes <- read_or_stop(connection, count)
    delivered <<- delivered + length(bytes)
    if (length(bytes) == 0L && !ends_properly(path, delivered)) abort_input("It was cut short. Get the whole file.")
    bytes
  }
}

#' Read bytes from a connection, which would only warn of damage and then end early
#'
#' @inheritParams decompressor
#' @param count Number of bytes.
#' @noRd
read_or_stop <- function(connection, count) {
  withCallingHandlers(readBin(connection, raw(), count), warning = function(warning) {
    abort_input("It cannot be read in full: ", conditionMessage(warning), ". Check the file.")
  })
}

#' Does a file end as its compression says that it must? `TRUE` for any other file
#'
#' @param path String.
#' @param delivered Number of bytes that reading it gave.
#' @noRd
ends_properly <- function(path, delivered) {
  start <- readBin(path, raw(), 4L)
  if (identical(start[1:3], gzip_start)) {
    size <- sum(as.integer(bytes_at(path, file.size(path) - 4, 4L)) * 256^(0:3))
    # A gzip file ends with the size of its contents. If several files were joined, that is the size of the last
    # of these "members" only.
    matches <- function(count) isTRUE(count %% 2^32 == size)
    return(matches(delivered) || !is.null(Find(function(at) matches(member_size(path, at)), rev(member_starts(path)))))
  }
  if (!identical(start[1:3], charToRaw("BZh"))) {
    return(TRUE)
  }
  # A bzip2 file ends with a fixed 48-bit mark and a checksum. The mark may start at any bit of a byte.
  bits <- function(bytes) paste(rev(as.integer(rawToBits(rev(bytes)))), collapse = "")
  grepl(bits(as.raw(c(0x17, 0x72, 0x45, 0x38, 0x50, 0x90))), bits(bytes_at(path, file.size(path) - 11, 11L)))
}

gzip_start <- as.raw(c(0x1f, 0x8b, 0x08))

#' Some of a file's bytes as they are stored
#'
#' @inheritParams ends_properly
#' @param at Number of bytes before them.
#' @param count Number.
#' @noRd
bytes_at <- function(path, at, count) {
  connection <- file(path, "rb")
  on.exit(close(connection))
  seek(connection, max(at, 0))
  readBin(connection, raw(), count)
}

#' The offsets at which a member of a gzip file may start
#'
#' @inheritParams ends_properly
#' @noRd
member_starts <- function(path) {
  step <- 2^22
  unlist(lapply(seq(0, file.size(path), step), function(at) {
    at + grepRaw(gzip_start, bytes_at(path, at, step + 2), fixed = TRUE, all = TRUE) - 1
  }))
}

#' The number of bytes that a member of a gzip file holds, or `NULL` if none starts there
#'
#' @inheritParams bytes_at
#' @noRd
member_size <- function(path, at) {
  connection <- file(path, "rb")
  on.exit(close(connection))
  seek(connection, at)
  quietly({
    connection <- gzcon(connection, allowNonCompressed = FALSE)
    size <- 0
    while ((count <- length(readBin(connection, raw(), 2^22))) > 0L) size <- size + count
    size
  })
}
