# Builds the pkgdown site into .build/site/, from the installed package.
source <- ".build/site-source"
unlink(c(source, ".build/site"), recursive = TRUE)
dir.create(source, recursive = TRUE)
# pkgdown renders only the Markdown pages at the top of a package, so it is given a copy that has them there.
parts <- c("DESCRIPTION", "NAMESPACE", "_pkgdown.yml", "man", "vignettes", "README.md", Sys.glob("docs/*.md"))
stopifnot(file.copy(parts, source, recursive = TRUE))
for (page in Sys.glob(file.path(source, "*.md"))) {
  lines <- gsub("[(](docs/)?guides/([a-z-]+)[.]md", "(articles/\\2.html", readLines(page))
  writeLines(gsub("](docs/", "](", gsub("](../", "](", lines, fixed = TRUE), fixed = TRUE), page)
}

options(pkgdown.internet = FALSE)
pkgdown::build_site(
  source,
  override = list(destination = "../site"), preview = FALSE, new_process = FALSE, install = FALSE
)
