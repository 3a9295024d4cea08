#include "core/solver/dense.h"

#include <algorithm>

#include "core/base/memory.h"

namespace keenglm {
namespace {

// A tile of the result with this side, and the parts of both operands that it needs, fit the L2
// cache.
constexpr Index tile_side = 216;
// Below these numbers of multiplications, packing and a second thread cost more than they save.
constexpr double least_packed_work = 2e3;
constexpr double least_threaded_work = 1e6;

// Records which tiles of a matrix hold anything but zeros, so that a product can skip the others.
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
// NOLINTNEXTLINE(misc-no-recursion)
void by_halves(Index first, Index last, Index few, Finish& finish, Update& update) {
  if (last - first <= few) {
    for (Index j = first; j < last; ++j) finish(first, j);
    return;
  }
  const Index middle = first + count_parts((last - first) / 2, few) * few;
  by_halves(first, middle, few, finish, update);
  update(first, middle, last);
  by_halves(middle, last, few, finish, update);
}

// How many columns by_halves() finishes one at a time. In a small matrix that is quickest for all.
Index few_columns(Index size) { return size <= 64 ? size : most_strip_rows; }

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

void subtract_cross_product(const Matrix& a, const Runtime& runtime, Eigen::Ref<Matrix> out) {
  // Packing would pad so few columns to several times their number.
  if (a.cols() > row_multiple)
    return add_product(-1, a.transpose(), a.transpose(), Tiles::lower, runtime, out);
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = j; i < a.cols(); ++i)
      out(i, j) -=
          runtime.kernels->dot(a.col(i).data(), a.col(j).data(), static_cast<long>(a.rows()));
  }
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
  columns.reserve(size());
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
