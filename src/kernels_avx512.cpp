// The kernels for AVX-512, whose vectors hold eight doubles. Only the functions between the pragmas
// use these instructions, so the package needs no compiler flag and loads on any processor.
#include <utility>

#include "kernels/kernels.h"

#ifdef KEENGLM_X86_KERNELS
#include <immintrin.h>

#include "core/base/unaligned_moves.h"

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx2,fma"))), \
                             apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,avx2,fma")
#endif

namespace keenglm {
namespace {

constexpr int width = 8;
using Pack = double __attribute__((vector_size(64)));
using Bits = unsigned long long __attribute__((vector_size(64)));

// The intrinsics in this file take a mask that selects every element, because GCC warns wrongly of
// an uninitialised value in the forms that have no mask.
inline Pack root(Pack x) { return _mm512_maskz_sqrt_pd(0xff, x); }

// Picks elements by position: 0 to 7 are those of a, and 8 to 15 those of b.
inline Pack pick(Pack a, Bits positions, Pack b) {
  return _mm512_permutex2var_pd(a, reinterpret_cast<__m512i>(positions), b);
}

// Adds the sums of the elements of a, b, c and d to out[0], out[1], out[2] and out[3].
inline void add_totals(Pack a, Pack b, Pack c, Pack d, double* out) {
  const Bits even = {0, 8, 2, 10, 4, 12, 6, 14};
  const Bits front = {0, 1, 8, 9, 4, 5, 12, 13};
  const Pack ab = pick(a, even, b) + pick(a, even + 1, b);
  const Pack cd = pick(c, even, d) + pick(c, even + 1, d);
  const Pack halves = pick(ab, front, cd) + pick(ab, front + 2, cd);
  const __m256d sums =
      _mm512_maskz_extractf64x4_pd(0xf, halves, 0) + _mm512_maskz_extractf64x4_pd(0xf, halves, 1);
  _mm256_storeu_pd(out, _mm256_loadu_pd(out) + sums);
}

#include "kernels/all.h"

}  // namespace
}  // namespace keenglm

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const keenglm::Kernels& keenglm::avx512_kernels() {
  static constexpr Kernels kernels = make_kernels("avx512");
  return vector_moves_are_safe() ? kernels : baseline_kernels();
}
#endif
