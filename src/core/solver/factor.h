// A factored curvature H = F'F, over the columns that are kept. Both solvers produce one.
#ifndef KEENGLM_CORE_SOLVER_FACTOR_H
#define KEENGLM_CORE_SOLVER_FACTOR_H

#include <algorithm>

#include "core/base/runtime.h"
#include "core/design/row_block.h"

namespace keenglm {

// With the eliminated columns first, F is | diag(root)  coupling' |
//                                         |     0       triangle  |
struct Factor {
  Index columns = 0;
  Indices eliminated;
  Indices rest;
  Vector root;
  Matrix coupling;
  Matrix triangle;

  Vector norms;                  // of the weighted, centred columns
  double inverse_condition = 1;  // the least eigenvalue of H, scaled to a unit diagonal
  bool from_qr = false;

  Index rank() const { return length(eliminated) + length(rest); }

  bool is_singular(double rank_tolerance) const {
    return !(inverse_condition > square(rank_tolerance));
  }

  // F'^-1 g
  Vector whiten(const Vector& g) const {
    Vector z(rank());
    z.head(root.size()) = gather(g, eliminated).cwiseQuotient(root);
    Vector remainder = gather(g, rest);
    if (!eliminated.empty()) remainder.noalias() -= coupling * z.head(root.size());
    for (Index j = 0; j < remainder.size(); ++j) {
      remainder[j] =
          (remainder[j] - triangle.col(j).head(j).dot(remainder.head(j))) / triangle(j, j);
    }
    z.tail(remainder.size()) = remainder;
    return z;
  }

  // F^-1 z, with zeros for the dropped columns.
  Vector unwhiten(const Vector& z) const {
    Vector x = Vector::Zero(columns);
    Vector solved = z.tail(length(rest));
    back_substitute(triangle, solved.size(), solved.data());
    scatter(solved, rest, x);
    for (Index k = 0; k < length(eliminated); ++k) {
      x[eliminated[k]] = (z[k] - coupling.col(k).dot(solved)) / root[k];
    }
    return x;
  }

  Vector solve(const Vector& g) const { return unwhiten(whiten(g)); }

  // The least singular value of F with its columns divided by `scale`, by inverse iteration.
  double least_singular_value(const Vector& scale) const {
    if (rank() == 0) return 1;
    Vector v = generic_vector(columns);
    for (int step = 0; step < 3; ++step) {
      v.normalize();
      v = solve(v.cwiseProduct(scale)).cwiseProduct(scale);
    }
    return 1 / std::sqrt(v.norm());
  }

  // Solves the leading `size` rows and columns of an upper triangle, in place.
  static void back_substitute(const Matrix& upper, Index size, double* values) {
    Eigen::Map<Vector> x(values, size);
    for (Index j = size - 1; j >= 0; --j) {
      x[j] /= upper(j, j);
      x.head(j) -= x[j] * upper.col(j).head(j);
    }
  }
};

// H^-1 = root root' + diag(diagonal). The diagonal is nonzero only for eliminated columns.
struct InverseRoot {
  Matrix root;
  Vector diagonal;

  InverseRoot() = default;

  InverseRoot(const Factor& factor, const Runtime& runtime)
      : root(Matrix::Zero(factor.columns, length(factor.rest))),
        diagonal(Vector::Zero(factor.columns)) {
    constexpr Index panel = 128;
    const Index size = root.cols();
    for_each_part(runtime, (size + panel - 1) / panel, [&](Index part) {
      for (Index j = part * panel; j < std::min(size, (part + 1) * panel); ++j) {
        Vector column = Vector::Unit(j + 1, j);
        Factor::back_substitute(factor.triangle, j + 1, column.data());
        for (Index i = 0; i <= j; ++i) root(factor.rest[i], j) = column[i];
        for (Index k = 0; k < length(factor.eliminated); ++k) {
          root(factor.eliminated[k], j) =
              -factor.coupling.col(k).head(j + 1).dot(column) / factor.root[k];
        }
      }
    });
    scatter(factor.root.array().square().inverse(), factor.eliminated, diagonal);
  }

  // A root that takes in the diagonal too.
  Matrix whole_root() const {
    Indices eliminated;
    for (Index j = 0; j < diagonal.size(); ++j) {
      if (diagonal[j] > 0) eliminated.push_back(j);
    }
    Matrix whole = Matrix::Zero(root.rows(), root.cols() + length(eliminated));
    whole.leftCols(root.cols()) = root;
    for (Index k = 0; k < length(eliminated); ++k) {
      whole(eliminated[k], root.cols() + k) = std::sqrt(diagonal[eliminated[k]]);
    }
    return whole;
  }

  // Writes the square matrix H^-1.
  void multiply_out(const Runtime& runtime, double* out) const {
    const Index size = root.rows();
    std::vector<ColumnBlock> strips;
    for (Index first = 0; first < size; first += block_rows) {
      const Index count = std::min<Index>(block_rows, size - first);
      strips.emplace_back(root.cols());
      strips.back().view(count) = root.middleRows(first, count);
    }
    const Index panel = std::max<Index>(2000000 / (size * (root.cols() + 8) + 1), 1);
    for_each_part(runtime, (size + panel - 1) / panel, [&](Index part) {
      for (Index j = part * panel; j < std::min(size, (part + 1) * panel); ++j) {
        write_column(strips, *runtime.kernels, j, out + j * size);
      }
    });
  }

 private:
  void write_column(const std::vector<ColumnBlock>& strips, const Kernels& kernels, Index j,
                    double* out) const {
    const Vector row = root.row(j).transpose();
    Index skipped = 0;
    while (skipped < row.size() && row[skipped] == 0) ++skipped;
    for (Index s = 0; s < length(strips); ++s) {
      const RowRange range{s * block_rows, static_cast<int>(std::min<Index>(
                                               block_rows, root.rows() - s * block_rows))};
      RowValues values;
      kernels.add_product(strips[s].column(skipped), static_cast<int>(row.size() - skipped),
                          row.data() + skipped, range.padded(), values.data());
      std::copy_n(values.data(), range.count, out + range.first);
    }
    out[j] += diagonal[j];
  }
};

}  // namespace keenglm

#endif
