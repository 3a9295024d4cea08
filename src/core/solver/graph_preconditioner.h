// A preconditioner for absorbed factors whose levels are thinly connected, as firms are when few
// workers move. Up to signs, the cross-product of two factors is the Laplacian of the graph that
// joins their levels. This sums an approximate inverse of that for each pair of factors (an
// additive Schwarz method), and so accounts for the long chains and weak links that a diagonal
// misses.
#ifndef KEENGLM_CORE_SOLVER_GRAPH_PRECONDITIONER_H
#define KEENGLM_CORE_SOLVER_GRAPH_PRECONDITIONER_H

#include <vector>

#include "core/solver/laplacian.h"
#include "core/solver/solver.h"

namespace keenglm {

class GraphPreconditioner {
 public:
  GraphPreconditioner(const Shape& shape, const SparseRows& pairs, const Runtime& runtime)
      : covered_(Vector::Zero(shape.crossed_count)) {
    std::vector<Span> crossed;
    for (const LevelBlock& factor : shape.factors) {
      if (!factor.absorbed || factor.wide >= shape.crossed_count) continue;
      const Span own{factor.wide, length(factor.columns)};
      add_against_eliminated(own, {shape.crossed_count, shape.levels()}, pairs);
      for (const Span earlier : crossed) add_between(own, earlier, pairs);
      crossed.push_back(own);
      covered_.segment(own.first, own.size).setOnes();
    }
    for (Graph& graph : graphs_) graph.factor.factorise(runtime);
  }

  // Columns that are in no graph keep their diagonal.
  Vector apply(const Vector& residual, const Vector& inverse_diagonal) const {
    Vector result = residual.cwiseProduct(inverse_diagonal).array() * (1 - covered_.array());
    for (const auto& [own, other, factor] : graphs_) {
      Vector signed_residual(own.size + other.size);
      signed_residual << residual.segment(own.first, own.size),
          -residual.segment(other.first, other.size);
      const Vector solved = factor.solve(std::move(signed_residual));
      result.segment(own.first, own.size) += solved.head(own.size);
      result.segment(other.first, other.size) -= solved.tail(other.size);
    }
    return result;
  }

 private:
  // A factor's positions in Shape::wide.
  struct Span {
    Index first;
    Index size;
    bool holds(Index position) const { return position >= first && position < first + size; }
  };

  struct Graph {
    Span own;
    Span other;
    LaplacianFactor factor;
  };

  // The graph of a crossed factor with the eliminated one, whose levels are then eliminated from
  // it.
  void add_against_eliminated(Span own, Span eliminated, const SparseRows& pairs) {
    LaplacianFactor factor(own.size);
    LaplacianFactor::Edges star;
    for (Index level = 0; level < eliminated.size; ++level) {
      star.clear();
      for (const auto entry : pairs.row(eliminated.first + level)) {
        if (own.holds(entry.column))
          star.emplace_back(static_cast<int>(entry.column - own.first), std::abs(entry.value));
      }
      factor.add_star(star);
    }
    graphs_.push_back({own, {0, 0}, std::move(factor)});
  }

  // The graph of two crossed factors.
  void add_between(Span own, Span earlier, const SparseRows& pairs) {
    LaplacianFactor factor(own.size + earlier.size);
    for (Index level = 0; level < own.size; ++level) {
      for (const auto entry : pairs.row(own.first + level)) {
        if (earlier.holds(entry.column))
          factor.add_edge(level, own.size + entry.column - earlier.first, std::abs(entry.value));
      }
    }
    graphs_.push_back({own, earlier, std::move(factor)});
  }

  Vector covered_;  // 1 for the columns that are in some graph
  std::vector<Graph> graphs_;
};

}  // namespace keenglm

#endif
