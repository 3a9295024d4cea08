// The Tweedie log density for a power p between 1 and 2, with its derivatives in p (parameter 0)
// and in the log of the dispersion phi (parameter 1).
//
// A Tweedie variable is the sum of a Poisson number of gamma variables. The Poisson mean is
// lambda = mean^(2 - p) / (phi (2 - p)), and each gamma variable has shape alpha = (2 - p) / (p -
// 1). So the density is a series over the Poisson count (Dunn and Smyth, 2005). The series is
// summed only for a mean equal to y, where its terms are moderate. The density at any other mean is
// that one times exp(-deviance / (2 phi)).
#ifndef KEENGLM_CORE_SHAPE_TWEEDIE_H
#define KEENGLM_CORE_SHAPE_TWEEDIE_H

#include <algorithm>
#include <vector>

#include "core/family/likelihood.h"
#include "core/shape/second_order.h"

namespace keenglm {

// The log of y times the density at y when the mean is y. It depends only on lambda and alpha.
// Each thread needs its own, because it remembers the coefficients that it has computed.
class TweedieSeries {
 public:
  explicit TweedieSeries(double alpha) : alpha_(alpha) {}

  // The derivatives are in log(lambda) and alpha.
  SecondOrder operator()(double log_lambda) {
    const double lambda = std::exp(log_lambda);
    // As a function of the count, the terms are a bell around lambda with this standard deviation.
    // Taking every few terms is the trapezoid rule, whose relative error is about
    // exp(-2 (pi deviation / stride)^2). A stride of 2/3 of the deviation makes that 1e-19.
    const double deviation = std::sqrt(lambda / (1 + alpha_));
    const double stride = std::max(std::floor(deviation / 1.5), 1.0);
    // The largest term is next to lambda.
    const double below = std::max(std::floor(lambda), 1.0);
    const double largest =
        std::max(term(below, lambda, log_lambda).value, term(below + 1, lambda, log_lambda).value);
    SecondOrder sum;
    const auto add = [&](double count) {
      const SecondOrder log_term = term(count, lambda, log_lambda);
      sum = sum + exponential_of(log_term + -largest);
      return log_term.value - largest > log_negligible;
    };
    double count = below;
    while (count >= 1 && add(count)) count -= stride;
    count = below + stride;
    while (add(count)) count += stride;
    return logarithm_of(sum) + (largest + std::log(stride));
  }

 private:
  // A term below exp(-37) of the largest is less than the sum's rounding error.
  static constexpr double log_negligible = -37;
  // This bounds a thread's memory to 256 kilobytes.
  static constexpr double most_remembered = 8192;

  struct Coefficient {
    double log_count = not_a_number;
    Derivatives in_alpha;
  };

  // The log of the Poisson probability of the count, times the gamma density given the count.
  SecondOrder term(double count, double lambda, double log_lambda) {
    const Coefficient known = coefficient(count);
    const double gap = count - lambda;
    const double half_deviance = half_poisson_deviance(count, lambda, known.log_count - log_lambda);
    SecondOrder result{known.in_alpha.value - (1 + alpha_) * half_deviance};
    result.gradient = Eigen::Vector2d((1 + alpha_) * gap, known.in_alpha.first - half_deviance);
    result.hessian(0, 0) = -(1 + alpha_) * lambda;
    result.hessian(0, 1) = result.hessian(1, 0) = gap;
    result.hessian(1, 1) = known.in_alpha.second;
    return result;
  }

  // count log(count / lambda) - (count - lambda). Within 2% of lambda those two parts cancel, so a
  // series takes over, whose first omitted term is 1e-19 of the sum (Loader, 2000).
  static double half_poisson_deviance(double count, double lambda, double log_ratio) {
    const double gap = count - lambda;
    if (std::abs(gap) > 0.02 * lambda) return count * log_ratio - gap;
    const double v = gap / (count + lambda);
    const double z = v * v;
    return v * (gap + 2 * count * z * (1.0 / 3 + z * (1.0 / 5 + z * (1.0 / 7 + z / 9))));
  }

  // The part of a term that does not depend on lambda.
  Coefficient coefficient(double count) {
    if (!(count < most_remembered)) return compute_coefficient(count);
    const auto place = static_cast<Index>(count);
    if (place >= length(remembered_)) remembered_.resize(place + 1);
    if (std::isnan(remembered_[place].log_count)) remembered_[place] = compute_coefficient(count);
    return remembered_[place];
  }

  Coefficient compute_coefficient(double count) const {
    const Derivatives gamma = saturated_gamma_derivatives(count * alpha_);
    return {std::log(count),
            {saturated_poisson(count) + gamma.value, count * gamma.first,
             square(count) * gamma.second}};
  }

  double alpha_;
  std::vector<Coefficient> remembered_;
};

class TweedieDensity {
 public:
  TweedieDensity(double power, double dispersion)
      : power_(SecondOrder::parameter(0, power)),
        log_dispersion_(SecondOrder::parameter(1, std::log(dispersion))),
        two_less_(-1.0 * power_ + 2),
        one_less_(-1.0 * power_ + 1),
        log_two_less_(logarithm_of(two_less_)),
        alpha_(-1.0 * two_less_ * reciprocal_of(one_less_)),
        series_(alpha_.value) {}

  // A row's dispersion is the model's divided by its `weight`.
  SecondOrder operator()(double y, double log_mean, double weight) {
    const SecondOrder log_precision = -1.0 * log_dispersion_ + (weight == 1 ? 0 : std::log(weight));
    // A zero is a Poisson count of 0.
    if (y == 0) return -1.0 * exponential_of(log_mean * two_less_ + log_precision - log_two_less_);
    const double log_y = std::log(y);
    const SecondOrder log_scale = log_y * two_less_ + log_precision;
    const double log_ratio = log_mean - log_y;
    const SecondOrder half_deviance = box_cox(log_ratio, two_less_) - box_cox(log_ratio, one_less_);
    return saturated(log_scale) + -log_y - exponential_of(log_scale) * half_deviance;
  }

 private:
  // (ratio^exponent - 1) / exponent, which stays accurate as the exponent nears 0.
  static SecondOrder box_cox(double log_ratio, const SecondOrder& exponent) {
    const double reciprocal = 1 / exponent.value;
    const double less_one = std::expm1(exponent.value * log_ratio);
    const double value = less_one * reciprocal;
    const double first = (log_ratio * (less_one + 1) - value) * reciprocal;
    const double second = (square(log_ratio) * (less_one + 1) - 2 * first) * reciprocal;
    return chain(Derivatives{value, first, second}, exponent);
  }

  // The value of TweedieSeries. `log_scale` is the log of y^(2 - p) / phi, which is the squared
  // ratio of the mean to the standard deviation.
  SecondOrder saturated(const SecondOrder& log_scale) {
    // Beyond a scale of a million (exp(13.8)), rounding spoils the derivatives of the series, and
    // the saddlepoint approximation with one correction is right to 1e-12. Very near p = 1 the
    // density has separate spikes until the scale is also 4 / (p - 1). By exp(30) a double could
    // hardly count the terms.
    const bool smooth =
        log_scale.value > 13.8 && log_scale.value > std::min(std::log(-4 / one_less_.value), 30.0);
    if (!smooth) {
      const SecondOrder log_lambda = log_scale - log_two_less_;
      return chain(series_(log_lambda.value), log_lambda, alpha_);
    }
    const SecondOrder correction = power_ * (power_ + -3) * exponential_of(-1.0 * log_scale);
    return 0.5 * log_scale + -log_root_two_pi + 1.0 / 24 * correction;
  }

  SecondOrder power_;
  SecondOrder log_dispersion_;
  SecondOrder two_less_;  // 2 - p
  SecondOrder one_less_;  // 1 - p
  SecondOrder log_two_less_;
  SecondOrder alpha_;
  TweedieSeries series_;
};

}  // namespace keenglm

#endif
