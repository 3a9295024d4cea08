// Turns a model's terms into raw columns and the map from coefficients to them.
#ifndef KEENGLM_CORE_DESIGN_BUILDER_H
#define KEENGLM_CORE_DESIGN_BUILDER_H

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "core/design/design.h"

namespace keenglm {

// One variable of a term: a factor with its contrasts, numeric columns, or a sparse matrix.
struct Variable {
  std::optional<FactorView> factor;
  LinearMap contrasts;
  std::vector<NumericView> numerics;
  std::optional<CompressedColumns> sparse;

  Index columns() const {
    if (sparse) return sparse->columns;
    return factor ? contrasts.columns() : length(numerics);
  }
};

// The columns of a term are all products of its variables' columns; the first varies fastest.
using Term = std::vector<Variable>;

inline Index width(const Term& term) {
  Index product = 1;
  for (const Variable& variable : term) product *= variable.columns();
  return product;
}

struct DesignSpec {
  Index rows = 0;
  bool intercept = false;
  std::vector<Term> terms;
  // Replaces the coefficients by `basis` times fewer ones, to drop columns or restrict the model.
  std::optional<LinearMap> basis;
  // The centre of each column before `basis`. By default it is chosen from the data.
  std::optional<Vector> centre;

  Index columns() const {
    Index count = intercept ? 1 : 0;
    for (const Term& term : terms) count += width(term);
    return count;
  }

  // True when coefficient 0 is the intercept and nothing else, as centring needs.
  bool keeps_intercept() const {
    if (!intercept || !basis) return intercept;
    return basis->columns() > 0 &&
           basis->times(Vector(Vector::Unit(basis->columns(), 0))) == Vector::Unit(columns(), 0);
  }
};

class DesignBuilder {
 public:
  explicit DesignBuilder(const DesignSpec& spec)
      : spec_(spec), columns_(spec.columns()), centred_(spec.keeps_intercept()) {}

  Design build() {
    LinearMap constant(columns_);
    if (spec_.intercept) constant.add(next_column_++, 1);
    constant.end_row();
    design_.rows = spec_.rows;
    design_.dense.emplace_back();
    design_.map = restricted(constant);
    for (const Term& term : spec_.terms) add_term(term);
    place_blocks();
    describe();
    return std::move(design_);
  }

 private:
  struct PendingBlock {
    std::unique_ptr<const SparseBlock> block;
    LinearMap map;
  };

  // A product of one column from each numeric variable, and its place among the term's columns.
  struct NumericProduct {
    std::vector<NumericView> numerics;
    Index offset;
  };

  // Factor terms with no more columns than this are cheaper as dense columns.
  static constexpr Index most_dense_levels = 2;
  static constexpr Index most_dense_cells = 16;
  static constexpr Index least_eliminated = 48;

  LinearMap restricted(const LinearMap& map) const {
    return spec_.basis ? map.times(*spec_.basis) : map;
  }

  LinearMap unit_rows(Index first, Index count) const {
    LinearMap map(columns_);
    for (Index j = first; j < first + count; ++j) {
      map.add(j, 1);
      map.end_row();
    }
    return map;
  }

  void add_term(const Term& term) {
    if (term.size() == 1 && term.front().sparse) {
      add_block(std::make_unique<MatrixBlock>(*term.front().sparse),
                unit_rows(next_column_, width(term)));
    } else {
      add_crossed_term(term);
    }
    next_column_ += width(term);
  }

  void add_crossed_term(const Term& term) {
    Cells cells;
    LinearMap contrasts = LinearMap::one();
    std::vector<NumericProduct> products{{{}, 0}};
    Index stride = 1;
    for (const Variable& variable : term) {
      if (variable.factor) {
        cells.factors.push_back(*variable.factor);
        contrasts = contrasts.crossed_with(variable.contrasts, stride);
      } else {
        products = crossed(products, variable.numerics, stride);
      }
      stride *= variable.columns();
    }
    for (const NumericProduct& product : products) {
      const Index first = next_column_ + product.offset;
      if (cells.factors.empty()) {
        add_dense({product.numerics, {}, {}}, first);
      } else if (width(term) <= most_dense_levels * length(products) &&
                 contrasts.rows() <= most_dense_cells) {
        add_dense_levels(cells, product.numerics, contrasts, first);
      } else {
        add_block(std::make_unique<FactorBlock>(cells, contrasts.rows(), product.numerics),
                  contrasts.shifted(first, columns_));
      }
    }
  }

  static std::vector<NumericProduct> crossed(const std::vector<NumericProduct>& products,
                                             const std::vector<NumericView>& columns,
                                             Index stride) {
    std::vector<NumericProduct> result;
    for (Index j = 0; j < length(columns); ++j) {
      for (NumericProduct product : products) {
        product.numerics.push_back(columns[j]);
        product.offset += j * stride;
        result.push_back(std::move(product));
      }
    }
    return result;
  }

  void add_dense_levels(const Cells& cells, const std::vector<NumericView>& numerics,
                        const LinearMap& contrasts, Index first) {
    for (Index j = 0; j < contrasts.columns(); ++j) {
      const Vector values = contrasts.times(Vector(Vector::Unit(contrasts.columns(), j)));
      if (values.isZero(0)) continue;
      add_dense({numerics, cells, {values.data(), values.data() + values.size()}}, first + j);
    }
  }

  void add_dense(DenseColumn column, Index coefficient) {
    const LinearMap map = restricted(unit_rows(coefficient, 1));
    if (map.empty()) return;
    if (column.is_numeric() && centred_) {
      column.centre = spec_.centre ? (*spec_.centre)[coefficient] : typical_value(column);
    }
    design_.dense.push_back(std::move(column));
    design_.map.append_rows(map);
  }

  void add_block(std::unique_ptr<const SparseBlock> block, const LinearMap& map) {
    LinearMap own = restricted(map);
    if (!own.empty()) pending_.push_back({std::move(block), std::move(own)});
  }

  // A sample's median: it ignores far-out points, and centres a constant column to exactly 0.
  double typical_value(const DenseColumn& column) const {
    std::array<double, 15> sample{};
    const Index count = std::min(spec_.rows, length(sample));
    for (Index k = 0; k < count; ++k) {
      const double value = column.numeric_value(spec_.rows * (2 * k + 1) / (2 * count));
      sample[k] = std::isfinite(value) ? value : 0;
    }
    std::nth_element(sample.begin(), sample.begin() + count / 2, sample.begin() + count);
    return sample[count / 2];
  }

  void place_blocks() {
    std::stable_sort(pending_.begin(), pending_.end(), [](const auto& a, const auto& b) {
      return a.block->columns() < b.block->columns();
    });
    for (PendingBlock& pending : pending_) {
      design_.block_starts.push_back(design_.raw_count());
      design_.map.append_rows(pending.map);
      design_.blocks.push_back(std::move(pending.block));
    }
  }

  void describe() {
    Shape& shape = design_.shape;
    shape.columns = design_.map.columns();
    shape.intercept = centred_;
    Vector raw_centre = Vector::Zero(design_.raw_count());
    for (Index k = 0; k < design_.dense_count(); ++k) raw_centre[k] = design_.dense[k].centre;
    shape.centre = design_.map.transposed_times(raw_centre);
    shape.is_level.assign(shape.columns, false);
    double entries = 0;
    for (Index b = 0; b < length(design_.blocks); ++b) {
      entries += design_.blocks[b]->entries_per_row();
      if (!design_.blocks[b]->has_one_entry_per_row()) continue;
      for (Index k = 0; k < design_.blocks[b]->columns(); ++k) {
        for (const auto& entry : design_.map.row(design_.block_starts[b] + k)) {
          shape.is_level[entry.column] = true;
        }
      }
    }
    const Flags eliminated = eliminable_columns();
    shape.eliminated = positions_of(eliminated, true);
    shape.rest = positions_of(eliminated, false);
    const double dense = design_.dense_count();
    shape.score_cost = 15 + 1.5 * dense + 3 * entries;
    shape.information_cost = dense * dense / 24 + entries * (1 + dense / 4 + entries);
  }

  // The widest block qualifies when its levels and its coefficients pair off one to one.
  Flags eliminable_columns() const {
    Flags none(design_.map.columns(), false);
    if (design_.blocks.empty() || !design_.blocks.back()->has_one_entry_per_row() ||
        design_.blocks.back()->columns() < least_eliminated) {
      return none;
    }
    Flags eliminated = none;
    for (Index k = design_.raw_count() - 1; k >= 0; --k) {
      const bool in_block = k >= design_.block_starts.back();
      if (in_block && design_.map.row(k).size() > 1) return none;
      for (const auto& entry : design_.map.row(k)) {
        if (eliminated[entry.column]) return none;
        if (in_block) eliminated[entry.column] = true;
      }
    }
    return eliminated;
  }

  const DesignSpec& spec_;
  Index columns_;
  bool centred_;
  Index next_column_ = 0;
  std::vector<PendingBlock> pending_;
  Design design_;
};

inline Design build_design(const DesignSpec& spec) { return DesignBuilder(spec).build(); }

}  // namespace keenglm

#endif
