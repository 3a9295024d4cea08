data <- chunk_data()
pieces <- in_pieces(data)

test_that("an unreadable file is named", {
  paths <- local_chunk_files(pieces)
  writeLines("not RDS", paths[[3]])
  error <- expect_chunk_error(keenglm_chunked(y ~ x, poisson, chunks_files(paths)), "part-3")
  expect_match(error$chunk, "chunk 3")
})

test_that("a file that is read only in part is an error", {
  skip_if_not_installed("data.table")
  paths <- local_chunk_files(pieces, data.table::fwrite)
  writeLines(append(readLines(paths[[2]]), "1,2", 120), paths[[2]])
  chunks <- chunks_files(paths, data.table::fread)
  expect_chunk_error(keenglm_chunked(y ~ x, poisson, chunks), "part-2.*not read in full")
})

test_that("a column that is missing, changes type or holds bad values is named", {
  expect_chunk_error(fit_with_third(pieces, \(data) data[-1]), "chunk 3.*no column `x`")
  expect_chunk_error(fit_with_third(pieces, \(data) transform(data, x = paste(x))), "chunk 3.*`x` is categorical")
  expect_chunk_error(fit_with_third(pieces, \(data) transform(data, y = -1)), "chunk 3.*`y` is negative")
  expect_chunk_error(fit_with_third(pieces, \(data) 1:3), "chunk 3.*data frame")
})

test_that("a full disk and a lost temporary file are errors", {
  remove_first <- function(data) {
    unlink(file.path(cache_directories(), "frame-1"))
    data
  }
  expect_chunk_error(fit_with_third(pieces, remove_first), "chunk 1.*removed")
  skip_if_not(file.exists("/dev/full"))
  fill_disk <- function(data) {
    file.symlink("/dev/full", file.path(cache_directories(), "frame-3"))
    data
  }
  expect_chunk_error(fit_with_third(pieces, fill_disk), "chunk 3.*cannot be written")
})

test_that("a source that changes between passes is caught, and the fit can resume", {
  reference <- keenglm_chunked(y ~ x + g, poisson, listed_chunks(pieces), cache = FALSE)
  for (change in list(\(data) transform(data, x = rev(x)), \(data) NULL)) {
    chunks <- listed_chunks(pieces, function(data, position, visit) {
      if (position == 2 && visit > reference$passes) change(data) else data
    })
    error <- expect_chunk_error(keenglm_chunked(y ~ x + g, poisson, chunks, cache = FALSE), "chunk 2.*changed")
  }
  resumed <- keenglm_chunked(y ~ x + g, poisson, listed_chunks(pieces), start = error$coefficients)
  expect_same_totals(resumed, reference)
  expect_lt(resumed$iter, reference$iter)
})

test_that("an interrupt removes the temporary files", {
  interrupt <- function(data) {
    expect_length(list.files(cache_directories()), 2)
    signalCondition(structure(list(), class = c("interrupt", "condition")))
  }
  expect_identical(tryCatch(fit_with_third(pieces, interrupt), interrupt = \(condition) "stopped"), "stopped")
  expect_length(cache_directories(), 0)
})

test_that("a cluster gives the same fit, and outlives a fault and a worker", {
  cluster <- local_cluster()
  paths <- local_chunk_files(c(pieces, list(data[0, ])))
  power <- 2
  bend <- function(x) abs(x)^(power / 4)
  formula <- y ~ I(x^power) + bend(x) + g + offset(log(exposure))
  fit <- keenglm_chunked(formula, poisson, chunks_files(paths), cluster = cluster)
  expect_same_totals(fit, reference_glm(formula, poisson, data))

  unreadable <- chunks_files(c(paths[1], "absent", paths[3:4]))
  expect_chunk_error(keenglm_chunked(y ~ x, poisson, unreadable, cluster = cluster), "absent.*worker 1")
  leftovers <- function(cluster) parallel::clusterEvalQ(cluster, list.files(tempdir()))
  expect_identical(leftovers(cluster), list(character(), character()))

  dying <- function(path) if (endsWith(path, "part-2")) quit("no") else readRDS(path)
  environment(dying) <- baseenv()
  expect_chunk_error(keenglm_chunked(y ~ x, poisson, chunks_files(paths, dying), cluster = cluster), "part-2.*died")
  expect_identical(leftovers(cluster[2]), list(character()))
})

test_that("an interrupt that reaches the workers too leaves the cluster clean and in step", {
  skip_on_os("windows")
  cluster <- local_cluster()
  paths <- local_chunk_files(pieces)
  processes <- c(Sys.getpid(), unlist(parallel::clusterEvalQ(cluster, Sys.getpid())))
  interrupting <- as.function(envir = baseenv(), alist(path = , NULL))
  body(interrupting) <- bquote({
    if (endsWith(path, "part-2")) tools::pskill(.(processes), tools::SIGINT)
    if (endsWith(path, "part-2") || endsWith(path, "part-4")) Sys.sleep(5)
    readRDS(path)
  })
  fit <- function(read) keenglm_chunked(y ~ x, poisson, chunks_files(paths, read), cluster = cluster)
  expect_identical(tryCatch(fit(interrupting), interrupt = \(signal) "stopped"), "stopped")
  expect_identical(parallel::clusterEvalQ(cluster, list.files(tempdir())), list(character(), character()))
  expect_same_totals(fit(readRDS), reference_glm(y ~ x, poisson, data))
})

test_that("forked and parallelly clusters serve, also for closure families and separation", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("parallelly")
  data$y[data$g == "b"] <- 0
  chunks <- chunks_files(local_chunk_files(in_pieces(data)))
  family <- as_closure_family(poisson())
  makers <- list(parallel::makeForkCluster, \(count) parallelly::makeClusterPSOCK(count, rscript_libs = .libPaths()))
  for (make in makers) {
    cluster <- make(2)
    result <- with_warning_kinds(keenglm_chunked(y ~ x + g, family, chunks, cluster = cluster))
    parallel::stopCluster(cluster)
    expect_identical(result$kinds, "separation")
    expect_equal(coef(result$value)[-3], coef(reference_glm(y ~ x + g, poisson, data, subset = g != "b")))
  }
})

test_that("a mirai cluster, whose nodes are not tied to processes, gives the same fit", {
  skip_on_cran()
  skip_if_not_installed("mirai")
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  cluster <- mirai::make_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  for (count in c(1, 3)) {
    chunks <- chunks_files(local_chunk_files(in_pieces(data, count)))
    fit <- keenglm_chunked(y ~ x + g, poisson, chunks, cluster = cluster)
    expect_same_totals(fit, reference_glm(y ~ x + g, poisson, data))
  }
})

test_that("a source that grows, and one that workers cannot share, are refused", {
  growing <- listed_chunks(pieces, function(data, position, visit) if (position < 4 || visit > 1) data)
  expect_chunk_error(keenglm_chunked(y ~ x, poisson, growing, cache = FALSE), "changed")
  expect_input_error(keenglm_chunked(y ~ x, poisson, growing, cluster = local_cluster()), "cannot share")
})
