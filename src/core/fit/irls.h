// The one IRLS loop: safeguarded Newton steps on sums, wherever the sums come from. It ends when
// the next step, under the expected curvature, promises less than stopping.h allows.
#ifndef KEENGLM_CORE_FIT_IRLS_H
#define KEENGLM_CORE_FIT_IRLS_H

#include <memory>
#include <utility>

#include "core/fit/level_totals.h"
#include "core/fit/line_search.h"
#include "core/fit/separation.h"

namespace keenglm {

enum class Stop { converged, iteration_limit, no_descent, solver_limit };

struct Outcome {
  Point point;
  SolverPointer solver;
  Step step;  // the one that would come next
  Stop stop = Stop::converged;
  int iterations = 0;
  bool finite_maximum_known = false;  // for the rows not set aside
};

// The curvature of an ordinary Newton step.
inline Curvature newton_curvature(const FamilyTraits& traits) {
  return traits.canonical ? Curvature::expected : Curvature::observed;
}

// True when computing and factoring the curvature costs several times the rest of a pass.
inline bool is_curvature_costly(const Objective& objective, const Solver& solver) {
  // Cycles, or some milliseconds. Less is not worth a slower convergence.
  constexpr double least_cost = 1e7;
  const Shape& shape = objective.shape;
  const double rows = objective.problem.survey.rows / static_cast<double>(objective.rows.stride);
  const Index schur_side =
      length(shape.narrow) + (solver.method == Method::cholesky ? shape.crossed_count : 0);
  const auto dense = static_cast<double>(solver.method == Method::qr ? shape.columns : schur_side);
  const double per_row = solver.method == Method::qr ? dense * dense / 4 : shape.information_cost;
  const double cost = rows * per_row + dense * dense * dense / 10;
  return cost > least_cost && cost > 2 * rows * shape.score_cost;
}

class Irls {
 public:
  Irls(Objective& objective, Factorizer& factorizer, ActiveSet& active, const Control& control)
      : objective_(objective),
        problem_(objective.problem),
        factorizer_(factorizer),
        active_(active),
        control_(control),
        search_(objective, active) {}

  // `start` is valid. It has a curvature, unless `solver` already holds one.
  Outcome minimize(Point start, SolverPointer solver = nullptr) {
    now_.point = std::move(start);
    now_.solver = std::move(solver);
    while (!iterate()) {
    }
    return std::move(now_);
  }

 private:
  // Near a finite minimum, each decrement is far below this share of the last. Down an exponential
  // tail it is 1 / e of it.
  static constexpr double slow_contraction = 0.1;

  // Returns true when the fit is over.
  bool iterate() {
    if (now_.point.curvature() != Curvature::none && !factorize()) return false;
    if (!objective_.sets_rows_aside())
      factorizer_.aliasing().zero_dependent(now_.point.request.beta);
    const Precision precision(problem_, control_, now_.point, *now_.solver);
    if (!started_) begin(precision);
    const bool provisional = factorizer_.is_provisional();
    now_.step = active_.step(now_.point.beta(), now_.point.sums.score, *now_.solver,
                             precision.for_step(provisional));
    const double contraction = now_.step.decrement / last_decrement_;
    const bool settled =
        now_.step.decrement <= precision.decrement || is_at_rounding(precision, contraction);
    const bool crawling =
        is_fresh() && search_.share() >= 1 && contraction > slow_contraction && !settled;

    const bool stalled = !now_.step.reached && !objective_.shape.matrix_free;
    if (provisional && ((settled && is_verified()) || stalled)) return turn_exact();
    if (is_fresh() && (settled || (crawling && looks_divergent())) &&
        set_aside_separated_rows(settled))
      return false;
    if (settled && is_verified())
      return finish(now_.step.reached ? Stop::converged : Stop::solver_limit);
    if (now_.iterations >= control_.max_iterations && !settled)
      return give_up(Stop::iteration_limit);
    return advance(precision, settled, crawling,
                   settled ? checking_curvature() : plan_curvature(contraction, precision));
  }

  bool advance(const Precision& precision, bool settled, bool crawling, Curvature next) {
    Step step = now_.step;
    const bool unbounded = active_.empty() && !objective_.constraints;
    if (problem_.traits.log_linear && unbounded && objective_.ridge.size() == 0)
      match_level_totals(objective_.shape, now_.point, step.direction);
    auto reached = search_.search(now_.point, *now_.solver, precision.deviance_noise, next, step);
    if (!reached) {
      const bool blocked = step.decrement <= precision.decrement;
      if (!blocked && !settled) return give_up(Stop::no_descent);
      objective_.reevaluate(now_.point, settled ? next : newton_curvature(problem_.traits));
      return false;
    }
    const bool unseparated = now_.finite_maximum_known || searched_at_ < infinity;
    if (crawling && unseparated && now_.iterations >= 3 && search_.share() == 1)
      search_.extend(now_.point, *now_.solver, step, precision.deviance_noise, *reached);
    now_.point = std::move(*reached);
    last_decrement_ = infinity;
    if (settled) return false;
    last_decrement_ = step.decrement;
    count_iteration();
    return false;
  }

  // Returns false if the point had to change. Separation ruins the conditioning, and ruling it
  // out costs less than solving with care.
  bool factorize() {
    now_.solver = nullptr;
    now_.solver = factorizer_.try_factorize(now_.point);
    if (now_.solver) return true;
    if (started_ && !now_.finite_maximum_known && search_for_and_set_aside()) return false;
    now_.solver = factorizer_.factorize_carefully(now_.point);
    return true;
  }

  void begin(const Precision& precision) {
    started_ = true;
    first_total_ = precision.total;
    first_norms_ = now_.solver->norms;
    now_.finite_maximum_known =
        now_.point.sums.least_pearson == infinity || objective_.ridge.size() > 0;
  }

  bool turn_exact() {
    factorizer_.make_exact();
    if (now_.point.curvature() == Curvature::none)
      objective_.reevaluate(now_.point, Curvature::expected);
    last_decrement_ = infinity;
    return false;
  }

  bool is_fresh() const {
    return now_.point.curvature() != Curvature::none || problem_.traits.least_squares;
  }

  // The steps have stopped shrinking, and are far below a standard error.
  bool is_at_rounding(const Precision& precision, double contraction) const {
    constexpr double most_share = 1e-11;
    return is_fresh() && contraction > 0.5 &&
           now_.step.decrement <=
               std::min(precision.deviance_noise, most_share * precision.per_row);
  }

  // Observed curvature fades along with the score on a plateau, so a small Newton step proves
  // nothing there. Expected curvature does, except on a boundary, where it is not finite.
  bool is_verified() const {
    if (!is_fresh()) return false;
    if (now_.point.curvature() == Curvature::expected || problem_.traits.canonical ||
        objective_.ridge.size() > 0)
      return true;
    return problem_.range.has_boundary() &&
           (now_.step.on_boundary ||
            active_.contacts(now_.point.beta(), problem_.traits.normal, 0).count > 0);
  }

  Curvature checking_curvature() const {
    return is_fresh() || !problem_.range.has_boundary() ? Curvature::expected
                                                        : newton_curvature(problem_.traits);
  }

  // The last pass must give the expected curvature anyway. Before it, a costly curvature is
  // reused for as long as steps on it converge quickly.
  Curvature plan_curvature(double contraction, const Precision& precision) const {
    if (problem_.traits.least_squares) return Curvature::none;
    const bool measured = last_decrement_ < infinity && search_.share() == 1;
    const double foreseen = now_.step.decrement * (is_fresh() ? square(contraction) : contraction);
    if (measured && foreseen <= precision.decrement)
      return problem_.range.has_boundary() ? newton_curvature(problem_.traits)
                                           : Curvature::expected;
    const bool near =
        now_.step.decrement < slow_contraction * precision.total && search_.share() == 1;
    const bool quick =
        measured ? contraction < slow_contraction / (is_fresh() ? 1 : 5) : now_.iterations == 0;
    return is_curvature_costly(objective_, *now_.solver) && near && quick
               ? Curvature::none
               : newton_curvature(problem_.traits);
  }

  // A search costs several passes, so it waits until the other rows have settled or many steps have
  // gone by, and is repeated only after real progress.
  bool looks_divergent() const {
    const bool small = now_.step.decrement < 3e-3 * first_total_ && now_.iterations >= 2;
    return (small || now_.iterations >= 8) && now_.step.decrement < searched_at_ / 20;
  }

  bool set_aside_separated_rows(bool settled) {
    if (now_.finite_maximum_known) return false;
    if (proves_finite_maximum(now_.point.sums, now_.step.decrement,
                              first_total_ / problem_.survey.rows)) {
      // A provisional step is too rough for a proof.
      now_.finite_maximum_known = !factorizer_.is_provisional();
      return false;
    }
    if (settled && !is_verified()) return false;
    if (search_for_and_set_aside()) return true;
    now_.finite_maximum_known = settled && search_decided_;
    return false;
  }

  bool search_for_and_set_aside() {
    const SeparationSearch found(objective_, factorizer_, control_, now_.point.beta(),
                                 now_.step.direction, first_total_ / problem_.survey.rows,
                                 first_norms_);
    searched_at_ = now_.step.decrement;
    search_decided_ = found.decided;
    if (!found.direction) return false;
    append_columns(objective_.rows.recession, *found.direction);
    if (ConstraintsPointer& constraints = objective_.constraints)
      constraints =
          std::make_shared<Constraints>(constraints->left_by(*found.direction, first_norms_));
    factorizer_.notice_fewer_rows();
    active_.forget();
    objective_.reevaluate(now_.point, newton_curvature(problem_.traits));
    searched_at_ = last_decrement_ = infinity;
    return true;
  }

  bool give_up(Stop stop) {
    if (!is_fresh()) {
      objective_.reevaluate(now_.point, newton_curvature(problem_.traits));
      return false;
    }
    if (factorizer_.is_provisional()) return turn_exact();
    return !set_aside_separated_rows(false) &&
           finish(now_.step.reached ? stop : Stop::solver_limit);
  }

  bool finish(Stop stop) {
    now_.stop = stop;
    return true;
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
  LineSearch search_;
  Outcome now_;
  bool started_ = false;
  double first_total_ = 0;
  Vector first_norms_;
  double last_decrement_ = infinity;
  double searched_at_ = infinity;  // the decrement at the last fruitless search for separation
  bool search_decided_ = true;
};

}  // namespace keenglm

#endif
