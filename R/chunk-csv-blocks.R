# Cuts a text file into blocks of whole records. An open `file` is an environment: a function that gives
# `more` bytes, those that are `pending`, the number of `lines` before them, and the path of the last `block`.

# Enough for a title and a header, and for finding the end of a record.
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
    compressed <- !identical(start, readBin(path, raw(), 4L))
    file$connection <- if (compressed) gzfile(path, "rb") else file(path, "rb")
    file$more <- function(count) readBin(file$connection, raw(), count)
  } else {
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
#' @return The positions. If a quote is still open at the end, the attribute `open` is its position.
#' @noRd
unquoted <- function(file, places, bytes, sep) {
  if (!nzchar(file$quote) || length(grepRaw("\"", bytes, fixed = TRUE)) == 0L) {
    return(places)
  }
  # A quote opens a field only at its start, so the inches in 5" pipe are plain text.
  quoted <- sprintf("(?<![^\\r\\n\\x%02x]) *+\"(?:[^\"]++|\"\")*+\"?", utf8ToInt(sep))
  starts <- gregexpr(quoted, rawToChar(c(bytes, charToRaw(" "))), perl = TRUE, useBytes = TRUE)[[1L]]
  limits <- c(rbind(starts, starts + attr(starts, "match.length")))
  if (starts[[1L]] < 0L) {
    return(places)
  }
  open <- if (limits[[length(limits)]] > length(bytes) + 1L) starts[[length(starts)]]
  structure(places[findInterval(places, limits) %% 2L == 0L], open = open)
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
  # R's strings, in which quotes are looked for, end at 2 GB.
  size <- min(max(ceiling(rows * file$line_bytes), 1), 2^30)
  # A large block is written as it was read, since taking a part of it would cost as much as parsing it.
  if (size > length(file$pending)) {
    body <- list(file$pending, read_bytes(file, size - length(file$pending)))
    rest <- raw()
  } else {
    body <- list(file$pending[seq_len(size)])
    rest <- file$pending[-seq_len(size)]
  }
  end <- record_end(file, body, rest, sep)
  pieces <- c(body, list(file$pending[seq_len(end)]))
  file$first_line <- file$lines + 1
  file$lines <- file$lines + sum(lengths(lapply(body, line_ends, file = file)))
  drop_bytes(file, end)
  header <- charToRaw(sub("\n", file$eol, header, fixed = TRUE))
  block <- file(file$block, "wb")
  tryCatch(for (piece in c(list(header), pieces)) writeBin(piece, block), finally = close(block))
  if (!isTRUE(file.size(file$block) == length(header) + sum(lengths(pieces)))) {
    stop("Its temporary file cannot be written. Free some space in tempdir().")
  }
  sum(lengths(pieces)) > 0
}

#' Read on until the record in which a block stops has ended
#'
#' @inheritParams unquoted
#' @param body List of raw vectors: the block so far.
#' @param rest Raw vector: the bytes after it. They become pending, with any more that are read.
#' @return The number of pending bytes that belong to the block.
#' @noRd
record_end <- function(file, body, rest, sep) {
  has_quote <- function(bytes) length(grepRaw("\"", bytes, fixed = TRUE)) > 0L
  # Without quotes, only the block's last byte bears on what follows.
  quoted <- any(vapply(body, has_quote, NA))
  before <- if (quoted) unlist(body) else utils::tail(unlist(lapply(body, function(bytes) bytes[length(bytes)])), 1L)
  repeat {
    ends <- unquoted(file, length(before) + line_ends(file, rest), c(before, rest), sep)
    if (length(ends) > 0L || file$ended || length(rest) > longest_record) break
    rest <- c(rest, read_bytes(file, max(lookahead_bytes, length(rest))))
  }
  file$pending <- rest
  if (length(ends) > 0L) {
    return(ends[[1L]] - length(before))
  }
  if (!is.null(attr(ends, "open"))) {
    bytes <- c(unlist(body), rest)
    opened <- attr(ends, "open") + sum(lengths(body)) - length(before)
    line <- file$lines + 1 + sum(line_ends(file, bytes) < opened)
    abort_input("Line ", format_count(line), " opens a quote that is never closed. Correct it, or give quote = \"\".")
  }
  if (!file$ended) abort_input("A line after line ", format_count(file$lines), " never ends. Check the file.")
  length(rest)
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
  ends <- as.vector(unquoted(file, lines, bytes, sep))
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
