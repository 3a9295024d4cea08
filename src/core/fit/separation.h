// Decides whether a finite maximum exists. Either verdict comes with a certificate: a direction of
// recession that is checked against every row, or a proof that none exists.
#ifndef KEENGLM_CORE_FIT_SEPARATION_H
#define KEENGLM_CORE_FIT_SEPARATION_H

#include <algorithm>
#include <optional>

#include "core/fit/absorbed_rank.h"
#include "core/fit/cone.h"
#include "core/fit/factorizer.h"

namespace keenglm {

// A Newton step changes a row's eta by at most sqrt(decrement / weight). If that is less than
// every receding row's working residual, the scores that remain after the step keep their signs and
// balance exactly. By Stiemke's (1915) lemma no direction then separates. This costs no pass.
inline bool proves_finite_maximum(const Sums& sums, double decrement, double scale) {
  // A squared residual below this share of the typical one may be lost in the score's rounding.
  constexpr double least_share = 1e-11;
  if (sums.least_pearson == infinity) return true;
  return sums.least_weight >= 0 &&
         sums.least_pearson > std::max(4 * decrement, least_share * scale);
}

// A direction of recession leaves the settled rows still, so it lies in their null space. That is
// usually empty, and otherwise small.
class SeparationSearch {
 public:
  // `scale` is a typical row's squared residual, and `norms` are the columns' before any diverged.
  SeparationSearch(const Objective& objective, Factorizer& factorizer, const Control& control,
                   const Vector& beta, const Vector& step, double scale, const Vector& norms)
      : settled_(objective.over(Subset::settled)), diverging_(objective.over(Subset::diverging)) {
    // A row fitted to four more digits than the typical one may have stopped moving the step.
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
    // Where the cone is large, the iterations' own drift is a far cheaper certificate.
    constexpr Index most_quick_directions = 250;
    for (const Vector* drift : {&step, &beta}) {
      if (direction || (decided && basis.rows() <= most_quick_directions)) break;
      direction = cone.verify(in_null_space(*drift), least_drift * objective.problem.eta_scale());
    }
    if (!direction) direction = cone.separating_direction();
    decided = decided && cone.is_decided();
  }

  std::optional<Vector> direction;
  bool decided = true;  // that there is no direction, if none was found

 private:
  // A step moves a separated row by about 1. A projection that leaves less than this is rounding.
  static constexpr double least_drift = 1e-3;

  Vector in_null_space(const Vector& vector) const {
    Vector rest = vector;
    null_.zero_dependent(rest);
    return sampler_ ? Vector(vector - rest + sampler_->project(rest)) : Vector(vector - rest);
  }

  // Draws null vectors until one moves the diverging rows in no new way. Returns false if that
  // takes too many.
  bool add_sampled_directions(SparseRows& basis) const {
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
