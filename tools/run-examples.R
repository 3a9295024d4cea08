# Runs the R blocks of Markdown pages, and checks that the lines marked "#>" are what they print.
# Usage: Rscript tools/run-examples.R page ...
options(warn = 2, width = 120)

for (page in commandArgs(trailingOnly = TRUE)) {
  lines <- readLines(page)
  fences <- grep("^```", lines)
  starts <- which(lines[fences] == "```r")
  code <- unlist(lapply(starts, function(k) lines[(fences[[k]] + 1L):(fences[[k + 1L]] - 1L)]))
  printed <- capture.output(
    invisible(source(exprs = parse(text = c("", code)), local = new.env(), print.eval = TRUE))
  )
  stale <- setdiff(trimws(sub("^#>", "", grep("^#>", code, value = TRUE))), trimws(printed))
  if (length(stale) > 0L) stop(page, " shows output that its code does not print:\n", paste(stale, collapse = "\n"))
  cat(page, ": ran ", length(starts), " R blocks\n", sep = "")
}
