// Inverts the eliminated columns' block-diagonal part D of a curvature, a level at a time. What is
// left for the other columns is the Schur complement (Frisch and Waugh, 1933).
#ifndef KEENGLM_CORE_SOLVER_ELIMINATION_H
#define KEENGLM_CORE_SOLVER_ELIMINATION_H

#include <algorithm>

#include "core/solver/dense.h"
#include "core/solver/solver.h"

namespace keenglm {

// The least pivot that counts, for a column with this sum of squares.
inline double pivot_floor(double diagonal, double least_share) {
  return std::max(least_share * diagonal, least_sum_of_squares);
}

class Elimination {
 public:
  Elimination() = default;

  // A column is deficient if the level's earlier ones leave no more than `least_share` of it.
  Elimination(const System& system, const Flags& held, double least_share)
      : whitener(system.shape.eliminated_count()), dependences(system.shape.columns) {
    const Shape& shape = system.shape;
    whitener.reserve(shape.eliminated_count(), shape.eliminated_count());
    if (shape.depth == 1) {
      invert_diagonal(system, held);
      return;
    }
    Matrix vectors(shape.depth, shape.depth);
    for (Index level = 0; level < shape.levels(); ++level)
      add_level(system, level, held, least_share, vectors);
  }

  // D^-1 g
  Vector solve(const Eigen::Ref<const Vector>& g) const {
    if (inverse_diagonal_.size() > 0) return g.cwiseProduct(inverse_diagonal_);
    return whitener.transposed_times(whitener.times(g));
  }

  // D^-1 itself, at depth 1.
  const Vector& inverse_diagonal() const { return inverse_diagonal_; }

  // The eliminated columns' products with the narrow ones, whitened.
  Matrix whitened_border(const Information& information) const {
    Matrix border(whitener.rows(), information.border.cols());
    for (Index i = 0; i < border.rows(); ++i) {
      const SparseRow row = whitener.row(i);
      for (Index k = 0; k < border.cols(); ++k)
        border(i, k) = row.dot(information.border.col(k).tail(whitener.columns()).data());
    }
    return border;
  }

  SparseRows whitener;  // W, with W'W = D^-1; a row for each column that is kept
  Indices deficient;
  SparseRows dependences;

 private:
  void invert_diagonal(const System& system, const Flags& held) {
    const Shape& shape = system.shape;
    inverse_diagonal_.setZero(shape.levels());
    for (Index level = 0; level < shape.levels(); ++level) {
      const Index column = shape.wide[shape.crossed_count + level];
      if (column == none || held[column]) continue;
      const double diagonal = system.information.wide_diagonal[shape.crossed_count + level];
      if (diagonal > least_sum_of_squares) {
        inverse_diagonal_[level] = 1 / diagonal;
        whitener.add(level, std::sqrt(inverse_diagonal_[level]));
        whitener.end_row();
      } else {
        deficient.push_back(column);
        dependences.append_unit(column);
      }
    }
  }

  // Gram-Schmidt among one level's columns. `vectors` is room for the result.
  void add_level(const System& system, Index level, const Flags& held, double least_share,
                 Matrix& vectors) {
    const Shape& shape = system.shape;
    const auto position = [&](Index slot) { return slot * shape.levels() + level; };
    const auto column = [&](Index slot) {
      return shape.wide[shape.crossed_count + position(slot)];
    };
    vectors.setZero();
    for (Index b = 0; b < shape.depth; ++b) {
      if (column(b) == none || held[column(b)]) continue;
      const double diagonal = system.information.wide_diagonal[shape.crossed_count + position(b)];
      double pivot = diagonal;
      vectors(b, b) = 1;
      for (Index a = 0; a < b; ++a) {
        double along = 0;
        for (Index c = 0; c <= a; ++c)
          along +=
              vectors(c, a) * system.information.within(level, Information::pair_position(c, b));
        for (Index c = 0; c <= a; ++c) vectors(c, b) -= along * vectors(c, a);
        pivot -= square(along);
      }
      if (pivot > pivot_floor(diagonal, least_share)) {
        vectors.col(b) /= std::sqrt(pivot);
        for (Index c = 0; c <= b; ++c) whitener.add(position(c), vectors(c, b));
        whitener.end_row();
      } else {
        deficient.push_back(column(b));
        for (Index c = 0; c <= b; ++c) dependences.add(column(c), vectors(c, b));
        dependences.end_row();
        vectors.col(b).setZero();
      }
    }
  }

  Vector inverse_diagonal_;  // only at depth 1
};

// Factorises a Schur complement over `columns`, whose sums of squares in H are `diagonal`. Those
// that are left out, but not `held`, are added to `deficient`.
inline Triangle factorise_complement(Matrix complement, const Indices& columns,
                                     const Vector& diagonal, const Flags& held, double least_share,
                                     const Runtime& runtime, Indices& deficient) {
  const auto is_wanted = [&](Index k) { return columns[k] != none && !held[columns[k]]; };
  Vector floor(length(columns));
  for (Index k = 0; k < floor.size(); ++k)
    floor[k] = is_wanted(k) ? pivot_floor(diagonal[k], least_share) : infinity;
  Triangle triangle(std::move(complement), floor, runtime);
  for (Index k = 0; k < floor.size(); ++k) {
    if (is_wanted(k) && !triangle.has(k)) deficient.push_back(columns[k]);
  }
  return triangle;
}

}  // namespace keenglm

#endif
