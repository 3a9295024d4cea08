// A covariance matrix kept in three parts, so that its size follows the design's nonzeros and not
// the square of its columns:
//
//   V = gain core gain' + root root' + sparse_root sparse_root'
//
// The solver eliminates the levels of the largest factor first (see design/shape.h).
// - `core` is the covariance of the other coefficients. `gain` says how much each coefficient, an
//   eliminated one too, moves when one of those does.
// - `root` is for ill-conditioned columns, which would lose digits if it were multiplied out.
// - `sparse_root` gives the variances that the eliminated levels would have if the other
//   coefficients were known.
//
// A robust covariance cannot be written with square roots. There each root has a partner, and its
// term is the symmetric part of root partner'.
//
// In a separated fit, each direction in which the coefficients diverge gets a huge placeholder
// variance. These directions are the last columns of `sparse_root`, and are called stand-ins.
#ifndef KEENGLM_CORE_SOLVER_COVARIANCE_H
#define KEENGLM_CORE_SOLVER_COVARIANCE_H

#include <optional>

#include "core/base/runtime.h"
#include "core/design/shape.h"

namespace keenglm {

struct Covariance {
  SparseRows gain;
  Matrix core;  // symmetric
  Matrix root;
  SparseRows sparse_root;
  std::optional<Matrix> root_partner;
  std::optional<SparseRows> sparse_partner;
  Index stand_ins = 0;  // how many there are

  // A matrix of zeros.
  explicit Covariance(Index columns = 0)
      : gain(0, columns), root(columns, 0), sparse_root(0, columns) {}

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.gain, self.core, self.root, self.sparse_root, self.root_partner, self.sparse_partner,
          self.stand_ins);
  }

  Index size() const { return root.rows(); }
  // Is there any part but that in `root`?
  bool has_rest() const { return gain.nonzeros() + sparse_root.nonzeros() > 0; }

  // V f, and the same without the part in `root`.
  Vector times(SparseRow f) const;
  Vector times_without_root(SparseRow f) const;
  // f'Vg without the part in `root`.
  double between_without_root(SparseRow f, SparseRow g) const;
  // The diagonal of V, with 0 for any negative entry.
  Vector variances(const Runtime& runtime) const;
  // V as a dense matrix.
  void write(const Runtime& runtime, Eigen::Ref<Matrix> out) const;

  // Becomes the covariance of some linear functions, one in each row.
  void map(const SparseRows& functions);
  // Becomes that of (I - directions constraints') beta.
  void move_along(const Matrix& directions, const Matrix& constraints);
  // Removes the stand-ins from a covariance that has no partners, and returns them as columns.
  SparseRows take_stand_ins();
  // Adds stand-ins to a covariance that has none.
  void add_stand_ins(const SparseRows& columns);
};

}  // namespace keenglm

#endif
