// The recession cone: the directions in which no row moves against its sign of recession. No finite
// maximum exists exactly when one of them moves some row (Geyer, 2009). Rows join as constraints
// only once they have been violated.
#ifndef KEENGLM_CORE_FIT_CONE_H
#define KEENGLM_CORE_FIT_CONE_H

#include <optional>
#include <unordered_set>
#include <utility>

#include "core/fit/objective.h"
#include "core/solver/cone_projection.h"

namespace keenglm {

class Cone {
 public:
  // Beside the largest movement along a direction, one this small is rounding.
  static constexpr double negligible_share = 1e-9;
  // A larger share than this sets a row aside. The gap keeps rounding from doing so.
  static constexpr double telling_share = 1e-7;

  // Directions combine the rows of `basis`. The objective's rows and constraints bound them.
  Cone(Objective objective, const SparseRows& basis, const Vector& norms)
      : objective_(std::move(objective)),
        basis_(basis.columns()),
        normals_(basis.rows()),
        coordinates_(basis.rows()),
        columns_(basis.columns()),
        norms_(norms) {
    for (Index k = 0; k < basis.rows(); ++k) {
      const double size = basis.row(k).norm(norms);
      basis_.append(basis.row(k), size > 0 ? 1 / size : 1);
    }
    by_column_ = basis_.transposed();
    if (!objective_.constraints) return;
    const SparseRows rates = objective_.constraints->rates(basis_, norms);
    for (Index k = 0; k < rates.rows(); ++k) {
      if (rates.row(k).empty()) continue;
      normals_.append(rates.row(k));
      if (k < objective_.constraints->equalities) normals_.append(rates.row(k), -1);
    }
  }

  const SparseRows& basis() const { return basis_; }
  bool is_constrained() const { return objective_.constraints != nullptr; }
  // False once a search has run out of rounds or of room.
  bool is_decided() const { return decided_; }
  Index passes() const { return passes_; }
  double effort() const { return projection_ ? projection_->effort() : 0; }

  // Also demands sign * x'direction >= 0.
  void constrain(SparseRow x, double sign) {
    SparseRows normal(basis_.rows());
    coordinates_.add(x, by_column_, sign);
    coordinates_.end_row(normal, negligible_share);
    if (normal.nonzeros() == 0) return;
    projection_.reset();
    normals_.append(normal);
  }

  // The sum of the signed rows makes a positive product with every direction that moves one. So its
  // projection onto the cone is such a direction, or zero if there is none. The result is scaled so
  // that a row moves by more than 1 only if it moves by more than rounding.
  std::optional<Vector> separating_direction() {
    SparseRows target(basis_.rows());
    target.append(basis_.times(objective_.ask(RowTotalRequest{objective_.rows, true}).values));
    const SparseRows found = project(target.row(0), 1);
    if (found.nonzeros() == 0) return std::nullopt;
    return found.row(0).dense(basis_.columns()) / (telling_share * reach_);
  }

  // A guess, scaled in the same way, if it is in the cone and moves some row by `least` or more.
  std::optional<Vector> verify(const Vector& guess, double least) {
    if (objective_.constraints && !objective_.constraints->allow(guess, norms_))
      return std::nullopt;
    const Scan found = scan(guess, -infinity, 0);
    if (!(found.highest >= least) || found.lowest < -negligible_share * found.highest)
      return std::nullopt;
    return guess / (telling_share * found.highest);
  }

  // One row: the direction in the cone whose coordinates are nearest to `sign * target`.
  SparseRows project(SparseRow target, double sign) {
    constexpr int most_rounds = 100;
    for (int round = 0; round < most_rounds; ++round) {
      SparseRows direction = project_on_held(target, sign);
      if (direction.nonzeros() == 0 || holds_all_rows_) return direction;
      const Scan found = scan(direction.row(0).dense(basis_.columns()), 0, usual_batch());
      reach_ = found.reach();
      if (reach_ > 0 && found.lowest >= -negligible_share * reach_) return direction;
      // A held row that is still violated means that the direction was rounding error.
      if (!hold(found, negligible_share * reach_)) return SparseRows(basis_.columns(), 1);
    }
    decided_ = false;
    return SparseRows(basis_.columns(), 1);
  }

  // Takes in many distinct rows at once, which spares later searches most of their passes, or all.
  void seed(const Vector& direction) {
    // So many directions come from levels, whose rows are sparse and cheap to hold.
    constexpr Index many_directions = 250;
    const Index most = basis_.rows() > many_directions ? 32 * basis_.rows() : usual_batch();
    const Scan found = scan(direction, infinity, most);
    hold(found, -infinity);
    holds_all_rows_ = length(found.constraints) < most;
  }

 private:
  // A vertex of the cone rests on as many rows as there are directions.
  Index usual_batch() const { return 64 + 4 * basis_.rows(); }

  SparseRows project_on_held(SparseRow target, double sign) {
    // A basis from iterative solves is less exact than one from a factorisation.
    const double noise = objective_.shape.matrix_free ? telling_share : negligible_share / 10;
    if (!projection_) projection_.emplace(normals_, noise, objective_.problem.runtime);
    SparseRows nearest(basis_.rows());
    if (!projection_->project(target, sign, nearest)) decided_ = false;
    nearest.end_row();
    SparseRows direction(basis_.columns());
    columns_.add(nearest.row(0), basis_);
    columns_.end_row(direction);
    return direction;
  }

  Scan scan(const Vector& direction, double cutoff, Index most_constraints) {
    auto request = objective_.scan_request<MovementScan>({}, direction);
    request.by_sign = true;
    request.wanted = {cutoff, 0, most_constraints,
                      basis_.transposed_times(generic_vector(basis_.rows()))};
    ++passes_;
    return objective_.ask(request);
  }

  bool hold(const Scan& found, double noise) {
    const Index known = length(held_);
    for (const RowConstraint& row : found.constraints) {
      if (std::abs(row.value) > noise && held_.insert(row.row).second)
        constrain(row.x->row(0), row.sign);
    }
    return length(held_) > known;
  }

  Objective objective_;
  SparseRows basis_;
  SparseRows by_column_;
  SparseRows normals_;
  SparseSum coordinates_;
  SparseSum columns_;
  Vector norms_;
  std::optional<ConeProjection> projection_;
  std::unordered_set<Index> held_;
  bool holds_all_rows_ = false;
  double reach_ = 0;  // the largest movement along the direction last scanned
  Index passes_ = 0;
  bool decided_ = true;
};

}  // namespace keenglm

#endif
