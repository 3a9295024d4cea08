// Products with one whole column of a design, for coordinate descent. The column is `x - centre`.

inline double column_dot(const double* x, double centre, const double* v, long count) {
  Pack sums[4] = {};
  long i = 0;
  for (; i + 4L * width <= count; i += 4L * width) {
    KEENGLM_UNROLL
    for (long k = 0; k < 4; ++k)
      sums[k] += (load(x + i + k * width) - centre) * load(v + i + k * width);
  }
  for (; i + width <= count; i += width) sums[0] += (load(x + i) - centre) * load(v + i);
  double sum = total(sums[0] + sums[1] + (sums[2] + sums[3]));
  for (; i < count; ++i) sum += (x[i] - centre) * v[i];
  return sum;
}

inline void add_column(const double* x, double centre, const double* weight, double scale,
                       long count, double* out) {
  long i = 0;
  if (weight == nullptr) {
    for (; i + width <= count; i += width)
      store(out + i, load(out + i) + scale * (load(x + i) - centre));
    for (; i < count; ++i) out[i] += scale * (x[i] - centre);
    return;
  }
  for (; i + width <= count; i += width)
    store(out + i, load(out + i) + scale * load(weight + i) * (load(x + i) - centre));
  for (; i < count; ++i) out[i] += scale * weight[i] * (x[i] - centre);
}

inline ColumnSums column_sums(const double* x, double centre, const double* score,
                              const double* weight, long count) {
  Pack scores{};
  Pack weighted{};
  Pack squares{};
  long i = 0;
  for (; i + width <= count; i += width) {
    const Pack value = load(x + i) - centre;
    const Pack product = value * load(weight + i);
    scores += value * load(score + i);
    weighted += product;
    squares += product * value;
  }
  double totals[tile_columns] = {};
  add_totals(scores, weighted, squares, Pack{}, totals);
  ColumnSums sums{totals[0], totals[1], totals[2]};
  for (; i < count; ++i) {
    const double value = x[i] - centre;
    sums.score += value * score[i];
    sums.weighted += value * weight[i];
    sums.squares += value * weight[i] * value;
  }
  return sums;
}

KEENGLM_INLINE Pack centred(const ColumnTile& x, int k, long i) {
  return load(x.values[k] + i) - x.centres[k];
}

// In the two products with a tile, the last vector of rows overlaps the one before it, so that no
// rows are left over.
inline void column_dots(const ColumnTile& x, const double* v, long count, double* out) {
  Pack sums[tile_columns] = {};
  long i = 0;
  for (; i + width < count; i += width) {
    KEENGLM_UNROLL
    for (int k = 0; k < tile_columns; ++k) sums[k] += centred(x, k, i) * load(v + i);
  }
  static constexpr double later_rows[row_multiple] = {7, 6, 5, 4, 3, 2, 1, 0};
  const auto is_new = load(later_rows + row_multiple - width) < static_cast<double>(count - i);
  const Pack last = is_new ? load(v + count - width) : Pack{};
  KEENGLM_UNROLL
  for (int k = 0; k < tile_columns; ++k) sums[k] += centred(x, k, count - width) * last;
  add_totals(sums[0], sums[1], sums[2], sums[3], out);
}

KEENGLM_INLINE Pack plus_columns(Pack sum, const ColumnTile& x, const double* scales, long i) {
  KEENGLM_UNROLL
  for (int k = 0; k < tile_columns; ++k) sum += scales[k] * centred(x, k, i);
  return sum;
}

inline void add_columns(const ColumnTile& x, const double* scales, long count, double* out) {
  // These copies stay in registers. Writing to `out` might change the originals.
  const ColumnTile tile = x;
  const double factors[tile_columns] = {scales[0], scales[1], scales[2], scales[3]};
  const Pack last = plus_columns(load(out + count - width), tile, factors, count - width);
  for (long i = 0; i + width < count; i += width)
    store(out + i, plus_columns(load(out + i), tile, factors, i));
  store(out + count - width, last);
}

// A half-precision number here is the upper 16 bits of a float. Word i of a rounded column holds
// row i in its lower half, and row i + words in its upper half.
inline constexpr unsigned upper_half = 0xffff0000U;

inline void round_column(const double* x, long words, unsigned* out) {
  using Floats = float __attribute__((vector_size(width * sizeof(float))));
  using Words = unsigned __attribute__((vector_size(width * sizeof(float))));
  constexpr unsigned half_of_last_bit = 0x8000U;
  for (long i = 0; i < words; i += width) {
    const auto low = reinterpret_cast<Words>(__builtin_convertvector(load(x + i), Floats));
    const auto high = reinterpret_cast<Words>(__builtin_convertvector(load(x + words + i), Floats));
    const Words both = ((low + half_of_last_bit) >> 16U) | ((high + half_of_last_bit) & upper_half);
    __builtin_memcpy(out + i, &both, sizeof both);
  }
}

inline double rounded_dot(const unsigned* column, const float* v, long words) {
  using Floats = float __attribute__((vector_size(sizeof(Pack))));
  using Words = unsigned __attribute__((vector_size(sizeof(Pack))));
  constexpr int lanes = 2 * width;
  Floats low_sum{};
  Floats high_sum{};
  for (long i = 0; i < words; i += lanes) {
    Words both;
    Floats low;
    Floats high;
    __builtin_memcpy(&both, column + i, sizeof both);
    __builtin_memcpy(&low, v + i, sizeof low);
    __builtin_memcpy(&high, v + words + i, sizeof high);
    low_sum += reinterpret_cast<Floats>(both << 16U) * low;
    high_sum += reinterpret_cast<Floats>(both & upper_half) * high;
  }
  const Floats sums = low_sum + high_sum;
  float even = 0;
  float odd = 0;
  KEENGLM_UNROLL
  for (int lane = 0; lane < lanes; lane += 2) {
    even += sums[lane];
    odd += sums[lane + 1];
  }
  return even + odd;
}
