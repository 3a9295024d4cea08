// Reads a plain number, with either decimal mark. strtod() follows the locale and is several times
// slower, and some of the compilers that R supports lack std::from_chars() for doubles.
#ifndef KEENGLM_CSV_NUMBERS_H
#define KEENGLM_CSV_NUMBERS_H

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <string_view>

#include "csv/spelling.h"
#include "csv/words.h"

namespace keenglm::csv {

// A double holds every whole number up to this.
constexpr std::uint64_t largest_exact_whole = std::uint64_t{1} << 53;

// The number `digits` times 10 to the power `exponent`.
struct Decimal {
  std::uint64_t digits = 0;
  std::int64_t exponent = 0;

  // Appends the digits that start at `at`, and returns their end.
  const char* append_digits(const char* at) {
    static constexpr Word powers[] = {1,       10,        100,        1000,       10'000,
                                      100'000, 1'000'000, 10'000'000, 100'000'000};
    // 64 bits hold 19 digits, so there is room for eight more after eleven.
    while (digits < 100'000'000'000) {
      const Word word = load_word(at);
      const int count = count_leading_digits(word);
      if (count > 0) digits = digits * powers[count] + value_of_digits(word, count);
      at += count;
      if (count < 8) return at;
    }
    return append_one_by_one(at);
  }

  // A digit for which there is no room is too small to matter, and only raises the exponent.
  const char* append_one_by_one(const char* at) {
    for (; is_digit(*at); ++at) {
      if (digits < 1'000'000'000'000'000'000) {
        digits = digits * 10 + (*at - '0');
      } else {
        ++exponent;
      }
    }
    return at;
  }

  double value() const {
    static constexpr double exact_powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                              1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                              1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    const std::int64_t power = std::abs(exponent);
    // Both operands are then exact, so the result is correctly rounded.
    if (digits <= largest_exact_whole && power <= 22) {
      const auto exact = static_cast<double>(static_cast<std::int64_t>(digits));
      return exponent < 0 ? exact / exact_powers[power] : exact * exact_powers[power];
    }
    // Otherwise long doubles are used, as R uses them. Past 10^±400 every double is 0 or infinite.
    auto scaled = static_cast<long double>(digits);
    for (std::int64_t left = std::min<std::int64_t>(power, 400); left > 0; left -= 22) {
      const double factor = exact_powers[std::min<std::int64_t>(left, 22)];
      scaled = exponent < 0 ? scaled / factor : scaled * factor;
    }
    return static_cast<double>(scaled);
  }
};

inline bool is_infinity(std::string_view text) {
  return text == "Inf" || text == "inf" || text == "INF" || text == "Infinity" ||
         text == "infinity";
}

// Moves past a sign, and returns 1 or -1. Signs come in no order, so a branch would be slow.
inline int take_sign(const char*& at, const char* end) {
  if (at == end) return 1;
  const auto is_minus = static_cast<int>(*at == '-');
  at += is_minus | static_cast<int>(*at == '+');
  return 1 - 2 * is_minus;
}

// Adds an exponent such as e-5 to the number, if that is the whole of the rest. Fortran writes D.
inline bool take_exponent(const char* at, const char* end, Decimal& number) {
  if (*at != 'e' && *at != 'E' && *at != 'D' && *at != 'd') return false;
  // Without its sign, 1D2 is more likely a code.
  const bool needs_sign = *at == 'D' || *at == 'd';
  const char* after_letter = ++at;
  const int sign = take_sign(at, end);
  Decimal power;
  if (at == end || (needs_sign && at == after_letter)) return false;
  if (end - at > 4 || power.append_one_by_one(at) != end) return false;
  number.exponent += sign * static_cast<std::int64_t>(power.digits);
  return true;
}

inline Spelling whole_spelling(const Decimal& number, std::string_view digits) {
  if (number.digits <= std::numeric_limits<std::int32_t>::max()) return Spelling::integer;
  if (number.digits <= largest_exact_whole) return Spelling::large;
  const bool is_round = digits.find_last_not_of('0') < 15;
  if (number.exponent == 0 && number.digits <= std::numeric_limits<std::int64_t>::max())
    return is_round ? Spelling::long_round : Spelling::long_exact;
  return is_round ? Spelling::real : Spelling::overlong;
}

// The mark could set thousands apart if one to three digits precede it and exactly three follow.
inline Spelling fraction_spelling(const char* first, const char* mark, const char* end) {
  const bool is_doubtful = end - mark == 4 && mark > first && mark - first <= 3 && *first != '0' &&
                           std::all_of(mark + 1, end, is_digit);
  if (*mark == '.') return is_doubtful ? Spelling::doubtful_point : Spelling::point;
  return is_doubtful ? Spelling::doubtful_comma : Spelling::comma;
}

// `text` is a field in a TextBuffer: no digit follows it, and a word may be read past its end.
inline Reading read_number(std::string_view text) {
  const char* first = text.data();
  const char* end = first + text.size();
  const double sign = take_sign(first, end);
  const std::string_view unsigned_text(first, end - first);
  Decimal number;
  // Few digits usually precede the mark, and are quickest taken one at a time.
  const char* mark = number.append_one_by_one(first);
  const bool has_mark = mark < end && (*mark == '.' || *mark == ',');
  const char* digits_end = has_mark ? number.append_digits(mark + 1) : mark;
  if (digits_end - first == static_cast<int>(has_mark)) {
    if (!is_infinity(unsigned_text)) return {};
    return {Spelling::real, sign * std::numeric_limits<double>::infinity()};
  }
  if (has_mark) number.exponent -= digits_end - mark - 1;
  if (digits_end < end && !take_exponent(digits_end, end, number)) return {};

  const double value = sign * number.value();
  if (mark - first > 1 && text.front() == '0') return {Spelling::padded, value};
  if (has_mark) return {fraction_spelling(first, mark, end), value};
  return {digits_end < end ? Spelling::real : whole_spelling(number, unsigned_text), value};
}

}  // namespace keenglm::csv

#endif
