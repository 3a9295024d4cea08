# A *job* is what the user's R process knows of a fit to chunks. It is an environment that holds the `cluster`, the part
# of the source that each worker reads (`shares`), the `nodes` that are alive, the number of `orders` sent so far, and
# the latest `coefficients`. An *order* tells the workers to run one step; see chunk-worker.R.

#' Check for a source of chunks
#'
#' @param chunks Anything.
#' @noRd
check_chunks <- function(chunks) {
  if (!inherits(chunks, "keenglm_chunks") || !is.list(chunks)) {
    abort_input("`chunks` must come from chunks_files(), chunks_csv(), chunks_dbi() or chunks_function().")
  }
}

#' A job that has not started
#'
#' @inheritParams keenglm_chunked
#' @noRd
new_job <- function(chunks, cluster, progress, start) {
  check_chunks(chunks)
  if (!is.null(cluster)) {
    if (!inherits(cluster, "cluster") || length(cluster) == 0L) {
      abort_input("`cluster` must be a cluster, as from parallel::makeCluster(). For clustered errors use `vcov`.")
    }
    if (chunks$kind == "function" || isS4(chunks$connection) && !is.function(chunks$connection)) {
      abort_input(
        "Workers cannot share a chunk function or an open connection. ",
        "Use chunks_files(), or give chunks_dbi() a function that opens a connection."
      )
    }
  }
  shares <- share_source(chunks, max(length(cluster), 1L))
  list2env(parent = emptyenv(), list(
    id = basename(tempfile("worker-")), cluster = cluster, shares = shares, workers = seq_along(shares),
    nodes = seq_along(cluster), orders = 0L, in_step = TRUE, surveyed = FALSE,
    progress = check_flag(progress, "progress"), coefficients = start, warnings = character(), shown = 0L
  ))
}

#' Run a step on workers at once, and stop at any fault
#'
#' @param job Job.
#' @param step String: the name of the step's function.
#' @param ... Arguments for every worker.
#' @param each List with a list of further arguments for each worker, or `NULL`.
#' @param workers Integer positions of the workers.
#' @return A list of the workers' values.
#' @noRd
ask_workers <- function(job, step, ..., each = NULL, workers = job$workers) {
  replies <- exchange(job, list(step = step, shared = list(...), each = each, workers = workers))
  replies <- as.list(replies)[match(workers, vapply(replies, function(reply) reply$worker, 0L))]
  Map(replies, workers, f = function(reply, k) {
    if (is.null(reply) || !is.null(reply$error)) abort_chunk(job, k, reply)
    for (text in setdiff(names(reply$warnings), job$warnings)) {
      job$warnings <- c(job$warnings, text)
      warn("input", text, " (Seen in ", reply$warnings[[text]], ".)")
    }
    reply$value
  })
}

#' Give an order to every node, and collect the replies of those that are alive
#'
#' Every node gets the same order, because mirai does not tie a node to one process.
#'
#' @inheritParams ask_workers
#' @param order List for [run_step()].
#' @noRd
exchange <- function(job, order) {
  cluster <- job$cluster
  if (is.null(cluster)) {
    return(list(run_step(job$id, 1L, order)))
  }
  job$orders <- job$orders + 1L
  order$tag <- paste(job$id, job$orders)
  # A socket keeps replies that were never read, and those must be skipped before the next. A mirai node keeps none.
  unqueued <- inherits(cluster, "miraiCluster")
  # If a node has died, the first try fails for all of them. The order is then repeated, and a worker that has already
  # carried it out sends the same reply again.
  for (try in 1:2) {
    if (!job$in_step) job$nodes <- Filter(function(node) catch_up(cluster[node], paste(order$tag, try)), job$nodes)
    # mirai would wait for ever for a process that has gone.
    alive <- if (unqueued) quietly(mirai::status(cluster)$connections) %||% 0L else Inf
    nodes <- job$nodes[seq_along(job$nodes) <= alive]
    tasks <- lapply(nodes, node_task, job$id, order)
    job$in_step <- unqueued
    living <- structure(cluster[nodes], class = class(cluster))
    replies <- quietly(parallel::clusterApply(living, tasks, eval, baseenv()))
    replies <- Filter(function(reply) is.list(reply) && identical(reply[["tag"]], order$tag), replies)
    job$in_step <- length(replies) == length(nodes) || unqueued
    if (job$in_step) break
  }
  replies
}

#' An order as a call for a node to evaluate
#'
#' A call is far smaller to send than a compiled function, and it can report that the package is not installed there.
#'
#' @param node Integer position in the cluster.
#' @inheritParams run_step
#' @noRd
node_task <- function(node, id, order) {
  bare_code(bquote(c(tag = .(order$tag), tryCatch(
    asNamespace("keenglm")$run_step(.(id), .(node), .(order)),
    error = function(error) list(worker = .(node), error = "The worker needs this release of keenglm. Install it."),
    interrupt = function(signal) list(worker = .(node), error = "The worker was interrupted.")
  ))))
}

#' Skip the replies that an interrupt or another node's death left unread; `FALSE` if this node is dead
#'
#' @param node A cluster of one node.
#' @param marker String for the node to echo.
#' @noRd
catch_up <- function(node, marker) {
  isTRUE(quietly({
    reply <- parallel::clusterCall(node, identity, marker)[[1L]]
    # The parallel package reads one reply for each call that it sends, so further replies are read from the socket.
    while (!identical(reply, marker)) reply <- unserialize(node[[1L]]$con)$value
    TRUE
  }))
}

#' Signal a worker's fault
#'
#' @inheritParams ask_workers
#' @param k Integer: the worker.
#' @param reply List from [run_step()], or `NULL` if the worker is dead.
#' @noRd
abort_chunk <- function(job, k, reply) {
  chunk <- reply$chunk %||% job$shares[[k]]$labels
  cause <- reply$error %||% "The worker has died or cannot be reached. Start a new cluster."
  kinds <- sub("^keenglm_error_", "", grep("^keenglm_error_", reply$classes, value = TRUE))
  if (job$surveyed) kinds <- setdiff(kinds, "unsurveyed")
  abort(
    c("chunk", kinds), "The fit stopped at ", enumerate(chunk), if (!is.null(job$cluster)) paste(" on worker", k), ": ",
    paste(c(cause, names(reply$warnings)), collapse = "\n"),
    if (!is.null(job$coefficients)) "\nTo resume, give this error's `coefficients` as `start`.",
    data = list(chunk = chunk, coefficients = job$coefficients)
  )
}

#' End a job, however it went, and clear the workers
#'
#' @inheritParams ask_workers
#' @noRd
close_job <- function(job) {
  if (job$shown > 0L) message()
  exchange(job, list(step = "step_close", workers = seq_len(max(length(job$cluster), 1L))))
}

#' Overwrite the line of progress
#'
#' @inheritParams ask_workers
#' @param ... Pieces of the line.
#' @noRd
show_progress <- function(job, ...) {
  if (job$progress) {
    line <- formatC(paste0(...), width = job$shown, flag = "-")
    job$shown <- nchar(line)
    message("\r", line, appendLF = FALSE)
  }
}
