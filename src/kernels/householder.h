// Householder QR of a triangle stacked on a block of rows.

// The reflection I - strength * (1, v)(1, v)' that folds column `x` into the diagonal entry.
// Leaves v in `x` and returns the strength.
KEENGLM_INLINE double make_reflection(double* x, int rows, double& diagonal) {
  Pack squares{};
  for (int i = 0; i < rows; i += width) squares += load(x + i) * load(x + i);
  const double below = total(squares);
  if (below == 0) return 0;
  const double length = __builtin_sqrt(diagonal * diagonal + below);
  const double folded = diagonal > 0 ? -length : length;
  const double scale = 1 / (diagonal - folded);
  for (int i = 0; i < rows; i += width) store(x + i, load(x + i) * scale);
  const double strength = (folded - diagonal) / folded;
  diagonal = folded;
  return strength;
}

// Reflects `count` columns of `x`, whose entries in the triangle are `top[0]`, `top[side]`, ...
template <int count>
KEENGLM_INLINE void reflect_columns(const double* v, double strength, double* x, int rows,
                                    double* top, long side) {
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
    const double amount = strength * (top[k * side] + (count < 4 ? total(sums[k]) : amounts[k]));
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

// A panel of columns stays in the nearest cache while every earlier reflection is applied to it.
// Until the end, a reflection's strength is kept in the gap below its column.
template <int count>
KEENGLM_INLINE void absorb_panel(double* x, int first, int rows, double* triangle, long side) {
  for (int j = 0; j < first; ++j) {
    const double strength = column(x, j)[block_rows];
    if (strength == 0) continue;
    reflect_columns<count>(column(x, j), strength, column(x, first), rows,
                           triangle + first * side + j, side);
  }
  for (int j = first; j < first + count; ++j) {
    const double strength = make_reflection(column(x, j), rows, triangle[j * side + j]);
    column(x, j)[block_rows] = strength;
    for (int k = j + 1; k < first + count; ++k) {
      reflect_columns<1>(column(x, j), strength, column(x, k), rows, triangle + k * side + j, side);
    }
  }
}

inline void absorb_rows(double* x, int columns, int rows, double* triangle) {
  int first = 0;
  for (; first + 8 <= columns; first += 8) absorb_panel<8>(x, first, rows, triangle, columns);
  for (; first + 4 <= columns; first += 4) absorb_panel<4>(x, first, rows, triangle, columns);
  for (; first < columns; ++first) absorb_panel<1>(x, first, rows, triangle, columns);
}
