// Gives strings codes in order of first appearance, with a hash table. R keeps one copy of each
// string in each encoding, so the table is keyed by address.
#ifndef KEENGLM_BINDINGS_STRING_CODES_H
#define KEENGLM_BINDINGS_STRING_CODES_H

#include <cstdint>
#include <vector>

#include "bindings/r_values.h"

namespace keenglm {

class StringCodes {
 public:
  int code_of(SEXP string) {
    Slot* slot = find(string);
    if (slot->string == string) return slot->code;
    *slot = {string, static_cast<int>(distinct_.size())};
    distinct_.push_back(string);
    if (2 * distinct_.size() > slots_.size()) grow();
    return static_cast<int>(distinct_.size()) - 1;
  }

  const std::vector<SEXP>& distinct() const { return distinct_; }

 private:
  struct Slot {
    SEXP string = nullptr;
    int code = 0;
  };

  Slot* find(SEXP string) {
    const std::uint64_t hash = reinterpret_cast<std::uintptr_t>(string) * 0x9e3779b97f4a7c15ULL;
    std::size_t at = hash >> (64 - bits_);
    while (slots_[at].string != string && slots_[at].string != nullptr)
      at = (at + 1) & (slots_.size() - 1);
    return &slots_[at];
  }

  void grow() {
    bits_ += 2;
    slots_.assign(std::size_t{1} << bits_, Slot{});
    for (Index k = 0; k < length(distinct_); ++k)
      *find(distinct_[k]) = {distinct_[k], static_cast<int>(k)};
  }

  int bits_ = 11;
  std::vector<Slot> slots_ = std::vector<Slot>(std::size_t{1} << bits_);
  std::vector<SEXP> distinct_;
};

}  // namespace keenglm

#endif
