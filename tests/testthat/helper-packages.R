# DESCRIPTION gives the least version of each package that keenglm works with. The tests, and the script that installs
# packages for them, treat an older version as absent.

#' The least version of each package that a DESCRIPTION file names
#'
#' @param file String: the file's path.
#' @return A character vector named by package, which is `"0.0"` where any version will do.
least_versions <- function(file = system.file("DESCRIPTION", package = "keenglm")) {
  fields <- read.dcf(file, c("Imports", "LinkingTo", "Suggests"))
  entries <- gsub("[[:space:]]", "", unlist(strsplit(fields[!is.na(fields)], ",", fixed = TRUE)))
  versions <- ifelse(grepl("(>=", entries, fixed = TRUE), gsub(".*>=|[)]", "", entries), "0.0")
  names(versions) <- sub("[(].*", "", entries)
  versions[!duplicated(names(versions))]
}

#' Is a package installed, in a version that will do? It is not loaded to find out
#'
#' @param package String.
#' @param least The result of [least_versions()].
has_least_version <- function(package, least = least_versions()) {
  nzchar(system.file(package = package)) &&
    (is.na(least[package]) || utils::packageVersion(package) >= least[[package]])
}

#' testthat's function of this name, which here also skips when the package is older than DESCRIPTION allows
#'
#' @param pkg String.
#' @param minimum_version String: a higher version that one test needs, or `NULL`.
skip_if_not_installed <- function(pkg, minimum_version = NULL) {
  least <- least_versions()
  if (!has_least_version(pkg, least)) {
    needed <- if (isTRUE(least[pkg] != "0.0")) paste0(" ", least[[pkg]], " or later")
    testthat::skip(paste0(pkg, needed, " is not installed"))
  }
  testthat::skip_if_not_installed(pkg, minimum_version)
}
