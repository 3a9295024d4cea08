// A tile of a matrix product, from packed strips (Goto and van de Geijn, 2008).

// The sums of one strip of each operand fill three quarters of the registers.
inline constexpr int strip_packs = 3;
inline constexpr int strip_rows = strip_packs * width;
inline constexpr int strip_columns = width == 8 ? 8 : 4;
static_assert(strip_rows <= most_strip_rows);

// Copies `count` rows of `from`, padded with zeros to `size`, a column at a time.
template <int size>
KEENGLM_INLINE void pack_strip(Strided from, long first, int count, int depth, double* out) {
  const double* start = from.data + first * from.row_step;
  if (count == size && from.row_step == 1) {
    for (long k = 0; k < depth; ++k)
      __builtin_memcpy(out + k * size, start + k * from.column_step, size * sizeof(double));
    return;
  }
  __builtin_memset(out, 0, sizeof(double) * size * depth);
  for (long i = 0; i < count; ++i) {
    const double* row = start + i * from.row_step;
    for (long k = 0; k < depth; ++k) out[k * size + i] = row[k * from.column_step];
  }
}

KEENGLM_INLINE void add_strip_product(const double* a, const double* b, int depth, double scale,
                                      double* out, long out_stride) {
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
  double* packed_b = packed + static_cast<long>(strip_rows) * depth;
  for (int j = 0; j < columns; j += strip_columns) {
    pack_strip<strip_columns>(b, j, least_of(strip_columns, columns - j), depth,
                              packed_b + static_cast<long>(j) * depth);
  }
  for (int i = 0; i < rows; i += strip_rows) {
    const int height = least_of(strip_rows, rows - i);
    pack_strip<strip_rows>(a, i, height, depth, packed);
    for (int j = 0; j < columns; j += strip_columns) {
      const int breadth = least_of(strip_columns, columns - j);
      const double* strip = packed_b + static_cast<long>(j) * depth;
      double* corner = out + j * out_stride + i;
      if (height == strip_rows && breadth == strip_columns) {
        add_strip_product(packed, strip, depth, scale, corner, out_stride);
        continue;
      }
      double edge[strip_columns][strip_rows] = {};
      add_strip_product(packed, strip, depth, scale, edge[0], strip_rows);
      for (long c = 0; c < breadth; ++c) {
        for (long r = 0; r < height; ++r) corner[c * out_stride + r] += edge[c][r];
      }
    }
  }
}
