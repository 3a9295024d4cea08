// A path's sums for several queries in one pass. Each block of rows is loaded once, and serves all
// the queries from the cache.
#ifndef KEENGLM_CORE_PASS_PATH_SUMS_PASS_H
#define KEENGLM_CORE_PASS_PATH_SUMS_PASS_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/design/cross_products.h"
#include "core/pass/level_passes.h"
#include "core/pass/path_rows.h"

namespace keenglm {

// A query with its vectors mapped to the design's raw columns.
struct RawQuery {
  const PathQuery& query;
  Vector beta;
  Vector direction;
};

struct RunningPathSums {
  std::vector<PathTotals> totals;
  std::vector<CrossProducts> products;

  RunningPathSums(const Pass& pass, const std::vector<RawQuery>& queries) : totals(queries.size()) {
    products.reserve(queries.size());
    for (const RawQuery& raw : queries)
      products.emplace_back(pass.design, pass.kernels(), raw.query.with_hessian);
  }

  void move_sums_to(RunningPathSums& whole) {
    for (Index k = 0; k < length(totals); ++k) {
      whole.totals[k].merge(std::exchange(totals[k], {}));
      products[k].move_sums_to(whole.products[k]);
    }
  }
};

struct PathSumsWorker {
  PathRows rows;
  RunningPathSums sums;
  const std::vector<RawQuery>& queries;
  double* kept_weights;  // may be null

  void add(RowRange range) {
    rows.load(range);
    for (Index k = 0; k < length(queries); ++k) {
      evaluate(queries[k], sums.totals[k]);
      sums.products[k].add(rows.state.x, rows.score(), rows.weight(), range.first + block_rows);
    }
    if (kept_weights != nullptr) keep_weights(rows.weight(), range, kept_weights);
  }

  void evaluate(const RawQuery& raw, PathTotals& totals) {
    if (raw.query.is_of_moments()) return rows.use_prior_weights(raw.query.fold, totals);
    rows.state.predict(raw.beta);
    if (raw.direction.size() == 0)
      return rows.evaluate(raw.query.fold, nullptr, raw.query.weighting, totals);
    RowValues movement;
    rows.state.x.add_product(raw.direction.data(), movement.data());
    rows.evaluate(raw.query.fold, movement.data(), raw.query.weighting, totals);
  }
};

// The products between large factors take a pass of their own, which reads the weights that the
// pass before has kept.
inline bool needs_pairs(const Pass& pass, const PathQuery& query) {
  return query.with_hessian && pass.design.shape.crossed_count > 0;
}

inline SparseRows pairs_of_kept_weights(const Pass& pass) {
  PairsRequest request;
  request.stamp = pass.memo.weights_stamp = 0;
  Pairs pairs = run(pass, request);
  pass.memo.weights_stamp = none;
  return std::move(*pairs.products);
}

inline void add_path_sums(const Pass& pass, const Folds& folds,
                          const std::vector<RawQuery>& queries, PathSumsReply& reply) {
  const Shape& shape = pass.design.shape;
  RunningPathSums whole(pass, queries);
  double row_cost = 0;
  Index merged_size = 0;
  for (Index k = 0; k < length(queries); ++k) {
    row_cost += shape.score_cost + (queries[k].query.with_hessian ? shape.information_cost : 0);
    merged_size += whole.products[k].size();
  }
  if (!queries[0].query.is_of_moments())
    prepare_family(pass, queries[0].query.weighting.observed,
                   [&](RowState& state) { state.predict(queries[0].beta); });
  const bool with_pairs = needs_pairs(pass, queries[0].query);
  double* kept_weights = with_pairs ? start_weights(pass) : nullptr;
  sweep_rows(
      pass.runtime, pass.plan(row_cost, merged_size),
      [&] {
        return PathSumsWorker{{pass, folds}, {pass, queries}, queries, kept_weights};
      },
      [&](PathSumsWorker& worker) { worker.sums.move_sums_to(whole); });
  for (Index k = 0; k < length(queries); ++k) {
    PathSums& sums = reply.sums.emplace_back();
    sums.totals = std::move(whole.totals[k]);
    sums.score = whole.products[k].score();
    if (queries[k].query.with_hessian) sums.information = whole.products[k].information();
    if (with_pairs) sums.pairs = pairs_of_kept_weights(pass);
  }
}

inline PathSumsReply run(const Pass& pass, const PathSumsRequest& request) {
  const auto to_raw = [&](const Vector& vector) {
    return vector.size() == 0 ? Vector() : pass.design.to_raw(vector);
  };
  // A family that is computed in R holds the terms of one query at a time.
  const auto is_alone = [&](const PathQuery& query) {
    return pass.family.needs_all_rows() || needs_pairs(pass, query);
  };
  PathSumsReply reply;
  for (auto next = request.queries.begin(); next != request.queries.end();) {
    const auto last = std::max(next + 1, std::find_if(next, request.queries.end(), is_alone));
    std::vector<RawQuery> together;
    for (; next != last; ++next)
      together.push_back({*next, to_raw(next->beta), to_raw(next->direction)});
    add_path_sums(pass, request.folds, together, reply);
  }
  return reply;
}

}  // namespace keenglm

#endif
