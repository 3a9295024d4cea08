// The families whose arithmetic runs in the kernels.
#ifndef KEENGLM_CORE_FAMILY_NATIVE_FAMILY_H
#define KEENGLM_CORE_FAMILY_NATIVE_FAMILY_H

#include <algorithm>
#include <array>

#include "core/family/family.h"

namespace keenglm {

// Unlike std::lgamma this writes no global, so threads may call it.
inline double log_gamma(double x) {
  double product = 1;
  while (x < 15) product *= x++;
  const double z = 1 / (x * x);
  const double series = 1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680 - z / 1188)));
  return (x - 0.5) * std::log(x) - x + 0.91893853320467274 + series / x - std::log(product);
}

// log(y^y exp(-y) / y!): the Poisson log-likelihood of y at its own value.
inline double saturated_poisson(double y) {
  const auto exact = [](double count) {
    return count == 0 ? 0 : count * std::log(count) - count - log_gamma(count + 1);
  };
  static const auto small_counts = [&] {
    std::array<double, 256> table{};
    for (Index k = 0; k < length(table); ++k) table[k] = exact(static_cast<double>(k));
    return table;
  }();
  const bool tabled = y >= 0 && y < 256 && y == static_cast<int>(y);
  return tabled ? small_counts[static_cast<int>(y)] : exact(y);
}

// By Newton's method on the log of the tail, which is concave.
inline double normal_quantile(double probability) {
  const double tail = std::min(probability, 1 - probability);
  double x = std::sqrt(-2 * std::log(2 * tail));
  for (int step = 0; step < 5 && std::isfinite(x); ++step) {
    const double upper = std::erfc(x / std::sqrt(2.0)) / 2;
    x += std::log(upper / tail) * upper / std::exp(-x * x / 2 - 0.91893853320467274);
  }
  return probability < 0.5 ? -x : x;
}

class NativeFamily final : public Family {
 public:
  NativeFamily(const NativeModel& model, const Kernels& kernels)
      : model_(model), kernels_(kernels) {}

  FamilyTraits traits() const override {
    FamilyTraits traits;
    traits.normal = is(Distribution::normal);
    traits.gamma = is(Distribution::gamma);
    traits.unitless = model_.link != Link::power;
    traits.least_squares = traits.normal && has_power(1);
    traits.canonical = is_canonical();
    if (!(traits.normal && (has_power(1) || has_power(-1)))) {
      traits.lowest_mean = 0;
      traits.highest_mean = is(Distribution::binomial) ? 1 : infinity;
    }
    return traits;
  }

  double link(double mean) const override {
    switch (model_.link) {
      case Link::log:
        return std::log(mean);
      case Link::logit:
        return std::log(mean / (1 - mean));
      case Link::probit:
        return normal_quantile(mean);
      case Link::cloglog:
        return std::log(-std::log1p(-mean));
      case Link::cauchit:
        if (mean <= 0 || mean >= 1) return (mean - 0.5) * infinity;
        return std::tan(3.14159265358979324 * (mean - 0.5));
      case Link::power:
        break;
    }
    return has_power(1) ? mean : std::pow(mean, model_.link_power);
  }

  double weight_at(double mean) const override {
    std::array<double, row_multiple> eta{};
    std::array<double, row_multiple> y{};
    std::array<double, row_multiple> prior{};
    eta.fill(link(mean));
    y.fill(mean);
    prior.fill(1);
    RowTerms terms;  // NOLINT(*-member-init): the kernel fills what is read
    kernels_.row_terms(model_, eta.data(), y.data(), prior.data(), row_multiple, terms);
    return terms.expected[0];
  }

  double starting_eta(double y, double prior, double typical) const override {
    if (is(Distribution::binomial)) return link((prior * y + 0.5) / (prior + 1));
    if (is(Distribution::normal) && has_power(1)) return y;
    const double nudge = 0.1 * std::min(std::abs(typical), counts() ? 1 : infinity);
    if (is(Distribution::normal) && has_power(-1)) return link(y == 0 ? nudge : y);
    return link(counts() ? y + nudge : (y > 0 ? y : nudge));
  }

  double likelihood_constant(double y, double prior, double trials) const override {
    switch (model_.distribution) {
      case Distribution::normal:
        return prior == 1 ? 0 : std::log(prior);
      case Distribution::binomial:
        return saturated_binomial(y, prior, trials);
      case Distribution::poisson:
        return prior * saturated_poisson(y);
      case Distribution::gamma:
      case Distribution::inverse_gaussian:
        return y > 0 ? prior * std::log(y) : 0;
      case Distribution::negative_binomial:
        return prior * saturated_negative_binomial(y);
      case Distribution::tweedie:
        break;
    }
    return 0;
  }

  void row_terms(RowRange range, const double* eta, const double* y, const double* prior,
                 RowTerms& out) const override {
    kernels_.row_terms(model_, eta, y, prior, range.padded(), out);
  }

 private:
  bool is(Distribution distribution) const { return model_.distribution == distribution; }
  bool has_power(double power) const {
    return model_.link == Link::power && model_.link_power == power;
  }
  bool counts() const { return is(Distribution::poisson) || is(Distribution::negative_binomial); }

  bool is_canonical() const {
    switch (model_.distribution) {
      case Distribution::normal:
        return has_power(1);
      case Distribution::binomial:
        return model_.link == Link::logit;
      case Distribution::poisson:
        return model_.link == Link::log;
      case Distribution::gamma:
        return has_power(-1);
      case Distribution::inverse_gaussian:
        return has_power(-2);
      case Distribution::tweedie:
        return has_power(1 - model_.shape);
      case Distribution::negative_binomial:
        break;
    }
    return false;
  }

  static double saturated_binomial(double y, double prior, double trials) {
    if (y == 0 || y == 1) return 0;
    const double successes = std::round(y * trials);
    const double whole = std::round(trials);
    return prior / trials *
           (saturated_poisson(successes) + saturated_poisson(whole - successes) -
            saturated_poisson(whole));
  }

  double saturated_negative_binomial(double y) const {
    if (y == 0) return 0;
    const double theta = model_.shape;
    return saturated_poisson(y) + saturated_poisson(theta) - saturated_poisson(y + theta) -
           std::log1p(y / theta);
  }

  NativeModel model_;
  const Kernels& kernels_;
};

}  // namespace keenglm

#endif
