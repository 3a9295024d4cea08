# Delimited files as a source of chunks.
#
# Each file's dialect is decided once, from its first lines (csv-dialect.R). The file is then parsed a block of
# records at a time (src/csv/), and the reader keeps a tally of how each column's cells are written
# (csv-spellings.R). A column's type follows from the tally of all its cells (csv-types.R), so it cannot depend on
# where the blocks end. To read most sources only once, the reader uses the type that the tally gives so far. If
# that type ever changes or is in doubt, the whole source is surveyed for its tallies, and then read again.
#
# The package has a tokenizer of its own because the readers of whole files do not suit this. They guess the dialect
# and types of each block afresh, and do not say which fields were quoted, which is what tells a code from a number.

#' Delimited files of any size
#'
#' A source for [keenglm_chunked()] that reads CSV and similar files a block of rows at a time. Only
#' the columns that the model uses are parsed, with the fit's threads. Where a file can be read in two
#' ways, the error gives the line, the value and the remedy.
#'
#' @section Layout:
#' The header is the first line that names the most of the model's variables, so a title above it is passed over. The
#' separator is the character that sets those names apart. Names are used as they are written, and a column with no name
#' is left out. Empty rows, a byte-order mark, any line endings, line breaks within quotes, a separator at the end of
#' each line, the row names and escaped quotes of [write.table()], and gzip, bzip2 and xz compression need no argument.
#' A line may be up to 16 MB long.
#'
#' [write.table()] escapes a quote with a backslash but does not escape a backslash, so a line that has both an
#' escaped quote and a field that ends in a backslash is refused. Write such data with `qmethod = "double"`.
#'
#' A first or last row gives a warning if it is labelled as a total, or holds the sum of a column. So does a subtotal
#' that holds the sum of the rows above it, in a column of the model that has no negative values.
#'
#' On a cluster each worker takes whole files, so one file is read by one worker.
#'
#' @section Types:
#' A column has the type that suits all its rows, whatever `rows` is. If later rows need another type than the first
#' rows did, the files are read again.
#'
#' * **Numbers** may have either decimal mark, and thousands separators where the file shows which
#'   mark is which. Among numbers, an empty cell, `NaN` and a spreadsheet's `#N/A` or `#DIV/0!` are
#'   missing. Whole numbers too large for an integer are `integer64` if bit64 is installed.
#' * **Codes** keep their text. A column holds codes if its numbers have leading zeros, or if they are all in quotes
#'   although the file does not quote everything. Codes are still read as numbers where the model needs numbers, as it
#'   does for the response, the weights or `log(x)`. Quoted fractions that are nearly all different are also read as
#'   numbers.
#' * **Logical values** are `TRUE` and `FALSE`, or `T` and `F`, in any case.
#' * **Dates and times** are read if they are written as `2024-01-31` or `2024-01-31 12:00:00`, and are
#'   in UTC unless they give an offset. Convert any other spelling in the formula, as in
#'   `as.Date(day, "%d/%m/%Y")`.
#'
#' A column that is nearly all numbers, logical values or dates never becomes a factor in silence. A stray word in it is
#' an error, as are amounts such as `$12` or `5%`, and identifiers with more digits than a number holds. Text such as
#' `12 kg`, `9:30` or `2024-01` stays text, with a warning if it has more than twenty values. To fit any such column as
#' categories, write `factor()` in the formula or give `colClasses`.
#'
#' @param paths Character vector of files, each with a header.
#' @param rows Whole number: the most rows to read at a time.
#' @param ... Not used: the arguments below must be named.
#' @param sep The character between fields. By default a tab, `;`, `|`, `,` or a space.
#' @param dec The decimal mark, `"."` or `","`. By default the one that the numbers show.
#' @param quote `"\""`, or `""` if quotes have no special meaning.
#' @param na.strings Character vector: the spellings of a missing value, quoted or not. If it is not
#'   given, a quoted `"NA"` among other text is kept, as [write.csv()] means it to be.
#' @param colClasses Named character vector of `"character"`, `"numeric"` or `"integer"`, for the
#'   columns whose type should not be guessed. A numeric column is read without its currency and
#'   percent signs, so `5%` is 5, and `(5)` and `5-` are negative.
#' @param skip Whole number of lines to pass over before looking for the header.
#' @param encoding The files' encoding, such as `"latin1"`, if it is neither UTF-8 nor given by a
#'   byte-order mark.
#' @return A source, of class `keenglm_chunks`.
#' @seealso [chunks_files()] for the other sources.
#' @examples
#' path <- tempfile(fileext = ".csv")
#' write.csv2(mtcars, path)
#' keenglm_chunked(carb ~ wt, poisson, chunks_csv(path, rows = 10))
#' unlink(path)
#' @export
chunks_csv <- function(paths, rows = 100000, ..., sep = NULL, dec = NULL, quote = "\"", na.strings = c("NA", ""),
                       colClasses = NULL, skip = 0, encoding = NULL) {
  check_strings(if (!missing(paths)) paths, "paths")
  if (...length() > 0L) {
    abort_input(
      "chunks_csv() was given an argument that it does not have. Beside `paths` and `rows`, it takes `sep`, `dec`, ",
      "`quote`, `na.strings`, `colClasses`, `skip` and `encoding`, by name."
    )
  }
  source <- list(
    kind = "csv", parts = as.character(paths), reads_text = TRUE, sep = sep, dec = dec, quote = quote,
    na.strings = na.strings, has_default_na = missing(na.strings), classes = colClasses, encoding = encoding,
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

# A block's text is held in memory, so a block of very long records ends early, at this size.
largest_block_bytes <- 2^28

#' A reader of delimited files
#'
#' Its state is an environment with the `source`, what is `wanted`, the open `file`, and for each column its
#' `tallies` and `types` so far.
#'
#' @inheritParams open_reader
#' @noRd
csv_reader <- function(source, wanted, threads) {
  state <- list2env(list(source = source, wanted = wanted, tallies = list(), types = list()), parent = emptyenv())
  part <- position <- 0L
  list(
    read = function() {
      while (!is.null(state$file) || part < length(source$parts)) {
        position <<- if (is.null(state$file)) 1L else position + 1L
        if (is.null(state$file)) {
          part <<- part + 1L
          state$file <- open_csv_file(source$parts[[part]], source$encoding)
          read_dialect(state$file, source, wanted)
        }
        most <- list(records = source$rows, bytes = largest_block_bytes)
        if (.Call(C_next_block, state$file$records, state$file$dialect, most) > 0) {
          data <- read_block(state, runtime_settings(threads()))
          # Without a cache, the block goes straight to a pass, which needs all the threads.
          most$ahead <- !isFALSE(source$is_cached) && threads() > 1
          if (most$ahead) .Call(C_next_block, state$file$records, state$file$dialect, most)
          return(data)
        }
        warn_of_total_row(state$file, wanted$uses$in_subset)
        close_current_file(state)
      }
      for (name in names(Filter(function(type) type == "text", state$types))) {
        warn_of_missing_text(state$tallies[[name]], name, column_use(state, name))
      }
    },
    label = function() paste("chunk", position, "of", source$labels[[max(part, 1L)]]),
    close = function() close_current_file(state)
  )
}

#' Close the file that a reader has open, if there is one
#'
#' @inheritParams read_block
#' @noRd
close_current_file <- function(state) {
  if (!is.null(state$file)) close_csv_file(state$file)
  state$file <- NULL
}

#' The file's current block as a chunk. During a survey it is empty, and carries the tallies so far
#'
#' @param state The state of a [csv_reader()].
#' @param settings List from [runtime_settings()].
#' @noRd
read_block <- function(state, settings) {
  file <- state$file
  names <- names(file$columns)
  cells <- parse_columns(file, names, settings)
  for (name in names) state$tallies[[name]] <- merge_tallies(state$tallies[[name]], tally_cells(cells[[name]], file))
  if (isTRUE(state$source$is_being_surveyed)) {
    uses <- vapply(names(state$tallies), column_use, "", state = state)
    return(structure(data.frame(), tallies = state$tallies, uses = uses))
  }
  for (name in names) state$types[[name]] <- current_type(state, name)

  # The tokenizer gives a column either as values or as text. Each block tries the form that the last one needed.
  as_text <- unlist(Map(needs_text, cells, state$types[names]))
  again <- names[as_text != file$as_text]
  file$as_text <- as_text
  if (length(again) > 0L) cells[again] <- parse_columns(file, again, settings)

  as_codes <- !names %in% state$wanted$uses$computed
  data <- list2DF(Map(column_values, cells, state$types[names], names, as_codes, MoreArgs = list(file = file)))
  track_total_rows(file, data)
  data
}

#' Parse some columns of the current block
#'
#' @param file Environment from [read_dialect()].
#' @param names Character vector.
#' @inheritParams read_block
#' @return A named list with the `cells` of each column: see csv-spellings.R.
#' @noRd
parse_columns <- function(file, names, settings) {
  request <- list(positions = file$columns[names], as_text = file$as_text[names], na.strings = file$na.strings)
  cells <- with_names(.Call(C_parse_block, file$records, file$dialect, request, settings), names)
  Map(spell_cells, cells, names, MoreArgs = list(file = file))
}

#' The type to give a column in the current block
#'
#' @inheritParams read_block
#' @param name String.
#' @noRd
current_type <- function(state, name) {
  surveyed <- if (isTRUE(state$source$was_surveyed)) state$wanted$columns[[name]]
  if (!is.null(surveyed)) {
    return(type_of_column(surveyed))
  }
  chosen <- choose_type(state$tallies[[name]], name, column_use(state, name))
  if (!is.null(chosen$fault)) abort_unsurveyed(chosen$fault)
  before <- state$types[[name]] %||% "blank"
  # Numbers may widen: conform_chunk() knows whether that matters to the model.
  if (!before %in% c("blank", chosen$type) && !all(c(before, chosen$type) %in% number_types)) {
    abort_unsurveyed("`", name, "` has changed its type between passes. Keep the source still.")
  }
  chosen$type
}

#' A column's entry in `colClasses`, or else the use that the model makes of it: see [column_uses()]
#'
#' @inheritParams current_type
#' @noRd
column_use <- function(state, name) {
  known <- c(state$source$classes, state$wanted$uses$by_name)
  if (name %in% names(known)) known[[name]] else "any"
}

#' Tally all the cells in a worker's part of the files
#'
#' @param worker Worker.
#' @return A list that is empty if there are no rows, and otherwise has the last chunk from [read_block()].
#' @noRd
survey_csv <- function(worker) {
  last <- NULL
  worker$source$is_being_surveyed <- TRUE
  while (!is.null(chunk <- read_chunk(worker))) last <- list(structure(chunk, origin = worker$source$labels[[1L]]))
  worker$source$is_being_surveyed <- FALSE
  worker$source$was_surveyed <- TRUE
  as.list(last)
}

#' Choose each column's type from the surveys of all the workers, or stop at the cell that prevents it
#'
#' @param surveys List of the chunks from [survey_csv()].
#' @return A data frame with no rows.
#' @noRd
surveyed_csv_columns <- function(surveys) {
  uses <- unlist(lapply(surveys, attr, "uses"))
  list2DF(sapply(unique(names(uses)), simplify = FALSE, function(name) {
    tally <- Reduce(merge_tallies, lapply(surveys, function(survey) attr(survey, "tallies")[[name]]))
    chosen <- choose_type(tally, name, uses[[name]])
    if (!is.null(chosen$fault)) {
      where <- chosen$path
      abort(c("chunk", "input"), "The fit stopped at ", where, ": ", chosen$fault, data = list(chunk = where))
    }
    empty_column(chosen$type)
  }))
}
