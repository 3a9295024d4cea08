# The benchmark workloads. Each returns a formula, a family and a data frame, or NULL if its data
# are not at hand. `absorbed` is the same model as fixest::feglm() runs it fastest.

dense_logistic <- function(rows, columns) {
  set.seed(1)
  x <- matrix(rnorm(rows * columns), rows)
  data <- as.data.frame(x)
  data$y <- rbinom(rows, 1, plogis(drop(x %*% rnorm(columns, sd = 1 / sqrt(columns)))))
  list(formula = reformulate(names(data)[seq_len(columns)], "y"), family = binomial(), data = data)
}

workloads <- list(
  tall = function() dense_logistic(1e6, 20),
  wide = function() dense_logistic(1e5, 200),
  # French motor insurance policies, from CASdatasets (Dutang and Charpentier).
  claims = function() {
    file <- file.path(Sys.getenv("KEENGLM_REFERENCE_DATA"), "large", "freMTPL2freq.rda")
    if (!file.exists(file)) {
      return(NULL)
    }
    data <- get(load(file))
    data$ClaimNb <- as.vector(data$ClaimNb)
    data$VehPower <- factor(data$VehPower)
    list(
      formula = ClaimNb ~ VehPower + VehAge + DrivAge + BonusMalus + VehBrand + VehGas + Area +
        log(Density) + Region + offset(log(Exposure)),
      absorbed = ClaimNb ~ VehAge + DrivAge + BonusMalus + log(Density) + offset(log(Exposure)) |
        VehPower + VehBrand + VehGas + Area + Region,
      family = poisson(), data = data
    )
  },
  # One destination has a single flight, so this fit is separated.
  flights = function() {
    if (!requireNamespace("nycflights13", quietly = TRUE)) {
      return(NULL)
    }
    columns <- c("arr_delay", "carrier", "origin", "dest", "month", "hour", "distance")
    data <- na.omit(as.data.frame(nycflights13::flights)[columns])
    data$late <- as.numeric(data$arr_delay > 15)
    data$month <- factor(data$month)
    list(
      formula = late ~ carrier + origin + dest + month + hour + distance,
      absorbed = late ~ hour + distance | carrier + origin + dest + month,
      family = binomial(), data = data
    )
  },
  # A model matrix would take 16 GB, so only fixest is a peer.
  levels = function() {
    set.seed(1)
    rows <- 1e6
    data <- data.frame(matrix(rnorm(rows * 5), rows), g = factor(sample(2000, rows, TRUE)))
    data$y <- rpois(rows, exp(0.1 * data$X1 + rnorm(2000, sd = 0.3)[data$g]))
    list(
      formula = y ~ X1 + X2 + X3 + X4 + X5 + g, absorbed = y ~ X1 + X2 + X3 + X4 + X5 | g,
      family = poisson(), data = data, peers = "fixest"
    )
  },
  small = function() dense_logistic(100, 4)
)
