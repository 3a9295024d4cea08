// The log-likelihood of a negative binomial count, with its derivatives in log(theta). An infinite
// theta gives the Poisson log-likelihood.
#ifndef KEENGLM_CORE_SHAPE_COUNT_LIKELIHOOD_H
#define KEENGLM_CORE_SHAPE_COUNT_LIKELIHOOD_H

#include "core/family/likelihood.h"

namespace keenglm {

class CountLikelihood {
 public:
  explicit CountLikelihood(double theta)
      : theta_(theta), saturated_([theta](double y) { return saturated_at(y, theta); }) {}

  // The model whose kernel gives the `mean` and the `deviance` that the functions below take.
  NativeModel model(Link link, double link_power) const {
    return {is_poisson() ? Distribution::poisson : Distribution::negative_binomial, theta_, link,
            link_power};
  }

  bool is_poisson() const { return std::isinf(theta_); }

  Derivatives of_count(double y, double mean, double deviance) const {
    Derivatives result = saturated_(y);
    result.value -= deviance / 2;
    if (is_poisson()) return result;
    const double error = (y - mean) / (mean + theta_);
    // Near -1, the rounding of `error` would be magnified by log1p().
    const double log_ratio =
        error > -0.5 ? std::log1p(error) : std::log((y + theta_) / (mean + theta_));
    const double first = theta_ * (log_ratio - error);
    result.first += first;
    result.second += first + square(theta_ * error) / (y + theta_);
    return result;
  }

  // Of a count that is known to be positive: the log of P(count > 0) is subtracted.
  Derivatives of_positive_count(double y, double mean, double deviance) const {
    const double log_zero = is_poisson() ? -mean : -theta_ * std::log1p(mean / theta_);
    const Derivatives zero = of_count(0, mean, -2 * log_zero);
    const double positive = -std::expm1(log_zero);
    const double odds = (1 - positive) / positive;
    const Derivatives whole = of_count(y, mean, deviance);
    return {whole.value - std::log(positive), whole.first + odds * zero.first,
            whole.second + odds * (zero.second + square(zero.first) / positive)};
  }

  // The second derivative of of_count(), by log(mean) and log(theta).
  double mixed_derivative(double y, double mean) const {
    return is_poisson() ? 0 : theta_ * mean * (y - mean) / square(mean + theta_);
  }

 private:
  // The log-likelihood when the mean is y.
  static Derivatives saturated_at(double y, double theta) {
    if (y == 0 || std::isinf(theta)) return {saturated_poisson(y)};
    const Derivatives own = saturated_gamma_derivatives(theta);
    const Derivatives shifted = saturated_gamma_derivatives(theta + y);
    const double first = theta * (own.first - shifted.first);
    return {saturated_poisson(y) + own.value - shifted.value, first,
            first + square(theta) * (own.second - shifted.second)};
  }

  double theta_;
  CountTable<Derivatives> saturated_;
};

}  // namespace keenglm

#endif
