// Keeps steps inside the user's constraints and the link's valid range. Each row is a linear
// constraint on the coefficients too, but only those that have blocked a step are held (constraint
// generation). A step is the Newton step, projected onto what they all allow.
#ifndef KEENGLM_CORE_FIT_ACTIVE_SET_H
#define KEENGLM_CORE_FIT_ACTIVE_SET_H

#include <algorithm>
#include <vector>

#include "core/fit/factorizer.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

struct Step {
  Vector direction;
  // The fall in deviance that the quadratic model promises.
  double decrement = 0;
  bool on_boundary = false;
  bool reached = true;  // see Solution

  Step() = default;
  explicit Step(Solution solution)
      : direction(std::move(solution.x)),
        decrement(solution.quadratic),
        reached(solution.reached) {}
};

class ActiveSet {
 public:
  ActiveSet(const Objective& objective, const Factorizer& factorizer)
      : objective_(objective), factorizer_(factorizer) {}

  bool empty() const { return rows_.empty(); }
  void forget() { rows_.clear(); }

  // From now on steps must end this far inside, wherever they begin. It finds a valid start.
  void demand_clearance(double clearance) { demanded_ = clearance; }

  Step step(const Vector& beta, const Vector& score, const Solver& solver,
            const Accuracy& accuracy = {}) const {
    if (rows_.empty() && !objective_.constraints) return Step(solver.solve(score, accuracy));
    const Constraints all = on_step(beta);
    const Index count = all.count();
    Matrix vectors = all.rows.as_columns();
    append_columns(vectors, score);
    Whitened whitened = solver.whiten(vectors);
    if (objective_.constraints && objective_.sets_rows_aside()) add_flat_directions(whitened);
    const Vector target = whitened.coordinates.col(count);
    Matrix normals = whitened.coordinates.leftCols(count);
    Vector bounds(count);
    for (Index k = 0; k < count; ++k) {
      const double size = normals.col(k).norm() > 0 ? normals.col(k).norm() : infinity;
      normals.col(k) /= size;
      bounds[k] = all.bounds[k] / size;
    }
    const NearestPoint nearest(normals, bounds, target, objective_.problem.runtime, all.equalities);
    const bool blocked =
        demanded_ == 0 && nearest.point().norm() <= NearestPoint::rounding * target.norm();
    const Vector point = nearest.point() * (blocked ? 0 : 1);
    Step step({whitened.to_solution(point),
               std::max(point.squaredNorm(), point.dot(2 * target - point))});
    step.on_boundary = nearest.rests_on_constraint(count - length(rows_));
    return step;
  }

  // Takes in the rows that block `planned` and plans again, until none does. Returns false if
  // none blocked it in the first place.
  bool replan(const Vector& beta, const Vector& score, const Solver& solver, Step& planned) {
    constexpr int most_rounds = 200;
    int round = 0;
    for (; round < most_rounds && learn(beta, planned.direction); ++round)
      planned = step(beta, score, solver);
    return round > 0;
  }

  // The rows whose mean is on a boundary. Unless `any_row`, only those that it attracts count.
  Scan contacts(const Vector& beta, bool any_row, Index most_listed) const {
    // A mean this near an end, beside the typical mean, is at the end.
    constexpr double near_share = 1e-10;
    const Problem& problem = objective_.problem;
    auto request = objective_.scan_request<BoundaryScan>(beta, {});
    request.margin = 100 * clearance(beta).margin;
    for (const RangeEnd& end : problem.range.ends()) {
      if (!end.is_boundary() || !std::isfinite(end.mean)) continue;
      const double near_mean = end.mean - end.mean_direction * near_share * problem.typical.mean;
      request.margin = std::max(request.margin, end.distance(problem.family.link(near_mean)));
    }
    request.any_row = any_row;
    request.wanted.most_listed = most_listed;
    return objective_.ask(request);
  }

 private:
  // Each held row costs a solve. In a wider design than this, a row that the boundary repels is not
  // held, since a shorter step clears it too.
  static constexpr Index most_columns_to_hold_all = 250;

  const RangeEnd& end_of(Index k) const { return objective_.problem.range.ends()[rows_[k].end]; }

  // What a step from `beta` must meet: the user's constraints, and then those of the rows.
  Constraints on_step(const Vector& beta) const {
    Constraints all{SparseRows(beta.size()), {}, 0};
    if (const auto& given = objective_.constraints)
      all = {given->rows, -given->slack(beta), given->equalities};
    all.bounds.conservativeResize(all.count() + length(rows_));
    const Clearance least = clearance(beta);
    for (Index k = 0; k < length(rows_); ++k) {
      const double distance =
          end_of(k).distance(rows_[k].offset + rows_[k].x->row(0).dot(beta.data()));
      // A start may put a row right on the boundary, where any rounding would take it outside.
      const double required = distance < least.margin / 100
                                  ? least.margin
                                  : least.required(distance, rows_[k].attracted);
      all.bounds[all.count()] = required - distance;
      all.rows.append(rows_[k].x->row(0), -end_of(k).eta_direction);
    }
    return all;
  }

  // Once rows are set aside, a direction may move the user's constraints but no row. The solver
  // leaves it out, so it joins as a coordinate that is nearly free. The slight cost falls on the
  // step and not on the coefficients, and so does not shift the maximum.
  void add_flat_directions(Whitened& whitened) const {
    // Each step then leaves a millionth of the error, and the normals stay far from dependent.
    constexpr double ease = 1e3;
    const Aliasing& aliasing = factorizer_.aliasing();
    const SparseRows rates =
        objective_.constraints->rates(aliasing.null_space, aliasing.norms).transposed();
    const Vector sizes = whitened.coordinates.colwise().norm();
    Indices moving;
    std::vector<double> reaches;
    for (Index k = 0; k < rates.rows(); ++k) {
      if (rates.row(k).empty()) continue;
      double reach = 0;
      for (const auto entry : rates.row(k))
        reach = std::max(reach, sizes[entry.column] / std::abs(entry.value));
      moving.push_back(k);
      reaches.push_back(reach);
    }
    if (moving.empty()) return;
    const double widest = *std::max_element(reaches.begin(), reaches.end());
    const Index solved = whitened.coordinates.rows();
    whitened.coordinates.conservativeResize(solved + length(moving), Eigen::NoChange);
    SparseRows flat(aliasing.null_space.columns());
    for (Index k = 0; k < length(moving); ++k) {
      const double borrowed = widest > 0 ? widest : 1;
      const double scale = ease * (reaches[k] > 0 ? reaches[k] : borrowed);
      whitened.coordinates.row(solved + k) = scale * rates.row(moving[k]).dense(sizes.size());
      flat.append(aliasing.null_space.row(moving[k]), scale);
    }
    whitened.to_solution = [flat, solved, back = std::move(whitened.to_solution)](const Vector& z) {
      return Vector(back(z.head(solved)) + flat.transposed_times(z.tail(flat.rows())));
    };
  }

  // Near enough to a boundary to be on it, yet clear of rounding in eta.
  Clearance clearance(const Vector& beta) const {
    if (demanded_ > 0) return {demanded_, true};
    double largest = objective_.problem.eta_scale();
    for (const RowConstraint& row : rows_) {
      double terms = std::abs(row.offset);
      for (const auto entry : row.x->row(0)) terms += std::abs(entry.value * beta[entry.column]);
      largest = std::max(largest, terms);
    }
    return {least_rounding * largest, false};
  }

  bool learn(const Vector& beta, const Vector& direction) {
    auto request = objective_.scan_request<FeasibilityScan>(beta, direction);
    request.clearance = clearance(beta);
    request.wanted.most_constraints = 32 + 2 * std::min(beta.size(), most_columns_to_hold_all);
    request.wanted.fingerprint = generic_vector(beta.size());
    // Under the normal family the deviance stays finite on a boundary, which so repels no row.
    const bool holds_all = beta.size() <= most_columns_to_hold_all || demanded_ > 0 ||
                           objective_.problem.traits.normal;
    const Index known = length(rows_);
    for (RowConstraint& found : objective_.ask(request).constraints) {
      const auto same = [&](const RowConstraint& row) {
        return row.row == found.row && row.end == found.end;
      };
      if ((holds_all || found.attracted) &&
          std::none_of(rows_.begin(), rows_.begin() + known, same))
        rows_.push_back(std::move(found));
    }
    return length(rows_) > known;
  }

  const Objective& objective_;
  const Factorizer& factorizer_;
  std::vector<RowConstraint> rows_;
  double demanded_ = 0;
};

}  // namespace keenglm

#endif
