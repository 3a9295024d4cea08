// Collects the rows of each cluster; see cluster_rows.h.
#ifndef KEENGLM_CORE_PASS_CLUSTER_ROWS_PASS_H
#define KEENGLM_CORE_PASS_CLUSTER_ROWS_PASS_H

#include <cmath>
#include <vector>

#include "core/pass/cluster_rows.h"
#include "core/pass/working_rows.h"

namespace keenglm {

class ClusterRowsWorker {
 public:
  // `raw_features` has a row for each of the design's raw columns.
  ClusterRowsWorker(const Linearised& shared, const SparseRows& raw_features, Index clusters)
      : codes_(shared.pass.response.clusters.at(0)),
        raw_features_(raw_features),
        rows_(shared),
        features_(raw_features.columns()),
        found_(clusters, RowsOfCluster(raw_features.columns() + 1)) {}

  void add(RowRange range) {
    if (!rows_.load(range, true, [] {})) return;
    for (int i = 0; i < range.count; ++i) {
      const int code = codes_[range.first + i];
      if (code > 0 && code <= length(found_) && rows_.weight[i] > 0) add_row(i, found_[code - 1]);
    }
  }

  // Adds what was found to a total, and starts afresh.
  void move_to(ClusterRows& total) {
    for (Index g = 0; g < length(found_); ++g) {
      if (found_[g].listed().rows() == 0) continue;
      total.clusters[g].merge(found_[g]);
      found_[g] = RowsOfCluster(raw_features_.columns() + 1);
    }
  }

 private:
  void add_row(int i, RowsOfCluster& cluster) {
    const double root_weight = std::sqrt(rows_.weight[i]);
    rows_.state.x.for_each_in_row(
        i, [&](Index raw, double z) { features_.add(raw_features_.row(raw), root_weight * z); });
    columns_.assign(1, static_cast<int>(raw_features_.columns()));
    values_.assign(1, rows_.state.terms.score[i] / root_weight);
    features_.drain([&](Index column, double value, double /*magnitude*/) {
      columns_.push_back(static_cast<int>(column));
      values_.push_back(value);
    });
    cluster.add({columns_.data(), values_.data(), length(values_)});
  }

  const int* codes_;
  const SparseRows& raw_features_;
  WorkingRows rows_;
  SparseSum features_;
  // The entries of the row in hand.
  std::vector<int> columns_;
  std::vector<double> values_;
  std::vector<RowsOfCluster> found_;
};

inline ClusterRows run(const Pass& pass, const ClusterRowsRequest& request) {
  const Linearised shared(pass, request);
  const SparseRows raw_features = product(pass.design.map, request.features);
  const Index side = raw_features.columns() + 1;
  ClusterRows total{std::vector<RowsOfCluster>(request.clusters, RowsOfCluster(side))};
  // A row costs a few hundred cycles, as its products are added one at a time.
  const double row_cost = 300 + pass.design.shape.score_cost;
  sweep_rows(
      pass.runtime, pass.plan(row_cost, request.clusters * side * side),
      [&] { return ClusterRowsWorker(shared, raw_features, request.clusters); },
      [&](ClusterRowsWorker& worker) { worker.move_to(total); });
  return total;
}

}  // namespace keenglm

#endif
