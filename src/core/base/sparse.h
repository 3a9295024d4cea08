// Sparse matrices, stored by rows. They hold contrasts, null vectors and the cross-products of
// large factors.
//
// Eigen's SparseMatrix is not used, for three reasons. These matrices grow a row at a time to a
// size that is not known beforehand, and a row's entries stay in the order in which they arrive,
// whereas Eigen keeps them sorted. Their sums and products can drop an entry that is only the
// rounding error of terms that cancel, which keeps null vectors sparse; Eigen can prune only by an
// entry's own size. And Eigen's sparse module would slow the compilation of every file.
#ifndef KEENGLM_CORE_BASE_SPARSE_H
#define KEENGLM_CORE_BASE_SPARSE_H

#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "core/base/types.h"

namespace keenglm {

struct SparseEntry {
  Index column;
  double value;
};

// A view of one sparse vector. Its entries are in no particular order.
class SparseRow {
 public:
  struct Iterator {
    const int* column;
    const double* value;

    SparseEntry operator*() const { return {*column, *value}; }
    bool operator!=(const Iterator& other) const { return column != other.column; }
    void operator++() {
      ++column;
      ++value;
    }
  };

  SparseRow(const int* columns, const double* values, Index size)
      : columns_(columns), values_(values), size_(size) {}

  Iterator begin() const { return {columns_, values_}; }
  Iterator end() const { return {columns_ + size_, values_ + size_}; }
  Index size() const { return size_; }
  bool empty() const { return size_ == 0; }
  SparseEntry operator[](Index k) const { return {columns_[k], values_[k]}; }

  const int* columns() const { return columns_; }
  const double* values() const { return values_; }
  SparseRow part(Index first, Index last) const {
    return {columns_ + first, values_ + first, last - first};
  }

  double at(Index column) const {
    for (const auto entry : *this) {
      if (entry.column == column) return entry.value;
    }
    return 0;
  }

  double dot(const double* x) const {
    double sum = 0;
    for (const auto entry : *this) sum += entry.value * x[entry.column];
    return sum;
  }

  void add_to(double* x, double scale = 1) const {
    for (const auto entry : *this) x[entry.column] += scale * entry.value;
  }

  Vector dense(Index columns) const {
    Vector x = Vector::Zero(columns);
    add_to(x.data());
    return x;
  }

  // The Euclidean norm, after each entry is multiplied by its column's `scale`.
  double norm(const Vector& scale) const {
    double squares = 0;
    for (const auto entry : *this) squares += square(entry.value * scale[entry.column]);
    return std::sqrt(squares);
  }

 private:
  const int* columns_;
  const double* values_;
  Index size_;
};

// A matrix in compressed sparse row form. add() puts entries into an unfinished last row, and
// end_row() finishes it. append() adds whole rows.
class SparseRows {
 public:
  explicit SparseRows(Index columns = 0, Index empty_rows = 0)
      : columns_(columns), starts_(empty_rows + 1) {}

  SparseRows(Index columns, Indices starts, std::vector<int> indices, std::vector<double> values)
      : columns_(columns),
        starts_(std::move(starts)),
        indices_(std::move(indices)),
        values_(std::move(values)) {}

  // Row k has a 1 in column ones[k], and 0 elsewhere.
  static SparseRows units(const Indices& ones, Index columns) {
    SparseRows matrix(columns);
    for (const Index column : ones) matrix.append_unit(column);
    return matrix;
  }

  // Each column of `dense` becomes a row.
  static SparseRows from_columns(const Matrix& dense) {
    SparseRows matrix(dense.rows());
    for (Index k = 0; k < dense.cols(); ++k) matrix.append(Vector(dense.col(k)));
    return matrix;
  }

  // Lists the state, so that it can be sent to another process.
  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.columns_, self.starts_, self.indices_, self.values_);
  }

  Index rows() const { return length(starts_) - 1; }
  Index columns() const { return columns_; }
  Index nonzeros() const { return length(values_); }
  SparseRow row(Index i) const {
    return {indices_.data() + starts_[i], values_.data() + starts_[i], starts_[i + 1] - starts_[i]};
  }

  void reserve(Index nonzeros, Index rows = 0) {
    starts_.reserve(rows + 1);
    indices_.reserve(nonzeros);
    values_.reserve(nonzeros);
  }

  void add(Index column, double value) {
    if (value == 0) return;
    indices_.push_back(static_cast<int>(column));
    values_.push_back(value);
  }

  void add(SparseRow entries, double scale = 1, Index shift = 0) {
    for (const auto entry : entries) add(entry.column + shift, scale * entry.value);
  }

  void end_row() { starts_.push_back(nonzeros()); }

  void append(SparseRow entries, double scale = 1) {
    add(entries, scale);
    end_row();
  }

  void append(const Vector& dense) {
    for (Index j = 0; j < dense.size(); ++j) add(j, dense[j]);
    end_row();
  }

  void append(const SparseRows& other) {
    const Index first = nonzeros();
    const Index first_row = length(starts_);
    starts_.insert(starts_.end(), other.starts_.begin() + 1, other.starts_.end());
    for (Index i = first_row; i < length(starts_); ++i) starts_[i] += first;
    indices_.insert(indices_.end(), other.indices_.begin(), other.indices_.end());
    values_.insert(values_.end(), other.values_.begin(), other.values_.end());
  }

  void append_unit(Index column) {
    add(column, 1);
    end_row();
  }

  SparseRows pick(const Indices& chosen) const {
    SparseRows picked(columns_);
    Index count = 0;
    for (const Index i : chosen) count += row(i).size();
    picked.reserve(count);
    for (const Index i : chosen) picked.append(row(i));
    return picked;
  }

  // The transpose, as a dense matrix.
  Matrix as_columns() const {
    Matrix dense = Matrix::Zero(columns_, rows());
    for (Index i = 0; i < rows(); ++i) row(i).add_to(dense.col(i).data());
    return dense;
  }

  Vector times(const Eigen::Ref<const Vector>& x) const {
    Vector result(rows());
    for (Index i = 0; i < rows(); ++i) result[i] = row(i).dot(x.data());
    return result;
  }

  Vector transposed_times(const Eigen::Ref<const Vector>& x) const {
    Vector result = Vector::Zero(columns_);
    for (Index i = 0; i < rows(); ++i) row(i).add_to(result.data(), x[i]);
    return result;
  }

  // The entries in each row of the result are sorted by column.
  SparseRows transposed() const {
    Indices starts(columns_ + 1);
    for (const int column : indices_) ++starts[column + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    Indices next = starts;
    std::vector<int> indices(indices_.size());
    std::vector<double> values(values_.size());
    for (Index i = 0; i < rows(); ++i) {
      for (const auto entry : row(i)) {
        indices[next[entry.column]] = static_cast<int>(i);
        values[next[entry.column]++] = entry.value;
      }
    }
    return {rows(), std::move(starts), std::move(indices), std::move(values)};
  }

  // The Kronecker product of `slow` and this matrix, which codes an interaction. The product of
  // this matrix's entry (i, j) and the entry (k, l) of `slow` is at (i + k * rows(), j + l *
  // stride).
  SparseRows crossed_with(const SparseRows& slow, Index stride) const {
    SparseRows crossed(columns_ + (slow.columns_ - 1) * stride);
    for (Index k = 0; k < slow.rows(); ++k) {
      for (Index i = 0; i < rows(); ++i) {
        for (const auto outer : slow.row(k))
          crossed.add(row(i), outer.value, outer.column * stride);
        crossed.end_row();
      }
    }
    return crossed;
  }

  // The same entries, moved `offset` columns to the right in a matrix of `columns` columns.
  SparseRows shifted(Index offset, Index columns) && {
    columns_ = columns;
    for (int& column : indices_) column += static_cast<int>(offset);
    return std::move(*this);
  }

  SparseRows shifted(Index offset, Index columns) const& {
    return SparseRows(*this).shifted(offset, columns);
  }

 private:
  Index columns_;
  Indices starts_;
  std::vector<int> indices_;
  std::vector<double> values_;
};

// Adds up sparse vectors, in time proportional to the number of their nonzero entries.
class SparseSum {
 public:
  explicit SparseSum(Index columns) : sums_(columns) {}

  void add(Index column, double value) {
    if (value == 0) return;
    Sum& sum = sums_[column];
    if (sum.magnitude == 0) touched_.push_back(column);
    sum.value += value;
    sum.magnitude += std::abs(value);
  }

  void add(SparseRow entries, double scale = 1) {
    for (const auto entry : entries) add(entry.column, scale * entry.value);
  }

  // Adds the sum over i of scale * weights[i] * (row i of `matrix`).
  void add(SparseRow weights, const SparseRows& matrix, double scale = 1) {
    for (const auto weight : weights) add(matrix.row(weight.column), scale * weight.value);
  }

  // Calls visit(column, sum, sum of the terms' absolute values) for each column that received a
  // term, and resets the sums to 0.
  template <class Visit>
  void drain(Visit&& visit) {
    for (const Index column : touched_) {
      visit(column, sums_[column].value, sums_[column].magnitude);
      sums_[column] = {};
    }
    touched_.clear();
  }

  // Appends the sum to `out` as a row, and resets it. An entry is taken for rounding error, and
  // left out, if its absolute value is at most `tolerance` times the sum of its terms' absolute
  // values.
  void end_row(SparseRows& out, double tolerance = 0) {
    drain([&](Index column, double value, double magnitude) {
      if (!(std::abs(value) <= tolerance * magnitude)) out.add(column, value);
    });
    out.end_row();
  }

 private:
  struct Sum {
    double value = 0;
    double magnitude = 0;
  };

  std::vector<Sum> sums_;
  Indices touched_;
};

// The matrix product. SparseSum::end_row() explains `tolerance`.
inline SparseRows product(const SparseRows& left, const SparseRows& right, double tolerance = 0) {
  SparseRows result(right.columns());
  result.reserve(0, left.rows());
  std::optional<SparseSum> sum;  // made only if needed, since it has room for every column
  for (Index i = 0; i < left.rows(); ++i) {
    if (left.row(i).size() <= 1) {
      for (const auto entry : left.row(i)) result.add(right.row(entry.column), entry.value);
      result.end_row();
      continue;
    }
    if (!sum) sum.emplace(right.columns());
    sum->add(left.row(i), right);
    sum->end_row(result, tolerance);
  }
  return result;
}

// Returns a + scale * b. SparseSum::end_row() explains `tolerance`.
inline SparseRows sum_of(const SparseRows& a, const SparseRows& b, double scale = 1,
                         double tolerance = 0) {
  SparseRows result(a.columns());
  SparseSum sum(a.columns());
  for (Index i = 0; i < a.rows(); ++i) {
    sum.add(a.row(i));
    sum.add(b.row(i), scale);
    sum.end_row(result, tolerance);
  }
  return result;
}

inline SparseRows side_by_side(const SparseRows& left, const SparseRows& right) {
  SparseRows result(left.columns() + right.columns());
  for (Index i = 0; i < left.rows(); ++i) {
    result.add(left.row(i));
    result.add(right.row(i), 1, left.columns());
    result.end_row();
  }
  return result;
}

}  // namespace keenglm

#endif
