// Groups a column's cells by their text, in the order in which the texts first appear. It is a hash
// table of its own, because std::unordered_map took a quarter of the time of parsing a usual file.
#ifndef KEENGLM_CSV_TEXT_GROUPS_H
#define KEENGLM_CSV_TEXT_GROUPS_H

#include <algorithm>
#include <vector>

#include "core/base/types.h"
#include "csv/spelling.h"
#include "csv/splitter.h"
#include "csv/words.h"

namespace keenglm::csv {

// Cells of one column that are alike: they have the same text, or are values with one spelling.
struct CellGroup {
  Field first{};
  Index first_row = 0;
  Index count = 0;
  Spelling spelling = Spelling::other;
};

class TextGroups {
 public:
  // Adds `count` cells like `field`, of which the first is in `row`. Returns their group's
  // position.
  int add(const Field& field, Index row, Index count) {
    // A table that is mostly empty seldom needs a second look.
    if (4 * groups.size() >= slots_.size()) grow();
    const Key key = key_of(field);
    int& slot = find(key, field);
    if (slot == empty) {
      slot = static_cast<int>(groups.size());
      groups.push_back({field, row, 0, Spelling::other});
      keys_.push_back(key);
    }
    groups[slot].count += count;
    return slot;
  }

  std::vector<CellGroup> groups;

 private:
  static constexpr int empty = -1;

  // The first and last eight bytes of a field, which are all of it if it is short.
  struct Key {
    Word head;
    Word tail;
    Word size_and_quoted;
    Word hash;
  };

  static Key key_of(const Field& field) {
    const char* text = field.text.data();
    const std::size_t size = field.text.size();
    const std::size_t used = std::min<std::size_t>(size, 8);
    // It is shifted twice because one shift by all 64 bits is undefined.
    const Word mask = ~(~Word{0} << 4 * used << 4 * used);
    Key key{load_word(text) & mask, load_word(text + size - used) & mask,
            2 * size + static_cast<Word>(field.is_quoted), 0};
    const auto mix = [&key](Word word) {
      key.hash = (key.hash ^ (key.hash >> 32) ^ word) * 0x9e3779b97f4a7c15ULL;
    };
    mix(key.head);
    for (std::size_t at = 8; at + 8 < size; at += 8) mix(load_word(text + at));
    mix(key.tail + key.size_and_quoted);
    return key;
  }

  // The slot that holds the field's group, or else the empty one where it belongs.
  int& find(const Key& key, const Field& field) {
    for (std::size_t at = key.hash >> (64 - bits_);; at = (at + 1) & (slots_.size() - 1)) {
      int& slot = slots_[at];
      if (slot == empty) return slot;
      const Key& other = keys_[slot];
      if (other.head == key.head && other.tail == key.tail &&
          other.size_and_quoted == key.size_and_quoted &&
          (field.text.size() <= 16 || groups[slot].first.text == field.text))
        return slot;
    }
  }

  void grow() {
    bits_ += 2;
    slots_.assign(std::size_t{1} << bits_, empty);
    for (Index k = 0; k < length(groups); ++k)
      find(keys_[k], groups[k].first) = static_cast<int>(k);
  }

  std::vector<Key> keys_;
  std::vector<int> slots_;
  int bits_ = 8;
};

}  // namespace keenglm::csv

#endif
