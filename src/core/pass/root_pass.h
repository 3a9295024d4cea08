// Probes of a wide design. A block of all its columns would not stay in cache, and most are not
// needed, so this finds each row's terms first and then reads the columns that were asked for.
#ifndef KEENGLM_CORE_PASS_ROOT_PASS_H
#define KEENGLM_CORE_PASS_ROOT_PASS_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/design/builder.h"
#include "core/pass/probe_rows.h"

namespace keenglm {

class RootPass {
 public:
  RootPass(const Pass& pass, const ProbesRequest& request)
      : pass_(pass),
        design_(pass.design),
        request_(request),
        count_(length(request.probes)),
        is_wanted_(design_.shape.columns, false),
        scores_(Matrix::Zero(design_.rows + row_multiple, count_)),
        roots_(design_.rows, count_),
        raw_scores_(Matrix::Zero(design_.raw_count(), count_)),
        reply_{std::vector<ProbeSums>(count_)} {
    for (const Index column : *request.columns) is_wanted_[column] = true;
  }

  Probed run() {
    const Matrix etas = predict();
    for (Index k = 0; k < count_; ++k) {
      evaluate(k, etas.col(k));
      if (!request_.probes[k].with_curvature) continue;
      reply_.sums[k].root = {design_.rows, std::vector<Column>(design_.shape.columns)};
    }
    read_dense_columns();
    for_each_part(pass_.runtime, design_.blocks.empty() ? 0 : count_,
                  [&](Index k) { read_sparse_blocks(k); });
    for (Index k = 0; k < count_; ++k)
      reply_.sums[k].score = design_.map.transposed_times(raw_scores_.col(k));
    return std::move(reply_);
  }

 private:
  // Dense columns are read a few at a time, and enough of them to be worth a thread.
  static constexpr Index panel_columns = 8;
  static constexpr Index part_entries = 100000;

  template <class Visit>
  void for_each_range(Visit&& visit) const {
    for (Index first = 0; first < design_.rows; first += block_rows)
      visit(RowRange{first, static_cast<int>(std::min<Index>(block_rows, design_.rows - first))});
  }

  // Without the offset.
  Matrix predict() const {
    Matrix raw(design_.raw_count(), count_);
    for (Index k = 0; k < count_; ++k) raw.col(k) = design_.to_raw(request_.probes[k].beta);
    const Vector sizes = raw.topRows(design_.dense_count()).cwiseAbs().rowwise().sum();
    Indices used;
    for (Index j = 0; j < sizes.size(); ++j) {
      if (sizes[j] != 0) used.push_back(j);
    }
    Matrix etas = Matrix::Zero(design_.rows + row_multiple, count_);
    const Kernels& kernels = pass_.kernels();
    const double row_cost = 10 + static_cast<double>(count_ * length(used));
    for_each_block(pass_.runtime, pass_.plan(row_cost), [&] {
      return [&, storage = EntryStorage()](RowRange range) mutable {
        for (const Index j : used) {
          design_.dense[j].load(kernels, range, storage.values.data());
          for (Index k = 0; k < count_; ++k)
            kernels.add_product(storage.values.data(), 1, &raw(j, k), range.padded(),
                                &etas(range.first, k));
        }
        for (Index b = 0; b < length(design_.blocks); ++b) {
          const Entries entries = design_.blocks[b]->load(kernels, range, storage);
          for (Index k = 0; k < count_; ++k)
            entries.add_product(&raw(design_.block_starts[b], k), range.count,
                                &etas(range.first, k));
        }
      };
    });
    return etas;
  }

  void evaluate(Index k, const Vector& eta) {
    const Probe& probe = request_.probes[k];
    const Design constant = intercept_design(design_.rows);
    const Pass pass{pass_.rows,  constant,      pass_.response, pass_.family,
                    pass_.range, pass_.runtime, pass_.memo};
    const auto predict = [&](RowState& state) {
      const RowRange range = state.x.range();
      state.eta = state.offset;
      state.eta.head(range.count) += eta.segment(range.first, range.count).array();
    };
    if (!probe.is_of_moments()) prepare_family(pass, false, predict);
    ProbeRows rows(pass, request_.folds);
    for_each_range([&](RowRange range) {
      rows.load(range);
      predict(rows.state);
      rows.evaluate(probe, reply_.sums[k]);
      std::copy_n(rows.score(), range.count, &scores_(range.first, k));
      for (int i = 0; probe.with_curvature && i < range.count; ++i)
        roots_(range.first + i, k) = std::sqrt(rows.weight()[i]);
    });
  }

  void read_dense_columns() {
    Indices wanted;
    for (Index j = 0; j < design_.dense_count(); ++j) {
      if (!design_.map.row(j).empty() && is_wanted_[design_.map.row(j)[0].column])
        wanted.push_back(j);
    }
    const Index part_size =
        panel_columns * (1 + part_entries / (panel_columns * (design_.rows + 1)));
    for_each_part(pass_.runtime, (length(wanted) + part_size - 1) / part_size, [&](Index part) {
      ColumnBlock panel(panel_columns);
      const Index last = std::min(length(wanted), (part + 1) * part_size);
      for (Index first = part * part_size; first < last; first += panel_columns)
        read_panel(&wanted[first], static_cast<int>(std::min(panel_columns, last - first)), panel);
    });
  }

  void read_panel(const Index* columns, int width, ColumnBlock& panel) {
    for_each_range([&](RowRange range) {
      for (int j = 0; j < width; ++j)
        design_.dense[columns[j]].load(pass_.kernels(), range, panel.column(j));
      for (Index k = 0; k < count_; ++k) {
        std::array<double, panel_columns> dots{};
        pass_.kernels().add_transposed_product(panel.column(0), width, &scores_(range.first, k),
                                               range.padded(), dots.data());
        for (int j = 0; j < width; ++j) raw_scores_(columns[j], k) += dots[j];
        for (int j = 0; request_.probes[k].with_curvature && j < width; ++j) {
          auto& values = reply_.sums[k].root.columns[design_.map.row(columns[j])[0].column].values;
          values.resize(design_.rows);
          Eigen::Map<Vector>(&values[range.first], range.count) =
              panel.view(range.count)
                  .col(j)
                  .cwiseProduct(roots_.col(k).segment(range.first, range.count));
        }
      }
    });
  }

  void read_sparse_blocks(Index k) {
    EntryStorage storage;
    std::vector<Column>& root = reply_.sums[k].root.columns;
    for_each_range([&](RowRange range) {
      for (Index b = 0; b < length(design_.blocks); ++b) {
        const Index start = design_.block_starts[b];
        const Entries entries = design_.blocks[b]->load(pass_.kernels(), range, storage);
        entries.add_transposed_product(&scores_(range.first, k), range.count,
                                       &raw_scores_(start, k));
        if (root.empty()) continue;
        entries.for_each(range.count, [&](int i, int j, double z) {
          for (const auto entry : design_.map.row(start + j)) {
            if (is_wanted_[entry.column])
              root[entry.column].add(range.first + i, z * entry.value * roots_(range.first + i, k));
          }
        });
      }
    });
  }

  const Pass& pass_;
  const Design& design_;
  const ProbesRequest& request_;
  Index count_;
  Flags is_wanted_;
  // By row and probe: the scores, and the roots of the weights.
  Matrix scores_;
  Matrix roots_;
  Matrix raw_scores_;
  Probed reply_;
};

}  // namespace keenglm

#endif
