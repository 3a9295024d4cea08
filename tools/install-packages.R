# Installs the named packages into the first library on the path, if they are missing or older than DESCRIPTION allows.
# Usage: Rscript tools/install-packages.R [package ...]. With no names, it takes all that DESCRIPTION lists.
source("tests/testthat/helper-packages.R")

#' R's configured repositories, with the first CRAN mirror if none is set
repositories <- function() {
  if (identical(getOption("repos")[["CRAN"]], "@CRAN@")) {
    utils::chooseCRANmirror(graphics = FALSE, ind = 1L, local.only = TRUE)
  }
  getOption("repos")
}

#' Install packages from the [repositories()]
#'
#' @param packages Character vector.
#' @param library String: the directory to install into.
install <- function(packages, library = .libPaths()[[1L]]) {
  # testthat needs fs, which otherwise demands a system library.
  Sys.setenv(USE_BUNDLED_LIBUV = "1")
  utils::install.packages(packages, library, repositories(), Ncpus = max(parallel::detectCores(), 1L, na.rm = TRUE))
}

#' The packages that are not installed, or are older than DESCRIPTION allows
#'
#' @inheritParams install
missing_packages <- function(packages) {
  least <- least_versions("DESCRIPTION")
  Filter(function(package) !has_least_version(package, least), packages)
}

if (sys.nframe() == 0L) {
  named <- commandArgs(trailingOnly = TRUE)
  wanted <- missing_packages(if (length(named) > 0L) named else names(least_versions("DESCRIPTION")))
  if (length(wanted) > 0L) install(wanted)
  if (length(missing_packages(wanted)) > 0L) stop("Could not install ", toString(missing_packages(wanted)), ".")
}
