// The one IRLS loop: safeguarded Newton steps on sums, wherever the sums come from.
#ifndef KEENGLM_CORE_FIT_IRLS_H
#define KEENGLM_CORE_FIT_IRLS_H

#include <optional>
#include <utility>

#include "core/fit/line_search.h"
#include "core/fit/separation.h"
#include "core/fit/solver.h"

namespace keenglm {

enum class Stop { converged, iteration_limit, no_descent };

struct Outcome {
  Point point;
  Factor factor;
  Step step;  // the one that would come next
  Stop stop = Stop::converged;
  int iterations = 0;
  bool finite_maximum_known = false;  // for the rows not set aside
  Aliasing design_aliasing;           // of all rows
};

// The curvature of an ordinary Newton step.
inline Curvature newton_curvature(const FamilyTraits& traits) {
  return traits.canonical ? Curvature::expected : Curvature::observed;
}

// True when computing and factoring the curvature costs several times the rest of a pass.
inline bool is_curvature_costly(const Objective& objective, const Factor& factor) {
  const Shape& shape = objective.shape;
  const double rows = objective.problem.survey.rows / static_cast<double>(objective.base.stride);
  const auto dense = static_cast<double>(factor.from_qr ? shape.columns : length(shape.rest));
  const double per_row = factor.from_qr ? dense * dense / 4 : shape.information_cost;
  const double cost = rows * per_row + dense * dense * dense / 10;
  return cost > 1e7 && cost > 2 * rows * shape.score_cost;
}

class Irls {
 public:
  Irls(Objective& objective, Solver& solver, Walls& walls, const Control& control)
      : objective_(objective),
        problem_(objective.problem),
        solver_(solver),
        walls_(walls),
        control_(control),
        search_(objective, walls) {}

  // `start` is valid. It has a curvature, unless `factor` already holds its factor.
  Outcome minimize(Point start, Factor factor = {}) {
    now_.point = std::move(start);
    now_.factor = std::move(factor);
    while (!iterate()) {
    }
    return std::move(now_);
  }

 private:
  // Returns true when the fit is over.
  bool iterate() {
    if (now_.point.curvature() != Curvature::none && !factorize()) return false;
    if (!started_) begin();
    now_.step = walls_.step(now_.point.beta(), now_.point.sums.score, now_.factor);
    const Precision precision(problem_, control_, now_.point, now_.factor);
    const double contraction = now_.step.decrement / last_decrement_;
    const bool settled =
        now_.step.decrement <= precision.decrement || is_at_rounding(precision, contraction);
    const bool crawling = is_fresh() && search_.share() >= 1 && contraction > 0.1 && !settled;

    if (is_fresh() && (settled || (crawling && looks_divergent())) &&
        set_aside_separated_rows(settled))
      return false;
    if (settled && is_verified()) return finish(Stop::converged);
    if (now_.iterations >= control_.max_iterations && !settled)
      return give_up(Stop::iteration_limit);

    const Curvature next = settled ? checking_curvature() : plan_curvature(contraction, precision);
    Step step = now_.step;
    auto reached = search_.search(now_.point, now_.factor, precision.deviance_noise, next, step);
    if (!reached) {
      const bool walled_in = step.decrement <= precision.decrement;
      if (!walled_in && !settled) return give_up(Stop::no_descent);
      solver_.reevaluate(now_.point, settled ? next : newton_curvature(problem_.traits));
      return false;
    }
    const bool unseparated = now_.finite_maximum_known || searched_at_ < infinity;
    if (crawling && unseparated && now_.iterations >= 3 && search_.share() == 1) {
      search_.extend(now_.point, step, precision.deviance_noise, *reached);
    }
    now_.point = std::move(*reached);
    last_decrement_ = infinity;
    if (settled) return false;
    last_decrement_ = step.decrement;
    count_iteration();
    return false;
  }

  // Returns false if the point had to change. Separation ruins the conditioning, and ruling it
  // out costs less than QR.
  bool factorize() {
    auto factor = solver_.try_factorize(now_.point);
    if (!factor && started_ && !now_.finite_maximum_known && search_for_and_set_aside())
      return false;
    now_.factor = factor ? std::move(*factor) : solver_.factorize_by_qr(now_.point);
    return true;
  }

  // The aliasing is known by now. Moving along the null space changes no sum.
  void begin() {
    started_ = true;
    now_.design_aliasing = solver_.aliasing();
    Vector& beta = now_.point.request.beta;
    const Aliasing& aliasing = now_.design_aliasing;
    beta -= aliasing.null_space * gather(beta, aliasing.dependent);
    scatter(Vector::Zero(length(aliasing.dependent)), aliasing.dependent, beta);
    first_total_ = Precision(problem_, control_, now_.point, now_.factor).total;
    now_.finite_maximum_known =
        now_.point.sums.least_pearson == infinity || objective_.ridge.size() > 0;
  }

  bool is_fresh() const {
    return now_.point.curvature() != Curvature::none || problem_.traits.least_squares;
  }

  bool is_at_rounding(const Precision& precision, double contraction) const {
    return is_fresh() && contraction > 0.5 &&
           now_.step.decrement <= std::min(precision.deviance_noise, 1e-11 * precision.per_row);
  }

  // Observed curvature fades along with the score on a plateau, so a small Newton step proves
  // nothing there. Expected curvature does, except at a wall, where it is not finite.
  bool is_verified() const {
    if (!is_fresh()) return false;
    if (now_.point.curvature() == Curvature::expected || problem_.traits.canonical ||
        objective_.ridge.size() > 0)
      return true;
    return problem_.range.has_wall() &&
           (now_.step.along_wall ||
            walls_.contacts(now_.point.beta(), problem_.traits.normal, 0).marked_count > 0);
  }

  Curvature checking_curvature() const {
    return is_fresh() || !problem_.range.has_wall() ? Curvature::expected
                                                    : newton_curvature(problem_.traits);
  }

  // The last pass must give the expected curvature anyway. Before it, a costly curvature is
  // reused for as long as steps on it converge quickly.
  Curvature plan_curvature(double contraction, const Precision& precision) const {
    if (problem_.traits.least_squares) return Curvature::none;
    const bool measured = last_decrement_ < infinity && search_.share() == 1;
    const double foreseen = now_.step.decrement * (is_fresh() ? square(contraction) : contraction);
    if (measured && foreseen <= precision.decrement) {
      return problem_.range.has_wall() ? newton_curvature(problem_.traits) : Curvature::expected;
    }
    const bool near = now_.step.decrement < 0.1 * precision.total && search_.share() == 1;
    const bool quick = measured ? contraction < (is_fresh() ? 0.1 : 0.02) : now_.iterations == 0;
    return is_curvature_costly(objective_, now_.factor) && near && quick
               ? Curvature::none
               : newton_curvature(problem_.traits);
  }

  bool looks_divergent() const {
    const bool small = now_.step.decrement < 3e-3 * first_total_ && now_.iterations >= 2;
    return (small || now_.iterations >= 8) && now_.step.decrement < searched_at_ / 20;
  }

  bool set_aside_separated_rows(bool settled) {
    if (now_.finite_maximum_known) return false;
    if (proves_finite_maximum(now_.point.sums, now_.step.decrement,
                              first_total_ / problem_.survey.rows)) {
      now_.finite_maximum_known = true;
      return false;
    }
    if (settled && !is_verified()) return false;
    if (search_for_and_set_aside()) return true;
    now_.finite_maximum_known = settled && search_decided_;
    return false;
  }

  bool search_for_and_set_aside() {
    Aliasing known = solver_.aliasing();
    known.norms = now_.design_aliasing.norms;
    const SeparationSearch found =
        search_for_separation(objective_, control_, known, now_.point.beta(), now_.step.direction,
                              first_total_ / problem_.survey.rows);
    searched_at_ = now_.step.decrement;
    search_decided_ = found.decided;
    if (found.direction.size() == 0) return false;
    append_columns(objective_.base.separating, found.direction);
    solver_.find_aliasing();
    walls_.forget();
    solver_.reevaluate(now_.point, newton_curvature(problem_.traits));
    searched_at_ = last_decrement_ = infinity;
    return true;
  }

  bool give_up(Stop stop) {
    if (!is_fresh()) {
      solver_.reevaluate(now_.point, newton_curvature(problem_.traits));
      return false;
    }
    return !set_aside_separated_rows(false) && finish(stop);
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
                   now_.factor.rank() < now_.factor.columns);
  }

  Objective& objective_;
  const Problem& problem_;
  Solver& solver_;
  Walls& walls_;
  const Control& control_;
  LineSearch search_;
  Outcome now_;
  bool started_ = false;
  double first_total_ = 0;
  double last_decrement_ = infinity;
  double searched_at_ = infinity;  // the decrement at the last fruitless search for separation
  bool search_decided_ = true;
};

}  // namespace keenglm

#endif
