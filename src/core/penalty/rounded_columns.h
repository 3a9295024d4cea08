// A copy of a design's dense columns in 16 bits a number. Checking that thousands of columns stay
// out of the model is limited by the speed of memory, so this copy does it several times faster.
// Its error has a bound, and a column that comes within that of entering is checked exactly.
#ifndef KEENGLM_CORE_PENALTY_ROUNDED_COLUMNS_H
#define KEENGLM_CORE_PENALTY_ROUNDED_COLUMNS_H

#include <vector>

#include "core/base/memory.h"
#include "core/penalty/columns.h"

namespace keenglm {

class RoundedColumns {
 public:
  // A vector with a value for each row, scaled to unit length, in single precision.
  struct RowVector {
    std::vector<float> values;
    double norm;
  };

  // Each column is scaled to unit length, so that it cannot overflow.
  RoundedColumns(const Columns& columns, const Runtime& runtime)
      : kernels_(*runtime.kernels),
        words_(count_parts(columns.rows(), 2 * word_multiple) * word_multiple),
        starts_(columns.count()),
        norms_(Vector::Constant(columns.count(), infinity)) {
    Indices dense;
    for (Index j = 0; j < columns.count(); ++j) {
      if (columns.is_dense(j)) dense.push_back(j);
    }
    storage_ = large_vector<decltype(storage_)>(words_ * length(dense));
    const Indices cuts = columns.cuts(dense);
    for_each_part(runtime, length(cuts) - 1, [&](Index part) {
      Vector values(2 * words_);
      for (Index k = cuts[part]; k < cuts[part + 1]; ++k) {
        const Index j = dense[k];
        values.setZero();
        columns.add(j, 1, nullptr, values.data());
        norms_[j] = std::sqrt(kernels_.dot(values.data(), values.data(), values.size()));
        if (norms_[j] > 0) values *= 1 / norms_[j];
        starts_[j] = k * words_;
        kernels_.round_column(values.data(), words_, &storage_[starts_[j]]);
      }
    });
  }

  // The length of each column that was copied. The others' is given as infinite.
  const Vector& norms() const { return norms_; }

  RowVector prepare(const Vector& v) const {
    RowVector prepared{std::vector<float>(2 * words_), v.norm()};
    if (prepared.norm > 0)
      Eigen::Map<Eigen::VectorXf>(prepared.values.data(), v.size()) =
          (v / prepared.norm).cast<float>();
    return prepared;
  }

  // No less than the size of column j's product with the vector, by the Cauchy-Schwarz inequality.
  double bound_of_product(Index j, const RowVector& v) const {
    // Rounding to 8 significant bits, and then a single-precision sum in at least 8 lanes.
    const double error = 0x1p-8 + 0x1p-24 * (static_cast<double>(words_) / 4 + 16);
    const double product = kernels_.rounded_dot(&storage_[starts_[j]], v.values.data(), words_);
    return (std::abs(product) + error) * norms_[j] * v.norm;
  }

 private:
  // The words in the widest vector register.
  static constexpr Index word_multiple = 2 * Index{row_multiple};

  const Kernels& kernels_;
  Index words_;  // for each column; each holds two rows
  Eigen::Matrix<unsigned, Eigen::Dynamic, 1> storage_;
  Indices starts_;
  Vector norms_;
};

}  // namespace keenglm

#endif
