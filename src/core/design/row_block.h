// One block of a design's rows, loaded into cache, and its products.
#ifndef KEENGLM_CORE_DESIGN_ROW_BLOCK_H
#define KEENGLM_CORE_DESIGN_ROW_BLOCK_H

#include <algorithm>
#include <vector>

#include "core/base/memory.h"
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

// Several vectors of coefficients, for the raw columns. A level's coefficients in all the vectors
// are adjacent, so that looking them up reads few cache lines.
struct RawVectors {
  Matrix dense;   // a column for each vector
  Matrix sparse;  // a row for each vector, and a column for every raw column

  RawVectors(const Design& design, const Matrix& vectors) {
    const Matrix raw = design.columns_to_raw(vectors);
    dense = raw.topRows(design.dense_count());
    sparse = raw.transpose();
  }

  Index cols() const { return dense.cols(); }
};

class RowBlock {
 public:
  RowBlock(const Design& design, const Kernels& kernels)
      : design_(design),
        kernels_(kernels),
        dense_(design.dense_count()),
        storage_(design.blocks.size()),
        entries_(design.blocks.size()) {}

  // With `prefetch`, the next block is fetched from memory meanwhile. A pass that forms X'WX turns
  // that off, and fetches while it multiplies.
  void load(RowRange range, bool prefetch = true) {
    const Index lead = prefetch ? design_.lead(range) : 0;
    // The constant column only changes with the number of rows.
    for (int k = range.count == range_.count ? 1 : 0; k < design_.dense_count(); ++k) {
      design_.dense[k].load(kernels_, range, dense_.column(k), lead);
    }
    for (Index b = 0; b < length(entries_); ++b) load_sparse(range, b);
    range_ = range;
  }

  // Loads just one sparse block, for a pass that needs no other column.
  const Entries& load_sparse(RowRange range, Index b) {
    return entries_[b] = design_.blocks[b]->load(kernels_, range, storage_[b]);
  }

  const Design& design() const { return design_; }
  const Kernels& kernels() const { return kernels_; }
  RowRange range() const { return range_; }
  const double* dense(Index k = 0) const { return dense_.column(k); }
  const Entries& entries(Index b) const { return entries_[b]; }

  // out += Z raw, where raw = T beta.
  void add_product(const double* raw, double* out) const {
    kernels_.add_product(dense(), design_.dense_count(), raw, range_.padded(), out);
    for (Index b = 0; b < length(entries_); ++b) {
      entries_[b].add_product(raw + design_.block_starts[b], range_.count, out);
    }
  }

  void product(const double* raw, RowValues& out) const {
    out = RowValues();
    add_product(raw, out.data());
  }

  // out = Z raw, with a column for each vector.
  void products(const RawVectors& raw, ColumnBlock& out) const {
    const Index count = raw.cols();
    out.view(range_.padded()).setZero();
    for (Index k = 0; k < count; ++k) {
      kernels_.add_product(dense(), design_.dense_count(), raw.dense.col(k).data(), range_.padded(),
                           out.column(k));
    }
    for (Index b = 0; count > 0 && b < length(entries_); ++b) {
      const double* table = raw.sparse.col(design_.block_starts[b]).data();
      double* first = out.column(0);
      if (count == 1) {
        entries_[b].add_product(table, range_.count, first);
        continue;
      }
      entries_[b].for_each(range_.count, [=](int i, int j, double z) {
        for (Index k = 0; k < count; ++k) first[k * column_stride + i] += z * table[j * count + k];
      });
    }
  }

  // raw += Z'u
  void add_transposed_product(const double* u, double* raw) const {
    kernels_.add_transposed_product(dense(), design_.dense_count(), u, range_.padded(), raw);
    for (Index b = 0; b < length(entries_); ++b) {
      entries_[b].add_transposed_product(u, range_.count, raw + design_.block_starts[b]);
    }
  }

  // Writes these rows of the model matrix itself, with its contrasts applied.
  void expand(ColumnBlock& out) const {
    ColumnBlock::View x = out.view(range_.padded());
    x.setZero();
    for (Index k = 0; k < design_.dense_count(); ++k) {
      for (const auto entry : design_.map.row(k)) {
        kernels_.add_product(dense(k), 1, &entry.value, range_.padded(), out.column(entry.column));
      }
    }
    for (Index b = 0; b < length(entries_); ++b) {
      entries_[b].for_each(range_.count, [&](int i, int j, double z) {
        for (const auto entry : design_.map.row(design_.block_starts[b] + j))
          x(i, entry.column) += z * entry.value;
      });
    }
  }

  // Calls visit(raw column, value) for the nonzeros of row i.
  template <class Visit>
  void for_each_in_row(int i, Visit&& visit) const {
    for (Index k = 0; k < design_.dense_count(); ++k) visit(k, dense(k)[i]);
    for (Index b = 0; b < length(entries_); ++b) {
      const Entries& own = entries_[b];
      for (int k = own.begin(i); k < own.end(i); ++k)
        visit(design_.block_starts[b] + own.columns[k], own.value(k));
    }
  }

 private:
  const Design& design_;
  const Kernels& kernels_;
  RowRange range_{0, -1};
  ColumnBlock dense_;
  std::vector<EntryStorage> storage_;
  std::vector<Entries> entries_;
};

}  // namespace keenglm

#endif
