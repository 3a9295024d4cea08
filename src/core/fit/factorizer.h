// Chooses the solver for each curvature X'WX, and remembers the design's aliasing.
//
// Cholesky's method serves while the curvature is well conditioned. Otherwise a design with few
// columns turns to QR, and a larger one orthogonalises just the columns at fault (see
// solver/bordered.h). Aliasing is looked for only when a factorisation fails.
//
// With several large factors, the steps come from a *provisional* solver. It uses conjugate
// gradients, and ignores any aliasing that it meets. Only the last point needs an exact solver.
#ifndef KEENGLM_CORE_FIT_FACTORIZER_H
#define KEENGLM_CORE_FIT_FACTORIZER_H

#include <utility>

#include "core/fit/aliasing.h"

namespace keenglm {

// Least squares is solved in one step, which must leave less than the rule for stopping allows:
// eleven digits of the step itself, or twelve of the residuals.
inline Accuracy one_step_accuracy(const Point& start) {
  return {1e-23, 1e-24 * start.sums.deviance};
}

class Factorizer {
 public:
  Factorizer(Objective& objective, const Control& control)
      : objective_(objective), shape_(objective.shape), control_(control) {
    // Unless they are the only choice, conjugate gradients are not used on chunks, since they make
    // many passes, nor with a boundary or constraints, which need many solves.
    const Problem& problem = objective.problem;
    provisional_ = shape_.matrix_free || (shape_.crossed_count > 0 && !control.always_qr &&
                                          problem.source.is_in_memory() &&
                                          !problem.range.has_boundary() && !objective.constraints);
    // Least squares takes one step, so there are no rough ones to save on.
    if (problem.traits.least_squares) provisional_ = false;
    adopt(evident_aliasing(shape_));
  }

  const Aliasing& aliasing() const { return aliasing_; }
  // True if the weights have made the curvature singular where the design is not.
  bool rank_changed() const { return rank_changed_; }
  bool is_provisional() const { return provisional_; }
  // Stops using the provisional solver. Returns false if it was not in use.
  bool make_exact() { return std::exchange(provisional_, false); }
  void assume_full_rank() {
    adopt(Aliasing(shape_.columns));
    judged_ = Judged::all_columns;
  }

  const Aliasing& judge_aliasing(Judged wanted) {
    if (!shape_.matrix_free) wanted = Judged::all_columns;
    if (judged_ < wanted) adopt(find_aliasing(objective_, control_, wanted, memory_));
    judged_ = std::max(judged_, wanted);
    return aliasing_;
  }

  // Separated rows have been set aside, so further columns may be aliased among those that are
  // left.
  void notice_fewer_rows() {
    judged_ = Judged::nothing;
    memory_ = blank_memory();
    if (!provisional_) judge_aliasing(Judged::absorbed_columns);
  }

  // A solver by the method now in use, or null if that is unsafe. The point may be evaluated again:
  // as a QR factor, or with a tempered curvature if the observed one is not positive definite.
  SolverPointer try_factorize(Point& point) {
    if (point.request.single_precision) {
      if (SolverPointer solver = attempt_single_precision(point)) return solver;
      objective_.single_precision = false;
      objective_.reevaluate(point, point.curvature());
    }
    if (SolverPointer solver = attempt(point)) return solver;
    while (!provisional_ && judged_ != Judged::all_columns) {
      judge_aliasing(judged_ == Judged::nothing ? Judged::absorbed_columns : Judged::all_columns);
      if (point.request.triangular != objective_.triangular)
        objective_.reevaluate(point, point.curvature());
      if (SolverPointer solver = attempt(point)) return solver;
    }
    if (point.curvature() != Curvature::observed) return nullptr;
    objective_.reevaluate(point, Curvature::tempered);
    return attempt(point);
  }

  // Uses the slower methods, for a point at which try_factorize() has failed.
  SolverPointer factorize_carefully(Point& point) {
    SolverPointer solver = point.request.triangular ? nullptr : widen_border(point);
    if (!solver && can_afford_qr(shape_, control_)) {
      use_qr(true);
      if (!point.request.triangular) objective_.reevaluate(point, point.curvature());
      solver = try_factorize(point);
    }
    if (!solver) throw NumericalError("the working weights overflowed");
    return solver;
  }

  SolverPointer factorize(Point& point) {
    SolverPointer solver = try_factorize(point);
    return solver ? solver : factorize_carefully(point);
  }

 private:
  void use_qr(bool needed) { objective_.triangular = needed || control_.always_qr; }
  bool is_rank_known() const { return judged_ == Judged::all_columns; }

  void adopt(Aliasing aliasing) {
    aliasing_ = std::move(aliasing);
    use_qr(aliasing_.needs_qr);
    const Flags dropped = aliasing_.dropped();
    held_ = never_in_base(shape_);
    for (const Index j : aliasing_.dependent) held_[j] = true;
    Indices bordered = always_bordered(shape_);
    bordered.erase(
        std::remove_if(bordered.begin(), bordered.end(), [&](Index j) { return dropped[j]; }),
        bordered.end());
    border_ = SparseRows::units(bordered, shape_.columns).as_columns();
  }

  SolverPointer attempt(const Point& point) {
    if (provisional_) return attempt_provisional(point);
    SolverPointer solver = point.request.triangular ? attempt_qr(point) : attempt_cholesky(point);
    if (solver && judged_ == Judged::nothing) aliasing_.norms = solver->norms;
    if (solver) judged_ = Judged::all_columns;
    return solver;
  }

  // Such a curvature serves for a step, but says nothing of the rank.
  SolverPointer attempt_single_precision(const Point& point) const {
    // Errors of 1e-6 in the scaled curvature then change a step by no more than a thousandth.
    constexpr double least_eigenvalue = 1e-3;
    // Products of columns whose norms lie beyond this, or below its inverse, may not fit a float.
    constexpr double largest_norm = 1e12;
    SolverPointer solver = cholesky_solver(objective_.system(point), held_);
    const auto norms = solver->norms.array();
    const bool in_range = (norms == 0 || (norms > 1 / largest_norm && norms < largest_norm)).all();
    const bool safe = in_range && solver->deficient.empty() && border_.cols() == 0 &&
                      solver->least_eigenvalue > least_eigenvalue;
    return safe ? solver : nullptr;
  }

  SolverPointer attempt_provisional(const Point& point) const {
    SolverPointer solver = iterative_solver(objective_.system(point), aliasing_.dropped(), memory_);
    const bool indefinite = point.curvature() == Curvature::observed &&
                            point.sums.least_weight < 0 &&
                            length(solver->deficient) > (shape_.matrix_free ? 1 : 0);
    return indefinite ? nullptr : solver;
  }

  // Centring can make a column look independent when the user's own column is aliased.
  bool hides_aliasing(const Solver& solver, const Vector& user_norms) const {
    return !doubtful_columns(solver, held_, user_norms, doubtful_singular_value(shape_, control_))
                .empty();
  }

  SolverPointer attempt_cholesky(const Point& point) {
    SolverPointer base = base_solver(objective_.system(point), held_, memory_);
    if (!base->is_safe()) return nullptr;
    if (!is_rank_known() && hides_aliasing(*base, uncentred_norms(shape_, point.sums.information)))
      return nullptr;
    return with_border(std::move(base), point);
  }

  std::optional<KnownSolve> least_squares_step(const Point& point) const {
    if (!objective_.problem.traits.least_squares || !shape_.matrix_free) return std::nullopt;
    return KnownSolve{point.sums.score, one_step_accuracy(point)};
  }

  SolverPointer with_border(SolverPointer base, const Point& point) {
    if (border_.cols() == 0) return base;
    const Vector user_norms = uncentred_norms(shape_, point.sums.information);
    const auto negligible = [&](const Vector& v) {
      if (!is_rank_known())
        return doubtful_singular_value(shape_, control_) * scaled_length(shape_, v, user_norms);
      return std::max(control_.rank_tolerance * v.cwiseProduct(base->norms).norm(),
                      std::sqrt(least_sum_of_squares));
    };
    const auto multiply = [&](const Matrix& vectors) {
      if (auto known = products_of_units(shape_, point.sums.information, vectors))
        return std::move(*known);
      return objective_.multiply(point.request, vectors);
    };
    const Border border(*base, border_, multiply, negligible, least_squares_step(point));
    const bool singular = std::count(border.is_null.begin(), border.is_null.end(), true) > 0;
    if (!border.definite || !border.vectors.allFinite()) return nullptr;
    if (singular && (!is_rank_known() || point.curvature() == Curvature::observed)) return nullptr;
    rank_changed_ = rank_changed_ || singular;
    border_ = border.vectors;
    return std::make_shared<BorderedSolver>(std::move(base), border);
  }

  // Moves the columns that make the base ill-conditioned into the border. Gives null if QR is
  // better.
  SolverPointer widen_border(const Point& point) {
    if (prefers_qr(shape_, control_, border_.cols() + 1)) return nullptr;
    SolverPointer base = well_conditioned_solver(objective_.system(point), held_, memory_);
    if (prefers_qr(shape_, control_, border_.cols() + length(base->deficient))) return nullptr;
    if (!base->is_well_conditioned() && can_afford_qr(shape_, control_)) return nullptr;
    for (const Index j : base->deficient) held_[j] = true;
    append_columns(border_, base->dependences().as_columns());
    return with_border(std::move(base), point);
  }

  SolverPointer attempt_qr(const Point& point) {
    const Runtime& runtime = objective_.problem.runtime;
    const Sums& sums = point.sums;
    if (!sums.triangle.allFinite()) return nullptr;
    KeptTriangle triangle(sums.triangle, aliasing_.dropped(), runtime);
    SolverPointer solver = triangle.solver(shape_, runtime);
    if (!is_rank_known()) {
      Vector user_norms;
      scaled_user_triangle(sums.triangle, shape_, user_norms);
      if (hides_aliasing(*solver, user_norms)) return nullptr;
    }
    const bool singular = solver->is_singular(control_.rank_tolerance);
    if (singular && point.curvature() == Curvature::observed) return nullptr;
    // QR is given up only well inside the safe range, so that the method does not change at every
    // step.
    const bool still_needed = !(solver->least_eigenvalue > 10 * least_safe_eigenvalue);
    if (sums.negative_triangle.size() > 0) {
      if (!triangle.subtract(sums.negative_triangle, runtime)) return nullptr;
      solver = triangle.solver(shape_, runtime);
    }
    rank_changed_ = rank_changed_ || singular;
    use_qr(still_needed);
    return solver;
  }

  Objective& objective_;
  const Shape& shape_;
  const Control& control_;
  PreconditionerMemory memory_ = blank_memory();
  Aliasing aliasing_;
  Judged judged_ = Judged::nothing;
  Flags held_;     // the columns that the base solver leaves out: aliased or bordered
  Matrix border_;  // each bordered column's vector, as last orthogonalised
  bool provisional_;
  bool rank_changed_ = false;
};

}  // namespace keenglm

#endif
