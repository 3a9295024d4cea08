// A matrix as coordinate descent reads it: one column at a time, each dense or sparse. It holds
// either the design X or the cross-product X'WX.
#ifndef KEENGLM_CORE_PENALTY_COLUMNS_H
#define KEENGLM_CORE_PENALTY_COLUMNS_H

#include <algorithm>
#include <array>
#include <memory>
#include <utility>
#include <vector>

#include "core/base/runtime.h"
#include "core/pass/path_requests.h"

namespace keenglm {

// This has no branch on the values, since a lasso's zeros are hard to predict.
inline Indices nonzero_positions(const Vector& values) {
  Indices positions(values.size());
  Index count = 0;
  for (Index j = 0; j < values.size(); ++j) {
    positions[count] = j;
    count += static_cast<Index>(values[j] != 0);
  }
  positions.resize(count);
  return positions;
}

class Columns {
 public:
  // `centre` is taken off the columns that are read in place.
  Columns(DesignColumns stored, const Vector& centre, const Kernels& kernels)
      : stored_(std::move(stored)), kernels_(kernels), views_(stored_.sparse.rows()) {
    for (Index j = 0; j < count(); ++j) {
      const SparseRow entries = stored_.sparse.row(j);
      views_[j] = {entries.values(), entries.columns(), entries.size(), 0, false};
      if (!stored_.in_place.empty() && stored_.in_place[j] != nullptr)
        views_[j] = {stored_.in_place[j], nullptr, rows(), centre[j], true};
    }
    for (Index k = 0; k < length(stored_.copied); ++k)
      views_[stored_.copied[k]] = {stored_.dense.col(k).data(), nullptr, rows(), 0, true};
  }
  Columns(const Columns&) = delete;
  Columns& operator=(const Columns&) = delete;
  ~Columns() = default;

  Index rows() const { return stored_.rows; }
  Index count() const { return length(views_); }
  bool is_dense(Index j) const { return views_[j].is_dense; }

  double dot(Index j, const double* v) const {
    const View& x = views_[j];
    if (x.is_dense) return kernels_.column_dot(x.values, x.centre, v, x.size);
    // With several running sums, each addition need not wait for the last.
    std::array<double, 4> sums{};
    Index k = 0;
    for (; k + 4 <= x.size; k += 4) {
#pragma GCC unroll 4
      for (Index i = 0; i < 4; ++i) sums[i] += x.values[k + i] * v[x.rows[k + i]];
    }
    for (; k < x.size; ++k) sums[0] += x.values[k] * v[x.rows[k]];
    return sums[0] + sums[1] + (sums[2] + sums[3]);
  }

  // Adds `scale` times column j to `out`, each row multiplied by its weight unless that is null.
  void add(Index j, double scale, const double* weights, double* out) const {
    const View& x = views_[j];
    if (x.is_dense) {
      kernels_.add_column(x.values, x.centre, weights, scale, x.size, out);
    } else if (weights == nullptr) {
#pragma GCC unroll 4
      for (Index k = 0; k < x.size; ++k) out[x.rows[k]] += scale * x.values[k];
    } else {
      for (Index k = 0; k < x.size; ++k) out[x.rows[k]] += scale * x.values[k] * weights[x.rows[k]];
    }
  }

  // The same two products for `count` listed columns, with no weights.
  void dots(const Index* listed, Index count, const double* v, double* out) const {
    std::fill_n(out, count, 0.0);
    ColumnTile tile{};
    for (Index k = 0; k < count;) {
      if (find_tile(listed + k, count - k, tile)) {
        kernels_.column_dots(tile, v, rows(), out + k);
        k += tile_columns;
      } else {
        out[k] = dot(listed[k], v);
        ++k;
      }
    }
  }

  void add(const Index* listed, Index count, const double* scales, double* out) const {
    ColumnTile tile{};
    for (Index k = 0; k < count;) {
      if (find_tile(listed + k, count - k, tile)) {
        kernels_.add_columns(tile, scales + k, rows(), out);
        k += tile_columns;
      } else {
        if (scales[k] != 0) add(listed[k], scales[k], nullptr, out);
        ++k;
      }
    }
  }

  // The work of reading some columns, counted in entries.
  Index cost(const Indices& listed) const {
    Index total = 0;
    for (const Index j : listed) total += cost(j);
    return total;
  }

  ColumnSums sums(Index j, const double* scores, const double* weights) const {
    const View& x = views_[j];
    if (x.is_dense) return kernels_.column_sums(x.values, x.centre, scores, weights, x.size);
    ColumnSums sums{0, 0, 0};
    for (Index k = 0; k < x.size; ++k) {
      const double weighted = x.values[k] * weights[x.rows[k]];
      sums.score += x.values[k] * scores[x.rows[k]];
      sums.weighted += weighted;
      sums.squares += weighted * x.values[k];
    }
    return sums;
  }

  // Where to cut a list of columns into parts of about equal work, for the threads. The cuts do not
  // depend on the number of threads.
  Indices cuts(const Indices& listed) const {
    // A part takes some tens of microseconds, which is worth handing to another thread.
    constexpr Index least_entries = 50000;
    constexpr Index most_parts = 8;
    const Index total = cost(listed);
    const Index parts = std::clamp<Index>(total / least_entries, 1, most_parts);
    Indices cuts{0};
    for (Index k = 0, done = 0; length(cuts) < parts && k < length(listed); ++k) {
      done += cost(listed[k]);
      if (done * parts >= total * length(cuts)) cuts.push_back(k + 1);
    }
    cuts.push_back(length(listed));
    return cuts;
  }

  // Calls visit(j) for each listed column, on several threads.
  template <class Visit>
  void for_each(const Indices& listed, const Runtime& runtime, Visit&& visit) const {
    const Indices at = cuts(listed);
    for_each_part(runtime, length(at) - 1, [&](Index part) {
      for (Index k = at[part]; k < at[part + 1]; ++k) visit(listed[k]);
    });
  }

  Vector times(const Vector& beta, const Runtime& runtime) const {
    const Indices nonzero = nonzero_positions(beta);
    const Vector scales = gather(beta, nonzero);
    const Indices at = cuts(nonzero);
    std::vector<Vector> parts(length(at) - 1);
    for_each_part(runtime, length(parts), [&](Index part) {
      parts[part].setZero(rows());
      add(nonzero.data() + at[part], at[part + 1] - at[part], scales.data() + at[part],
          parts[part].data());
    });
    for (Index part = 1; part < length(parts); ++part) parts[0] += parts[part];
    return std::move(parts[0]);
  }

  Vector transposed_times(const Indices& listed, const Vector& v, const Runtime& runtime) const {
    const Indices at = cuts(listed);
    Vector product(length(listed));
    for_each_part(runtime, length(at) - 1, [&](Index part) {
      dots(listed.data() + at[part], at[part + 1] - at[part], v.data(), product.data() + at[part]);
    });
    return product;
  }

 private:
  struct View {
    const double* values;
    const int* rows;
    Index size;
    double centre;
    bool is_dense;
  };

  // Starting on a column costs about as much as reading 16 entries.
  Index cost(Index j) const { return views_[j].size + 16; }

  // Whether a list begins with a tile of dense columns, which the kernels multiply together.
  bool find_tile(const Index* listed, Index count, ColumnTile& tile) const {
    if (count < tile_columns || rows() < row_multiple) return false;
    for (int k = 0; k < tile_columns; ++k) {
      const View& x = views_[listed[k]];
      if (!x.is_dense) return false;
      tile.values[k] = x.values;
      tile.centres[k] = x.centre;
    }
    return true;
  }

  DesignColumns stored_;
  const Kernels& kernels_;
  std::vector<View> views_;
};

using ColumnsPointer = std::shared_ptr<const Columns>;

// Puts the rows of several chunks together, in their order.
inline DesignColumns stack_chunks(std::vector<DesignColumns> chunks) {
  if (chunks.size() == 1) return std::move(chunks[0]);
  DesignColumns whole;
  for (const DesignColumns& chunk : chunks) whole.rows += chunk.rows;
  whole.copied = chunks[0].copied;
  whole.dense.resize(whole.rows, length(whole.copied));
  for (const DesignColumns& chunk : chunks)
    whole.dense.middleRows(chunk.first_row, chunk.rows) = chunk.dense;
  whole.sparse = SparseRows(whole.rows);
  for (Index j = 0; j < chunks[0].sparse.rows(); ++j) {
    for (const DesignColumns& chunk : chunks)
      whole.sparse.add(chunk.sparse.row(j), 1, chunk.first_row);
    whole.sparse.end_row();
  }
  return whole;
}

}  // namespace keenglm

#endif
