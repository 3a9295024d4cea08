// The Hessian H = X'WX of half the deviance, as coordinate descent reads it.
//
// The intercept, and any absorbed factors, are eliminated: the descent sees the Schur complement of
// the other columns, and they follow each step. Eliminating the intercept is the same as centring
// the columns by their weighted means, but a sparse column stays sparse.
#ifndef KEENGLM_CORE_PENALTY_HESSIAN_H
#define KEENGLM_CORE_PENALTY_HESSIAN_H

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/penalty/absorbed.h"
#include "core/penalty/columns.h"

namespace keenglm {

// What the descent keeps of a step d, so that any entry of Hd is quick to find.
struct StepProduct {
  Vector values;              // Hd if H is stored, and otherwise WXd
  double with_intercept = 0;  // the intercept's entry of Hd

  void add(double scale, const StepProduct& other) {
    values += scale * other.values;
    with_intercept += scale * other.with_intercept;
  }
};

// A score once some columns have been eliminated.
struct ReducedScore {
  Vector score;
  Vector step;      // for the eliminated columns, if the others were to stay as they are
  double gain = 0;  // twice what that step takes off the quadratic model
};

class Hessian {
 public:
  Hessian() = default;

  // From X and the working weights. Before a column is used, its sums must be given to set_sums().
  Hessian(ColumnsPointer design, Vector weights)
      : columns_(std::move(design)),
        weights_(std::move(weights)),
        diagonal_(Vector::Zero(columns_->count())),
        with_intercept_(Vector::Zero(columns_->count())) {}

  // From the sums of a pass.
  Hessian(const Shape& shape, PathSums& sums, const Kernels& kernels)
      : places_(sequence(0, shape.columns)), diagonal_(sums.information.diagonal(shape)) {
    DesignColumns stored{0, shape.columns, shape.narrow, {}, wide_columns(shape, sums), {}};
    if (shape.wide.empty()) {
      stored.dense = std::move(sums.information.narrow);
    } else {
      stored.dense.resize(shape.columns, length(shape.narrow));
      for (Index k = 0; k < length(shape.narrow); ++k)
        stored.dense.col(k) = sums.information.narrow_column(shape, k);
    }
    store(shape, std::move(stored), kernels);
  }

  Hessian(const Shape& shape, std::shared_ptr<AbsorbedBlock> absorbed, const Kernels& kernels)
      : places_(shape.columns, none), diagonal_(Vector::Zero(shape.columns)) {
    const Index narrow = length(shape.narrow);
    for (Index k = 0; k < narrow; ++k) places_[shape.narrow[k]] = k;
    scatter(absorbed->complement.diagonal(), shape.narrow, diagonal_);
    store(shape,
          {0,
           narrow,
           shape.narrow,
           std::move(absorbed->complement),
           SparseRows(narrow, shape.columns),
           {}},
          kernels);
    absorbed_ = std::move(absorbed);
  }

  void set_sums(Index j, const ColumnSums& sums) {
    diagonal_[j] = sums.squares;
    with_intercept_[j] = sums.weighted;
  }

  // Multiplies all the weights of a stored H.
  void scale(double factor) {
    scale_ *= factor;
    diagonal_ *= factor;
    with_intercept_ *= factor;
  }

  void eliminate_intercept() {
    inverse_weight_ = diagonal_[0] > least_sum_of_squares ? 1 / diagonal_[0] : 0;
  }

  bool is_stored() const { return !places_.empty(); }
  const Vector& weights() const { return weights_; }
  // The diagonal before anything is eliminated, and after.
  double sum_of_squares(Index j) const {
    return absorbed_ ? absorbed_->squares[places_[j]] : diagonal_[j];
  }
  double diagonal(Index j) const {
    // Less than this fraction of the uncentred sum is lost in the rounding of the subtraction.
    constexpr double rounding = 1e-13;
    return std::max(diagonal_[j] - mean(j) * with_intercept_[j], rounding * diagonal_[j]);
  }

  StepProduct no_step() const { return {Vector::Zero(columns_->rows())}; }

  // Coefficient j changes by `step`.
  void add(Index j, double step, StepProduct& product) const {
    columns_->add(j, scale_ * step, is_stored() ? nullptr : weights_.data(), product.values.data());
    product.with_intercept += step * with_intercept_[j];
  }

  // Entry j of H times the step.
  double entry(Index j, const StepProduct& product) const {
    const double uncentred =
        is_stored() ? product.values[places_[j]] : columns_->dot(j, product.values.data());
    return uncentred - mean(j) * product.with_intercept;
  }

  // The same two for several columns at once.
  void set_product(const Indices& listed, const Vector& step, StepProduct& product) const {
    product.values.setZero(columns_->rows());
    columns_->add(listed.data(), length(listed), step.data(), product.values.data());
    if (is_stored()) {
      product.values *= scale_;
    } else {
      product.values.array() *= weights_.array();
    }
    double with_intercept = 0;
    for (Index k = 0; k < length(listed); ++k)
      with_intercept += step[k] * with_intercept_[listed[k]];
    product.with_intercept = with_intercept;
  }

  void entries(const Indices& listed, const StepProduct& product, Vector& out) const {
    out.setZero(length(listed));
    if (!is_stored() && !product.values.isZero(0))
      columns_->dots(listed.data(), length(listed), product.values.data(), out.data());
    for (Index k = 0; k < length(listed); ++k) {
      const Index j = listed[k];
      out[k] =
          (is_stored() ? product.values[places_[j]] : out[k]) - mean(j) * product.with_intercept;
    }
  }

  // Sets `out` to the block of H for some columns, times a step, and `product` to that step's.
  void multiply(const Indices& listed, const Vector& step, StepProduct& product,
                Vector& out) const {
    set_product(listed, step, product);
    entries(listed, product, out);
  }

  // The work of that, counted in entries.
  double cost(const Indices& listed) const {
    return static_cast<double>(columns_->cost(listed) * (is_stored() ? 1 : 2));
  }

  // The listed entries of column j, whose own sums need not have been set.
  Vector column(Index j, const Indices& listed) {
    if (!is_stored()) set_sums(j, columns_->sums(j, weights_.data(), weights_.data()));
    StepProduct product = no_step();
    add(j, 1, product);
    Vector out;
    entries(listed, product, out);
    return out;
  }

  // H times a vector, with nothing eliminated. It needs a stored H without absorbed factors.
  Vector whole_product(const Vector& v, const Runtime& runtime) const {
    return scale_ * columns_->times(v, runtime);
  }

  ReducedScore reduce(Vector score) const {
    ReducedScore reduced{std::move(score), Vector::Zero(1)};
    if (absorbed_) {
      const Vector whole = reduced.score;
      reduced.step = absorbed_->eliminate(reduced.score);
      reduced.gain = reduced.step.dot(whole);
    }
    if (inverse_weight_ == 0) return reduced;
    const double step = reduced.step[0] = inverse_weight_ * reduced.score[0];
    reduced.gain += step * reduced.score[0];
    reduced.score -= step * with_intercept_;
    return reduced;
  }

  // Sets the eliminated coefficients of `beta`, once the others have moved from `before`.
  void follow(const ReducedScore& reduced, const StepProduct& product, const Vector& before,
              Vector& beta) const {
    beta.head(reduced.step.size()) += reduced.step;
    beta[0] -= inverse_weight_ * product.with_intercept;
    if (absorbed_) absorbed_->follow(before, beta);
  }

 private:
  double mean(Index j) const { return inverse_weight_ * with_intercept_[j]; }

  void store(const Shape& shape, DesignColumns stored, const Kernels& kernels) {
    with_intercept_.setZero(shape.columns);
    for (Index j = 0; shape.intercept && j < shape.columns; ++j) {
      if (places_[j] != none) with_intercept_[j] = stored.dense(places_[j], 0);
    }
    columns_ = std::make_shared<Columns>(std::move(stored), Vector(), kernels);
  }

  // Calls visit(row, column, value) for the nonzeros in H's wide columns.
  template <class Visit>
  static void for_each_wide_entry(const Shape& shape, const PathSums& sums, Visit&& visit) {
    const Information& information = sums.information;
    const auto visit_pair = [&](Index w, Index other, double value) {
      if (shape.wide[w] == none || shape.wide[other] == none) return;
      visit(shape.wide[w], shape.wide[other], value);
      if (w != other) visit(shape.wide[other], shape.wide[w], value);
    };
    for (Index w = 0; w < length(shape.wide); ++w) {
      if (shape.wide[w] == none) continue;
      visit_pair(w, w, information.wide_diagonal[w]);
      for (Index k = 0; k < length(shape.narrow); ++k) {
        if (information.border(w, k) != 0)
          visit(shape.narrow[k], shape.wide[w], information.border(w, k));
      }
      if (!sums.pairs) continue;
      for (const auto entry : sums.pairs->row(w)) visit_pair(w, entry.column, entry.value);
    }
    // Each level of the largest factor may have several columns, such as its slopes.
    for (Index b = 1; b < shape.depth; ++b) {
      for (Index a = 0; a < b; ++a) {
        for (Index level = 0; level < shape.levels(); ++level) {
          const Index first = shape.crossed_count + level;
          visit_pair(first + a * shape.levels(), first + b * shape.levels(),
                     information.within(level, Information::pair_position(a, b)));
        }
      }
    }
  }

  static SparseRows wide_columns(const Shape& shape, const PathSums& sums) {
    return sort_by_column(shape.columns, shape.columns,
                          [&](auto&& visit) { for_each_wide_entry(shape, sums, visit); });
  }

  ColumnsPointer columns_;  // of H if it is stored, and otherwise of X
  Indices places_;          // for each coefficient, its row in the stored H
  Vector weights_;
  double scale_ = 1;  // of the columns
  Vector diagonal_;
  Vector with_intercept_;      // each column's product with the intercept
  double inverse_weight_ = 0;  // of the intercept, or 0 if it is not eliminated
  std::shared_ptr<const AbsorbedBlock> absorbed_;
};

}  // namespace keenglm

#endif
