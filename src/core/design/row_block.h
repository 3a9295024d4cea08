// One block of a design's rows, loaded into cache, and its products.
#ifndef KEENGLM_CORE_DESIGN_ROW_BLOCK_H
#define KEENGLM_CORE_DESIGN_ROW_BLOCK_H

#include <algorithm>
#include <vector>

#include "core/design/design.h"

namespace keenglm {

// Columns of `block_rows` rows, laid out as the kernels expect.
class ColumnBlock {
 public:
  using View = Eigen::Map<Matrix, Eigen::Unaligned, Eigen::OuterStride<column_stride>>;

  explicit ColumnBlock(Index columns = 0)
      : columns_(columns),
        values_(round_up(static_cast<int>(columns), tile_columns) * Index{column_stride}) {}

  double* column(Index j) { return values_.data() + j * column_stride; }
  const double* column(Index j) const { return values_.data() + j * column_stride; }
  View view(Index rows) { return {values_.data(), rows, columns_}; }

 private:
  Index columns_;
  Buffer values_;
};

class RowBlock {
 public:
  RowBlock(const Design& design, const Kernels& kernels)
      : design_(design),
        kernels_(kernels),
        dense_(design.dense_count()),
        storage_(design.blocks.size()),
        entries_(design.blocks.size()) {}

  // With `prefetch`, the next block is fetched meanwhile: for passes with no product to hide that
  // behind.
  void load(RowRange range, bool prefetch = true) {
    const Index lead =
        prefetch && range.first + 2 * Index{block_rows} <= design_.rows ? block_rows : 0;
    // The constant column only changes with the number of rows.
    for (int k = range.count == range_.count ? 1 : 0; k < design_.dense_count(); ++k) {
      design_.dense[k].load(kernels_, range, dense_.column(k), lead);
    }
    for (Index b = 0; b < length(entries_); ++b) {
      entries_[b] = design_.blocks[b]->load(kernels_, range, storage_[b]);
    }
    range_ = range;
  }

  const Design& design() const { return design_; }
  const Kernels& kernels() const { return kernels_; }
  RowRange range() const { return range_; }
  const double* dense(Index k = 0) const { return dense_.column(k); }
  const Entries& entries(Index b) const { return entries_[b]; }

  // out += Z raw, where raw = T beta.
  void add_product(const Vector& raw, double* out) const {
    kernels_.add_product(dense(), design_.dense_count(), raw.data(), range_.padded(), out);
    for (Index b = 0; b < length(entries_); ++b) {
      const double* table = raw.data() + design_.block_starts[b];
      entries_[b].for_each(range_.count, [=](int i, int j, double x) { out[i] += x * table[j]; });
    }
  }

  void product(const Vector& raw, RowValues& out) const {
    out = RowValues();
    add_product(raw, out.data());
  }

  // out = |Z| |raw|: the size of the terms that a product adds up.
  void product_magnitude(const Vector& raw, RowValues& out) const {
    out = RowValues();
    for_each_nonzero([&](int i, Index k, double z) { out[i] += std::abs(z * raw[k]); });
  }

  // The rows of X, in full.
  void expand(ColumnBlock& out) const {
    ColumnBlock::View x = out.view(range_.padded());
    x.setZero();
    for (Index k = 0; k < design_.dense_count(); ++k) {
      for (const auto& entry : design_.map.row(k)) {
        kernels_.add_product(dense(k), 1, &entry.value, range_.padded(), out.column(entry.column));
      }
    }
    for_each_sparse([&](int i, Index k, double z) {
      for (const auto& entry : design_.map.row(k)) x(i, entry.column) += z * entry.value;
    });
  }

  // The first row of X.
  Vector first_row() const {
    Vector raw = Vector::Zero(design_.raw_count());
    for_each_nonzero([&](int i, Index k, double z) { raw[k] += i == 0 ? z : 0; });
    return design_.map.transposed_times(raw);
  }

 private:
  // Both call visit(row, raw column, value).
  template <class Visit>
  void for_each_sparse(Visit&& visit) const {
    for (Index b = 0; b < length(entries_); ++b) {
      const Index start = design_.block_starts[b];
      entries_[b].for_each(range_.count, [&](int i, int j, double z) { visit(i, start + j, z); });
    }
  }

  template <class Visit>
  void for_each_nonzero(Visit&& visit) const {
    for (Index k = 0; k < design_.dense_count(); ++k) {
      const double* values = dense(k);
      for (int i = 0; i < range_.count; ++i) visit(i, k, values[i]);
    }
    for_each_sparse(visit);
  }

  const Design& design_;
  const Kernels& kernels_;
  RowRange range_{0, -1};
  ColumnBlock dense_;
  std::vector<EntryStorage> storage_;
  std::vector<Entries> entries_;
};

}  // namespace keenglm

#endif
