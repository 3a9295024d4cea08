// The directions in which no row moves against its pull. No finite maximum exists exactly when one
// of them moves some row.
#ifndef KEENGLM_CORE_FIT_CONE_H
#define KEENGLM_CORE_FIT_CONE_H

#include <algorithm>
#include <utility>

#include "core/fit/objective.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

class Cone {
 public:
  // Directions are `basis` times coordinates. The objective's rows are the ones that constrain
  // them.
  Cone(Objective objective, Matrix basis, const Vector& norms)
      : objective_(std::move(objective)), basis_(std::move(basis)), normals_(basis_.cols(), 0) {
    for (Index k = 0; k < basis_.cols(); ++k) {
      const double size = basis_.col(k).cwiseProduct(norms).norm();
      if (size > 0) basis_.col(k) /= size;
    }
  }

  const Matrix& basis() const { return basis_; }
  // False once a search has run out of rounds.
  bool is_decided() const { return decided_; }

  // Also demands x'direction >= 0.
  void constrain(const Vector& x) {
    const Vector normal = basis_.transpose() * x;
    if (normal.norm() > 1e-9 * (basis_.cwiseAbs().transpose() * x.cwiseAbs()).norm()) {
      append_columns(normals_, normal.normalized());
    }
  }

  // The sum of the pulled rows makes a positive product with every direction that moves one. So
  // its projection onto the cone is such a direction, or zero if there is none. The result is
  // scaled so that a row moves by more than 1 only if it moves by more than rounding.
  Vector separating_direction() {
    const Vector pulls = objective_.at({}, Curvature::none, Task::pulls).sums.score;
    const Vector direction = project(pulls);
    return direction.size() == 0 ? direction : Vector(direction * (1e7 / reach_));
  }

  // The direction in the cone nearest to basis' gradient; empty if that is zero.
  Vector project(const Vector& gradient) {
    constexpr int most_rounds = 100;
    const Vector target = basis_.transpose() * gradient;
    for (int round = 0; round < most_rounds; ++round) {
      const Vector zeros = Vector::Zero(normals_.cols());
      const Vector nearest =
          NearestPoint(normals_, zeros, target, objective_.problem.runtime).point();
      if (!(nearest.norm() > 1e-10 * target.norm())) return {};
      Vector direction = basis_ * nearest;
      const Findings findings = probe(direction, 0);
      reach_ = std::max(findings.highest, -findings.lowest);
      if (!(reach_ > 0)) return {};
      if (findings.lowest >= -1e-9 * reach_) return direction;
      // A held row that is still violated means that the direction was rounding error.
      if (!hold(findings, 1e-9 * reach_)) return {};
    }
    decided_ = false;
    return {};
  }

  // Takes in a sample of distinct rows, which spares most of the passes of later searches.
  void seed(const Vector& direction) { hold(probe(direction, infinity), 0); }

  Index passes() const { return passes_; }

 private:
  Findings probe(const Vector& direction, double cutoff) {
    Request request = objective_.request(Task::pulled_movement);
    request.direction = direction;
    request.cutoff = cutoff;
    request.candidates = 64 + 4 * basis_.cols();
    request.fingerprint = basis_ * generic_vector(basis_.cols());
    ++passes_;
    return objective_.probe(request);
  }

  bool hold(const Findings& findings, double noise) {
    const Index known = length(held_);
    for (const Candidate& row : findings.candidates) {
      if (std::abs(row.value) <= noise ||
          std::find(held_.begin(), held_.end(), row.row) != held_.end())
        continue;
      held_.push_back(row.row);
      constrain(row.pull * row.x);
    }
    return length(held_) > known;
  }

  Objective objective_;
  Matrix basis_;
  Matrix normals_;
  Indices held_;
  double reach_ = 0;  // the largest movement along the direction last probed
  Index passes_ = 0;
  bool decided_ = true;
};

}  // namespace keenglm

#endif
