// Reads dates and times as ISO 8601 writes them. A time with no zone is taken to be in UTC, so that
// a fit does not depend on the zone of the machine.
#ifndef KEENGLM_CSV_DATES_H
#define KEENGLM_CSV_DATES_H

#include <string_view>

#include "csv/spelling.h"

namespace keenglm::csv {

// Takes expected pieces from the front of some text. A piece that is not there is left alone.
struct DateText {
  std::string_view rest;

  bool take(std::string_view piece) {
    if (rest.substr(0, piece.size()) != piece) return false;
    rest.remove_prefix(piece.size());
    return true;
  }

  // Exactly `count` digits, whose value is at most `most`.
  bool take_digits(std::size_t count, int most, int& value) {
    if (rest.size() < count) return false;
    int read = 0;
    for (const char c : rest.substr(0, count)) {
      if (!is_digit(c)) return false;
      read = 10 * read + (c - '0');
    }
    if (read > most) return false;
    rest.remove_prefix(count);
    value = read;
    return true;
  }
};

// Takes 2024-01-31, and gives its days since 1970.
inline bool take_date(DateText& text, int& days) {
  int year = 0;
  int month = 0;
  int day = 0;
  if (!(text.take_digits(4, 9999, year) && text.take("-") && text.take_digits(2, 12, month) &&
        text.take("-") && text.take_digits(2, 31, day)) ||
      year == 0 || month == 0 || day == 0)
    return false;
  constexpr int month_starts[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
  const bool is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
  const auto days_in_months = [&](int count) {
    return month_starts[count] + static_cast<int>(is_leap && count >= 2);
  };
  const auto days_in_years = [](int count) {
    return 365 * count + count / 4 - count / 100 + count / 400;
  };
  days = days_in_years(year - 1) - days_in_years(1969) + days_in_months(month - 1) + day - 1;
  return day <= days_in_months(month) - days_in_months(month - 1);
}

// Takes 12:30, 12:30:15 or 12:30:15.25, and gives its seconds since midnight.
inline bool take_time_of_day(DateText& text, double& seconds) {
  int hour = 0;
  int minute = 0;
  int second = 0;
  if (!(text.take_digits(2, 24, hour) && text.take(":") && text.take_digits(2, 59, minute)))
    return false;
  if (text.take(":") && !text.take_digits(2, 60, second)) return false;
  seconds = 3600 * hour + 60 * minute + second;
  if (text.take(".") || text.take(",")) {
    double unit = 1;
    for (int digit = 0; text.take_digits(1, 9, digit);) seconds += digit * (unit /= 10);
  }
  return true;
}

// Takes Z, UTC, +01, +0100 or +01:00 if there is one, and gives its seconds ahead of UTC.
inline bool take_zone(DateText& text, int& seconds) {
  text.take(" ");
  if (text.rest.empty() || text.take("Z") || text.take("UTC") || text.take("GMT")) return true;
  const bool is_behind = text.take("-");
  int hours = 0;
  int minutes = 0;
  if (!(is_behind || text.take("+")) || !text.take_digits(2, 23, hours)) return false;
  text.take(":");
  text.take_digits(2, 59, minutes);
  seconds = (is_behind ? -60 : 60) * (60 * hours + minutes);
  return true;
}

inline Reading read_date(std::string_view cell) {
  DateText text{cell};
  int days = 0;
  if (!take_date(text, days)) return {};
  const double midnight = 86400.0 * days;
  if (text.rest.empty()) return {Spelling::date, midnight};
  double seconds = 0;
  int zone = 0;
  const bool is_time = (text.take("T") || text.take(" ")) && take_time_of_day(text, seconds) &&
                       take_zone(text, zone) && text.rest.empty();
  return is_time ? Reading{Spelling::time, midnight + seconds - zone} : Reading{};
}

}  // namespace keenglm::csv

#endif
