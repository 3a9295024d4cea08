// Proximal Newton iterations (Lee, Sun and Saunders, 2014) for several lambdas and folds at once.
// They share each pass over the rows. A sample's neighbouring lambdas also share one Hessian, so
// most passes compute only scores.
#ifndef KEENGLM_CORE_PENALTY_PROXIMAL_NEWTON_H
#define KEENGLM_CORE_PENALTY_PROXIMAL_NEWTON_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/coordinate_descent.h"
#include "core/penalty/tolerances.h"

namespace keenglm {

// The fit of one sample at one lambda.
struct PointFit {
  enum class State {
    at_best,      // the next trial is to be planned from `best`
    speculating,  // the trial rests on a warm start, and is dropped if it does not help
    stepping,  // the trial is a Newton step or a part of one, and is cut back if it does not help
    converged
  };

  Sample* sample;
  Lambda lambda;
  Lambda screening;  // at which the working blocks are chosen; no more than `lambda`
  // Once the conditions hold, should one more step be taken, without evaluating it?
  bool takes_last_step = false;
  // Otherwise, should one step be taken even if the warm start meets them?
  bool must_step = false;
  Iterate best;
  State state = State::at_best;
  // Warm starts, if present: a guess at the solution, and at what the quadratic model's score will
  // miss on the way there.
  Vector guess;
  Vector correction;
  Vector trial;               // the next coefficients to evaluate; in the end, the solution
  double trial_deviance = 0;  // as the quadratic model has it
  // For momentum: where the last Newton step led, and how many in a row have gone the same way.
  Vector last_target;
  double steps_onward = 0;
  double violation = infinity;
  PathTolerances::Targets tolerance{};
  double extra_products = 0;  // in the last step: see CoordinateDescent
  int steps = 0;              // that have been planned
  bool met_invalid = false;   // some trial gave a row no valid mean

  PointFit(Sample& sample, Lambda lambda, Lambda screening)
      : sample(&sample), lambda(lambda), screening(screening), best(sample.current) {}

  bool has_converged() const { return state == State::converged; }
  const Vector& solution() const { return has_converged() ? trial : best.beta; }
  double deviance() const { return has_converged() ? trial_deviance : best.totals.deviance; }
};

class ProximalNewton {
 public:
  ProximalNewton(Loss& loss, const Problem& problem, const PathTolerances& tolerances,
                 int max_iterations)
      : loss_(loss), problem_(problem), tolerances_(tolerances), max_iterations_(max_iterations) {}

  // The fits of one sample must be adjacent. Without `screens`, only the working blocks are fitted.
  void solve(std::vector<PointFit>& fits, bool screens) const {
    std::vector<PointFit*> open;
    open.reserve(fits.size());
    for (PointFit& fit : fits) open.push_back(&fit);
    for (int iteration = 0;; ++iteration) {
      plan(open, screens);
      open.erase(std::remove_if(open.begin(), open.end(),
                                [](const PointFit* fit) { return fit->has_converged(); }),
                 open.end());
      if (open.empty() || iteration == max_iterations_) return;
      std::vector<Evaluation> evaluations = loss_.evaluate(choose_trials(open, iteration));
      for (Index k = 0; k < length(open); ++k) accept_or_cut(*open[k], evaluations[k]);
    }
  }

  // Moves a fit to the evaluated point, unless that is invalid or has a higher objective.
  bool accept(PointFit& fit, Evaluation& evaluation) const {
    Sample& sample = *fit.sample;
    const auto objective = [&](const Iterate& at) {
      return at.totals.deviance / 2 + sample.penalty.value(at.beta, fit.lambda, sample.working);
    };
    const double noise = tolerances_.deviance_noise * sample.weight;
    if (!evaluation.iterate.is_valid() ||
        objective(evaluation.iterate) > objective(fit.best) + noise)
      return false;
    fit.best = std::move(evaluation.iterate);
    fit.state = PointFit::State::at_best;
    if (evaluation.hessian) {
      sample.hessian = std::move(evaluation.hessian);
      sample.extra_evaluations = 0;
    }
    return true;
  }

  // The step from an evaluation that has its own Hessian, for a fit that has no penalty.
  Vector step_from(Evaluation evaluation, Sample& sample) const {
    PointFit fit(sample, {}, {});
    fit.best = std::move(evaluation.iterate);
    fit.violation = 0;
    std::swap(sample.hessian, evaluation.hessian);
    find_steps({&fit}, {sample.hessian->reduce(fit.best.score)});
    std::swap(sample.hessian, evaluation.hessian);
    return fit.trial - fit.best.beta;
  }

 private:
  // Most fits need no more iterations than this.
  static constexpr int slow_iterations = 4;

  // Judges each fit's best point, and finds its next trial.
  void plan(const std::vector<PointFit*>& fits, bool screens) const {
    std::vector<PointFit*> stepping;
    std::vector<ReducedScore> scores;
    for (PointFit* fit : fits) {
      if (fit->state != PointFit::State::at_best) continue;
      judge(*fit, screens);
      // A last step gains a digit or two, which the point may have already. Without a penalty, the
      // step is also the test for separation.
      const bool is_exact =
          fit->violation <= fit->tolerance.stopping / 100 && !fit->lambda.is_zero();
      if (fit->has_converged() && (!fit->takes_last_step || is_exact)) {
        fit->trial = fit->best.beta;
        fit->trial_deviance = fit->best.totals.deviance;
        continue;
      }
      Vector score = fit->best.score;
      if (fit->state == PointFit::State::speculating) score += std::exchange(fit->correction, {});
      stepping.push_back(fit);
      scores.push_back(fit->sample->hessian->reduce(std::move(score)));
    }
    find_steps(stepping, scores);
  }

  // Fits that share a preconditioner take their turns on one thread.
  void find_steps(const std::vector<PointFit*>& fits,
                  const std::vector<ReducedScore>& scores) const {
    const auto is_apart = [&](Index k) {
      return k == 0 || fits[k]->sample != fits[k - 1]->sample ||
             fits[k]->sample->preconditioning.current() == nullptr;
    };
    for (Index k = 0; k < length(fits); ++k) {
      if (is_apart(k)) review_preconditioner(*fits[k]);
    }
    Indices firsts;
    for (Index k = 0; k < length(fits); ++k) {
      if (is_apart(k)) firsts.push_back(k);
    }
    firsts.push_back(length(fits));
    // Steps on a Hessian of fewer numbers take microseconds, and are not worth a second thread.
    Runtime runtime = problem_.runtime;
    if (loss_.hessian_size < 1e4) runtime.threads = 1;
    run_parts(runtime, length(firsts) - 1, [&](Schedule& schedule, Checkpoint& checkpoint) {
      schedule.serve(checkpoint, [&](Index part) {
        for (Index k = firsts[part]; k < firsts[part + 1]; ++k) {
          // The fit before is a near start.
          if (k > firsts[part] && problem_.traits.least_squares && fits[k]->steps == 0)
            fits[k]->guess = fits[k - 1]->trial;
          find_step(*fits[k], scores[k], checkpoint);
        }
      });
    });
    for (const PointFit* fit : fits) fit->sample->preconditioning.add_descent(fit->extra_products);
  }

  // A preconditioner knows nothing of chains or groups. Without a penalty it would soon be out of
  // date, if the columns are separated.
  void review_preconditioner(const PointFit& fit) const {
    Sample& sample = *fit.sample;
    const Blocks& working = sample.working;
    if (fit.lambda.is_zero() || !working.chains.empty() || !working.groups.empty())
      sample.preconditioning = {};
    if (!sample.preconditioning.needs_review()) return;
    sample.preconditioning.review(
        sample.penalty.smooth_singles(fit.best.beta, fit.lambda, working), *sample.hessian,
        [&] { return Vector(fit.lambda.ridge * sample.penalty.ridge + sample.damping); },
        *problem_.runtime.kernels);
  }

  void judge(PointFit& fit, bool screens) const {
    Sample& sample = *fit.sample;
    const auto is_optimal = [&] {
      fit.tolerance = tolerances_.at(sample, fit.best, fit.lambda);
      fit.violation =
          sample.penalty.violation(fit.best.beta, fit.best.score, fit.lambda, sample.working);
      return fit.violation <= fit.tolerance.stopping;
    };
    bool optimal = is_optimal() && !(fit.must_step && fit.steps == 0);
    if (optimal && screens) {
      loss_.screen(sample, fit.best, fit.screening);
      optimal = is_optimal();
    }
    using State = PointFit::State;
    fit.state = optimal ? State::converged
                        : (fit.correction.size() > 0 ? State::speculating : State::stepping);
  }

  void find_step(PointFit& fit, const ReducedScore& reduced, Checkpoint& checkpoint) const {
    Sample& sample = *fit.sample;
    const QuadraticModel model{
        *sample.hessian, sample.damping, sample.penalty, sample.working,
        fit.lambda,      fit.best.beta,  reduced.score,  sample.preconditioning.current()};
    CoordinateDescent descent(model);
    if (fit.guess.size() > 0 && !fit.has_converged())
      descent.start_from(std::exchange(fit.guess, {}));
    // Very slow sweeps change so little that they seem to have converged. A fit that needs a third
    // step may have met those.
    descent.solve(step_tolerance(fit), ++fit.steps > 2, checkpoint);
    fit.extra_products = descent.extra_products;
    if (fit.has_converged())
      fit.trial_deviance = fit.best.totals.deviance + descent.change_in_deviance() - reduced.gain;
    fit.trial = std::move(descent.beta);
    sample.hessian->follow(reduced, descent.product, fit.best.beta, fit.trial);
    sample.penalty.make_feasible(fit.trial);
    if (!problem_.traits.convex && fit.steps > slow_iterations && !fit.has_converged())
      add_momentum(fit);
  }

  // Without convexity the weights overstate the curvature, and the steps may creep in one
  // direction. Nesterov's momentum then lengthens them, until one turns back or does not help.
  static void add_momentum(PointFit& fit) {
    const Vector last = std::exchange(fit.last_target, fit.trial);
    const Penalty& penalty = fit.sample->penalty;
    const Vector step = (fit.trial - fit.best.beta).cwiseProduct(penalty.sd.cwiseAbs2());
    const bool goes_on = last.size() > 0 && step.dot(fit.trial - last) > 0;
    fit.steps_onward = goes_on ? fit.steps_onward + 1 : 0;
    if (!goes_on) return;
    fit.trial = penalty.extrapolated(last, fit.trial, fit.steps_onward / (fit.steps_onward + 2));
    fit.state = PointFit::State::speculating;
  }

  // How closely a step must meet the optimality conditions of its quadratic model.
  double step_tolerance(const PointFit& fit) const {
    // Rounding in the products with the Hessian leaves about this fraction of the violation.
    const double rounding =
        std::max(tolerances_.rounding * fit.sample->weight, 1e-10 * fit.violation);
    if (fit.lambda.is_zero()) return rounding;
    const double least = std::max(rounding, fit.tolerance.solution);
    // A model is itself only accurate to about 5% if its Hessian is from an earlier point, and to
    // 0.3% if it is from this one. That of least squares is exact.
    const double model_error = (loss_.screens() ? 3e-3 : 5e-2) * fit.violation;
    if (fit.has_converged()) return std::max(least, model_error);
    return std::max(
        {least, fit.tolerance.stopping / 2, problem_.traits.least_squares ? 0 : model_error});
  }

  // A sample's Hessian is recomputed once the extra iterations on the old one have cost as much as
  // a new one. It is taken at the middle one of the sample's lambdas. If they are slow to converge
  // it is taken at the first, so that they finish in turn by Newton's method.
  std::vector<Trial> choose_trials(const std::vector<PointFit*>& open, int iteration) const {
    std::vector<Trial> trials;
    for (Index first = 0; first < length(open); first = length(trials)) {
      Sample& sample = *open[first]->sample;
      for (Index k = first; k < length(open) && open[k]->sample == &sample; ++k)
        trials.push_back({&sample, open[k]->trial, false});
      const Index count = length(trials) - first;
      // With few rows to each coefficient, steps on Fisher's weights are slow, or oscillate.
      if (iteration > slow_iterations && !open[first]->lambda.is_zero())
        sample.weighting.observed = true;
      if (iteration > 0) sample.extra_evaluations += static_cast<double>(count);
      // A Hessian from the columns is cheap, and is left out only where the fit is likely to end.
      const bool is_due = loss_.screens()
                              ? iteration != 1
                              : sample.extra_evaluations * loss_.score_cost >= loss_.hessian_cost;
      trials[iteration < slow_iterations ? first + count / 2 : first].with_hessian =
          (is_due || open[first]->lambda.is_zero()) && !problem_.traits.least_squares;
    }
    return trials;
  }

  void accept_or_cut(PointFit& fit, Evaluation& evaluation) const {
    const bool is_valid = evaluation.iterate.is_valid();
    fit.met_invalid = fit.met_invalid || !is_valid;
    if (accept(fit, evaluation)) return;
    if (fit.state == PointFit::State::speculating) {
      fit.state = PointFit::State::at_best;
      fit.last_target.resize(0);
      return;
    }
    // A step that leaves the valid range is likely to be much too long.
    fit.trial = fit.best.beta + (is_valid ? 0.5 : 0.25) * (fit.trial - fit.best.beta);
    fit.sample->penalty.make_feasible(fit.trial);
  }

  Loss& loss_;
  const Problem& problem_;
  PathTolerances tolerances_;
  int max_iterations_;
};

}  // namespace keenglm

#endif
