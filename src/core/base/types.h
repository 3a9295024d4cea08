// The types and small functions that the whole core uses. The core includes none of R's headers.
#ifndef KEENGLM_CORE_BASE_TYPES_H
#define KEENGLM_CORE_BASE_TYPES_H

#include <cmath>
#include <cstdint>
#include <limits>
#include <numeric>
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

// A dense matrix would have more columns than is allowed. The message is the number of columns.
struct TooWide : std::runtime_error {
  using std::runtime_error::runtime_error;
};

template <class Container>
Index length(const Container& items) {
  return static_cast<Index>(items.size());
}

// How many parts of size `each` it takes to hold `total` items.
inline Index count_parts(Index total, Index each) { return (total + each - 1) / each; }

inline double square(double x) { return x * x; }

inline double largest_magnitude(const Vector& x) {
  return x.size() == 0 ? 0 : x.cwiseAbs().maxCoeff();
}

// Marks a missing index. gather() gives the value 0 for it, and scatter() skips it.
constexpr Index none = -1;

inline Vector gather(const Vector& x, const Indices& at) {
  Vector picked(length(at));
  for (Index k = 0; k < length(at); ++k) picked[k] = at[k] == none ? 0 : x[at[k]];
  return picked;
}

inline Matrix gather_columns(const Matrix& x, const Indices& at) {
  Matrix picked(x.rows(), length(at));
  for (Index k = 0; k < length(at); ++k) picked.col(k) = x.col(at[k]);
  return picked;
}

inline void scatter(const Vector& values, const Indices& at, Vector& into) {
  for (Index k = 0; k < length(at); ++k) {
    if (at[k] != none) into[at[k]] = values[k];
  }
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

inline Indices sequence(Index first, Index count) {
  Indices positions(count);
  std::iota(positions.begin(), positions.end(), first);
  return positions;
}

// Uniform numbers in [0, 1) that are the same on every run and machine, and leave R's seed alone.
// This is Knuth's MMIX generator. Each `stream` gives a different sequence.
class FixedRandom {
 public:
  explicit FixedRandom(Index stream = 0)
      : state_(0x9e3779b97f4a7c15ULL * static_cast<std::uint64_t>(stream + 1)) {}

  double operator()() {
    state_ = state_ * 6364136223846793005ULL + 1442695040888963407ULL;
    return static_cast<double>(state_ >> 11) * 0x1p-53;
  }

 private:
  std::uint64_t state_;
};

// A fixed pseudo-random vector, with entries of either sign between 1/2 and 1 in absolute value.
// It is very unlikely to be orthogonal to any vector that arises from a design.
inline Vector generic_vector(Index size, Index stream = 0) {
  Vector values(size);
  FixedRandom random(stream);
  for (Index j = 0; j < size; ++j) {
    // This subtracts 1 from those below 1/2, without a branch that would often be mispredicted.
    const double uniform = random();
    values[j] = uniform + (static_cast<int>(2 * uniform) - 1);
  }
  return values;
}

}  // namespace keenglm

#endif
