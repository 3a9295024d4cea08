// A path from start to end: the fit of the unpenalised columns, the grid of lambda, the whole
// sample's solutions, and then those of each fold.
#include "core/penalty/path.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "core/penalty/held_out.h"
#include "core/penalty/path_solver.h"

namespace keenglm {
namespace {

class PathFitter {
 public:
  PathFitter(const Problem& problem, const Shape& shape, const Control& control,
             const PathOptions& options)
      : problem_(problem),
        shape_(shape),
        options_(options),
        solver_(problem, shape, control, options) {}

  Path fit() {
    path_.validation.fold_weights = solver_.loss().fold_weights();
    if ((path_.validation.fold_weights.array() > 0).all()) {
      fit_whole_sample();
      cross_validate();
    }
    path_.passes = solver_.loss().passes;
    return std::move(path_);
  }

 private:
  void fit_whole_sample() {
    SamplePath whole = std::move(solver_.make_samples({none})[0]);
    path_.sd = whole.penalty.sd;
    start_ = Vector::Unit(shape_.columns, 0) * (shape_.intercept ? options_.start : 0);
    if (!solver_.start(whole, start_))
      throw NumericalError("the model without its penalised terms gives some row no valid mean");
    start_ = whole.current.beta;
    path_.separation = std::exchange(whole.direction, {});
    choose_grid(whole);
    solver_.use_row_space_if_it_suits(whole);
    const std::vector<GridPoint>& grid = solver_.grid();
    for (Index next = 0; next < length(grid) && path_.end == PathEnd::complete;) {
      std::vector<PointFit> fits;
      bool is_separated = false;
      if (grid[next].lambda == 0) {
        is_separated = solver_.solve_without_penalty(whole, fits);
      } else {
        fits = solver_.solve({&whole}, next, solver_.batch_end(next, false));
      }
      for (auto fit = fits.begin(); fit != fits.end() && path_.end == PathEnd::complete; ++fit)
        record(*fit, next++, is_separated);
      show_progress(next);
    }
    if (whole.row_space) whole.row_space->restore(path_.points);
  }

  void choose_grid(const Sample& whole) {
    const double alpha = options_.penalty.alpha;
    const double first_lasso =
        first_lasso_lambda(whole.penalty, whole.current, 10 * solver_.score_rounding());
    Vector lambda = options_.lambda;
    if (lambda.size() == 0) {
      const RidgeScale ridge(whole.penalty, options_.penalty, solver_.null_weight(), whole.weight);
      const Index slopes = shape_.columns - (shape_.intercept ? 1 : 0);
      lambda = default_lambda(first_lasso, ridge, alpha, options_.count,
                              static_cast<double>(slopes) > problem_.survey.observations);
    }
    const double first = first_lasso == 0 ? 0 : first_lasso / alpha;
    double highest = infinity;
    if (solver_.screens()) highest = first;
    // The margin is for a lambda that was computed in another order, as glmnet's first one is.
    solver_.set_grid(fill_gaps(lambda, highest), (1 - 1e-12) * first);
  }

  bool is_blocked(const PointFit& fit) const {
    return !fit.has_converged() && fit.met_invalid && problem_.range.has_boundary();
  }

  // Reports the fit at grid point k, unless the path ends before it. The first point is reported in
  // any case, and marked if it failed.
  void record(const PointFit& fit, Index k, bool is_separated) {
    const std::vector<GridPoint>& grid = solver_.grid();
    const bool has_failed = is_blocked(fit) || is_separated;
    if (has_failed && (grid[k].is_reported || !path_.points.empty()))
      path_.end = is_separated ? PathEnd::separation : PathEnd::boundary;
    if (!grid[k].is_reported || (has_failed && !path_.points.empty())) return;
    const double deviance = fit.deviance() + fit.best.totals.clipping;
    path_.points.push_back({grid[k].lambda, fit.solution(),
                            problem_.deviance_is_adjusted() ? deviance : std::max(deviance, 0.0),
                            fit.violation / fit.sample->weight,
                            fit.has_converged() && !has_failed});
    reached_ = k + 1;
    if (!has_failed && (reached_ < length(grid) || grid[k].lambda == 0)) path_.end = end_after(fit);
  }

  // Whether the path has a reason to stop after this point.
  PathEnd end_after(const PointFit& fit) const {
    // A fit that leaves less than this fraction of the null deviance has nothing more to explain.
    // glmnet stops at the same point.
    constexpr double exhausted_fraction = 1e-3;
    if (problem_.deviance_is_adjusted() ||
        !(fit.best.totals.deviance < exhausted_fraction * options_.null_deviance))
      return PathEnd::complete;
    if (fit.sample->is_separable) return PathEnd::separation;
    // With a ridge part, the solution stays unique and stable even as it interpolates the data.
    const bool can_interpolate =
        static_cast<double>(shape_.columns) >= problem_.survey.observations;
    return can_interpolate && options_.penalty.alpha == 1 ? PathEnd::saturation : PathEnd::complete;
  }

  void cross_validate() {
    const Index count = options_.folds.count;
    CrossValidation& validation = path_.validation;
    validation.deviance.setConstant(count, length(path_.points), not_a_number);
    validation.measure = validation.deviance;
    validation.scored_weights = validation.fold_weights;
    const Index at_once = solver_.folds_at_once();
    for (Index first = 0; first < count; first += at_once)
      fit_folds(sequence(first, std::min(at_once, count - first)));
  }

  void fit_folds(const Indices& folds) {
    std::vector<SamplePath> samples = solver_.make_samples(folds);
    std::vector<SamplePath*> going;
    for (SamplePath& sample : samples) {
      if (solver_.start_fold(sample, start_)) going.push_back(&sample);
    }
    const std::vector<GridPoint>& grid = solver_.grid();
    Index reported = 0;
    for (Index first = 0, last = 0; first < reached_ && !going.empty(); first = last) {
      last = std::min(solver_.batch_end(first, true), reached_);
      const std::vector<PointFit> fits = solver_.solve(going, first, last);
      const Index each = last - first;
      for (Index k = 0; k < each; ++k) {
        if (!grid[first + k].is_reported) continue;
        for (Index s = 0; s < length(going); ++s) record_fold(fits[s * each + k], reported);
        ++reported;
      }
      for (Index s = length(going) - 1; s >= 0; --s) {
        if (is_blocked(fits[(s + 1) * each - 1])) going.erase(going.begin() + s);
      }
      show_progress((1 + folds[0]) * length(grid) + length(folds) * last);
    }
  }

  void record_fold(const PointFit& fit, Index point) {
    if (!fit.has_converged()) return;
    const Index fold = fit.sample->fold;
    const HeldOut& sums = fit.best.totals.held_out;
    CrossValidation& validation = path_.validation;
    validation.scored_weights[fold] = sums.weight;
    validation.deviance(fold, point) = mean_deviance(sums);
    validation.measure(fold, point) = held_out_measure(sums, options_.folds.measure);
  }

  void show_progress(Index done) const {
    if (options_.progress)
      options_.progress(done, (1 + options_.folds.count) * length(solver_.grid()));
  }

  const Problem& problem_;
  const Shape& shape_;
  const PathOptions& options_;
  PathSolver solver_;
  Vector start_;       // the whole sample's fit of the unpenalised columns
  Index reached_ = 0;  // the number of grid points up to the last that was reported
  Path path_;
};

}  // namespace

Path fit_path(const Problem& problem, const Shape& shape, const Control& control,
              const PathOptions& options) {
  for (const Indices& group : options.penalty.groups) {
    if (length(group) > control.most_dense_columns) throw TooWide(std::to_string(length(group)));
  }
  return PathFitter(problem, shape, control, options).fit();
}

}  // namespace keenglm
