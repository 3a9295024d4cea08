// Each distribution's deviance and its derivatives by the linear predictor, eta. A Pack is a short
// vector of doubles, one for each of several rows. weigh(a, b) is a * b, but 0 if a is 0, even
// where b is infinite. V is the variance function.

// The terms of a row whose prior weight is 1.
struct UnitTerms {
  Pack mean;
  Pack deviance;
  Pack score;       // the derivative of minus half the deviance
  Pack expected;    // the expected information, which is the working weight
  Pack observed;    // the observed information
  Pack residual;    // the working residual
  Pack slope_rate;  // the mean's second derivative over its first
};

// With `binary`, every response is 0 or 1, which saves some logs and divisions.
KEENGLM_INLINE UnitTerms binomial_terms(const Probability& p, Pack y, bool binary) {
  const Pack failures = 1 - y;
  Pack log_likelihood = weigh(y, p.log_value) + weigh(failures, p.log_complement);
  if (!binary) log_likelihood -= weigh(y, logarithm(y)) + weigh(failures, logarithm(failures));
  const Pack from_successes = weigh(y, p.rate);
  const Pack from_failures = weigh(failures, p.complement_rate);
  const Pack residual = binary ? (y - failures) / (y == 0 ? p.rate : p.complement_rate)
                               : weigh(y, 1 / p.complement_rate) - weigh(failures, 1 / p.rate);
  return {
      p.value,
      -2 * log_likelihood,
      from_successes - from_failures,
      p.rate * p.complement_rate,
      from_successes * (p.rate - p.slope_rate) + from_failures * (p.complement_rate + p.slope_rate),
      residual,
      p.slope_rate};
}

KEENGLM_INLINE UnitTerms normal_terms(const Mean& mean, Pack y) {
  const Pack error = y - mean.value;
  const Pack score = error * mean.slope;
  const Pack expected = mean.slope * mean.slope;
  return {mean.value,         error * error,  score, expected, expected - score * mean.slope_rate,
          error / mean.slope, mean.slope_rate};
}

// The terms of a positive mean, from `precision` = mean / V(mean) and `elasticity` =
// d log V / d log mean.
KEENGLM_INLINE UnitTerms positive_terms(const Mean& mean, Pack y, Pack deviance, Pack precision,
                                        Pack elasticity) {
  const Pack scale = precision * mean.rate;
  const Pack response_part = mean.slope_rate - elasticity * mean.rate;
  const Pack mean_part = mean.slope_rate + (1 - elasticity) * mean.rate;
  const Pack relative_error = y == 0 ? all(-1) : (y - mean.value) / mean.value;
  return {mean.value,
          mean.value < 0 ? all(not_a_number) : deviance,
          scale * (y - mean.value),
          scale * mean.slope,
          scale * (mean.value * mean_part - y * response_part),
          relative_error / mean.rate,
          mean.slope_rate};
}

// log(y / mean), or -log(mean) where y is 0. Under the log link it survives a mean that underflows.
KEENGLM_INLINE Pack log_ratio(Link link, Pack y, Pack mean, Pack eta) {
  const Pack top = y == 0 ? all(1) : y;
  if (link != Link::log) return logarithm(top / mean);
  const auto underflows = eta < -600;  // y / mean could overflow from about -700
  return logarithm(underflows ? top : top / mean) - (underflows ? eta : all(0));
}

KEENGLM_INLINE UnitTerms poisson_terms(const Mean& mean, Pack y, Pack log_ratio) {
  return positive_terms(mean, y, 2 * (weigh(y, log_ratio) - (y - mean.value)), all(1), all(1));
}

// The usual deviance of a zero response is infinite, so it adds 2 log(mean) instead. That has the
// same derivatives, and gives what is called the adjusted deviance.
KEENGLM_INLINE UnitTerms gamma_terms(const Mean& mean, Pack y, Pack log_ratio) {
  const Pack precision = 1 / mean.value;
  const Pack excess = y == 0 ? all(0) : (y - mean.value) * precision;
  return positive_terms(mean, y, 2 * (excess - log_ratio), precision, all(2));
}

KEENGLM_INLINE UnitTerms inverse_gaussian_terms(const Mean& mean, Pack y) {
  const Pack reciprocal = 1 / mean.value;
  const Pack relative_error = (y - mean.value) * reciprocal;
  return positive_terms(mean, y, relative_error * relative_error / y, reciprocal * reciprocal,
                        all(3));
}

KEENGLM_INLINE UnitTerms tweedie_terms(const Mean& mean, Pack y, Pack log_mean, double power) {
  const Pack precision = exponential((1 - power) * log_mean);
  const Pack y_part = y == 0 ? y : exponential((2 - power) * logarithm(y));
  const Pack deviance = 2 * ((y_part - y * precision) * (1 / (1 - power)) -
                             (y_part - mean.value * precision) * (1 / (2 - power)));
  return positive_terms(mean, y, deviance, precision, all(power));
}

KEENGLM_INLINE UnitTerms negative_binomial_terms(const Mean& mean, Pack y, Pack log_ratio,
                                                 double theta) {
  const Pack reciprocal = 1 / (mean.value + theta);
  const Pack shifted = y + theta;
  const Pack log_shifted = log_near_one(shifted * reciprocal, (y - mean.value) * reciprocal);
  // For large counts the two logs nearly cancel, so their difference is taken as one log.
  const Pack scale = 1 / (shifted * mean.value);
  const Pack log_difference = mean.value > theta ? log_near_one(y * (mean.value + theta) * scale,
                                                                theta * (y - mean.value) * scale)
                                                 : log_ratio - log_shifted;
  const Pack deviance = 2 * (weigh(y, log_difference) - theta * log_shifted);
  return positive_terms(mean, y, deviance, theta * reciprocal, 1 + mean.value * reciprocal);
}

// A Poisson or negative binomial count, given that it is positive. `mu` = exp(eta) and `deviance`
// are those of the count without that condition. `inverse_theta` is 0 for a Poisson count.
// The deviance still lacks a term in y alone, which TruncatedFamily supplies.
KEENGLM_INLINE UnitTerms truncated_terms(Pack mu, Pack deviance, Pack y, double inverse_theta) {
  const Pack ratio = mu * inverse_theta;
  const Pack gain = 1 / (1 + ratio);  // the derivative of the canonical parameter by eta
  const Pack log_zero =
      inverse_theta == 0 ? -mu : log_near_one(1 + ratio, ratio) * (-1 / inverse_theta);
  const Pack zero = exponential(log_zero);
  const Pack positive = one_minus_exp(log_zero, zero);
  const Pack mean = mu / positive;
  // As mu falls to 0 the mean falls to 1, and subtracting 1 would leave only rounding. The excess
  // over 1 then comes from the odds of the counts 2 and 3 against the count 1. At the switch,
  // either way keeps ten digits.
  const Pack two = 0.5 * (mu + ratio) * gain;
  const Pack three = two * (mu + 2 * ratio) * gain * (1.0 / 3);
  const Pack excess = two < 1e-5 ? (two + 2 * three) / (1 + two + three) : mean - 1;
  // These two forms are equal. Each is used where its terms do not cancel.
  const Pack variance = mean * (mu < 1 ? mu + ratio - excess : 1 + ratio - mean * zero);
  const Pack error = (y - 1) - excess;
  const Pack expected = gain * gain * variance;
  return {1 + excess, deviance + 2 * logarithm(positive),     gain * error,
          expected,   expected + gain * gain * ratio * error, error / (gain * variance),
          all(0)};  // only Firth's method reads this, and it is not offered here
}

// For any distribution but the binomial.
KEENGLM_INLINE UnitTerms unbounded_terms(const NativeModel& model, const Mean& mean, Pack eta,
                                         Pack y) {
  if (model.distribution == Distribution::normal) return normal_terms(mean, y);
  if (model.distribution == Distribution::inverse_gaussian) return inverse_gaussian_terms(mean, y);
  if (model.distribution == Distribution::tweedie) {
    return tweedie_terms(mean, y, model.link == Link::log ? eta : logarithm(mean.value),
                         model.shape);
  }
  const Pack ratio = log_ratio(model.link, y, mean.value, eta);
  if (model.distribution == Distribution::poisson) return poisson_terms(mean, y, ratio);
  if (model.distribution == Distribution::gamma) return gamma_terms(mean, y, ratio);
  return negative_binomial_terms(mean, y, ratio, model.shape);
}

KEENGLM_INLINE void store_terms(const UnitTerms& unit, Pack prior, int i, RowTerms& out) {
  store(out.mean + i, unit.mean);
  store(out.deviance + i, weigh(prior, unit.deviance));
  store(out.score + i, weigh(prior, unit.score));
  store(out.expected + i, weigh(prior, unit.expected));
  store(out.observed + i, weigh(prior, unit.observed));
  store(out.residual + i, unit.residual);
  store(out.slope_rate + i, unit.slope_rate);
}

KEENGLM_INLINE bool is_binary(const double* y, int rows) {
  Pack variances{};
  for (int i = 0; i < rows; i += width) variances += load(y + i) * (1 - load(y + i));
  return total(variances) == 0;
}

// The commonest models are computed in several short loops, which keep their partial results in
// `out`. One long loop is slower: each operation waits for the one before, and the processor does
// not look far enough ahead to start on the next rows meanwhile.
inline void logistic_rows(const double* eta, const double* y, const double* prior, int rows,
                          RowTerms& out) {
  for (int i = 0; i < rows; i += width) store(out.mean + i, lesser_odds(load(eta + i)));
  for (int i = 0; i < rows; i += width) store(out.deviance + i, -log_one_plus(load(out.mean + i)));
  for (int i = 0; i < rows; i += width) {
    const Probability probability =
        logit_from_odds(load(eta + i), load(out.mean + i), load(out.deviance + i));
    store_terms(binomial_terms(probability, load(y + i), true), load(prior + i), i, out);
  }
}

template <Distribution distribution>
inline void log_link_rows(const double* eta, const double* y, const double* prior, int rows,
                          RowTerms& out) {
  exp_rows(eta, rows, out.mean);
  for (int i = 0; i < rows; i += width)
    store(out.deviance + i, log_ratio(Link::log, load(y + i), load(out.mean + i), load(eta + i)));
  for (int i = 0; i < rows; i += width) {
    const Mean mean{load(out.mean + i), load(out.mean + i), all(1), all(1)};
    const UnitTerms unit = distribution == Distribution::poisson
                               ? poisson_terms(mean, load(y + i), load(out.deviance + i))
                               : gamma_terms(mean, load(y + i), load(out.deviance + i));
    store_terms(unit, load(prior + i), i, out);
  }
}

inline void truncated_rows(const NativeModel& model, const double* eta, const double* y,
                           const double* prior, int rows, RowTerms& out) {
  const bool poisson = model.distribution == Distribution::poisson;
  for (int i = 0; i < rows; i += width)
    store(out.mean + i, exponential(at_least(load(eta + i), all(least_count_eta))));
  for (int i = 0; i < rows; i += width) {
    const Mean mean{load(out.mean + i), load(out.mean + i), all(1), all(1)};
    const Pack count = load(y + i);
    const Pack ratio = log_ratio(Link::log, count, mean.value, all(0));
    store(out.deviance + i,
          poisson ? poisson_terms(mean, count, ratio).deviance
                  : negative_binomial_terms(mean, count, ratio, model.shape).deviance);
  }
  for (int i = 0; i < rows; i += width) {
    const UnitTerms unit = truncated_terms(load(out.mean + i), load(out.deviance + i), load(y + i),
                                           poisson ? 0 : 1 / model.shape);
    store_terms(unit, load(prior + i), i, out);
  }
}

inline void row_terms(const NativeModel& shared_model, const double* eta, const double* y,
                      const double* prior, int rows, RowTerms& out) {
  const NativeModel model = shared_model;  // a copy need not be reread after each write to `out`
  if (model.truncated) return truncated_rows(model, eta, y, prior, rows, out);
  if (model.distribution == Distribution::binomial) {
    const bool binary = is_binary(y, rows);
    if (binary && model.link == Link::logit) return logistic_rows(eta, y, prior, rows, out);
    for (int i = 0; i < rows; i += width) {
      const Probability probability = probability_at(model, load(eta + i), load(y + i));
      store_terms(binomial_terms(probability, load(y + i), binary), load(prior + i), i, out);
    }
    return;
  }
  if (model.link == Link::log && model.distribution == Distribution::poisson)
    return log_link_rows<Distribution::poisson>(eta, y, prior, rows, out);
  if (model.link == Link::log && model.distribution == Distribution::gamma)
    return log_link_rows<Distribution::gamma>(eta, y, prior, rows, out);
  if (is_probability_link(model.link)) {
    for (int i = 0; i < rows; i += width) {
      const Probability p = probability_at(model, load(eta + i), load(y + i));
      const Mean mean{p.value, p.value * p.rate, p.rate, p.slope_rate};
      store_terms(unbounded_terms(model, mean, load(eta + i), load(y + i)), load(prior + i), i,
                  out);
    }
    return;
  }
  for (int i = 0; i < rows; i += width) {
    const Mean mean = mean_at(model, load(eta + i), load(y + i));
    store_terms(unbounded_terms(model, mean, load(eta + i), load(y + i)), load(prior + i), i, out);
  }
}

// `weight` is each row's weight in the information. `least_pearson` is the least squared Pearson
// residual among rows whose response is at `low` or `high`; the check for separation uses it.
inline TermSums sum_terms(const RowTerms& terms, const double* eta, const double* y,
                          const double* prior, const double* weight, double low, double high,
                          int rows) {
  Pack deviance{};
  Pack pearson{};
  Pack weights{};
  Pack eta_squares{};
  Pack least_weight = all(infinity);
  Pack least_pearson = all(infinity);
  for (int i = 0; i < rows; i += width) {
    const Pack expected = load(terms.expected + i);
    const Pack square = weigh(load(terms.score + i), load(terms.residual + i));
    const Pack counted = load(prior + i) > 0 ? square : all(infinity);
    deviance += load(terms.deviance + i);
    pearson += square;
    weights += expected;
    eta_squares += weigh(expected, load(eta + i) * load(eta + i));
    least_weight = at_most(least_weight, load(weight + i));
    least_pearson = at_most(least_pearson, load(y + i) <= low ? counted : least_pearson);
    least_pearson = at_most(least_pearson, load(y + i) >= high ? counted : least_pearson);
  }
  return {total(deviance),    total(pearson),      total(weights),
          total(eta_squares), least(least_weight), least(least_pearson)};
}
