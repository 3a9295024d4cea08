#include "core/solver/covariance.h"

#include <algorithm>

#include "core/base/memory.h"
#include "core/solver/dense.h"

namespace keenglm {
namespace {

// rows' f
Vector combine(const SparseRows& rows, SparseRow f) {
  Vector sum = Vector::Zero(rows.columns());
  for (const auto entry : f) rows.row(entry.column).add_to(sum.data(), entry.value);
  return sum;
}

Vector combine(const Matrix& rows, SparseRow f) {
  Vector sum = Vector::Zero(rows.cols());
  for (const auto entry : f) sum += entry.value * rows.row(entry.column).transpose();
  return sum;
}

}  // namespace

Vector Covariance::times_without_root(SparseRow f) const {
  const Vector along = combine(gain, f);
  Vector mapped = Vector::Zero(along.size());
  for (Index k = 0; k < along.size(); ++k) {
    if (along[k] != 0) mapped += along[k] * core.col(k);
  }
  return gain.times(mapped) + sparse_root.times(combine(sparse_root, f));
}

Vector Covariance::times(SparseRow f) const {
  return times_without_root(f) + root * combine(root, f);
}

double Covariance::between_without_root(SparseRow f, SparseRow g) const {
  double sum = 0;
  for (const auto left : f) {
    for (const auto right : g) {
      double entry = 0;
      for (const auto along : gain.row(left.column))
        entry += along.value * gain.row(right.column).dot(core.col(along.column).data());
      for (const auto along : sparse_root.row(left.column))
        entry += along.value * sparse_root.row(right.column).at(along.column);
      sum += left.value * right.value * entry;
    }
  }
  return sum;
}

Vector Covariance::variances(const Runtime& runtime) const {
  Vector values = quadratic_forms(gain, core, runtime);
  if (root.cols() > 0) values += root.rowwise().squaredNorm();
  for (Index j = 0; j < size(); ++j) {
    for (const auto entry : sparse_root.row(j)) values[j] += square(entry.value);
  }
  return values.cwiseMax(0);
}

void Covariance::write(const Runtime& runtime, Eigen::Ref<Matrix> out) const {
  out.setZero();
  // With a few entries in each row, as when nothing is eliminated, a dense product would be waste.
  if (gain.nonzeros() <= 2 * size()) {
    for (Index j = 0; j < size(); ++j) {
      if (!gain.row(j).empty()) out.col(j) = gain.times(combine(core, gain.row(j)));
    }
  } else {
    const Matrix dense_gain = gain.transposed().as_columns();
    Matrix mapped = zero_matrix(size(), core.cols());
    add_product(1, dense_gain, core, Tiles::all, runtime, mapped);
    add_product(1, mapped, dense_gain, Tiles::lower, runtime, out);
  }
  add_product(1, root, root, Tiles::lower, runtime, out);
  const SparseRows directions = sparse_root.transposed();
  for (Index k = 0; k < directions.rows(); ++k) {
    for (const auto entry : directions.row(k))
      directions.row(k).add_to(out.col(entry.column).data(), entry.value);
  }
  copy_lower_to_upper(runtime, out);
}

void Covariance::map(const SparseRows& functions) {
  // What cancels to within a few units of rounding is exactly 0.
  constexpr double cancelled = 1e-14;
  gain = product(functions, gain, cancelled);
  sparse_root = product(functions, sparse_root, cancelled);
  Matrix mapped(functions.rows(), root.cols());
  for (Index k = 0; k < root.cols(); ++k) {
    for (Index i = 0; i < functions.rows(); ++i) {
      double terms = 0;
      for (const auto entry : functions.row(i))
        terms += std::abs(entry.value * root(entry.column, k));
      const double sum = functions.row(i).dot(root.col(k).data());
      mapped(i, k) = std::abs(sum) <= cancelled * terms ? 0 : sum;
    }
  }
  root = std::move(mapped);
}

// With N for the directions and M = VC, the result is V - NM' - MN' + N(C'M)N'.
void Covariance::move_along(const Matrix& directions, const Matrix& constraints) {
  const Index count = directions.cols();
  const SparseRows functions = SparseRows::from_columns(constraints);
  Matrix update(size(), 2 * count);
  update.leftCols(count) = directions;
  const Index old_size = core.rows();
  Matrix wider = zero_matrix(old_size + 2 * count, old_size + 2 * count);
  wider.topLeftCorner(old_size, old_size) = core;
  for (Index k = 0; k < count; ++k) {
    update.col(count + k) = times(functions.row(k));
    wider.col(old_size + k).segment(old_size, count) = functions.times(update.col(count + k));
    wider(old_size + k, old_size + count + k) = wider(old_size + count + k, old_size + k) = -1;
  }
  core = std::move(wider);
  gain = side_by_side(gain, SparseRows::from_columns(update).transposed());
}

}  // namespace keenglm
