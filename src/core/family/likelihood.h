// The parts of each native log-likelihood that depend on the response alone.
#ifndef KEENGLM_CORE_FAMILY_LIKELIHOOD_H
#define KEENGLM_CORE_FAMILY_LIKELIHOOD_H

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
class SaturatedPoisson {
 public:
  static const SaturatedPoisson& table() {
    static const SaturatedPoisson made;
    return made;
  }

  double operator()(double y) const {
    const bool tabled = y >= 0 && y < small_counts && y == static_cast<int>(y);
    return tabled ? values_[static_cast<int>(y)] : exact(y);
  }

 private:
  static constexpr int small_counts = 256;

  SaturatedPoisson() {
    for (int count = 1; count < small_counts; ++count) values_[count] = exact(count);
  }

  static double exact(double count) {
    return count * std::log(count) - count - log_gamma(count + 1);
  }

  std::array<double, small_counts> values_{};
};

inline double saturated_poisson(double y) { return SaturatedPoisson::table()(y); }

inline double saturated_binomial(double successes, double trials) {
  return saturated_poisson(successes) + saturated_poisson(trials - successes) -
         saturated_poisson(trials);
}

inline double saturated_negative_binomial(double y, double theta) {
  if (y == 0) return 0;
  return saturated_poisson(y) + saturated_poisson(theta) - saturated_poisson(y + theta) -
         std::log1p(y / theta);
}

// Adding 2^52 rounds, and is quicker than std::round().
inline double nearest_whole(double x) { return x < 0x1p52 ? (x + 0x1p52) - 0x1p52 : x; }

inline void add_binomial_sums(const ResponseBlock& rows, LikelihoodSums& sums) {
  const Eigen::Map<const Eigen::ArrayXd> y(rows.y, rows.count);
  const Eigen::Map<const Eigen::ArrayXd> all_trials(rows.trials, rows.count);
  if ((y * (1 - y) + (all_trials - 1).abs()).sum() == 0) return;
  for (int i = 0; i < rows.count; ++i) {
    const double trials = rows.trials[i];
    const double successes = nearest_whole(y[i] * trials);
    const double whole = nearest_whole(trials);
    if (std::max(std::abs(successes - y[i] * trials), std::abs(whole - trials)) > 1e-3)
      ++sums.fractional_rows;
    if (y[i] * (1 - y[i]) > 0)
      sums.constant += rows.prior[i] / trials * saturated_binomial(successes, whole);
  }
}

// Rows with no weight have a response of 0.
inline void add_likelihood_sums(const NativeModel& model, const ResponseBlock& rows,
                                LikelihoodSums& sums) {
  const auto add = [&](auto&& term) {
    double sum = 0;
    for (int i = 0; i < rows.count; ++i) sum += term(rows.y[i], rows.prior[i]);
    return sum;
  };
  switch (model.distribution) {
    case Distribution::normal:
      for (int i = 0; i < rows.count; ++i) {
        const double weight = rows.trials[i];
        if (weight != 0 && weight != 1) sums.constant += rows.prior[i] / weight * std::log(weight);
      }
      return;
    case Distribution::binomial:
      return add_binomial_sums(rows, sums);
    case Distribution::poisson:
      sums.constant += add([&saturated = SaturatedPoisson::table()](double y, double prior) {
        return prior * saturated(y);
      });
      sums.fractional_rows +=
          add([](double y, double) { return std::abs(y - nearest_whole(y)) > 1e-7 ? 1.0 : 0.0; });
      return;
    case Distribution::gamma:
    case Distribution::inverse_gaussian:
      sums.constant += add([](double y, double prior) { return y > 0 ? prior * std::log(y) : 0; });
      return;
    case Distribution::negative_binomial:
      sums.constant += add([&](double y, double prior) {
        return prior * saturated_negative_binomial(y, model.shape);
      });
      return;
    case Distribution::tweedie:
      return;
  }
}

}  // namespace keenglm

#endif
