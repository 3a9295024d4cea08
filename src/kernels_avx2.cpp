// The kernels for AVX2, whose vectors hold four doubles. Only the functions between the pragmas
// use these instructions, so the package needs no compiler flag and loads on any processor.
#include <utility>

#include "kernels/kernels.h"

#ifdef KEENGLM_X86_KERNELS
#include <immintrin.h>

#include "core/base/unaligned_moves.h"

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

namespace keenglm {
namespace {

constexpr int width = 4;
using Pack = double __attribute__((vector_size(32)));
using Bits = unsigned long long __attribute__((vector_size(32)));

inline Pack root(Pack x) { return _mm256_sqrt_pd(x); }

// Adds the sums of the elements of a, b, c and d to out[0], out[1], out[2] and out[3].
inline void add_totals(Pack a, Pack b, Pack c, Pack d, double* out) {
  const Pack ab = _mm256_hadd_pd(a, b);
  const Pack cd = _mm256_hadd_pd(c, d);
  const Pack sums = _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xc);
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

const keenglm::Kernels& keenglm::avx2_kernels() {
  static constexpr Kernels kernels = make_kernels("avx2");
  return vector_moves_are_safe() ? kernels : baseline_kernels();
}
#endif
