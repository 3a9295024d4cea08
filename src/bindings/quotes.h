// Follows the quotes of delimited text, a piece at a time. A quote opens a field only at its start,
// so the inches in 5" pipe are plain text. A doubled quote closes the field and opens it again.
#ifndef KEENGLM_BINDINGS_QUOTES_H
#define KEENGLM_BINDINGS_QUOTES_H

#include <cstddef>
#include <string_view>

namespace keenglm {

class Quotes {
 public:
  Quotes(char separator, bool are_special) : separator_(separator), are_special_(are_special) {}

  bool is_open() const { return is_open_; }
  // Where the last quoted field began, counted from the first piece.
  std::size_t opened_at() const { return opened_at_; }

  void pass(std::string_view piece) {
    if (!are_special_) return;
    for (std::size_t at = piece.find('"'); at != std::string_view::npos;
         at = piece.find('"', at + 1)) {
      if (is_open_) {
        is_open_ = false;
        after_close_ = passed_ + at + 1;
      } else if (starts_field(piece.substr(0, at))) {
        is_open_ = true;
        opened_at_ = passed_ + at;
      } else {
        is_open_ = passed_ + at == after_close_;
      }
    }
    at_start_ = starts_field(piece);
    passed_ += piece.size();
  }

 private:
  bool starts_field(std::string_view before) const {
    for (auto last = before.rbegin(); last != before.rend(); ++last) {
      if (*last == separator_ || *last == '\n' || *last == '\r') return true;
      if (*last != ' ') return false;
    }
    return at_start_;
  }

  char separator_;
  bool are_special_;
  bool is_open_ = false;
  bool at_start_ = true;  // of a field, when this piece began
  std::size_t passed_ = 0;
  std::size_t opened_at_ = 0;
  std::size_t after_close_ = 0;
};

}  // namespace keenglm

#endif
