# Writes each vignette, with its results and plots, as a Markdown page under docs/guides/.
folder <- "docs/guides"
vignettes <- normalizePath(Sys.glob("vignettes/*.Rmd"))
unlink(folder, recursive = TRUE)
dir.create(folder)
setwd(folder)

for (vignette in vignettes) {
  name <- tools::file_path_sans_ext(basename(vignette))
  lines <- readLines(vignette)
  body <- lines[-seq_len(which(lines == "---")[[2L]])]
  knitr::opts_chunk$set(
    collapse = TRUE, comment = "#>", error = FALSE, dpi = 96, fig.path = paste0("figures/", name, "-")
  )
  page <- c(
    paste("#", rmarkdown::yaml_front_matter(vignette)$title), "",
    paste0("<!-- `make guides` writes this page from vignettes/", basename(vignette), ". -->"),
    knitr::knit(text = body, quiet = TRUE, envir = new.env())
  )
  # Messages name temporary files, which differ from run to run.
  page <- gsub(paste0("\\Q", tempdir(), "\\E/file[0-9a-f]+"), "file", paste(page, collapse = "\n"), perl = TRUE)
  writeLines(gsub("\n{3,}", "\n\n", page), paste0(name, ".md"))
}
