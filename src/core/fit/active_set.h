// Keeps steps within the user's constraints and the link's valid range. A step is then the solution
// of a quadratic program: Newton's step, projected onto what is allowed.
//
// If the range has a boundary, as a mean of 0 is under the identity link, each row of the data is a
// linear constraint too. Only the rows that have blocked some step are held in the program, which
// is known as constraint generation. A boundary *attracts* a row whose response lies on it.
#ifndef KEENGLM_CORE_FIT_ACTIVE_SET_H
#define KEENGLM_CORE_FIT_ACTIVE_SET_H

#include <algorithm>
#include <vector>

#include "core/fit/factorizer.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

struct Step {
  Vector direction;
  // The decrease in deviance that the quadratic approximation predicts.
  double decrement = 0;
  // If rounding has left the point just outside a constraint, the step also pays this much deviance
  // to return, which `decrement` does not count.
  double restoring_cost = 0;
  // For each of `binding`, its Lagrange multiplier if that balances much of the score, or else 0.
  std::vector<double> large_multipliers;
  Indices binding;           // the user's constraints that limit the step, in order
  bool on_boundary = false;  // some row limits it
  bool reached = true;       // false if an iterative solver fell short of its accuracy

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

  // From now on each step must end this far from the boundaries, even if it begins outside them.
  // That serves to find a valid start.
  void demand_clearance(double clearance) { demanded_ = clearance; }

  Step step(const Vector& beta, const Vector& score, const Solver& solver,
            const Accuracy& accuracy = {}) const {
    if (rows_.empty() && !objective_.constraints) return Step(solver.solve(score, accuracy));
    const Constraints all = on_step(beta);
    const Index count = all.count();
    Matrix vectors = all.rows.as_columns();
    append_columns(vectors, score);
    // In coordinates where the curvature is the identity, the score is also Newton's step.
    Whitened whitened = solver.whiten(vectors);
    if (objective_.constraints && objective_.sets_rows_aside()) add_flat_directions(whitened);
    const Vector target = whitened.coordinates.col(count);
    Matrix normals = whitened.coordinates.leftCols(count);
    Vector sizes = normals.colwise().norm();
    sizes = (sizes.array() > 0).select(sizes, infinity);
    for (Index k = 0; k < count; ++k) normals.col(k) /= sizes[k];
    const Vector bounds = all.bounds.cwiseQuotient(sizes);
    const NearestPoint nearest(normals, bounds, target, objective_.problem.runtime, all.equalities);
    const bool only_rounding =
        demanded_ == 0 && nearest.point().norm() <= NearestPoint::rounding * target.norm();
    const Vector point = nearest.point() * (only_rounding ? 0 : 1);
    const double predicted = point.dot(2 * target - point);
    Step step({whitened.to_solution(point), std::max(point.squaredNorm(), predicted)});
    step.restoring_cost = step.decrement - predicted;
    // An iterative solver's coordinates are inexact, so its step misses the bounds by a little.
    if (solver.method == Method::iterative) {
      const Vector missed = (all.bounds - all.rows.times(step.direction)).cwiseQuotient(sizes);
      step.direction += whitened.to_solution(nearest.least_shift(missed));
    }
    note_binding(nearest, count - length(rows_), sizes, target.norm(), step);
    return step;
  }

  // The score, rounded so as to give an accurate step. Binding constraints can balance a part of it
  // that is so large that the rest would be lost in its rounding. Taking away most of that part
  // leaves the solution of the quadratic program as it is.
  Vector accurate_score(const Vector& beta, ExactSums sums, const Solver& solver) const {
    // Multipliers are good to more digits than this, so none changes its sign. Three rounds span
    // all the digits that the sums have beyond a double's.
    constexpr double kept_share = 1e-6;
    constexpr int most_rounds = 3;
    const ConstraintsPointer& constraints = objective_.constraints;
    // With rows set aside, a constraint may act along a direction in which there is no score.
    const int rounds = constraints && !objective_.sets_rows_aside() ? most_rounds : 0;
    for (int round = 0; round < rounds; ++round) {
      const Step trial = step(beta, sums.rounded_score(), solver);
      if (trial.binding.empty()) break;
      for (Index k = 0; k < length(trial.binding); ++k) {
        const double removed = (1 - kept_share) * trial.large_multipliers[k];
        for (const auto entry : constraints->rows.row(trial.binding[k]))
          sums.score[entry.column].add_product(removed, entry.value);
      }
    }
    return sums.rounded_score();
  }

  // How near to a boundary a step may take a row.
  double margin(const Vector& beta) const { return clearance(beta).margin; }

  // Adds the rows that block `planned` and solves again, until none does. Returns false if none
  // blocked it in the first place.
  bool replan(const Vector& beta, const Vector& score, const Solver& solver, Step& planned) {
    // Each round adds many rows, so a few suffice. This only guards against an endless loop.
    constexpr int most_rounds = 200;
    int round = 0;
    for (; round < most_rounds && add_blocking_rows(beta, planned.direction); ++round)
      planned = step(beta, score, solver);
    return round > 0;
  }

  // The rows whose mean is on a boundary. Unless `any_row`, only those that it attracts count.
  Scan contacts(const Vector& beta, bool any_row, Index most_listed) const {
    // An attracted row is on it if its mean is within this share of the typical mean. Another row
    // may well have so small a mean of its own.
    constexpr double near_share = 1e-10;
    const Problem& problem = objective_.problem;
    auto request = objective_.scan_request<BoundaryScan>(beta, {});
    // Any row is on it if two more steps, at a tenth of its distance each, would reach the margin.
    request.attracted_margin = 100 * margin(beta);
    request.other_margin = any_row ? request.attracted_margin : -infinity;
    for (const RangeEnd& end : problem.range.ends()) {
      if (!end.is_boundary() || !std::isfinite(end.mean)) continue;
      const double near_mean = end.mean - end.mean_direction * near_share * problem.typical.mean;
      request.attracted_margin =
          std::max(request.attracted_margin, end.distance(problem.family.link(near_mean)));
    }
    request.wanted.most_listed = most_listed;
    return objective_.ask(request);
  }

 private:
  // Each held row costs a solve. So a design wider than this holds only the rows that the boundary
  // attracts. The others never rest on it, and a shorter step keeps them valid.
  static constexpr Index most_columns_to_hold_all = 250;

  const RangeEnd& end_of(Index k) const { return objective_.problem.range.ends()[rows_[k].end]; }

  // The program has the user's `given` constraints first. They were divided by their `sizes`.
  static void note_binding(const NearestPoint& nearest, Index given, const Vector& sizes,
                           double score_size, Step& step) {
    // Rounding in the score leaves a multiplier of this share of it with ten digits or more.
    constexpr double large_share = 1e-3;
    const Vector multipliers = nearest.multipliers();
    Indices active = nearest.active();
    std::sort(active.begin(), active.end());
    for (const Index k : active) {
      step.on_boundary = k >= given;
      if (step.on_boundary) break;
      const bool is_large = std::abs(multipliers[k]) > large_share * score_size;
      step.binding.push_back(k);
      step.large_multipliers.push_back(is_large ? multipliers[k] / sizes[k] : 0);
    }
  }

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

  // Once rows are set aside, there may be directions that change no remaining row but do change the
  // user's constraints. The solver leaves them out, as they have no curvature. Here each becomes a
  // further coordinate, along which a step costs almost nothing. That slight cost is on the step
  // and not on the coefficients, so it does not shift the maximum.
  void add_flat_directions(Whitened& whitened) const {
    // Such a direction moves a constraint this many times as easily as any other does. Each step
    // then leaves a millionth of the error, and the constraints stay far from dependent.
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

  // The margin is as small as it can be while rounding in eta cannot take a row outside.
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

  // Returns false if there are no new ones.
  bool add_blocking_rows(const Vector& beta, const Vector& direction) {
    auto request = objective_.scan_request<FeasibilityScan>(beta, direction);
    request.clearance = clearance(beta);
    // A step rests on at most one row for each column. Twice that many leave it a choice.
    request.wanted.most_constraints = 32 + 2 * std::min(beta.size(), most_columns_to_hold_all);
    request.wanted.fingerprint = generic_vector(beta.size());
    // The normal family's deviance is finite on a boundary, so any row may come to rest there.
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
