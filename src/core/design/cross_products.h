// Accumulates the score Z'u and the information Z'WZ over blocks of rows, for the raw columns Z of
// design.h. Factors are summed by level, and their contrasts are applied to the small sums at the
// end.
#ifndef KEENGLM_CORE_DESIGN_CROSS_PRODUCTS_H
#define KEENGLM_CORE_DESIGN_CROSS_PRODUCTS_H

#include <utility>
#include <vector>

#include "core/design/information.h"
#include "core/design/row_block.h"

namespace keenglm {

class CrossProducts {
 public:
  CrossProducts(const Design& design, const Kernels& kernels, bool with_information,
                bool single_precision = false)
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
      const Index used = place_of_own(b) + own_products(b);
      const Index stride = used <= half_line ? half_line : whole_lines(used);
      tables_.push_back({whole_lines(size), stride});
      size = tables_.back().start + stride * design.blocks[b]->columns();
    }
    size_ = size;
    if (with_information && single_precision) singles_ = Buffer(Index{side_} * column_stride);
    if (!tables_.empty()) packed_ = Buffer(Index{lanes_} * block_rows);
  }

  Index size() const { return size_; }

  // Adds these sums to `total`, and starts afresh. Read the results from `total` only.
  void move_sums_to(CrossProducts& total) {
    allocate();
    if (total.sums_.values().size() == 0) return std::swap(sums_, total.sums_);
    total.sums_.values() += sums_.values();
    sums_.values().setZero();
  }

  // `next_row` is where the block after this one starts.
  void add(const RowBlock& block, const double* score, const double* weight, Index next_row) {
    const RowRange range = block.range();
    allocate();
    if (!with_information_) return block.add_transposed_product(score, sums_.data());
    kernels_.add_transposed_product(block.dense(), dense_, score, range.padded(), sums_.data());
    list_upcoming(next_row);
    add_dense_products(block, weight);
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
    const Shape& shape = design_.shape;
    const SparseRows map = narrow_map();
    Information information{narrow_products(map),
                            zero_matrix(length(shape.wide), length(shape.narrow)),
                            Vector(length(shape.wide)),
                            Matrix(shape.levels(), Information::pair_position(0, shape.depth))};
    for (Index b = design_.first_crossed; b < length(tables_); ++b)
      read_wide_table(b, map, information);
    return information;
  }

 private:
  // The sums for one sparse block. The table has a row for each of the block's columns, which
  // holds:
  // - its products with the dense columns;
  // - its score;
  // - its products with the columns of the earlier narrow blocks;
  // - its product with itself, and then, if it is eliminated, those with its level's earlier
  //   columns.
  struct Table {
    Index start;
    Index stride;
  };

  // The sums can take megabytes, so their memory is taken only when it is needed.
  void allocate() {
    if (sums_.values().size() == 0) sums_ = Buffer(size_);
  }

  static Index whole_lines(Index count) {
    return (count + row_multiple - 1) / row_multiple * row_multiple;
  }

  // Where the product with a narrow raw column is in a table's row. The score comes in between.
  Index place_of(Index raw) const { return raw < dense_ ? raw : raw + 1; }
  Index earlier_narrow(Index b) const {
    return design_.block_starts[std::min(b, design_.first_crossed)];
  }
  Index place_of_own(Index b) const { return place_of(earlier_narrow(b)); }
  Index earlier_in_level(Index b) const { return std::max<Index>(b - design_.first_eliminated, 0); }

  // How many products a table's row holds in the last of those parts.
  Index own_products(Index b) const {
    const SparseBlock& block = *design_.blocks[b];
    if (!block.has_one_entry_per_row()) return block.columns();
    return block.is_indicator() && earlier_in_level(b) == 0 ? 0 : 1 + earlier_in_level(b);
  }

  // A column's weighted sum of squares. For an indicator that equals its product with the constant.
  double own_square(Index b, Index j) const {
    const SparseBlock& block = *design_.blocks[b];
    if (block.is_indicator()) return table_row(b, j)[0];
    return table_row(b, j)[place_of_own(b) + (block.has_one_entry_per_row() ? 0 : j)];
  }

  // The contrasts T of the narrow raw columns, with columns numbered as in Shape::narrow.
  SparseRows narrow_map() const {
    const Indices& narrow = design_.shape.narrow;
    const Index raw_count = design_.block_starts[design_.first_crossed];
    SparseRows map(length(narrow));
    map.reserve(raw_count, raw_count);
    for (Index raw = 0; raw < raw_count; ++raw) {
      for (const auto entry : design_.map.row(raw)) {
        map.add(std::lower_bound(narrow.begin(), narrow.end(), entry.column) - narrow.begin(),
                entry.value);
      }
      map.end_row();
    }
    return map;
  }

  // Applies the contrasts to the raw products G, of which only one triangle was summed. This forms
  // half of T'GT, a row of G at a time, and then adds its transpose.
  Matrix narrow_products(const SparseRows& map) const {
    Matrix half = zero_matrix(map.columns(), map.columns());
    Vector mapped(map.columns());
    const auto add_row = [&](Index raw, const double* products, Index count, double diagonal) {
      mapped.setZero();
      for (Index k = 0; k < count; ++k) map.row(k).add_to(mapped.data(), products[place_of(k)]);
      map.row(raw).add_to(mapped.data(), diagonal / 2);
      for (const auto entry : map.row(raw)) half.col(entry.column) += entry.value * mapped;
    };
    for (Index k = 0; k < dense_; ++k) {
      const double* column = sums_.data() + gram_start_ + k * side_;
      add_row(k, column, k, column[k]);
    }
    for (Index b = 0; b < design_.first_crossed; ++b) {
      const Index start = design_.block_starts[b];
      const bool diagonal = design_.blocks[b]->has_one_entry_per_row();
      for (Index j = 0; j < design_.blocks[b]->columns(); ++j)
        add_row(start + j, table_row(b, j), start + (diagonal ? 0 : j), own_square(b, j));
    }
    return half + half.transpose();
  }

  void read_wide_table(Index b, const SparseRows& map, Information& out) const {
    const Index slot = earlier_in_level(b);
    const bool indicator = design_.blocks[b]->is_indicator();
    const Index own = place_of_own(b);
    const Index levels = design_.blocks[b]->columns();
    const Index first = design_.wide_start(b);
    // A stretch of the table stays in cache while it is read a column at a time.
    for (Index top = 0; top < levels; top += block_rows) {
      const Index count = std::min<Index>(block_rows, levels - top);
      const auto column = [&](Index place) {
        return Eigen::Map<const Vector, 0, Eigen::InnerStride<>>(
            table_row(b, top) + place, count, Eigen::InnerStride<>(tables_[b].stride));
      };
      for (Index k = 0; k < map.rows(); ++k) {
        for (const auto entry : map.row(k))
          out.border.col(entry.column).segment(first + top, count) +=
              entry.value * column(place_of(k));
      }
      out.wide_diagonal.segment(first + top, count) = column(indicator ? 0 : own);
      for (Index a = 0; a < slot; ++a)
        out.within.col(Information::pair_position(a, slot)).segment(top, count) =
            column(own + 1 + a);
    }
  }

  const double* table_row(Index b, Index j) const {
    return sums_.data() + tables_[b].start + j * tables_[b].stride;
  }

  // Lists where each numeric column's next block starts, so that the kernel can prefetch it.
  void list_upcoming(Index next_row) {
    upcoming_.clear();
    if (next_row + block_rows > design_.rows) return;
    for (const DenseColumn& column : design_.dense) {
      if (column.is_plain() && column.numerics[0].real != nullptr) {
        upcoming_.push_back(column.numerics[0].real + next_row);
      }
    }
  }

  void add_dense_products(const RowBlock& block, const double* weight) {
    const int rows = block.range().padded();
    double* out = sums_.data() + gram_start_;
    const auto count = static_cast<int>(upcoming_.size());
    if (singles_.values().size() == 0)
      return kernels_.add_gram(block.dense(), dense_, weight, rows, out, upcoming_.data(), count);
    kernels_.add_single_gram(block.dense(), dense_, weight, rows, out, upcoming_.data(), count,
                             reinterpret_cast<float*>(singles_.data()));
  }

  void add_table(const RowBlock& block, Index b, const double* weight) {
    const Entries own = block.entries(b);
    const int rows = block.range().count;
    const Index stride = tables_[b].stride;
    double* table = sums_.data() + tables_[b].start;
    for (Index a = 0; a < std::min(b, design_.first_crossed); ++a) {
      double* crossed = table + place_of(design_.block_starts[a]);
      own.for_each_pair(block.entries(a), rows, [=](int i, int j, int k, double z) {
        crossed[j * stride + k] += z * weight[i];
      });
    }
    double* inner = table + place_of_own(b);
    for (Index a = 0; a < earlier_in_level(b); ++a) {
      own.for_each_pair(
          block.entries(design_.first_eliminated + a), rows,
          [=](int i, int j, int, double z) { inner[j * stride + 1 + a] += z * weight[i]; });
    }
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
  Index size_ = 0;
  Index gram_start_ = 0;
  std::vector<Table> tables_;
  Buffer sums_;
  Buffer packed_;
  Buffer singles_;  // room for the dense columns in single precision, if that is wanted
  std::vector<const double*> upcoming_;
};

}  // namespace keenglm

#endif
