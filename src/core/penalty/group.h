// The columns of a term that the group lasso selects whole.
#ifndef KEENGLM_CORE_PENALTY_GROUP_H
#define KEENGLM_CORE_PENALTY_GROUP_H

#include <algorithm>

#include "core/solver/dense.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

// The multiples of a penalty's two parts: lambda times alpha, and lambda times 1 - alpha.
struct Lambda {
  double lasso = 0;
  double ridge = 0;

  bool is_zero() const { return lasso == 0 && ridge == 0; }
};

// With LL' the covariance of the columns, b = L'beta are the orthonormalised coefficients. The
// penalty is lambda.lasso * lasso * |b| + lambda.ridge * ridge * |b|^2 / 2.
struct Group {
  Indices columns;
  Triangle root;
  double lasso = 0;
  double ridge = 0;
  // Any constraints on the term, as normals.col(k)'b >= bounds[k], with normals of unit length.
  Matrix normals;
  Vector bounds;

  bool is_constrained() const { return bounds.size() > 0; }

  Vector orthonormalised(const Vector& beta) const {
    Vector b(beta.size());
    for (Index j = 0; j < b.size(); ++j)
      b[j] = root.lower().col(j).tail(b.size() - j).dot(beta.tail(b.size() - j));
    return b;
  }

  // L g, which turns a score for b into one for beta.
  Vector original_score(const Vector& g) const {
    Vector product = Vector::Zero(g.size());
    for (Index j = 0; j < g.size(); ++j)
      product.tail(g.size() - j) += g[j] * root.lower().col(j).tail(g.size() - j);
    return product;
  }

  // The part of the score that neither the penalty nor a constraint balances.
  Vector excess(const Vector& beta, const Vector& score, Lambda lambda) const {
    const Vector b = orthonormalised(beta);
    const double norm = b.norm();
    Vector g = root.forward(score);
    if (norm > 0) g -= (lambda.lasso * lasso / norm + lambda.ridge * ridge) * b;
    if (is_constrained()) g = feasible_direction(b, g);
    if (norm == 0) g = shrunk(g, lambda.lasso * lasso);
    return original_score(g);
  }

  // The feasible b that minimises |b - target|^2 / 2 + threshold * |b|.
  Vector proximal_point(const Vector& target, double threshold) const {
    if (!is_constrained()) return shrunk(target, threshold);
    if (bounds.isZero(0)) return shrunk(nearest(normals, bounds, target), threshold);
    // The solution is the feasible point nearest to s * target, where s = |b| / (|b| + threshold).
    // Bisection finds s to the last bit.
    double low = 0;
    double high = 1;
    for (int halving = 0; halving < 53; ++halving) {
      const double s = (low + high) / 2;
      ((1 - s) * nearest(normals, bounds, s * target).norm() > s * threshold ? low : high) = s;
    }
    return nearest(normals, bounds, low * target);
  }

 private:
  static Vector shrunk(const Vector& v, double threshold) {
    const double norm = v.norm();
    return (norm > threshold ? 1 - threshold / norm : 0) * v;
  }

  static Vector nearest(const Matrix& normals, const Vector& bounds, const Vector& target) {
    // This may run on any thread, so it must not ask R about interrupts.
    const Runtime uninterrupted{nullptr, 1, [] {}};
    return NearestPoint(normals, bounds, target, uninterrupted).point();
  }

  // The nearest vector to g along which b can move without breaking a constraint.
  Vector feasible_direction(const Vector& b, const Vector& g) const {
    // A constraint binds if its slack is only the rounding of a projection and two triangular
    // solves.
    const double rounding = 1e3 * NearestPoint::rounding * b.norm();
    Indices binding;
    for (Index k = 0; k < bounds.size(); ++k) {
      if (normals.col(k).dot(b) - bounds[k] <= rounding) binding.push_back(k);
    }
    if (binding.empty()) return g;
    return nearest(gather_columns(normals, binding), Vector::Zero(length(binding)), g);
  }
};

}  // namespace keenglm

#endif
