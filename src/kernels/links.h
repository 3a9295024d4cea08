// Inverse links: from the linear predictor, eta, to the mean and its derivatives. Each gives ratios
// and logs directly, so they stay accurate far into the tails. A Pack is a short vector of doubles,
// one for each of several rows; `a ? b : c` chooses row by row, and all(x) has x in every row.

// The slope is the derivative of the mean by eta. A rate is the derivative of a log by eta.
struct Mean {
  Pack value;
  Pack slope;
  Pack rate;        // of the mean: slope / value
  Pack slope_rate;  // of the slope: the mean's second derivative over its first
};

struct Probability {
  Pack value;
  Pack log_value;
  Pack log_complement;   // log(1 - value)
  Pack rate;             // slope / value
  Pack complement_rate;  // slope / (1 - value)
  Pack slope_rate;
};

// This replaces a 0 on the edge of the valid range, where ratios would be 0 / 0. Its cube is still
// a positive double.
inline constexpr double edge_gap = 1e-100;

KEENGLM_INLINE Mean log_mean(Pack eta) {
  const Pack value = exponential(eta);
  return {value, value, all(1), all(1)};
}

KEENGLM_INLINE Mean power_mean(double power, Pack eta) {
  const Pack reciprocal = 1 / eta;
  if (power == 1) return {eta, all(1), reciprocal, all(0)};
  Pack value = reciprocal;
  if (power == 0.5) {
    value = eta < 0 ? all(not_a_number) : eta * eta;
  } else if (power == -2) {
    value = root(reciprocal);
  } else if (power != -1) {
    value = exponential(logarithm(eta) / power);
  }
  const Pack rate = reciprocal * (1 / power);
  return {value, value * rate, rate, rate - reciprocal};
}

// A link that is symmetric about 0, from its values at -|eta|. `tail` is the probability there.
KEENGLM_INLINE Probability reflect(Pack eta, Pack tail, const Probability& left) {
  const auto right = eta > 0;
  return {right ? 1 - tail : tail,
          right ? left.log_complement : left.log_value,
          right ? left.log_value : left.log_complement,
          right ? left.complement_rate : left.rate,
          right ? left.rate : left.complement_rate,
          right ? -left.slope_rate : left.slope_rate};
}

// The odds of the less likely outcome, which cannot overflow.
KEENGLM_INLINE Pack lesser_odds(Pack eta) { return exponential(-magnitude(eta)); }

// `odds` is from lesser_odds(), and `log_bulk` is the log probability of the more likely outcome.
KEENGLM_INLINE Probability logit_from_odds(Pack eta, Pack odds, Pack log_bulk) {
  const Pack bulk = 1 / (1 + odds);
  const Pack tail = odds * bulk;
  return reflect(eta, tail, {tail, log_bulk - magnitude(eta), log_bulk, bulk, tail, bulk - tail});
}

KEENGLM_INLINE Probability logit_probability(Pack eta) {
  const Pack odds = lesser_odds(eta);
  return logit_from_odds(eta, odds, -log_one_plus(odds));
}

KEENGLM_INLINE Probability probit_probability(Pack eta) {
  const Pack distance = magnitude(eta);
  const Pack log_density = -0.5 * distance * distance - 0.91893853320467274;
  const Pack density = exponential(log_density);
  const Pack ratio = mills_ratio(distance);
  const Pack tail = density * ratio;
  return reflect(eta, tail,
                 {tail, log_density + log_of_normal(ratio, all(0)), log_one_plus(-tail), 1 / ratio,
                  density / (1 - tail), distance});
}

KEENGLM_INLINE Probability cauchit_probability(Pack eta) {
  constexpr double pi = 3.14159265358979324;
  const Pack distance = magnitude(eta);
  Pack tail{};
  for (int lane = 0; lane < width; ++lane) tail[lane] = __builtin_atan2(1, distance[lane]) / pi;
  const Pack kernel = 1 / (1 + distance * distance);
  const Pack density = kernel / pi;
  return reflect(eta, tail,
                 {tail, logarithm(tail), log_one_plus(-tail), density / tail, density / (1 - tail),
                  2 * distance * kernel});
}

KEENGLM_INLINE Probability cloglog_probability(Pack eta) {
  // Within these limits the square of the hazard neither overflows nor underflows.
  const Pack hazard = exponential(at_least(at_most(eta, all(300)), all(-300)));
  const Pack complement = exponential(-hazard);
  const Pack value = one_minus_exp(-hazard, complement);
  // When `value` is near 1, its rounding error is a large part of its log, so it is added back.
  const Pack lost = complement < 0.5 ? (1 - value) - complement : all(0);
  const Pack log_value = eta < -300 ? eta : log_of_normal(value, all(0)) + lost;
  return {value, log_value, -hazard, hazard * complement / value, hazard, 1 - hazard};
}

// A link that can leave the range from 0 to 1; outside it the logs are NaN.
KEENGLM_INLINE Probability bounded_probability(const Mean& mean, Pack log_value, Pack complement) {
  const Pack log_complement = logarithm(complement);
  return {mean.value,
          complement < 0 ? log_complement : log_value,
          mean.value < 0 ? log_value : log_complement,
          mean.rate,
          mean.slope / at_least(complement, all(edge_gap)),
          mean.slope_rate};
}

// Under a power link, only a row whose response is 0 may have a mean of exactly 0.
KEENGLM_INLINE Mean mean_at(const NativeModel& model, Pack eta, Pack y) {
  if (model.link == Link::log) return log_mean(eta);
  if (model.distribution == Distribution::normal && model.link_power == 1)
    return power_mean(1, eta);
  const Pack edge = y <= 0 ? all(edge_gap) : all(0);
  return power_mean(model.link_power, eta == 0 ? edge : eta);
}

KEENGLM_INLINE Probability probability_at(const NativeModel& model, Pack eta, Pack y) {
  if (model.link == Link::logit) return logit_probability(eta);
  if (model.link == Link::probit) return probit_probability(eta);
  if (model.link == Link::cloglog) return cloglog_probability(eta);
  if (model.link == Link::cauchit) return cauchit_probability(eta);
  const Mean mean = mean_at(model, eta, y);
  if (model.link == Link::log) {
    return bounded_probability(mean, eta, one_minus_exp(eta, mean.value));
  }
  return bounded_probability(mean, logarithm(mean.value), 1 - mean.value);
}
