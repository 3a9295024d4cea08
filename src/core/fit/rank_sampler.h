// Finds null vectors of several large absorbed factors by conjugate gradients, one at a time.
#ifndef KEENGLM_CORE_FIT_RANK_SAMPLER_H
#define KEENGLM_CORE_FIT_RANK_SAMPLER_H

#include "core/fit/aliasing.h"

namespace keenglm {

class NullSampler {
 public:
  // `listed` holds the null vectors that are already known for the objective's rows.
  NullSampler(const Objective& objective, const Aliasing& listed,
              const PreconditionerMemory& memory)
      : objective_(objective), held_(never_in_base(objective.shape)) {
    for (const Index j : listed.dependent) held_[j] = true;
    const Point point = objective.evaluate(objective.linearise(Around::constant));
    at_ = point.request;
    solver_ = iterative_solver(objective.system(point), held_, memory);
    for (const Index j : solver_->deficient) held_[j] = true;
    total_weight_ = point.sums.information.narrow(0, 0);
  }

  // The part of a vector that lies in the null space. It is 0 for the reported columns, and for the
  // dependent columns of the listed vectors.
  Vector project(Vector vector) const {
    // A solve gives about nine digits, so it is repeated until Xv is this fraction of v.
    constexpr double tolerance = 1e-12;
    constexpr int most_solves = 3;
    for (Index j = 0; j < vector.size(); ++j) {
      if (held_[j]) vector[j] = 0;
    }
    const double negligible = square(tolerance) * vector.cwiseProduct(solver_->norms).squaredNorm();
    for (int solves = 0; solves < most_solves; ++solves) {
      const Products products = objective_.multiply(at_, vector);
      if (products.gram(0, 0) <= negligible) break;
      vector -= solver_->solve(products.with_columns, {Accuracy().relative, negligible / 1e4}).x;
    }
    return vector;
  }

  // A null vector with no special structure. Each stream gives another.
  Vector draw(Index stream) const { return project(generic_direction(stream)); }

  // Is a drawn vector all but 0? Then the listed vectors span the null space.
  bool is_negligible(const Vector& drawn) const {
    // A null space of even one dimension in a million columns keeps a thousandth of what is drawn.
    return size_of(drawn) <= 1e-8 * size_of(generic_direction(0));
  }

  // It is not, if conjugate gradients failed to converge.
  bool is_null(const Vector& drawn) const {
    return std::sqrt(squared_movement(objective_, drawn)) <= 1e-9 * size_of(drawn);
  }

 private:
  double size_of(const Vector& v) const { return v.cwiseProduct(solver_->norms).norm(); }

  // A vector over the crossed columns, in which each column counts equally and a typical row's eta
  // changes by about 1.
  Vector generic_direction(Index stream) const {
    const Shape& shape = objective_.shape;
    const Indices crossed(shape.wide.begin(), shape.wide.begin() + shape.crossed_count);
    const Vector norms = gather(solver_->norms, crossed);
    const double size = std::sqrt(total_weight_ / static_cast<double>(norms.size()));
    Vector scales = Vector::Zero(shape.columns);
    scatter((norms.array() > 0).select(size / norms.array(), 0), crossed, scales);
    return scales.cwiseProduct(generic_vector(shape.columns, stream));
  }

  const Objective& objective_;
  Flags held_;  // the columns that are kept at 0
  Linearisation at_;
  SolverPointer solver_;
  double total_weight_;
};

}  // namespace keenglm

#endif
