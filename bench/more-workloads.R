# Workloads with many levels, in the form of workloads.R.

normal_columns <- function(rows, columns) {
  set.seed(2)
  as.data.frame(matrix(rnorm(rows * columns), rows))
}
random_factor <- function(rows, levels, prob = NULL) factor(sample.int(levels, rows, TRUE, prob))
effects_of <- function(levels, sd = 0.3) rnorm(nlevels(levels), sd = sd)[levels]

# Three slopes beside some factors, which fixest absorbs. `more` is further terms, as each package writes them.
with_factors <- function(data, family, factors, more = NULL, more_for_fixest = more, peers = "fixest") {
  slopes <- c("V1", "V2", "V3")
  absorbed <- paste("y ~", paste(c(slopes, more_for_fixest), collapse = " + "), "|", paste(factors, collapse = " + "))
  list(
    formula = reformulate(c(slopes, more, factors), "y"), absorbed = as.formula(absorbed), family = family,
    data = data, peers = peers
  )
}

poisson_levels <- function(rows, levels) {
  data <- normal_columns(rows, 3)
  data[names(levels)] <- lapply(levels, random_factor, rows = rows)
  data$y <- rpois(rows, exp(Reduce(`+`, lapply(data[names(levels)], effects_of), 0.1 * data$V1)))
  with_factors(data, poisson(), names(levels))
}

# Plain formulas, as people type them for glm(). Only peers that can be the fastest are run.
everyday <- list(
  panel = function() {
    data <- cbind(normal_columns(9e4, 3), person = gl(9000, 10), year = gl(10, 1, 9e4))
    data$y <- rpois(9e4, exp(-1 + 0.1 * data$V1 + effects_of(data$person, 1)))
    with_factors(data, poisson(), c("person", "year"))
  },
  postcodes = function() poisson_levels(1e6, c(code = 30000)),
  quasi = function() {
    data <- normal_columns(5e5, 10)
    data$y <- rpois(5e5, exp(0.2 * data$V1))
    list(formula = y ~ ., family = quasi("log", "mu"), data = data, peers = c("fastglm", "parglm"))
  },
  two_factors = function() poisson_levels(1e6, c(a = 2000, b = 2000)),
  raw_cubic = function() {
    data <- cbind(normal_columns(5e5, 3), year = sample(1990:2020, 5e5, TRUE), a = random_factor(5e5, 200))
    data$y <- rpois(5e5, exp(0.1 * data$V1))
    with_factors(data, poisson(), "a", c("year", "I(year^2)", "I(year^3)"), "poly(year, 3)")
  },
  rare_levels = function() {
    data <- cbind(normal_columns(5e5, 3), a = random_factor(5e5, 3000, 1 / 1:3000), b = random_factor(5e5, 20))
    data$y <- rbinom(5e5, 1, plogis(-3 + 0.3 * data$V1 + effects_of(data$a)))
    with_factors(data, binomial(), c("a", "b"))
  },
  splines = function() {
    data <- normal_columns(5e5, 4)
    data$y <- rpois(5e5, exp(sin(data$V1)))
    formula <- y ~ splines::ns(V1, 6) + splines::bs(V2, 8) + splines::ns(V3, 4) + V4
    list(formula = formula, family = poisson(), data = data, peers = c("fastglm", "parglm"))
  },
  missing = function() {
    data <- cbind(normal_columns(1e6, 5), state = sample(state.name, 1e6, TRUE))
    data$y <- rbinom(1e6, 1, plogis(data$V1))
    data$V2[sample(1e6, 5e4)] <- NA
    with_factors(data, binomial(), "state", c("V4", "V5"))
  },
  linear = function() {
    data <- normal_columns(1e6, 20)
    data$y <- data$V1 + rnorm(1e6)
    formula <- reformulate(paste0("V", 1:20), "y")
    list(formula = formula, family = gaussian(), data = data, peers = c("fastglm", "parglm", "fixest"))
  }
)

# Other shapes of the same kind.
further <- list(
  nested = function() {
    work <- poisson_levels(5e5, c(class = 10000))
    work$data$school <- factor(as.integer(work$data$class) %% 1000L)
    with_factors(work$data, poisson(), c("school", "class"))
  },
  slopes = function() {
    work <- poisson_levels(5e5, c(shop = 5000))
    modifyList(work, list(formula = y ~ V2 + V3 + shop * V1, absorbed = y ~ V2 + V3 | shop[V1]))
  },
  dates = function() poisson_levels(5e5, c(person = 10000, date = 730))
)

# Ten years for each worker. `firm_of` gives each row's firm, from the numbers of rows and of firms.
worker_panel <- function(rows, family, firm_of = random_factor) {
  data <- cbind(normal_columns(rows, 1), worker = gl(rows / 10, 10), year = gl(10, 1, rows))
  data$firm <- firm_of(rows, round(rows / 230))
  eta <- Reduce(`+`, lapply(data[c("worker", "firm", "year")], effects_of, 0.7), data$V1)
  data$y <- if (family$family == "poisson") rpois(rows, exp(eta)) else rbinom(rows, 1, plogis(eta))
  list(
    formula = y ~ V1, absorbed = y ~ V1 | worker + firm + year, absorb = ~ worker + firm + year, cluster = ~worker,
    family = family, data = data
  )
}

absorbing <- list(
  workers = function(rows = 1e6) worker_panel(rows, poisson()),
  workers_logit = function() worker_panel(1e6, binomial()),
  # Trade among 150 countries over 25 years, with many zeros.
  gravity = function() {
    data <- cbind(expand.grid(from = gl(150, 1), to = gl(150, 1), year = gl(25, 1)), normal_columns(562500, 1))
    data <- data[data$from != data$to, ]
    data$pair <- factor(150L * as.integer(data$from) + as.integer(data$to))
    data$treaty <- as.numeric(as.integer(data$year) > sample(60, nlevels(data$pair), TRUE)[data$pair])
    eta <- 0.3 * data$treaty + 0.1 * data$V1 + effects_of(data$pair, 2) +
      effects_of(interaction(data$from, data$year), 1) + effects_of(interaction(data$to, data$year), 1)
    data$y <- rpois(nrow(data), exp(eta)) * rgamma(nrow(data), 4, 4)
    list(
      formula = y ~ treaty + V1, absorbed = y ~ treaty + V1 | from^year + to^year + pair,
      absorb = ~ from:year + to:year + pair, cluster = ~pair, family = quasipoisson(), data = data
    )
  },
  # The firms form one long, thin chain.
  ring = function() worker_panel(1e6, poisson(), function(rows, firms) gl(firms, 1, rows)),
  # Workers stay within communities of 20 firms, except in one row of a thousand.
  communities = function() {
    worker_panel(1e6, poisson(), function(rows, firms) {
      home <- rep(sample(firms %/% 20, rows / 10, TRUE), each = 10) + (runif(rows) < 1e-3)
      factor(20L * home + sample(20L, rows, TRUE))
    })
  }
)

# Linear models, for which the peer is fixest::feols(), and a slope for each level.
more_absorbing <- list(
  wages = function() {
    work <- worker_panel(1e6, poisson())
    work$data$y <- log1p(work$data$y)
    work$family <- gaussian()
    work
  },
  many_slopes = function() {
    data <- cbind(normal_columns(5e5, 20), a = random_factor(5e5, 5e4), b = random_factor(5e5, 5e3))
    data$y <- data$V1 + effects_of(data$a) + rnorm(5e5)
    slopes <- paste("y ~", paste0("V", 1:20, collapse = " + "))
    list(
      formula = as.formula(slopes), absorbed = as.formula(paste(slopes, "| a + b")), absorb = ~ a + b, cluster = ~a,
      family = gaussian(), data = data
    )
  },
  trends = function() {
    data <- cbind(normal_columns(5e5, 2), id = gl(25000, 20), t = rep(1:20, 25000), trade = random_factor(5e5, 500))
    data$y <- rpois(5e5, exp(1 + data$V1 / 5 + effects_of(data$id) + effects_of(data$id, 0.02) * data$t))
    list(
      formula = y ~ V1 + V2, absorbed = y ~ V1 + V2 | id[t] + trade^t, absorb = ~ id[t] + trade:t, cluster = ~id,
      family = poisson(), data = data
    )
  },
  one_factor = function() {
    modifyList(more_absorbing$wages(), list(absorbed = y ~ V1 | worker, absorb = ~worker))
  },
  text_identifiers = function() {
    work <- more_absorbing$wages()
    work$data$worker <- sprintf("W%07d", work$data$worker)
    work$data$firm <- sprintf("F%05d", work$data$firm)
    work
  }
)

# Lasso paths with many columns. A workload with `x` and `y` is a matrix, not a formula.
wide_paths <- list(
  # A sparse matrix of word counts.
  words = function() {
    set.seed(1)
    words <- sample(3e4, 1e6, TRUE, 1 / seq_len(3e4)^0.8)
    x <- Matrix::sparseMatrix(sample(2e4, 1e6, TRUE), words, x = 1, dims = c(2e4, 3e4))
    list(x = x, y = rbinom(2e4, 1, plogis(as.numeric(x[, 1:300] %*% rnorm(300, sd = 0.5)))), family = binomial())
  },
  traits = function() {
    x <- as.matrix(normal_columns(1000, 10000))
    list(x = x, y = drop(x[, 1:30] %*% rnorm(30)) + rnorm(1000, sd = 3), family = gaussian())
  },
  correlated = function() {
    x <- as.matrix(normal_columns(5000, 1000)) + rnorm(5000)
    list(x = x, y = rbinom(5000, 1, plogis(x[, 1:20] %*% rep(c(0.5, -0.5), 10))), family = binomial())
  },
  many_levels = function() {
    data <- cbind(normal_columns(3e5, 3), a = random_factor(3e5, 5000, 1 / 1:5000), b = random_factor(3e5, 2000))
    data$y <- rpois(3e5, exp(data$V1 / 5 + effects_of(data$a) + effects_of(data$b)))
    list(formula = y ~ V1 + V2 + V3 + a + b, family = poisson(), data = data)
  },
  genes = function() {
    x <- as.matrix(normal_columns(500, 20000))
    list(x = x, y = rbinom(500, 1, plogis(rowSums(x[, 1:10]) / 2)), family = binomial())
  }
)

# Responses with many zeros.
with_zeros <- list(
  # Negative binomial counts, for a hurdle and for a zero-inflated model.
  visits = function() {
    data <- cbind(normal_columns(3e5, 6), a = random_factor(3e5, 30))
    counts <- rnbinom(3e5, 2, mu = exp(0.5 + data$V1 / 3 + effects_of(data$a)))
    data$y <- counts * rbinom(3e5, 1, plogis(0.7 + data$V2))
    list(formula = y ~ V1 + V2 + V3 + V4 + V5 + V6 + a | V1 + V2 + V3, data = data)
  },
  # Tweedie, with the power to be estimated.
  premiums = function() {
    data <- cbind(normal_columns(2e5, 4), a = random_factor(2e5, 30))
    data$y <- mgcv::rTweedie(exp(data$V1 / 3 + effects_of(data$a)), 1.6, 8)
    list(formula = y ~ V1 + V2 + V3 + V4 + a, data = data)
  }
)
