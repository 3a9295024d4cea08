// Accumulates Z'u and Z'WZ over blocks of rows. Factors are summed by level, and the contrasts are
// applied to the small sums at the end.
#ifndef KEENGLM_CORE_DESIGN_CROSS_PRODUCTS_H
#define KEENGLM_CORE_DESIGN_CROSS_PRODUCTS_H

#include <vector>

#include "core/design/row_block.h"

namespace keenglm {

class CrossProducts {
 public:
  CrossProducts(const Design& design, const Kernels& kernels, bool with_information)
      : design_(design),
        kernels_(kernels),
        dense_(design.dense_count()),
        side_(round_up(dense_, tile_columns)),
        lanes_(round_up(dense_ + 1, row_multiple)),
        with_information_(with_information) {
    // The sums share one buffer: the raw score, the dense triangle, then a table for each block.
    gram_start_ = design.raw_count();
    Index size = gram_start_ + (with_information ? Index{side_} * side_ : 0);
    for (Index b = 0; with_information && b < length(design.blocks); ++b) {
      const SparseBlock& block = *design.blocks[b];
      const Index own = block.has_one_entry_per_row() ? 1 : block.columns();
      const Index stride = (place_of(b) + own + row_multiple - 1) / row_multiple * row_multiple;
      size = (size + row_multiple - 1) / row_multiple * row_multiple;
      tables_.push_back({size, stride});
      size += stride * block.columns();
    }
    sums_ = Buffer(size);
    if (!tables_.empty()) packed_ = Buffer(Index{lanes_} * block_rows);
  }

  Index size() const { return sums_.values().size(); }

  // Moves this one's sums into `total`.
  void pour_into(CrossProducts& total) {
    total.sums_.values() += sums_.values();
    sums_.values().setZero();
  }

  // `next_row` is where the block after this one starts.
  void add(const RowBlock& block, const double* score, const double* weight, Index next_row) {
    const RowRange range = block.range();
    kernels_.add_transposed_product(block.dense(), dense_, score, range.padded(), sums_.data());
    if (!with_information_) {
      add_sparse_scores(block, score);
      return;
    }
    list_upcoming(next_row);
    kernels_.add_gram(block.dense(), dense_, weight, range.padded(), sums_.data() + gram_start_,
                      upcoming_.data(), static_cast<int>(upcoming_.size()));
    if (tables_.empty()) return;
    kernels_.pack_rows(block.dense(), dense_, weight, score, range.padded(), lanes_,
                       packed_.data());
    for (Index b = 0; b < length(tables_); ++b) add_table(block, b, weight);
  }

  Vector score() const {
    Vector raw = sums_.values().head(design_.raw_count());
    for (Index b = 0; b < length(tables_); ++b) {
      for (Index j = 0; j < design_.blocks[b]->columns(); ++j) {
        raw[design_.block_starts[b] + j] = table_row(b, j)[dense_];
      }
    }
    return design_.map.transposed_times(raw);
  }

  Information information() const {
    Contraction contraction(design_);
    for (Index k = 0; k < dense_; ++k) {
      const double* column = sums_.data() + gram_start_ + k * side_;
      contraction.add_products(0, column, k);
      contraction.finish_row(k, column[k]);
    }
    for (Index b = 0; b < length(tables_); ++b) {
      const bool diagonal = design_.blocks[b]->has_one_entry_per_row();
      for (Index j = 0; j < design_.blocks[b]->columns(); ++j) {
        const double* row = table_row(b, j);
        const Index earlier = place_of(b) - lanes_ + (diagonal ? 0 : j);
        contraction.add_products(0, row, dense_);
        contraction.add_products(dense_, row + lanes_, earlier);
        // An indicator's square is itself, which is its product with the constant.
        const double own = design_.blocks[b]->is_indicator() ? row[0] : row[lanes_ + earlier];
        contraction.finish_row(design_.block_starts[b] + j, own);
      }
    }
    return contraction.result();
  }

 private:
  // A block's table has a row for each of its columns: that column's products with the dense
  // columns, its score, its products with earlier blocks, and with its own block.
  struct Table {
    Index start;
    Index stride;
  };

  // Forms T'GT from the lower triangle of G, one row at a time.
  class Contraction {
   public:
    explicit Contraction(const Design& design)
        : design_(design),
          position_(design.shape.columns),
          row_(Vector::Zero(length(design.shape.rest))) {
      const Shape& shape = design.shape;
      for (Index k = 0; k < length(shape.rest); ++k) position_[shape.rest[k]] = k;
      for (Index k = 0; k < length(shape.eliminated); ++k) position_[shape.eliminated[k]] = k;
      half_.eliminated.setZero(length(shape.eliminated));
      half_.coupling.setZero(row_.size(), length(shape.eliminated));
      half_.rest.setZero(row_.size(), row_.size());
    }

    void add_products(Index first_raw, const double* products, Index count) {
      for (Index k = 0; k < count; ++k) {
        for (const auto& entry : design_.map.row(first_raw + k)) {
          row_[position_[entry.column]] += entry.value * products[k];
        }
      }
    }

    void finish_row(Index raw, double diagonal) {
      const bool eliminated =
          !design_.shape.eliminated.empty() && raw >= design_.block_starts.back();
      const double half_diagonal = diagonal / 2;
      if (!eliminated) add_products(raw, &half_diagonal, 1);
      for (const auto& entry : design_.map.row(raw)) {
        const Index at = position_[entry.column];
        (eliminated ? half_.coupling : half_.rest).col(at) += entry.value * row_;
        if (eliminated) half_.eliminated[at] = square(entry.value) * diagonal;
      }
      row_.setZero();
    }

    Information result() {
      half_.rest += half_.rest.transpose().eval();
      return std::move(half_);
    }

   private:
    const Design& design_;
    Indices position_;
    Vector row_;
    Information half_;
  };

  // Where block b's columns stand in a table's row.
  Index place_of(Index b) const { return lanes_ + design_.block_starts[b] - dense_; }

  const double* table_row(Index b, Index j) const {
    return sums_.data() + tables_[b].start + j * tables_[b].stride;
  }

  void list_upcoming(Index next_row) {
    upcoming_.clear();
    if (next_row + block_rows > design_.rows) return;
    for (const DenseColumn& column : design_.dense) {
      if (column.is_plain() && column.numerics[0].real != nullptr) {
        upcoming_.push_back(column.numerics[0].real + next_row);
      }
    }
  }

  void add_sparse_scores(const RowBlock& block, const double* score) {
    for (Index b = 0; b < length(design_.blocks); ++b) {
      double* sums = sums_.data() + design_.block_starts[b];
      block.entries(b).for_each(block.range().count,
                                [=](int i, int j, double z) { sums[j] += z * score[i]; });
    }
  }

  void add_table(const RowBlock& block, Index b, const double* weight) {
    const Entries own = block.entries(b);
    const int rows = block.range().count;
    const Index stride = tables_[b].stride;
    double* table = sums_.data() + tables_[b].start;
    for (Index a = 0; a < b; ++a) {
      double* crossed = table + place_of(a);
      own.for_each_pair(block.entries(a), rows, [=](int i, int j, int k, double z) {
        crossed[j * stride + k] += z * weight[i];
      });
    }
    double* inner = table + place_of(b);
    if (own.starts == nullptr) {
      kernels_.add_rows_by_code(packed_.data(), lanes_, own.columns, own.values, rows, table,
                                stride);
      if (own.is_indicator()) return;
      own.for_each(rows, [=](int i, int j, double z) { inner[j * stride] += z * z * weight[i]; });
      return;
    }
    const double* packed = packed_.data();
    own.for_each(rows, [&](int i, int j, double z) {
      for (Index k = 0; k <= dense_; ++k)
        table[j * stride + k] += z * packed[Index{i} * lanes_ + k];
      const double weighted = z * weight[i];
      for (int k = own.begin(i); k < own.end(i) && own.columns[k] <= j; ++k) {
        inner[j * stride + own.columns[k]] += weighted * own.value(k);
      }
    });
  }

  const Design& design_;
  const Kernels& kernels_;
  int dense_;
  int side_;
  int lanes_;
  bool with_information_;
  Index gram_start_ = 0;
  std::vector<Table> tables_;
  Buffer sums_;
  Buffer packed_;
  std::vector<const double*> upcoming_;
};

}  // namespace keenglm

#endif
