// Several probes in one pass: each block of rows is loaded once, and serves them all from cache.
#ifndef KEENGLM_CORE_PASS_PROBE_PASS_H
#define KEENGLM_CORE_PASS_PROBE_PASS_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/design/cross_products.h"
#include "core/pass/level_passes.h"
#include "core/pass/root_pass.h"

namespace keenglm {

// The running sums of some probes.
struct ProbeTally {
  std::vector<ProbeTotals> totals;
  std::vector<CrossProducts> products;

  ProbeTally(const Pass& pass, const std::vector<Probe>& probes) : totals(probes.size()) {
    products.reserve(probes.size());
    for (const Probe& probe : probes)
      products.emplace_back(pass.design, pass.kernels(), probe.with_curvature);
  }

  void pour_into(ProbeTally& whole) {
    for (Index k = 0; k < length(totals); ++k) {
      whole.totals[k].merge(std::exchange(totals[k], {}));
      products[k].pour_into(whole.products[k]);
    }
  }
};

struct ProbeWorker {
  const std::vector<Probe>& probes;
  const std::vector<Vector>& raw_betas;
  double* kept_weights;  // may be null
  ProbeRows rows;
  ProbeTally tally;

  void add(RowRange range) {
    rows.load(range);
    for (Index k = 0; k < length(probes); ++k) {
      rows.state.predict(raw_betas[k]);
      rows.evaluate(probes[k], tally.totals[k]);
      tally.products[k].add(rows.state.x, rows.score(), rows.weight(), range.first + block_rows);
    }
    if (kept_weights != nullptr) keep_weights(rows.weight(), range, kept_weights);
  }
};

// A family that sees every row at once, and the pairs of large factors, take one probe at a time.
inline bool needs_own_sweep(const Pass& pass, const Probe& probe) {
  return pass.family.needs_all_rows() ||
         (probe.with_curvature && pass.design.shape.crossed_count > 0);
}

inline SparseRows pairs_of_kept_weights(const Pass& pass) {
  PairsRequest request;
  request.stamp = pass.memo.weights_stamp = 0;
  Pairs pairs = run(pass, request);
  pass.memo.weights_stamp = none;
  return std::move(*pairs.products);
}

inline void sweep_probes(const Pass& pass, const Folds& folds, const std::vector<Probe>& probes,
                         Probed& reply) {
  const Shape& shape = pass.design.shape;
  ProbeTally whole(pass, probes);
  std::vector<Vector> raw_betas;
  double row_cost = 0;
  Index merged_size = 0;
  for (Index k = 0; k < length(probes); ++k) {
    raw_betas.push_back(probes[k].is_of_moments() ? Vector() : pass.design.to_raw(probes[k].beta));
    row_cost += shape.score_cost + (probes[k].with_curvature ? shape.information_cost : 0);
    merged_size += whole.products[k].size();
  }
  if (!probes[0].is_of_moments())
    prepare_family(pass, false, [&](RowState& state) { state.predict(raw_betas[0]); });
  const bool with_pairs = probes[0].with_curvature && shape.crossed_count > 0;
  double* kept_weights = with_pairs ? start_weights(pass) : nullptr;
  sweep_rows(
      pass.runtime, pass.plan(row_cost, merged_size),
      [&] {
        return ProbeWorker{probes, raw_betas, kept_weights, {pass, folds}, {pass, probes}};
      },
      [&](ProbeWorker& worker) { worker.tally.pour_into(whole); });
  for (Index k = 0; k < length(probes); ++k) {
    ProbeSums& sums = reply.sums.emplace_back();
    static_cast<ProbeTotals&>(sums) = whole.totals[k];
    sums.score = whole.products[k].score();
    if (probes[k].with_curvature) sums.information = whole.products[k].information();
    if (with_pairs) sums.pairs = pairs_of_kept_weights(pass);
  }
}

inline Probed run(const Pass& pass, const ProbesRequest& request) {
  if (request.columns) return RootPass(pass, request).run();
  const auto is_alone = [&](const Probe& probe) { return needs_own_sweep(pass, probe); };
  Probed reply;
  for (auto first = request.probes.begin(); first != request.probes.end();) {
    const auto last = std::max(first + 1, std::find_if(first, request.probes.end(), is_alone));
    sweep_probes(pass, request.folds, {first, last}, reply);
    first = last;
  }
  return reply;
}

}  // namespace keenglm

#endif
