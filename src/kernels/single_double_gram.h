// The cross-product X'WX of a block of columns, in double or in single precision.

using Singles = float __attribute__((vector_size(sizeof(Pack))));

// The vector of a type of number, and the distance between a block's columns of it.
template <class Number>
struct Layout {
  using Values = Pack;
  static constexpr long stride = column_stride;
};

template <>
struct Layout<float> {
  using Values = Singles;
  static constexpr long stride = block_rows + 2 * row_multiple;
};

KEENGLM_INLINE Singles load(const float* from) {
  Singles values;
  __builtin_memcpy(&values, from, sizeof values);
  return values;
}

KEENGLM_INLINE void store(float* to, Singles values) {
  __builtin_memcpy(to, &values, sizeof values);
}

using HalfSingles = float __attribute__((vector_size(sizeof(Pack) / 2)));

// Doubles with the same total.
KEENGLM_INLINE Pack as_doubles(Pack values) { return values; }
KEENGLM_INLINE Pack as_doubles(Singles values) {
  HalfSingles halves[2];
  __builtin_memcpy(halves, &values, sizeof values);
  return __builtin_convertvector(halves[0] + halves[1], Pack);
}

// Adds the products of a tile of `x` with each of `count` columns of `v` to columns of `out`.
// Meanwhile it prefetches a block of rows at `ahead`.
template <int count, class Number>
KEENGLM_INLINE void add_tile_dots(const Number* x, const Number* v, int rows, double* out,
                                  long out_stride, const double* ahead) {
  using Values = typename Layout<Number>::Values;
  constexpr int step = sizeof(Values) / sizeof(Number);
  Values sums[count][tile_columns] = {};
  for (int i = 0; i < rows; i += step) {
    __builtin_prefetch(ahead + i, 0, 2);
    if constexpr (step > row_multiple) __builtin_prefetch(ahead + i + row_multiple, 0, 2);
    Values right[count];
    KEENGLM_UNROLL
    for (int k = 0; k < count; ++k) right[k] = load(v + k * Layout<Number>::stride + i);
    KEENGLM_UNROLL
    for (int j = 0; j < tile_columns; ++j) {
      const Values left = load(x + j * Layout<Number>::stride + i);
      KEENGLM_UNROLL
      for (int k = 0; k < count; ++k) sums[k][j] += left * right[k];
    }
  }
  KEENGLM_UNROLL
  for (int k = 0; k < count; ++k) {
    add_totals(as_doubles(sums[k][0]), as_doubles(sums[k][1]), as_doubles(sums[k][2]),
               as_doubles(sums[k][3]), out + k * out_stride);
  }
}

inline void add_transposed_product(const double* x, int columns, const double* v, int rows,
                                   double* out) {
  for (int j = 0; j < columns; j += tile_columns) {
    double dots[tile_columns] = {};
    add_tile_dots<1>(column(x, j), v, rows, dots, 0, v);
    for (int k = 0; k < tile_columns && j + k < columns; ++k) out[j + k] += dots[k];
  }
}

// The columns of the next block. Each tile of a product prefetches one of them, so that memory and
// arithmetic work at the same time.
struct Upcoming {
  const double* const* columns;
  int count;

  const double* next(const double* otherwise) { return count-- > 0 ? *columns++ : otherwise; }
};

// Adds the products of `strips` strips of columns, from `first` onward, with all earlier columns.
// The strips stay in the first cache, and each tile of the others is read once for all of them.
template <int strip, int strips, class Number>
KEENGLM_INLINE void add_gram_strips(const Number* x, int first, const Number* weight, int rows,
                                    double* out, long side, Upcoming& upcoming) {
  constexpr long stride = Layout<Number>::stride;
  constexpr int step = sizeof(Pack) / sizeof(Number);
  alignas(64) Number weighted[stride * strips * strip];
  for (long k = 0; k < long{strips} * strip; ++k) {
    for (int i = 0; i < rows; i += step)
      store(weighted + k * stride + i, load(x + (first + k) * stride + i) * load(weight + i));
  }
  for (int j = 0; j < first + strips * strip; j += tile_columns) {
    for (int k = 0; k < strips * strip; k += strip) {
      if (j >= first + k + strip) continue;
      add_tile_dots<strip>(x + j * stride, weighted + k * stride, rows,
                           out + (first + k) * side + j, side, upcoming.next(out));
    }
  }
}

template <class Number>
KEENGLM_INLINE void add_gram_of(const Number* x, int columns, const Number* weight, int rows,
                                double* out, Upcoming upcoming) {
  // A strip has as many sums as the registers hold: there are 32 with AVX-512, and otherwise 16.
  constexpr int strip = width == 8 ? 6 : 3;
  constexpr int strips = width == 8 ? 1 : 3;
  const long side = round_up(columns, tile_columns);
  int k = 0;
  for (; k + strips * strip <= columns; k += strips * strip)
    add_gram_strips<strip, strips>(x, k, weight, rows, out, side, upcoming);
  for (; k + 3 <= columns; k += 3) add_gram_strips<3, 1>(x, k, weight, rows, out, side, upcoming);
  for (; k < columns; ++k) add_gram_strips<1, 1>(x, k, weight, rows, out, side, upcoming);
}

inline void add_gram(const double* x, int columns, const double* weight, int rows, double* out,
                     const double* const* next_columns, int next_count) {
  add_gram_of(x, columns, weight, rows, out, {next_columns, next_count});
}

// Pads the result with zeros to a whole vector of singles.
KEENGLM_INLINE void round_to_single(const double* x, int rows, float* out) {
  for (int i = 0; i < rows; i += width) {
    const HalfSingles rounded = __builtin_convertvector(load(x + i), HalfSingles);
    __builtin_memcpy(out + i, &rounded, sizeof rounded);
  }
  __builtin_memset(out + rows, 0, row_multiple * sizeof(float));
}

inline void add_single_gram(const double* x, int columns, const double* weight, int rows,
                            double* out, const double* const* next_columns, int next_count,
                            float* room) {
  alignas(64) float single_weight[Layout<float>::stride];
  round_to_single(weight, rows, single_weight);
  for (int j = 0; j < columns; ++j)
    round_to_single(column(x, j), rows, room + j * Layout<float>::stride);
  add_gram_of<float>(room, columns, single_weight, rows, out, {next_columns, next_count});
}
