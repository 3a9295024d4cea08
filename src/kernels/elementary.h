// exp, log and the normal tail probability, for several rows at once. A Pack is a short vector of
// doubles; `a ? b : c` chooses element by element, and all(x) has x in every element.

// log(2) as a sum of two parts. The first ends in so many zero bits that its product with any
// exponent of a double is exact.
inline constexpr double log2_high = 0x1.62e42fee00000p-1;
inline constexpr double log2_low = 0x1.a39ef35793c76p-33;
// A double this large has no bits for a fraction. So adding it rounds a number to a whole one,
// which is then found in the low bits of the sum.
inline constexpr double rounder = 0x1.8p52;

// exp(x) - 1 by its Taylor series, for |x| <= log(2) / 2.
KEENGLM_INLINE Pack expm1_near_zero(Pack x) {
  static constexpr double series[] = {
      1.0 / 2,     1.0 / 6,      1.0 / 24,      1.0 / 120,      1.0 / 720,       1.0 / 5040,
      1.0 / 40320, 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
  return x + x * x * polynomial(x, series);
}

// Writes the exponent's bits directly; a double stores its exponent plus 1023.
KEENGLM_INLINE Pack power_of_two(Pack whole) {
  return from_bits(bits_of(whole + (rounder + 1023)) << 52);
}

// exp(x) = 2^twos * exp(rest), with a small rest.
KEENGLM_INLINE Pack exponential(Pack x) {
  // Beyond these limits the result is 0 or infinite.
  x = at_most(at_least(x, all(-746)), all(710));
  const Pack twos = (x * 1.4426950408889634 + rounder) - rounder;
  const Pack rest = (x - twos * log2_high) - twos * log2_low;
  // Scaling in two steps lets the result overflow and underflow as it should.
  const Pack half = (twos * 0.5 + rounder) - rounder;
  return (1 + expm1_near_zero(rest)) * power_of_two(half) * power_of_two(twos - half);
}

// 1 - exp(x), given exp(x). Within log(2) / 2 of 0 the subtraction would cancel, so a series is
// used.
KEENGLM_INLINE Pack one_minus_exp(Pack x, Pack exp_x) {
  return magnitude(x) < 0.34 ? -expm1_near_zero(x) : 1 - exp_x;
}

// log(x / 2^shift), for a finite x of at least 2^-1022. Such doubles are called normal.
KEENGLM_INLINE Pack log_of_normal(Pack x, Pack shift) {
  static constexpr double atanh_series[] = {2.0 / 3,  2.0 / 5,  2.0 / 7,  2.0 / 9,  2.0 / 11,
                                            2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19, 2.0 / 21};
  constexpr unsigned long long one = 0x3ff0000000000000ULL;
  constexpr unsigned long long root_half = 0x3fe6a09e667f3bcdULL;
  // Split x into 2^twos * (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
  const Bits moved = bits_of(x) + (one - root_half);
  const Pack twos = from_bits((moved >> 52) | bits_of(all(0x1p52))) - (0x1p52 + 1023) - shift;
  const Pack f = from_bits((moved & 0x000fffffffffffffULL) + root_half) - 1;
  // log(1 + f) = 2 atanh(s), whose series converges quickly.
  const Pack s = f / (2 + f);
  const Pack square = s * s;
  const Pack small_part = twos * log2_low - s * (f - square * polynomial(square, atanh_series));
  return twos * log2_high + (f + small_part);
}

KEENGLM_INLINE Pack logarithm(Pack x) {
  const Pack lifted = x < 0x1p-1022 ? x * 0x1p54 : x;
  Pack result = log_of_normal(lifted, x < 0x1p-1022 ? all(54) : all(0));
  result = x < infinity ? result : x;
  result = x < 0 ? all(not_a_number) : result;
  return x == 0 ? all(-infinity) : result;
}

// log(1 + x) for x between -1/2 and 1, to full relative accuracy near 0.
KEENGLM_INLINE Pack log_one_plus(Pack x) {
  const Pack sum = 1 + x;
  const Pack lost = x - (sum - 1);
  return log_of_normal(sum, all(0)) + lost;
}

// log(x), where `excess` is x - 1 computed without rounding x. That keeps the result accurate near
// 0.
KEENGLM_INLINE Pack log_near_one(Pack x, Pack excess) {
  return logarithm(x) + (magnitude(excess) < 0.5 ? excess - (x - 1) : all(0));
}

// Mills' ratio: the normal upper tail probability over the density, for x >= 0. The polynomial is
// the Chebyshev interpolant of (x + 5) times the ratio, in t = (x - 5) / (x + 5).
KEENGLM_INLINE Pack mills_ratio(Pack x) {
  static constexpr double interpolant[] = {
      1.9280810471531575,      -1.66786659518896,       1.2415470615738771,
      -0.78591107554654527,    0.41364471573217226,     -0.17325473408715042,
      0.052125502421826932,    -0.0075032828206787593,  -0.0019999620670556138,
      0.0013658591609424361,   -0.00014883252854029768, -0.00012473565818721082,
      4.1812697072720427e-05,  9.9747800855427332e-06,  -6.9405498481783575e-06,
      -8.3606759801814071e-07, 1.0865648093633823e-06,  9.6684283572163253e-08,
      -1.6898908396071304e-07, -1.7398124277679196e-08, 2.324918339616538e-08,
      3.1868668438665128e-09,  -1.9688207966686729e-09, -3.3368504879231681e-10};
  const Pack scale = 1 / (x + 5);
  return scale * polynomial((x - 5) * scale, interpolant);
}

inline void exp_rows(const double* x, int rows, double* out) {
  for (int i = 0; i < rows; i += width) store(out + i, exponential(load(x + i)));
}

inline void log_rows(const double* x, int rows, double* out) {
  for (int i = 0; i < rows; i += width) store(out + i, logarithm(load(x + i)));
}
