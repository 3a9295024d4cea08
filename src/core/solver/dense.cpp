#include "core/solver/dense.h"

#include <algorithm>

#include "core/base/memory.h"

namespace keenglm {
namespace {

// A tile of the result and packed panels of both operands share the second cache.
constexpr Index tile_side = 216;
// Below these numbers of multiplications, packing and a second thread cost more than they save.
constexpr double least_packed_work = 2e3;
constexpr double least_threaded_work = 1e6;

Index count_parts(Index size, Index part) { return (size + part - 1) / part; }

// For each strip of rows and stretch of columns, whether it holds anything but zeros.
class Occupancy {
 public:
  explicit Occupancy(const Operand& a) : stretches_(count_parts(a.columns, product_depth)) {
    for (Index top = 0; top < a.rows; top += tile_side) {
      for (Index first = 0; first < a.columns; first += product_depth)
        occupied_.push_back(any_nonzero(a, top, first));
    }
  }

  bool operator()(Index top, Index first) const {
    return occupied_[top / tile_side * stretches_ + first / product_depth];
  }

 private:
  static bool any_nonzero(const Operand& a, Index top, Index first) {
    for (Index k = first; k < std::min<Index>(first + product_depth, a.columns); ++k) {
      for (Index i = top; i < std::min(top + tile_side, a.rows); ++i) {
        if (a(i, k) != 0) return true;
      }
    }
    return false;
  }

  Index stretches_;
  Flags occupied_;
};

// Splits the columns in halves until they are few, so that nearly all the work is in products
// (Gustavson, 1997). `update(first, middle, last)` takes the first half's effect off the second.
template <class Finish, class Update>
void by_halves(Index first, Index last, Index few, Finish& finish,
               Update& update) {  // NOLINT(misc-no-recursion)
  if (last - first <= few) {
    for (Index j = first; j < last; ++j) finish(first, j);
    return;
  }
  const Index middle = first + count_parts((last - first) / 2, few) * few;
  by_halves(first, middle, few, finish, update);
  update(first, middle, last);
  by_halves(middle, last, few, finish, update);
}

// A small matrix is best done column by column, and a large one down to a strip of the kernel.
Index few_columns(Index size) { return size <= 64 ? size : most_strip_rows; }

// A sparse row's pairs of entries cost about this many times as much as a dense row's.
bool is_better_dense(SparseRow row, Index columns) {
  constexpr Index sparse_cost = 40;
  return row.size() > most_strip_rows && sparse_cost * row.size() * row.size() > columns * columns;
}

// Calls visit(chosen rows) for batches of the rows that are better treated as dense.
template <class Visit>
void for_each_dense_batch(const SparseRows& rows, Visit&& visit) {
  Indices batch;
  for (Index i = 0; i < rows.rows(); ++i) {
    if (is_better_dense(rows.row(i), rows.columns())) batch.push_back(i);
    if (length(batch) == 2 * tile_side || (i + 1 == rows.rows() && !batch.empty())) {
      visit(batch);
      batch.clear();
    }
  }
}

template <class Work>
void for_each_index(const Runtime& runtime, Index count, Work&& work) {
  constexpr Index part_size = 256;
  for_each_part(runtime, count_parts(count, part_size), [&](Index part) {
    for (Index i = part * part_size; i < std::min(count, (part + 1) * part_size); ++i) work(i);
  });
}

}  // namespace

void add_product(double scale, const Operand& a, const Operand& b, Tiles tiles,
                 const Runtime& runtime, Eigen::Ref<Matrix> out) {
  const double work = static_cast<double>(out.size()) * static_cast<double>(a.columns);
  if (work < least_packed_work) {
    for (Index j = 0; j < b.rows; ++j) {
      for (Index k = 0; k < a.columns; ++k) {
        for (Index i = 0; i < a.rows; ++i) out(i, j) += scale * a(i, k) * b(j, k);
      }
    }
    return;
  }
  const Occupancy in_a(a);
  const Occupancy in_b(b);
  const Index strips = count_parts(a.rows, tile_side);
  const auto add_tile = [&](Index part, Checkpoint& checkpoint, double* packed) {
    const Index top = part % strips * tile_side;
    const Index first = part / strips * tile_side;
    if (tiles == Tiles::lower && first > top) return;
    for (Index k = 0; k < a.columns; k += product_depth) {
      if (!in_a(top, k) || !in_b(first, k)) continue;
      checkpoint();
      runtime.kernels->add_tile(
          a.from(top, k), b.from(first, k), static_cast<int>(std::min(tile_side, a.rows - top)),
          static_cast<int>(std::min(tile_side, b.rows - first)),
          static_cast<int>(std::min<Index>(product_depth, a.columns - k)), scale, &out(top, first),
          static_cast<long>(out.outerStride()), packed);
    }
  };
  Runtime limited = runtime;
  if (work < least_threaded_work) limited.threads = 1;
  run_parts(limited, strips * count_parts(b.rows, tile_side),
            [&](Schedule& schedule, Checkpoint& checkpoint) {
              Buffer packed(
                  product_workspace(static_cast<int>(std::min(tile_side, a.rows)),
                                    static_cast<int>(std::min(tile_side, b.rows)),
                                    static_cast<int>(std::min<Index>(product_depth, a.columns))));
              schedule.serve(checkpoint,
                             [&](Index part) { add_tile(part, checkpoint, packed.data()); });
            });
  if (work >= least_threaded_work) runtime.poll();
}

void copy_lower_to_upper(const Runtime& runtime, Eigen::Ref<Matrix> square_matrix) {
  constexpr Index side = 64;
  const Index size = square_matrix.rows();
  for_each_part(runtime, count_parts(size, side), [&](Index part) {
    const Index last = std::min(size, (part + 1) * side);
    for (Index top = 0; top < last; top += side) {
      for (Index j = part * side; j < last; ++j) {
        for (Index i = top; i < std::min(top + side, j); ++i)
          square_matrix(i, j) = square_matrix(j, i);
      }
    }
  });
}

void subtract_gram(const SparseRows& rows, const Runtime& runtime, Eigen::Ref<Matrix> out) {
  Matrix slab;
  for_each_dense_batch(rows, [&](const Indices& batch) {
    slab.setZero(rows.columns(), length(batch));
    for (Index k = 0; k < length(batch); ++k) rows.row(batch[k]).add_to(slab.col(k).data());
    add_product(-1, slab, slab, Tiles::lower, runtime, out);
  });
  SparseRows light(rows.columns());
  for (Index i = 0; i < rows.rows(); ++i) {
    if (!is_better_dense(rows.row(i), rows.columns())) light.append(rows.row(i));
  }
  const SparseRows by_column = light.transposed();
  for_each_index(runtime, rows.columns(), [&](Index j) {
    for (const auto entry : by_column.row(j))
      light.row(entry.column).add_to(out.col(j).data(), -entry.value);
  });
}

Vector quadratic_forms(const SparseRows& rows, const Matrix& symmetric, const Runtime& runtime) {
  const Index size = rows.columns();
  Vector forms = Vector::Zero(rows.rows());
  // With the diagonal halved, the lower triangle gives half of each form.
  Matrix half;
  Matrix slab;
  Matrix mapped;
  for_each_dense_batch(rows, [&](const Indices& batch) {
    if (half.size() == 0) {
      half = zero_matrix(size, size);
      half.triangularView<Eigen::Lower>() = symmetric;
      half.diagonal() /= 2;
    }
    slab.setZero(length(batch), size);
    mapped.setZero(length(batch), size);
    for (Index k = 0; k < length(batch); ++k) {
      for (const auto entry : rows.row(batch[k])) slab(k, entry.column) = entry.value;
    }
    add_product(2, slab, half, Tiles::all, runtime, mapped);
    Vector sums = Vector::Zero(length(batch));
    for (Index j = 0; j < size; ++j) sums += slab.col(j).cwiseProduct(mapped.col(j));
    scatter(sums, batch, forms);
  });
  for_each_index(runtime, rows.rows(), [&](Index i) {
    const SparseRow row = rows.row(i);
    if (is_better_dense(row, size)) return;
    double sum = 0;
    for (const auto entry : row) sum += entry.value * row.dot(symmetric.col(entry.column).data());
    forms[i] = sum;
  });
  return forms;
}

Triangle::Triangle(Matrix h, const Vector& floor, const Runtime& runtime) : lower_(std::move(h)) {
  const Index rows = size();
  auto finish = [&](Index first, Index j) {
    auto column = lower_.col(j).tail(rows - j);
    column.noalias() -= lower_.block(j, first, rows - j, j - first) *
                        lower_.row(j).segment(first, j - first).transpose();
    if (column[0] > floor[j]) {
      column *= 1 / std::sqrt(column[0]);
    } else {
      column.setZero();
    }
  };
  auto update = [&](Index first, Index middle, Index last) {
    add_product(-1, lower_.block(middle, first, rows - middle, middle - first),
                lower_.block(middle, first, last - middle, middle - first), Tiles::lower, runtime,
                lower_.block(middle, middle, rows - middle, last - middle));
  };
  by_halves(0, rows, few_columns(rows), finish, update);
}

Indices Triangle::kept() const {
  Indices columns;
  for (Index j = 0; j < size(); ++j) {
    if (has(j)) columns.push_back(j);
  }
  return columns;
}

Triangle Triangle::compact() const {
  const Indices columns = kept();
  Matrix lower = zero_matrix(length(columns), length(columns));
  for (Index j = 0; j < length(columns); ++j) {
    for (Index i = j; i < length(columns); ++i) lower(i, j) = lower_(columns[i], columns[j]);
  }
  return Triangle(std::move(lower));
}

Vector Triangle::forward(Vector g) const {
  for (Index j = 0; j < size(); ++j) {
    g[j] = has(j) ? g[j] / lower_(j, j) : 0;
    if (g[j] != 0) g.tail(size() - 1 - j) -= g[j] * lower_.col(j).tail(size() - 1 - j);
  }
  return g;
}

Vector Triangle::backward(Vector z) const {
  for (Index j = z.size() - 1; j >= 0; --j) {
    const Index later = z.size() - 1 - j;
    z[j] =
        has(j) ? (z[j] - lower_.col(j).segment(j + 1, later).dot(z.tail(later))) / lower_(j, j) : 0;
  }
  return z;
}

Matrix Triangle::inverse_root(const Runtime& runtime) const {
  Matrix root = zero_matrix(size(), size());
  root.diagonal().setOnes();
  auto finish = [&](Index first, Index j) {
    auto column = root.col(j).head(j + 1);
    column.noalias() -= root.block(0, first, j + 1, j - first) *
                        lower_.row(j).segment(first, j - first).transpose();
    column *= has(j) ? 1 / lower_(j, j) : 0;
  };
  auto update = [&](Index first, Index middle, Index last) {
    add_product(-1, root.block(0, first, middle, middle - first),
                lower_.block(middle, first, last - middle, middle - first), Tiles::all, runtime,
                root.block(0, middle, middle, last - middle));
  };
  by_halves(0, size(), few_columns(size()), finish, update);
  return root;
}

}  // namespace keenglm
