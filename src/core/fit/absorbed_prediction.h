// What prediction needs of several large absorbed factors, beyond what a fit can store.
#ifndef KEENGLM_CORE_FIT_ABSORBED_PREDICTION_H
#define KEENGLM_CORE_FIT_ABSORBED_PREDICTION_H

#include <functional>

#include "core/fit/absorbed_rank.h"

namespace keenglm {

// A row that is orthogonal to this and to the listed null vectors is, but for a coincidence,
// orthogonal to all.
inline SparseRows generic_null_vector(const Objective& objective) {
  const Aliasing none_listed(objective.shape.columns);
  return SparseRows::from_columns(NullSampler(objective, none_listed, blank_memory()).draw(0));
}

// With several large absorbed factors, the inverse information is the fit's stored covariance plus
// the inverse of the absorbed columns' own information. This solves with the latter.
class AbsorbedSolver {
 public:
  AbsorbedSolver(const Objective& objective, const Vector& beta, Curvature curvature)
      : solver_(iterative_solver(objective.system(objective.at(beta, curvature)),
                                 never_in_base(objective.shape), blank_memory())) {}

  // The result is NaN if conjugate gradients fall short of their accuracy.
  Vector solve(const Vector& function) const {
    const Solution solution = solver_->solve(function, Accuracy());
    return solution.reached ? solution.x : Vector::Constant(function.size(), not_a_number);
  }

 private:
  SolverPointer solver_;
};

// For each row of `design`, the variance that its absorbed effects would have if the reported
// coefficients were known. The fit's covariance holds the rest. Each row costs a solve.
inline Vector absorbed_variances(const Objective& objective, const Vector& beta,
                                 const Design& design, const std::function<void(Index)>& progress) {
  // The error in a quadratic form is the square of the solution's.
  const Accuracy accuracy{1e-12};
  const Point point = objective.at(beta, Curvature::expected);
  const SolverPointer solver =
      iterative_solver(objective.system(point), never_in_base(objective.shape), blank_memory());
  RowBlock block(design, *objective.problem.runtime.kernels);
  Vector variances(design.rows);
  for (Index row = 0; row < design.rows; ++row) {
    progress(row);
    Vector x = Vector::Zero(beta.size());
    block.load({row, 1});
    block.for_each_in_row(0, [&](Index k, double z) { design.map.row(k).add_to(x.data(), z); });
    const Solution solution = solver->solve(x, accuracy);
    variances[row] = solution.reached ? solution.quadratic : not_a_number;
  }
  return variances;
}

}  // namespace keenglm

#endif
