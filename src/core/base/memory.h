// Large allocations. On Linux, faulting in small pages costs as much as a pass over the data.
#ifndef KEENGLM_CORE_BASE_MEMORY_H
#define KEENGLM_CORE_BASE_MEMORY_H

#include <cstdint>
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "core/base/types.h"

namespace keenglm {

inline void ask_for_huge_pages([[maybe_unused]] double* start, [[maybe_unused]] Index count) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t huge_page = std::size_t{1} << 21;
  const std::size_t bytes = count * sizeof(double);
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(start) % huge_page;
  if (bytes < skipped + huge_page) return;
  madvise(reinterpret_cast<char*>(start) + skipped, (bytes - skipped) / huge_page * huge_page,
          MADV_HUGEPAGE);
#endif
}

inline Matrix zero_matrix(Index rows, Index columns) {
  Matrix matrix(rows, columns);
  ask_for_huge_pages(matrix.data(), matrix.size());
  matrix.setZero();
  return matrix;
}

// Zeroed doubles that start on a cache line.
class Buffer {
 public:
  explicit Buffer(Index size = 0)
      : storage_(zero_matrix(size == 0 ? 0 : size + Index{line_doubles}, 1)), size_(size) {}
  Buffer(const Buffer&) = delete;
  Buffer(Buffer&&) = default;
  Buffer& operator=(const Buffer&) = delete;
  Buffer& operator=(Buffer&&) = default;
  ~Buffer() = default;

  double* data() { return storage_.data() + skipped(); }
  const double* data() const { return storage_.data() + skipped(); }
  Eigen::Map<Vector> values() { return {data(), size_}; }
  Eigen::Map<const Vector> values() const { return {data(), size_}; }

 private:
  static constexpr std::uintptr_t line_doubles = 8;
  std::uintptr_t skipped() const {
    return -(reinterpret_cast<std::uintptr_t>(storage_.data()) / sizeof(double)) % line_doubles;
  }

  Matrix storage_;
  Index size_;
};

}  // namespace keenglm

#endif
