// Iteratively reweighted least squares, which is Newton's method with safeguards. This is the one
// loop of every fit; read Irls::minimize() first. It sees the rows only as sums, so it is the same
// for threads, chunks and workers.
//
// A step's *decrement* is the decrease in deviance that the quadratic approximation predicts for
// it. The *contraction* is the ratio of one step's decrement to that of the step before.
#ifndef KEENGLM_CORE_FIT_IRLS_H
#define KEENGLM_CORE_FIT_IRLS_H

#include <algorithm>
#include <utility>

#include "core/fit/line_search.h"
#include "core/fit/separation_watch.h"
#include "core/fit/stopping.h"

namespace keenglm {

enum class Stop { converged, iteration_limit, no_descent, solver_limit };

struct Outcome {
  Point point;
  SolverPointer solver;
  Step step;  // the one that would come next
  Stop stop = Stop::converged;
  int iterations = 0;
  Finiteness finiteness = Finiteness::unknown;
};

// True when computing and factoring the curvature costs several times the rest of a pass.
inline bool is_curvature_costly(const Objective& objective, const Solver& solver) {
  // In processor cycles, so some milliseconds. A smaller saving is not worth more iterations.
  constexpr double least_cost = 1e7;
  const Shape& shape = objective.shape;
  const double rows = objective.problem.survey.rows / static_cast<double>(objective.rows.stride);
  const Index schur_side =
      length(shape.narrow) + (solver.method == Method::cholesky ? shape.crossed_count : 0);
  const auto dense = static_cast<double>(solver.method == Method::qr ? shape.columns : schur_side);
  // QR takes 2 p^2 operations for each row and Cholesky p^3 / 3, at several to a cycle.
  const double per_row = solver.method == Method::qr ? dense * dense / 4 : shape.information_cost;
  const double cost = rows * per_row + dense * dense * dense / 10;
  return cost > least_cost && cost > 2 * rows * shape.score_cost;
}

class Irls {
 public:
  // Without an `estimator`, it is maximum likelihood.
  Irls(Objective& objective, Factorizer& factorizer, ActiveSet& active, const Control& control,
       Estimator* estimator = nullptr)
      : objective_(objective),
        problem_(objective.problem),
        factorizer_(factorizer),
        active_(active),
        control_(control),
        likelihood_(objective, active),
        estimator_(estimator != nullptr ? *estimator : likelihood_),
        line_search_(objective, estimator_, active),
        separation_(objective, factorizer, active, control) {}

  // `start` is valid. It has a curvature, unless `solver` already holds one.
  Outcome minimize(Point start, SolverPointer solver = nullptr) {
    begin(std::move(start), std::move(solver));
    while (true) {
      solve_for_step();
      State state = judge_step();
      if (is_verdict(state) && shortcut_in_use() != Shortcut::none) {
        drop(shortcut_in_use());  // and judge the same point again
      } else if (finds_separation(state)) {
        restart();  // without the separated rows
      } else {
        if (state == State::converged) state = judge_rows();
        if (is_verdict(state)) return finish(state);
        take_step(state);
      }
    }
  }

 private:
  enum class State {
    // The fit goes on:
    descending,   // the decrement is large, and shrinks as Newton's method should make it
    slow,         // the decrement shrinks only linearly, as it does under separation
    unconfirmed,  // the decrement is negligible, but under a curvature that proves nothing
    rows_moving,  // the decrement is negligible, but some rows of little weight still move
    // The verdicts:
    converged,
    out_of_iterations,
    stuck  // no step length lowers the objective
  };

  // Ways to save time on the way. No verdict may rest on one.
  enum class Shortcut {
    none,
    provisional_solver,  // see factorizer.h
    old_curvature,       // the solver is from an earlier point, or from single precision
    rounded_score        // the score is summed in ordinary precision, where that matters
  };

  // A step is forgotten when something has changed that makes it no guide to the next.
  enum class LastStep { taken, failed, forgotten };

  // Near a finite minimum Newton's contraction is far below this. Under separation it is 1 / e.
  static constexpr double slow_contraction = 0.1;

  static bool is_verdict(State state) { return state >= State::converged; }

  void begin(Point start, SolverPointer solver) {
    now_.point = std::move(start);
    now_.solver = std::move(solver);
    if (has_curvature()) now_.solver = factorizer_.factorize(now_.point);
    factorized_ = now_.point.request.stamp;
    separation_.begin(now_.point, *now_.solver, residual_squares(problem_, now_.point.sums));
    if (!estimator_.may_be_infinite()) separation_.rule_out();
  }

  // Solves the weighted least-squares problem at the present point, within any constraints.
  void solve_for_step() {
    if (has_curvature() && factorized_ != now_.point.request.stamp) factorize();
    if (!objective_.sets_rows_aside())
      factorizer_.aliasing().zero_dependent(now_.point.request.beta);
    if (sums_score_exactly_) {
      now_.point.sums.score = active_.accurate_score(
          now_.point.beta(), objective_.exact_sums(now_.point.request), *now_.solver);
    }
    tolerances_ = Tolerances(objective_, control_, now_.point, *now_.solver);
    now_.step = active_.step(now_.point.beta(), now_.point.sums.score, *now_.solver,
                             tolerances_.for_step(factorizer_.is_provisional()));
  }

  // Separation is the usual cause of an ill-conditioned curvature, and looking for it costs less
  // than solving with care.
  void factorize() {
    now_.solver = nullptr;  // frees its memory for the next
    while (!(now_.solver = factorizer_.try_factorize(now_.point))) {
      if (!separation_.search_sets_rows_aside(now_.point, now_.step, false)) {
        now_.solver = factorizer_.factorize_carefully(now_.point);
        break;
      }
      restart();
    }
    factorized_ = now_.point.request.stamp;
  }

  // Applies the first test of stopping.h.
  State judge_step() const {
    if (last_step_ == LastStep::failed) return State::stuck;
    // If conjugate gradients stall, dropping that shortcut brings a factorisation in their place.
    if (factorizer_.is_provisional() && !now_.step.reached && !objective_.shape.matrix_free)
      return State::stuck;
    if (now_.step.decrement <= tolerances_.decrement || is_step_rounding())
      return is_curvature_conclusive() ? State::converged : State::unconfirmed;
    if (now_.iterations >= control_.max_iterations) return State::out_of_iterations;
    const bool full_newton_step = is_solver_current() && line_search_.step_length() >= 1;
    return full_newton_step && contraction() > slow_contraction ? State::slow : State::descending;
  }

  // Separation can pass for convergence or cause a failure, so it is looked for before any verdict.
  bool finds_separation(State state) {
    const bool due =
        is_verdict(state) ||
        (state == State::slow && separation_.is_search_due(now_.step.decrement, now_.iterations));
    return due && separation_.sets_rows_aside(now_.point, now_.step, state == State::converged);
  }

  // Applies the second test of stopping.h.
  State judge_rows() {
    // Steps below this that no longer shrink are rounding error, which no iteration removes.
    constexpr double most_rounding = 1e-4;
    // If separation is undecided, some rows may move for ever.
    if (!has_second_test() || separation_.finiteness() == Finiteness::undecided ||
        changes_no_coefficient(objective_, now_.point.beta(), now_.step.direction,
                               tolerances_.row_change))
      return State::converged;
    const double change = largest_row_change(objective_, active_, now_.point, now_.step.direction);
    const double last_change = std::exchange(last_row_change_, change);
    if (change <= tolerances_.row_change || (change >= last_change && change <= most_rounding))
      return State::converged;
    return now_.iterations < control_.max_iterations ? State::rows_moving
                                                     : State::out_of_iterations;
  }

  // Moves along the step by a line search, and computes the sums at the new point.
  void take_step(State state) {
    const Curvature curvature = next_curvature(state);
    Step step = now_.step;
    if (state != State::unconfirmed)
      estimator_.improve(now_.point, *now_.solver, line_search_.step_length(), step);
    std::optional<Point> reached =
        line_search_.search(now_.point, *now_.solver, tolerances_.deviance_noise, curvature, step);
    if (!reached) return stay(state, step, curvature);
    if (state == State::slow && may_extend_step())
      line_search_.extend(now_.point, *now_.solver, step, tolerances_.deviance_noise, *reached);
    now_.point = std::move(*reached);
    // A step that only serves to confirm convergence is not counted.
    last_step_ = state == State::unconfirmed ? LastStep::forgotten : LastStep::taken;
    last_decrement_ = step.decrement;
    if (last_step_ == LastStep::taken) count_iteration();
  }

  // After a failed line search. That is no failure of the fit if the step was negligible, as it may
  // have become on meeting a boundary. The same point is then judged again.
  void stay(State state, const Step& tried, Curvature curvature) {
    if (state == State::unconfirmed) {
      objective_.reevaluate(now_.point, curvature);
    } else if (state != State::rows_moving && tried.decrement <= tolerances_.decrement) {
      objective_.reevaluate(now_.point, newton_curvature(problem_.traits));
    } else {
      last_step_ = LastStep::failed;
    }
  }

  Shortcut shortcut_in_use() const {
    if (factorizer_.is_provisional()) return Shortcut::provisional_solver;
    if (!is_solver_current() || (now_.point.request.single_precision && !objective_.has_ridge()))
      return Shortcut::old_curvature;
    if (!sums_score_exactly_ && has_second_test() && tolerances_.needs_exact_score)
      return Shortcut::rounded_score;
    return Shortcut::none;
  }

  void drop(Shortcut shortcut) {
    last_step_ = LastStep::forgotten;
    if (shortcut == Shortcut::provisional_solver) {
      factorizer_.make_exact();
      factorized_ = none;
      if (!has_curvature()) objective_.reevaluate(now_.point, Curvature::expected);
    } else if (shortcut == Shortcut::old_curvature) {
      objective_.reevaluate(now_.point, newton_curvature(problem_.traits));
    } else {
      sums_score_exactly_ = true;
    }
  }

  // Begins afresh from the same coefficients, after rows have been set aside.
  void restart() {
    objective_.reevaluate(now_.point, newton_curvature(problem_.traits));
    last_step_ = LastStep::forgotten;
  }

  Outcome finish(State verdict) {
    if (verdict == State::out_of_iterations) now_.stop = Stop::iteration_limit;
    if (verdict == State::stuck) now_.stop = Stop::no_descent;
    if (!now_.step.reached) now_.stop = Stop::solver_limit;
    now_.finiteness = separation_.finiteness();
    return std::move(now_);
  }

  // Does stopping.h's second test apply? Least squares has no error left but rounding, and a fit
  // with a ridge is only a start.
  bool has_second_test() const { return !problem_.traits.least_squares && !objective_.has_ridge(); }
  bool has_curvature() const { return now_.point.curvature() != Curvature::none; }
  // Under least squares the curvature is the same everywhere.
  bool is_solver_current() const { return has_curvature() || problem_.traits.least_squares; }
  double contraction() const {
    return last_step_ == LastStep::taken ? now_.step.decrement / last_decrement_ : 0;
  }

  // The steps have all but stopped shrinking, and are too small for the deviance to show.
  bool is_step_rounding() const {
    // Even separation gives a smaller contraction than this.
    constexpr double least_contraction = 0.5;
    // The square of 3e-6 standard errors, which no one could notice.
    constexpr double most_decrement = 1e-11;
    return is_solver_current() && contraction() > least_contraction &&
           now_.step.decrement <=
               std::min(tolerances_.deviance_noise, most_decrement * tolerances_.mean_square);
  }

  // Where the deviance levels off, the observed curvature fades along with the score, so a small
  // decrement proves nothing. The expected curvature has no such fault, but is infinite on a
  // boundary, so there the observed one has to serve.
  bool is_curvature_conclusive() const {
    if (!is_solver_current()) return false;
    if (now_.point.curvature() == Curvature::expected || problem_.traits.canonical ||
        objective_.has_ridge())
      return true;
    return problem_.range.has_boundary() &&
           (now_.step.on_boundary ||
            active_.contacts(now_.point.beta(), problem_.traits.normal, 0).count > 0);
  }

  // Under separation a longer step would make the rows' weights underflow before they are found.
  bool may_extend_step() const {
    // Until then, slow convergence is more likely to come from a poor start.
    constexpr int least_iterations = 3;
    return separation_.has_found_none() && now_.iterations >= least_iterations &&
           line_search_.step_length() == 1;
  }

  // Which curvature to compute at the end of the coming step.
  Curvature next_curvature(State state) const {
    const Curvature newton = newton_curvature(problem_.traits);
    // The last point needs the expected curvature, for the verdict and the covariance. But the
    // observed one comes first if the fit may be on a boundary.
    const Curvature last = problem_.range.has_boundary() ? newton : Curvature::expected;
    if (state == State::unconfirmed) return is_solver_current() ? Curvature::expected : last;
    if (state == State::rows_moving) return newton;
    if (problem_.traits.least_squares) return Curvature::none;
    if (is_next_step_negligible()) return last;
    return can_reuse_curvature() ? Curvature::none : newton;
  }

  // The contraction predicts the next one only if the last step was taken whole.
  bool knows_contraction() const {
    return last_step_ == LastStep::taken && line_search_.step_length() == 1;
  }

  // Newton's method squares its contraction at each step. With an old curvature it stays the same.
  bool is_next_step_negligible() const {
    const double next_contraction = is_solver_current() ? square(contraction()) : contraction();
    return knows_contraction() && now_.step.decrement * next_contraction <= tolerances_.decrement;
  }

  // A costly curvature is reused while the fit is near its end and steps converge quickly.
  bool can_reuse_curvature() const {
    // At this contraction, the further passes that an old curvature needs cost about a new one.
    constexpr double slow_contraction_when_old = 0.02;
    const double slowest = is_solver_current() ? slow_contraction : slow_contraction_when_old;
    const bool quick = knows_contraction() ? contraction() < slowest : now_.iterations == 0;
    const bool near = now_.step.decrement < slow_contraction * tolerances_.residual_squares &&
                      line_search_.step_length() == 1;
    return quick && near && is_curvature_costly(objective_, *now_.solver);
  }

  void count_iteration() {
    ++now_.iterations;
    problem_.runtime.poll();
    if (!control_.trace) return;
    control_.trace(now_.iterations, now_.point.sums.deviance,
                   objective_.shape.to_user(now_.point.beta()),
                   now_.solver->rank < objective_.shape.columns);
  }

  Objective& objective_;
  const Problem& problem_;
  Factorizer& factorizer_;
  ActiveSet& active_;
  const Control& control_;
  MaximumLikelihood likelihood_;
  Estimator& estimator_;
  LineSearch line_search_;
  SeparationWatch separation_;

  Outcome now_;
  Tolerances tolerances_;
  Index factorized_ = none;  // the stamp of the point that the solver is for
  bool sums_score_exactly_ = false;
  LastStep last_step_ = LastStep::forgotten;
  double last_decrement_ = infinity;
  double last_row_change_ = infinity;
};

}  // namespace keenglm

#endif
