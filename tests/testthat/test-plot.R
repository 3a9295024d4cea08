skip_if_not_installed("withr")

# The text that one panel draws, as the PDF device records it.
drawn_text <- function(...) {
  file <- withr::local_tempfile()
  withr::with_pdf(file, plot(...), compress = FALSE, useKerning = FALSE)
  lines <- grep(") Tj", readLines(file, warn = FALSE), fixed = TRUE, value = TRUE, useBytes = TRUE)
  sub("^[^(]*[(](.*)[)] Tj$", "\\1", lines)
}

test_that("labels of points that coincide stay apart, and inside the plot", {
  halves <- cbind(c(0.5, 0.3, 0.4, 0.6, 0.2, 0.5), 0.06)
  for (point in list(c(2, 2), c(0, 0), c(4, 4), c(4, 1))) {
    centres <- place_labels(matrix(point, 6, 2, byrow = TRUE), halves, rep(4, 6), rbind(c(0, 0), c(4, 4)), 0.05)
    apart <- function(k) as.matrix(dist(centres[, k])) > outer(halves[, k], halves[, k], "+") - 1e-9
    expect_true(all((apart(1) | apart(2))[upper.tri(diag(6))]))
    expect_lt(max(abs(centres - 2) + halves), 2 + 1e-9)
  }
})

test_that("the panels name the extreme rows and their own lines", {
  fit <- keenglm(am ~ wt, binomial, mtcars)
  reference <- reference_glm(am ~ wt, binomial, mtcars)
  largest <- function(values) names(sort(abs(values), decreasing = TRUE))[1:3]
  named <- function(panel) intersect(drawn_text(fit, panel), rownames(mtcars))
  expect_identical(named(2), largest(rstandard(reference, type = "deviance")))
  expect_identical(named(4), largest(cooks.distance(reference)))
  expect_true(all(c(1:3, "|Std. residual|") %in% drawn_text(fit, 6, axes = FALSE)))
  expect_true(all(c("0.1", "Cook's distance") %in% drawn_text(fit, 5, cook.levels = 0.1, xaxt = "n")))
  expect_false("Cook's distance" %in% drawn_text(fit, 5, cook.levels = 0.1, cook.legendChanges = NULL))
})

test_that("panel functions draw the panels that they draw for a glm fit", {
  withr::local_pdf(NULL)
  counts <- function(fit) {
    count <- 0
    vapply(1:6, function(number) {
      plot(fit, number, panel = function(...) count <<- count + 1)
      count
    }, 0)
  }
  expect_same_calls(list(counts = counts), paired_fits(am ~ wt, binomial, mtcars), "a logistic fit")
})
