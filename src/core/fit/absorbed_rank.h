// The null space, and so the rank, of several large absorbed factors.
//
// Their cross-product is too large to factorise, so the null space comes from elimination on the
// rows (rank_search.h). That stays sparse for two factors, for nested terms, for gravity designs
// and for trends. Where it does not, or rounding leaves a doubt, a dense factorisation or
// conjugate gradients (rank_sampler.h) take over. If all of these fail, the rank is an upper bound.
#ifndef KEENGLM_CORE_FIT_ABSORBED_RANK_H
#define KEENGLM_CORE_FIT_ABSORBED_RANK_H

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "core/fit/rank_sampler.h"
#include "core/fit/rank_search.h"

namespace keenglm {

class AbsorbedRank {
 public:
  // `known` holds what a solver finds: empty levels, slopes that do not vary within their level,
  // and aliased reported columns.
  AbsorbedRank(const Objective& objective, const Aliasing& known)
      : objective_(objective), shape_(objective.shape), known_(known), dropped_(known.dropped()) {
    for (const LevelBlock& factor : shape_.factors) {
      if (factor.absorbed)
        (factor.wide < shape_.crossed_count ? crossed_ : eliminated_).push_back(&factor);
    }
  }

  Aliasing find() const {
    // In terms of the elimination, each of which takes a few nanoseconds. The first limit is a
    // fraction of a fit's own time, and the second about a second more.
    const double quick_work = 1e6 + 8 * objective_.problem.survey.rows;
    const double patient_work = 4e8 + quick_work;
    const Flags absorbed =
        positions_where([&](Index, Index column) { return column < shape_.absorbed; });
    RankSearch quick(objective_, absorbed, known_.norms, quick_work);
    std::optional<Aliasing> found = quick.sample_leaves_only(length(crossed_))
                                        ? one_shift_per_factor(quick.is_reliable())
                                        : quick.finish();
    const bool was_quick = found.has_value();
    Aliasing aliasing = with_known(was_quick ? std::move(*found) : shifts_within_components());
    // The other ways are tried in order of their cost, until one gives a complete list.
    const auto attempt = [&](auto&& way) {
      if (aliasing.is_complete) return;
      if (const std::optional<Aliasing> better = way()) aliasing = with_known(*better);
    };
    // A dense factorisation of these sides takes some hundredths of a second, and a second or two.
    constexpr Index quick_side = 1500;
    constexpr Index patient_side = 6000;
    if (shape_.crossed_count <= quick_side) attempt([&] { return by_factorisation(); });
    // Factors that are crossed at random make the elimination dense. But they seldom have many null
    // vectors beyond the shifts, and solving can find a few.
    aliasing = completed(std::move(aliasing));
    if (shape_.crossed_count > quick_side && shape_.crossed_count <= patient_side)
      attempt([&] { return by_factorisation(); });
    if (was_quick || aliasing.is_complete) return aliasing;
    const std::optional<Aliasing> slowly = search(absorbed, patient_work);
    return slowly ? completed(with_known(*slowly)) : aliasing;
  }

 private:
  // Among the columns that are not yet known to be dependent.
  template <class Condition>
  Flags positions_where(Condition&& holds) const {
    Flags chosen(shape_.wide.size(), false);
    for (Index position = 0; position < length(chosen); ++position) {
      const Index column = shape_.wide[position];
      chosen[position] = column != none && !dropped_[column] && holds(position, column);
    }
    return chosen;
  }

  std::optional<Aliasing> search(Flags is_included, double most_work) const {
    RankSearch search(objective_, std::move(is_included), known_.norms, most_work);
    search.sample_leaves_only(none);
    return search.finish();
  }

  void add_levels(const LevelBlock& factor, double value, SparseRows& vectors) const {
    for (const Index column : factor.columns) {
      if (!dropped_[column]) vectors.add(column, value);
    }
  }

  // In any design, a constant can move from the eliminated factor's effects to each other factor's.
  Aliasing one_shift_per_factor(bool is_complete) const {
    Aliasing shifts(shape_.columns);
    shifts.is_complete = is_complete;
    // There is room for the intercept's vector too, which with_known() adds.
    shifts.null_space.reserve((length(crossed_) + 1) * shape_.levels() + shape_.crossed_count + 1);
    for (const LevelBlock* factor : crossed_) {
      shifts.dependent.push_back(*std::find_if(factor->columns.begin(), factor->columns.end(),
                                               [&](Index column) { return !dropped_[column]; }));
      add_levels(*factor, 1, shifts.null_space);
      add_levels(*eliminated_.front(), -1, shifts.null_space);
      shifts.null_space.end_row();
    }
    return shifts;
  }

  // It can do so separately in each set of levels that the rows connect. For two factors these are
  // all the null vectors (Abowd, Creecy and Kramarz, 2002), and they are always cheap to find.
  Aliasing shifts_within_components() const {
    const auto holds = [](const LevelBlock& factor, Index position) {
      return position >= factor.wide && position < factor.wide + length(factor.columns);
    };
    Aliasing shifts(shape_.columns);
    shifts.is_complete = false;
    for (const LevelBlock* factor : crossed_) {
      const Flags pair = positions_where([&](Index position, Index) {
        return holds(*factor, position) || holds(*eliminated_.front(), position);
      });
      shifts.append(search(pair, infinity).value());
    }
    return shifts;
  }

  // From Cholesky's method on the dense Schur complement. It gives nothing if that is inconclusive.
  std::optional<Aliasing> by_factorisation() const {
    // A null vector that was missed would leave an eigenvalue of about the rounding error.
    constexpr double least_eigenvalue = 1e-12;
    const Point point = objective_.evaluate(objective_.linearise(Around::constant));
    System system = objective_.system(point);
    std::optional<SparseRows> pairs = system.pairs();
    if (!pairs) return std::nullopt;
    system.pairs = [&] { return std::move(pairs); };
    Flags held = never_in_base(shape_);
    for (const Index j : known_.dependent) held[j] = true;
    const SolverPointer solver = cholesky_solver(system, held);
    Aliasing found(shape_.columns);
    found.dependent = solver->deficient;
    found.null_space = solver->dependences();
    found.noise = std::min(rounding_in_solutions(*solver), most_noise);
    const Vector mix = found.null_space.transposed_times(generic_vector(found.null_space.rows()));
    const bool are_null = std::sqrt(squared_movement(objective_, mix)) <=
                          most_noise * mix.cwiseProduct(solver->norms).norm();
    if (!are_null || !(solver->least_eigenvalue > least_eigenvalue)) return std::nullopt;
    return found;
  }

  // Draws further null vectors until there are none, which shows the list to be complete.
  Aliasing completed(Aliasing aliasing) const {
    // Each costs a few solves, and has an entry for nearly every column.
    constexpr Index most_draws = 6;
    // Conjugate gradients leave errors of up to this relative size.
    constexpr double noise = 1e-8;
    const PreconditionerMemory memory = blank_memory();
    for (Index draw = 0; draw < most_draws && !aliasing.is_complete; ++draw) {
      const NullSampler sampler(objective_, aliasing, memory);
      const Vector drawn = sampler.draw(draw);
      aliasing.is_complete = sampler.is_negligible(drawn);
      if (aliasing.is_complete || !sampler.is_null(drawn)) break;
      Index largest = 0;
      gather(drawn.cwiseProduct(known_.norms), shape_.wide)
          .head(shape_.crossed_count)
          .cwiseAbs()
          .maxCoeff(&largest);
      const Index column = shape_.wide[largest];
      Aliasing added(shape_.columns);
      added.add(column, SparseRows::from_columns(drawn / drawn[column]).row(0));
      aliasing.null_space = added.zero_dependent(aliasing.null_space);
      aliasing.append(added);
      aliasing.noise = std::max(aliasing.noise, noise);
    }
    return aliasing;
  }

  // Adds the intercept's vector and the known ones, with 0 at the newly dependent columns.
  Aliasing with_known(Aliasing found) const {
    Aliasing others(shape_.columns);
    others.dependent.push_back(0);
    others.null_space.reserve(shape_.levels() + 1);
    others.null_space.add(0, 1);
    add_levels(*eliminated_.front(), -1, others.null_space);
    others.null_space.end_row();
    others.append(known_);
    Aliasing all = known_;
    all.is_complete = found.is_complete;
    all.noise = std::max(all.noise, found.noise);
    others.null_space = found.zero_dependent(others.null_space);
    all.dependent = std::move(found.dependent);
    all.null_space = std::move(found.null_space);
    all.append(others);
    return all;
  }

  const Objective& objective_;
  const Shape& shape_;
  const Aliasing& known_;
  Flags dropped_;
  // The absorbed factors, without their slopes.
  std::vector<const LevelBlock*> crossed_;
  std::vector<const LevelBlock*> eliminated_;
};

// Adds the null vectors that an iterative solver passes over.
inline void add_component_vectors(const Objective& objective, Aliasing& aliasing) {
  aliasing = AbsorbedRank(objective, aliasing).find();
}

}  // namespace keenglm

#endif
