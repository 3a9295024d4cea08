// A number together with its gradient and Hessian in two parameters. Arithmetic on such numbers
// applies the chain rule, so a formula for a log-likelihood also gives its derivatives.
#ifndef KEENGLM_CORE_SHAPE_SECOND_ORDER_H
#define KEENGLM_CORE_SHAPE_SECOND_ORDER_H

#include "core/base/types.h"
#include "core/family/gamma_function.h"

namespace keenglm {

struct SecondOrder {
  double value = 0;
  Eigen::Vector2d gradient = Eigen::Vector2d::Zero();
  Eigen::Matrix2d hessian = Eigen::Matrix2d::Zero();

  // Parameter 0 or 1 itself.
  static SecondOrder parameter(int which, double value) {
    return {value, Eigen::Vector2d::Unit(which), Eigen::Matrix2d::Zero()};
  }
};

inline SecondOrder operator+(const SecondOrder& a, const SecondOrder& b) {
  return {a.value + b.value, a.gradient + b.gradient, a.hessian + b.hessian};
}

inline SecondOrder operator+(const SecondOrder& a, double b) {
  return {a.value + b, a.gradient, a.hessian};
}

inline SecondOrder operator*(double a, const SecondOrder& b) {
  return {a * b.value, a * b.gradient, a * b.hessian};
}

inline SecondOrder operator-(const SecondOrder& a, const SecondOrder& b) { return a + -1.0 * b; }

inline SecondOrder operator*(const SecondOrder& a, const SecondOrder& b) {
  const Eigen::Matrix2d cross = a.gradient * b.gradient.transpose();
  return {a.value * b.value, a.value * b.gradient + b.value * a.gradient,
          a.value * b.hessian + b.value * a.hessian + cross + cross.transpose()};
}

// f(x), given the derivatives of f at x.
inline SecondOrder chain(const Derivatives& f, const SecondOrder& x) {
  return {f.value, f.first * x.gradient,
          f.first * x.hessian + f.second * x.gradient * x.gradient.transpose()};
}

// f(x, y), given the derivatives of f in its own two arguments.
inline SecondOrder chain(const SecondOrder& f, const SecondOrder& x, const SecondOrder& y) {
  Eigen::Matrix2d jacobian;
  jacobian.col(0) = x.gradient;
  jacobian.col(1) = y.gradient;
  return {f.value, jacobian * f.gradient,
          f.gradient[0] * x.hessian + f.gradient[1] * y.hessian +
              jacobian * f.hessian * jacobian.transpose()};
}

inline SecondOrder exponential_of(const SecondOrder& x) {
  const double value = std::exp(x.value);
  return chain(Derivatives{value, value, value}, x);
}

inline SecondOrder logarithm_of(const SecondOrder& x) {
  return chain(Derivatives{std::log(x.value), 1 / x.value, -1 / square(x.value)}, x);
}

inline SecondOrder reciprocal_of(const SecondOrder& x) {
  const double value = 1 / x.value;
  return chain(Derivatives{value, -square(value), 2 * value * square(value)}, x);
}

}  // namespace keenglm

#endif
