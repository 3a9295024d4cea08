// The quadratic program of finding the point nearest to a target, subject to linear constraints.
// Constrained steps, valid starts and directions of separation all come down to it.
#ifndef KEENGLM_CORE_SOLVER_NEAREST_POINT_H
#define KEENGLM_CORE_SOLVER_NEAREST_POINT_H

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/base/runtime.h"

namespace keenglm {

// The dual active-set method of Goldfarb and Idnani (1983), for an identity Hessian. It starts at
// the target, and enforces the most violated constraint until none is left.
class NearestPoint {
 public:
  // The relative error of a product of unit vectors, after a few hundred operations.
  static constexpr double rounding = 1e-13;

  // Each constraint is normals.col(j)'z >= bounds[j], with equality in the first `equalities`. The
  // normals have unit length.
  NearestPoint(const Matrix& normals, const Vector& bounds, Vector target, const Runtime& runtime,
               Index equalities = 0)
      : normals_(normals),
        bounds_(bounds),
        equalities_(equalities),
        point_(std::move(target)),
        basis_(point_.size(), 0),
        ignored_(normals.cols(), false) {
    const double negligible = rounding * point_.norm();
    for (Index j = 0; j < equalities; ++j) {
      if (j % 32 == 31) runtime.poll();
      enforce(j);
    }
    if (equalities > 0) return_to_active_set();
    // Few constraints are enforced more than twice. The limit guards against cycling by rounding.
    const Index most_rounds = 10 * (normals.cols() + point_.size());
    for (Index round = 1; round <= most_rounds; ++round) {
      if (round % 32 == 0) runtime.poll();
      if (bounds.isZero(0) && point_.norm() <= negligible) return;
      Index worst = most_violated();
      if (worst < 0) {
        draw_shortlist();
        worst = most_violated();
      }
      if (worst < 0) return;
      enforce(worst);
      return_to_active_set();
    }
  }

  const Vector& point() const { return point_; }
  // The constraints that it rests on.
  const Indices& active() const { return active_; }
  // The Lagrange multiplier of every constraint: the point is the target plus normals * these.
  Vector multipliers() const {
    Vector all = Vector::Zero(normals_.cols());
    for (Index k = 0; k < size(); ++k) all[active_[k]] = multipliers_[k];
    return all;
  }

  // The shortest vector that raises each active constraint j by amounts[j].
  Vector least_shift(const Vector& amounts) const { return shift_by(gather(amounts, active_)); }

  // Some constraints that contradict each other by more than rounding, if any do.
  const Indices& conflict() const { return conflict_; }

 private:
  // An active constraint whose multiplier would fall at less than this rate is not released.
  static constexpr double least_relief = 10 * rounding;
  // A normal this close to the active ones' span would move the point by its rounding error alone.
  static constexpr double least_independent = 1e3 * rounding;

  Index size() const { return length(active_); }
  double violation(Index j) const { return bounds_[j] - normals_.col(j).dot(point_); }

  double excess(Index j) const {
    return ignored_[j] ? 0 : violation(j) - rounding * std::abs(bounds_[j]);
  }

  // Checking every constraint is the main cost. So the 64 most violated ones are listed, and all
  // are checked again only when none of those is violated any more.
  void draw_shortlist() {
    Vector amounts(normals_.cols());
    for (Index j = 0; j < amounts.size(); ++j) amounts[j] = std::max(0.0, excess(j));
    shortlist_.resize(amounts.size());
    std::iota(shortlist_.begin(), shortlist_.end(), 0);
    const Index count = std::min<Index>(amounts.size(), 64);
    std::partial_sort(shortlist_.begin(), shortlist_.begin() + count, shortlist_.end(),
                      [&](Index a, Index b) { return amounts[a] > amounts[b]; });
    shortlist_.resize(count);
  }

  Index most_violated() const {
    Index worst = -1;
    double largest = rounding * point_.norm();
    for (const Index j : shortlist_) {
      const double amount = excess(j);
      if (amount > largest) {
        largest = amount;
        worst = j;
      }
    }
    return worst;
  }

  // Raises constraint j's multiplier until the constraint holds. The active ones' multipliers fall
  // meanwhile at the rates `relief`, and any that reaches 0 is released.
  void enforce(Index j) {
    double multiplier = 0;
    while (true) {
      Vector along = basis_.transpose() * normals_.col(j);
      Vector across = normals_.col(j) - basis_ * along;
      const Vector again = basis_.transpose() * across;
      across -= basis_ * again;
      along += again;
      Vector relief = along;
      for (Index k = size() - 1; k >= 0; --k) {
        relief[k] /= triangle_(k, k);
        relief.head(k) -= relief[k] * triangle_.col(k).head(k);
      }
      const bool independent = across.norm() > least_independent;
      double amount = independent ? violation(j) / across.squaredNorm() : infinity;
      Index released = -1;
      for (Index k = 0; k < size(); ++k) {
        if (active_[k] >= equalities_ && relief[k] > least_relief &&
            multipliers_[k] < amount * relief[k]) {
          amount = multipliers_[k] / relief[k];
          released = k;
        }
      }
      // The constraint contradicts the active ones, perhaps only by rounding, and is passed over.
      // Callers check the result against the data.
      if (!std::isfinite(amount)) {
        if (conflict_.empty()) note_conflict(j, relief);
        ignored_[j] = true;
        return;
      }
      if (independent) point_ += amount * across;
      for (Index k = 0; k < size(); ++k) multipliers_[k] -= amount * relief[k];
      multiplier += amount;
      if (released < 0) return activate(j, multiplier, along, across);
      release(released);
    }
  }

  // Normal j is the sum of the active normals times `shares`. It conflicts with them if its bound
  // exceeds the same sum of their bounds.
  void note_conflict(Index j, const Vector& shares) {
    Indices members{j};
    double gap = bounds_[j];
    double terms = std::abs(gap);
    for (Index k = 0; k < size(); ++k) {
      if (std::abs(shares[k]) <= least_independent) continue;
      members.push_back(active_[k]);
      gap -= shares[k] * bounds_[active_[k]];
      terms += std::abs(shares[k] * bounds_[active_[k]]);
    }
    if ((j < equalities_ ? std::abs(gap) : gap) > least_relief * terms)
      conflict_ = std::move(members);
  }

  void activate(Index j, double multiplier, const Vector& along, const Vector& across) {
    const Index k = size();
    append_columns(basis_, across.normalized());
    triangle_.conservativeResize(k + 1, k + 1);
    triangle_.row(k).setZero();
    triangle_.col(k).head(k) = along;
    triangle_(k, k) = across.norm();
    active_.push_back(j);
    multipliers_.push_back(multiplier);
    ignored_[j] = true;
  }

  void release(Index k) {
    ignored_[active_[k]] = false;
    active_.erase(active_.begin() + k);
    multipliers_.erase(multipliers_.begin() + k);
    for (Index i = k; i < size(); ++i) triangle_.col(i) = triangle_.col(i + 1);
    for (Index i = k; i < size(); ++i) {
      Eigen::JacobiRotation<double> rotation;
      rotation.makeGivens(triangle_(i, i), triangle_(i + 1, i));
      triangle_.applyOnTheLeft(i, i + 1, rotation.adjoint());
      basis_.applyOnTheRight(i, i + 1, rotation);
    }
    triangle_.conservativeResize(size(), size());
    basis_.conservativeResize(Eigen::NoChange, size());
  }

  // The same as least_shift(), for amounts in the order of `active_`.
  Vector shift_by(Vector amounts) const {
    for (Index k = 0; k < size(); ++k)
      amounts[k] = (amounts[k] - triangle_.col(k).head(k).dot(amounts.head(k))) / triangle_(k, k);
    return basis_ * amounts;
  }

  // Makes the active constraints hold exactly again. A distant target leaves rounding errors that
  // are large beside a solution near 0.
  void return_to_active_set() {
    Vector violations(size());
    for (Index k = 0; k < size(); ++k) violations[k] = violation(active_[k]);
    point_ += shift_by(std::move(violations));
  }

  const Matrix& normals_;
  const Vector& bounds_;
  Index equalities_;
  Vector point_;
  // The active normals are basis_ * triangle_.
  Matrix basis_;
  Matrix triangle_;
  Indices active_;
  std::vector<double> multipliers_;
  Flags ignored_;  // active, or passed over
  Indices shortlist_;
  Indices conflict_;
};

}  // namespace keenglm

#endif
