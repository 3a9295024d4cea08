// Decides whether the likelihood has a finite maximum. Either answer comes with evidence: a proof
// that it has, or a direction of recession (see cone.h) that is checked against every row.
#ifndef KEENGLM_CORE_FIT_SEPARATION_H
#define KEENGLM_CORE_FIT_SEPARATION_H

#include <algorithm>
#include <optional>

#include "core/fit/absorbed_rank.h"
#include "core/fit/cone.h"
#include "core/fit/factorizer.h"

namespace keenglm {

// A proof from Newton's step, which costs no pass. After the step the rows' linearised scores sum
// to 0 exactly. If each row that could recede still has a score of its original sign, no direction
// separates, by Stiemke's (1915) lemma. The step changes a row's squared Pearson residual by at
// most its decrement, so it is enough that the least of those exceeds that; 4 is a margin. `scale`
// is a typical row's squared residual.
inline bool proves_finite_maximum(const Sums& sums, double decrement, double scale) {
  // A squared residual below this share of the typical one may be lost in the score's rounding.
  constexpr double least_share = 1e-11;
  if (sums.least_pearson == infinity) return true;  // no row can recede
  return sums.least_weight >= 0 &&
         sums.least_pearson > std::max(4 * decrement, least_share * scale);
}

// The search for a direction of recession. The rows are sorted into the *diverging* ones, which
// look separated, and the *settled* rest. Such a direction cannot move a settled row, so only the
// null space of those rows is searched. That is usually empty, and otherwise small.
class SeparationSearch {
 public:
  // `scale` is a typical row's squared residual, and `norms` are the columns' before any diverged.
  SeparationSearch(const Objective& objective, Factorizer& factorizer, const Control& control,
                   const Vector& beta, const Vector& step, double scale, const Vector& norms)
      : settled_(objective.over(Subset::settled)), diverging_(objective.over(Subset::diverging)) {
    // A row whose residual is 1e-4 of the typical one has too little weight for the step to show
    // whether it diverges, so it is taken to.
    settled_.rows.divergence = diverging_.rows.divergence = {beta, step, 1e-8 * scale};
    const Shape& shape = objective.shape;
    const PreconditionerMemory memory = blank_memory();
    null_ = find_aliasing(settled_, control, Judged::all_columns, memory);
    SparseRows basis(shape.columns);
    if (!null_.dependent.empty()) {
      const Judged needed =
          null_.drops_reported_column(shape) ? Judged::all_columns : Judged::absorbed_columns;
      basis = null_.null_space.pick(null_.beyond(factorizer.judge_aliasing(needed)));
    }
    if (shape.matrix_free) {
      sampler_.emplace(settled_, null_, memory);
      decided = add_sampled_directions(basis);
    }
    if (basis.rows() == 0) return;
    Cone cone(diverging_, basis, norms);
    // The quadratic program is cubic in the number of directions. So if they are many, the last
    // step and the coefficients themselves are tried first, as both tend to a direction of
    // recession.
    constexpr Index most_quick_directions = 250;
    for (const Vector* drift : {&step, &beta}) {
      if (direction || (decided && basis.rows() <= most_quick_directions)) break;
      direction = cone.verify(in_null_space(*drift), least_drift * objective.problem.eta_scale());
    }
    if (!direction) direction = cone.separating_direction();
    decided = decided && cone.is_decided();
  }

  std::optional<Vector> direction;
  bool decided = true;  // if false, a direction may exist although none was found

 private:
  // A step moves a separated row by about 1. A guess that moves no row by this much is rounding.
  static constexpr double least_drift = 1e-3;

  // The part of a vector that moves no settled row.
  Vector in_null_space(const Vector& vector) const {
    Vector rest = vector;
    null_.zero_dependent(rest);
    return sampler_ ? Vector(vector - rest + sampler_->project(rest)) : Vector(vector - rest);
  }

  // With several absorbed factors the null space is not listed, so random vectors are drawn from
  // it. They span enough once a new one moves the diverging rows only as the earlier ones can.
  // Returns false if that does not happen.
  bool add_sampled_directions(SparseRows& basis) const {
    // Each draw costs a solve, so this many cost a few fits.
    constexpr Index most_draws = 32;
    const Survey& survey = settled_.problem.survey;
    const Linearisation at = diverging_.linearise(Around::constant);
    Matrix found(basis.columns(), 0);
    for (Index draw = 0; draw < most_draws; ++draw) {
      Vector vector = sampler_->draw(draw);
      if (draw > 0)
        vector -= found * (found.transpose() * diverging_.multiply(at, vector).with_columns.col(0));
      const double moved = std::sqrt(squared_movement(diverging_, vector));
      if (moved <= most_noise * std::sqrt(survey.weight / survey.rows)) return true;
      append_columns(found, vector / moved);
      basis.append(vector);
    }
    return false;
  }

  Objective settled_;
  Objective diverging_;
  Aliasing null_;
  std::optional<NullSampler> sampler_;
};

}  // namespace keenglm

#endif
