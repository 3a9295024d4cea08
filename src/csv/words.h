// Looks at eight bytes of text at once, with ordinary 64-bit arithmetic.
#ifndef KEENGLM_CSV_WORDS_H
#define KEENGLM_CSV_WORDS_H

#include <cstdint>

namespace keenglm::csv {

using Word = std::uint64_t;

constexpr Word in_every_byte(unsigned char byte) { return 0x0101010101010101ULL * byte; }

// The first byte is the lowest on any processor. Compilers make one load of this.
inline Word load_word(const char* at) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(at);
  return Word{bytes[0]} | Word{bytes[1]} << 8 | Word{bytes[2]} << 16 | Word{bytes[3]} << 24 |
         Word{bytes[4]} << 32 | Word{bytes[5]} << 40 | Word{bytes[6]} << 48 | Word{bytes[7]} << 56;
}

// The first byte that is `wanted`, \n or \r. There must be one, with seven readable bytes after it.
inline const char* find_or_line_end(const char* at, char wanted) {
  for (;; at += 8) {
    const Word word = load_word(at);
    // A matching byte becomes zero, and subtracting one from a zero byte sets its top bit.
    const auto matches = [word](char byte) {
      const Word difference = word ^ in_every_byte(byte);
      return (difference - in_every_byte(1)) & ~difference;
    };
    const Word found = (matches(wanted) | matches('\n') | matches('\r')) & in_every_byte(0x80);
    // The lowest set bit shifts the constant so that its top byte is the match's position.
    if (found != 0) return at + ((((found & (~found + 1)) >> 7) * 0x0001020304050607ULL) >> 56);
  }
}

// The digits are 0x30 to 0x39: the bytes whose upper half is 3, and still is when 6 is added.
inline bool are_eight_digits(Word word) {
  return (word & in_every_byte(0xf0)) == in_every_byte(0x30) &&
         ((word + in_every_byte(6)) & in_every_byte(0xf0)) == in_every_byte(0x30);
}

// Joins neighbouring digits into pairs, then the pairs into fours, and then the two fours.
inline Word value_of_eight_digits(Word word) {
  word -= in_every_byte('0');
  word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffULL;
  word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffULL;
  return (word * 10000 + (word >> 32)) & 0xffffffffULL;
}

}  // namespace keenglm::csv

#endif
