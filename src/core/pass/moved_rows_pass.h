// Lists some of the rows whose product with a vector is not 0; see moved_rows.h.
#ifndef KEENGLM_CORE_PASS_MOVED_ROWS_PASS_H
#define KEENGLM_CORE_PASS_MOVED_ROWS_PASS_H

#include <cstdint>
#include <utility>

#include "core/pass/moved_rows.h"
#include "core/pass/row_state.h"

namespace keenglm {

// A number that looks random, and is the same for a level in every chunk.
inline std::uint32_t hash_of_level(int level) {
  std::uint64_t bits = (static_cast<std::uint64_t>(level) + 1) * 0x9e3779b97f4a7c15ULL;
  bits = (bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15ULL;
  return static_cast<std::uint32_t>(bits >> 32);
}

class MovedRowsWorker {
 public:
  MovedRowsWorker(const Pass& pass, const MovedRowsRequest& request)
      : design_(pass.design),
        request_(request),
        state_(pass),
        counts_(design_.shape.levels()),
        found_(no_rows(design_.shape, request)) {}

  static MovedRows no_rows(const Shape& shape, const MovedRowsRequest& request) {
    return {request.most_per_level, {}, SparseRows(length(shape.wide))};
  }

  void add(RowRange range) {
    if (!state_.load_response(range)) return;
    for (Index b = design_.first_crossed; b < length(design_.blocks); ++b)
      state_.x.load_sparse(range, b);
    const int* levels = state_.x.entries(design_.first_eliminated).columns;
    const auto hash_limit = static_cast<std::uint64_t>(request_.level_fraction * 0x1p32);
    for (int i = 0; i < range.count; ++i) {
      const int level = levels[i];
      if (hash_of_level(level) >= hash_limit || counts_[level] == request_.most_per_level ||
          state_.prior[i] == 0 || !is_moved(i))
        continue;
      ++counts_[level];
      found_.levels.push_back(level);
      for_each_entry(i, [&](Index position, double z) { found_.rows.add(position, z); });
      found_.rows.end_row();
    }
  }

  MovedRows take() {
    for (const int level : found_.levels) counts_[level] = 0;
    return std::exchange(found_, no_rows(design_.shape, request_));
  }

 private:
  template <class Visit>
  void for_each_entry(int i, Visit&& visit) const {
    for (Index b = design_.first_crossed; b < length(design_.blocks); ++b) {
      const Entries& entries = state_.x.entries(b);
      visit(design_.wide_start(b) + entries.columns[i], entries.value(i));
    }
  }

  bool is_moved(int i) const {
    // Well above the rounding errors of a null vector that elimination has found.
    constexpr double tolerance = 1e-8;
    double product = 0;
    double magnitude = 1;
    for_each_entry(i, [&](Index position, double z) {
      product += z * request_.direction[position];
      magnitude += std::abs(z * request_.direction[position]);
    });
    return std::abs(product) > tolerance * magnitude;
  }

  const Design& design_;
  const MovedRowsRequest& request_;
  RowState state_;
  std::vector<int> counts_;  // of the rows found in each level
  MovedRows found_;
};

inline MovedRows run(const Pass& pass, const MovedRowsRequest& request) {
  const Shape& shape = pass.design.shape;
  MovedRows total = MovedRowsWorker::no_rows(shape, request);
  // Each part may list its own quota of rows for every level, so the parts are made few.
  sweep_rows(
      pass.runtime, pass.plan(shape.score_cost, 4 * length(shape.wide)),
      [&] { return MovedRowsWorker(pass, request); },
      [&](MovedRowsWorker& worker) { total.merge(worker.take()); });
  return total;
}

}  // namespace keenglm

#endif
