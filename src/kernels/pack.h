// Small operations on a vector of doubles.

#define KEENGLM_INLINE inline __attribute__((always_inline))
// Loops over a register tile must unroll, or the tile lives in memory.
#define KEENGLM_UNROLL _Pragma("GCC unroll 8")

inline constexpr double infinity = __builtin_inf();
inline constexpr double not_a_number = __builtin_nan("");

KEENGLM_INLINE Pack all(double value) { return value - Pack{}; }

KEENGLM_INLINE Pack load(const double* from) {
  Pack value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

KEENGLM_INLINE void store(double* to, Pack value) { __builtin_memcpy(to, &value, sizeof value); }

KEENGLM_INLINE Bits bits_of(Pack x) { return reinterpret_cast<Bits>(x); }
KEENGLM_INLINE Pack from_bits(Bits x) { return reinterpret_cast<Pack>(x); }
KEENGLM_INLINE Pack magnitude(Pack x) { return from_bits(bits_of(x) & 0x7fffffffffffffffULL); }

// A NaN in `x` passes through both.
KEENGLM_INLINE Pack at_least(Pack x, Pack bound) { return x < bound ? bound : x; }
KEENGLM_INLINE Pack at_most(Pack x, Pack bound) { return x > bound ? bound : x; }

// weight * x, which is 0 if the weight is 0, even for an infinite x.
KEENGLM_INLINE Pack weigh(Pack weight, Pack x) { return weight == 0 ? all(0) : weight * x; }

KEENGLM_INLINE double total(Pack x) {
  double sum = 0;
  KEENGLM_UNROLL
  for (int lane = 0; lane < width; ++lane) sum += x[lane];
  return sum;
}

KEENGLM_INLINE double least(Pack x) {
  double lowest = x[0];
  for (int lane = 1; lane < width; ++lane) lowest = x[lane] < lowest ? x[lane] : lowest;
  return lowest;
}

// Even and odd terms are summed apart, which halves the chain of dependent operations.
template <int terms>
KEENGLM_INLINE Pack polynomial(Pack x, const double (&coefficients)[terms]) {
  static_assert(terms % 2 == 0);
  const Pack square = x * x;
  Pack even = all(coefficients[terms - 2]);
  Pack odd = all(coefficients[terms - 1]);
  _Pragma("GCC unroll 16") for (int k = terms - 4; k >= 0; k -= 2) {
    even = even * square + coefficients[k];
    odd = odd * square + coefficients[k + 1];
  }
  return even + x * odd;
}

KEENGLM_INLINE const double* column(const double* block, long j) {
  return block + j * column_stride;
}
KEENGLM_INLINE double* column(double* block, long j) { return block + j * column_stride; }
