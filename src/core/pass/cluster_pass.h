// The scores, summed over the rows of each cluster.
//
// The sums go in a dense table with a column for each cluster. Where that would be too large, the
// request leaves some coefficients out of it, and their terms are listed and then added up
// sparsely.
#ifndef KEENGLM_CORE_PASS_CLUSTER_PASS_H
#define KEENGLM_CORE_PASS_CLUSTER_PASS_H

#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include "core/pass/requests.h"
#include "core/pass/working_rows.h"

namespace keenglm {

// One row's score for a coefficient that is not in the table.
struct ClusterEntry {
  int cluster;
  int column;
  double value;
};

// A request for clusters' sums, prepared for the threads of a pass.
struct ClusterLayout {
  // A raw column (see design/design.h) is direct if it adds to a single row of the table, as most
  // do, or to no coefficient at all. In the second case its `value` is 0.
  struct Direct {
    Index place = 0;
    double value = 0;
  };

  const ClusterSumsRequest& request;
  const int* codes;
  RawVectors raw_vectors;
  Indices places;  // each column's row of the table, or `none`
  std::vector<Direct> direct;
  Indices indirect_before{0};  // for each raw column, how many earlier ones are not direct

  ClusterLayout(const Pass& pass, const ClusterSumsRequest& request)
      : request(request),
        codes(pass.response.clusters.at(request.grouping)),
        raw_vectors(pass.design, request.vectors),
        places(request.with_columns ? pass.design.shape.columns : 0, none) {
    for (Index k = 0; k < length(request.tabled); ++k)
      places[request.tabled[k]] = raw_vectors.cols() + k;
    for (Index raw = 0; request.with_columns && raw < pass.design.raw_count(); ++raw) {
      const SparseRow row = pass.design.map.row(raw);
      const bool is_one = row.size() == 1 && places[row[0].column] != none;
      direct.push_back(is_one ? Direct{places[row[0].column], row[0].value} : Direct{});
      const bool is_direct = is_one || (row.empty() && height() > 0);
      indirect_before.push_back(indirect_before.back() + (is_direct ? 0 : 1));
    }
  }

  Index height() const { return raw_vectors.cols() + length(request.tabled); }
};

class ClusterWorker {
 public:
  ClusterWorker(const Linearised& shared, const ClusterLayout& layout)
      : design_(shared.pass.design),
        layout_(layout),
        rows_(shared),
        products_(layout.raw_vectors.cols()) {}

  void add(RowRange range) {
    if (!rows_.load(range, true, [] {})) return;
    if (table_.cols() == 0) table_ = zero_matrix(layout_.height(), layout_.request.clusters);
    for (int i = 0; i < range.count; ++i) {
      const int code = layout_.codes[range.first + i];
      const bool counted = code > 0 && code <= layout_.request.clusters;
      clusters_[i] = counted ? code - 1 : 0;
      scores_[i] = counted ? rows_.state.terms.score[i] : 0;
      sums_[i] = table_.data() + clusters_[i] * table_.rows();
    }
    rows_.state.x.products(layout_.raw_vectors, products_);
    for_each_row(range.count, [&, count = layout_.raw_vectors.cols()](int i) {
      for (Index k = 0; k < count; ++k) sums_[i][k] += scores_[i] * products_.column(k)[i];
    });
    if (layout_.request.with_columns) add_columns(rows_.state.x);
  }

  // Adds what was found to the totals, and starts afresh.
  void move_to(Matrix& table, std::vector<ClusterEntry>& entries) {
    if (table.cols() == 0) {
      table.swap(table_);
    } else if (table_.cols() > 0) {
      table += table_;
      table_.setZero();
    }
    entries.insert(entries.end(), entries_.begin(), entries_.end());
    entries_.clear();
  }

 private:
  void add_columns(const RowBlock& x) {
    const int count = x.range().count;
    for (Index k = 0; k < design_.dense_count(); ++k) {
      const double* values = x.dense(k);
      add_raw(k, 1, [&](auto&& add) { for_each_row(count, [&](int i) { add(i, 0, values[i]); }); });
    }
    for (Index b = 0; b < length(design_.blocks); ++b) {
      add_raw(design_.block_starts[b], design_.blocks[b]->columns(),
              [&](auto&& add) { x.entries(b).for_each(count, add); });
    }
  }

  // Adds the scores for `count` raw columns. `visit` is given a function, and calls it with the
  // row, the column counted from `first`, and the value of each of their nonzeros.
  template <class Visit>
  void add_raw(Index first, Index count, Visit&& visit) {
    if (layout_.indirect_before[first] == layout_.indirect_before[first + count]) {
      return visit([this, direct = &layout_.direct[first]](int i, int j, double z) {
        sums_[i][direct[j].place] += scores_[i] * direct[j].value * z;
      });
    }
    visit([&](int i, int j, double z) {
      for (const auto entry : design_.map.row(first + j))
        add_entry(i, entry.column, entry.value * z);
    });
  }

  void add_entry(int i, Index column, double x) {
    const Index place = layout_.places[column];
    if (place != none) {
      sums_[i][place] += scores_[i] * x;
    } else if (scores_[i] != 0) {
      entries_.push_back({clusters_[i], static_cast<int>(column), scores_[i] * x});
    }
  }

  RowValues scores_;
  const Design& design_;
  const ClusterLayout& layout_;
  WorkingRows rows_;
  ColumnBlock products_;  // of the rows with the request's vectors
  // For each row of the block in hand, its cluster and that cluster's column of the table.
  std::array<int, block_rows> clusters_{};
  std::array<double*, block_rows> sums_{};
  Matrix table_;
  std::vector<ClusterEntry> entries_;
};

// Adds up the entries into a row for each cluster, after a counting sort has brought each cluster's
// entries together.
inline SparseRows sum_by_cluster(const std::vector<ClusterEntry>& entries, Index clusters,
                                 Index columns) {
  if (entries.empty()) return SparseRows(columns, clusters);
  Indices next(clusters + 1);
  for (const ClusterEntry& entry : entries) ++next[entry.cluster + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::vector<ClusterEntry> sorted(entries.size());
  for (const ClusterEntry& entry : entries) sorted[next[entry.cluster]++] = entry;
  SparseRows sums(columns);
  SparseSum sum(columns);
  for (Index cluster = 0, k = 0; cluster < clusters; ++cluster) {
    for (; k < next[cluster]; ++k) sum.add(sorted[k].column, sorted[k].value);
    sum.end_row(sums);
  }
  return sums;
}

inline ClusterSums run(const Pass& pass, const ClusterSumsRequest& request) {
  const Shape& shape = pass.design.shape;
  const Linearised shared(pass, request);
  const ClusterLayout layout(pass, request);
  const double row_cost = static_cast<double>(2 + request.vectors.cols()) * shape.score_cost;
  ClusterSums sums;
  std::vector<ClusterEntry> entries;
  sweep_rows(
      pass.runtime, pass.plan(row_cost, layout.height() * request.clusters),
      [&] { return ClusterWorker(shared, layout); },
      [&](ClusterWorker& worker) { worker.move_to(sums.table, entries); });
  if (sums.table.cols() == 0) sums.table.setZero(layout.height(), request.clusters);
  sums.rest = sum_by_cluster(entries, request.clusters, shape.columns);
  return sums;
}

}  // namespace keenglm

#endif
