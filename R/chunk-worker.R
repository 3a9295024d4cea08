# A *worker* reads and keeps its part of a source of chunks, in this process or on a node of a cluster. It is an
# environment. Each `step_*()` function is one thing that a fit can ask of it, through ask_workers().

#' Run a step on this process's worker
#'
#' @param id String: the worker's name in `session`.
#' @param node Integer: the worker's number, if it has none yet.
#' @param order List: the name of the `step`, its `shared` arguments, further ones for `each`
#'   worker, the `workers` that it is meant for, and on a cluster a `tag` that names it.
#' @return A list: the `worker`, its current `chunk`, the chunks named by their `warnings`, and a
#'   `value` or an `error` with its `classes`.
#' @noRd
run_step <- function(id, node, order) {
  worker <- remembered(id, list2env(list(id = id, number = node), parent = emptyenv()))
  if (!worker$number %in% order$workers) {
    return(list(worker = worker$number))
  }
  if (!is.null(order$tag) && identical(order$tag, worker$tag)) {
    return(worker$reply)
  }
  warnings <- character()
  reply <- withCallingHandlers(
    tryCatch(
      list(value = do.call(order$step, c(list(worker), order$shared, order$each[[worker$number]]), quote = TRUE)),
      error = function(error) list(error = conditionMessage(error), classes = class(error))
    ),
    warning = function(warning) {
      place <- if (is.null(worker$reader)) worker$label else worker$reader$label()
      warnings <<- c(warnings, stats::setNames(place, conditionMessage(warning)))
      tryInvokeRestart("muffleWarning")
    }
  )
  worker$tag <- order$tag
  worker$reply <- c(reply, list(worker = worker$number, warnings = warnings, chunk = worker$label))
}

#' Take on a share of a source
#'
#' @param worker Worker.
#' @param source An element of [share_source()].
#' @param cache Flag, or the name of a directory.
#' @return The machine's name.
#' @noRd
step_open <- function(worker, source, cache) {
  source$is_cached <- !isFALSE(cache)
  worker$source <- source
  worker$label <- source$labels[[1L]]
  if (source$is_cached) {
    directory <- tempfile("keenglm-chunks-", if (isTRUE(cache)) tempdir(check = TRUE) else path.expand(cache))
    if (!dir.create(directory, mode = "0700")) stop("No temporary directory can be made. Check `cache`.")
    worker$directory <- normalizePath(directory)
    # If the user's process ends without closing the job, the files are still removed.
    reg.finalizer(worker, remove_cache, onexit = TRUE)
  }
  Sys.info()[["nodename"]]
}

#' Remove a worker's temporary files
#'
#' @inheritParams step_open
#' @noRd
remove_cache <- function(worker) {
  unlink(worker$directory, recursive = TRUE, expand = FALSE)
}

#' Give up everything that a worker holds
#'
#' @inheritParams step_open
#' @noRd
step_close <- function(worker) {
  rm(list = worker$id, envir = session)
  remove_cache(worker)
  close_reader(worker)
}

#' End a visit to the source, so that the next read starts again
#'
#' @inheritParams step_open
#' @noRd
close_reader <- function(worker) {
  if (!is.null(worker$reader)) worker$reader$close()
  worker$reader <- worker$held <- NULL
}

#' Forget what a scan has found, and go back to the start of the source
#'
#' @inheritParams step_open
#' @noRd
restart_scan <- function(worker) {
  close_reader(worker)
  found <- c("chunks", "rows", "omitted", "blank", "census", "template", "sample", "level_rows")
  for (part in found) worker[[part]] <- NULL
}

#' The next chunk, or `NULL` at the end
#'
#' @inheritParams step_open
#' @noRd
read_chunk <- function(worker) {
  threads <- function() worker$settings$threads %||% 1
  reader <- worker$reader <- worker$reader %||% open_reader(worker$source, worker$wanted, threads)
  on.exit(worker$label <- reader$label())
  lost <- FALSE
  data <- withCallingHandlers(reader$read(), warning = function(warning) lost <<- lost || reports_loss(warning))
  if (lost) stop("It was not read in full. Correct it, or tell the reader how to read it.")
  if (is.null(data)) {
    return(close_reader(worker))
  }
  if (!is.list(data) && !isS4(data)) stop("It is of class ", class(data)[[1L]], ", but must be a data frame.")
  if (is.list(data) && length(unique(vapply(data, NROW, 0))) > 1L) stop("Its columns differ in length. Correct it.")
  if (is.data.frame(data)) structure(data, class = "data.frame") else as.data.frame(data, optional = TRUE)
}

#' Is it one of the warnings that readers give when they drop rows or coerce values?
#'
#' @param warning Condition.
#' @noRd
reports_loss <- function(warning) {
  from_r <- c(
    "EOF within quoted string", "invalid input found on input connection '%s'", "embedded nul(s) found in input"
  )
  phrases <- c("Stopped early", "Discarded single-line footer", "mixed type", gettext(from_r, domain = "R"))
  any(vapply(sub("%s.*", "", phrases), grepl, NA, conditionMessage(warning), fixed = TRUE))
}

#' Find the first chunk that shows the columns' types, and keep it for the next step
#'
#' Unless the types are known already, that is the first chunk with a value in every column.
#'
#' @inheritParams step_open
#' @param model List from [wanted_columns()].
#' @return The `columns` and `origin` for the model, or `NULL`.
#' @noRd
step_peek <- function(worker, model) {
  worker$wanted <- model
  worker$skipped <- FALSE
  while (!is.null(data <- read_chunk(worker))) {
    columns <- model_columns(model, data)
    blank <- vapply(columns, is_blank, NA)
    if (nrow(data) > 0L && !(if (is.null(model$columns)) any(blank) else all(blank))) {
      worker$held <- data
      return(list(columns = model$columns %||% data[0L, names(columns), drop = FALSE], origin = worker$label))
    }
    worker$skipped <- TRUE
  }
}

#' Fix the terms' constants on the chunk that is held
#'
#' @inheritParams step_open
#' @param model Model.
#' @return The terms' `predvars`.
#' @noRd
step_fix_terms <- function(worker, model) {
  data <- conform_chunk(model, worker$held)
  check_bars(model$terms, data)
  attr(model$terms, "predvars") <- fixed_variables(model, data)
  if (worker$skipped) close_reader(worker)
  attr(model$terms, "predvars")
}

#' Learn the model
#'
#' @inheritParams step_fix_terms
#' @param control List from [keenglm_control()].
#' @param neighbours Number of workers on this machine, which share its cores.
#' @noRd
step_learn <- function(worker, model, control, neighbours) {
  worker$model <- model
  worker$wanted <- wanted_columns(model)
  worker$max_columns <- control$max_columns
  worker$settings <- runtime_settings(control$threads %||% max(default_threads() %/% neighbours, 1))
  NULL
}

#' Read one more chunk, note its levels, and keep it
#'
#' @inheritParams step_open
#' @return The number of rows to use, or `NULL` at the end.
#' @noRd
step_scan <- function(worker) {
  data <- worker$held %||% read_chunk(worker)
  worker$held <- NULL
  if (is.null(data)) {
    return(NULL)
  }
  frame <- chunk_frame(worker$model, data, function(data, frame) inspect_terms(worker, data, frame))
  worker$omitted <- sum(worker$omitted, if (is.null(frame)) nrow(data) else length(attr(frame, "na.action")))
  worker$blank <- union(worker$blank, names(Filter(is_blank, model_columns(worker$model, data))))
  if (NROW(frame) == 0L) {
    return(0)
  }
  columns <- storable_columns(frame)
  worker$census <- merge_census(worker$census, take_census(frame, columns), worker$max_columns)
  worker$template <- worker$template %||% frame_template(frame)
  position <- length(worker$chunks) + 1L
  chunk <- list(label = worker$label, rows = nrow(frame), position = position, first_row = worker$rows %||% 0)
  if (is.null(worker$directory)) {
    chunk$checksum <- columns_checksum(columns)
  } else {
    chunk$frame <- store_columns(columns, file.path(worker$directory, paste0("frame-", position)))
  }
  worker$chunks[position] <- list(chunk)
  worker$rows <- chunk$first_row + chunk$rows
  chunk$rows
}

#' Check that the terms mean in this chunk what they meant in the one before, and note their levels
#'
#' @inheritParams step_open
#' @param data Data frame from [conform_chunk()], with rows.
#' @param frame Its model frame, with all the rows.
#' @noRd
inspect_terms <- function(worker, data, frame) {
  model <- worker$model
  data <- computed_columns(model, data)
  if (length(data) == 0L) {
    return(invisible())
  }
  if (is.null(model$companions)) {
    check_rowwise(model, data, frame)
  } else {
    check_rowwise(model, bind_chunks(list(model$companions, data)))
  }
  sample <- data[seq.int(1L, nrow(data), length.out = min(nrow(data), trial_size)), , drop = FALSE]
  check_across_chunks(model, list(worker$sample, sample))
  check_knots(model, data)
  worker$sample <- sample
  worker$level_rows <- add_level_rows(worker$level_rows, data, frame)
}

#' What the scan found
#'
#' @inheritParams step_open
#' @noRd
step_census <- function(worker) {
  list(
    census = worker$census, template = worker$template, rows = sum(worker$rows), omitted = sum(worker$omitted),
    blank = worker$blank, sample = worker$sample, level_rows = worker$level_rows$rows
  )
}

#' Call a function on each chunk that has rows, from the cache or else from the source
#'
#' @inheritParams step_open
#' @param visit Function of a chunk's record and its list from [storable_columns()].
#' @noRd
visit_chunks <- function(worker, visit) {
  changed <- function() stop("The source has changed since the first pass. Keep it still, or use cache = TRUE.")
  next_frame <- function() {
    while (!is.null(data <- read_chunk(worker))) {
      frame <- chunk_frame(worker$model, data)
      if (NROW(frame) > 0L) {
        return(frame)
      }
    }
  }
  for (chunk in worker$chunks) {
    if (is.null(worker$directory)) {
      columns <- storable_columns(next_frame() %||% changed())
      if (!identical(columns_checksum(columns), chunk$checksum)) changed()
      visit(chunk, columns)
    } else {
      worker$label <- chunk$label
      with_stored_columns(chunk$frame, function(columns) visit(chunk, columns))
    }
  }
  if (is.null(worker$directory) && !is.null(next_frame())) changed()
}
