// Takes samples from the start of a path down its grid, a few values of lambda at a time.
#ifndef KEENGLM_CORE_PENALTY_PATH_SOLVER_H
#define KEENGLM_CORE_PENALTY_PATH_SOLVER_H

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "core/penalty/column_loss.h"
#include "core/penalty/lambda_grid.h"
#include "core/penalty/row_space.h"
#include "core/penalty/sums_loss.h"
#include "core/penalty/unpenalised.h"
#include "core/penalty/warm_start.h"

namespace keenglm {

// A sample on its way down the path.
struct SamplePath : Sample {
  Vector means;              // of the columns; 0 if there is no intercept
  Indices empty;             // the absorbed columns that are 0 in all of its rows
  bool is_at_limit = false;  // its unpenalised columns are separated
  Trend trend;
  std::optional<RowSpace> row_space;
};

class PathSolver {
 public:
  PathSolver(const Problem& problem, const Shape& shape, const Control& control,
             const PathOptions& options)
      : problem_(problem),
        shape_(shape),
        control_(control),
        options_(options),
        null_(null_sums()),
        history_(problem.survey.weight, problem.runtime) {
    loss_ = &by_sums_.emplace(problem, shape, options);
    if (suits_columns(problem, shape) || length(shape.narrow) > control.most_dense_columns) {
      // A problem that would be cheap to solve exactly from its sums is still solved exactly.
      loss_ = &by_columns_.emplace(problem, shape, options, by_sums_->looseness());
      by_sums_.reset();
    }
  }

  Loss& loss() const { return *loss_; }
  bool screens() const { return loss_->screens(); }
  double null_weight() const { return null_.weight; }
  double score_rounding() const { return tolerances(false).rounding * problem_.survey.weight; }

  // How many folds go down the path together.
  Index folds_at_once() const {
    // Each has a thread for its descent. With sums they also share passes, and there may be as many
    // as have Hessians that fit in 64 MB.
    return screens() ? 4
                     : static_cast<Index>(std::clamp(8e6 / (loss_->hessian_size + 1), 1.0, 16.0));
  }

  std::vector<SamplePath> make_samples(const Indices& folds) const {
    // Far below any curvature that matters, and above the rounding of a Hessian.
    constexpr double damping_fraction = 1e-13;
    std::vector<SamplePath> samples(folds.size());
    std::vector<Moments> moments = loss_->moments(folds);
    for (Index k = 0; k < length(folds); ++k) {
      SamplePath& sample = samples[k];
      sample.fold = folds[k];
      sample.weight = moments[k].weight();
      sample.is_separable = moments[k].totals.interior_rows == 0;
      sample.penalty = PenaltyBuilder(options_.penalty, shape_, moments[k], problem_.runtime)
                           .build(loss_->eliminated);
      sample.damping = damping_fraction * null_.weight * sample.penalty.sd.cwiseAbs2();
      sample.means = (shape_.intercept ? 1 / sample.weight : 0) * moments[k].sums;
      for (Index j = 0; j < shape_.absorbed; ++j) {
        if (moments[k].mean_square(j) == 0) sample.empty.push_back(j);
      }
      if (!by_sums_ || by_sums_->absorbs()) continue;
      // The null model's weights are nearly a multiple of the prior ones, which saves a Hessian.
      sample.hessian = std::move(moments[k].cross_products);
      sample.hessian->scale(null_.weight / problem_.survey.weight);
      if (shape_.intercept) sample.hessian->eliminate_intercept();
    }
    return samples;
  }

  // Fits the unpenalised columns, starting from their values in `start`, and then scores all the
  // columns. Returns false if that start is not valid.
  bool start(SamplePath& sample, const Vector& start) const {
    Vector beta = sample.penalty.least_penalised();
    for (Index j = 0; j < shape_.columns; ++j) {
      if (sample.penalty.sd[j] > 0 && !sample.penalty.is_penalised[j]) beta[j] = start[j];
    }
    sample.penalty.make_feasible(beta);
    const ProximalNewton newton = newton_for(sample);
    if (!UnpenalisedFitter(*loss_, problem_, newton).start_path(sample, beta)) return false;
    sample.is_at_limit = sample.direction.size() > 0;
    loss_->screen(sample, sample.current, {});
    return true;
  }

  // `flat_from` is the lambda from which on the whole sample's solution is its start.
  void set_grid(std::vector<GridPoint> grid, double flat_from) {
    grid_ = std::move(grid);
    flat_from_ = flat_from;
  }
  const std::vector<GridPoint>& grid() const { return grid_; }

  void use_row_space_if_it_suits(SamplePath& sample) const {
    if (!screens() || options_.penalty.alpha > 0 || grid_.back().lambda == 0 ||
        !RowSpace::suits(by_columns_->design(), sample.penalty))
      return;
    sample.row_space.emplace(by_columns_->design(), sample.means, problem_.runtime, sample);
    evaluate_again(sample);
  }

  // The same two steps for a fold. Held-out rows of an absorbed level that it lacks are not scored.
  bool start_fold(SamplePath& sample, const Vector& whole_start) const {
    if (!start(sample, whole_start)) return false;
    if (!sample.empty.empty() && sample.direction.size() == 0)
      sample.direction.setZero(shape_.columns);
    for (const Index j : sample.empty) sample.direction[j] = not_a_number;
    if (sample.direction.size() > 0) evaluate_again(sample);
    use_row_space_if_it_suits(sample);
    return true;
  }

  // The end of the grid points that are solved along with `first`.
  Index batch_end(Index first, bool for_folds) const {
    // Four queries share the cost of loading a block of rows. Folds share it already, unless each
    // pass reads files. Least squares needs no new Hessian however far it goes.
    const bool is_shared = for_folds && problem_.source.is_in_memory();
    const bool is_exact = problem_.traits.least_squares;
    const Index most = screens() ? 1 : (is_shared ? 1 : Index{4}) * (is_exact ? 4 : 1);
    Index last = first + 1;
    while (last < std::min(length(grid_), first + most) && grid_[last].lambda > 0 &&
           (is_exact || grid_[last].lambda > near_lambda_ratio * grid_[first].lambda))
      ++last;
    return last;
  }

  // Returns each sample's fits at the grid points from `first` up to `last`.
  std::vector<PointFit> solve(const std::vector<SamplePath*>& samples, Index first, Index last) {
    std::vector<PointFit> fits;
    fits.reserve(samples.size() * (last - first));
    for (SamplePath* sample : samples) {
      for (Index k = first; k < last; ++k) fits.push_back(prepare(*sample, first, k));
    }
    newton_for(*samples[0]).solve(fits, screens());
    for (Index k = 0; k < length(fits); ++k) {
      SamplePath& sample = *samples[k / (last - first)];
      const double lambda = grid_[first + k % (last - first)].lambda;
      sample.trend.add(lambda, fits[k].solution());
      if (sample.fold == none && corrects()) history_.add(lambda, fits[k].best);
      if ((k + 1) % (last - first) == 0) sample.current = fits[k].best;
    }
    return fits;
  }

  // The same for the whole sample at a lambda of 0. Returns true if the data are separated.
  bool solve_without_penalty(SamplePath& sample, std::vector<PointFit>& fit) const {
    fit = {{sample, {}, {}}};
    // If the start was a limit, its rows that are fitted exactly are no news.
    const ProximalNewton newton = newton_for(sample);
    return UnpenalisedFitter(*loss_, problem_, newton)
               .solve(fit, screens(), !sample.is_at_limit)
               .size() > 0;
  }

 private:
  // The path works on X or on X'WX, whichever has fewer numbers. But least squares aside, X'WX must
  // be formed again and again. A dense X that stays in the L2 cache is then quicker, even if it has
  // many times as many numbers.
  static bool suits_columns(const Problem& problem, const Shape& shape) {
    const double size = problem.survey.rows * shape.row_nonzeros;
    const bool is_dense = 2 * shape.row_nonzeros > static_cast<double>(shape.columns);
    const bool is_favoured = size <= 1e5 && is_dense && !problem.traits.least_squares;
    return size <
           (is_favoured ? 16 : 1) * static_cast<double>(length(shape.narrow) * shape.columns);
  }

  Sums null_sums() const {
    const Shape constant = Shape::of_intercept();
    Objective objective(problem_, constant);
    objective.rows.intercept_only = true;
    return objective.at(Vector::Constant(1, options_.start), Curvature::none).sums;
  }

  void evaluate_again(Sample& sample) const {
    Evaluation again = std::move(loss_->evaluate({{&sample, sample.current.beta, screens()}})[0]);
    sample.current = std::move(again.iterate);
    if (again.hessian) sample.hessian = std::move(again.hessian);
  }

  PathTolerances tolerances(bool for_folds) const {
    return {problem_, null_, control_.epsilon, *loss_, for_folds};
  }

  ProximalNewton newton_for(const Sample& sample) const {
    return {*loss_, problem_, tolerances(sample.fold != none), control_.max_iterations};
  }

  // Least squares has no miss to correct, and the other losses do not keep the whole Hessian.
  bool corrects() const {
    return by_sums_ && !by_sums_->absorbs() && !problem_.traits.least_squares;
  }

  Lambda split(double lambda) const {
    return {options_.penalty.alpha * lambda, (1 - options_.penalty.alpha) * lambda};
  }

  PointFit prepare(SamplePath& sample, Index first, Index k) const {
    const double lambda = grid_[k].lambda;
    // The columns for the next lambda are chosen when this one is checked. Their scores are taken
    // to grow half as fast as lambda falls, a milder form of the strong rules (Tibshirani and
    // others, 2012). A column that this misses is caught by the next check.
    const double next = k + 1 < length(grid_) ? grid_[k + 1].lambda : lambda;
    PointFit fit(sample, split(lambda), split(lambda > 0 ? next * std::sqrt(next / lambda) : 0));
    const bool is_whole = sample.fold == none;
    if (is_whole && lambda >= flat_from_) return fit;
    fit.takes_last_step = is_whole && !problem_.range.has_boundary() && !screens();
    fit.must_step = is_whole && screens();
    Vector guess = sample.trend.continued_to(lambda, sample.penalty);
    if (corrects()) {
      fit.correction = is_whole ? history_.correction_for_whole(sample, lambda)
                                : history_.correction_for_fold(sample, first - 1, k);
    }
    // Without a correction, the guess is a better centre for the model than the last solution is.
    if (guess.size() > 0 && !corrects() && !problem_.traits.least_squares) {
      fit.trial = std::move(guess);
      fit.state = PointFit::State::speculating;
    } else {
      fit.guess = std::move(guess);
    }
    return fit;
  }

  const Problem& problem_;
  const Shape& shape_;
  const Control& control_;
  const PathOptions& options_;
  Sums null_;
  std::optional<SumsLoss> by_sums_;
  std::optional<ColumnLoss> by_columns_;
  Loss* loss_;  // whichever of those two there is
  std::vector<GridPoint> grid_;
  double flat_from_ = infinity;
  ScoreHistory history_;
};

}  // namespace keenglm

#endif
