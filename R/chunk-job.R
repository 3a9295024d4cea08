# A job is the master's side of a chunked fit: an environment with the `cluster`, each worker's
# share of the source, the count of `orders` sent, and the last `coefficients`.

#' A job that has not started
#'
#' @inheritParams keenglm_chunked
#' @noRd
new_job <- function(chunks, cluster, progress, start) {
  if (!inherits(chunks, "keenglm_chunks") || !is.list(chunks)) {
    abort_input("`chunks` must come from chunks_files(), chunks_dbi() or chunks_function().")
  }
  if (!is.null(cluster)) {
    if (!inherits(cluster, "cluster") || length(cluster) == 0L) {
      abort_input("`cluster` must be a cluster, as from parallel::makeCluster().")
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
    orders = 0L, progress = check_flag(progress, "progress"),
    coefficients = start, warnings = character(), shown = 0L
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
  replies <- replies[match(workers, vapply(replies, function(reply) reply$worker, 0L))]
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
  # mirai would wait for ever for a process that has gone.
  alive <- if (inherits(cluster, "miraiCluster")) quietly(mirai::status(cluster)$connections) %||% 0L else Inf
  nodes <- seq_len(min(length(cluster), alive))
  job$orders <- job$orders + 1L
  tag <- paste(job$id, job$orders)
  reached <- Filter(function(node) send_order(job, node, order, tag), nodes)
  Filter(length, lapply(cluster[reached], receive_reply, tag))
}

# parallel's exported functions stop at a dead node and leave the other nodes' replies unread, which
# spoils the cluster. So the two that they are built on are called for one node at a time.

#' Send an order to one node; `FALSE` if it cannot be reached
#'
#' @inheritParams exchange
#' @param node Integer position in the cluster.
#' @param tag String that the reply will carry.
#' @noRd
send_order <- function(job, node, order, tag) {
  send <- utils::getFromNamespace("sendCall", "parallel")
  # A call is far smaller than a compiled function, and replies even where the package is missing.
  task <- bquote(c(tag = .(tag), tryCatch(
    asNamespace("keenglm")$run_step(.(job$id), .(node), .(order)),
    error = function(error) list(worker = .(node), error = "The worker needs this release of keenglm. Install it."),
    interrupt = function(signal) list(worker = .(node), error = "The worker was interrupted.")
  )))
  suspendInterrupts(isTRUE(quietly({
    send(job$cluster[[node]], eval, list(bare_code(task), baseenv()))
    TRUE
  })))
}

#' A node's reply to an order, or `NULL` if it is dead. Replies left over from an interrupt are passed over
#'
#' @param node An element of a cluster.
#' @inheritParams send_order
#' @noRd
receive_reply <- function(node, tag) {
  receive <- utils::getFromNamespace("recvResult", "parallel")
  while (!is.null(received <- quietly(list(receive(node))))) {
    if (is.list(received[[1L]]) && identical(received[[1L]][["tag"]], tag)) {
      return(received[[1L]])
    }
    # A mirai node has no queue: it would give the same reply again.
    if (inherits(node, "miraiNode")) break
  }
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
