// Loading a block of columns, its products with vectors, and its sums by level.

inline bool all_finite(const double* x, long count) {
  // x * 0 is 0 only where x is finite.
  Pack first{};
  Pack second{};
  long i = 0;
  for (; i + 2L * width <= count; i += 2L * width) {
    first += load(x + i) * 0;
    second += load(x + i + width) * 0;
  }
  double sum = total(first + second);
  for (; i < count; ++i) sum += x[i] * 0;
  return sum == 0;
}

inline double dot(const double* a, const double* b, long count) {
  // Several running sums, so that additions need not wait for each other.
  Pack sums[4] = {};
  long i = 0;
  for (; i + 4L * width <= count; i += 4L * width) {
    KEENGLM_UNROLL
    for (long k = 0; k < 4; ++k) sums[k] += load(a + i + k * width) * load(b + i + k * width);
  }
  for (; i + width <= count; i += width) sums[0] += load(a + i) * load(b + i);
  double sum = total(sums[0] + sums[1] + (sums[2] + sums[3]));
  for (; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

// Integer columns are prefetched this far ahead. A prefetch past the end of an array is harmless.
inline constexpr int prefetch_rows = 2 * block_rows;

inline void load_real(const double* x, double centre, int count, double* out, const double* ahead) {
  int i = 0;
  for (; i + width <= count; i += width) {
    __builtin_prefetch(ahead + i, 0, 2);
    store(out + i, load(x + i) - centre);
  }
  for (; i < count; ++i) out[i] = x[i] - centre;
}

inline void load_integer(const int* x, double centre, int count, double* out) {
  using Integers = int __attribute__((vector_size(width * sizeof(int))));
  int i = 0;
  for (; i + width <= count; i += width) {
    __builtin_prefetch(x + i + prefetch_rows);
    Integers whole;
    __builtin_memcpy(&whole, x + i, sizeof whole);
    store(out + i, __builtin_convertvector(whole, Pack) - centre);
  }
  for (; i < count; ++i) out[i] = x[i] - centre;
}

inline void extend_cells(const int* codes, int first_code, int levels, int count, int* cells) {
  using Codes = unsigned __attribute__((vector_size(sizeof(Pack))));
  constexpr int lanes = sizeof(Codes) / sizeof(unsigned);
  const auto first = static_cast<unsigned>(first_code);
  const auto size = static_cast<unsigned>(levels);
  int i = 0;
  for (; i + lanes <= count; i += lanes) {
    __builtin_prefetch(codes + i + prefetch_rows);
    Codes code;
    Codes cell;
    __builtin_memcpy(&code, codes + i, sizeof code);
    __builtin_memcpy(&cell, cells + i, sizeof cell);
    code -= first;
    cell = cell * size + (code < size ? code : Codes{});
    __builtin_memcpy(cells + i, &cell, sizeof cell);
  }
  for (; i < count; ++i) {
    const unsigned code = static_cast<unsigned>(codes[i]) - first;
    cells[i] = cells[i] * levels + static_cast<int>(code < size ? code : 0);
  }
}

inline void look_up(const double* table, int size, const int* cells, int rows, double* out) {
  using Cells = int __attribute__((vector_size(width * sizeof(int))));
  for (int i = 0; i < rows; i += width) {
    Cells whole;
    __builtin_memcpy(&whole, cells + i, sizeof whole);
    const Pack cell = __builtin_convertvector(whole, Pack);
    Pack value = all(table[0]);
    for (int k = 1; k < size; ++k) value = cell == all(k) ? all(table[k]) : value;
    store(out + i, load(out + i) * value);
  }
}

inline void multiply(const double* a, const double* b, int rows, double* out) {
  for (int i = 0; i < rows; i += width) store(out + i, load(a + i) * load(b + i));
}

inline void multiply_add(const double* a, const double* b, int rows, double* out) {
  for (int i = 0; i < rows; i += width) store(out + i, load(out + i) + load(a + i) * load(b + i));
}

template <int columns>
KEENGLM_INLINE void add_tile_product(const double* x, const double* beta, int rows, double* out) {
  Pack factors[columns];
  KEENGLM_UNROLL
  for (int j = 0; j < columns; ++j) factors[j] = all(beta[j]);
  for (int i = 0; i < rows; i += width) {
    Pack sum = load(out + i);
    KEENGLM_UNROLL
    for (int j = 0; j < columns; ++j) sum += factors[j] * load(column(x, j) + i);
    store(out + i, sum);
  }
}

inline void add_product(const double* x, int columns, const double* beta, int rows, double* out) {
  int j = 0;
  for (; j + tile_columns <= columns; j += tile_columns) {
    add_tile_product<tile_columns>(column(x, j), beta + j, rows, out);
  }
  for (; j < columns; ++j) add_tile_product<1>(column(x, j), beta + j, rows, out);
}

// Transposes a square of vectors in place. It swaps the off-diagonal blocks of side `distance`, and
// then does the same with half that side.
template <int distance, int... lane>
KEENGLM_INLINE void transpose(Pack (&square)[width], std::integer_sequence<int, lane...> lanes) {
  KEENGLM_UNROLL
  for (int j = 0; j < width; ++j) {
    if ((j & distance) != 0) continue;
    const Pack upper = square[j];
    const Pack lower = square[j + distance];
#ifdef __clang__
    square[j] = __builtin_shufflevector(upper, lower,
                                        ((lane & distance) ? width + lane - distance : lane)...);
    square[j + distance] = __builtin_shufflevector(
        upper, lower, ((lane & distance) ? width + lane : lane + distance)...);
#else
    square[j] = __builtin_shuffle(upper, lower,
                                  Bits{((lane & distance) ? width + lane - distance : lane)...});
    square[j + distance] = __builtin_shuffle(
        upper, lower, Bits{((lane & distance) ? width + lane : lane + distance)...});
#endif
  }
  if constexpr (distance > 1) transpose<distance / 2>(square, lanes);
}

inline void pack_rows(const double* x, int columns, const double* weight, const double* last,
                      int rows, int lanes, double* out) {
  for (int first = 0; first < lanes; first += width) {
    for (int i = 0; i < rows; i += width) {
      Pack square[width];
      KEENGLM_UNROLL
      for (int k = 0; k < width; ++k) {
        const int j = first + k;
        square[k] = j < columns    ? load(column(x, j) + i) * load(weight + i)
                    : j == columns ? load(last + i)
                                   : Pack{};
      }
      transpose<width / 2>(square, std::make_integer_sequence<int, width>());
      KEENGLM_UNROLL
      for (int k = 0; k < width; ++k)
        store(out + static_cast<long>(i + k) * lanes + first, square[k]);
    }
  }
}

KEENGLM_INLINE void add_row(const double* row, int lanes, double factor, double* sums) {
  KEENGLM_UNROLL
  for (int k = 0; k < lanes; k += width) store(sums + k, load(sums + k) + factor * load(row + k));
}

// The same for a table with four sums in each row. One or two slopes beside a large factor need no
// more, and a smaller table is much quicker.
KEENGLM_INLINE void add_half_line(const double* row, double factor, double* sums) {
  using Half = double __attribute__((vector_size(half_line * sizeof(double))));
  Half added;
  Half sum;
  __builtin_memcpy(&added, row, sizeof added);
  __builtin_memcpy(&sum, sums, sizeof sum);
  sum += factor * added;
  __builtin_memcpy(sums, &sum, sizeof sum);
}

template <bool is_half>
KEENGLM_INLINE void add_rows(const double* packed, int lanes, const int* codes, const double* scale,
                             int count, double* table, long table_stride) {
  if (count < block_rows || scale != nullptr || lanes != row_multiple) {
    for (long i = 0; i < count; ++i) {
      const double factor = scale != nullptr ? scale[i] : 1;
      double* sums = table + codes[i] * table_stride;
      is_half ? add_half_line(packed + i * lanes, factor, sums)
              : add_row(packed + i * lanes, lanes, factor, sums);
    }
    return;
  }
  // A large table does not fit the L2 cache, so its rows are prefetched this far ahead.
  constexpr int lead = 8;
  for (long first = 0; first < interleaved_gap; ++first) {
    KEENGLM_UNROLL
    for (long i = first; i < first + block_rows; i += interleaved_gap) {
      __builtin_prefetch(table + codes[(i + lead) & (block_rows - 1)] * table_stride, 1);
      double* sums = table + codes[i] * table_stride;
      is_half ? add_half_line(packed + i * row_multiple, 1, sums)
              : add_row(packed + i * row_multiple, row_multiple, 1, sums);
    }
  }
}

inline void add_rows_by_code(const double* packed, int lanes, const int* codes, const double* scale,
                             int count, double* table, long table_stride) {
  table_stride == half_line
      ? add_rows<true>(packed, lanes, codes, scale, count, table, half_line)
      : add_rows<false>(packed, lanes, codes, scale, count, table, table_stride);
}
