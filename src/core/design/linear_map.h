// A sparse matrix stored by rows: contrasts, and the map from coefficients to raw columns.
#ifndef KEENGLM_CORE_DESIGN_LINEAR_MAP_H
#define KEENGLM_CORE_DESIGN_LINEAR_MAP_H

#include <vector>

#include "core/base/types.h"

namespace keenglm {

class LinearMap {
 public:
  struct Entry {
    Index column;
    double value;
  };

  struct Row {
    const Entry* first;
    const Entry* last;
    const Entry* begin() const { return first; }
    const Entry* end() const { return last; }
    Index size() const { return last - first; }
  };

  explicit LinearMap(Index columns = 0) : columns_(columns) {}

  static LinearMap one() {
    LinearMap map(1);
    map.add(0, 1);
    map.end_row();
    return map;
  }

  Index rows() const { return length(starts_) - 1; }
  Index columns() const { return columns_; }
  bool empty() const { return entries_.empty(); }
  Row row(Index i) const {
    return {entries_.data() + starts_[i], entries_.data() + starts_[i + 1]};
  }

  void add(Index column, double value) {
    if (value != 0) entries_.push_back({column, value});
  }
  void end_row() { starts_.push_back(length(entries_)); }

  void append_rows(const LinearMap& other) {
    for (Index i = 0; i < other.rows(); ++i) {
      entries_.insert(entries_.end(), other.row(i).begin(), other.row(i).end());
      end_row();
    }
  }

  Vector times(const Vector& x) const {
    Vector result = Vector::Zero(rows());
    for (Index i = 0; i < rows(); ++i) {
      for (const Entry& entry : row(i)) result[i] += entry.value * x[entry.column];
    }
    return result;
  }

  Vector transposed_times(const Vector& x) const {
    Vector result = Vector::Zero(columns_);
    for (Index i = 0; i < rows(); ++i) {
      for (const Entry& entry : row(i)) result[entry.column] += entry.value * x[i];
    }
    return result;
  }

  // A column may then appear twice in a row; its entries add.
  LinearMap times(const LinearMap& right) const {
    LinearMap product(right.columns_);
    for (Index i = 0; i < rows(); ++i) {
      for (const Entry& left : row(i)) {
        for (const Entry& entry : right.row(left.column)) {
          product.add(entry.column, left.value * entry.value);
        }
      }
      product.end_row();
    }
    return product;
  }

  // Pairs every row with every row of `slow`, whose columns are `stride` apart. This map's rows
  // vary fastest.
  LinearMap crossed_with(const LinearMap& slow, Index stride) const {
    LinearMap crossed(columns_ + (slow.columns_ - 1) * stride);
    for (Index k = 0; k < slow.rows(); ++k) {
      for (Index i = 0; i < rows(); ++i) {
        for (const Entry& outer : slow.row(k)) {
          for (const Entry& inner : row(i)) {
            crossed.add(inner.column + outer.column * stride, inner.value * outer.value);
          }
        }
        crossed.end_row();
      }
    }
    return crossed;
  }

  LinearMap shifted(Index offset, Index columns) const {
    LinearMap moved = *this;
    moved.columns_ = columns;
    for (Entry& entry : moved.entries_) entry.column += offset;
    return moved;
  }

 private:
  Index columns_;
  Indices starts_{0};
  std::vector<Entry> entries_;
};

}  // namespace keenglm

#endif
