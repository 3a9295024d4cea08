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

  explicit LaplacianFactor(Index vertices) : edges_(vertices), fractions_(vertices) {}

  void add_edge(Index a, Index b, double weight) {
    if (weight > 0) edges_[a].emplace_back(static_cast<int>(b), weight);
  }

  // Adds a further vertex with these edges, and eliminates it at once. It reorders `star`.
  void add_star(Edges& star) {
    sample_tree(star, [&](int a, int b, double weight) { add_edge(a, b, weight); });
  }

  // Eliminates the vertices with the fewest edges first. For leaves and for chains that is exact.
  void factorise(const Runtime& runtime) {
    const Indices position = choose_order();
    const auto add_under_earlier = [&](int a, int b, double weight) {
      position[a] < position[b] ? add_edge(a, b, weight) : add_edge(b, a, weight);
    };
    std::vector<Edges> given(edges_.size());
    given.swap(edges_);
    for (int a = 0; a < length(given); ++a) {
      for (const auto& [b, weight] : std::exchange(given[a], {})) add_under_earlier(a, b, weight);
    }
    SparseSum merged(length(edges_));
    Edges star;
    for (const Index vertex : order_) {
      if (position[vertex] % 1024 == 0) runtime.poll();
      for (const auto& [other, weight] : std::exchange(edges_[vertex], {}))
        merged.add(other, weight);
      star.clear();
      double degree = 0;
      merged.drain([&](Index other, double weight, double) {
        star.emplace_back(static_cast<int>(other), weight);
        degree += weight;
      });
      for (const auto& [other, weight] : star) fractions_.add(other, weight / degree);
      fractions_.end_row();
      inverse_degrees_.push_back(degree > 0 ? 1 / degree : 0);
      sample_tree(star, add_under_earlier);
    }
  }

  // The last vertex of each component is held at 0.
  Vector solve(Vector x) const {
    for (Index k = 0; k < length(order_); ++k) fractions_.row(k).add_to(x.data(), x[order_[k]]);
    for (Index k = length(order_) - 1; k >= 0; --k)
      x[order_[k]] = x[order_[k]] * inverse_degrees_[k] + fractions_.row(k).dot(x.data());
    return x;
  }

 private:
  // Sorts the vertices by their number of edges, with ties broken at random. Returns each one's
  // position.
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
    Indices position(order_.size());
    for (Index k = 0; k < length(order_); ++k) position[order_[k]] = k;
    return position;
  }

  // Joins each neighbour of a vertex to one whose edge is heavier, drawn in proportion to the
  // weights.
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

  std::vector<Edges> edges_;  // once there is an order, each is kept under its earlier end
  FixedRandom random_;
  std::vector<double> heavier_;
  Indices order_;
  SparseRows fractions_;  // at each vertex's elimination, its edges' weights over their sum
  std::vector<double> inverse_degrees_;
};

}  // namespace keenglm

#endif
