// Finds starting coefficients that give every row a valid mean. It tries the user's, then a fit to
// a sample of the rows, then the first step of classical IRLS, and last the null model.
#ifndef KEENGLM_CORE_FIT_START_H
#define KEENGLM_CORE_FIT_START_H

#include <algorithm>
#include <optional>
#include <utility>

#include "core/fit/irls.h"

namespace keenglm {

// The fit of the null model. Without an intercept, that is the offset alone.
struct Baseline {
  double intercept;
  double deviance;
  double dispersion;
};

struct Start {
  Point point;
  SolverPointer solver;  // set only for least squares
  int iterations = 0;
};

class StartFinder {
 public:
  StartFinder(Objective& objective, Factorizer& factorizer, const std::optional<Baseline>& baseline)
      : objective_(objective),
        problem_(objective.problem),
        factorizer_(factorizer),
        baseline_(baseline),
        curvature_(newton_curvature(problem_.traits)) {}

  // True if the start of classical IRLS was valid, but had a larger deviance than the null model.
  bool passed_over_response() const { return passed_over_response_; }

  // The start of classical IRLS, however large its deviance is.
  Start from_response() {
    try_response();
    if (!best_) throw NumericalError("no coefficients give every row a valid mean");
    return std::move(*best_);
  }

  Start from_baseline() {
    if (baseline_) consider(baseline_beta(), 0);
    if (!best_) throw NumericalError("no coefficients give every row a valid mean");
    return std::move(*best_);
  }

  // A start for Firth's method, whose equations may have several roots. The one that is wanted lies
  // near the maximum likelihood estimate, shrunk as if by one further row for each coefficient.
  Vector near_maximum(const Vector& start) const {
    Objective whole = objective_;
    const std::optional<Outcome> fitted =
        fit_with_ridge(whole, start, static_cast<double>(start.size()), 1e-3);
    return fitted ? fitted->point.beta() : start;
  }

  // `given` is used unless it is invalid, or has ten times the deviance of the null model.
  Start find(const std::optional<Vector>& given, bool has_starting_eta) {
    if (problem_.traits.least_squares) return solve_least_squares();
    if (given && consider(*given, 0, 10)) return std::move(*best_);
    objective_.single_precision = gains_from_single_precision();
    const bool is_good = (!has_starting_eta && try_sample()) || try_response();
    objective_.single_precision = false;
    if (is_good) return std::move(*best_);
    passed_over_response_ = best_.has_value() && !given;
    if (baseline_) consider(baseline_beta(), 0);
    if (!baseline_ || !objective_.shape.intercept || !best_) try_constant_eta();
    if (!best_) throw NumericalError("no coefficients give every row a valid mean");
    return std::move(*best_);
  }

 private:
  // With fewer numeric columns, reading the rows takes longer than multiplying them.
  bool gains_from_single_precision() const {
    constexpr Index least_columns = 48;
    const Shape& shape = objective_.shape;
    return std::count(shape.is_level.begin(), shape.is_level.end(), false) >= least_columns &&
           shape.row_nonzeros >= least_columns && shape.crossed_count == 0 &&
           !objective_.constraints && !problem_.range.has_boundary();
  }

  Vector baseline_beta() const {
    Vector beta = Vector::Zero(objective_.shape.columns);
    if (objective_.shape.intercept) beta[0] = baseline_->intercept;
    return beta;
  }

  // The coefficients that meet the constraints with the least change in eta.
  Vector within_constraints(const Vector& beta) {
    if (!objective_.constraints || objective_.constraints->hold_at(beta)) return beta;
    if (!metric_) {
      Point system = objective_.evaluate(objective_.linearise(Around::constant));
      metric_ = factorizer_.factorize(system);
    }
    return beta + ActiveSet(objective_, factorizer_)
                      .step(beta, Vector::Zero(beta.size()), *metric_)
                      .direction;
  }

  // Evaluates a start, and keeps it if it is the best so far. Returns true if it is good enough to
  // stop looking: its deviance is at most `most_ratio` times the null model's.
  bool consider(const Vector& beta, int iterations, double most_ratio = 1) {
    if (!beta.allFinite()) return false;
    Point point = objective_.at(within_constraints(beta), curvature_);
    if (!point.is_valid()) return false;
    const double deviance = point.sums.deviance;
    if (!best_ || deviance < best_->point.sums.deviance)
      best_ = Start{std::move(point), {}, iterations};
    if (!baseline_)
      return most_ratio > 1 || (problem_.traits.canonical && !problem_.range.has_boundary());
    return deviance <=
           baseline_->deviance + (most_ratio - 1 + 1e-12) * std::abs(baseline_->deviance);
  }

  // A start need not be exact, so an iterative solver may stop at two digits.
  Vector solve_roughly(const Solver& solver, const Vector& g) {
    return ActiveSet(objective_, factorizer_)
        .step(Vector::Zero(g.size()), g, solver, {1e-4})
        .direction;
  }

  Start solve_least_squares() {
    // Measuring the response from its mean keeps a large mean out of the sums.
    Vector beta = Vector::Zero(objective_.shape.columns);
    if (objective_.shape.intercept && baseline_) beta[0] = baseline_->intercept;
    Point first = objective_.at(beta, Curvature::expected);
    SolverPointer solver = factorizer_.factorize(first);
    beta += ActiveSet(objective_, factorizer_)
                .step(beta, first.sums.score, *solver, one_step_accuracy(first))
                .direction;
    Point solution = objective_.at(beta, Curvature::none);
    if (!solution.is_valid()) throw NumericalError("the response is too large to square");
    return {std::move(solution), std::move(solver), 1};
  }

  // The first step of classical IRLS.
  bool try_response() {
    Point system = objective_.evaluate(objective_.linearise(Around::response));
    if (!system.sums.score.allFinite() || !std::isfinite(system.sums.weight)) return false;
    const SolverPointer solver = factorizer_.factorize(system);
    if (objective_.constraints) metric_ = solver;
    return consider(solve_roughly(*solver, system.sums.score), 1);
  }

  // The coefficients whose eta is nearest to a constant. If the link has a boundary, eta is kept at
  // a distance from it, which shrinks until some coefficients allow it.
  void try_constant_eta() {
    Point system = objective_.evaluate(objective_.linearise(Around::constant));
    const SolverPointer solver = factorizer_.factorize(system);
    const Vector nearest = solver->solve(system.sums.score, {}).x;
    const Vector no_score = Vector::Zero(nearest.size());
    if (!problem_.range.has_boundary()) {
      consider(nearest, 0);
      return;
    }
    const double clearance = problem_.range.distance_to_boundary(problem_.typical.eta);
    ActiveSet active(objective_, factorizer_);
    for (const double fraction : {0.3, 1e-2, 1e-4, 1e-7, 1e-10}) {
      active.demand_clearance(fraction * clearance);
      Step step = active.step(nearest, no_score, *solver);
      active.replan(nearest, no_score, *solver, step);
      if (objective_.at(nearest + step.direction, Curvature::none).is_valid()) {
        consider(nearest + step.direction, 0);
        return;
      }
    }
  }

  // A large fit starts from a fit to evenly spaced blocks of its rows. A ridge keeps that finite
  // for rare levels and rare events, and the result is then judged on all the rows. The sample says
  // nothing of the rows that it missed, so it is used only where the deviance has a single minimum.
  bool try_sample() {
    // A sample needs about 50 rows for each coefficient. With over a quarter of the rows it saves
    // no time, and a sixteenth already costs next to nothing.
    constexpr double most_stride = 16;
    const Shape& shape = objective_.shape;
    const double wanted_rows = std::max(50.0 * static_cast<double>(shape.columns), 8192.0);
    const double stride = std::min(problem_.survey.rows / wanted_rows, most_stride);
    if (!baseline_ || !shape.intercept || stride < 4 || !problem_.traits.convex ||
        shape.crossed_count > 0)
      return false;

    Objective sample = objective_;
    sample.rows.stride = static_cast<Index>(stride);
    const std::optional<Outcome> fitted =
        fit_with_ridge(sample, within_constraints(baseline_beta()), 1,
                       3e-3 * std::sqrt(static_cast<double>(shape.columns)));
    objective_.single_precision = sample.single_precision;
    if (!fitted) return false;
    Vector beta = fitted->point.beta();
    if (fitted->stop == Stop::converged) beta += fitted->step.direction;
    if (objective_.constraints) {
      metric_ = fitted->solver;
    } else if (is_curvature_costly(objective_, *fitted->solver)) {
      improve_cheaply(*fitted, beta);
    }
    return consider(beta, 0) || consider((beta + baseline_beta()) / 2, 0);
  }

  // A rough fit of a few iterations. See ridge_for() for `strength`.
  std::optional<Outcome> fit_with_ridge(Objective& rows, const Vector& start, double strength,
                                        double epsilon) const {
    Control loose;
    loose.max_iterations = 8;
    loose.epsilon = epsilon;
    Factorizer factorizer(rows, loose);
    factorizer.make_exact();
    factorizer.assume_full_rank();
    Point first = rows.at(start, Curvature::expected);
    if (!first.is_valid() || !(first.sums.weight > 0)) return std::nullopt;
    rows.ridge = ridge_for(first, strength);
    rows.add_ridge(first);
    ActiveSet active(rows, factorizer);
    return Irls(rows, factorizer, active, loose).minimize(std::move(first));
  }

  // Takes two steps with the score of all the rows and the sample's curvature. They cost little,
  // and save computing the curvature of all the rows once.
  void improve_cheaply(const Outcome& sampled, Vector& beta) const {
    Point point = objective_.at(beta, Curvature::none);
    if (!point.is_valid()) return;
    // The inverse of a sample's curvature is too large on average, by a few percent at 50 rows for
    // each column, so the steps are shortened.
    const double scale = 0.95 * sampled.point.sums.weight / point.sums.weight;
    const Vector first = scale * sampled.solver->solve(point.sums.score, {}).x;
    if (!(largest_magnitude(first) < objective_.problem.eta_scale())) return;
    const Point next = objective_.at(beta + first, Curvature::none);
    if (!next.is_valid() || next.sums.deviance > point.sums.deviance) return;
    const Vector second = scale * sampled.solver->solve(next.sums.score, {}).x;
    beta += first;
    if (second.dot(next.sums.score) < 0.25 * first.dot(point.sums.score)) beta += second;
  }

  // The ridge of a normal prior under which one level, or one standard deviation of a numeric
  // column, changes eta by about its typical size. For numeric columns it is multiplied by
  // `strength`.
  Vector ridge_for(const Point& first, double strength) const {
    const Shape& shape = objective_.shape;
    Vector ridge = strength * first.sums.information.diagonal(shape) / first.sums.weight;
    for (Index j = 0; j < shape.columns; ++j) {
      if (shape.is_level[j] || !(ridge[j] > 0)) ridge[j] = 1;
    }
    if (shape.intercept) ridge[0] = 0;
    return ridge * (baseline_ ? baseline_->dispersion : 1) / square(problem_.eta_scale());
  }

  Objective& objective_;
  const Problem& problem_;
  Factorizer& factorizer_;
  std::optional<Baseline> baseline_;
  Curvature curvature_;
  std::optional<Start> best_;
  SolverPointer metric_;  // measures distances when a start is moved to meet the constraints
  bool passed_over_response_ = false;
};

}  // namespace keenglm

#endif
