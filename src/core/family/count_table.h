// A costly function of a count, tabulated for the small counts that make up most data.
#ifndef KEENGLM_CORE_FAMILY_COUNT_TABLE_H
#define KEENGLM_CORE_FAMILY_COUNT_TABLE_H

#include <array>
#include <functional>
#include <utility>

namespace keenglm {

template <class Value>
class CountTable {
 public:
  explicit CountTable(std::function<Value(double)> compute) : compute_(std::move(compute)) {
    for (int count = 0; count < size; ++count) values_[count] = compute_(count);
  }

  // A count that is large or fractional is computed afresh.
  Value operator()(double count) const {
    const bool tabulated = count >= 0 && count < size && count == static_cast<int>(count);
    return tabulated ? values_[static_cast<int>(count)] : compute_(count);
  }

 private:
  // Filling the table then takes less time than the smallest fit.
  static constexpr int size = 256;

  std::function<Value(double)> compute_;
  std::array<Value, size> values_{};
};

}  // namespace keenglm

#endif
