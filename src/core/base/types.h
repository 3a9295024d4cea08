// The vocabulary of the core, which includes no R header.
#ifndef KEENGLM_CORE_BASE_TYPES_H
#define KEENGLM_CORE_BASE_TYPES_H

#include <cmath>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <vector>

#include "core/base/eigen.h"

namespace keenglm {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using Indices = std::vector<Index>;
using Flags = std::vector<bool>;

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
constexpr double machine_epsilon = std::numeric_limits<double>::epsilon();

// A decomposition failed, or no valid coefficients exist.
struct NumericalError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

template <class Container>
Index length(const Container& items) {
  return static_cast<Index>(items.size());
}

inline double square(double x) { return x * x; }

inline double largest_magnitude(const Vector& x) {
  return x.size() == 0 ? 0 : x.cwiseAbs().maxCoeff();
}

inline Vector gather(const Vector& x, const Indices& at) {
  Vector picked(length(at));
  for (Index k = 0; k < length(at); ++k) picked[k] = x[at[k]];
  return picked;
}

inline Matrix gather_columns(const Matrix& x, const Indices& at) {
  Matrix picked(x.rows(), length(at));
  for (Index k = 0; k < length(at); ++k) picked.col(k) = x.col(at[k]);
  return picked;
}

inline void scatter(const Vector& values, const Indices& at, Vector& into) {
  for (Index k = 0; k < length(at); ++k) into[at[k]] = values[k];
}

inline void append_columns(Matrix& matrix, const Matrix& columns) {
  matrix.conservativeResize(columns.rows(), matrix.cols() + columns.cols());
  matrix.rightCols(columns.cols()) = columns;
}

inline Indices positions_of(const Flags& flags, bool value) {
  Indices positions;
  for (Index j = 0; j < length(flags); ++j) {
    if (flags[j] == value) positions.push_back(j);
  }
  return positions;
}

// Fixed numbers of size 1/2 to 1 and mixed sign, which no structure in a design is likely to
// cancel. They stand in for random ones, so that results repeat.
inline Vector generic_vector(Index size) {
  Vector values(size);
  std::uint64_t state = 0x9e3779b97f4a7c15ULL;
  for (Index j = 0; j < size; ++j) {
    state = state * 6364136223846793005ULL + 1442695040888963407ULL;
    const double uniform = static_cast<double>(state >> 11) * 0x1p-53;
    values[j] = uniform < 0.5 ? uniform - 1 : uniform;
  }
  return values;
}

// Zeroed doubles that start on a cache line.
class Buffer {
 public:
  explicit Buffer(Index size = 0) : storage_(size + line_doubles), size_(size) {}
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
  static constexpr Index line_doubles = 8;
  Index skipped() const {
    const auto address = reinterpret_cast<std::uintptr_t>(storage_.data());
    return line_doubles - static_cast<Index>(address / sizeof(double) % line_doubles);
  }

  std::vector<double> storage_;
  Index size_;
};

}  // namespace keenglm

#endif
