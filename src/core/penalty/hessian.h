// X'WX a column at a time, as coordinate descent reads it. It is held whole, or as a root.
#ifndef KEENGLM_CORE_PENALTY_HESSIAN_H
#define KEENGLM_CORE_PENALTY_HESSIAN_H

#include <utility>
#include <vector>

#include "core/pass/probes.h"

namespace keenglm {

// A change in the coefficients is carried as its *image*: its product with H, or with the root.
class Hessian {
 public:
  Hessian() = default;

  Hessian(const Shape& shape, const Kernels& kernels, ProbeSums& sums)
      : kernels_(&kernels), is_root_(!sums.root.columns.empty()) {
    is_root_ ? take_root(sums.root) : read_information(shape, sums);
  }

  Vector no_image() const { return Vector::Zero(image_size_); }
  double diagonal(Index j) const { return diagonal_[j]; }

  // Coefficient j changes by `step`.
  void add(Index j, double step, Vector& image) const {
    const Column& column = columns_[j];
    if (!column.is_dense()) return column.sparse().add_to(image.data(), step);
    const Index whole = image_size_ - image_size_ % row_multiple;
    kernels_->add_product(column.values.data(), 1, &step, static_cast<int>(whole), image.data());
    for (Index i = whole; i < image_size_; ++i) image[i] += step * column.values[i];
  }

  // Entry j of H times the change.
  double product(Index j, const Vector& image) const {
    if (!is_root_) return image[j];
    const Column& column = columns_[j];
    if (!column.is_dense()) return column.sparse().dot(image.data());
    return kernels_->dot(column.values.data(), image.data(), image.size());
  }

  // The block of H for some columns, times a vector. `image` becomes that vector's.
  Vector times(const Indices& columns, const Vector& change, Vector& image) const {
    image.setZero(image_size_);
    for (Index k = 0; k < length(columns); ++k) {
      if (change[k] != 0) add(columns[k], change[k], image);
    }
    Vector products(length(columns));
    // Backwards, since the last columns are still in the cache.
    for (Index k = length(columns) - 1; k >= 0; --k) products[k] = product(columns[k], image);
    return products;
  }

 private:
  void take_root(Root& root) {
    image_size_ = root.rows;
    columns_ = std::move(root.columns);
    diagonal_.resize(length(columns_));
    for (Index j = 0; j < length(columns_); ++j) diagonal_[j] = columns_[j].entries().squaredNorm();
  }

  void read_information(const Shape& shape, const ProbeSums& sums) {
    const Information& information = sums.information;
    image_size_ = shape.columns;
    columns_.resize(shape.columns);
    diagonal_ = information.diagonal(shape);
    for (Index k = 0; k < length(shape.narrow); ++k) {
      const Vector values = information.narrow_column(shape, k);
      columns_[shape.narrow[k]].values.assign(values.data(), values.data() + values.size());
    }
    for (Index w = 0; w < length(shape.wide); ++w) {
      if (shape.wide[w] == none) continue;
      Column& column = columns_[shape.wide[w]];
      column.add(shape.wide[w], information.wide_diagonal[w]);
      for (Index k = 0; k < length(shape.narrow); ++k)
        column.add(shape.narrow[k], information.border(w, k));
    }
    for (Index w = 0; sums.pairs && w < sums.pairs->rows(); ++w) {
      for (const auto entry : sums.pairs->row(w))
        add_pair(shape.wide[w], shape.wide[entry.column], entry.value);
    }
    const auto eliminated = [&](Index slot, Index level) {
      return shape.wide[shape.crossed_count + slot * shape.levels() + level];
    };
    for (Index b = 1; b < shape.depth; ++b) {
      for (Index a = 0; a < b; ++a) {
        for (Index level = 0; level < shape.levels(); ++level)
          add_pair(eliminated(a, level), eliminated(b, level),
                   information.within(level, Information::pair_position(a, b)));
      }
    }
  }

  void add_pair(Index a, Index b, double value) {
    if (a == none || b == none) return;
    columns_[a].add(b, value);
    columns_[b].add(a, value);
  }

  const Kernels* kernels_ = nullptr;
  bool is_root_ = false;
  Index image_size_ = 0;
  std::vector<Column> columns_;
  Vector diagonal_;
};

}  // namespace keenglm

#endif
