data <- chunk_data()

expect_as_bound <- function(formula, pieces, whole = do.call(rbind, pieces), ...) {
  fit <- keenglm_chunked(formula, poisson, listed_chunks(pieces), ...)
  expect_same_totals(fit, reference_glm(formula, poisson, whole))
}

test_that("whole numbers in one chunk and fractions in another are one column", {
  pieces <- list(
    data.frame(y = c(2, 4, 5, 7), cap = rep(c(50000L, 100000L), each = 2)),
    data.frame(y = c(3, 12, 1), cap = c(50000, 100000, 2500.5))
  )
  for (formula in c(y ~ 0 + factor(cap), y ~ paste0("c", cap), y ~ log(cap * cap), y ~ cap)) {
    suppressWarnings(expect_as_bound(formula, pieces))
    expect_as_bound(formula, rev(pieces), cache = FALSE)
  }
})

test_that("integer64 mixes with integers and doubles", {
  skip_if_not_installed("bit64")
  whole <- data.frame(y = data$y[1:12] + 1, x = rep(c(1e5, 2e9, 1e5, 3e9, 1e5, 2.5), each = 2))
  pieces <- Map(\(piece, as) transform(piece, x = as(x)), in_pieces(whole, 3), c(as.integer, bit64::as.integer64, c))
  for (formula in c(y ~ log(x), y ~ factor(x), y ~ I(0.5 * x), y ~ x)) {
    for (order in list(1:3, 3:1, c(2, 1, 3))) expect_as_bound(formula, pieces[order], whole)
  }
  expect_as_bound(y ~ log(x), pieces[1:2], whole[1:8, ])
})

test_that("a matrix's columns are matched by name", {
  data$m <- cbind(a = data$x, b = data$exposure)
  pieces <- in_pieces(data)
  pieces[[2]]$m <- pieces[[2]]$m[, 2:1]
  expect_as_bound(y ~ m, pieces, data)
  colnames(pieces[[2]]$m) <- c("b", "c")
  expect_chunk_error(keenglm_chunked(y ~ m, poisson, listed_chunks(pieces)), "chunk 2.*named otherwise")
})

test_that("every chunk may have a blank column", {
  pieces <- list(data.frame(y = c(1, 3, 2), x = c(1, 2, 4), z = NA), data.frame(y = c(5, 4, 9), x = NA, z = c(3, 5, 8)))
  expect_as_bound(y ~ ifelse(is.na(x), z, x), pieces)
})

test_that("computed factors have the levels and contrasts that they have in memory", {
  data$code <- match(data$g, c("d", "b", "a", "c")) * 5
  pieces <- unname(split(data, data$code))
  formulas <- c(
    y ~ C(factor(g), sum), y ~ relevel(factor(g), 3), y ~ factor(code, labels = c("p", "q", "r", "s")),
    y ~ interaction(g, x > 0), y ~ relevel(factor(code + 0 * x > 10), "TRUE"), y ~ factor(paste(code))
  )
  for (formula in formulas) expect_as_bound(formula, pieces)
  expect_as_bound(y ~ as.integer(g), lapply(pieces, transform, g = factor(g)))
  for (formula in c(y ~ reorder(g, x), y ~ factor(g, unique(g)))) {
    expect_input_error(keenglm_chunked(formula, poisson, listed_chunks(pieces)), "depends on other rows")
  }
})

test_that("workers pool their types and levels, and a dependence that each hides is found", {
  cluster <- local_cluster()
  pieces <- in_pieces(transform(data, year = rep(1:2, each = 300)), 2)
  pieces[[2]]$year <- pieces[[2]]$year + 0.5
  fit <- function(formula) keenglm_chunked(formula, poisson, chunks_files(paths), cluster = cluster)
  paths <- local_chunk_files(pieces)
  formula <- y ~ x + C(factor(year), sum)
  expect_same_totals(fit(formula), reference_glm(formula, poisson, do.call(rbind, pieces)))
  expect_input_error(fit(y ~ I(year - min(year))), "depends on other rows")
})
