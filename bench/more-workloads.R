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
