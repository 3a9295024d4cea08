// A covariance as an operator, whose size follows the design's nonzeros:
//
//   V = gain core gain' + root root' + sparse_root sparse_root'
//
// `core` inverts the Schur complement of the columns that are not eliminated, and `gain` carries it
// to every column. `sparse_root` holds the eliminated levels' own variances, and the directions in
// which a separated fit diverges. `root` holds what is too ill-conditioned to be multiplied out.
//
// A robust covariance has no such roots. There each has a partner, and its term is the symmetric
// part of root partner'.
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
  Index stand_ins = 0;  // the last columns of `sparse_root`, for the directions that diverge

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
  Vector variances(const Runtime& runtime) const;
  void write(const Runtime& runtime, Eigen::Ref<Matrix> out) const;

  // Becomes the covariance of some linear functions, one in each row.
  void map(const SparseRows& functions);
  // Becomes that of (I - directions constraints') beta.
  void move_along(const Matrix& directions, const Matrix& constraints);
};

}  // namespace keenglm

#endif
