# Cuts a text file into blocks of whole records. An open `file` is an environment: a function that gives
# `more` bytes, those that are `pending`, the number of `lines` before them, and the path of the last `block`.
# One that `is_plain`, neither compressed nor in another encoding, is read without R once the header is found.

# Enough for a title and a header.
lookahead_bytes <- 65536L

# No record is this long unless a quote was left open.
longest_record <- 2^24

#' Open a file, which may be compressed, as UTF-8
#'
#' @param path String.
#' @param encoding String, or `NULL` for UTF-8 or what a byte-order mark says.
#' @param quote String.
#' @noRd
open_records <- function(path, encoding, quote) {
  if (!utils::file_test("-f", path)) abort_input("There is no such file. Check `paths`.")
  # A relative name such as "stdin" would mean something else to file().
  path <- normalizePath(path)
  probe <- gzfile(path, "rb")
  start <- tryCatch(readBin(probe, raw(), 4L), finally = close(probe))
  begins <- function(...) identical(start[seq_len(...length())], as.raw(c(...)))
  if (begins(0x50, 0x4b, 3, 4)) abort_input("It is a zip archive or a workbook. Extract it, or save it as CSV.")
  if (begins(0xff, 0xfe) || begins(0xfe, 0xff)) encoding <- "UTF-16"
  file <- list2env(list(path = path, quote = quote, lines = 0, delivered = 0, ended = FALSE), parent = emptyenv())
  if (is.null(encoding) || toupper(encoding) %in% c("UTF-8", "UTF8", "UTF-8-BOM")) {
    file$is_plain <- identical(start, readBin(path, raw(), 4L))
    file$connection <- if (file$is_plain) file(path, "rb") else gzfile(path, "rb")
    file$more <- function(count) readBin(file$connection, raw(), count)
  } else {
    file$is_plain <- FALSE
    file$connection <- gzfile(path, "rt", encoding = encoding)
    file$more <- function(count) {
      lines <- readLines(file$connection, count %/% 64 + 1, warn = FALSE)
      charToRaw(paste0(enc2utf8(lines), rep.int("\n", length(lines)), collapse = ""))
    }
  }
  file$block <- tempfile("keenglm-block-", tempdir(check = TRUE))
  file
}

#' Close a file and remove its block
#'
#' @param file Environment from [open_records()].
#' @noRd
close_records <- function(file) {
  unlink(file$block)
  close(file$connection)
}

#' Read more of a file
#'
#' @inheritParams close_records
#' @param count Number of bytes.
#' @noRd
read_bytes <- function(file, count) {
  # A connection only warns of damage, and then ends early.
  bytes <- withCallingHandlers(file$more(count), warning = function(warning) {
    abort_input("It cannot be read in full: ", conditionMessage(warning), ". Check the file and its `encoding`.")
  })
  file$delivered <- file$delivered + length(bytes)
  if (length(bytes) == 0L && !file$ended) {
    file$ended <- TRUE
    if (!ends_properly(file$path, file$delivered)) abort_input("It was cut short. Get the whole file.")
  }
  bytes
}

#' Move past some pending bytes
#'
#' @inheritParams read_bytes
#' @noRd
drop_bytes <- function(file, count) {
  file$lines <- file$lines + length(line_ends(file, file$pending[seq_len(count)]))
  file$pending <- file$pending[seq.int(count + 1, length.out = length(file$pending) - count)]
}

#' Start on a file: learn its line ending, and move past a byte-order mark and some lines
#'
#' @inheritParams close_records
#' @param count Number of lines.
#' @noRd
skip_lines <- function(file, count) {
  file$pending <- read_bytes(file, 4L * lookahead_bytes)
  if (any(file$pending == as.raw(0L))) abort_input("It is not text in UTF-8. Give its `encoding`, or save it as CSV.")
  holds <- function(text) length(grepRaw(text, file$pending, fixed = TRUE)) > 0L
  file$eol <- if (holds("\r") && !holds("\n")) "\r" else "\n"
  if (identical(file$pending[1:3], as.raw(c(0xef, 0xbb, 0xbf)))) drop_bytes(file, 3L)
  while (file$lines < count && length(file$pending) > 0L) {
    ends <- c(line_ends(file, file$pending), length(file$pending))
    drop_bytes(file, ends[[min(count - file$lines, length(ends))]])
    file$pending <- c(file$pending, read_bytes(file, lookahead_bytes))
  }
}

#' The positions at which lines end
#'
#' @inheritParams close_records
#' @param bytes Raw vector.
#' @noRd
line_ends <- function(file, bytes) {
  grepRaw(file$eol, bytes, fixed = TRUE, all = TRUE)
}

#' The positions that lie outside quoted fields
#'
#' @param places Integer positions in `bytes`, which start a record.
#' @inheritParams line_ends
#' @param sep String.
#' @noRd
unquoted <- function(file, places, bytes, sep) {
  places[.Call(C_are_unquoted, places, bytes, list(sep = sep, quote = file$quote))]
}

#' The first pending records, among which the header must be
#'
#' @inheritParams unquoted
#' @return A list: their `text`, and the positions of their `ends`.
#' @noRd
first_records <- function(file, sep) {
  lines <- c(line_ends(file, file$pending), length(file$pending))
  # No title runs to more lines than this.
  bytes <- file$pending[seq_len(lines[[min(length(lines), 100L)]])]
  ends <- union(unquoted(file, line_ends(file, bytes), bytes, sep), length(bytes))
  text <- unlist(Map(c(1L, ends[-length(ends)] + 1L), ends, f = function(from, to) rawToChar(bytes[from:to])))
  list(text = sub("[\r\n]+$", "", iconv(text, "UTF-8", "UTF-8", sub = "?")), ends = ends)
}

#' Write the next records to the file's `block`; `FALSE` if there are none
#'
#' @inheritParams unquoted
#' @param header String: the block's first line.
#' @param rows Number of lines to aim for.
#' @noRd
write_block <- function(file, header, sep, rows) {
  file$line_bytes <- file$line_bytes %||% (length(file$pending) / max(length(line_ends(file, file$pending)), 1))
  # A block with a fault is searched with grepRaw(), which ends at 2 GB.
  size <- min(max(ceiling(rows * file$line_bytes), 1), 2^30)
  header <- charToRaw(sub("\n", file$eol, header, fixed = TRUE))
  # Some file systems send a file to the disk at once if it is overwritten.
  unlink(file$block)
  more <- if (!file$is_plain) function(count) read_bytes(file, count)
  block <- .Call(
    C_write_records, list(pending = file$pending, more = more, path = file$path, offset = file$delivered),
    list(path = file$block, header = header, least = size, most = size + longest_record),
    list(sep = sep, quote = file$quote, eol = file$eol)
  )
  if (!block$was_read) abort_input("It cannot be read in full. Check the file.")
  if (!block$was_written) stop("Its temporary file cannot be written. Free some space in tempdir().")
  if (!is.null(block$open_quote)) {
    before <- readBin(file$block, raw(), length(header) + block$open_quote)
    line <- file$lines + length(line_ends(file, before))
    abort_input("Line ", format_count(line), " opens a quote that is never closed. Correct it, or give quote = \"\".")
  }
  file$first_line <- file$lines + 1
  file$lines <- file$lines + block$lines
  if (block$size >= size + longest_record) {
    abort_input("A line after line ", format_count(file$lines), " never ends. Check the file.")
  }
  file$pending <- block$pending
  file$delivered <- file$delivered + block$bytes_read
  block$size > 0
}

#' The records of the last block
#'
#' @inheritParams unquoted
#' @return A list: the `line` on which each starts and its number of `fields`, leaving out empty ones, and
#'   the block's `bytes` without the spaces that empty ones hold, if there are any.
#' @noRd
block_records <- function(file, sep) {
  bytes <- c(readBin(file$block, raw(), file.size(file$block)), charToRaw(file$eol))
  lines <- line_ends(file, bytes)
  ends <- unquoted(file, lines, bytes, sep)
  count_in_each <- function(places) tabulate(findInterval(places, ends) + 1L, length(ends))
  fields <- count_in_each(unquoted(file, grepRaw(sep, bytes, fixed = TRUE, all = TRUE), bytes, sep)) + 1L
  filled <- fields > 1L | count_in_each(which(bytes > charToRaw(" "))) > 0L
  line <- file$first_line - 1 + c(0L, match(ends[-length(ends)], lines))
  spaces <- which(bytes %in% charToRaw(" \t"))
  spare <- spaces[!filled[findInterval(spaces, ends) + 1L]]
  list(line = line[filled][-1L], fields = fields[filled][-1L], bytes = if (length(spare) > 0L) bytes[-spare])
}

#' Stop at the first record of the last block that does not have the header's number of fields
#'
#' @param records List from [block_records()].
#' @inheritParams parse_block
#' @noRd
check_field_counts <- function(records, layout) {
  odd <- match(TRUE, records$fields != layout$width)
  if (!is.na(odd)) {
    abort_input(
      "Line ", format_count(records$line[[odd]]), " has ", records$fields[[odd]], " fields but the header has ",
      layout$width, ". Correct or remove it, and quote any field that holds the separator."
    )
  }
}
