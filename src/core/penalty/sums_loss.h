// The loss of a design with many rows. A pass over the rows gives the score and X'WX, and descent
// then works on those small sums. The rows may be in chunks.
#ifndef KEENGLM_CORE_PENALTY_SUMS_LOSS_H
#define KEENGLM_CORE_PENALTY_SUMS_LOSS_H

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/penalty/loss.h"

namespace keenglm {

// Whether the design has large factors, and none of them has a penalty or a constraint.
inline bool can_absorb(const Shape& shape, const PenaltySpec& spec) {
  Flags is_free(shape.columns);
  for (Index j = 0; j < shape.columns; ++j)
    is_free[j] = spec.factors[j] == 0 && spec.lower[j] == -infinity && spec.upper[j] == infinity;
  for (const Indices& order : spec.orders) {
    for (const Index j : order) is_free[j] = false;
  }
  return !shape.wide.empty() && std::all_of(shape.wide.begin(), shape.wide.end(),
                                            [&](Index j) { return j == none || is_free[j]; });
}

class SumsLoss final : public Loss {
 public:
  SumsLoss(const Problem& problem, const Shape& shape, const PathOptions& options)
      : problem_(problem),
        shape_(shape),
        folds_(options.folds),
        absorbs_(can_absorb(shape, options.penalty)) {
    if (shape.intercept) eliminated.push_back(0);
    for (const Index j : shape.wide) {
      if (absorbs_ && j != none) eliminated.push_back(j);
    }
    const double rows = problem.survey.rows;
    const auto narrow = static_cast<double>(length(shape.narrow));
    const double pairs = shape.crossed_count > 0 ? rows * shape.row_nonzeros : 0;
    hessian_size = narrow * static_cast<double>(shape.columns) + pairs;
    score_cost = rows * shape.score_cost;
    // Each number of the Hessian is cleared, merged, mapped and copied. With several absorbed
    // factors, each narrow column also costs a solve, of some ten passes over the pairs.
    hessian_cost = score_cost + rows * shape.information_cost + 20 * hessian_size +
                   (absorbs_ ? 10 * narrow * pairs : 0);
  }

  bool absorbs() const { return absorbs_; }
  bool screens() const override { return false; }

  // An iteration is cheap up to a fraction of a millisecond, and costly from a few milliseconds on.
  double looseness() const override {
    return hessian_cost <= 5e5 ? 0 : std::min(hessian_cost / 1e7, 1.0);
  }

  Vector fold_weights() override {
    // Each query of a pass has sums of its own, so there is a limit to them.
    constexpr Index most_queries = 64;
    Vector weights(folds_.count);
    for (Index first = 0; first < folds_.count; first += most_queries) {
      std::vector<PathQuery> queries;
      for (Index fold = first; fold < std::min(first + most_queries, folds_.count); ++fold)
        queries.push_back({{}, fold, false, {}});
      Index fold = first;
      for (const PathSums& sums : ask(queries)) weights[fold++] = sums.totals.held_out.weight;
    }
    return weights;
  }

  std::vector<Moments> moments(const Indices& folds) override {
    std::vector<PathQuery> queries;
    for (const Index fold : folds) queries.push_back({{}, fold, true, {}});
    std::vector<Moments> moments;
    for (PathSums& sums : ask(queries))
      moments.push_back({sums.totals, sums.score, {shape_, sums, *problem_.runtime.kernels}});
    return moments;
  }

  std::vector<Evaluation> evaluate(std::vector<Trial> trials) override {
    std::vector<PathQuery> queries;
    queries.reserve(trials.size());
    for (const Trial& trial : trials)
      queries.push_back({trial.beta, trial.sample->fold, trial.with_hessian,
                         trial.sample->direction, trial.sample->weighting});
    std::vector<PathSums> sums = ask(std::move(queries));
    std::vector<Evaluation> evaluations(trials.size());
    for (Index k = 0; k < length(trials); ++k) {
      Iterate& iterate = evaluations[k].iterate;
      iterate = {
          std::move(trials[k].beta), std::move(sums[k].score), std::move(sums[k].totals), {}};
      if (trials[k].with_hessian && iterate.is_valid())
        evaluations[k].hessian = hessian_of(sums[k], *trials[k].sample);
    }
    return evaluations;
  }

  // Every column has a score, and one at 0 costs the descent next to nothing.
  void screen(Sample& sample, Iterate& /*point*/, Lambda /*lambda*/) override {
    sample.working = sample.penalty.all_blocks();
  }

 private:
  std::vector<PathSums> ask(std::vector<PathQuery> queries) {
    PathSumsRequest request{{}, {}, std::move(queries)};
    request.rows.typical = problem_.typical;
    if (request.queries[0].fold != none) request.folds = folds_;
    problem_.runtime.poll();
    ++passes;
    return problem_.source.ask(request).sums;
  }

  Hessian hessian_of(PathSums& sums, const Sample& sample) const {
    const Runtime& runtime = problem_.runtime;
    Hessian hessian = absorbs_
                          ? Hessian(shape_,
                                    std::make_shared<AbsorbedBlock>(shape_, sums, sample.damping,
                                                                    preconditioner_, runtime),
                                    *runtime.kernels)
                          : Hessian(shape_, sums, *runtime.kernels);
    if (shape_.intercept) hessian.eliminate_intercept();
    return hessian;
  }

  const Problem& problem_;
  const Shape& shape_;
  Folds folds_;
  bool absorbs_;
  PreconditionerMemory preconditioner_ = blank_memory();
};

}  // namespace keenglm

#endif
