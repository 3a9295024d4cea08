// Holds the part of a file that is being read, and offers it in whole lines.
#ifndef KEENGLM_CSV_TEXT_BUFFER_H
#define KEENGLM_CSV_TEXT_BUFFER_H

#include <algorithm>
#include <cstddef>
#include <functional>
#include <string_view>
#include <utility>
#include <vector>

#include "csv/words.h"

namespace keenglm::csv {

inline bool is_line_end(char c) { return c == '\n' || c == '\r'; }

// The start of the next line, given the line end at `at`. It may be \n, \r\n or \r.
inline std::size_t after_line_end(std::string_view text, std::size_t at) {
  return at + (text[at] == '\r' && at + 1 < text.size() && text[at + 1] == '\n' ? 2 : 1);
}

class TextBuffer {
 public:
  // Writes up to `room` bytes of UTF-8, and returns their number, which is 0 at the end.
  using Read = std::function<std::size_t(char* into, std::size_t room)>;

  explicit TextBuffer(Read read) : read_(std::move(read)) {
    // Room for a usual block saves copying it as it grows. Memory that is not touched costs
    // nothing.
    bytes_.reserve(std::size_t{1} << 24);
  }

  // The whole lines that are held. They end in a line end, and `overread_bytes` more may be read
  // after it, so a search for the end of a field needs no other bound.
  std::string_view lines() const { return {bytes_.data(), lines_size_}; }

  // Includes a last line that is not yet whole.
  std::size_t size() const { return size_; }
  bool has_ended() const { return has_ended_; }

  void read_more() {
    bytes_.resize(std::max(bytes_.size(), size_ + piece_bytes + overread_bytes));
    const std::size_t old_size = size_;
    size_ += read_(bytes_.data() + size_, piece_bytes);
    has_ended_ = size_ == old_size;
    if (has_ended_) {
      if (size_ > lines_size_) bytes_[size_++] = '\n';
      lines_size_ = size_;
      return;
    }
    // A last \r may be the first half of \r\n, so its line is not whole until the next read.
    std::size_t end = bytes_[size_ - 1] == '\r' ? size_ - 1 : size_;
    const std::size_t searched = std::max<std::size_t>(old_size, 1) - 1;
    while (end > searched && !is_line_end(bytes_[end - 1])) --end;
    if (end > searched) lines_size_ = end;
  }

  // Forgets the first `count` bytes.
  void drop(std::size_t count) {
    if (count == 0) return;
    std::copy(bytes_.data() + count, bytes_.data() + size_, bytes_.data());
    size_ -= count;
    lines_size_ -= std::min(count, lines_size_);
  }

 private:
  // A piece stays in the processor's cache while its records are found.
  static constexpr std::size_t piece_bytes = std::size_t{1} << 17;

  Read read_;
  std::vector<char> bytes_;
  std::size_t size_ = 0;
  std::size_t lines_size_ = 0;
  bool has_ended_ = false;
};

}  // namespace keenglm::csv

#endif
