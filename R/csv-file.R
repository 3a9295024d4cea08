# Opens a delimited file, whatever its compression and encoding. An open `file` is an environment with its `path`
# and the tokenizer's reader of its `records`.

# The longest line or record, in MB. A header of 30,000 columns takes less than one, and the limit keeps a file with
# no line ends, or with a quote that is never closed, from filling the memory.
longest_record_mb <- 16

#' Open a file
#'
#' @param path String.
#' @param encoding String, or `NULL` for UTF-8. A byte-order mark overrules it.
#' @noRd
open_csv_file <- function(path, encoding) {
  if (!utils::file_test("-f", path)) abort_input("There is no such file. Check `paths`.")
  file <- list2env(list(path = path), parent = emptyenv())
  # A relative name such as "stdin" would mean something else to file().
  path <- normalizePath(path)
  # gzfile() also reads bzip2, xz and uncompressed files.
  probe <- with_input_errors(gzfile(path, "rb"), "It cannot be opened, or its compression is not gzip, bzip2 or xz")
  file$first_bytes <- tryCatch(read_or_stop(probe, 512L), finally = close(probe))
  refuse_other_formats(file$first_bytes)

  bom <- Filter(function(mark) starts_with_bytes(file$first_bytes, mark), byte_order_marks)
  if (length(bom) > 0L) encoding <- names(bom)[[1L]]
  if (isTRUE(toupper(encoding) %in% c("UTF-8", "UTF8", "UTF-8-BOM"))) encoding <- NULL
  # In UTF-16, every other byte of a digit or a Latin letter is zero.
  if (is.null(encoding) && sum(file$first_bytes == 0) > length(file$first_bytes) / 4) {
    abort_input("It is not text in UTF-8. Give its `encoding`, such as \"UTF-16LE\", or save it as CSV.")
  }
  if (!identical(file$first_bytes, readBin(path, raw(), 512L))) file$connection <- gzfile(path, "rb")
  on.exit(if (is.null(file$records)) close_csv_file(file))
  file$records <- .Call(C_open_records, list(
    path = path, more = if (!is.null(file$connection)) decompressor(file$connection, path),
    encoding = if (identical(encoding, "native.enc")) "" else encoding, bom_bytes = c(lengths(bom), 0)[[1L]],
    longest_record = longest_record_mb * 2^20
  ))
  file
}

#' Close a file, and free the memory that holds its text
#'
#' @param file Environment from [open_csv_file()].
#' @noRd
close_csv_file <- function(file) {
  if (!is.null(file$records)) .Call(C_close_records, file$records)
  if (!is.null(file$connection)) close(file$connection)
}

# UTF-32 comes first, because its mark begins like that of UTF-16.
byte_order_marks <- list(
  "UTF-32LE" = c(0xff, 0xfe, 0, 0), "UTF-32BE" = c(0, 0, 0xfe, 0xff), "UTF-16LE" = c(0xff, 0xfe),
  "UTF-16BE" = c(0xfe, 0xff), "UTF-8" = c(0xef, 0xbb, 0xbf)
)

#' Do some bytes start with others?
#'
#' @param bytes Raw vector.
#' @param start Raw or numeric vector.
#' @noRd
starts_with_bytes <- function(bytes, start) {
  identical(utils::head(bytes, length(start)), as.raw(start))
}

#' Stop at a file whose first bytes show that it is not text
#'
#' @param bytes Raw vector, after any decompression that R can do.
#' @noRd
refuse_other_formats <- function(bytes) {
  compressed <- function(name) paste0("compressed with ", name, ". Decompress it, or use gzip, bzip2 or xz compression")
  starts <- function(...) starts_with_bytes(bytes, c(...))
  found <- c(
    "a zip archive or a workbook. Extract it, or save it as CSV" = starts(0x50, 0x4b, 3, 4),
    "an old Excel workbook. Save it as CSV" = starts(0xd0, 0xcf, 0x11, 0xe0),
    "a compressed 7z archive. Extract it" = starts(0x37, 0x7a, 0xbc, 0xaf),
    "a compressed RAR archive. Extract it" = starts(0x52, 0x61, 0x72, 0x21, 0x1a),
    "a tar archive. Extract it" = starts_with_bytes(bytes[-seq_len(257L)], charToRaw("ustar")) && bytes[[100L]] == 0,
    "a Parquet file. See vignette(\"large-data\", \"keenglm\")" = starts(0x50, 0x41, 0x52, 0x31, 0x15),
    "an RDS file. Use chunks_files()" = starts(0x58, 0x0a, 0, 0, 0),
    "an SQLite database. Use chunks_dbi()" = starts_with_bytes(bytes, charToRaw("SQLite format 3")),
    with_names(starts(0x28, 0xb5, 0x2f, 0xfd), compressed("zstd")),
    with_names(starts(0x04, 0x22, 0x4d, 0x18), compressed("lz4")),
    with_names(starts(0x1f, 0x9d), compressed("Unix's compress"))
  )
  if (any(found)) abort_input("It is ", names(found)[found][[1L]], ".")
}

#' Signal a fault that the tokenizer has met. The tokenizer calls this
#'
#' @param kind String.
#' @param line Number: the line on which the record starts.
#' @param fields,width Numbers of fields in the record and in the header.
#' @noRd
abort_unreadable <- function(kind, line, fields, width) {
  line <- paste("Line", format_count(line))
  limit <- paste(longest_record_mb, "MB")
  about_quotes <- paste(
    "Correct it, or give quote = \"\" if quotes have no special meaning.",
    "If write.table() wrote the file, write it again with qmethod = \"double\"."
  )
  abort_input(switch(kind,
    width = paste0(
      line, " has ", format_count(fields), if (fields == 1) " field" else " fields", " but the header has ",
      format_count(width), ". Correct or remove it, and quote any field that holds the separator."
    ),
    long_line = paste0(line, " is too long: the limit is ", limit, ". Check that the file is text with line ends."),
    open_quote = paste(line, "opens a quote that is never closed.", about_quotes),
    long_quote = paste0(line, " opens a quote that is not closed within ", limit, ", the limit. ", about_quotes),
    text_after_quote = paste(line, "opens a quote that is not closed at the end of its field.", about_quotes),
    unknown_encoding = "Its `encoding` is not one that this system knows. See iconvlist().",
    wrong_encoding = "It cannot be read in full, because it is not valid in its `encoding`. Give the right one.",
    "It cannot be read in full. Check the file."
  ))
}
