// Parses the wanted columns of a block of records, with threads. No type is chosen here: each
// column comes back with a count of how its cells are written, from which R chooses.
#ifndef KEENGLM_CSV_BLOCK_PARSER_H
#define KEENGLM_CSV_BLOCK_PARSER_H

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <vector>

#include "core/base/runtime.h"
#include "csv/dates.h"
#include "csv/numbers.h"
#include "csv/record_reader.h"
#include "csv/text_groups.h"

namespace keenglm::csv {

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
      groups[j] = merge_text_groups(parts, j);
      add_value_groups(parts, j, groups[j]);
    });
    return groups;
  }

 private:
  // One column's cells in a run of rows.
  struct Cells {
    std::array<CellGroup, std::size_t{2} * spelling_count> values;  // unquoted and quoted
    TextGroups texts;
  };

  struct Part {
    Index first_row = 0;
    Index end_row = 0;
    std::vector<Cells> columns;
    std::optional<BadRecord> bad_record;
  };

  Part parse_rows(Index first, Index end) const {
    Part part{first, end, std::vector<Cells>(columns_.size()), std::nullopt};
    Splitter splitter(dialect_);
    for (Index row = first; row < end; ++row) {
      const Record& record = reader_.block()[row];
      splitter.split(reader_.text_of(record), false);
      if (!splitter.has_right_width()) {
        part.bad_record = BadRecord{"width", record.line, splitter.fields().size(), dialect_.width};
        break;
      }
      for (std::size_t j = 0; j < columns_.size(); ++j)
        add_cell(splitter.fields()[columns_[j].position], row, columns_[j], part.columns[j]);
    }
    return part;
  }

  void add_cell(const Field& field, Index row, const ColumnRequest& column, Cells& cells) const {
    if (column.groups != nullptr) {
      column.groups[row] = cells.texts.add(field, row, 1);
      return;
    }
    const Reading reading = missing_.include(field.text) ? Reading{} : read_cell(field.text);
    if (reading.spelling == Spelling::other) {
      // R is shown the text, and decides whether it really is a missing value.
      column.values[row] = missing_.value;
      cells.texts.add(field, row, 1);
      return;
    }
    column.values[row] = reading.value;
    const int slot = 2 * static_cast<int>(reading.spelling) + static_cast<int>(field.is_quoted);
    CellGroup& group = cells.values[slot];
    if (group.count++ == 0) group = {field, row, 1, reading.spelling};
  }

  // Each part has numbered its own groups, so its rows are numbered again for the whole block.
  std::vector<CellGroup> merge_text_groups(const std::vector<Part>& parts, Index j) const {
    TextGroups merged;
    int* row_groups = columns_[j].groups;
    for (const Part& part : parts) {
      std::vector<int> positions;
      for (const CellGroup& own : part.columns[j].texts.groups)
        positions.push_back(merged.add(own.first, own.first_row, own.count));
      for (Index row = part.first_row; row_groups != nullptr && row < part.end_row; ++row)
        row_groups[row] = positions[row_groups[row]] + 1;
    }
    for (CellGroup& group : merged.groups) group.spelling = read_cell(group.first.text).spelling;
    return std::move(merged.groups);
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
