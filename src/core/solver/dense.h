// Products and triangles of the solvers' dense matrices. Unlike Eigen's, they use the widest
// kernels and the threads, pass over stretches of zeros, and can be interrupted.
#ifndef KEENGLM_CORE_SOLVER_DENSE_H
#define KEENGLM_CORE_SOLVER_DENSE_H

#include "core/base/runtime.h"

namespace keenglm {

// A view of a matrix, a block of one, or the transpose of either.
struct Operand {
  Strided values;
  Index rows;
  Index columns;

  template <class View>
  Operand(const View& view)  // NOLINT(*-explicit-*): any view will do
      : values{view.data(), static_cast<long>(view.rowStride()),
               static_cast<long>(view.colStride())},
        rows(view.rows()),
        columns(view.cols()) {}

  Strided from(Index row, Index column) const {
    return {values.data + row * values.row_step + column * values.column_step, values.row_step,
            values.column_step};
  }
  double operator()(Index row, Index column) const { return *from(row, column).data; }
};

// Which part of a product is wanted. With `lower`, entries above the diagonal may or may not
// change.
enum class Tiles { all, lower };

// out += scale * a b'
void add_product(double scale, const Operand& a, const Operand& b, Tiles tiles,
                 const Runtime& runtime, Eigen::Ref<Matrix> out);

// The lower triangle of `out` loses a'a.
void subtract_cross_product(const Matrix& a, const Runtime& runtime, Eigen::Ref<Matrix> out);

void copy_lower_to_upper(const Runtime& runtime, Eigen::Ref<Matrix> square_matrix);

// The L of H = LL'. A column that is left out has a 0 on the diagonal, and solves to 0.
class Triangle {
 public:
  Triangle() = default;
  explicit Triangle(Matrix lower) : lower_(std::move(lower)) {}
  // Factorises the lower triangle of `h`, leaving out each column whose pivot is no more than its
  // `floor`.
  Triangle(Matrix h, const Vector& floor, const Runtime& runtime);

  const Matrix& lower() const { return lower_; }
  Index size() const { return lower_.rows(); }
  bool has(Index j) const { return lower_(j, j) != 0; }
  Indices kept() const;
  // The triangle of the kept columns alone.
  Triangle compact() const;

  // L^-1 g and L'^-1 z. If z is short, only the leading columns of L are used.
  Vector forward(Vector g) const;
  Vector backward(Vector z) const;
  // L'^-1, whose product with its transpose is H^-1.
  Matrix inverse_root(const Runtime& runtime) const;

 private:
  Matrix lower_;
};

}  // namespace keenglm

#endif
