shops <- withr::with_seed(2, {
  rows <- data.frame(shop = sample(letters[1:8], 200, TRUE), g = factor(sample(3, 200, TRUE)), x = rnorm(200))
  transform(rows, w = runif(200), y = rpois(200, exp(1 + x / 3 + match(shop, letters) / 8)))
})
fresh <- data.frame(shop = c("a", "new", "other", "b", NA), g = c("1", "2", "9", "9", "1"), x = 1:5 / 5)

# The mean row of the model matrix, over each unseen variable's levels in turn.
average_row <- function(fit, row, data, weights = data$w) {
  shares <- lapply(c(shop = "shop", g = "g"), function(name) {
    if (row[[name]] %in% data[[name]]) setNames(1, row[[name]]) else proportions(tapply(weights, data[[name]], sum))
  })
  grid <- expand.grid(shop = names(shares$shop), g = names(shares$g), x = row$x)
  colSums(model.matrix(fit, grid) * as.vector(outer(shares$shop, shares$g)))
}

test_that("an unseen level is an error, NA, or the weighted average of the seen ones", {
  fit <- keenglm(y ~ shop * x + g * shop, poisson, shops, weights = w, contrasts = list(g = "contr.helmert"))
  expect_error(predict(fit, fresh), "unseen", class = "keenglm_error_input")
  expect_silent(blank <- predict(fit, fresh, unseen = "NA"))
  expect_equal(unname(blank), c(predict(fit, fresh[1, ])[[1]], NA, NA, NA, NA))
  rows <- t(sapply(1:4, function(k) average_row(fit, fresh[k, ], shops)))
  for (object in list(fit, slim(fit), update(fit, coding = "full", contrasts = NULL))) {
    predicted <- predict(object, fresh, se.fit = TRUE, unseen = "average")
    expect_equal(unname(predicted$fit), c(rows %*% coef(fit), NA))
    expect_equal(unname(predicted$se.fit), c(sqrt(diag(rows %*% vcov(fit) %*% t(rows))), NA))
  }
  terms <- predict(fit, fresh, type = "terms", unseen = "average")
  expect_equal(unname(rowSums(terms)) + attr(terms, "constant"), c(rows %*% coef(fit), NA))
})

test_that("absorbed, chunked and matrix fits average as the plain formula does, without separated levels", {
  rows <- transform(shops, y = y * (shop != "h"))
  plain <- suppressWarnings(keenglm(y ~ x + shop + g, poisson, rows, weights = w))
  averaged <- t(sapply(1:4, function(k) average_row(plain, fresh[k, ], rows, rows$w * (rows$shop != "h"))))
  averaged[3:4, c("g2", "g3")] <- rep(proportions(tapply(rows$w, rows$g, sum))[-1], each = 2)
  expected <- predict(plain, fresh, se.fit = TRUE, unseen = "average")
  expect_equal(unname(expected$fit[1:4]), drop(averaged %*% coef(plain)))
  absorbed <- suppressWarnings(keenglm(y ~ x, poisson, rows, weights = w, absorb = ~ shop + g))
  expect_equal(predict(absorbed, fresh, se.fit = TRUE, unseen = "average"), expected, tolerance = 1e-6)
  expect_warning(predict(absorbed, fresh), class = "keenglm_warning_not_estimable")
  expect_error(predict(absorbed, fresh, unseen = "error"), class = "keenglm_error_input")
  chunks <- listed_chunks(split(rows, rows$g))
  chunked <- suppressWarnings(keenglm_chunked(y ~ x + g, poisson, chunks, weights = w, absorb = ~shop))
  expect_equal(predict(chunked, fresh, unseen = "average"), expected$fit, tolerance = 1e-6)
  from_matrix <- suppressWarnings(with(rows, keenglm_xy(cbind(x), y, poisson, weights = w, absorb = ~ shop + g)))
  predicted <- predict(from_matrix, list(x = cbind(fresh$x), shop = fresh$shop, g = fresh$g), unseen = "average")
  expect_equal(predicted, unname(expected$fit), tolerance = 1e-6)
})

test_that("a level of all successes is left out of an average, and a separated cell is reported", {
  rows <- transform(shops, high = y > 5 | shop == "h")
  fit <- suppressWarnings(keenglm(high ~ x + shop, binomial("probit"), rows))
  without <- keenglm(high ~ x + shop, binomial("probit"), subset(rows, shop != "h"))
  expect_equal(predict(fit, fresh, unseen = "average"), predict(without, fresh, unseen = "average"), tolerance = 1e-6)
  fit <- suppressWarnings(keenglm(y ~ shop * g, poisson, transform(shops, y = y * (shop != "h" | g != "2"))))
  expect_warning(predict(fit, fresh[2, ], unseen = "average"), class = "keenglm_warning_separation")
  expect_silent(predict(fit, data.frame(shop = "new", g = "1"), unseen = "average"))
})

test_that("absorbed fits predict with a robust covariance, and by their own terms", {
  plain <- keenglm(y ~ poly(x, 2) + g + shop, poisson, shops, vcov = "HC0")
  absorbed <- keenglm(y ~ poly(x, 2) + g, poisson, shops, absorb = ~shop, vcov = "HC0")
  expect_equal(predict(absorbed, shops[1:5, ], se.fit = TRUE), predict(plain, shops[1:5, ], se.fit = TRUE))
  expected <- predict(plain, type = "terms", se.fit = TRUE, terms = 1:2)
  expect_equal(predict(absorbed, type = "terms", se.fit = TRUE), expected)
  expect_equal(residuals(absorbed, "partial"), residuals(plain, "partial")[, 1:2], ignore_attr = "constant")
})

test_that("intervals have each row's own degrees of freedom under CR2", {
  fit <- keenglm(y ~ x, poisson, shops, vcov = CR2 ~ shop)
  limits <- predict(fit, data.frame(x = c(0, NA, 2)), interval = "confidence")
  expect_equal(unname(limits[-2, "lwr"]), estimable(fit, rbind(c(1, 0), c(1, 2)))$conf.low)
})
