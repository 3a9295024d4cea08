// The kernels that run on any processor. A vector holds two doubles, as in SSE2 and NEON.
#include <utility>

#include "kernels/kernels.h"

namespace keenglm {
namespace {

constexpr int width = 2;
using Pack = double __attribute__((vector_size(16)));
using Bits = unsigned long long __attribute__((vector_size(16)));

inline Pack root(Pack x) { return Pack{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }

// Adds the sums of the elements of a, b, c and d to out[0], out[1], out[2] and out[3].
inline void add_totals(Pack a, Pack b, Pack c, Pack d, double* out) {
  out[0] += a[0] + a[1];
  out[1] += b[0] + b[1];
  out[2] += c[0] + c[1];
  out[3] += d[0] + d[1];
}

#include "kernels/all.h"

}  // namespace

const Kernels& baseline_kernels() {
  static constexpr Kernels kernels = make_kernels("baseline");
  return kernels;
}

}  // namespace keenglm
