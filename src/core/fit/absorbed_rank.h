// The null space among several large absorbed factors, whose Schur complement is never formed.
#ifndef KEENGLM_CORE_FIT_ABSORBED_RANK_H
#define KEENGLM_CORE_FIT_ABSORBED_RANK_H

#include <utility>

#include "core/fit/aliasing.h"

namespace keenglm {

// For each component of a factor's graph with the eliminated one, the shift between the two.
inline void add_shifts(const Shape& shape, const LevelBlock& factor, DisjointSets& graph,
                       Aliasing& added) {
  const auto eliminated = [&](Index level) { return shape.wide[shape.crossed_count + level]; };
  const Index own = length(factor.columns);
  SparseRows membership(own + shape.levels());
  for (Index vertex = 0; vertex < membership.columns(); ++vertex)
    membership.append_unit(graph.find(vertex));
  const SparseRows members = membership.transposed();
  for (Index first = 0; first < own; ++first) {
    if (members.row(first).size() < 2) continue;
    for (const auto entry : members.row(first)) {
      const bool is_own = entry.column < own;
      added.null_space.add(is_own ? factor.columns[entry.column] : eliminated(entry.column - own),
                           is_own ? 1 : -1);
    }
    added.null_space.end_row();
    added.dependent.push_back(factor.columns[first]);
  }
}

// Within a connected component, a constant can move from one factor's levels to another's. For two
// factors these are all the null vectors (Abowd, Creecy and Kramarz, 2002); for more they give an
// upper bound on the rank. Each component's first level is its dependent one.
inline void add_component_vectors(const Objective& objective, Aliasing& aliasing) {
  const Shape& shape = objective.shape;
  const Flags empty = aliasing.dropped();
  const auto eliminated = [&](Index level) { return shape.wide[shape.crossed_count + level]; };
  Aliasing added(shape.columns);
  added.dependent.push_back(0);
  added.null_space.add(0, 1);
  for (Index level = 0; level < shape.levels(); ++level) {
    if (!empty[eliminated(level)]) added.null_space.add(eliminated(level), -1);
  }
  added.null_space.end_row();

  Components components = objective.ask(ComponentsRequest{objective.rows});
  auto graph = components.graphs.begin();
  for (const LevelBlock& factor : shape.factors) {
    if (!factor.absorbed || factor.wide >= shape.crossed_count) continue;
    add_shifts(shape, factor, *graph++, added);
  }

  const Aliasing components_alone = added;
  for (Index k = 0; k < length(aliasing.dependent); ++k) {
    if (aliasing.dependent[k] < shape.absorbed) {
      added.add(aliasing.dependent[k], aliasing.null_space.row(k));
      continue;
    }
    Vector vector = aliasing.null_space.row(k).dense(shape.columns);
    components_alone.zero_dependent(vector);
    added.add(aliasing.dependent[k], SparseRows::from_columns(vector).row(0));
  }
  aliasing.dependent = std::move(added.dependent);
  aliasing.null_space = std::move(added.null_space);
}

// Draws null vectors by solving, for where no list of them is to be had.
class NullSampler {
 public:
  // `listed` holds the null vectors that are known for the objective's rows.
  NullSampler(const Objective& objective, const Aliasing& listed,
              const PreconditionerMemory& memory)
      : objective_(objective), held_(never_in_base(objective.shape)) {
    for (const Index j : listed.dependent) held_[j] = true;
    const Point point = objective.evaluate(objective.linearise(Around::constant));
    at_ = point.request;
    solver_ = iterative_solver(objective.system(point), held_, memory);
    for (const Index j : solver_->deficient) held_[j] = true;
    row_weight_ = point.sums.information.narrow(0, 0);
  }

  // The vector, with 0 for the listed and reported columns, less what moves the rows.
  Vector project(Vector vector) const {
    // The rows end up still to within this share of the vector's own size.
    constexpr double still = 1e-12;
    for (Index j = 0; j < vector.size(); ++j) {
      if (held_[j]) vector[j] = 0;
    }
    const double negligible = square(still) * vector.cwiseProduct(solver_->norms).squaredNorm();
    for (int round = 0; round < 3; ++round) {
      const Products products = objective_.multiply(at_, vector);
      if (products.gram(0, 0) <= negligible) break;
      vector -= solver_->solve(products.with_columns, {Accuracy().share, negligible / 1e4}).x;
    }
    return vector;
  }

  // A null vector with no structure. Each of its columns moves a row by about 1.
  Vector draw(Index stream) const {
    const Shape& shape = objective_.shape;
    Vector scales = Vector::Zero(shape.columns);
    const Indices crossed(shape.wide.begin(), shape.wide.begin() + shape.crossed_count);
    const Vector norms = gather(solver_->norms, crossed);
    scatter(
        (norms.array() > 0)
            .select(std::sqrt(row_weight_ / static_cast<double>(norms.size())) / norms.array(), 0),
        crossed, scales);
    return project(scales.cwiseProduct(generic_vector(shape.columns, stream)));
  }

 private:
  const Objective& objective_;
  Flags held_;
  Linearisation at_;
  SolverPointer solver_;
  double row_weight_;
};

}  // namespace keenglm

#endif
