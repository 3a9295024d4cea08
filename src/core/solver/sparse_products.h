// Products of sparse rows with a dense square matrix. A row with few entries is multiplied one pair
// of entries at a time. For a fuller row, vector instructions are quicker: the dense matrix is cut
// into *panels* of a few columns, and each entry multiplies a whole row of a panel.
#ifndef KEENGLM_CORE_SOLVER_SPARSE_PRODUCTS_H
#define KEENGLM_CORE_SOLVER_SPARSE_PRODUCTS_H

#include <algorithm>
#include <array>

#include "core/base/memory.h"
#include "core/base/runtime.h"
#include "core/base/sparse.h"

namespace keenglm {

// The rows that are full enough for panels or, if `wanted` is false, the others. One pair of
// entries costs about as much as twenty numbers of a panel.
inline Indices full_rows(const SparseRows& rows, bool wanted) {
  Indices chosen;
  for (Index i = 0; i < rows.rows(); ++i) {
    const Index size = rows.row(i).size();
    if ((size > panel_width && 20 * size > rows.columns()) == wanted) chosen.push_back(i);
  }
  return chosen;
}

inline Indices batch_of(const Indices& all, Index batch, Index size) {
  return {all.begin() + batch * size, all.begin() + std::min((batch + 1) * size, length(all))};
}

template <class Work>
void for_each_index(const Runtime& runtime, Index count, Work&& work) {
  constexpr Index part_size = 256;
  for_each_part(runtime, count_parts(count, part_size), [&](Index part) {
    for (Index i = part * part_size; i < std::min(count, (part + 1) * part_size); ++i) work(i);
  });
}

using PanelRow = std::array<double, panel_width>;

inline void add_panel_rows(const Runtime& runtime, const Buffer& panel, SparseRow row, double scale,
                           PanelRow& out) {
  runtime.kernels->add_panel_rows(panel.data(), row.columns(), row.values(),
                                  static_cast<long>(row.size()), scale, out.data());
}

// The lower triangle of `out` loses rows'rows.
inline void subtract_gram(const SparseRows& rows, const Runtime& runtime, Eigen::Ref<Matrix> out) {
  constexpr Index panel_rows = 2048;
  const Index size = rows.columns();
  const Index panels = count_parts(size, panel_width);
  const Indices full = full_rows(rows, true);
  for (Index batch = 0; batch < count_parts(length(full), panel_rows); ++batch) {
    const SparseRows by_column = rows.pick(batch_of(full, batch, panel_rows)).transposed();
    // The last panels have the most work, so they go first.
    for_each_part(runtime, panels, [&](Index part) {
      const Index first = (panels - 1 - part) * panel_width;
      const Index count = std::min<Index>(panel_width, size - first);
      Buffer panel(by_column.columns() * panel_width);
      for (Index j = 0; j < count; ++j) {
        for (const auto entry : by_column.row(first + j))
          panel.data()[entry.column * panel_width + j] = entry.value;
      }
      for (Index k = 0; k < first + count; ++k) {
        PanelRow sums{};
        add_panel_rows(runtime, panel, by_column.row(k), 1, sums);
        out.col(k).segment(first, count) -= Eigen::Map<const Vector>(sums.data(), count);
      }
    });
    runtime.poll();
  }
  const SparseRows light = rows.pick(full_rows(rows, false));
  const SparseRows by_column = light.transposed();
  for_each_index(runtime, size, [&](Index j) {
    for (const auto entry : by_column.row(j))
      light.row(entry.column).add_to(out.col(j).data(), -entry.value);
  });
}

// x'Ax for each row x, whose entries must be in order of their columns. Only the upper triangle of
// A is read, so the entries to the right of a panel count twice.
inline Vector forms_by_panels(const SparseRows& rows, const Matrix& symmetric,
                              const Runtime& runtime, Checkpoint& checkpoint) {
  const Index size = rows.columns();
  Vector forms = Vector::Zero(rows.rows());
  Indices reached(rows.rows());
  Buffer panel(size * panel_width);
  for (Index first = 0; first < size; first += panel_width) {
    checkpoint();
    const Index count = std::min<Index>(panel_width, size - first);
    Eigen::Map<Matrix>(panel.data(), panel_width, size).topRightCorner(count, size - first) =
        symmetric.block(first, first, count, size - first);
    for (Index i = 0; i < rows.rows(); ++i) {
      const SparseRow row = rows.row(i);
      const Index start = reached[i];
      while (reached[i] < row.size() && row[reached[i]].column < first + count) ++reached[i];
      if (start == reached[i]) continue;
      PanelRow sums{};
      add_panel_rows(runtime, panel, row.part(start, reached[i]), 1, sums);
      add_panel_rows(runtime, panel, row.part(reached[i], row.size()), 2, sums);
      for (const auto entry : row.part(start, reached[i]))
        forms[i] += entry.value * sums[entry.column - first];
    }
  }
  return forms;
}

// x'Ax for each row x, where A is symmetric.
inline Vector quadratic_forms(const SparseRows& rows, const Matrix& symmetric,
                              const Runtime& runtime) {
  // Enough rows to outweigh copying each panel.
  constexpr Index batch_rows = 512;
  Vector forms(rows.rows());
  const Indices full = full_rows(rows, true);
  run_parts(runtime, count_parts(length(full), batch_rows),
            [&](Schedule& schedule, Checkpoint& checkpoint) {
              schedule.serve(checkpoint, [&](Index batch) {
                const Indices chosen = batch_of(full, batch, batch_rows);
                scatter(forms_by_panels(rows.pick(chosen).transposed().transposed(), symmetric,
                                        runtime, checkpoint),
                        chosen, forms);
              });
            });
  const Indices light = full_rows(rows, false);
  for_each_index(runtime, length(light), [&](Index k) {
    const SparseRow row = rows.row(light[k]);
    double sum = 0;
    for (const auto entry : row) sum += entry.value * row.dot(symmetric.col(entry.column).data());
    forms[light[k]] = sum;
  });
  return forms;
}

}  // namespace keenglm

#endif
