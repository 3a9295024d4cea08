# The state of the R session: threads, instruction sets, and what is remembered.

instruction_sets <- c("avx512", "avx2", "baseline")

# What is worked out once in each R session.
session <- new.env(parent = emptyenv())

#' Record what the session starts with, and make keenglm known to parsnip and marginaleffects
#'
#' @param libname,pkgname Strings that R supplies.
#' @noRd
.onLoad <- function(libname, pkgname) {
  session$process <- Sys.getpid()
  session$loaded_in_fork <- isNamespaceLoaded("parallel") && is_fork()
  session$cores <- min(.Call(C_usable_cores), container_cores())
  session$default_control <- keenglm_control()
  session$reads_family_dispersion <- getRversion() >= "4.3.0"
  offer_parsnip_engine()
  offer_to_marginaleffects()
}

#' Is this process a fork that has run no program of its own? Only Linux says; elsewhere `FALSE`
#'
#' @param file String: the process's status line, whose seventh field after its name holds the kernel's flags.
#' @noRd
is_fork <- function(file = "/proc/self/stat") {
  forked_without_exec <- 64
  flags <- quietly(as.numeric(strsplit(sub(".*[)] ", "", readLines(file, 1L)), " ", fixed = TRUE)[[1L]][[7L]]))
  isTRUE(flags %/% forked_without_exec %% 2 == 1)
}

#' The cores that a container's quota allows, or `Inf`
#'
#' @param file String: the control group's file, which holds a quota and a period.
#' @noRd
container_cores <- function(file = "/sys/fs/cgroup/cpu.max") {
  if (file.access(file, 4L) != 0L) {
    return(Inf)
  }
  limit <- suppressWarnings(as.numeric(scan(file, "", quiet = TRUE)))
  if (length(limit) == 2L && !anyNA(limit)) max(ceiling(limit[[1L]] / limit[[2L]]), 1) else Inf
}

#' The number of threads when a fit does not say
#'
#' @noRd
default_threads <- function() {
  if (session$loaded_in_fork || Sys.getpid() != session$process) {
    return(1)
  }
  chosen <- getOption("keenglm.threads")
  if (!is.null(chosen)) {
    return(check_number(chosen, "options(keenglm.threads)", 1, .Machine$integer.max, whole = TRUE))
  }
  if (session$cores <= 2) {
    return(session$cores)
  }
  checking <- Sys.getenv(c("_R_CHECK_LIMIT_CORES_", "_R_CHECK_PACKAGE_NAME_"), names = FALSE)
  if (any(nzchar(checking))) 2 else session$cores
}

#' What every call into the core needs to know
#'
#' @param threads Number, or `NULL` for the default.
#' @noRd
runtime_settings <- function(threads = NULL) {
  cap <- Sys.getenv("KEENGLM_SIMD", names = FALSE)
  list(
    threads = if (is.null(threads)) default_threads() else threads,
    instruction_set = if (nzchar(cap)) check_choice(tolower(cap), "KEENGLM_SIMD", instruction_sets) else "avx512"
  )
}

#' What this machine will run
#'
#' The option `keenglm.threads` sets the default number of threads. The environment variable
#' `KEENGLM_SIMD` (`baseline`, `avx2` or `avx512`) caps the instruction set.
#'
#' @return A list: `instruction_set`, a string, and `threads`, the most that a fit uses by default.
#' @examples
#' keenglm_info()
#' @export
keenglm_info <- function() {
  settings <- runtime_settings()
  list(instruction_set = .Call(C_instruction_set, settings), threads = as.integer(settings$threads))
}

#' A value that is made once in a session
#'
#' @param key String.
#' @param make Code that makes it.
#' @noRd
remembered <- function(key, make) {
  session[[key]] %||% assign(key, make, envir = session)
}
