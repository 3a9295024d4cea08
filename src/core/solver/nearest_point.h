// The point nearest to a target that satisfies linear inequalities. Steps along a boundary, valid
// starts and directions of separation are all this problem.
#ifndef KEENGLM_CORE_SOLVER_NEAREST_POINT_H
#define KEENGLM_CORE_SOLVER_NEAREST_POINT_H

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/base/runtime.h"

namespace keenglm {

// The dual active-set method of Goldfarb and Idnani (1983), for an identity Hessian. It ends when
// the Karush-Kuhn-Tucker conditions hold.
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
  // Whether it rests on any constraint from the `first` on.
  bool rests_on_constraint(Index first) const {
    return std::any_of(active_.begin(), active_.end(), [&](Index j) { return j >= first; });
  }
  // Some constraints that contradict each other by more than rounding, if any do.
  const Indices& conflict() const { return conflict_; }

 private:
  static constexpr double least_relief = 10 * rounding;
  // A normal this close to the active ones' span would move the point by its rounding error alone.
  static constexpr double least_independent = 1e3 * rounding;

  Index size() const { return length(active_); }
  double violation(Index j) const { return bounds_[j] - normals_.col(j).dot(point_); }

  double excess(Index j) const {
    return ignored_[j] ? 0 : violation(j) - rounding * std::abs(bounds_[j]);
  }

  // Looking at every constraint is the main cost, so the worst few are dealt with between looks.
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

  // Raises constraint j's multiplier until it holds, releasing active ones that stop pressing.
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
      // It contradicts the active ones, if only by rounding. Callers check against the data.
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

  // Normal j is the sum of the active ones times `shares`, so its bound cannot pass that of theirs.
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

  // A far target leaves rounding errors that are large beside a near solution.
  void return_to_active_set() {
    Vector shift(size());
    for (Index k = 0; k < size(); ++k) {
      shift[k] =
          (violation(active_[k]) - triangle_.col(k).head(k).dot(shift.head(k))) / triangle_(k, k);
    }
    point_ += basis_ * shift;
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
  Flags ignored_;
  Indices shortlist_;
  Indices conflict_;
};

}  // namespace keenglm

#endif
