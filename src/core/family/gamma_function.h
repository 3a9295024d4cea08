// The log-gamma function in the form that likelihoods need. Written as log_gamma(x) minus
// (x log x - x), it stays small for any x, so that differences of it lose no digits. Unlike
// std::lgamma, nothing here writes to a global variable, so threads may call it.
#ifndef KEENGLM_CORE_FAMILY_GAMMA_FUNCTION_H
#define KEENGLM_CORE_FAMILY_GAMMA_FUNCTION_H

#include <cmath>

namespace keenglm {

constexpr double log_root_two_pi = 0.91893853320467274;

// From this argument on, the terms of Stirling's series below reach double precision. A smaller
// argument is first raised to it by the recurrence gamma(x + 1) = x gamma(x).
constexpr double least_stirling_argument = 15;

// x log x - x - log gamma(x). This is the log density, at its mean of 1, of a gamma variable with
// shape x.
inline double saturated_gamma(double x) {
  double raised = x;
  double product = 1;
  while (raised < least_stirling_argument) product *= raised++;
  const double z = 1 / (raised * raised);
  const double series = 1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680 - z / 1188)));
  const double log_raised = std::log(raised);
  const double at_raised = log_raised / 2 - log_root_two_pi - series / raised;
  if (raised == x) return at_raised;
  return at_raised + std::log(product) + x * (std::log(x) - 1) - raised * (log_raised - 1);
}

// A function's value, and its first two derivatives.
struct Derivatives {
  double value = 0;
  double first = 0;
  double second = 0;
};

// The derivatives are log x - digamma(x) and 1 / x - trigamma(x).
inline Derivatives saturated_gamma_derivatives(double x) {
  Derivatives result{saturated_gamma(x)};
  double raised = x;
  while (raised < least_stirling_argument) {
    const double reciprocal = 1 / raised++;
    result.first += reciprocal;
    result.second -= reciprocal * reciprocal;
  }
  if (raised > x) {
    result.first += std::log(x / raised);
    result.second += 1 / x - 1 / raised;
  }
  const double z = 1 / (raised * raised);
  result.first +=
      0.5 / raised + z * (1.0 / 12 - z * (1.0 / 120 - z * (1.0 / 252 - z * (1.0 / 240 - z / 132))));
  result.second -=
      z *
      (0.5 + (1.0 / 6 - z * (1.0 / 30 - z * (1.0 / 42 - z * (1.0 / 30 - z * 5 / 66)))) / raised);
  return result;
}

}  // namespace keenglm

#endif
