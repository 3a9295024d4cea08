test_that("the large-data vignette's Parquet example gives glm()'s fit", {
  lines <- readLines("../../vignettes/large-data.Rmd")
  start <- grep("^```[{]r parquet", lines)
  end <- start + match("```", lines[-seq_len(start)])
  withr::local_dir(withr::local_tempdir())
  # Each file then has several row groups.
  claims <- data.frame(count = rows$count, age = rows$x, region = as.character(rows$g))
  claims <- claims[rep_len(seq_len(nrow(claims)), 5e5), ]
  example <- list2env(list(claims = claims))
  eval(parse(text = lines[(start + 1):(end - 1)]), example)
  expect_length(Sys.glob("claims/region=*/*.parquet"), 3)
  expect_gt(length(example$queries), 3)
  expect_equal(nobs(example$fit), nrow(claims))
  expect_equal(coef(example$fit), coef(reference_glm(count ~ age + region, poisson, claims)), tolerance = 1e-7)
})
