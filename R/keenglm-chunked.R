#' Fit data that do not fit in memory
#'
#' Fits the model that [keenglm()] would fit to all the chunks bound together, while holding one
#' chunk at a time. The source is read once, and the model's columns are kept in temporary files
#' until the fit ends. They take about 8 bytes for each value.
#'
#' Levels are collected over all chunks, so a chunk may lack levels, be empty or be all missing. If chunks declare
#' different levels for a factor, the levels are sorted unless a chunk has them in another order. A message gives the
#' order if it may differ from that of a fit in memory.
#'
#' Terms such as `poly()`, `ns()` and `scale()` take their constants from the first usable chunk, and a message says so.
#' A term that depends on other rows in any other way, such as `I(x - mean(x))`, is refused. To find such terms, each is
#' tried on a few rows of every chunk.
#'
#' A column may be integer in one chunk and double or integer64 in another. If a term computes with such a column, or
#' fails on a chunk that lacks a level, as `relevel()` can, the source is read up to three more times.
#'
#' A chunk that cannot be read or stored, a column that is missing or changes type, a source that
#' changes between passes and a dead worker each give an error of class `keenglm_error_chunk`. Its
#' field `chunk` names the chunk. Its field `coefficients` holds the last estimates, for use as
#' `start`, or `NULL` if there are none yet.
#'
#' @inheritParams keenglm
#' @param chunks A source of chunks: see [chunks_csv()] and [chunks_files()].
#' @param weights,offset,subset,etastart,mustart,frequency Expressions in each chunk's columns, with the
#'   meanings that they have in [keenglm()]. `subset` must be logical.
#' @param vcov As for [keenglm()]. The rows that are clustered together may lie in different chunks, and on different
#'   workers. Each worker needs memory for the label and the summed scores of every such group.
#' @param start Numeric starting values for the coefficients.
#' @param cluster A cluster of the parallel package's interface, or `NULL`. Each worker needs
#'   keenglm, and reads and keeps its own files or queries. Workers on one machine share its cores,
#'   unless `threads` gives the number for each.
#' @param cache `TRUE` keeps the temporary files in [tempdir()], and a string names another
#'   directory. `FALSE` keeps none, and reads the source again for every pass.
#' @param progress Flag: show the rows read and the passes made?
#' @return A slim fit: see [slim()]. Its `passes` is the number of passes over the chunks. Its warnings number the rows
#'   from the first chunk to the last, counting only those that were used. The AIC is `NA` for a user's own `aic`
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
  if (missing(formula) || missing(chunks)) {
    abort_input("Give a `formula`, such as y ~ x, and the `chunks`, which take the place of `data`.")
  }
  check_chunks(chunks)
  fit_formula(model_spec(match.call(), environment(), parent.frame()), formula, chunks)
}
