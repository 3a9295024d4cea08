# Writes random tables in random dialects. KEENGLM_CSV_CASES asks for more than the usual number.

one_of <- function(...) list(...)[[sample.int(...length(), 1)]]

free_text <- function(count) {
  pieces <- c("\"", "\n", "\r\n", ",", ";", "\t", "|", " ", "\\", "'", "#", "y", "x", "1", "2.5", "NA", "\u00e9")
  replicate(count, paste(sample(pieces, sample(0:6, 1), TRUE), collapse = ""))
}

random_table <- function(rows) {
  levels_of <- function(...) one_of(identity, sort)(sample(rep_len(c(...), rows)))
  table <- data.frame(
    y = rpois(rows, 5), x = signif(rnorm(rows), one_of(3, 6, 15)) * one_of(1, 1e-8, 100),
    k = replace(sample(9, rows, TRUE), rows, one_of(3, 2.5)), flag = levels_of(TRUE, FALSE),
    day = as.Date("2023-12-01") + sample(99, rows, TRUE),
    g = levels_of(paste0(c("a", "b", "c"), free_text(3), "z")), code = levels_of("007", "07", "70"),
    note = free_text(rows)
  )
  for (name in c("x", "flag", "day", "g")) table[[name]][sample(rows, one_of(0, 2))] <- NA
  table[sample(ncol(table))]
}

random_dialect <- function() {
  sep <- one_of(",", ";", "\t", "|")
  list(
    sep = sep, dec = if (sep == ";") "," else one_of(".", ".", ","), quoting = one_of("needed", "text", "all"),
    eol = one_of("\n", "\r\n", "\r", c("\n", "\r\n")), na = one_of("", "NA"), trailing = one_of("", "", sep),
    above = one_of(NULL, "\ufeff", c("Claims by x, in 2024", "")), below = one_of(NULL, "", strrep(sep, 7)),
    open = one_of(file, file, gzfile)
  )
}

lines_in_dialect <- function(table, dialect) {
  as_fields <- function(column) {
    text <- as.character(column)
    if (is.numeric(column)) text <- chartr(".", dialect$dec, text)
    is_needed <- grepl(paste0("[\"\r\n", dialect$sep, "]"), text)
    quoted <- is_needed | dialect$quoting == "all" | (dialect$quoting == "text" && is.character(column))
    text[quoted] <- paste0("\"", gsub("\"", "\"\"", text[quoted]), "\"")
    replace(text, is.na(column), dialect$na)
  }
  header <- paste(as_fields(names(table)), collapse = dialect$sep)
  rows <- paste0(do.call(paste, c(unname(lapply(table, as_fields)), sep = dialect$sep)), dialect$trailing)
  c(dialect$above, header, rows, dialect$below)
}

test_that("a random table in a random dialect gives the fit of its data frame", {
  formula <- y ~ x + I(k^2) + flag + day + g + code
  for (seed in seq_len(as.integer(Sys.getenv("KEENGLM_CSV_CASES", "40")))) {
    withr::local_seed(seed)
    table <- random_table(one_of(40, 90, 1500))
    path <- if (seed %% 5 == 0) {
      written_csv(table, one_of(write.csv, write.csv2), row.names = one_of(TRUE, FALSE), fileEncoding = "UTF-8")
    } else {
      dialect <- random_dialect()
      csv_file(lines_in_dialect(table, dialect), dialect$eol, dialect$open)
    }
    fit <- expect_silent(fit_csv(path, ceiling(nrow(table) / one_of(1, 2, 7)), formula = formula))
    parts <- function(fit) list(coef(fit), sqrt(diag(vcov(fit))), df.residual(fit))
    reference <- reference_glm(formula, poisson, table)
    expect_equal(parts(fit), parts(reference), tolerance = 1e-6, label = paste("seed", seed))
  }
})
