#include "core/solver/covariance.h"

#include <algorithm>
#include <utility>

#include "core/base/memory.h"
#include "core/solver/dense.h"
#include "core/solver/sparse_products.h"

namespace keenglm {
namespace {

// The sum of the rows, each multiplied by its entry of f.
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

// A root's term is a sum of products scale * left * right'. Calls visit(left, right, scale) for
// each.
template <class Root, class Visit>
void for_each_product(const Root& root, const std::optional<Root>& partner, Visit&& visit) {
  if (!partner) return visit(root, root, 1.0);
  visit(root, *partner, 0.5);
  visit(*partner, root, 0.5);
}

// The inner product. It needs no search where the two rows list the same columns in the same order.
double dot(SparseRow left, SparseRow right) {
  double sum = 0;
  for (Index k = 0; k < left.size(); ++k) {
    const bool aligned = k < right.size() && right[k].column == left[k].column;
    sum += left[k].value * (aligned ? right[k].value : right.at(left[k].column));
  }
  return sum;
}

// A sum that is below this fraction of the sizes of its terms is only rounding, and is set to 0.
constexpr double cancelled = 1e-14;

Matrix map_columns(const SparseRows& functions, const Matrix& columns) {
  Matrix mapped(functions.rows(), columns.cols());
  for (Index k = 0; k < columns.cols(); ++k) {
    for (Index i = 0; i < functions.rows(); ++i) {
      double terms = 0;
      for (const auto entry : functions.row(i))
        terms += std::abs(entry.value * columns(entry.column, k));
      const double sum = functions.row(i).dot(columns.col(k).data());
      mapped(i, k) = std::abs(sum) <= cancelled * terms ? 0 : sum;
    }
  }
  return mapped;
}

}  // namespace

Vector Covariance::times_without_root(SparseRow f) const {
  const Vector along = combine(gain, f);
  Vector mapped = Vector::Zero(along.size());
  for (Index k = 0; k < along.size(); ++k) {
    if (along[k] != 0) mapped += along[k] * core.col(k);
  }
  Vector sum = gain.times(mapped);
  for_each_product(sparse_root, sparse_partner, [&](auto& left, auto& right, double scale) {
    sum += scale * left.times(combine(right, f));
  });
  return sum;
}

Vector Covariance::times(SparseRow f) const {
  Vector sum = times_without_root(f);
  for_each_product(root, root_partner, [&](auto& left, auto& right, double scale) {
    sum += left * Vector(scale * combine(right, f));
  });
  return sum;
}

double Covariance::between_without_root(SparseRow f, SparseRow g) const {
  double sum = 0;
  for (const auto left : f) {
    for (const auto right : g) {
      double entry = 0;
      for (const auto along : gain.row(left.column))
        entry += along.value * gain.row(right.column).dot(core.col(along.column).data());
      for_each_product(sparse_root, sparse_partner, [&](auto& one, auto& other, double scale) {
        entry += scale * dot(one.row(left.column), other.row(right.column));
      });
      sum += left.value * right.value * entry;
    }
  }
  return sum;
}

Vector Covariance::variances(const Runtime& runtime) const {
  Vector values = quadratic_forms(gain, core, runtime);
  if (root.cols() > 0)
    values += root.cwiseProduct(root_partner ? *root_partner : root).rowwise().sum();
  const SparseRows& partner = sparse_partner ? *sparse_partner : sparse_root;
  for (Index j = 0; j < size(); ++j) values[j] += dot(sparse_root.row(j), partner.row(j));
  return values.cwiseMax(0);
}

void Covariance::write(const Runtime& runtime, Eigen::Ref<Matrix> out) const {
  out.setZero();
  // When nothing is eliminated, `gain` has an entry or two in each row, and dense products would
  // mostly multiply zeros.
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
  for_each_product(root, root_partner, [&](auto& left, auto& right, double scale) {
    add_product(scale, left, right, Tiles::lower, runtime, out);
  });
  for_each_product(sparse_root, sparse_partner, [&](auto& left, auto& right, double scale) {
    const SparseRows directions = left.transposed();
    for (Index j = 0; j < size(); ++j) {
      if (right.row(j).size() > 1) runtime.poll();
      for (const auto entry : right.row(j))
        directions.row(entry.column).add_to(out.col(j).data(), scale * entry.value);
    }
  });
  copy_lower_to_upper(runtime, out);
}

void Covariance::map(const SparseRows& functions) {
  gain = product(functions, gain, cancelled);
  root = map_columns(functions, root);
  sparse_root = product(functions, sparse_root, cancelled);
  if (root_partner) root_partner = map_columns(functions, *root_partner);
  if (sparse_partner) sparse_partner = product(functions, *sparse_partner, cancelled);
}

SparseRows Covariance::take_stand_ins() {
  if (stand_ins == 0) return SparseRows(0, size());
  const SparseRows columns = sparse_root.transposed();
  const Index others = columns.rows() - stand_ins;
  sparse_root = columns.pick(sequence(0, others)).transposed();
  return columns.pick(sequence(others, std::exchange(stand_ins, 0))).transposed();
}

void Covariance::add_stand_ins(const SparseRows& columns) {
  if (columns.columns() == 0) return;
  sparse_root = side_by_side(sparse_root, columns);
  if (sparse_partner) sparse_partner = side_by_side(*sparse_partner, columns);
  stand_ins = columns.columns();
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
