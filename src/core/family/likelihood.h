// The parts of each native log-likelihood that depend on the response alone. With the deviance,
// they give the whole log-likelihood. A "saturated" value is a row's log-likelihood when its mean
// equals its response.
#ifndef KEENGLM_CORE_FAMILY_LIKELIHOOD_H
#define KEENGLM_CORE_FAMILY_LIKELIHOOD_H

#include <algorithm>

#include "core/family/count_table.h"
#include "core/family/family.h"
#include "core/family/gamma_function.h"

namespace keenglm {

// log(y^y exp(-y) / y!): the Poisson log-likelihood of y when the mean is y.
inline const CountTable<double>& saturated_poisson_table() {
  static const CountTable<double> table(
      [](double y) { return y > 0 ? saturated_gamma(y) - std::log(y) : 0; });
  return table;
}

inline double saturated_poisson(double y) { return saturated_poisson_table()(y); }

inline double saturated_binomial(double successes, double trials) {
  return saturated_poisson(successes) + saturated_poisson(trials - successes) -
         saturated_poisson(trials);
}

inline double saturated_negative_binomial(double y, double theta) {
  if (y == 0) return 0;
  return saturated_poisson(y) + saturated_gamma(theta) - saturated_gamma(y + theta);
}

// Adding 2^52 pushes the fraction out of a double, which rounds more quickly than std::round().
inline double nearest_whole(double x) { return x < 0x1p52 ? (x + 0x1p52) - 0x1p52 : x; }

inline void add_binomial_sums(const ResponseBlock& rows, LikelihoodSums& sums) {
  const Eigen::Map<const Eigen::ArrayXd> y(rows.y, rows.count);
  const Eigen::Map<const Eigen::ArrayXd> all_trials(rows.trials, rows.count);
  // Responses of 0 or 1 from single trials, the usual case, add nothing.
  if ((y * (1 - y) + (all_trials - 1).abs()).sum() == 0) return;
  for (int i = 0; i < rows.count; ++i) {
    const double trials = rows.trials[i];
    const double successes = nearest_whole(y[i] * trials);
    const double whole = nearest_whole(trials);
    // As in glm(), counts within 0.001 of a whole number are taken to be whole.
    if (std::max(std::abs(successes - y[i] * trials), std::abs(whole - trials)) > 1e-3)
      ++sums.fractional_rows;
    if (y[i] * (1 - y[i]) > 0)
      sums.constant += rows.prior[i] / trials * saturated_binomial(successes, whole);
  }
}

// The caller has set the response to 0 in rows that have no weight.
inline void add_likelihood_sums(const NativeModel& model, const ResponseBlock& rows,
                                LikelihoodSums& sums) {
  const auto add = [&](auto&& term) {
    double sum = 0;
    for (int i = 0; i < rows.count; ++i) sum += term(rows.y[i], rows.prior[i]);
    return sum;
  };
  switch (model.distribution) {
    case Distribution::normal:
      // Weights of 1, the usual case, add nothing.
      if ((Eigen::Map<const Eigen::ArrayXd>(rows.trials, rows.count) - 1).abs().sum() == 0) return;
      for (int i = 0; i < rows.count; ++i) {
        const double weight = rows.trials[i];
        if (weight != 0 && weight != 1) sums.constant += rows.prior[i] / weight * std::log(weight);
      }
      return;
    case Distribution::binomial:
      return add_binomial_sums(rows, sums);
    case Distribution::poisson:
      sums.constant += add([&saturated = saturated_poisson_table()](double y, double prior) {
        return prior * saturated(y);
      });
      // As in dpois(), a count within 1e-7 of a whole number is taken to be whole.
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
      return;  // its density depends on the dispersion in no simple way: see shape/tweedie.h
  }
}

}  // namespace keenglm

#endif
