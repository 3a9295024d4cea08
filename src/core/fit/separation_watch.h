// Follows a fit's iterations for signs of separation, and sets the separated rows aside. The fit
// then goes on with the other rows, and reaches the limit of the finite coefficients.
#ifndef KEENGLM_CORE_FIT_SEPARATION_WATCH_H
#define KEENGLM_CORE_FIT_SEPARATION_WATCH_H

#include <memory>

#include "core/fit/active_set.h"
#include "core/fit/separation.h"

namespace keenglm {

// Whether the rows that are not set aside have a finite maximum.
enum class Finiteness {
  unknown,   // no proof yet, and no search at a point that has converged
  proved,    // they have
  undecided  // the search at such a point grew too large to finish
};

class SeparationWatch {
 public:
  SeparationWatch(Objective& objective, Factorizer& factorizer, ActiveSet& active,
                  const Control& control)
      : objective_(objective), factorizer_(factorizer), active_(active), control_(control) {}

  // Notes the scale of the fit at its start, before any weights have faded.
  void begin(const Point& start, const Solver& solver, double residual_squares) {
    first_squares_ = residual_squares;
    first_norms_ = solver.norms;
    // No response lies at an end of the range.
    if (start.sums.least_pearson == infinity) rule_out();
  }

  void rule_out() { finiteness_ = Finiteness::proved; }
  Finiteness finiteness() const { return finiteness_; }

  // Has a proof or a search shown that separation is not why the fit is slow?
  bool has_found_none() const {
    return finiteness_ == Finiteness::proved || searched_at_ < infinity;
  }

  // Should a fit that converges slowly be searched now? A search costs several passes, and tells
  // the separated rows from the others only once those have nearly stopped moving.
  bool is_search_due(double decrement, int iterations) const {
    // Beside the first sum of squares, this is a step of about 5% of each row's residual.
    constexpr double small_decrement = 3e-3;
    // The first two steps are slow from any poor start, and most fits are over within eight.
    constexpr int least_iterations = 2;
    constexpr int most_iterations = 8;
    // Under separation the decrement falls by a factor of e in each step, and by this in three.
    constexpr double progress_between_searches = 20;
    const bool nearly_still =
        decrement < small_decrement * first_squares_ && iterations >= least_iterations;
    return (nearly_still || iterations >= most_iterations) &&
           decrement < searched_at_ / progress_between_searches;
  }

  // Tries the proof of a finite maximum, which is free, and searches if that fails. Returns whether
  // rows were set aside. Only at a point that has `converged` does finding none show that none is.
  bool sets_rows_aside(const Point& point, const Step& step, bool converged) {
    if (finiteness_ != Finiteness::unknown) return false;
    if (proves_finite_maximum(point.sums, step.decrement, first_mean_square())) {
      // A provisional solver's step is too rough for a proof, but makes a search unpromising.
      if (!factorizer_.is_provisional()) rule_out();
      return false;
    }
    return search_sets_rows_aside(point, step, converged);
  }

  // The same without the proof, for when `step` was not made from `point`.
  bool search_sets_rows_aside(const Point& point, const Step& step, bool converged) {
    if (finiteness_ != Finiteness::unknown) return false;
    const SeparationSearch found(objective_, factorizer_, control_, point.beta(), step.direction,
                                 first_mean_square(), first_norms_);
    if (found.direction) {
      set_aside(*found.direction);
      return true;
    }
    searched_at_ = step.decrement;
    if (converged) finiteness_ = found.decided ? Finiteness::proved : Finiteness::undecided;
    return false;
  }

 private:
  double first_mean_square() const { return first_squares_ / objective_.problem.survey.rows; }

  void set_aside(const Vector& direction) {
    append_columns(objective_.rows.recession, direction);
    if (ConstraintsPointer& constraints = objective_.constraints)
      constraints = std::make_shared<Constraints>(constraints->left_by(direction, first_norms_));
    factorizer_.notice_fewer_rows();
    active_.forget();
    searched_at_ = infinity;
  }

  Objective& objective_;
  Factorizer& factorizer_;
  ActiveSet& active_;
  const Control& control_;
  Finiteness finiteness_ = Finiteness::unknown;
  double first_squares_ = 0;
  Vector first_norms_;
  double searched_at_ = infinity;  // the decrement at the last search, if that found nothing
};

}  // namespace keenglm

#endif
