# Delimited files as a source. They are cut into blocks of whole records (chunk-csv-blocks.R), and
# data.table::fread() parses each block. A file's `layout` has its `sep`, the `width` of a record, the
# `columns` to read as positions named by the header, and `dec` once that is known.

#' Delimited files of any size
#'
#' A source for [keenglm_chunked()] that reads CSV and similar files a piece at a time, with
#' `data.table::fread()`. Only the columns that the model uses are parsed, with the fit's threads.
#'
#' The header is the first line that names the most of the model's variables, so a title above it is
#' passed over, and the separator is the one that sets those names apart. Names are used as they are
#' written, and a column with no name is left out. Empty rows, a byte-order mark, any line ending,
#' line breaks within quotes, and gzip, bzip2 and xz compression need no argument.
#'
#' A column has the type that suits all its rows, not only the first. Nothing doubtful is guessed: a
#' row with the wrong number of fields, a quote that is never closed, a stray word among numbers, an
#' identifier with more digits than a number holds, and numbers such as `1,234` that can be read in two
#' ways each give an error that names the line. Where a piece has too few numbers for a word to stand out,
#' the column is text, as it is for [read.csv()]. A spreadsheet's `#N/A` or `#DIV/0!` among numbers is missing.
#' A row of totals cannot be told from data, so remove it or leave it out with `subset`.
#'
#' On a cluster each worker takes whole files, so one file is read by one worker.
#'
#' @param paths Character vector of files, each with a header.
#' @param rows Whole number: about how many rows to read at a time, judged by the length of the first ones.
#' @param ... Not used: the arguments below must be named.
#' @param sep The character between fields. By default a tab, `;`, `|` or `,`.
#' @param dec The decimal mark, `"."` or `","`. By default the one that the numbers show.
#' @param quote `"\""`, or `""` if quotes have no special meaning.
#' @param na.strings Character vector: the spellings of a missing value.
#' @param colClasses Named character vector of `"character"`, `"numeric"` or `"integer"`, for the
#'   columns whose type should not be guessed.
#' @param skip Whole number of lines to pass over before looking for the header.
#' @param encoding The files' encoding, such as `"latin1"`, if it is neither UTF-8 nor given by a
#'   byte-order mark.
#' @return A source, of class `keenglm_chunks`.
#' @seealso [chunks_files()] for the other sources.
#' @examplesIf requireNamespace("data.table", quietly = TRUE)
#' path <- tempfile(fileext = ".csv")
#' write.csv2(mtcars, path)
#' keenglm_chunked(carb ~ wt, poisson, chunks_csv(path, rows = 10))
#' unlink(path)
#' @export
chunks_csv <- function(paths, rows = 100000, ..., sep = NULL, dec = NULL, quote = "\"", na.strings = c("NA", ""),
                       colClasses = NULL, skip = 0, encoding = NULL) {
  if (!requireNamespace("data.table", quietly = TRUE)) abort_input("chunks_csv() needs data.table. Install it.")
  check_strings(if (!missing(paths)) paths, "paths")
  if (...length() > 0L) abort_input("chunks_csv() was given an argument that it does not have. See ?chunks_csv.")
  source <- list(
    kind = "csv", parts = as.character(paths), reads_text = TRUE, sep = sep, dec = dec, quote = quote,
    na.strings = na.strings, classes = colClasses, encoding = encoding,
    rows = check_number(rows, "rows", 1, .Machine$integer.max, whole = TRUE),
    skip = check_number(skip, "skip", 0, .Machine$integer.max, whole = TRUE)
  )
  check_csv_options(source)
  structure(source, class = "keenglm_chunks")
}

#' Check how files are to be read
#'
#' @param source Source from [chunks_csv()].
#' @noRd
check_csv_options <- function(source) {
  matches <- function(value, pattern) is.character(value) && length(value) == 1L && grepl(pattern, value, perl = TRUE)
  classes <- source$classes
  valid <- c(
    "`sep` must be one space, tab or punctuation mark." = matches(source$sep %||% ",", "^(?![\".])[\t [:punct:]]$"),
    "`dec` must be \".\" or \",\"." = matches(source$dec %||% ".", "^[.,]$"),
    "`quote` must be a double quote or \"\"." = matches(source$quote, "^\"?$"),
    "`na.strings` must be text." = is.character(source$na.strings) && !anyNA(source$na.strings),
    "`encoding` must be one string." = matches(source$encoding %||% "UTF-8", "."),
    "`colClasses` must name columns, and give each \"character\", \"numeric\" or \"integer\"." = is.null(classes) ||
      is.character(classes) && !is.null(names(classes)) && all(classes %in% c("character", "numeric", "integer"))
  )
  if (!all(valid)) abort_input(names(valid)[!valid][[1L]])
}

#' A reader of delimited files
#'
#' @inheritParams open_reader
#' @noRd
csv_reader <- function(source, wanted, threads) {
  file <- layout <- NULL
  part <- position <- 0L
  close <- function() {
    if (!is.null(file)) close_records(file)
    file <<- NULL
  }
  list(
    read = function() {
      # fread() uses OpenMP, which can hang in a fork. There the default is one thread.
      source$threads <- as.integer(min(threads(), default_threads()))
      while (!is.null(file) || part < length(source$parts)) {
        position <<- if (is.null(file)) 1L else position + 1L
        if (is.null(file)) {
          part <<- part + 1L
          file <<- open_records(source$parts[[part]], source$encoding, source$quote)
          layout <<- read_header(file, source, wanted)
        }
        # fread() passes over first rows that do not fit the rest, which the loss of this header betrays.
        header <- paste0(paste0("V", seq_len(layout$width), "_", collapse = layout$sep), "\n")
        if (write_block(file, header, layout$sep, source$rows)) {
          return(read_block(file, layout, source))
        }
        close()
      }
    },
    label = function() paste("chunk", position, "of", source$labels[[max(part, 1L)]]),
    close = close
  )
}

#' Find a file's header, and move past it
#'
#' @param file Environment from [open_records()].
#' @inheritParams open_reader
#' @return The layout, an environment; it also has the `classes` that are not to be guessed.
#' @noRd
read_header <- function(file, source, wanted) {
  skip_lines(file, source$skip)
  best <- list(score = 0)
  for (sep in source$sep %||% c("\t", ";", "|", ",")) {
    records <- first_records(file, sep)
    for (k in seq_along(records$text)) {
      fields <- split_record(records$text[[k]], sep, source$quote)
      # A title may repeat a name, but has fewer fields than the header.
      score <- sum(wanted$names %in% fields) * (1 + 1e-6 * sum(nzchar(unique(fields))))
      if (score > best$score) best <- list(score = score, sep = sep, fields = fields, end = records$ends[[k]])
    }
  }
  if (best$score == 0) {
    if (length(grepRaw("[^[:space:]]", file$pending)) == 0L) stop("The file is empty. Leave it out.")
    abort_input(
      "None of its first lines is a header that names ", enumerate(setdiff(wanted$names, "."), quote = "`"),
      ". Check the names, or give `sep`, `skip` or `encoding`."
    )
  }
  drop_bytes(file, best$end)
  names <- best$fields
  used <- which(nzchar(names) & (wanted$dot | names %in% wanted$names))
  if (anyDuplicated(names[used]) > 0L) {
    abort_input("Line ", file$lines, " names `", names[used][[anyDuplicated(names[used])]], "` twice. Rename one.")
  }
  unknown <- setdiff(names(source$classes), names)
  if (length(unknown) > 0L) abort_input("`colClasses` names ", enumerate(unknown, quote = "`"), ", which it lacks.")
  text <- names(Filter(is.character, wanted$columns))
  classes <- c(source$classes, with_names(rep.int("character", length(text)), text))
  list2env(parent = emptyenv(), list(
    sep = best$sep, dec = source$dec, width = length(names), columns = with_names(used, names[used]),
    classes = classes[intersect(names(classes), names[used])]
  ))
}

#' The fields of one record
#'
#' @param record String.
#' @param sep,quote Strings.
#' @noRd
split_record <- function(record, sep, quote) {
  quietly(scan(
    text = record, what = "", sep = if (sep == " ") "" else sep, quote = quote, na.strings = character(),
    strip.white = TRUE, quiet = TRUE, encoding = "UTF-8"
  )) %||% character()
}

#' Parse the block that was last written
#'
#' @inheritParams read_header
#' @param layout Layout.
#' @param classes Named character vector: the columns whose type is given.
#' @return A data frame with a row for each record.
#' @noRd
parse_block <- function(file, layout, source, classes = layout$classes) {
  doubts <- character()
  data <- withCallingHandlers(
    tryCatch(error = function(error) doubts <<- conditionMessage(error), data.table::fread(
      file = file$block, sep = layout$sep, quote = source$quote, header = TRUE, skip = 0L, fill = FALSE,
      dec = if (identical(layout$dec, ",") && layout$sep != ",") "," else ".", select = unname(layout$columns),
      colClasses = if (length(classes) > 0L) split(unname(layout$columns[names(classes)]), classes),
      na.strings = source$na.strings, blank.lines.skip = TRUE, encoding = "UTF-8", data.table = FALSE,
      integer64 = if (nzchar(system.file(package = "bit64"))) "integer64" else "double", logical01 = FALSE,
      keepLeadingZeros = FALSE, nThread = source$threads, showProgress = FALSE, verbose = FALSE
    )),
    warning = function(warning) {
      doubts <<- c(doubts, conditionMessage(warning))
      tryInvokeRestart("muffleWarning")
    }
  )
  if (length(doubts) > 0L || !identical(names(data), paste0("V", layout$columns, "_"))) {
    records <- block_records(file, layout$sep)
    check_field_counts(records, layout)
    # fread() stops at a line of nothing but spaces.
    if (!is.null(records$bytes)) {
      writeBin(records$bytes, file$block)
      return(parse_block(file, layout, source, classes))
    }
    abort_input("The lines from ", format_count(file$first_line), " on cannot be read. ", doubts[1L])
  }
  if (nzchar(source$quote)) for (k in which(vapply(data, is.character, NA))) data[[k]] <- undouble_quotes(data[[k]])
  with_names(data, names(layout$columns))
}

#' Text with one quote for each pair by which a file escapes it, which fread() leaves as a pair
#'
#' @param text Character vector.
#' @noRd
undouble_quotes <- function(text) {
  is_doubled <- function(cells) any(grepl("\"\"", cells, fixed = TRUE, useBytes = TRUE))
  # A later version may do this itself.
  if (!is_doubled(levels(unsorted_factor(text))) || !is_doubled(data.table::fread(text = "a,b\n\"c\"\"d\",1\n")$a)) {
    return(text)
  }
  `Encoding<-`(gsub("\"\"", "\"", text, fixed = TRUE, useBytes = TRUE), "UTF-8")
}

#' The block that was last written, as a chunk
#'
#' @inheritParams parse_block
#' @noRd
read_block <- function(file, layout, source) {
  data <- parse_block(file, layout, source)
  guessed <- setdiff(names(data), names(layout$classes)[layout$classes == "character"])
  as_text <- function() parse_block(file, layout, source, with_names(rep.int("character", length(data)), names(data)))
  fault <- function(name, row, ...) {
    line <- block_records(file, layout$sep)$line[row]
    abort_input("Line ", format_count(line), " has \"", as_text()[[name]][[row]], "\" for `", name, "`, ", ...)
  }
  if (is.null(layout$dec) && layout$sep != "," && any(vapply(data[guessed], is.double, NA))) {
    layout$dec <- decimal_mark(as_text()[guessed], layout$sep, fault)
    if (identical(layout$dec, ",")) data <- parse_block(file, layout, source)
  }
  for (name in guessed[vapply(data[guessed], is.character, NA)]) {
    data[[name]] <- text_column(data[name], layout, source, fault)
  }
  huge <- Filter(passes_exact_range, data[setdiff(names(data), names(layout$classes))])
  if (length(huge) > 0L) check_digits(as_text()[names(huge)], fault)
  if (anyNA(data[[1L]])) data <- data[Reduce(`|`, lapply(data, Negate(is.na))), , drop = FALSE]
  data
}

#' Does a column have doubles so large that neighbouring whole numbers are the same?
#'
#' @param column Vector.
#' @noRd
passes_exact_range <- function(column) {
  is.double(column) && !is.object(column) && any(abs(column[c(which.min(column), which.max(column))]) >= 2^53)
}

#' Stop at a whole number that lost digits, as distinct identifiers would then be merged
#'
#' @inheritParams decimal_mark
#' @noRd
check_digits <- function(columns, fault) {
  for (name in names(columns)) {
    long <- grep("^[-+]?0*[1-9][0-9]{14,}[1-9]0*$", columns[[name]], useBytes = TRUE)
    for (row in long[abs(as.double(columns[[name]][long])) >= 2^53]) {
      fault(
        name, row, "which has more digits than a number holds. Give colClasses = c(", name, " = \"character\"), ",
        "and write as.numeric() in the formula if the column holds quantities and not identifiers."
      )
    }
  }
}

#' The decimal mark that some columns show, or `NULL` if they have no fractions
#'
#' @param columns Named list of character vectors.
#' @param sep String.
#' @param fault Function of a column's name, a row and the pieces of a message, which stops.
#' @noRd
decimal_mark <- function(columns, sep, fault) {
  doubtful <- NULL
  for (name in names(columns)) {
    cells <- columns[[name]]
    marked <- grepl("^[-+]?[0-9]*[.,][0-9]+([eE][-+]?[0-9]+)?$", cells, perl = TRUE, useBytes = TRUE)
    # Where the separator is a semicolon, a point too may set thousands apart.
    grouped <- paste0("^[-+]?[1-9][0-9]{0,2}[,", if (sep == ";") ".", "][0-9]{3}$")
    sure <- match(TRUE, marked & !grepl(grouped, cells, perl = TRUE, useBytes = TRUE))
    if (!is.na(sure)) {
      return(if (grepl(",", cells[[sure]], fixed = TRUE)) "," else ".")
    }
    if (any(marked) && is.null(doubtful)) doubtful <- list(name, which.max(marked))
  }
  if (!is.null(doubtful)) {
    fault(
      doubtful[[1L]], doubtful[[2L]], "which may be a fraction or a number of thousands. ",
      "Give `dec` if it is a fraction, or save the file without thousands separators."
    )
  }
}

#' A column that was parsed as text: numbers if they only have decimal commas, and an error if most are numbers
#'
#' @param column Data frame with the one column.
#' @inheritParams parse_block
#' @inheritParams decimal_mark
#' @noRd
text_column <- function(column, layout, source, fault) {
  name <- names(column)
  text <- column[[1L]]
  distinct <- levels(unsorted_factor(text))
  # fread() takes a quoted marker of a missing value for text.
  if (any(distinct %in% source$na.strings)) text[text %in% source$na.strings] <- NA
  distinct <- setdiff(distinct, source$na.strings)
  if (length(distinct) == 0L) {
    return(rep.int(NA, length(text)))
  }
  are_numbers <- function(cells, marks) {
    grepl(sprintf("^[-+]?([0-9]+[%1$s]?[0-9]*|[%1$s][0-9]+)([eE][-+]?[0-9]+)?$", marks), cells, useBytes = TRUE)
  }
  if (!any(grepl("[0-9]", distinct, useBytes = TRUE))) {
    return(text)
  }
  if (all(are_numbers(distinct, ".,"))) layout$dec <- layout$dec %||% decimal_mark(column, layout$sep, fault)
  number <- are_numbers(distinct, layout$dec %||% ".")
  if (all(number)) {
    return(as.double(chartr(",", ".", text)))
  }
  undressed <- gsub("^[$(]|^\u00a3|^\u20ac|\u20ac$|[%)' ]|\u00a0", "", distinct, useBytes = TRUE)
  if (all(are_numbers(distinct, ".,")) || !is.null(numbers_as_text(undressed, TRUE))) {
    odd <- c(distinct[!are_numbers(distinct, layout$dec %||% ".,")], distinct[!number])[[1L]]
    fault(
      name, match(odd, text), "a column that looks numeric. Correct it, add it to `na.strings` if it means a missing ",
      "value, or give colClasses = c(", name, " = \"character\") if the column holds categories."
    )
  }
  text
}
