# An absorbed variable may be of any type that a formula takes. Each has three levels here, whose effects in a normal
# model are their means.

expect_absorbs <- function(values, written, same_values = values) {
  data <- data.frame(y = c(1, 2, 4, 3, 6, 12), part = "a")
  data$id <- values[c(1:3, 1:3)]
  fit <- keenglm(y ~ 1, gaussian, data, absorb = ~id)
  expect_equal(absorbed_effects(fit)$id, setNames(c(2, 4, 8), written))
  new <- data.frame(part = rep("a", 3))
  new$id <- same_values[3:1]
  expect_equal(unname(predict(fit, new)), c(8, 4, 2))
  crossed <- keenglm(y ~ 1, gaussian, data, absorb = ~ id:part)
  expect_identical(names(absorbed_effects(crossed)[[1L]]), paste0(written, ":a"))
  expect_equal(unname(predict(crossed, new)), c(8, 4, 2))
}

test_that("numbers, dates, times and ordered factors are named as they are written", {
  expect_absorbs(c(1e5, 2e5, 3e6), c("100000", "200000", "3000000"), c(100000L, 200000L, 3000000L))
  expect_absorbs(c(100000L, 200000L, 3000000L), c("100000", "200000", "3000000"), c(1e5, 2e5, 3e6))
  expect_absorbs(I(c(0.1, 0.25, 1e10)), c("0.1", "0.25", "10000000000"))
  days <- c("1969-12-31", "2020-02-29", "2021-01-01")
  expect_absorbs(as.Date(days), days, as.Date(days) + 0.5)
  clocks <- c("2020-06-01 09:30:00", "2020-06-01 10:30:00", "2020-12-01 09:30:15")
  times <- as.POSIXct(clocks, "America/New_York")
  expect_absorbs(times, clocks, as.POSIXlt(times, "Asia/Tokyo"))
  expect_absorbs(as.difftime(c(1, 2.5, 10), units = "days"), c("1", "2.5", "10"))
  sizes <- c("small", "medium", "large")
  expect_absorbs(ordered(sizes, sizes), sizes, sizes)
  flags <- keenglm(y ~ 1, gaussian, data.frame(y = 1:4, on = c(TRUE, FALSE)), absorb = ~on)
  expect_equal(absorbed_effects(flags)$on, c("FALSE" = 3, "TRUE" = 2))
})

test_that("the hour that comes twice in autumn is two levels", {
  times <- as.POSIXct("2020-11-01 00:30:00", "America/New_York") + 3600 * 0:2
  expect_absorbs(times, format(times, usetz = TRUE))
})

test_that("identifiers of 64 bits keep every digit", {
  skip_if_not_installed("bit64")
  digits <- c("-123456789012345679", "123456789012345678", "123456789012345679")
  expect_absorbs(bit64::as.integer64(digits), digits, digits)
  expect_absorbs(bit64::as.integer64(c(-1, 7, 2^32)), c("-1", "7", "4294967296"), c(-1, 7, 2^32))
  data <- data.frame(y = c(1, 3, 5, 7, 9), id = bit64::as.integer64(digits[c(2, 2, NA, 3, 3)]))
  expect_equal(absorbed_effects(keenglm(y ~ 1, gaussian, data, absorb = ~id))$id, setNames(c(2, 8), digits[2:3]))
})

test_that("labelled values are their codes, and declared missing values are missing", {
  id <- structure(c(1, 1, 2, 2, 9), labels = c(no = 1, yes = 2), na_values = 9, class = "haven_labelled")
  data <- list(y = c(1, 3, 5, 7, 100), id = id)
  expect_equal(absorbed_effects(keenglm(y ~ 1, gaussian, data, absorb = ~id))$id, c("1" = 2, "2" = 6))
})

test_that("a word is one level in any encoding, and text that is not valid is still a level", {
  words <- c("a:b", "caf\u00e9", "\u00fcber")
  expect_absorbs(words, words, iconv(words, "UTF-8", "latin1"))
  expect_absorbs(`Encoding<-`(words, "bytes"), words, words)
  data <- data.frame(y = 1:6, id = c(words, iconv(words, "UTF-8", "latin1")))
  expect_length(absorbed_effects(keenglm(y ~ 1, gaussian, data, absorb = ~id))$id, 3L)
  expect_absorbs(`Encoding<-`(c("a", "b\xe9", "b\xfc"), "UTF-8"), c("a", "b<e9>", "b<fc>"))
})

test_that("chunks name their levels as the data in memory do", {
  data <- data.frame(y = sin(1:12), time = as.POSIXct("2020-06-01 09:30:00", "UTC") + 60 * rep(1:4, each = 3))
  chunked <- keenglm_chunked(y ~ 1, gaussian, chunks_files(local_chunk_files(in_pieces(data, 2))), absorb = ~time)
  expect_equal(absorbed_effects(chunked), absorbed_effects(keenglm(y ~ 1, gaussian, data, absorb = ~time)))
})
