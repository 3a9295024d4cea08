#' Fit data that do not fit in memory
#'
#' Fits the model that [keenglm()] would fit to all the chunks bound together, while holding one
#' chunk at a time. The source is read once, and the model's columns are kept in temporary files
#' until the fit ends. They take about 8 bytes for each value.
#'
#' Levels are collected over all chunks, so a chunk may lack levels, be empty or be all missing.
#' Where chunks declare different levels for a factor, they are put in sorted order if every chunk
#' agrees with that, and a message gives the order where a fit in memory might have another.
#' Terms such as `poly()`, `ns()` and `scale()` take their constants from the first usable chunk,
#' and a message says so. A term that depends on other rows in any other way, such as
#' `I(x - mean(x))`, is refused; terms are tried on a few rows of every chunk to find out.
#'
#' A column may be integer in one chunk and double or integer64 in another. The source is read up to three
#' more times if the first chunk proves a poor guide: when a term computes with a column whose type
#' widens, or fails on a chunk that lacks a level, as `relevel()` can.
#'
#' A chunk that cannot be read or stored, a column that is missing or changes type, a source that
#' changes between passes and a dead worker each give an error of class `keenglm_error_chunk`. Its
#' field `chunk` names the chunk. Its field `coefficients` holds the last estimates, for use as
#' `start`, or `NULL` if there are none yet.
#'
#' @inheritParams keenglm
#' @param chunks A source of chunks: see [chunks_files()].
#' @param weights,offset,subset,etastart,mustart,frequency Expressions in each chunk's columns, with the
#'   meanings that they have in [keenglm()]. `subset` must be logical.
#' @param vcov As for [keenglm()]. A cluster's rows may lie in any chunks, and on any workers. Each
#'   worker then holds every cluster's label and summed score.
#' @param start Numeric starting values for the coefficients.
#' @param cluster A cluster of the parallel package's interface, or `NULL`. Each worker needs
#'   keenglm, and reads and keeps its own files or queries. Workers on one machine share its cores,
#'   unless `threads` gives the number for each.
#' @param cache `TRUE` keeps the temporary files in [tempdir()], and a string names another
#'   directory. `FALSE` keeps none, and reads the source again for every pass.
#' @param progress Flag: show the rows read and the passes made?
#' @return A slim fit: see [slim()]. Its `passes` is the number of passes over the chunks. Rows in
#'   its warnings are counted through all the rows used. The AIC is `NA` for a user's own `aic`
#'   function that uses the deviance.
#' @seealso `vignette("large-data", package = "keenglm")`.
#' @examples
#' paths <- replicate(2, tempfile(fileext = ".rds"))
#' saveRDS(warpbreaks[1:27, ], paths[1])
#' saveRDS(warpbreaks[28:54, ], paths[2])
#' keenglm_chunked(breaks ~ wool + tension, poisson, chunks_files(paths))
#' unlink(paths)
#' @export
keenglm_chunked <- function(formula, family = gaussian, chunks, ..., weights, offset, subset, na.action,
                            start = NULL, etastart, mustart, control = list(...), singular.ok = TRUE,
                            contrasts = NULL, coding = c("contrasts", "full"), aliased = NULL, dispersion = NULL,
                            firth = FALSE, cluster = NULL, cache = TRUE, progress = interactive(), vcov = NULL,
                            frequency = NULL, constraints = NULL, absorb = NULL) {
  if (missing(formula) || missing(chunks)) abort_input("Give a `formula`, such as y ~ x, and the `chunks`.")
  check_chunks(chunks)
  fit_formula(model_spec(match.call(), environment(), parent.frame()), formula, chunks)
}
