// Groups of columns with few nonzeros in a row. A kind of block only has to list a row's entries.
#ifndef KEENGLM_CORE_DESIGN_SPARSE_BLOCKS_H
#define KEENGLM_CORE_DESIGN_SPARSE_BLOCKS_H

#include <numeric>
#include <utility>
#include <vector>

#include "core/base/runtime.h"
#include "core/design/columns.h"

namespace keenglm {

// Calls visit(row) for each row. A full block is visited in four interleaved runs, since in sorted
// data neighbouring rows add to the same level, and each addition would wait for the last.
template <class Visit>
void for_each_row(int rows, Visit&& visit) {
  if (rows < block_rows) {
    for (int i = 0; i < rows; ++i) visit(i);
    return;
  }
  for (int first = 0; first < interleaved_gap; ++first) {
#pragma GCC unroll 4
    for (int k = 0; k < interleaved_rows; ++k) visit(first + k * interleaved_gap);
  }
}

// The nonzeros of some rows of a block.
struct Entries {
  const int* starts = nullptr;  // where each row begins; null when each has exactly one entry
  const int* columns = nullptr;
  const double* values = nullptr;  // null when all are 1

  int begin(int row) const { return starts != nullptr ? starts[row] : row; }
  int end(int row) const { return begin(row + 1); }
  double value(int entry) const { return values != nullptr ? values[entry] : 1; }
  bool is_indicator() const { return starts == nullptr && values == nullptr; }

  // Calls visit(row, column, value).
  template <class Visit>
  void for_each(int rows, Visit&& visit) const {
    if (is_indicator()) {
      for_each_row(rows, [&visit, codes = columns](int i) { visit(i, codes[i], 1.0); });
      return;
    }
    for (int i = 0; i < rows; ++i) {
      for (int k = begin(i); k < end(i); ++k) visit(i, columns[k], value(k));
    }
  }

  void add_product(const double* table, int rows, double* out) const {
    for_each(rows, [=](int i, int j, double z) { out[i] += z * table[j]; });
  }

  void add_transposed_product(const double* u, int rows, double* table) const {
    for_each(rows, [=](int i, int j, double z) { table[j] += z * u[i]; });
  }

  // Calls visit(row, column, other's column, product of values).
  template <class Visit>
  void for_each_pair(const Entries& other, int rows, Visit&& visit) const {
    if (is_indicator() && other.is_indicator()) {
      for_each_row(rows, [&visit, codes = columns, others = other.columns](int i) {
        visit(i, codes[i], others[i], 1.0);
      });
      return;
    }
    for_each(rows, [&](int i, int column, double own) {
      for (int k = other.begin(i); k < other.end(i); ++k) {
        visit(i, column, other.columns[k], own * other.value(k));
      }
    });
  }
};

// Room for the entries that a block has to compute.
struct EntryStorage {
  RowValues values;
  std::array<int, block_rows> columns{};
};

class SparseBlock {
 public:
  SparseBlock() = default;
  SparseBlock(const SparseBlock&) = delete;
  SparseBlock& operator=(const SparseBlock&) = delete;
  virtual ~SparseBlock() = default;

  virtual Index columns() const = 0;
  // With one entry in each row, the block's own cross-product is diagonal.
  virtual bool has_one_entry_per_row() const = 0;
  // True if each row has one entry, and it is 1.
  virtual bool is_indicator() const = 0;
  virtual double entries_per_row() const = 0;
  // The nonzeros of some rows, in order of their columns. The result may point into `storage`.
  virtual Entries load(const Kernels& kernels, RowRange range, EntryStorage& storage) const = 0;
};

// An indicator for each cell of some factors. It may be multiplied by another column, as in shop:x.
class FactorBlock final : public SparseBlock {
 public:
  FactorBlock(Cells cells, Index cell_count, DenseColumn multiplier)
      : cells_(std::move(cells)), cell_count_(cell_count), multiplier_(std::move(multiplier)) {}

  Index columns() const override { return cell_count_; }
  bool has_one_entry_per_row() const override { return true; }
  bool is_indicator() const override { return multiplier_.is_constant(); }
  double entries_per_row() const override { return 1; }

  Entries load(const Kernels& kernels, RowRange range, EntryStorage& storage) const override {
    cells_.load(kernels, range, storage.columns.data());
    if (multiplier_.is_constant()) return {nullptr, storage.columns.data(), nullptr};
    multiplier_.load(kernels, range, storage.values.data());
    return {nullptr, storage.columns.data(), storage.values.data()};
  }

 private:
  Cells cells_;
  Index cell_count_;
  DenseColumn multiplier_;
};

// A matrix in compressed columns, as the caller holds it.
struct CompressedColumns {
  Index rows = 0;
  Index columns = 0;
  const int* starts = nullptr;
  const int* row_indices = nullptr;
  const double* values = nullptr;
};

// A general sparse matrix, copied once into row order.
class MatrixBlock final : public SparseBlock {
 public:
  explicit MatrixBlock(const CompressedColumns& matrix)
      : column_count_(matrix.columns),
        starts_(matrix.rows + 1),
        columns_(matrix.starts[matrix.columns]),
        values_(columns_.size()) {
    for (Index k = 0; k < length(columns_); ++k) ++starts_[matrix.row_indices[k] + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    std::vector<int> next = starts_;
    for (int j = 0; j < matrix.columns; ++j) {
      for (int k = matrix.starts[j]; k < matrix.starts[j + 1]; ++k) {
        const int place = next[matrix.row_indices[k]]++;
        columns_[place] = j;
        values_[place] = matrix.values[k];
      }
    }
  }

  Index columns() const override { return column_count_; }
  bool has_one_entry_per_row() const override { return false; }
  bool is_indicator() const override { return false; }
  double entries_per_row() const override {
    return static_cast<double>(columns_.size()) / static_cast<double>(starts_.size());
  }

  Entries load(const Kernels& /*kernels*/, RowRange range,
               EntryStorage& /*storage*/) const override {
    return {starts_.data() + range.first, columns_.data(), values_.data()};
  }

 private:
  Index column_count_;
  std::vector<int> starts_;
  std::vector<int> columns_;
  std::vector<double> values_;
};

}  // namespace keenglm

#endif
