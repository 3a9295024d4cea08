# The rank of absorbed terms, against the QR decomposition of their columns and against counts that are known. Every
# design here is large enough to be solved iteratively, so that its rank does not come from a factorisation.

absorbed_fit <- function(absorb, data, ...) {
  data$y <- sin(seq_len(nrow(data))^2)
  fit <- keenglm(y ~ 1, gaussian, data, absorb = absorb, ...)
  expect_identical(fit$status$solver, "iterative")
  expect_true(fit_solution(fit)$exact_rank)
  fit
}

# Each term is a list of a factor and then the variables of its slopes. The first term is projected out level by level.
dense_rank <- function(first, ...) {
  columns <- do.call(cbind, lapply(list(...), function(term) {
    indicators <- outer(term[[1L]], unique(term[[1L]]), `==`) + 0
    do.call(cbind, c(list(indicators), lapply(term[-1L], `*`, indicators)))
  }))
  own <- do.call(cbind, c(list(rep(1, nrow(columns))), first[-1L]))
  rank <- 0
  for (rows in split(seq_len(nrow(columns)), first[[1L]])) {
    level <- qr(own[rows, , drop = FALSE])
    rank <- rank + level$rank
    columns[rows, ] <- qr.resid(level, columns[rows, , drop = FALSE])
  }
  rank + sum(eigen(crossprod(columns), TRUE, only.values = TRUE)$values > 1e-9)
}

worker_moves <- function(seed, moves = 0.3) {
  set.seed(seed)
  data <- expand.grid(t = 1:3, w = 1:1500)
  data$f <- ifelse(runif(4500) < moves, sample(180, 4500, TRUE), data$w %% 180 + 1)
  data$x <- rnorm(4500)
  data[sample(4500, 4000), ]
}

test_that("a nested term adds nothing to the rank, however the terms are written", {
  data <- worker_moves(1)
  data$cell <- paste(data$f, data$t)
  expected <- with(data, dense_rank(list(w), list(cell)))
  for (absorb in c(~ w + f:t, ~ w + f + f:t, ~ t:f + t + w + f, ~ f + cell + w + f:t)) {
    expect_equal(absorbed_fit(absorb, data)$rank, expected)
  }
})

test_that("thousands of nested levels of very unequal size take no long search", {
  set.seed(1)
  data <- expand.grid(t = 1:4, w = 1:8000)
  draw_firms <- function(count) sample(3000, count, TRUE, 1 / 1:3000)
  data$f <- ifelse(runif(32000) < 0.1, draw_firms(32000), draw_firms(8000)[data$w])
  expect_equal(absorbed_fit(~ w + f + f:t, data)$rank, absorbed_fit(~ w + f:t, data)$rank)
})

test_that("gravity designs have their rank, complete or with missing pairs and years", {
  data <- subset(expand.grid(i = 1:40, j = 1:40, t = 1:12), i != j)
  expect_equal(df.residual(absorbed_fit(~ i:t + j:t + i:j, data)), 16291)
  set.seed(1)
  data <- subset(expand.grid(i = 1:45, j = 1:45, t = 1:4), i != j & (i * j) %% 7 != 1)
  for (kept in c(0.8, 0.4)) {
    some <- data[sample(nrow(data), kept * nrow(data)), ]
    expected <- with(some, dense_rank(list(paste(i, j)), list(paste(i, t)), list(paste(j, t))))
    expect_equal(absorbed_fit(~ j:i + i:t + j:t, some)$rank, expected)
  }
})

test_that("trends and other slopes have their rank, in any units", {
  data <- worker_moves(2)
  data$year <- 2000 + data$t / 12
  data$age <- 1e-3 * (data$t + data$w %% 40 / 10)
  data$trade <- data$w %% 60
  with(data, {
    expect_equal(absorbed_fit(~ w[year] + trade:t, data)$rank, dense_rank(list(w, t), list(paste(trade, t))))
    expect_equal(absorbed_fit(~ f + t + w[age], data)$rank, dense_rank(list(w, t), list(f), list(t)))
    expect_equal(absorbed_fit(~ w[year] + f[age], data)$rank, dense_rank(list(w, t), list(f, 1000 * age)))
    expect_equal(absorbed_fit(~ w[x] + f[x], data)$rank, dense_rank(list(w, x), list(f, x)))
    expect_equal(absorbed_fit(~ w + f[t] + t, data)$rank, dense_rank(list(w), list(f, t), list(t)))
  })
})

test_that("three and four factors crossed at random have their rank, with many rows or few", {
  for (rows in c(2000, 2200, 5000)) {
    set.seed(rows)
    data <- data.frame(a = rep_len(1:1500, rows), b = sample(180, rows, TRUE), c = sample(150, rows, TRUE))
    data$d <- sample(120, rows, TRUE, 1 / 1:120)
    expect_equal(absorbed_fit(~ a + b + c, data)$rank, with(data, dense_rank(list(a), list(b), list(c))))
    expect_equal(absorbed_fit(~ d + a + b + c, data)$rank, with(data, dense_rank(list(a), list(b), list(c), list(d))))
  }
})

test_that("rows with no weight do not count, and chunks give the same rank", {
  data <- worker_moves(3, moves = 0.05)
  data$used <- as.numeric(data$x > -1)
  data$y <- data$x
  expected <- with(data[data$used > 0, ], dense_rank(list(w), list(paste(f, t))))
  expect_equal(keenglm(y ~ 1, gaussian, data, used, absorb = ~ w + f + f:t)$rank, expected)
  chunks <- chunks_files(local_chunk_files(in_pieces(data, 3)))
  expect_equal(keenglm_chunked(y ~ 1, gaussian, chunks, weights = used, absorb = ~ w + f + f:t)$rank, expected)
})

test_that("a new row is estimable just when it adds nothing to the rank, even without the fit's rows", {
  data <- subset(expand.grid(i = 1:45, j = 1:45, t = 1:4), i != j)
  # No pair is seen in both halves of the period, so the halves are not connected through any pair.
  seen <- (data$i + data$j) %% 2 == (data$t > 2)
  left_out <- seen & seq_along(seen) %% 97 == 0
  fit <- slim(absorbed_fit(~ i:t + j:t + i:j, data[seen & !left_out, ]))
  new <- data[c(which(left_out)[1:2], which(!seen)[c(1, 2000)]), ]
  rank_of <- function(rows) with(rows, dense_rank(list(paste(i, j)), list(paste(i, t)), list(paste(j, t))))
  adds <- vapply(1:4, function(k) rank_of(rbind(data[seen & !left_out, ], new[k, ])) > fit$rank, NA)
  expect_true(any(adds) && !all(adds))
  expect_identical(unname(is.na(suppressWarnings(predict(fit, new)))), adds)
})
