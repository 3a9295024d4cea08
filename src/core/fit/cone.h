// The cone of directions of recession (Geyer, 2009).
//
// A row *recedes* if it is fitted ever better as its linear predictor goes to infinity, as one with
// a binomial response of 1 is. Its sign of recession is +1 or -1 for that direction, and 0 if it
// has none. A direction of recession changes the coefficients so that each row moves only the way
// it recedes, or not at all. The data are separated exactly when such a direction moves some row.
//
// So every row is a linear constraint on the direction. Only those that some candidate has violated
// are held, and each new candidate is checked against all the rows in a pass.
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
  // A row's movement is rounding if it is below this share of the largest row's.
  static constexpr double negligible_share = 1e-9;
  // A row is separated if it moves by more than this share. The gap between the two is a margin.
  static constexpr double telling_share = 1e-7;

  // The cone lies in the span of the rows of `basis`, and is bounded by the objective's rows and
  // constraints. `norms` are those of the design's columns.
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
  // False once a projection has taken too many rounds, or was too large to attempt.
  bool is_decided() const { return decided_; }
  Index passes() const { return passes_; }
  double effort() const { return projection_ ? projection_->effort() : 0; }

  // Narrows the cone to the directions with sign * x'direction >= 0.
  void constrain(SparseRow x, double sign) {
    SparseRows normal(basis_.rows());
    coordinates_.add(x, by_column_, sign);
    coordinates_.end_row(normal, negligible_share);
    if (normal.nonzeros() == 0) return;
    projection_.reset();
    normals_.append(normal);
  }

  // A direction in the cone that moves some row, if there is one. Any such direction has a positive
  // product with the sum of the rows, each times its sign. So the projection of that sum onto the
  // cone is one, or else is 0. The result is scaled so that the separated rows move by more than 1.
  std::optional<Vector> separating_direction() {
    SparseRows target(basis_.rows());
    target.append(basis_.times(objective_.ask(RowTotalRequest{objective_.rows, true}).values));
    const SparseRows found = project(target.row(0), 1);
    if (found.nonzeros() == 0) return std::nullopt;
    return found.row(0).dense(basis_.columns()) / (telling_share * reach_);
  }

  // Returns a guess, scaled in the same way, if it is in the cone and moves some row by `least`.
  std::optional<Vector> verify(const Vector& guess, double least) {
    if (objective_.constraints && !objective_.constraints->allow(guess, norms_))
      return std::nullopt;
    const Scan found = scan(guess, -infinity, 0);
    if (!(found.highest >= least) || found.lowest < -negligible_share * found.highest)
      return std::nullopt;
    return guess / (telling_share * found.highest);
  }

  // The direction in the cone whose coordinates in the basis are nearest to `sign * target`. It is
  // returned as a matrix of one row.
  SparseRows project(SparseRow target, double sign) {
    // Each round costs a pass, and holds many more rows. A few nearly always suffice.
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

  // Holds many distinct rows at once, which spares later projections most of their passes, or all.
  void seed(const Vector& direction) {
    // More directions than this can only come from factors, whose rows are cheap to hold.
    constexpr Index many_directions = 250;
    const Index most = basis_.rows() > many_directions ? 32 * basis_.rows() : usual_batch();
    const Scan found = scan(direction, infinity, most);
    hold(found, -infinity);
    holds_all_rows_ = length(found.constraints) < most;
  }

 private:
  // A projection rests on at most one row for each direction. A few times that leave it a choice.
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

  // Holds the rows that a scan found, if they move by more than `noise`. False if none is new.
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
  SparseRows by_column_;  // the basis, transposed
  SparseRows normals_;    // the held constraints, in the basis
  // Workspace for sparse products, in the basis and in the design's columns.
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
