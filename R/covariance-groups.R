# From the keys of clusters to the codes that the core reads.
#
# Clustering by several terms adds the covariances for each term, subtracts those for each intersection of two, and adds
# that for the intersection of three. Each of these ways to divide the rows is called a grouping.

#' A numbering of some values: positive integer `codes` that are equal where the values are, and the `count` that they
#' go up to. Some numbers may be unused
#'
#' @param values Vector with no missing value.
#' @noRd
number_keys <- function(values) {
  if (is.character(values)) values <- unsorted_factor(values)
  if (is.factor(values)) {
    return(list(codes = unclass(values), count = nlevels(values)))
  }
  numbered <- number_values(as.vector(unclass(values)))
  list(codes = numbered$codes, count = length(numbered$distinct))
}

#' The same for the combinations of some numberings
#'
#' @param numberings List of lists from [number_keys()].
#' @noRd
number_combinations <- function(numberings) {
  Reduce(x = numberings, function(left, right) {
    cells <- as.double(left$count) * right$count
    if (cells >= 2^53) {
      return(number_keys(paste(left$codes, right$codes)))
    }
    width <- if (cells > .Machine$integer.max) as.double(right$count) else right$count
    codes <- (left$codes - 1L) * width + right$codes
    # Unused numbers cost a little memory each, so they are removed only when the cells are many beside the rows.
    if (8 * cells <= length(codes)) list(codes = codes, count = as.integer(cells)) else number_keys(codes)
  })
}

#' Divide rows by each term of a formula of clusters, and by each intersection of terms
#'
#' @param keys List with a vector for each variable.
#' @param clusters Formula.
#' @param sizes Vector: how many rows with information each element stands for; `NULL` means 1.
#' @param sum_all Flag: must every cluster have a code, even one of a single row?
#' @return A list: the `counts` of clusters with information in each term; the number of `rows`; and for each grouping
#'   its `codes` and its entry in `groupings`: `single` and `summed` from [divide_rows()], its covariance's
#'   `multiplier`, and perhaps `within` from [enclosing_clusters()].
#' @noRd
group_rows <- function(keys, clusters, sizes = NULL, sum_all = FALSE) {
  membership <- attr(cluster_terms(clusters), "factors") > 0L
  numberings <- lapply(unname(keys), number_keys)
  terms <- seq_len(ncol(membership))
  subsets <- do.call(c, lapply(terms, function(size) utils::combn(length(terms), size, simplify = FALSE)))
  divisions <- lapply(subsets, function(subset) {
    divide_rows(number_combinations(numberings[rowSums(membership[, subset, drop = FALSE]) > 0]), sizes, sum_all)
  })
  for (label in colnames(membership)[numbers_of(divisions[terms], "present") < 2]) {
    abort_input("`", label, "` has only one cluster, so it gives no covariance. Cluster by a variable that varies.")
  }
  counts <- numbers_of(divisions, "informative")
  multipliers <- (-1)^(lengths(subsets) + 1) * counts / pmax(counts - 1, 1)
  groupings <- Map(divisions, multipliers, f = function(division, multiplier) {
    c(division[c("single", "summed")], multiplier = multiplier)
  })
  last <- length(divisions)
  if (all(numbers_of(divisions, "single") == 0)) {
    for (k in seq_len(last - 1L)) groupings[[k]]$within <- enclosing_clusters(divisions[[last]], divisions[[k]])
  }
  list(
    counts = with_names(counts[terms], colnames(membership)), codes = lapply(divisions, `[[`, "codes"),
    rows = if (is.null(sizes)) length(keys[[1L]]) else sum(as.double(sizes)), groupings = groupings
  )
}

#' Sparse rows with a 1 for the coarse cluster that holds each fine one, which spares the core a pass over the rows
#'
#' @param fine,coarse Lists from [divide_rows()], in which every cluster has a code.
#' @noRd
enclosing_clusters <- function(fine, coarse) {
  unit_rows(replace(integer(fine$summed), fine$codes, coarse$codes), coarse$summed)
}

#' One grouping of the rows
#'
#' A cluster of one row needs no sum, so it can have the code 0. Such rows take a pass of their own, though, which pays
#' only if most clusters are of that kind.
#'
#' @param numbering List from [number_keys()].
#' @inheritParams group_rows
#' @return A list: the rows' `codes`, which go up to `summed`; how many clusters are `single` and so have none; and how
#'   many are `present` among the rows, and `informative`.
#' @noRd
divide_rows <- function(numbering, sizes, sum_all) {
  codes <- numbering$codes
  # tabulate() would copy the codes of a factor.
  present <- rows <- .Call(C_count_levels, list(codes), list(logical(numbering$count)), NULL)$levels[[1L]]
  # All that matters is whether a cluster has no informative row, one, or more.
  if (!is.null(sizes)) {
    rows <- present - tabulate(codes[sizes == 0], numbering$count) + tabulate(codes[sizes > 1], numbering$count)
  }
  counts <- list(present = sum(present > 0L))
  counts$informative <- if (is.null(sizes)) counts$present else sum(rows > 0L)
  shared <- which(rows > 1L)
  if (sum_all || 2 * length(shared) >= counts$informative) {
    return(c(counts, list(codes = codes, summed = numbering$count, single = 0)))
  }
  codes <- if (length(shared) == 0L) integer(length(codes)) else selection(shared, numbering$count)[codes]
  c(counts, list(codes = codes, summed = length(shared), single = counts$informative - length(shared)))
}
