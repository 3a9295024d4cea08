// Updates the triangle R of a QR decomposition for a further block of rows, by Householder
// reflections of R stacked on that block.

// Finds the reflection I - tau (1, v)(1, v)' that makes the column `x` 0 and updates the diagonal
// entry above it. It leaves v in `x`, and returns tau.
KEENGLM_INLINE double make_reflection(double* x, int rows, double& diagonal) {
  Pack squares{};
  for (int i = 0; i < rows; i += width) squares += load(x + i) * load(x + i);
  const double below = total(squares);
  if (below == 0) return 0;
  const double length = __builtin_sqrt(diagonal * diagonal + below);
  const double new_diagonal = diagonal > 0 ? -length : length;
  const double scale = 1 / (diagonal - new_diagonal);
  for (int i = 0; i < rows; i += width) store(x + i, load(x + i) * scale);
  const double tau = (new_diagonal - diagonal) / new_diagonal;
  diagonal = new_diagonal;
  return tau;
}

// Reflects `count` columns of `x`, whose entries in the triangle are `top[0]`, `top[side]`, ...
template <int count>
KEENGLM_INLINE void reflect_columns(const double* v, double tau, double* x, int rows, double* top,
                                    long side) {
  Pack sums[count] = {};
  for (int i = 0; i < rows; i += width) {
    const Pack along = load(v + i);
    KEENGLM_UNROLL
    for (int k = 0; k < count; ++k) sums[k] += along * load(column(x, k) + i);
  }
  double amounts[round_up(count, 4)] = {};
  KEENGLM_UNROLL
  for (int k = 0; k + 4 <= count; k += 4) {
    add_totals(sums[k], sums[k + 1], sums[k + 2], sums[k + 3], amounts + k);
  }
  KEENGLM_UNROLL
  for (int k = 0; k < count; ++k) {
    const double amount = tau * (top[k * side] + (count < 4 ? total(sums[k]) : amounts[k]));
    top[k * side] -= amount;
    sums[k] = all(amount);
  }
  for (int i = 0; i < rows; i += width) {
    const Pack along = load(v + i);
    KEENGLM_UNROLL
    for (int k = 0; k < count; ++k) {
      store(column(x, k) + i, load(column(x, k) + i) - along * sums[k]);
    }
  }
}

// A few columns stay in the L1 cache while every earlier reflection is applied to them. Each
// reflection's tau is kept in the spare room after its column.
template <int count>
KEENGLM_INLINE void update_panel(double* x, int first, int rows, double* triangle, long side) {
  for (int j = 0; j < first; ++j) {
    const double tau = column(x, j)[block_rows];
    if (tau == 0) continue;
    reflect_columns<count>(column(x, j), tau, column(x, first), rows, triangle + first * side + j,
                           side);
  }
  for (int j = first; j < first + count; ++j) {
    const double tau = make_reflection(column(x, j), rows, triangle[j * side + j]);
    column(x, j)[block_rows] = tau;
    for (int k = j + 1; k < first + count; ++k) {
      reflect_columns<1>(column(x, j), tau, column(x, k), rows, triangle + k * side + j, side);
    }
  }
}

inline void update_triangle(double* x, int columns, int rows, double* triangle) {
  int first = 0;
  for (; first + 8 <= columns; first += 8) update_panel<8>(x, first, rows, triangle, columns);
  for (; first + 4 <= columns; first += 4) update_panel<4>(x, first, rows, triangle, columns);
  for (; first < columns; ++first) update_panel<1>(x, first, rows, triangle, columns);
}
