// Large blocks of memory. Linux supplies memory in pages of 4 KB as it is first written, which
// takes as long as a pass over the data. Pages of 2 MB remove most of that cost.
#ifndef KEENGLM_CORE_BASE_MEMORY_H
#define KEENGLM_CORE_BASE_MEMORY_H

#include <cstdint>
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "core/base/types.h"

namespace keenglm {

// Asks for a page of 2 MB wherever a whole one fits in the `count` doubles, which must not have
// been set yet. Linux may refuse.
inline void ask_for_huge_pages([[maybe_unused]] double* start, [[maybe_unused]] Index count) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t huge_page = std::size_t{1} << 21;
  const std::size_t bytes = count * sizeof(double);
  const std::size_t padding = -reinterpret_cast<std::uintptr_t>(start) % huge_page;
  if (bytes < padding + huge_page) return;
  char* first = reinterpret_cast<char*>(start) + padding;
  const std::size_t pages = (bytes - padding) / huge_page;
  madvise(first, pages * huge_page, MADV_HUGEPAGE);
  // Writing to each page here reuses memory that this thread has just freed. Another thread would
  // get new memory, which can be ten times slower in a virtual machine. A block above 32 MB needs
  // new memory anyway, so it is left for all the threads to write to in parallel.
  constexpr std::size_t most_pages = 16;
  if (pages > most_pages) return;
  for (std::size_t page = 0; page < pages; ++page) first[page * huge_page] = 0;
#endif
}

// An Eigen vector of any type, with its entries not yet set.
template <class Values>
Values large_vector(Index size) {
  Values values(size);
  ask_for_huge_pages(reinterpret_cast<double*>(values.data()),
                     size * Index{sizeof(typename Values::Scalar)} / Index{sizeof(double)});
  return values;
}

inline Matrix zero_matrix(Index rows, Index columns) {
  Matrix matrix(rows, columns);
  ask_for_huge_pages(matrix.data(), matrix.size());
  matrix.setZero();
  return matrix;
}

// An array of doubles, all 0 at first. It starts at a multiple of 64 bytes, so that no vector load
// spans two cache lines.
class Buffer {
 public:
  explicit Buffer(Index size = 0)
      : storage_(zero_matrix(size == 0 ? 0 : size + Index{doubles_per_cache_line}, 1)),
        size_(size) {}
  Buffer(const Buffer&) = delete;
  Buffer(Buffer&&) = default;
  Buffer& operator=(const Buffer&) = delete;
  Buffer& operator=(Buffer&&) = default;
  ~Buffer() = default;

  double* data() { return storage_.data() + padding(); }
  const double* data() const { return storage_.data() + padding(); }
  Eigen::Map<Vector> values() { return {data(), size_}; }
  Eigen::Map<const Vector> values() const { return {data(), size_}; }

 private:
  static constexpr std::uintptr_t doubles_per_cache_line = 8;
  std::uintptr_t padding() const {
    return -(reinterpret_cast<std::uintptr_t>(storage_.data()) / sizeof(double)) %
           doubles_per_cache_line;
  }

  Matrix storage_;
  Index size_;
};

}  // namespace keenglm

#endif
