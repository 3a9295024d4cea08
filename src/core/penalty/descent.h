// Proximal Newton iterations for several penalties and folds at once. They share each pass over the
// rows, and a sample's neighbouring penalties share one curvature, so most passes need only scores.
#ifndef KEENGLM_CORE_PENALTY_DESCENT_H
#define KEENGLM_CORE_PENALTY_DESCENT_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/prober.h"
#include "core/penalty/quadratic.h"

namespace keenglm {

struct Evaluated : ProbeTotals {
  Vector beta;
  Vector score;

  bool is_valid() const { return std::isfinite(deviance) && score.allFinite(); }
};

// One sample's way down the path.
struct Track : Sample {
  Evaluated base;  // where its next penalties start from
  Hessian hessian;
  Flags working;
  // The evaluations that a new curvature might have saved.
  double wasted = 0;

  explicit Track(Sample sample) : Sample(std::move(sample)), working(penalty.varying()) {}
};

// The fit of one sample at one penalty.
struct Task {
  Track* track;
  double level;
  Evaluated point;  // the best so far
  // If present, a guess at what the model's score will miss on the first step.
  Vector correction;
  // The next coefficients to try. Once it has converged, a last step that was not tried.
  Vector trial;
  double trial_deviance = 0;
  double violation = infinity;
  bool converged = false;
  bool retreating = false;
  bool met_invalid = false;

  Task(Track& track, double lambda)
      : track(&track), level(lambda * track.weight), point(track.base) {}
};

// When the optimality conditions count as met.
struct Tolerances {
  double relative;  // a share of the scores that the penalty balances
  // For each unit of weight:
  double absolute;
  double most_relative;  // the most that `relative` may allow
  double unpenalised;    // in place of `absolute` at a penalty of 0
  double rounding;
  double deviance_noise;
  bool takes_last_step;
};

class Descent {
 public:
  // A new curvature costs as much as `curvature_price` evaluations of the score.
  Descent(Prober& prober, const Tolerances& tolerances, int max_iterations, double curvature_price)
      : prober_(prober),
        tolerances_(tolerances),
        max_iterations_(max_iterations),
        curvature_price_(curvature_price) {}

  // Evaluates each track's base, with its curvature.
  void restart(const std::vector<Track*>& tracks) const {
    std::vector<Probe> probes;
    probes.reserve(tracks.size());
    for (const Track* track : tracks) probes.push_back({track->base.beta, track->fold, true});
    std::vector<ProbeSums> sums = prober_.ask(probes, tracks[0]->working);
    for (Index k = 0; k < length(tracks); ++k) {
      tracks[k]->base = {sums[k], std::move(probes[k].beta), std::move(sums[k].score)};
      renew(*tracks[k], sums[k]);
    }
  }

  // A track's tasks are adjacent. With roots there is one track. Returns the number of iterations.
  int solve(std::vector<Task>& tasks) const {
    std::vector<Task*> open;
    open.reserve(tasks.size());
    for (Task& task : tasks) open.push_back(&task);
    for (int iteration = 0;; ++iteration) {
      plan(open);
      open.erase(
          std::remove_if(open.begin(), open.end(), [](Task* task) { return task->converged; }),
          open.end());
      if (open.empty() || iteration == max_iterations_) return iteration;
      const std::vector<Probe> probes = choose_probes(open, iteration);
      std::vector<ProbeSums> sums = prober_.ask(probes, open[0]->track->working);
      for (Index k = 0; k < length(open); ++k) {
        if (try_point(*open[k], sums[k]) && probes[k].with_curvature)
          renew(*open[k]->track, sums[k]);
      }
    }
  }

  // The same for a wide design. It works on the columns that are likely to enter, as the strong
  // rules do (Tibshirani and others, 2012), and then checks the rest.
  void solve_screened(std::vector<Task>& tasks) const {
    Track& track = *tasks[0].track;
    Flags likely(track.working.size(), false);
    track.penalty.admit(track.base.beta, track.base.score, tasks.back().level, likely);
    const Flags all = track.penalty.varying();
    for (bool changed = std::exchange(track.working, likely) != likely;;) {
      if (changed) renew_at(track, tasks[tasks.size() / 2].point.beta);
      solve(tasks);
      if (track.working == all) return;
      std::vector<Probe> probes;
      probes.reserve(tasks.size());
      for (const Task& task : tasks) probes.push_back({task.point.beta, track.fold, false});
      std::vector<ProbeSums> sums = prober_.ask(std::move(probes), all);
      changed = false;
      for (Index k = 0; k < length(tasks); ++k) {
        Evaluated& point = tasks[k].point;
        point.score = std::move(sums[k].score);
        changed =
            track.penalty.admit(point.beta, point.score, tasks[k].level, track.working) || changed;
      }
      if (!changed) return;
    }
  }

 private:
  void renew(Track& track, ProbeSums& sums) const {
    track.hessian = prober_.hessian(sums);
    track.wasted = 0;
  }

  void renew_at(Track& track, const Vector& beta) const {
    track.hessian = Hessian();
    renew(track, prober_.ask({{beta, track.fold, true}}, track.working)[0]);
  }

  void plan(const std::vector<Task*>& tasks) const {
    run_parts(prober_.problem.runtime, length(tasks),
              [&](Schedule& schedule, Checkpoint& checkpoint) {
                schedule.serve(checkpoint, [&](Index k) { plan(*tasks[k], checkpoint); });
              });
  }

  // Judges a task's point, and finds its next trial.
  void plan(Task& task, Checkpoint& checkpoint) const {
    if (task.retreating) return;
    const Track& track = *task.track;
    const Evaluated& point = task.point;
    const double pull = track.penalty.pull(point.score, task.level, track.working);
    const double absolute = task.level == 0 ? tolerances_.unpenalised : tolerances_.absolute;
    const double relative =
        std::min(tolerances_.relative * pull, tolerances_.most_relative * track.weight);
    const double tolerance = std::max(absolute * track.weight, relative);
    task.violation = track.penalty.violation(point.beta, point.score, task.level, track.working);
    task.converged = task.violation <= tolerance;
    if (task.converged && !tolerances_.takes_last_step) {
      task.trial = point.beta;
      task.trial_deviance = point.deviance;
      return;
    }
    const Vector score = task.correction.size() > 0 ? point.score + task.correction : point.score;
    const Quadratic model{track.hessian, track.penalty, track.working,
                          task.level,    point.beta,    score};
    QuadraticSolver solver(model);
    task.trial = solver.solve(step_tolerance(task, tolerance), checkpoint);
    task.trial_deviance = point.deviance + 2 * solver.change_in_loss();
  }

  // A step need be no more exact than a shared curvature makes it, which in a wide design is one
  // digit.
  double step_tolerance(const Task& task, double tolerance) const {
    const double rounding =
        std::max(tolerances_.rounding * task.track->weight, 1e-10 * task.violation);
    if (curvature_price_ == 0 || task.level == 0) return rounding;
    const double share = task.converged ? 0.02 : (prober_.uses_roots ? 0.1 : 0);
    return std::max({rounding, share * task.violation, task.converged ? 0 : 0.2 * tolerance});
  }

  // A curvature is bought once the lack of it has cost as much. It is taken amid a track's tasks,
  // or if they are slow to converge at the first, so that they finish in turn by Newton's method.
  std::vector<Probe> choose_probes(const std::vector<Task*>& open, int iteration) const {
    constexpr int slow = 4;
    std::vector<Probe> probes;
    for (Index first = 0; first < length(open); first = length(probes)) {
      Track& track = *open[first]->track;
      for (Index k = first; k < length(open) && open[k]->track == &track; ++k)
        probes.push_back({open[k]->trial, track.fold, false});
      const Index count = length(probes) - first;
      if (iteration > 0) track.wasted += static_cast<double>(count);
      const bool is_due = track.wasted >= curvature_price_ || open[first]->level == 0;
      probes[iteration < slow ? first + count / 2 : first].with_curvature =
          is_due && !prober_.problem.traits.least_squares;
    }
    return probes;
  }

  // Accepts a trial that does not raise the objective, and otherwise shortens the step.
  bool try_point(Task& task, ProbeSums& sums) const {
    Evaluated tried{sums, task.trial, std::move(sums.score)};
    const Track& track = *task.track;
    const auto objective = [&](const Evaluated& at) {
      return at.deviance / 2 + task.level * track.penalty.value(at.beta);
    };
    const bool valid = tried.is_valid();
    const bool lower = valid && objective(tried) <= objective(task.point) +
                                                        tolerances_.deviance_noise * track.weight;
    // A corrected step need not lead downhill at all, so it is planned again.
    const bool corrected = std::exchange(task.correction, {}).size() > 0;
    task.met_invalid = task.met_invalid || !valid;
    task.retreating = !lower && !corrected;
    if (lower) task.point = std::move(tried);
    if (task.retreating)
      task.trial = task.point.beta + (valid ? 0.5 : 0.25) * (task.trial - task.point.beta);
    return lower;
  }

  Prober& prober_;
  Tolerances tolerances_;
  int max_iterations_;
  double curvature_price_;
};

}  // namespace keenglm

#endif
