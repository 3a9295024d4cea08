// Matrix products: a dense tile from packed strips (Goto and van de Geijn, 2008), and a sparse row
// times a dense panel.

// The product of one strip of each operand is summed in registers, and fills three quarters of
// them.
inline constexpr int strip_packs = 3;
inline constexpr int strip_rows = strip_packs * width;
inline constexpr int strip_columns = width == 8 ? 8 : 4;
static_assert(most_strip_rows % strip_rows == 0);

// Copies `count` rows of `from` into strips of `size` rows, and pads the last with zeros. Each
// strip is stored a column at a time, as the product reads it.
template <int size>
KEENGLM_INLINE void pack_strips(Strided from, long count, long depth, double* out) {
  const long whole = from.row_step == 1 ? count / size * size : 0;
  for (long k = 0; k < depth; ++k) {
    const double* values = from.data + k * from.column_step;
    for (long i = 0; i < whole; i += size) {
      __builtin_prefetch(values + 2 * from.column_step + i);
      __builtin_memcpy(out + i * depth + k * size, values + i, size * sizeof(double));
    }
  }
  if (count % size != 0)
    __builtin_memset(out + count / size * size * depth, 0, sizeof(double) * size * depth);
  for (long i = whole; i < count; ++i) {
    double* lane = out + i / size * size * depth + i % size;
    for (long k = 0; k < depth; ++k)
      lane[k * size] = from.data[i * from.row_step + k * from.column_step];
  }
}

// If this were inlined, it would compete with its caller for the registers.
__attribute__((noinline)) inline void add_strip_product(const double* a, const double* b, int depth,
                                                        double scale, double* out,
                                                        long out_stride) {
  Pack sums[strip_columns][strip_packs] = {};
  KEENGLM_UNROLL
  for (long j = 0; j < strip_columns; ++j) {
    KEENGLM_UNROLL
    for (long i = 0; i < strip_rows; i += row_multiple)
      __builtin_prefetch(out + j * out_stride + i);
  }
  for (long k = 0; k < depth; ++k) {
    KEENGLM_UNROLL
    for (long j = 0; j < strip_columns; ++j) {
      const Pack factor = all(b[k * strip_columns + j]);
      KEENGLM_UNROLL
      for (long i = 0; i < strip_packs; ++i)
        sums[j][i] += factor * load(a + k * strip_rows + i * width);
    }
  }
  KEENGLM_UNROLL
  for (long j = 0; j < strip_columns; ++j) {
    KEENGLM_UNROLL
    for (long i = 0; i < strip_packs; ++i) {
      double* at = out + j * out_stride + i * width;
      store(at, load(at) + scale * sums[j][i]);
    }
  }
}

inline void add_tile(Strided a, Strided b, int rows, int columns, int depth, double scale,
                     double* out, long out_stride, double* packed) {
  const auto least_of = [](int x, int y) { return x < y ? x : y; };
  double* packed_b = packed + static_cast<long>(round_up(rows, most_strip_rows)) * depth;
  pack_strips<strip_rows>(a, rows, depth, packed);
  pack_strips<strip_columns>(b, columns, depth, packed_b);
  for (int i = 0; i < rows; i += strip_rows) {
    const int height = least_of(strip_rows, rows - i);
    const double* left = packed + static_cast<long>(i) * depth;
    for (int j = 0; j < columns; j += strip_columns) {
      const int breadth = least_of(strip_columns, columns - j);
      const double* strip = packed_b + static_cast<long>(j) * depth;
      double* corner = out + j * out_stride + i;
      if (height == strip_rows && breadth == strip_columns) {
        add_strip_product(left, strip, depth, scale, corner, out_stride);
        continue;
      }
      double edge[strip_columns][strip_rows] = {};
      add_strip_product(left, strip, depth, scale, edge[0], strip_rows);
      for (long c = 0; c < breadth; ++c) {
        for (long r = 0; r < height; ++r) corner[c * out_stride + r] += edge[c][r];
      }
    }
  }
}

inline void add_panel_rows(const double* panel, const int* rows, const double* values, long count,
                           double scale, double* out) {
  constexpr int packs = width == 8 ? 4 : 8;
  for (long first = 0; first < panel_width; first += static_cast<long>(packs) * width) {
    Pack sums[packs] = {};
    for (long k = 0; k < count; ++k) {
      const double* row = panel + static_cast<long>(rows[k]) * panel_width + first;
      KEENGLM_UNROLL
      for (long i = 0; i < packs; ++i) sums[i] += values[k] * load(row + i * width);
    }
    KEENGLM_UNROLL
    for (long i = 0; i < packs; ++i)
      store(out + first + i * width, load(out + first + i * width) + scale * sums[i]);
  }
}
