// Turns a model's terms into raw columns and the map from coefficients to them.
#ifndef KEENGLM_CORE_DESIGN_BUILDER_H
#define KEENGLM_CORE_DESIGN_BUILDER_H

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "core/design/partition.h"

namespace keenglm {

// One variable of a term: a factor with its contrasts, numeric columns, or a sparse matrix.
struct Variable {
  std::optional<FactorView> factor;
  SparseRows contrasts;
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

inline Index width(const std::vector<Term>& terms) {
  Index sum = 0;
  for (const Term& term : terms) sum += width(term);
  return sum;
}

// The columns are the intercept, those of `absorbed`, and those of `terms`.
struct DesignSpec {
  Index rows = 0;
  bool intercept = false;  // required beside absorbed terms
  std::vector<Term> absorbed;
  std::vector<Term> terms;
  // If present, the coefficients are `basis` times a shorter vector, which drops columns or
  // restricts the model. It leaves the absorbed columns as they are.
  std::optional<SparseRows> basis;
  // The centre of each column before `basis`. By default it is chosen from the data.
  std::optional<Vector> centre;

  Index absorbed_columns() const { return absorbed.empty() ? 0 : 1 + width(absorbed); }
  Index columns() const { return (intercept ? 1 : 0) + width(absorbed) + width(terms); }

  // True when coefficient 0 is the intercept and nothing else, as centring needs.
  bool keeps_intercept() const {
    if (!intercept || !basis) return intercept;
    return basis->columns() > 0 &&
           basis->times(Vector::Unit(basis->columns(), 0)) == Vector::Unit(columns(), 0);
  }
};

class DesignBuilder {
 public:
  explicit DesignBuilder(DesignSpec spec)
      : spec_(std::move(spec)), columns_(spec_.columns()), centred_(spec_.keeps_intercept()) {}

  Design build() {
    SparseRows constant(columns_);
    if (spec_.intercept) constant.add(next_column_++, 1);
    constant.end_row();
    design_.rows = spec_.rows;
    design_.dense.emplace_back();
    design_.map = restricted(constant);
    design_.shape.absorbed = spec_.absorbed_columns();
    for (Term& term : spec_.absorbed) add_term(term);
    for (Term& term : spec_.terms) add_term(term);
    design_.shape.columns = design_.map.columns();
    design_.shape.is_level.assign(design_.shape.columns, false);
    Partition(std::move(pending_), design_).place_blocks();
    describe();
    return std::move(design_);
  }

 private:
  // A product of one column from each numeric variable, and its place among the term's columns.
  struct NumericProduct {
    std::vector<NumericView> numerics;
    Index offset;
  };

  // Some factors, crossed, with the map from their cells to the term's columns.
  struct Crossing {
    Cells cells;
    SparseRows contrasts = SparseRows::units({0}, 1);

    void add(const FactorView& factor, SparseRows own, Index stride) {
      const bool is_first = cells.factors.empty() && stride == 1;
      contrasts = is_first ? std::move(own) : contrasts.crossed_with(own, stride);
      cells.factors.push_back(factor);
    }
  };

  // Factors with no more columns than this are cheaper as dense columns.
  static constexpr Index most_dense_levels = 2;
  // A dense column finds a row's value by comparing its cell with each in turn, so cells must be
  // few.
  static constexpr Index most_dense_cells = 16;
  // Up to this many levels, a dense factorisation takes less time than a pass over the rows.
  static constexpr Index most_factorised_levels = 500;

  bool is_absorbing() const { return next_column_ < design_.shape.absorbed; }

  SparseRows restricted(SparseRows map) const {
    if (spec_.basis) return product(map, *spec_.basis);
    return map;
  }

  // This uses up the term's contrasts, which may be large.
  void add_term(Term& term) {
    const Index columns = width(term);
    if (term.size() == 1 && term.front().sparse) {
      add_block(std::make_unique<MatrixBlock>(*term.front().sparse), {},
                SparseRows::units(sequence(next_column_, columns), columns_));
    } else {
      add_crossed_term(term);
    }
    next_column_ += columns;
  }

  // A term's factors are split into dense and sparse ones. Each product of its numeric columns and
  // dense contrasts then gives one block, in which it multiplies the sparse factors' indicators.
  void add_crossed_term(Term& term) {
    const Flags dense_factors = choose_dense_factors(term);
    Crossing sparse;
    Crossing dense;
    std::vector<NumericProduct> products{{{}, 0}};
    Index stride = 1;
    for (Index k = 0; k < length(term); ++k) {
      const Index columns = term[k].columns();
      if (term[k].factor) {
        (dense_factors[k] ? dense : sparse)
            .add(*term[k].factor, std::move(term[k].contrasts), stride);
      } else {
        products = crossed(products, term[k].numerics, stride);
      }
      stride *= columns;
    }
    const SparseRows cell_values = dense.contrasts.transposed();
    for (const NumericProduct& product : products) {
      for (Index j = 0; j < cell_values.rows(); ++j) {
        if (cell_values.row(j).empty()) continue;
        DenseColumn column{product.numerics, dense.cells,
                           std::vector<double>(cell_values.columns())};
        cell_values.row(j).add_to(column.cell_values.data());
        add_columns(sparse, std::move(column), next_column_ + product.offset + j);
      }
    }
  }

  // Which of a term's factors become dense columns? All of them, if they give only a column or two.
  // In shop * sex, the small factor of shop:sex is dense too. That makes the term a slope for each
  // shop, so it is eliminated along with shop.
  Flags choose_dense_factors(const Term& term) const {
    Flags dense(term.size(), false);
    Index columns = 1;
    Index cells = 1;
    bool beside_large = false;
    for (Index k = 0; k < length(term); ++k) {
      if (!term[k].factor) continue;
      if (!beside_large && is_large_and_shared(*term[k].factor)) {
        beside_large = true;
        continue;
      }
      dense[k] = true;
      columns *= term[k].columns();
      cells *= term[k].factor->levels;
    }
    const bool small = cells <= most_dense_cells && (beside_large || columns <= most_dense_levels);
    return small && !is_absorbing() ? dense : Flags(term.size(), false);
  }

  bool is_large_and_shared(const FactorView& factor) const {
    if (factor.levels <= most_factorised_levels) return false;
    Index uses = 0;
    for (const Term& term : spec_.terms) {
      for (const Variable& variable : term) uses += variable.factor == factor ? 1 : 0;
    }
    return uses > 1;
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

  void add_columns(const Crossing& crossing, DenseColumn column, Index first) {
    if (crossing.cells.factors.empty()) return add_dense(std::move(column), first);
    add_block(
        std::make_unique<FactorBlock>(crossing.cells, crossing.contrasts.rows(), std::move(column)),
        crossing.cells.factors, crossing.contrasts.shifted(first, columns_));
  }

  void add_dense(DenseColumn column, Index coefficient) {
    if (spec_.basis && spec_.basis->row(coefficient).empty()) return;
    if (column.is_numeric() && centred_) {
      column.centre = spec_.centre ? (*spec_.centre)[coefficient] : typical_value(column);
    }
    design_.dense.push_back(std::move(column));
    if (spec_.basis) {
      design_.map.append(spec_.basis->row(coefficient));
    } else {
      design_.map.append_unit(coefficient);
    }
  }

  void add_block(std::unique_ptr<const SparseBlock> block, std::vector<FactorView> factors,
                 SparseRows map) {
    SparseRows own = restricted(std::move(map));
    if (own.nonzeros() == 0) return;
    pending_.push_back({std::move(block), std::move(own), std::move(factors), is_absorbing()});
  }

  // The value on which a column is centred: the median of a few rows. Unlike a mean it ignores
  // outliers, and centres a constant column to exactly 0.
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

  // Fills in the shape's centres and its estimates of cost.
  void describe() {
    Shape& shape = design_.shape;
    shape.intercept = centred_;
    shape.centre.setZero(shape.columns);
    for (Index k = 0; k < design_.dense_count(); ++k)
      design_.map.row(k).add_to(shape.centre.data(), design_.dense[k].centre);
    double entries = 0;
    for (const auto& block : design_.blocks) entries += block->entries_per_row();
    const double dense = design_.dense_count();
    shape.row_nonzeros = dense + entries;
    shape.score_cost = 15 + 1.5 * dense + 3 * entries;
    shape.information_cost = dense * dense / 24 + entries * (1 + dense / 4 + entries);
  }

  DesignSpec spec_;
  Index columns_;
  bool centred_;
  Index next_column_ = 0;
  std::vector<PendingBlock> pending_;
  Design design_;
};

inline Design build_design(DesignSpec spec) { return DesignBuilder(std::move(spec)).build(); }

inline Design intercept_design(Index rows) { return build_design({rows, true, {}, {}, {}, {}}); }

}  // namespace keenglm

#endif
