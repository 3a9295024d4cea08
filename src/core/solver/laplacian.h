// An approximate Cholesky factor of a graph's Laplacian, in nearly linear time and space (Kyng and
// Sachdeva, 2016; Gao, Kyng and Spielman, 2023). Eliminating a vertex would join all its
// neighbours; a random tree with the same expected weights joins them instead.
#ifndef KEENGLM_CORE_SOLVER_LAPLACIAN_H
#define KEENGLM_CORE_SOLVER_LAPLACIAN_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/base/runtime.h"
#include "core/base/sparse.h"

namespace keenglm {

class LaplacianFactor {
 public:
  // The far end of an edge, and its weight.
  using Edges = std::vector<std::pair<int, double>>;

  explicit LaplacianFactor(Index vertices) : edges_(vertices), shares_(vertices) {}

  void add_edge(Index a, Index b, double weight) {
    if (weight > 0) edges_[a].emplace_back(static_cast<int>(b), weight);
  }

  // Adds what eliminating a further vertex with these edges leaves. Reorders them.
  void add_star(Edges& star) {
    sample_tree(star, [&](int a, int b, double weight) { add_edge(a, b, weight); });
  }

  // Vertices with few edges go first, which is exact for chains and for leaves.
  void factorise(const Runtime& runtime) {
    const Indices turn = choose_order();
    const auto file = [&](int a, int b, double weight) {
      turn[a] < turn[b] ? add_edge(a, b, weight) : add_edge(b, a, weight);
    };
    std::vector<Edges> given(edges_.size());
    given.swap(edges_);
    for (int a = 0; a < length(given); ++a) {
      for (const auto& [b, weight] : std::exchange(given[a], {})) file(a, b, weight);
    }
    SparseSum merged(length(edges_));
    Edges star;
    for (const Index vertex : order_) {
      if (turn[vertex] % 1024 == 0) runtime.poll();
      for (const auto& [other, weight] : std::exchange(edges_[vertex], {}))
        merged.add(other, weight);
      star.clear();
      double degree = 0;
      merged.drain([&](Index other, double weight, double) {
        star.emplace_back(static_cast<int>(other), weight);
        degree += weight;
      });
      for (const auto& [other, weight] : star) shares_.add(other, weight / degree);
      shares_.end_row();
      inverse_degrees_.push_back(degree > 0 ? 1 / degree : 0);
      sample_tree(star, file);
    }
  }

  // The last vertex of each component is held at 0.
  Vector solve(Vector x) const {
    for (Index k = 0; k < length(order_); ++k) shares_.row(k).add_to(x.data(), x[order_[k]]);
    for (Index k = length(order_) - 1; k >= 0; --k)
      x[order_[k]] = x[order_[k]] * inverse_degrees_[k] + shares_.row(k).dot(x.data());
    return x;
  }

 private:
  // Returns each vertex's turn.
  Indices choose_order() {
    Vector degrees(length(edges_));
    for (Index a = 0; a < length(edges_); ++a)
      degrees[a] = static_cast<double>(length(edges_[a])) + random_();
    for (const Edges& own : edges_) {
      for (const auto& edge : own) ++degrees[edge.first];
    }
    order_ = sequence(0, length(edges_));
    std::sort(order_.begin(), order_.end(),
              [&](Index a, Index b) { return degrees[a] < degrees[b]; });
    Indices turn(order_.size());
    for (Index k = 0; k < length(order_); ++k) turn[order_[k]] = k;
    return turn;
  }

  // Each neighbour is joined to one of the heavier ones, drawn in proportion to their weights.
  template <class Join>
  void sample_tree(Edges& star, Join&& join) {
    std::sort(star.begin(), star.end(), [](const auto& a, const auto& b) {
      return std::tie(a.second, a.first) > std::tie(b.second, b.first);
    });
    heavier_.assign(1, 0);
    for (const auto& edge : star) heavier_.push_back(heavier_.back() + edge.second);
    for (Index k = 1; k < length(star); ++k) {
      const auto drawn =
          std::upper_bound(heavier_.begin() + 1, heavier_.begin() + k, random_() * heavier_[k]);
      join(star[k].first, star[drawn - heavier_.begin() - 1].first,
           star[k].second * heavier_[k] / heavier_.back());
    }
  }

  std::vector<Edges> edges_;  // once there is an order, each is filed under its earlier end
  FixedRandom random_;
  std::vector<double> heavier_;
  Indices order_;
  SparseRows shares_;  // of each vertex's neighbours in its degree, at its turn
  std::vector<double> inverse_degrees_;
};

}  // namespace keenglm

#endif
