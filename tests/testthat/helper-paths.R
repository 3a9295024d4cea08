# The largest violation of a path's optimality conditions, from the model matrix and the family's own
# functions. `terms` joins columns into groups. It is relative to the first penalty above 0.
path_violation <- function(path, x, y, weights = 1, offset = 0, alpha = 1, factors = 1, terms = seq_len(ncol(x)),
                           standardize = TRUE) {
  shares <- rep_len(weights, nrow(x)) / sum(rep_len(weights, nrow(x)))
  factors <- rep_len(factors, ncol(x))
  centred <- sweep(x, 2, colSums(shares * x))
  family <- path$family
  groups <- split(seq_len(ncol(x)), terms)
  roots <- lapply(groups, function(j) {
    if (standardize) chol(crossprod(sqrt(shares) * centred[, j, drop = FALSE])) else diag(length(j))
  })
  worst <- vapply(seq_along(path$lambda), function(k) {
    beta <- coef(path)[, k]
    eta <- drop(beta[[1]] + x %*% beta[-1]) + offset
    mu <- family$linkinv(eta)
    rows <- shares * (y - mu) * family$mu.eta(eta) / family$variance(mu)
    scores <- drop(crossprod(centred, rows))
    by_group <- mapply(groups, roots, FUN = function(j, root) {
      b <- drop(root %*% beta[-1][j])
      score <- backsolve(root, scores[j], transpose = TRUE)
      level <- path$lambda[[k]] * factors[[j[[1]]]]
      bound <- level * alpha * sqrt(length(j))
      size <- sqrt(sum(b^2))
      if (size == 0) sqrt(sum(score^2)) - bound else max(abs(score - bound * b / size - level * (1 - alpha) * b))
    })
    max(abs(sum(rows)), by_group)
  }, 0)
  max(worst) / path$lambda[[1]]
}

columns_of <- function(formula, data) {
  stats::model.matrix(formula, data)[, -1, drop = FALSE]
}

wide_data <- function(rows = 40, columns = 150) {
  set.seed(5)
  x <- matrix(rnorm(rows * columns), rows) * (runif(rows * columns) < 0.6)
  signal <- x[, 1] - x[, 2] + x[, 3]
  list(x = x, y = signal + rnorm(rows), event = rbinom(rows, 1, plogis(signal)))
}

# The held-out deviance for each unit of weight, and its standard error, from a path for each fold.
refitted_cv <- function(folds, weights, held_out_deviance) {
  totals <- tapply(weights, folds, sum)
  by_fold <- t(sapply(names(totals), function(fold) held_out_deviance(folds == fold))) / c(totals)
  deviance <- apply(by_fold, 2, weighted.mean, totals)
  variance <- apply(sweep(by_fold, 2, deviance)^2, 2, weighted.mean, totals) / (length(totals) - 1)
  list(deviance = unname(deviance), std.error = unname(sqrt(variance)))
}

# For tests in which it does not matter whether the best lambda is the last.
without_grid_warning <- function(code) {
  withCallingHandlers(code, keenglm_warning_input = function(warning) {
    if (grepl("best lambda", conditionMessage(warning), fixed = TRUE)) invokeRestart("muffleWarning")
  })
}

# glmnet 5 asks for `thresh` and `maxit` in a `control` list, which earlier versions lack. It still honours them here.
any_glmnet <- function(..., fit = glmnet::glmnet) {
  withCallingHandlers(do.call(fit, list(...)), warning = function(warning) {
    if (grepl("is deprecated", conditionMessage(warning), fixed = TRUE)) invokeRestart("muffleWarning")
  })
}

any_cv_glmnet <- function(...) {
  any_glmnet(..., fit = glmnet::cv.glmnet)
}
