// The passes of a path that works on the design's columns, as it does when there are more columns
// than rows. It reads the columns once, and after that asks only for each row's terms.
#ifndef KEENGLM_CORE_PASS_PATH_COLUMN_PASSES_H
#define KEENGLM_CORE_PASS_PATH_COLUMN_PASSES_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/pass/path_rows.h"

namespace keenglm {

struct RowScoresWorker {
  PathRows rows;
  const RowScoresRequest& request;
  RowScores& out;
  PathTotals totals;

  static void predict(const RowScoresRequest& request, Index first_row, RowState& state) {
    const RowRange range = state.x.range();
    state.eta = state.offset;
    state.eta.head(range.count) +=
        request.eta.segment(first_row + range.first, range.count).array();
  }

  void add(RowRange range) {
    rows.load(range);
    if (request.eta.size() == 0) {
      rows.use_prior_weights(request.fold, totals);
    } else {
      predict(request, out.first_row, rows.state);
      const bool has_movement = request.movement.size() > 0;
      rows.evaluate(request.fold,
                    has_movement ? request.movement.data() + out.first_row + range.first : nullptr,
                    request.weighting, totals);
    }
    std::copy_n(rows.score(), range.count, &out.scores[range.first]);
    std::copy_n(rows.weight(), range.count, &out.weights[range.first]);
  }
};

// The request's scope is the intercept alone, so that the pass loads no other column.
inline Pieces<RowScores> run(const Pass& pass, const RowScoresRequest& request) {
  Pieces<RowScores> reply;
  RowScores& out = reply.pieces.emplace_back();
  out.first_row = pass.response.first_row;
  out.scores.resize(pass.design.rows);
  out.weights.resize(pass.design.rows);
  if (request.eta.size() > 0) {
    prepare_family(pass, request.weighting.observed, [&](RowState& state) {
      RowScoresWorker::predict(request, out.first_row, state);
    });
  }
  sweep_rows(
      pass.runtime, pass.plan(pass.design.shape.score_cost),
      [&] {
        return RowScoresWorker{{pass, request.folds}, request, out, {}};
      },
      [&](RowScoresWorker& worker) { out.totals.merge(std::exchange(worker.totals, {})); });
  return reply;
}

template <class Visit>
void for_each_row_range(const Pass& pass, Visit&& visit) {
  for (Index first = 0; first < pass.design.rows; first += block_rows)
    visit(RowRange{first, static_cast<int>(std::min<Index>(block_rows, pass.design.rows - first))});
}

// A path's design has no basis, so each dense raw column is one column of X.
inline void read_dense_columns(const Pass& pass, bool in_place, DesignColumns& out) {
  const Design& design = pass.design;
  out.in_place.assign(design.shape.columns, nullptr);
  std::vector<const DenseColumn*> computed;
  for (Index k = 0; k < design.dense_count(); ++k) {
    if (design.map.row(k).empty()) continue;
    const DenseColumn& column = design.dense[k];
    const Index j = design.map.row(k)[0].column;
    if (in_place && column.is_plain()) out.in_place[j] = column.numerics[0].real;
    if (out.in_place[j] != nullptr) continue;
    out.copied.push_back(j);
    computed.push_back(&column);
  }
  out.dense = zero_matrix(design.rows, length(computed));
  for_each_part(pass.runtime, length(computed), [&](Index k) {
    RowValues values;
    for_each_row_range(pass, [&](RowRange range) {
      computed[k]->load(pass.kernels(), range, values.data());
      std::copy_n(values.data(), range.count, &out.dense(range.first, k));
    });
  });
}

inline SparseRows read_sparse_columns(const Pass& pass) {
  const Design& design = pass.design;
  const auto for_each_entry = [&](auto&& visit) {
    EntryStorage storage;
    for (Index b = 0; b < length(design.blocks); ++b) {
      pass.runtime.poll();
      for_each_row_range(pass, [&](RowRange range) {
        const Entries entries = design.blocks[b]->load(pass.kernels(), range, storage);
        for (int i = 0; i < range.count; ++i) {
          for (int k = entries.begin(i); k < entries.end(i); ++k) {
            for (const auto coded : design.map.row(design.block_starts[b] + entries.columns[k]))
              visit(range.first + i, coded.column, entries.value(k) * coded.value);
          }
        }
      });
    }
  };
  return sort_by_column(design.rows, design.shape.columns, for_each_entry);
}

inline Pieces<DesignColumns> run(const Pass& pass, const DesignColumnsRequest& request) {
  Pieces<DesignColumns> reply;
  DesignColumns& out = reply.pieces.emplace_back();
  out.first_row = pass.response.first_row;
  out.rows = pass.design.rows;
  read_dense_columns(pass, request.in_place, out);
  out.sparse = read_sparse_columns(pass);
  return reply;
}

}  // namespace keenglm

#endif
