// The families whose arithmetic runs in the kernels.
#ifndef KEENGLM_CORE_FAMILY_NATIVE_FAMILY_H
#define KEENGLM_CORE_FAMILY_NATIVE_FAMILY_H

#include <algorithm>
#include <array>

#include "core/family/likelihood.h"

namespace keenglm {

// Newton's method on the log of the tail probability. That function is concave, so the steps never
// diverge, and five of them are enough from this start.
inline double normal_quantile(double probability) {
  const double tail = std::min(probability, 1 - probability);
  double x = std::sqrt(-2 * std::log(2 * tail));
  for (int step = 0; step < 5 && std::isfinite(x); ++step) {
    const double upper = std::erfc(x / std::sqrt(2.0)) / 2;
    x += std::log(upper / tail) * upper / std::exp(-x * x / 2 - log_root_two_pi);
  }
  return probability < 0.5 ? -x : x;
}

class NativeFamily : public Family {
 public:
  NativeFamily(const NativeModel& model, const Kernels& kernels)
      : model_(model), kernels_(kernels) {}

  FamilyTraits traits() const override {
    FamilyTraits traits;
    traits.normal = is(Distribution::normal);
    traits.gamma = is(Distribution::gamma);
    traits.outruns_range = traits.normal || (is_probability() && !is(Distribution::binomial));
    traits.clips_zeros = traits.gamma && model_.quasi;
    traits.unitless = model_.link != Link::power;
    traits.least_squares = traits.normal && has_power(1);
    traits.canonical = is_canonical();
    traits.log_linear = is(Distribution::poisson) && traits.canonical;
    traits.convex = traits.canonical || is_convex();
    if (!(traits.normal && (has_power(1) || has_power(-1)))) {
      traits.lowest_mean = 0;
      traits.highest_mean = is_probability() ? 1 : infinity;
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

  // The link of a response at an end of the range is infinite, so the response is moved inward.
  double starting_eta(double y, double prior, double typical) const override {
    if (is_probability()) return link((prior * std::clamp(y, 0.0, 1.0) + 0.5) / (prior + 1));
    if (is(Distribution::normal) && has_power(1)) return y;
    const double nudge = 0.1 * (counts() ? std::min(std::abs(typical), 1.0) : std::abs(typical));
    if (is(Distribution::normal) && has_power(-1)) return link(y == 0 ? nudge : y);
    return link(counts() ? y + nudge : (y > 0 ? y : nudge));
  }

  void survey_likelihood(const ResponseBlock& rows, LikelihoodSums& sums) const override {
    if (!model_.quasi) add_likelihood_sums(model_, rows, sums);
  }

  const NativeModel* native_model() const override { return &model_; }

  void row_terms(RowRange range, const double* eta, const double* y, const double* prior,
                 RowTerms& out) const override {
    kernels_.row_terms(model_, eta, y, prior, range.padded(), out);
  }

 private:
  bool is(Distribution distribution) const { return model_.distribution == distribution; }
  bool has_power(double power) const {
    return model_.link == Link::power && model_.link_power == power;
  }
  bool is_probability() const {
    return is(Distribution::binomial) || is_probability_link(model_.link);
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

  // The common links, beside the canonical one, under which the deviance is known to be convex.
  bool is_convex() const {
    if (is(Distribution::binomial))
      return model_.link != Link::cauchit && model_.link != Link::power;
    if (is(Distribution::poisson)) return has_power(1) || has_power(0.5);
    return model_.link == Link::log &&
           (is(Distribution::gamma) || is(Distribution::negative_binomial) ||
            (is(Distribution::tweedie) && model_.shape < 2));
  }

  NativeModel model_;
  const Kernels& kernels_;
};

}  // namespace keenglm

#endif
