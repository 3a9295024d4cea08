// Parses the wanted columns of a block of records, with threads. No type is chosen here: each
// column comes back with a count of how its cells are written, from which R chooses.
#ifndef KEENGLM_CSV_BLOCK_PARSER_H
#define KEENGLM_CSV_BLOCK_PARSER_H

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "core/base/runtime.h"
#include "csv/dates.h"
#include "csv/numbers.h"
#include "csv/record_reader.h"

namespace keenglm::csv {

// Cells of one column that are alike: they have the same text, or are values with one spelling.
struct CellGroup {
  Field first{};
  Index first_row = 0;
  Index count = 0;
  Spelling spelling = Spelling::other;
};

// Exactly one of the two outputs is given, with room for every record.
struct ColumnRequest {
  std::size_t position;  // in a record
  double* values;        // for a column of numbers or dates: each cell's value
  int* groups;           // for a column of text: each cell's group, counted from 1
};

struct MissingValues {
  std::vector<std::string> spellings;
  double value;

  bool include(std::string_view text) const {
    return std::find(spellings.begin(), spellings.end(), text) != spellings.end();
  }
};

inline Reading read_cell(std::string_view text) {
  // Quotes may enclose spaces that align a number.
  while (!text.empty() && text.front() == ' ') text.remove_prefix(1);
  while (!text.empty() && text.back() == ' ') text.remove_suffix(1);
  const Reading number = read_number(text);
  return number.spelling == Spelling::other ? read_date(text) : number;
}

class BlockParser {
 public:
  BlockParser(const RecordReader& reader, const Dialect& dialect,
              std::vector<ColumnRequest> columns, MissingValues missing)
      : reader_(reader),
        dialect_(dialect),
        columns_(std::move(columns)),
        missing_(std::move(missing)) {}

  // Fills the requests' outputs, and returns each column's groups.
  std::vector<std::vector<CellGroup>> parse(const Runtime& runtime) const {
    const Index rows = length(reader_.block());
    // A few parts for each thread even out their work, if each has rows enough to be worth it.
    const Index count = std::clamp<Index>(rows / 2048, 1, Index{4} * runtime.threads);
    std::vector<Part> parts(count);
    for_each_part(runtime, count, [&](Index k) {
      parts[k] = parse_rows(rows * k / count, rows * (k + 1) / count);
    });
    // Waiting until now reports the first bad record, whichever thread met one first.
    for (const Part& part : parts) {
      if (part.bad_record) throw BadRecord(*part.bad_record);
    }
    std::vector<std::vector<CellGroup>> groups(columns_.size());
    for_each_part(runtime, length(columns_), [&](Index j) {
      add_text_groups(parts, j, groups[j]);
      add_value_groups(parts, j, groups[j]);
    });
    return groups;
  }

 private:
  struct TextCell {
    Field field;
    Index row;
  };

  // One column's cells in a run of rows.
  struct Cells {
    std::array<CellGroup, std::size_t{2} * spelling_count> values;  // unquoted and quoted
    std::vector<TextCell> texts;
  };

  struct Part {
    std::vector<Cells> columns;
    std::optional<BadRecord> bad_record;
  };

  Part parse_rows(Index first, Index end) const {
    Part part{std::vector<Cells>(columns_.size()), std::nullopt};
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      if (columns_[j].groups != nullptr) part.columns[j].texts.reserve(end - first);
    }
    Splitter splitter(dialect_);
    for (Index row = first; row < end; ++row) {
      const Record& record = reader_.block()[row];
      splitter.split(reader_.text_of(record), false);
      if (!splitter.has_right_width()) {
        part.bad_record = BadRecord{"width", record.line, splitter.fields().size(), dialect_.width};
        break;
      }
      for (std::size_t j = 0; j < columns_.size(); ++j)
        add_cell(splitter.fields()[columns_[j].position], row, columns_[j].values, part.columns[j]);
    }
    return part;
  }

  // In a column of values, a cell that is not one is made missing here, and R is shown its text.
  void add_cell(const Field& field, Index row, double* values, Cells& cells) const {
    if (values != nullptr) {
      const Reading reading = missing_.include(field.text) ? Reading{} : read_cell(field.text);
      if (reading.spelling != Spelling::other) {
        values[row] = reading.value;
        const int slot = 2 * static_cast<int>(reading.spelling) + static_cast<int>(field.is_quoted);
        CellGroup& group = cells.values[slot];
        if (group.count++ == 0) group = {field, row, 1, reading.spelling};
        return;
      }
      values[row] = missing_.value;
    }
    cells.texts.push_back({field, row});
  }

  void add_text_groups(const std::vector<Part>& parts, Index j,
                       std::vector<CellGroup>& groups) const {
    std::unordered_map<std::string_view, int> known[2];  // unquoted and quoted
    for (const Part& part : parts) {
      for (const auto& [field, row] : part.columns[j].texts) {
        const auto [entry, is_new] = known[static_cast<int>(field.is_quoted)].try_emplace(
            field.text, static_cast<int>(groups.size()));
        if (is_new) groups.push_back({field, row, 0, read_cell(field.text).spelling});
        ++groups[entry->second].count;
        if (columns_[j].groups != nullptr) columns_[j].groups[row] = entry->second + 1;
      }
    }
  }

  static void add_value_groups(const std::vector<Part>& parts, Index j,
                               std::vector<CellGroup>& groups) {
    for (int slot = 0; slot < 2 * spelling_count; ++slot) {
      CellGroup whole;
      for (const Part& part : parts) {
        const CellGroup& own = part.columns[j].values[slot];
        if (whole.count == 0) {
          whole = own;
        } else {
          whole.count += own.count;
        }
      }
      if (whole.count > 0) groups.push_back(whole);
    }
  }

  const RecordReader& reader_;
  Dialect dialect_;
  std::vector<ColumnRequest> columns_;
  MissingValues missing_;
};

}  // namespace keenglm::csv

#endif
