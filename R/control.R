#' Control a fit
#'
#' @param epsilon Number. The fit has converged when the next Newton step would change the fitted
#'   values by less than `epsilon` times the norm of the residuals, and no estimate by more than
#'   `100 * epsilon` standard errors. It must also change no row's linear predictor by more than `1000 * epsilon` of
#'   its own size, so that small means count beside large ones. None of this depends on units. 0 means the tightest
#'   tolerance that rounding allows.
#' @param maxit Whole number: the most iterations. 0 means the default.
#' @param trace Flag or whole number `k`: print every `k`-th iteration's deviance and estimates, and
#'   whether its system is singular.
#' @param rank_tol Number. The rank is the number of singular values above `rank_tol` times the
#'   largest, after each column is scaled to unit length. 0 means machine precision; a tolerance
#'   below the rounding error of the decomposition is raised to it.
#' @param threads Whole number: the most threads to use. `NULL` means the option `keenglm.threads`,
#'   or else the cores that this process may use. Small jobs use one thread, and so by default do
#'   forked children. Results are identical to the bit for any number of threads.
#' @param solver String. `"auto"` uses Cholesky where a condition estimate shows that to be safe, and
#'   otherwise QR. In a wide design it orthogonalises only the few ill-conditioned columns.
#'   `"qr"` always uses QR.
#' @param max_columns Whole number: a wider design is refused before it is built. With `NULL`, only what must be
#'   dense is limited, to 10,000 columns: that is all but the largest factor. Beyond that, a design is refused
#'   only if it has a column for nearly every row, as with an ID.
#' @return A list of the arguments. [keenglm()] also accepts a list from [glm.control()].
#' @examples
#' keenglm(am ~ wt, binomial, mtcars, control = keenglm_control(trace = 2))
#' @export
keenglm_control <- function(epsilon = 1e-8, maxit = 100, trace = FALSE, rank_tol = 1e-11,
                            threads = NULL, solver = c("auto", "qr"), max_columns = NULL) {
  most <- .Machine$integer.max
  epsilon <- check_number(epsilon, "epsilon", 0)
  maxit <- min(check_number(maxit, "maxit", 0, whole = TRUE), most)
  rank_tol <- check_number(rank_tol, "rank_tol", 0, 0.5)
  list(
    epsilon = if (epsilon == 0) .Machine$double.eps else epsilon,
    maxit = if (maxit == 0) formals(keenglm_control)$maxit else maxit,
    trace = if (is.logical(trace)) check_flag(trace, "trace") else check_number(trace, "trace", 0, whole = TRUE),
    rank_tol = if (rank_tol == 0) .Machine$double.eps else rank_tol,
    threads = if (!is.null(threads)) check_number(threads, "threads", 1, most, whole = TRUE),
    solver = check_choice(solver, "solver", c("auto", "qr")),
    max_columns = if (!is.null(max_columns)) check_number(max_columns, "max_columns", 1, whole = TRUE)
  )
}

#' Complete and check a `control` argument
#'
#' @param control List of arguments for [keenglm_control()].
#' @param dots List of the call's further arguments. They stand for `control` if that is `NULL`.
#' @noRd
as_control <- function(control, dots = NULL) {
  if (is.null(control)) control <- dots
  if (length(dots) > 0L && is.list(control) && !identical(control, dots)) control <- join_control(control, dots)
  if (length(control) == 0L) {
    return(session$default_control)
  }
  if (!is.list(control)) abort_input("`control` must be a list, as from keenglm_control().")
  known <- names(formals(keenglm_control))
  given <- names(control)
  unknown <- given[nzchar(given) & is.na(pmatch(given, known))]
  if (length(unknown) > 0L || length(control) > length(known)) {
    abort_input(
      "Unknown argument ", enumerate(unknown, quote = "`"),
      ". Check the spelling; the control arguments are ", toString(known), "."
    )
  }
  do.call(keenglm_control, control, quote = TRUE)
}

#' Add to a `control` list the further arguments that it does not set. `glm()` would ignore them all
#'
#' @inheritParams as_control
#' @noRd
join_control <- function(control, dots) {
  known <- names(formals(keenglm_control))
  full_names <- function(arguments) known[pmatch(names(arguments), known, duplicates.ok = TRUE)]
  if (anyNA(full_names(dots))) {
    unknown <- enumerate(names(dots)[is.na(full_names(dots))], quote = "`")
    warn("input", "The argument ", unknown, " is ignored. Check its spelling.")
  }
  # Unnamed elements of `control` stand for the first arguments.
  taken <- c(NA, full_names(without_nulls(control)), known[seq_len(length(control) - sum(nzchar(names(control))))])
  c(without_nulls(control), dots[which(!full_names(dots) %in% taken)])
}

#' The function that the core calls after each iteration, or `NULL`
#'
#' @param every Number: report each iteration that is a multiple of this, or none if it is 0.
#' @param names Character names of the reported coefficients.
#' @param remember Function that is given their estimates at every iteration, or `NULL`.
#' @noRd
make_tracer <- function(every, names, remember = NULL) {
  if (every == 0 && is.null(remember)) {
    return(NULL)
  }
  function(iteration, deviance, estimates, singular) {
    estimates <- stats::setNames(utils::tail(estimates, length(names)), names)
    if (!is.null(remember)) remember(estimates)
    if (every > 0 && iteration %% every == 0) {
      state <- paste0(format(deviance, digits = 10), if (singular) " (singular)")
      cat("Iteration ", iteration, ": deviance ", state, "\n", sep = "")
      print(estimates)
    }
  }
}
