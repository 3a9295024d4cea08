// Finds each whole number's position among the distinct ones, by setting a bit for each value that
// occurs in their range. That is several times as quick as hashing and sorting.
#ifndef KEENGLM_BINDINGS_WHOLE_CODES_H
#define KEENGLM_BINDINGS_WHOLE_CODES_H

#include <algorithm>
#include <bitset>
#include <cmath>
#include <cstdint>
#include <vector>

#include "bindings/r_values.h"

namespace keenglm {

inline bool is_missing(int value) { return value == NA_INTEGER; }
inline bool is_missing(double value) { return std::isnan(value); }

template <class Number>
class WholeCodes {
 public:
  WholeCodes(const Number* values, Index count) : values_(values), count_(count) {}

  // Returns false unless the numbers are whole, and the bits take no more memory than the numbers
  // do.
  bool find_distinct() {
    constexpr double largest_exact = 9007199254740992.0;
    double most = -infinity;
    for (Index i = 0; i < count_; ++i) {
      if (is_missing(values_[i])) continue;
      least_ = std::min<double>(least_, values_[i]);
      most = std::max<double>(most, values_[i]);
    }
    const double words = (most - least_) / word_bits + 1;
    if (!(words >= 1 && words <= static_cast<double>(count_)) ||
        std::max(most, -least_) > largest_exact)
      return false;
    seen_.resize(static_cast<Index>(words));
    for (Index i = 0; i < count_; ++i) {
      if (is_missing(values_[i])) continue;
      if (static_cast<Number>(static_cast<std::int64_t>(values_[i])) != values_[i]) return false;
      seen_[place(i) / word_bits][place(i) % word_bits] = true;
    }
    earlier_.assign(1, 0);
    for (const Word& word : seen_)
      earlier_.push_back(earlier_.back() + static_cast<int>(word.count()));
    return true;
  }

  Index distinct_count() const { return earlier_.back(); }

  // The codes count from 1.
  void write(int* codes, Number* distinct) const {
    for (Index i = 0; i < count_; ++i) {
      codes[i] = NA_INTEGER;
      if (is_missing(values_[i])) continue;
      const std::uint64_t word = place(i) / word_bits;
      const Word so_far = seen_[word] << (word_bits - 1 - place(i) % word_bits);
      codes[i] = earlier_[word] + static_cast<int>(so_far.count());
      distinct[codes[i] - 1] = values_[i];
    }
  }

 private:
  static constexpr std::uint64_t word_bits = 64;
  using Word = std::bitset<word_bits>;

  std::uint64_t place(Index i) const { return static_cast<std::int64_t>(values_[i] - least_); }

  const Number* values_;
  Index count_;
  double least_ = infinity;
  std::vector<Word> seen_;
  std::vector<int> earlier_;  // the number of distinct values before each word
};

}  // namespace keenglm

#endif
