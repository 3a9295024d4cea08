// Eliminates large factors that have no penalty, such as absorbed ones, with the solvers that a fit
// uses. Coordinate descent then works on the Schur complement of the few other columns.
#ifndef KEENGLM_CORE_PENALTY_ABSORBED_H
#define KEENGLM_CORE_PENALTY_ABSORBED_H

#include <optional>
#include <utility>

#include "core/pass/path_requests.h"
#include "core/solver/direct.h"
#include "core/solver/iterative.h"

namespace keenglm {

// With H split into the wide columns w and the narrow ones n of Shape, the complement is
// H_nn - H_nw H_ww^-1 H_wn.
class AbsorbedBlock {
 public:
  // `damping` is added to the diagonal of H_ww.
  AbsorbedBlock(const Shape& shape, PathSums& sums, const Vector& damping,
                const PreconditionerMemory& memory, const Runtime& runtime)
      : shape_(shape), information_(std::move(sums.information)), pairs_(std::move(sums.pairs)) {
    information_.wide_diagonal += gather(damping, shape.wide);
    Flags held(shape.columns, false);
    for (const Index j : shape.narrow) held[j] = true;
    System system{shape, information_, runtime, {}, {}, {}};
    system.pairs = [this] { return pairs_; };
    system.wide_product = [this](const Vector& v, Onto onto) { return wide_product(v, onto); };
    system.rows_by_level = [] { return nullptr; };
    solver_ = shape.crossed_count > 0 ? iterative_solver(system, held, memory)
                                      : cholesky_solver(system, held);
    regressions_.resize(length(shape.wide), length(shape.narrow));
    for (Index k = 0; k < length(shape.narrow); ++k) {
      // The complement's error is this fraction of each column's sum of squares.
      constexpr Accuracy accuracy{1e-14};
      const Vector column = information_.narrow_column(shape, k);
      regressions_.col(k) = gather(solver_->solve(column, accuracy).x, shape.wide);
    }
    complement = std::move(information_.narrow);
    form_complement(runtime);
  }
  AbsorbedBlock(const AbsorbedBlock&) = delete;
  AbsorbedBlock& operator=(const AbsorbedBlock&) = delete;
  ~AbsorbedBlock() = default;

  // Turns the narrow columns' scores into those of the complement. Returns Newton's step for the
  // wide columns when the narrow ones stay as they are.
  Vector eliminate(Vector& score) const {
    // Four digits, since a step on a Hessian from an earlier point has no more.
    constexpr Accuracy accuracy{1e-8};
    Vector step = solver_->solve(score, accuracy).x;
    const Vector explained = regressions_.transpose() * gather(score, shape_.wide);
    for (Index k = 0; k < explained.size(); ++k) {
      double& own = score[shape_.narrow[k]];
      own = is_aliased_[k] ? 0 : own - explained[k];
    }
    return step;
  }

  // Moves the wide coefficients in `beta` to make up for the narrow ones' change from `before`.
  void follow(const Vector& before, Vector& beta) const {
    const Vector change = gather(beta, shape_.narrow) - gather(before, shape_.narrow);
    scatter(gather(beta, shape_.wide) - regressions_ * change, shape_.wide, beta);
  }

  Matrix complement;
  Vector squares;  // the diagonal of H_nn

 private:
  // A column is aliased with the factors, as the intercept is, if they leave less than this
  // fraction of its sum of squares. That is well above the error of the solves.
  static constexpr double aliased_fraction = 1e-11;

  void form_complement(const Runtime& runtime) {
    squares = complement.diagonal();
    add_product(-1, information_.border.transpose(), regressions_.transpose(), Tiles::lower,
                runtime, complement);
    copy_lower_to_upper(runtime, complement);
    information_.border.resize(0, 0);
    for (Index k = 0; k < squares.size(); ++k) {
      is_aliased_.push_back(complement(k, k) <= aliased_fraction * squares[k]);
      if (!is_aliased_.back()) continue;
      complement.row(k).setZero();
      complement.col(k).setZero();
    }
  }

  // See System::wide_product. The pairs are the lower triangle of H_ww, without its diagonal.
  Vector wide_product(const Vector& v, Onto onto) const {
    const Index crossed = shape_.crossed_count;
    if (onto == Onto::eliminated) return pairs_->times(v).tail(shape_.eliminated_count());
    Vector product = pairs_->transposed_times(v);
    for (Index k = 0; k < crossed; ++k)
      product[k] += pairs_->row(k).dot(v.data()) + information_.wide_diagonal[k] * v[k];
    return product;
  }

  const Shape& shape_;
  Information information_;
  std::optional<SparseRows> pairs_;
  SolverPointer solver_;
  Matrix regressions_;  // H_ww^-1 H_wn: of each narrow column on the wide ones
  Flags is_aliased_;
};

}  // namespace keenglm

#endif
