# Small, skewed and misspecified fits, and a slow independent judge of any fitter's answer.
# bench/reliability.R runs the same cases in bulk.

random_families <- local({
  powers <- list("identity", "log", "sqrt", "inverse", power_link(1 / 3), power_link(-0.5))
  with_links <- function(family, links) lapply(links, function(chosen) family(link = chosen))
  c(
    with_links(gaussian, powers), with_links(poisson, powers), with_links(Gamma, powers),
    with_links(binomial, list("logit", "probit", "cloglog", "log", "cauchit")),
    with_links(inverse.gaussian, list("1/mu^2", "log", "inverse", "identity")),
    if (requireNamespace("MASS", quietly = TRUE)) {
      with_links(function(link) MASS::negative.binomial(1.5, link), list("log", "sqrt", "identity"))
    },
    if (requireNamespace("statmod", quietly = TRUE)) list(statmod::tweedie(1.5, 0), statmod::tweedie(1.3, -0.3))
  )
})

good_verdicts <- c("verified optimum", "boundary optimum, and said so", "separated, and said so")

random_case <- function(seed, sizes = c(6, 10, 20, 50)) {
  set.seed(seed)
  family <- random_families[[seed %% length(random_families) + 1L]]
  rows <- sample(sizes, 1)
  data <- data.frame(
    a = rnorm(rows), b = rexp(rows)^sample(1:2, 1) * 10^sample(-2:3, 1),
    g = factor(sample(rep_len(1:3, rows)))
  )
  signal <- rnorm(1) + rnorm(1) * data$a + sin(data$b / mean(data$b)) + rnorm(3, sd = 0.7)[data$g]
  data$y <- switch(substr(family$family, 1, 4),
    bino = rbinom(rows, 1, plogis(signal)),
    pois = ,
    Nega = rnbinom(rows, mu = exp(signal), size = 1),
    Twee = rbinom(rows, 1, 0.7) * rgamma(rows, 1) * exp(signal),
    rgamma(rows, sample(c(0.7, 3), 1)) * exp(signal) * 10^sample(-3:3, 1)
  )
  data$w <- if (runif(1) < 0.3) sample(1:20, rows, TRUE) else 1
  formulas <- c(y ~ a, y ~ a + b, y ~ a + g, y ~ a + b + g, y ~ 0 + g + b)
  list(formula = sample(formulas, 1)[[1L]], family = family, data = data)
}

# Rows enough for a start from a sample and for several threads, with what a sample would miss: a column that is
# nonzero in a few rows, rare levels, and sorted rows. With `levels`, their factor is eliminated.
large_case <- function(seed, sizes = c(33000, 40000), levels = 0) {
  case <- random_case(seed, sizes)
  data <- case$data
  rare <- sample(nrow(data), 12)
  data$r <- replace(numeric(nrow(data)), rare[1:8], if (runif(1) < 0.5) 1 else rexp(8))
  data$h <- factor(replace(sample(max(levels, 2), nrow(data), TRUE), rare[6:12], -(6:12 %% 2)))
  if (case$family$family != "binomial") data$y[rare] <- data$y[rare] * sample(c(3, 20), 1)
  case$data <- data[order(data[[sample(c("a", "y", "r", "h"), 1)]]), ]
  case$formula <- update(case$formula, sample(c(. ~ . + r, . ~ . + h, . ~ . + r + h), 1)[[1L]])
  case
}

# Maximises objective'd over -1 <= d <= 1, subject to rows %*% d >= 0 or == 0. Gives the maximum, or the d.
linear_program <- function(objective, rows, equal, direction = FALSE) {
  both <- cbind(rows, -rows)
  count <- 2L * length(objective)
  solve_with <- function(scale) {
    lpSolve::lp(
      "max", c(objective, -objective), rbind(both, diag(count)),
      c(ifelse(equal, "=", ">="), rep("<=", count)), c(numeric(nrow(rows)), rep(1, count)),
      scale = scale
    )
  }
  # On the large programs lpSolve now and then fails, or stops at 0, under any one way of scaling.
  solved <- solve_with(196)
  for (scale in c(0, 4, 7)) {
    if (solved$status == 0 && (!direction || solved$objval > 0)) break
    again <- solve_with(scale)
    if (again$status == 0) solved <- again
  }
  if (solved$status != 0) stop("The judge's linear program failed.")
  if (direction) drop(matrix(solved$solution, ncol = 2L) %*% c(1, -1)) else solved$objval
}

# The ends of the mean's range, where the link puts them, and which way eta runs toward each.
range_ends <- function(family) {
  if (family$family == "gaussian" && family$link %in% c("identity", "inverse")) {
    return(list(mean = numeric(), eta = numeric(), way = numeric()))
  }
  means <- c(0, if (family$family == "binomial") 1 else Inf)
  eta <- if (family$link == "cauchit") c(-Inf, Inf) else family$linkfun(means)
  list(mean = means, eta = eta, way = sign(family$linkfun(0.6) - family$linkfun(0.4)) * c(-1, 1))
}

# The same program for many rows, which join it only once its solution violates them.
separates_by_rounds <- function(x, pull) {
  held <- seq_len(50)
  repeat {
    best <- linear_program(colSums(x * pull), x[held, ] * ifelse(pull == 0, 1, pull)[held], pull[held] == 0, TRUE)
    movement <- drop(x %*% best)
    violation <- replace(ifelse(pull == 0, abs(movement), -pull * movement), held, 0)
    if (max(violation) < 1e-7) break
    held <- c(held, order(-violation)[1:20])
  }
  max(pull * movement) > 1e-4
}

# Among the model's `factors`, a level whose rows all recede one way settles it without a program.
is_separated <- function(x, y, family, factors = list()) {
  ends <- range_ends(family)
  pull <- numeric(length(y))
  for (k in which(is.infinite(ends$eta))) pull[y == ends$mean[[k]]] <- ends$way[[k]]
  if (any(vapply(factors, function(levels) any(abs(tapply(pull, levels, mean)) == 1), NA))) {
    return(TRUE)
  }
  signed <- x * ifelse(pull == 0, 1, pull)
  if (nrow(x) > 1000L) {
    return(any(pull != 0) && separates_by_rounds(x * sqrt(nrow(x)), pull))
  }
  any(pull != 0) && linear_program(colSums(x * pull), signed, pull == 0) > 1e-7
}

# "interior" or "boundary" if no valid direction lowers the deviance; otherwise "no".
kind_of_optimum <- function(x, data, family, eta) {
  ends <- range_ends(family)
  # Exactly on a wall the score is 0 / 0, so it is taken just inside.
  eta[eta == 0] <- if (family$family == "binomial") -1e-12 else 1e-100
  mu <- family$linkinv(eta)
  slope <- family$mu.eta(eta)
  score <- data$w * (data$y - mu) * slope / family$variance(mu)
  weight <- data$w * slope^2 / family$variance(mu)
  inward <- numeric(length(eta))
  for (k in which(is.finite(ends$eta))) {
    near <- abs(eta - ends$eta[[k]]) < 1e-8 * max(abs(eta)) |
      abs(mu - ends$mean[[k]]) < 1e-9 * (mean(data$y) + all(data$y == 0))
    # Under 1/mu^2 a tiny eta may still be a moderate mean.
    if (is.infinite(ends$mean[[k]])) near <- near & mu > 1e6 * mean(data$y)
    inward[near] <- -ends$way[[k]]
  }
  if (!all(is.finite(score))) {
    return("no")
  }
  if (any(inward != 0)) {
    gain <- linear_program(colSums(x * score), (x * inward)[inward != 0, , drop = FALSE], logical(sum(inward != 0)))
    if (gain <= 1e-5 * sum(abs(x * score)) + 1e-7) {
      return("boundary")
    }
  }
  pearson <- score / sqrt(weight)
  pearson[score == 0] <- 0
  if (!all(is.finite(c(pearson, weight)))) {
    return("no")
  }
  promised <- sum(qr.fitted(qr(x * sqrt(weight), tol = 1e-13), pearson)^2)
  if (promised <= 1e-6 * sum(pearson^2) + 1e-20 * sum(weight * eta^2)) "interior" else "no"
}

# What a fitter did with a case. It may be keenglm or glm.
judge_case <- function(case, fitter) {
  warnings <- character()
  fit <- tryCatch(
    withCallingHandlers(
      do.call(fitter, list(case$formula, case$family, case$data, weights = quote(w))),
      warning = function(warning) {
        warnings <<- c(warnings, paste(class(warning)[[1L]], conditionMessage(warning)))
        invokeRestart("muffleWarning")
      }
    ),
    error = function(error) NULL
  )
  if (is.null(fit)) {
    return("error")
  }
  said <- function(pattern) any(grepl(pattern, warnings))
  x <- qr.Q(qr(model.matrix(case$formula, case$data)))
  if (is_separated(x, case$data$y, case$family, Filter(is.factor, case$data[all.vars(case$formula)]))) {
    return(if (said("_separation|numerically 0")) "separated, and said so" else "separation missed")
  }
  if (said("_separation")) {
    return("false alarm")
  }
  if (!fit$converged) {
    return(if (said("_convergence|not converge")) "not converged, and said so" else "wrong in silence")
  }
  switch(kind_of_optimum(x, case$data, case$family, fit$linear.predictors),
    interior = "verified optimum",
    boundary = if (said("boundary")) "boundary optimum, and said so" else "boundary not reported",
    no = if (length(warnings) > 0L) "no optimum, but called converged" else "wrong in silence"
  )
}
