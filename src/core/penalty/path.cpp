#include "core/penalty/path.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/descent.h"

namespace keenglm {
namespace {

// A penalty to solve for. One that is not `reported` only shortens the way to the next.
struct Station {
  double lambda;
  bool reported;
};

class PathFitter {
 public:
  PathFitter(const Problem& problem, const Shape& shape, const Control& control,
             const PathOptions& options)
      : problem_(problem),
        shape_(shape),
        control_(control),
        options_(options),
        prober_(problem, shape, control, options.folds),
        builder_(prober_, options.penalty, control.most_dense_columns),
        null_(null_sums()) {}

  Path fit() {
    weigh_folds();
    if ((path_.fold_weights.array() > 0).all()) {
      follow_whole();
      cross_validate();
    }
    path_.passes = prober_.passes;
    return std::move(path_);
  }

 private:
  // Penalties within this ratio are near enough to share a curvature, or a set of working columns.
  static constexpr double near_ratio = 0.7;
  // A fit that leaves less than this share of the null deviance has nothing more to explain.
  static constexpr double exhausted_share = 1e-3;

  Sums null_sums() const {
    const Shape constant = Shape::of_intercept();
    Objective objective(problem_, constant);
    objective.rows.intercept_only = true;
    return objective.at(Vector::Constant(1, options_.start), Curvature::none).sums;
  }

  // Rough processor cycles for an iteration with a new curvature.
  double iteration_cost() const {
    const double row = shape_.score_cost + (prober_.uses_roots ? 0 : shape_.information_cost);
    return problem_.survey.rows * row + (prober_.uses_roots ? 2 : 20) * prober_.hessian_size;
  }

  // Then an iteration takes a fraction of a millisecond, and every point gets Newton's method in
  // full.
  bool is_small() const { return iteration_cost() <= 5e5; }

  // In the score of a column of unit spread.
  double score_rounding() const {
    return 1e-14 * std::sqrt(null_.weight) * std::sqrt(null_.pearson + null_.weighted_eta_squares);
  }

  // The tolerances widen with the cost of an iteration, until that takes some milliseconds. The
  // whole sample's last step then gains about two digits more. A fold gives only its deviance,
  // which with many rows to a column hardly feels the tolerance, and with few does.
  Descent descent(bool for_folds) {
    const double for_sample = !for_folds ? 1 : (prober_.uses_roots ? 0.1 : 10);
    const double slack = is_small() ? 0 : for_sample * std::min(iteration_cost() / 1e7, 1.0);
    const double weight = problem_.survey.weight;
    const double scale = std::sqrt(null_.weight) * std::sqrt(null_.pearson) / weight;
    Tolerances tolerances{};
    tolerances.rounding = score_rounding() / weight;
    tolerances.unpenalised = std::max(control_.epsilon * scale, 10 * tolerances.rounding);
    tolerances.absolute = std::max(100 * slack * control_.epsilon * scale, tolerances.unpenalised);
    tolerances.relative = std::min(10 * slack * std::sqrt(control_.epsilon), 0.01);
    // The objective's error is the square of the score's, so large penalties need a smaller share.
    tolerances.most_relative =
        for_folds || prober_.uses_roots ? infinity : 10 * tolerances.absolute;
    tolerances.deviance_noise = 1e-9 * std::abs(null_.deviance) / weight;
    tolerances.takes_last_step = !for_folds && !problem_.range.has_boundary();
    const double price =
        prober_.uses_roots ? 4 : 2 + 2 * shape_.information_cost / shape_.score_cost;
    return {prober_, tolerances, control_.max_iterations, is_small() ? 0 : price};
  }

  void weigh_folds() {
    constexpr Index most_probes = 64;
    path_.fold_weights.resize(options_.folds.count);
    for (Index first = 0; first < options_.folds.count; first += most_probes) {
      std::vector<Probe> probes;
      for (Index k = first; k < std::min(first + most_probes, options_.folds.count); ++k)
        probes.push_back({{}, k, false});
      Index fold = first;
      for (const ProbeSums& sums : prober_.ask(probes, Flags(shape_.columns, false)))
        path_.fold_weights[fold++] = sums.held_out;
    }
  }

  static void restart(const Descent& descent, Track& track, const Vector& beta) {
    track.base.beta = beta;
    descent.restart({&track});
    if (!track.base.is_valid())
      throw NumericalError("the model without its penalised terms gives some row no valid mean");
  }

  // With roots, a track starts with the unpenalised columns alone, but needs the scores of all.
  void score_all(Track& track) {
    if (prober_.uses_roots)
      track.base.score =
          prober_.ask({{track.base.beta, track.fold, false}}, track.penalty.varying())[0].score;
  }

  // Newton's steps shrink quickly near a maximum. Under separation they keep their length, and move
  // rows only the way they recede.
  bool is_diverging(const Task& task) const {
    constexpr double telling_move = 1e-2;
    const auto& ends = problem_.range.ends();
    if (!ends[0].is_at_infinity() && !ends[1].is_at_infinity()) return false;
    const Objective objective(problem_, shape_);
    auto request = objective.scan_request<MovementScan>({}, task.trial - task.point.beta);
    if (request.direction.isZero(1e-12)) return false;
    request.by_sign = true;
    const Scan scan = objective.ask(request);
    return scan.highest > telling_move * problem_.eta_scale() &&
           scan.lowest > -telling_move * scan.highest;
  }

  // The least penalty that keeps every penalised coefficient at 0, if alpha were 1.
  double lasso_limit(const Track& track) const {
    const Penalty& penalty = track.penalty;
    const PenaltySpec& spec = options_.penalty;
    const Vector& score = track.base.score;
    if (penalty.pull(score, infinity, penalty.varying()) <= 10 * score_rounding()) return 0;
    double level = 0;
    for (const Index j : penalty.singles) {
      if (penalty.is_penalised[j])
        level = std::max(level, std::abs(score[j]) /
                                    (spec.factors[j] * (spec.standardize ? penalty.spread[j] : 1)));
    }
    for (const Group& group : penalty.groups) {
      const double factor =
          spec.factors[group.columns[0]] * std::sqrt(static_cast<double>(group.columns.size()));
      level = std::max(level, group.root.forward(gather(score, group.columns)).norm() / factor);
    }
    return level / track.weight;
  }

  bool is_wide() const {
    return static_cast<double>(shape_.columns - (shape_.intercept ? 1 : 0)) > problem_.survey.rows;
  }

  Vector default_lambda(double limit) const {
    // No finite ridge penalty gives zeros, so its path starts where they are nearly reached.
    constexpr double least_alpha = 1e-3;
    const double first = limit / std::max(options_.penalty.alpha, least_alpha);
    if (first == 0 || options_.count == 1) return Vector::Constant(1, first);
    return first *
           Vector::LinSpaced(options_.count, 0, std::log(is_wide() ? 1e-2 : 1e-4)).array().exp();
  }

  void plan_stations(const Vector& lambda, double zeroing) {
    // After a long jump, screening would admit nearly every column.
    const bool fills_gaps = prober_.uses_roots && std::isfinite(zeroing);
    double last = zeroing;
    for (Index k = 0; k < lambda.size(); ++k) {
      while (fills_gaps && near_ratio * last > std::max(lambda[k], 1e-4 * zeroing))
        stations_.push_back({last *= near_ratio, false});
      stations_.push_back({lambda[k], true});
      last = std::min(last, lambda[k]);
    }
  }

  // The end of the stations that are solved along with `first`.
  Index batch_end(Index first, Index most) const {
    // One curvature is exact for least squares.
    const bool any_distance = problem_.traits.least_squares && !prober_.uses_roots;
    const Index limit = std::min(length(stations_), first + (any_distance ? 4 : 1) * most);
    Index last = first + 1;
    while (last < limit &&
           (any_distance || stations_[last].lambda > near_ratio * stations_[first].lambda))
      ++last;
    return last;
  }

  void solve(const Descent& descent, std::vector<Task>& tasks) const {
    if (prober_.uses_roots) return descent.solve_screened(tasks);
    descent.solve(tasks);
  }

  bool is_blocked(const Task& task) const {
    return !task.converged && task.met_invalid && problem_.range.has_boundary();
  }

  void report(const Task& task, double lambda) {
    const double deviance =
        (task.converged ? task.trial_deviance : task.point.deviance) + task.point.clipping;
    path_.points.push_back({lambda, task.converged ? task.trial : task.point.beta,
                            problem_.deviance_is_adjusted() ? deviance : std::max(deviance, 0.0),
                            task.violation / task.track->weight, task.converged});
  }

  // Whether a point is one at which the path cannot go on.
  PathEnd end_at(const Task& task) const {
    if (is_blocked(task)) return PathEnd::boundary;
    if (task.level == 0 && is_diverging(task)) return PathEnd::separation;
    return PathEnd::complete;
  }

  // Whether the path has no reason to go past a point. Ridge penalties that were asked for are all
  // solved.
  PathEnd end_after(const Task& task) const {
    if (problem_.deviance_is_adjusted() ||
        !(task.point.deviance < exhausted_share * options_.null_deviance))
      return PathEnd::complete;
    if (task.track->is_separable) return PathEnd::separation;
    const bool can_interpolate = static_cast<double>(shape_.columns) >= problem_.survey.rows;
    return can_interpolate && (options_.lambda.size() == 0 || options_.penalty.alpha == 1)
               ? PathEnd::saturation
               : PathEnd::complete;
  }

  // Returns false if the path ends here.
  bool arrive(const Task& task, Index station) {
    const bool is_last = station + 1 == length(stations_);
    path_.end = end_at(task);
    if (path_.end != PathEnd::complete && !path_.points.empty()) return false;
    if (!prober_.uses_roots && !is_small()) guide_.push_back(task.point);
    if (!stations_[station].reported) {
      path_.end = PathEnd::complete;
      return true;
    }
    report(task, stations_[station].lambda);
    reached_ = station + 1;
    if (path_.end != PathEnd::complete) path_.points.back().converged = false;
    if (path_.end == PathEnd::complete && (!is_last || task.level == 0))
      path_.end = end_after(task);
    return path_.end == PathEnd::complete;
  }

  // Fits the unpenalised columns alone, and leaves the track there.
  Task fit_unpenalised(const Descent& descent, Track& track) {
    track.working = track.penalty.unpenalised();
    Vector beta = Vector::Zero(shape_.columns);
    if (shape_.intercept) beta[0] = options_.start;
    restart(descent, track, beta);
    std::vector<Task> tasks{{track, 0}};
    descent.solve(tasks);
    restart(descent, track, tasks[0].converged ? tasks[0].trial : tasks[0].point.beta);
    score_all(track);
    if (!prober_.uses_roots) track.working = track.penalty.varying();
    start_ = track.base.beta;
    return std::move(tasks[0]);
  }

  // What a track's model would miss of the change in the whole sample's score between two points. A
  // fold's own score changes by nearly the same.
  Vector correction(const Track& track, const Evaluated& from, const Evaluated& to) const {
    Vector image;
    return track.weight / problem_.survey.weight * (to.score - from.score) +
           track.hessian.times(sequence(0, shape_.columns), to.beta - from.beta, image);
  }

  // That miss is nearly smooth in lambda, so a parabola through three of the stations before
  // `first` foretells it at one that is no further ahead than they reach back.
  Vector extrapolated_correction(const Track& track, Index first, Index station) const {
    constexpr Index gap = 2;
    const Index base = first - 1;
    if (guide_.empty() || base < 2 * gap) return {};
    const auto distance = [&](Index k) { return stations_[k].lambda - stations_[base].lambda; };
    const double ahead = distance(station);
    const double near = distance(base - gap);
    const double far = distance(base - 2 * gap);
    if (-ahead > far) return {};
    const auto miss = [&](Index k) { return correction(track, guide_[base], guide_[k]); };
    return ahead / (far - near) *
           ((far - ahead) / near * miss(base - gap) + (ahead - near) / far * miss(base - 2 * gap));
  }

  void follow_whole() {
    constexpr Index batch = 4;
    const Descent whole = descent(false);
    Track track(std::move(builder_.measure({none})[0]));
    path_.spread = track.penalty.spread;
    const Task unpenalised = fit_unpenalised(whole, track);
    const double limit = lasso_limit(track);
    const double zeroing = limit == 0 ? 0 : limit / options_.penalty.alpha;
    plan_stations(options_.lambda.size() > 0 ? options_.lambda : default_lambda(limit), zeroing);
    const bool is_stuck = end_at(unpenalised) != PathEnd::complete;
    Index first = 0;
    for (; first < length(stations_) &&
           (is_stuck || stations_[first].lambda >= (1 - 1e-12) * zeroing);
         ++first) {
      if (!arrive(unpenalised, first)) return;
    }
    while (first < length(stations_)) {
      std::vector<Task> tasks;
      const Index last = batch_end(first, is_small() && problem_.source.is_in_memory() ? 1 : batch);
      for (Index k = first; k < last; ++k)
        tasks.emplace_back(track, stations_[k].lambda).correction =
            extrapolated_correction(track, first, k);
      solve(whole, tasks);
      for (const Task& task : tasks) {
        if (!arrive(task, first++)) return;
      }
      track.base = std::move(tasks.back().point);
      show_progress(first);
    }
  }

  void cross_validate() {
    // Folds go down the path together, as many as have curvatures that fit in 64 MB.
    const auto together = static_cast<Index>(
        prober_.uses_roots ? 1 : std::clamp(8e6 / (prober_.hessian_size + 1), 1.0, 16.0));
    const Index count = options_.folds.count;
    stations_.resize(reached_);
    path_.held_out.setConstant(count, length(path_.points), not_a_number);
    for (Index first = 0; first < count; first += together)
      follow_folds(sequence(first, std::min(together, count - first)));
  }

  std::vector<Track*> start_folds(const Descent& descent, std::vector<Track>& tracks) {
    std::vector<Track*> live;
    for (Track& track : tracks) {
      if (prober_.uses_roots) track.working = track.penalty.unpenalised();
      track.base.beta = (track.penalty.spread.array() > 0).select(start_, 0);
      live.push_back(&track);
    }
    descent.restart(live);
    for (Track& track : tracks) score_all(track);
    live.erase(std::remove_if(live.begin(), live.end(),
                              [](Track* track) { return !track->base.is_valid(); }),
               live.end());
    return live;
  }

  void follow_folds(const Indices& folds) {
    const Descent held = descent(true);
    std::vector<Track> tracks;
    for (Sample& sample : builder_.measure(folds)) tracks.emplace_back(std::move(sample));
    std::vector<Track*> live = start_folds(held, tracks);
    const Index batch = prober_.uses_roots || !problem_.source.is_in_memory() ? 4 : 1;
    Index point = 0;
    for (Index first = 0, last = 0; first < length(stations_) && !live.empty(); first = last) {
      last = batch_end(first, batch);
      std::vector<Task> tasks;
      for (Track* track : live) {
        for (Index k = first; k < last; ++k) {
          Task& task = tasks.emplace_back(*track, stations_[k].lambda);
          if (first > 0 && !guide_.empty())
            task.correction = correction(*track, guide_[first - 1], guide_[k]);
        }
      }
      solve(held, tasks);
      for (Index k = first; k < last; ++k) {
        if (stations_[k].reported) record_folds(tasks, k - first, last - first, point++);
      }
      live.clear();
      for (Index k = last - first - 1; k < length(tasks); k += last - first) {
        if (!is_blocked(tasks[k])) live.push_back(tasks[k].track);
        tasks[k].track->base = std::move(tasks[k].point);
      }
      show_progress((1 + folds[0]) * length(stations_) + length(folds) * last);
    }
  }

  // A row that is held out may get no valid mean, and its deviance is then infinite.
  void record_folds(const std::vector<Task>& tasks, Index first, Index stride, Index point) {
    for (Index k = first; k < length(tasks); k += stride) {
      const double deviance = tasks[k].point.held_out;
      if (tasks[k].converged)
        path_.held_out(tasks[k].track->fold, point) = std::fmin(deviance, infinity);
    }
  }

  void show_progress(Index done) const {
    if (options_.progress) options_.progress(done, (1 + options_.folds.count) * length(stations_));
  }

  const Problem& problem_;
  const Shape& shape_;
  const Control& control_;
  const PathOptions& options_;
  Prober prober_;
  PenaltyBuilder builder_;
  Sums null_;
  std::vector<Station> stations_;
  Index reached_ = 0;             // the stations up to the last that was reported
  Vector start_;                  // the fit of the unpenalised columns
  std::vector<Evaluated> guide_;  // the whole sample's point at each station
  Path path_;
};

}  // namespace

Path fit_path(const Problem& problem, const Shape& shape, const Control& control,
              const PathOptions& options) {
  return PathFitter(problem, shape, control, options).fit();
}

}  // namespace keenglm
