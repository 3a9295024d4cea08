// Chooses the kernels for this processor.
#ifndef KEENGLM_CORE_BASE_INSTRUCTION_SET_H
#define KEENGLM_CORE_BASE_INSTRUCTION_SET_H

#include <string>

#include "kernels/kernels.h"

namespace keenglm {

// Returns the kernels with the widest vectors that this processor supports and `cap` allows.
// `cap` is "baseline", "avx2" or "avx512".
inline const Kernels& choose_kernels([[maybe_unused]] const std::string& cap) {
#ifdef KEENGLM_X86_KERNELS
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 =
      avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
  if (avx512 && cap == "avx512") return avx512_kernels();
  if (avx2 && cap != "baseline") return avx2_kernels();
#endif
  return baseline_kernels();
}

}  // namespace keenglm

#endif
