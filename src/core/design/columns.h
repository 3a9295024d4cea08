// Columns that are read in place from the caller's memory, a block of rows at a time.
#ifndef KEENGLM_CORE_DESIGN_COLUMNS_H
#define KEENGLM_CORE_DESIGN_COLUMNS_H

#include <algorithm>
#include <array>
#include <vector>

#include "core/base/runtime.h"
#include "core/base/types.h"

namespace keenglm {

// One value for each row of a block.
struct alignas(64) RowValues : std::array<double, block_rows> {
  RowValues() : array{} {}
  using View = Eigen::Map<Eigen::ArrayXd, Eigen::Aligned16>;
  View head(int count) { return {data(), count}; }
};

// A column of doubles or of integers, or no column at all.
struct NumericView {
  const double* real = nullptr;
  const int* integer = nullptr;

  bool present() const { return real != nullptr || integer != nullptr; }
  double operator[](Index row) const { return real != nullptr ? real[row] : integer[row]; }

  // Writes some rows to `out`, less `centre`, and pads them with zeros to a whole vector. If the
  // view has no data, every row is `absent`. Meanwhile the rows that lie `lead` further on are
  // prefetched.
  void load(const Kernels& kernels, RowRange range, double absent, double* out, double centre = 0,
            Index lead = 0) const {
    if (real != nullptr) {
      kernels.load_real(real + range.first, centre, range.count, out, real + range.first + lead);
    } else if (integer != nullptr) {
      kernels.load_integer(integer + range.first, centre, range.count, out);
    } else {
      Eigen::Map<Vector>(out, range.count).setConstant(absent);
    }
    std::fill(out + range.count, out + range.padded(), 0.0);
  }
};

struct FactorView {
  const int* codes;
  int levels;
  int first_code;  // 1 for a factor, 0 for a logical
  int variable;    // identifies the factor, which may appear with other contrasts elsewhere

  bool operator==(const FactorView& other) const { return variable == other.variable; }
};

// The cells, or combinations of levels, of some factors. The first factor varies fastest.
struct Cells {
  std::vector<FactorView> factors;

  void load(const Kernels& kernels, RowRange range, int* out) const {
    std::fill(out, out + range.padded(), 0);
    for (auto factor = factors.rbegin(); factor != factors.rend(); ++factor) {
      kernels.extend_cells(factor->codes + range.first, factor->first_code, factor->levels,
                           range.count, out);
    }
  }
};

// A column that is computed in full: the product of some numeric variables and of a value for each
// cell of some small factors. With neither, it is the constant 1.
struct DenseColumn {
  std::vector<NumericView> numerics;
  Cells cells;
  std::vector<double> cell_values;
  double centre = 0;

  bool is_constant() const { return numerics.empty() && cells.factors.empty(); }
  bool is_numeric() const { return !numerics.empty() && cells.factors.empty(); }
  bool is_plain() const { return is_numeric() && numerics.size() == 1; }

  double numeric_value(Index row) const {
    double product = 1;
    for (const NumericView& numeric : numerics) product *= numeric[row];
    return product;
  }

  void load(const Kernels& kernels, RowRange range, double* out, Index lead = 0) const {
    const NumericView first = numerics.empty() ? NumericView{} : numerics.front();
    first.load(kernels, range, 1, out, is_plain() ? centre : 0, lead);
    if (numerics.size() > 1) multiply_by_other_numerics(kernels, range, out);
    if (!cells.factors.empty()) multiply_by_cell_values(kernels, range, out);
  }

 private:
  void multiply_by_other_numerics(const Kernels& kernels, RowRange range, double* out) const {
    RowValues other;
    for (Index k = 1; k < length(numerics); ++k) {
      numerics[k].load(kernels, range, 1, other.data());
      kernels.multiply(out, other.data(), range.padded(), out);
    }
    kernels.load_real(out, centre, range.count, out, out);
  }

  void multiply_by_cell_values(const Kernels& kernels, RowRange range, double* out) const {
    std::array<int, block_rows> codes{};
    cells.load(kernels, range, codes.data());
    kernels.look_up(cell_values.data(), static_cast<int>(cell_values.size()), codes.data(),
                    range.padded(), out);
  }
};

}  // namespace keenglm

#endif
