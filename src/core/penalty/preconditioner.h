// A Cholesky factor of the Hessian for the coefficients that are in the model. It preconditions
// conjugate gradients, which then need few iterations however correlated the columns are.
//
// It is updated as columns enter and leave, at the cost of about one iteration each. It keeps the
// weights and the ridge penalty that it began with, so it is exact only for least squares and the
// lasso. Otherwise it is begun again when those have changed too much.
#ifndef KEENGLM_CORE_PENALTY_PRECONDITIONER_H
#define KEENGLM_CORE_PENALTY_PRECONDITIONER_H

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "core/penalty/hessian.h"

namespace keenglm {

class CholeskyPreconditioner {
 public:
  // `ridge` is added to the Hessian's diagonal.
  CholeskyPreconditioner(Hessian hessian, Vector ridge, const Kernels& kernels)
      : hessian_(std::move(hessian)),
        ridge_(std::move(ridge)),
        kernels_(&kernels),
        places_(ridge_.size(), none) {}

  // Makes it the factor of the listed columns.
  void update(const Indices& listed, Checkpoint& checkpoint) {
    Flags is_listed(columns_.size());
    Indices entering;
    for (const Index j : listed) {
      if (places_[j] == none) {
        entering.push_back(j);
      } else {
        is_listed[places_[j]] = true;
      }
    }
    for (Index k = size() - 1; k >= 0; --k) {
      if (has(k) && !is_listed[k]) remove(k, checkpoint);
    }
    if (size() + length(entering) > below_.rows()) make_room(length(listed));
    for (const Index j : entering) append(j, checkpoint);
  }

  // Solves for the columns of the last update, which lead `residual` and `out` in that order.
  void solve(const Indices& listed, const Vector& residual, Vector& out) const {
    Vector g = Vector::Zero(padded_size());
    for (Index k = 0; k < length(listed); ++k) g[places_[listed[k]]] = residual[k];
    const Vector z = forward(g);
    backward(z, g);
    for (Index k = 0; k < length(listed); ++k) out[k] = g[places_[listed[k]]];
  }

 private:
  Index size() const { return length(columns_); }
  Index padded_size() const { return count_parts(size(), row_multiple) * row_multiple; }
  bool has(Index k) const { return places_[columns_[k]] == k; }

  // A tile of columns from row `top` down.
  ColumnTile tile_at(Index top, Index first) const {
    ColumnTile tile{};
    for (int k = 0; k < tile_columns; ++k) tile.values[k] = &below_(top, first + k);
    return tile;
  }

  // Returns L^-1 g, and overwrites g.
  Vector forward(Vector& g) const {
    Vector z(g.size());
    for (Index first = 0; first < g.size(); first += tile_columns) {
      std::array<double, tile_columns> negated{};
      for (Index j = first; j < first + tile_columns; ++j) {
        double rest = g[j];
        for (Index k = first; k < j; ++k) rest -= below_(j, k) * z[k];
        z[j] = rest * inverse_diagonal_[j];
        negated[j - first] = -z[j];
      }
      const Index top = first / row_multiple * row_multiple;
      kernels_->add_columns(tile_at(top, first), negated.data(), g.size() - top, &g[top]);
    }
    return z;
  }

  // Sets x to L'^-1 z.
  void backward(const Vector& z, Vector& x) const {
    x.setZero();
    for (Index first = z.size() - tile_columns; first >= 0; first -= tile_columns) {
      const Index top = first / row_multiple * row_multiple;
      std::array<double, tile_columns> known{};
      kernels_->column_dots(tile_at(top, first), &x[top], z.size() - top, known.data());
      for (Index j = first + tile_columns - 1; j >= first; --j) {
        double rest = z[j] - known[j - first];
        for (Index k = j + 1; k < first + tile_columns; ++k) rest -= below_(k, j) * x[k];
        x[j] = rest * inverse_diagonal_[j];
      }
    }
  }

  void append(Index j, Checkpoint& checkpoint) {
    // This fraction of the diagonal is added to it, so that aliased columns have a factor too. It
    // is well above the rounding of many updates.
    constexpr double least_pivot = 1e-9;
    checkpoint();
    Vector g = Vector::Zero(padded_size());
    g.head(size()) = hessian_.column(j, columns_);
    const Vector row = forward(g);
    const double diagonal = hessian_.diagonal(j) + ridge_[j];
    const double pivot = std::max(diagonal - row.squaredNorm(), 0.0) + least_pivot * diagonal;
    below_.row(size()).head(size()) = row.head(size());
    inverse_diagonal_[size()] = 1 / std::sqrt(pivot);
    places_[j] = size();
    columns_.push_back(j);
  }

  // Givens rotations merge column k into the later ones. Its place stays, and solves to 0.
  void remove(Index k, Checkpoint& checkpoint) {
    checkpoint();
    for (Index j = k + 1; j < size(); ++j) {
      const double tangent = below_(j, k) * inverse_diagonal_[j];
      if (tangent == 0) continue;
      const double secant = std::sqrt(1 + square(tangent));
      auto kept = below_.col(j).segment(j + 1, size() - j - 1);
      auto merged = below_.col(k).segment(j + 1, size() - j - 1);
      kept = (kept + tangent * merged) * (1 / secant);
      merged = secant * merged - tangent * kept;
      inverse_diagonal_[j] /= secant;
    }
    inverse_diagonal_[k] = 0;
    places_[columns_[k]] = none;
  }

  // Drops the places of removed columns, and leaves room for `count` columns and some more.
  void make_room(Index count) {
    const Index room = (count_parts(count + count / 8, row_multiple) + 1) * row_multiple;
    Indices kept;
    for (Index k = 0; k < size(); ++k) {
      if (has(k)) kept.push_back(k);
    }
    Matrix below = zero_matrix(room, room);
    Vector inverse_diagonal = Vector::Zero(room);
    for (Index k = 0; k < length(kept); ++k) {
      for (Index i = k + 1; i < length(kept); ++i) below(i, k) = below_(kept[i], kept[k]);
      inverse_diagonal[k] = inverse_diagonal_[kept[k]];
      columns_[k] = columns_[kept[k]];
      places_[columns_[k]] = k;
    }
    columns_.resize(kept.size());
    below_ = std::move(below);
    inverse_diagonal_ = std::move(inverse_diagonal);
  }

  Hessian hessian_;
  Vector ridge_;
  const Kernels* kernels_;
  Indices columns_;  // for each place in the factor L, its column
  Indices places_;   // for each column, its place or `none`
  Matrix below_;     // the part of L below its diagonal, and zeros elsewhere
  Vector inverse_diagonal_;
};

// Decides when a sample has a preconditioner. One is begun once the extra products with the
// Hessian, for want of a new one, have cost as much. All costs here are counted in such products.
class Preconditioning {
 public:
  CholeskyPreconditioner* current() { return current_ ? &*current_ : nullptr; }
  bool needs_review() const { return current_ || extra_products_ > 0; }

  void add_descent(double extra_products) {
    // A descent with a preconditioner costs about this many products too.
    constexpr double least_products = 4;
    extra_products_ =
        std::max(extra_products_ + extra_products - (current_ ? 0 : least_products), 0.0);
  }

  // `smooth` are the columns that it would hold, and `ridge()` gives what it would add to the
  // Hessian's diagonal.
  template <class Ridge>
  void review(const Indices& smooth, const Hessian& hessian, Ridge&& ridge,
              const Kernels& kernels) {
    // About this fraction of the columns enter or leave in each descent, at a product each.
    constexpr double turnover = 0.02;
    // Up to this many columns it stays in the L2 cache. After that, it must earn its place again
    // whenever their number has doubled.
    constexpr double few_columns = 256;
    const auto count = static_cast<double>(length(smooth));
    const double solve_cost = square(count) / hessian.cost(smooth);
    // A solve must cost no more than a product, which rules out most sparse designs.
    if (!(solve_cost <= 1) || (current_ && count > most_columns_)) {
      *this = {};
      return;
    }
    if (!current_) extra_products_ = std::max(extra_products_ - turnover * count, 0.0);
    // Each column needs half a solve with those before it, and its products with them.
    if (extra_products_ < count * (solve_cost / 6 + (hessian.is_stored() ? 0 : 0.25))) return;
    current_.emplace(hessian, ridge(), kernels);
    extra_products_ = 0;
    most_columns_ = std::max(2 * count, few_columns);
  }

 private:
  std::optional<CholeskyPreconditioner> current_;
  double extra_products_ = 0;
  double most_columns_ = 0;
};

}  // namespace keenglm

#endif
