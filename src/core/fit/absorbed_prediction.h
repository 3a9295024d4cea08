// What prediction needs of several large absorbed factors, beyond what a fit can store.
#ifndef KEENGLM_CORE_FIT_ABSORBED_PREDICTION_H
#define KEENGLM_CORE_FIT_ABSORBED_PREDICTION_H

#include "core/fit/absorbed_rank.h"

namespace keenglm {

// A random combination of all the null vectors. A row that is orthogonal to it is, except by
// coincidence, orthogonal to each of them, and so is estimable.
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

}  // namespace keenglm

#endif
