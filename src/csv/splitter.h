// Splits one record of delimited text into its fields, by the rules of RFC 4180. A record is a
// line, or several if a quoted field holds line breaks. Beyond those rules, spaces around a field
// are dropped, and a quote is special only at the start of a field, so 5" pipe is plain text.
#ifndef KEENGLM_CSV_SPLITTER_H
#define KEENGLM_CSV_SPLITTER_H

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include "csv/text_buffer.h"
#include "csv/words.h"

namespace keenglm::csv {

// How a quote is written within a quoted field: as "" by the standard, and as \" by write.table().
enum class Escape { doubled, backslash };

struct Dialect {
  char separator = ',';
  bool has_quotes = true;
  Escape escape = Escape::doubled;
  // A record has from `least_fields` to `most_fields`, and only its first `width` may hold text.
  // The others come from separators at the end of the line.
  std::size_t least_fields = 0;
  std::size_t width = 0;
  std::size_t most_fields = 0;
};

struct Field {
  std::string_view text;  // as written, without the enclosing quotes
  bool is_quoted = false;
};

// What a field says: each escaped quote becomes one quote. R's strings cannot hold a zero byte.
inline std::string unescaped(Field field) {
  const char escape = field.text.find("\"\"") == std::string_view::npos ? '\\' : '"';
  std::string text;
  for (std::size_t at = 0; at < field.text.size(); ++at) {
    if (field.is_quoted && field.text[at] == escape && field.text.substr(at + 1, 1) == "\"") ++at;
    if (field.text[at] != '\0') text += field.text[at];
  }
  return text;
}

enum class Split { whole, open_quote, text_after_quote };

class Splitter {
 public:
  explicit Splitter(const Dialect& dialect) : dialect_(dialect) {}

  // Splits the first record of some lines from a TextBuffer. If more lines may follow, then
  // `open_quote` asks for them.
  Split split(std::string_view lines, bool more_may_follow) {
    const auto is_settled = [&](Split outcome) {
      return outcome == Split::whole ? has_right_width()
                                     : outcome == Split::open_quote && more_may_follow;
    };
    saw_backslash_quote_ = false;
    Split outcome = split_with(lines, dialect_.escape);
    if (is_settled(outcome) || !saw_backslash_quote_) return outcome;
    // The file's first \" may come late, and \" may also be a backslash that ends a field. So the
    // other escape is tried, but only here, where the file's own has failed.
    outcome =
        split_with(lines, dialect_.escape == Escape::doubled ? Escape::backslash : Escape::doubled);
    return is_settled(outcome) ? outcome : split_with(lines, dialect_.escape);
  }

  // These describe the last record, if it was whole.
  const std::vector<Field>& fields() const { return fields_; }
  std::size_t byte_count() const { return byte_count_; }
  int line_count() const { return line_count_; }
  Escape escape() const { return escape_; }
  bool is_blank() const { return are_empty_from(0); }
  bool has_right_width() const {
    return fields_.size() >= dialect_.least_fields && fields_.size() <= dialect_.most_fields &&
           are_empty_from(dialect_.width);
  }

 private:
  bool are_empty_from(std::size_t first) const {
    for (std::size_t k = first; k < fields_.size(); ++k) {
      if (!fields_[k].text.empty()) return false;
    }
    return true;
  }

  // Spaces, tabs and other control characters, such as the Ctrl-Z that ends some old files. Where
  // the separator is a space, several in a row count as one.
  bool is_padding(char c) const {
    return static_cast<unsigned char>(c) <= ' ' && !is_line_end(c) &&
           (c != dialect_.separator || c == ' ');
  }

  const char* skip_padding(const char* at) const {
    while (is_padding(*at)) ++at;
    return at;
  }

  Split split_with(std::string_view lines, Escape escape) {
    fields_.clear();
    line_count_ = 1;
    escape_ = escape;
    const char* at = lines.data();
    for (;; ++at) {
      at = skip_padding(at);
      if (dialect_.separator == ' ' && is_line_end(*at)) break;
      if (*at == '"' && dialect_.has_quotes) {
        const char* closing = find_closing_quote(at + 1, lines.data() + lines.size());
        if (closing == nullptr) return Split::open_quote;
        add_field(at + 1, closing, true);
        at = closing[1] == dialect_.separator ? closing + 1 : skip_padding(closing + 1);
        if (*at != dialect_.separator && !is_line_end(*at)) return Split::text_after_quote;
      } else {
        const char* first = at;
        const char* end = at = find_or_line_end(at, dialect_.separator);
        while (end > first && is_padding(end[-1])) --end;
        add_field(first, end, false);
      }
      if (is_line_end(*at)) break;
    }
    byte_count_ = after_line_end(lines, at - lines.data());
    return Split::whole;
  }

  void add_field(const char* first, const char* end, bool is_quoted) {
    Field& field = fields_.emplace_back();
    field.text = {first, static_cast<std::size_t>(end - first)};
    field.is_quoted = is_quoted;
  }

  // Returns null if the lines end first.
  const char* find_closing_quote(const char* at, const char* end) {
    for (; at < end; ++at) {
      at = find_or_line_end(at, '"');
      if (is_line_end(*at)) {
        if (*at == '\r' || at[-1] != '\r') ++line_count_;
        continue;
      }
      const bool follows_backslash = at[-1] == '\\';
      saw_backslash_quote_ = saw_backslash_quote_ || follows_backslash;
      if (escape_ == Escape::backslash ? !follows_backslash : at[1] != '"') return at;
      if (escape_ == Escape::doubled) ++at;
    }
    return nullptr;
  }

  Dialect dialect_;
  std::vector<Field> fields_;
  std::size_t byte_count_ = 0;
  int line_count_ = 0;
  Escape escape_ = Escape::doubled;
  bool saw_backslash_quote_ = false;
};

}  // namespace keenglm::csv

#endif
