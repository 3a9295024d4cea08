// Looks at several bytes of text at once. A word is eight of them, as one 64-bit number.
#ifndef KEENGLM_CSV_WORDS_H
#define KEENGLM_CSV_WORDS_H

#include <cstddef>
#include <cstdint>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace keenglm::csv {

// These functions may read this many bytes past the end of what they look for.
constexpr std::size_t overread_bytes = 32;

using Word = std::uint64_t;

constexpr Word in_every_byte(unsigned char byte) { return 0x0101010101010101ULL * byte; }

// The first byte is the lowest on any processor. Compilers make one load of this.
inline Word load_word(const char* at) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(at);
  return Word{bytes[0]} | Word{bytes[1]} << 8 | Word{bytes[2]} << 16 | Word{bytes[3]} << 24 |
         Word{bytes[4]} << 32 | Word{bytes[5]} << 40 | Word{bytes[6]} << 48 | Word{bytes[7]} << 56;
}

// The position of the first byte whose top bit is set. `flags` has no other bits, and is not zero.
inline int first_flagged(Word flags) { return __builtin_ctzll(flags) / 8; }

// The first byte that is `wanted`, \n or \r. There must be one.
inline const char* find_or_line_end(const char* at, char wanted) {
#ifdef __SSE2__
  // Every x86-64 processor has these instructions. Most fields end within one step of 32 bytes.
  const auto matches = [wanted](const char* first) {
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(first));
    const auto equal = [bytes](char byte) { return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte)); };
    return static_cast<unsigned>(
        _mm_movemask_epi8(_mm_or_si128(equal(wanted), _mm_or_si128(equal('\n'), equal('\r')))));
  };
  for (;; at += 32) {
    const unsigned found = matches(at) | matches(at + 16) << 16;
    if (found != 0) return at + __builtin_ctz(found);
  }
#else
  for (;; at += 8) {
    // A matching byte becomes zero, and subtracting one from a zero byte sets its top bit.
    const auto matches = [word = load_word(at)](char byte) {
      const Word difference = word ^ in_every_byte(byte);
      return (difference - in_every_byte(1)) & ~difference;
    };
    const Word found = (matches(wanted) | matches('\n') | matches('\r')) & in_every_byte(0x80);
    if (found != 0) return at + first_flagged(found);
  }
#endif
}

// How many of a word's first bytes are digits.
inline int count_leading_digits(Word word) {
  // The digits become 0 to 9. Any larger byte has its top bit set, or gains it when 0x76 is added.
  const Word values = word ^ in_every_byte('0');
  const Word others = (values | (values + in_every_byte(0x76))) & in_every_byte(0x80);
  return others == 0 ? 8 : first_flagged(others);
}

// The number that a word's first `count` digits spell, for a `count` from 1 to 8. The shift puts
// zeros before them. Neighbouring digits are then joined into pairs, pairs into fours, and so on.
inline Word value_of_digits(Word word, int count) {
  word = (word ^ in_every_byte('0')) << (64 - 8 * count);
  word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffULL;
  word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffULL;
  return (word * 10000 + (word >> 32)) & 0xffffffffULL;
}

}  // namespace keenglm::csv

#endif
