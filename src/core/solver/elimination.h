// Inverts the block-diagonal part D of a Hessian, which belongs to the eliminated columns, one
// level at a time. What is left for the other columns is the Schur complement (Frisch and Waugh,
// 1933).
#ifndef KEENGLM_CORE_SOLVER_ELIMINATION_H
#define KEENGLM_CORE_SOLVER_ELIMINATION_H

#include <algorithm>

#include "core/solver/dense.h"
#include "core/solver/solver.h"

namespace keenglm {

// The least pivot that counts, for a column with this sum of squares.
inline double pivot_floor(double diagonal, double pivot_tolerance) {
  return std::max(pivot_tolerance * diagonal, least_sum_of_squares);
}

// Holds the triangular W with W'W = D^-1. To *whiten* a vector is to multiply it by W. Vectors list
// every level's first column, then every level's second, and so on. The rows of W are 0 for the
// columns that are left out.
class Elimination {
 public:
  Elimination() = default;

  // A column is deficient if its level's earlier columns explain all of its sum of squares but the
  // fraction `pivot_tolerance`. The `held` columns are left out too.
  Elimination(const System& system, const Flags& held, double pivot_tolerance)
      : dependences(system.shape.columns),
        depth_(system.shape.depth),
        levels_(system.shape.levels()),
        roots_(levels_, position_of(0, depth_)) {
    if (depth_ == 1) {
      invert_diagonal(system, held);
      return;
    }
    Matrix vectors(depth_, depth_);
    for (Index level = 0; level < levels_; ++level)
      add_level(system, level, held, pivot_tolerance, vectors);
  }

  Index size() const { return depth_ * levels_; }

  // W g
  Vector whiten(const Eigen::Ref<const Vector>& g) const {
    Vector z(size());
    for (Index b = 0; b < depth_; ++b) {
      part(z, b) = root(b, b).cwiseProduct(part(g, b));
      for (Index a = 0; a < b; ++a) part(z, b) += root(a, b).cwiseProduct(part(g, a));
    }
    return z;
  }

  // W'z
  Vector whiten_transposed(Vector z) const {
    for (Index a = 0; a < depth_; ++a) {
      part(z, a).array() *= root(a, a).array();
      for (Index b = a + 1; b < depth_; ++b) part(z, a) += root(a, b).cwiseProduct(part(z, b));
    }
    return z;
  }

  // D^-1 g
  Vector solve(const Eigen::Ref<const Vector>& g) const { return whiten_transposed(whiten(g)); }

  // D^-1 itself. Column a * depth + b holds entry (a, b) of every level's block.
  Matrix inverse_blocks() const {
    Matrix inverses = Matrix::Zero(levels_, depth_ * depth_);
    for (Index a = 0; a < depth_; ++a) {
      for (Index b = 0; b < depth_; ++b) {
        for (Index c = std::max(a, b); c < depth_; ++c)
          inverses.col(a * depth_ + b) += root(a, c).cwiseProduct(root(b, c));
      }
    }
    return inverses;
  }

  // W itself.
  SparseRows whitener() const {
    SparseRows rows(size());
    rows.reserve(roots_.size(), size());
    for (Index b = 0; b < depth_; ++b) {
      for (Index level = 0; level < levels_; ++level) {
        for (Index a = 0; a <= b; ++a) rows.add(a * levels_ + level, root(a, b)[level]);
        rows.end_row();
      }
    }
    return rows;
  }

  // The eliminated columns' products with the narrow ones, whitened.
  Matrix whitened_border(const Information& information) const {
    Matrix border(size(), information.border.cols());
    for (Index k = 0; k < border.cols(); ++k)
      border.col(k) = whiten(information.border.col(k).tail(size()));
    return border;
  }

  // Of D, over the columns that are kept.
  double log_determinant() const {
    double sum = 0;
    for (Index b = 0; b < depth_; ++b)
      sum -= 2 * (root(b, b).array() > 0).select(root(b, b).array().log(), 0).sum();
    return sum;
  }

  Index rank = 0;
  Indices deficient;
  SparseRows dependences;  // as in Solver

 private:
  static Index position_of(Index a, Index b) { return b * (b + 1) / 2 + a; }

  // Entry (b, a) of every level's block of W, for a <= b.
  Eigen::Block<const Matrix, Eigen::Dynamic, 1, true> root(Index a, Index b) const {
    return roots_.col(position_of(a, b));
  }

  template <class Values>
  Eigen::VectorBlock<Values> part(Values& values, Index b) const {
    return values.segment(b * levels_, levels_);
  }

  void invert_diagonal(const System& system, const Flags& held) {
    const auto diagonal = system.information.wide_diagonal.tail(levels_);
    roots_ = diagonal.cwiseSqrt().cwiseInverse();
    const Index* columns = &system.shape.wide[system.shape.crossed_count];
    for (Index level = 0; level < levels_; ++level) {
      const bool is_wanted = columns[level] != none && !held[columns[level]];
      if (is_wanted && diagonal[level] > least_sum_of_squares) {
        ++rank;
        continue;
      }
      roots_(level, 0) = 0;
      if (!is_wanted) continue;
      deficient.push_back(columns[level]);
      dependences.append_unit(columns[level]);
    }
  }

  // Gram-Schmidt among one level's columns. `vectors` is room for the result.
  void add_level(const System& system, Index level, const Flags& held, double pivot_tolerance,
                 Matrix& vectors) {
    const Shape& shape = system.shape;
    const auto position = [&](Index b) { return shape.crossed_count + b * levels_ + level; };
    vectors.setZero();
    for (Index b = 0; b < depth_; ++b) {
      const Index column = shape.wide[position(b)];
      if (column == none || held[column]) continue;
      const double diagonal = system.information.wide_diagonal[position(b)];
      double pivot = diagonal;
      vectors(b, b) = 1;
      for (Index a = 0; a < b; ++a) {
        double projection = 0;
        for (Index c = 0; c <= a; ++c)
          projection +=
              vectors(c, a) * system.information.within(level, Information::pair_position(c, b));
        for (Index c = 0; c <= a; ++c) vectors(c, b) -= projection * vectors(c, a);
        pivot -= square(projection);
      }
      if (pivot > pivot_floor(diagonal, pivot_tolerance)) {
        vectors.col(b) /= std::sqrt(pivot);
        ++rank;
        continue;
      }
      deficient.push_back(column);
      for (Index c = 0; c <= b; ++c) dependences.add(shape.wide[position(c)], vectors(c, b));
      dependences.end_row();
      vectors.col(b).setZero();
    }
    for (Index b = 0; b < depth_; ++b) {
      for (Index a = 0; a <= b; ++a) roots_(level, position_of(a, b)) = vectors(a, b);
    }
  }

  Index depth_ = 0;
  Index levels_ = 0;
  Matrix roots_;
};

// Factorises a Schur complement over `columns`, whose sums of squares in H are `diagonal`. Those
// that are left out, but not `held`, are added to `deficient`.
inline Triangle factorise_complement(Matrix complement, const Indices& columns,
                                     const Vector& diagonal, const Flags& held,
                                     double pivot_tolerance, const Runtime& runtime,
                                     Indices& deficient) {
  const auto is_wanted = [&](Index k) { return columns[k] != none && !held[columns[k]]; };
  Vector floor(length(columns));
  for (Index k = 0; k < floor.size(); ++k)
    floor[k] = is_wanted(k) ? pivot_floor(diagonal[k], pivot_tolerance) : infinity;
  Triangle triangle(std::move(complement), floor, runtime);
  for (Index k = 0; k < floor.size(); ++k) {
    if (is_wanted(k) && !triangle.has(k)) deficient.push_back(columns[k]);
  }
  return triangle;
}

}  // namespace keenglm

#endif
