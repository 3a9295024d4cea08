// A Poisson or negative binomial count, given that it is positive: the count part of a hurdle
// model. Eta is the log of mu, the mean that the count would have without that condition. The
// family's own mean is mu / P(count > 0), which is above 1. At a known theta this is an exponential
// family, so it is fitted like any other.
#ifndef KEENGLM_CORE_FAMILY_TRUNCATED_FAMILY_H
#define KEENGLM_CORE_FAMILY_TRUNCATED_FAMILY_H

#include <algorithm>

#include "core/family/native_family.h"

namespace keenglm {

class TruncatedFamily final : public NativeFamily {
 public:
  TruncatedFamily(const NativeModel& model, const Kernels& kernels)
      : NativeFamily(model, kernels),
        inverse_theta_(model.distribution == Distribution::poisson ? 0 : 1 / model.shape),
        saturated_gain_([this](double y) { return compute_saturated_gain(y); }) {}

  FamilyTraits traits() const override {
    FamilyTraits traits;
    traits.lowest_mean = 1;
    traits.highest_mean = infinity;
    traits.canonical = traits.convex = inverse_theta_ == 0;
    return traits;
  }

  double link(double mean) const override { return eta_for(mean); }

  double starting_eta(double y, double /*prior*/, double /*typical*/) const override {
    return eta_for(std::max(y, 1.0) + 0.1);
  }

  void survey_likelihood(const ResponseBlock& rows, LikelihoodSums& sums) const override {
    NativeFamily::survey_likelihood(rows, sums);
    for (int i = 0; i < rows.count; ++i)
      sums.constant += rows.prior[i] * saturated_gain_(rows.y[i]);
  }

  void row_terms(RowRange range, const double* eta, const double* y, const double* prior,
                 RowTerms& out) const override {
    NativeFamily::row_terms(range, eta, y, prior, out);
    for (int i = 0; i < range.count; ++i) out.deviance[i] += 2 * prior[i] * saturated_gain_(y[i]);
  }

 private:
  // The log of the probability of a zero without the truncation.
  double log_zero(double mu) const {
    return inverse_theta_ == 0 ? -mu : -std::log1p(mu * inverse_theta_) / inverse_theta_;
  }

  // Solves for eta by Newton's method on log(mean - 1), which is nearly linear in eta.
  double eta_for(double mean) const {
    const double excess = std::max(mean - 1, 0.0);
    double eta = std::log(2 * excess / (1 + inverse_theta_));
    // That is the solution for a small excess. Below this one, steps would add more rounding than
    // they remove error.
    if (excess < 1e-7 || std::isinf(excess)) return eta;
    constexpr int most_steps = 30;  // about five are needed
    for (int iteration = 0; iteration < most_steps; ++iteration) {
      const double mu = std::exp(eta);
      const double positive = -std::expm1(log_zero(mu));
      const double reached = mu / positive;
      const double slope = reached * (1 - reached * (1 - positive) / (1 + mu * inverse_theta_));
      const double step = std::log(excess / (reached - 1)) * (reached - 1) / slope;
      eta += step;
      if (std::abs(step) < 1e-7) break;  // the error that is left is the square of the step
    }
    return eta;
  }

  // The greatest log-likelihood that the count y can have with the truncation, less the greatest
  // that it can have without.
  double compute_saturated_gain(double y) const {
    if (y < 1) return 0;  // such a row has no weight
    const double theta = 1 / inverse_theta_;
    // A count of 1 can be fitted with probability 1.
    if (y == 1)
      return inverse_theta_ == 0 ? -saturated_poisson(1) : -saturated_negative_binomial(1, theta);
    // A probability of zero below exp(-40) is lost in rounding.
    if (log_zero(y) < -40) return 0;
    const double mu = std::exp(eta_for(y));
    const double half_deviance =
        y * std::log(y / mu) -
        (inverse_theta_ == 0 ? y - mu : (y + theta) * std::log1p((y - mu) / (mu + theta)));
    return -half_deviance - std::log(-std::expm1(log_zero(mu)));
  }

  double inverse_theta_;  // 0 for a Poisson count
  CountTable<double> saturated_gain_;
};

}  // namespace keenglm

#endif
