// The ways in which a cell can be written that are recognised here. R tells the rarer ones apart,
// and chooses a column's type from how many cells have each spelling (R/csv-spellings.R).
#ifndef KEENGLM_CSV_SPELLING_H
#define KEENGLM_CSV_SPELLING_H

namespace keenglm::csv {

// R lists these in the same order.
enum class Spelling {
  other,
  integer,         // fits R's integers
  large,           // a whole number that a double holds exactly
  long_round,      // a 64-bit integer with at most 15 significant digits
  long_exact,      // a 64-bit integer that would lose digits as a double
  overlong,        // a whole number that would lose digits in either
  padded,          // 007
  real,            // 1e6 or Inf, which have no decimal mark
  point,           // 1.5
  comma,           // 1,5
  doubtful_point,  // 1.234, which may be a number of thousands
  doubtful_comma,  // 1,234
  date,            // 2024-01-31
  time,            // 2024-01-31 12:00:00
};

constexpr int spelling_count = static_cast<int>(Spelling::time) + 1;

// The value of a date or time is in seconds since 1970. An `other` has no value.
struct Reading {
  Spelling spelling = Spelling::other;
  double value = 0;
};

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

}  // namespace keenglm::csv

#endif
