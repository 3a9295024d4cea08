// Conjugate gradients (Hestenes and Stiefel, 1952) on the Schur complement that is left once the
// largest factor is eliminated. That matrix is never formed. Each step costs one quick pass over
// rows in memory (see level_rows.h), or two passes over chunks.
#ifndef KEENGLM_CORE_SOLVER_ITERATIVE_H
#define KEENGLM_CORE_SOLVER_ITERATIVE_H

#include "core/solver/solver.h"

namespace keenglm {

// Where the levels are well connected, the diagonal is preconditioner enough. Absorbed factors that
// are thinly connected get one from their graphs. That is costly to make, so it is kept here from
// one iteration to the next.
class GraphPreconditioner;
using PreconditionerMemory = std::shared_ptr<std::shared_ptr<const GraphPreconditioner>>;

inline PreconditionerMemory blank_memory() {
  return std::make_shared<PreconditionerMemory::element_type>();
}

// The arguments are those of cholesky_solver(). This solver does not look for dependence among the
// crossed columns, which does conjugate gradients no harm.
SolverPointer iterative_solver(const System& system, const Flags& held, PreconditionerMemory memory,
                               double pivot_tolerance = least_safe_eigenvalue);

}  // namespace keenglm

#endif
