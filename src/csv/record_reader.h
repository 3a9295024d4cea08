// Moves through a file, and finds where its records start. Only this part of reading must be done
// in order, because a line end may lie within quotes. Threads can then parse the records.
#ifndef KEENGLM_CSV_RECORD_READER_H
#define KEENGLM_CSV_RECORD_READER_H

#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "csv/splitter.h"
#include "csv/text_buffer.h"

namespace keenglm::csv {

// Thrown at a record that cannot be read. R words the message, which it chooses by `kind`.
struct BadRecord {
  const char* kind;
  std::int64_t line;
  std::size_t fields = 0;  // in the record
  std::size_t width = 0;   // of the header
};

struct Record {
  std::size_t start;  // in the buffer
  std::size_t size;
  std::int64_t line;
};

class RecordReader {
 public:
  RecordReader(TextBuffer::Read read, std::size_t longest_record)
      : buffer_(std::move(read)), longest_record_(longest_record) {}

  // The records of the last block, and their text.
  const std::vector<Record>& block() const { return block_; }
  std::string_view text_of(const Record& record) const {
    return buffer_.lines().substr(record.start, record.size);
  }

  // Moves on until `line` is the next line, without regard to quotes.
  void skip_to_line(std::int64_t line) {
    while (next_.line < line) {
      if (next_.offset == buffer_.lines().size()) forget_block();
      if (!hold_line(next_)) return;
      next_ = after_line(next_);
    }
  }

  // Gives `visit` each of the next records that is not blank, and its line, until it returns false.
  // The reader does not move. Lines with faulty quotes are passed over: they may be a title, or
  // the separator that is being tried may be the wrong one.
  template <class Visit>
  void preview(const Dialect& dialect, Visit&& visit) {
    Splitter splitter(dialect);
    Place place = next_;
    // Blank lines are held while they are previewed, so there must be an end to them too.
    while (place.offset - next_.offset <= longest_record_ && hold_line(place)) {
      const bool is_whole = split_at(place, splitter) == Split::whole;
      if (is_whole && !splitter.is_blank() && !visit(splitter, place.line)) return;
      place = is_whole ? after_record(place, splitter) : after_line(place);
    }
  }

  // Makes the next records the block, without the blank ones. It is empty only at the end.
  void next_block(const Dialect& dialect, std::size_t most_records, std::size_t most_bytes) {
    forget_block();
    Splitter splitter(dialect);
    while (block_.size() < most_records) {
      if (next_.offset >= most_bytes) {
        if (!block_.empty()) return;
        forget_block();
      }
      if (!hold_line(next_)) return;
      const Place start = next_;
      if (pass_plain_line(dialect) || pass_record(splitter))
        block_.push_back({start.offset, next_.offset - start.offset, start.line});
    }
  }

 private:
  struct Place {
    std::size_t offset;
    std::int64_t line;
  };

  std::string_view lines_from(Place place) const { return buffer_.lines().substr(place.offset); }

  Place after_line(Place place) const {
    const char* end = find_or_line_end(lines_from(place).data(), '\n');
    return {after_line_end(buffer_.lines(), end - buffer_.lines().data()), place.line + 1};
  }

  static Place after_record(Place place, const Splitter& splitter) {
    return {place.offset + splitter.byte_count(), place.line + splitter.line_count()};
  }

  void forget_block() {
    block_.clear();
    buffer_.drop(std::exchange(next_.offset, 0));
  }

  bool may_read_more(Place place) const {
    return !buffer_.has_ended() && buffer_.size() - place.offset <= longest_record_;
  }

  // Reads until a whole line starts at `place`. Returns false at the end of the file.
  bool hold_line(Place place) {
    while (place.offset == buffer_.lines().size()) {
      if (buffer_.has_ended()) return false;
      if (!may_read_more(place)) throw BadRecord{"long_line", place.line};
      buffer_.read_more();
    }
    return true;
  }

  Split split_at(Place place, Splitter& splitter) {
    for (;;) {
      const Split outcome = splitter.split(lines_from(place), may_read_more(place));
      if (outcome != Split::open_quote || !may_read_more(place)) return outcome;
      // Doubling what is held keeps the repeated splitting of a long record in linear time.
      const std::size_t wanted = 2 * buffer_.size() - place.offset;
      while (buffer_.size() < wanted && may_read_more(place)) buffer_.read_more();
    }
  }

  // Most records are one line that starts with text, and whose quotes only enclose whole fields.
  // Their end is found here without splitting them. Returns false for any other record.
  bool pass_plain_line(const Dialect& dialect) {
    const char* first = lines_from(next_).data();
    const char leading = *first == '"' ? first[1] : *first;
    if (static_cast<unsigned char>(leading) <= '"' || leading == dialect.separator) return false;
    const char* at = find_or_line_end(first, dialect.has_quotes ? '"' : '\n');
    while (*at == '"') {
      if (at > first && at[-1] != dialect.separator) return false;
      at = find_or_line_end(at + 1, '"');
      if (*at != '"' || at[-1] == '\\') return false;
      if (*++at == dialect.separator) {
        at = find_or_line_end(at, '"');
      } else if (!is_line_end(*at)) {
        return false;
      }
    }
    next_ = {after_line_end(buffer_.lines(), at - buffer_.lines().data()), next_.line + 1};
    return true;
  }

  // Returns false if the record was blank.
  bool pass_record(Splitter& splitter) {
    const Split outcome = split_at(next_, splitter);
    if (outcome == Split::text_after_quote) throw BadRecord{"text_after_quote", next_.line};
    if (outcome == Split::open_quote)
      throw BadRecord{buffer_.has_ended() ? "open_quote" : "long_quote", next_.line};
    next_ = after_record(next_, splitter);
    return !splitter.is_blank();
  }

  TextBuffer buffer_;
  std::size_t longest_record_;
  Place next_{0, 1};
  std::vector<Record> block_;
};

}  // namespace keenglm::csv

#endif
