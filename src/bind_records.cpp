// Entry points that read delimited text. R/chunk-csv.R says how they are used, and why.
#include <exception>
#include <system_error>
#include <thread>

#include "bindings/r_values.h"
#include "csv/block_parser.h"
#include "csv/r_file.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

std::size_t count_in(SEXP list, const char* name) {
  return static_cast<std::size_t>(number(list, name));
}

// A file and its records. Finding where the next block's records start is work for one thread, and
// so is most of what R does with a block, so the two are done at the same time.
class OpenFile {
 public:
  explicit OpenFile(SEXP description)
      : file_(description),
        records_([this](char* into, std::size_t room) { return file_.read(into, room); },
                 count_in(description, "longest_record")) {}

  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  ~OpenFile() {
    if (ahead_.joinable()) ahead_.join();
  }

  // Waits for any thread that is reading ahead, and throws what that threw.
  csv::RecordReader& records() {
    if (ahead_.joinable()) ahead_.join();
    if (failure_) std::rethrow_exception(failure_);
    return records_;
  }

  // Begins the next call of next_block() on another thread, if the file allows that.
  void read_ahead(const csv::Dialect& dialect, std::size_t most_records, std::size_t most_bytes) {
    if (file_.needs_r() || ahead_.joinable()) return;
    const auto read = [this, dialect, most_records, most_bytes] {
      try {
        records_.next_block(dialect, most_records, most_bytes);
      } catch (...) {
        failure_ = std::current_exception();
      }
    };
    try {
      ahead_ = std::thread(read);
    } catch (const std::system_error&) {
      // The system has no thread to spare, so next_block() does the work.
      return;
    }
  }

  std::size_t next_block(const csv::Dialect& dialect, std::size_t most_records,
                         std::size_t most_bytes) {
    if (!ahead_.joinable()) records_.next_block(dialect, most_records, most_bytes);
    return records().block().size();
  }

 private:
  csv::RFile file_;
  csv::RecordReader records_;
  std::thread ahead_;
  std::exception_ptr failure_;
};

using OpenFilePointer = Rcpp::XPtr<OpenFile>;

csv::Dialect to_dialect(SEXP dialect) {
  return {text(dialect, "sep").at(0),
          !text(dialect, "quote").empty(),
          flag(dialect, "escapes_by_backslash") ? csv::Escape::backslash : csv::Escape::doubled,
          count_in(dialect, "least_fields"),
          count_in(dialect, "width"),
          count_in(dialect, "most_fields")};
}

// Has R signal a fault in the file.
template <class Body>
SEXP guarded_reading(Body&& body) {
  return guarded([&]() -> SEXP {
    csv::BadRecord fault{"", 0};
    try {
      return body();
    } catch (const csv::BadRecord& bad_record) {
      fault = bad_record;
    } catch (const csv::BadFile& bad_file) {
      fault.kind = bad_file.kind;
    }
    const Rcpp::Function abort = Rcpp::Environment::namespace_env("keenglm")["abort_unreadable"];
    return abort(fault.kind, static_cast<double>(fault.line), static_cast<double>(fault.fields),
                 static_cast<double>(fault.width));
  });
}

// The `text` of some fields, and whether each was `quoted`.
template <class FieldAt>
NamedList describe_fields(Index count, FieldAt&& field_at) {
  const Rcpp::RObject texts = allocate(STRSXP, count);
  const Rcpp::RObject quoted = allocate(LGLSXP, count);
  std::string text;
  Rcpp::unwindProtect([&] {
    for (Index k = 0; k < count; ++k) {
      text = csv::unescaped(field_at(k));
      SET_STRING_ELT(texts, k, Rf_mkCharCE(text.c_str(), CE_UTF8));
      LOGICAL(quoted)[k] = static_cast<int>(field_at(k).is_quoted);
    }
    return R_NilValue;
  });
  return NamedList().add("text", texts).add("quoted", quoted);
}

Rcpp::RObject describe_record(const csv::Splitter& splitter, std::int64_t line) {
  const std::vector<csv::Field>& fields = splitter.fields();
  return describe_fields(length(fields), [&](Index k) { return fields[k]; })
      .add("line", static_cast<double>(line))
      .add("escapes_by_backslash", splitter.escape() == csv::Escape::backslash)
      .add("next_line", static_cast<double>(line + splitter.line_count()))
      .done();
}

// Each group's first cell and its `line`, the `count` of its cells, and their `spelling`.
NamedList describe_groups(const std::vector<csv::CellGroup>& groups,
                          const csv::RecordReader& reader) {
  const Rcpp::RObject lines = allocate(REALSXP, length(groups));
  const Rcpp::RObject counts = allocate(REALSXP, length(groups));
  const Rcpp::RObject spellings = allocate(INTSXP, length(groups));
  for (Index k = 0; k < length(groups); ++k) {
    REAL(lines)[k] = static_cast<double>(reader.block()[groups[k].first_row].line);
    REAL(counts)[k] = static_cast<double>(groups[k].count);
    INTEGER(spellings)[k] = static_cast<int>(groups[k].spelling) + 1;
  }
  return describe_fields(length(groups), [&](Index k) { return groups[k].first; })
      .add("line", lines)
      .add("count", counts)
      .add("spelling", spellings);
}

Rcpp::RObject as_r_list(const std::vector<Rcpp::RObject>& items) {
  Rcpp::RObject list = allocate(VECSXP, length(items));
  for (Index k = 0; k < length(items); ++k) SET_VECTOR_ELT(list, k, items[k]);
  return list;
}

}  // namespace

SEXP open_records(SEXP description) {
  return guarded_reading([&] { return OpenFilePointer(new OpenFile(description)); });
}

SEXP close_records(SEXP reader) {
  return guarded([&] {
    OpenFilePointer(reader).release();
    return R_NilValue;
  });
}

SEXP skip_to_line(SEXP reader, SEXP line) {
  return guarded_reading([&] {
    OpenFilePointer(reader)->records().skip_to_line(static_cast<std::int64_t>(Rf_asReal(line)));
    return R_NilValue;
  });
}

// The next records, without moving past them, until they reach the `records` or `bytes` of `most`.
SEXP preview_records(SEXP reader, SEXP dialect, SEXP most) {
  return guarded_reading([&] {
    std::vector<Rcpp::RObject> records;
    std::size_t bytes = 0;
    OpenFilePointer(reader)->records().preview(
        to_dialect(dialect), [&](const csv::Splitter& splitter, std::int64_t line) {
          records.push_back(describe_record(splitter, line));
          bytes += splitter.byte_count();
          return records.size() < count_in(most, "records") && bytes < count_in(most, "bytes");
        });
    return as_r_list(records);
  });
}

// Moves to the next block, which is bounded in the same way, and returns its number of records.
// If `most` has the flag `ahead`, the move is only begun, and the next call completes it.
SEXP next_block(SEXP reader, SEXP dialect, SEXP most) {
  return guarded_reading([&]() -> Rcpp::RObject {
    OpenFile& file = *OpenFilePointer(reader);
    const std::size_t records = count_in(most, "records");
    const std::size_t bytes = count_in(most, "bytes");
    if (flag(most, "ahead")) {
      file.read_ahead(to_dialect(dialect), records, bytes);
      return R_NilValue;
    }
    return to_r(static_cast<double>(file.next_block(to_dialect(dialect), records, bytes)));
  });
}

// All the fields of one of the block's records.
SEXP block_record(SEXP reader, SEXP dialect, SEXP row) {
  return guarded_reading([&] {
    const csv::RecordReader& records = OpenFilePointer(reader)->records();
    const csv::Record& record = records.block().at(Rf_asInteger(row) - 1);
    csv::Splitter splitter(to_dialect(dialect));
    splitter.split(records.text_of(record), false);
    return describe_record(splitter, record.line);
  });
}

// `request` has the columns' `positions`, whether each is wanted `as_text`, and the `na.strings`.
// Each column comes back as its groups of like cells, and `rows`: each row's group, or its value.
SEXP parse_block(SEXP reader, SEXP dialect, SEXP request, SEXP settings) {
  return guarded_reading([&] {
    const csv::RecordReader& records = OpenFilePointer(reader)->records();
    const Rcpp::IntegerVector positions(field(request, "positions"));
    const Rcpp::LogicalVector as_text(field(request, "as_text"));
    std::vector<Rcpp::RObject> columns;
    std::vector<csv::ColumnRequest> requests;
    for (R_xlen_t j = 0; j < positions.size(); ++j) {
      const bool is_text = as_text[j] != 0;
      require(positions[j] >= 1 && positions[j] <= number(dialect, "least_fields"),
              "a column lies outside the records");
      SEXP rows =
          columns.emplace_back(allocate(is_text ? INTSXP : REALSXP, length(records.block())));
      requests.push_back({static_cast<std::size_t>(positions[j] - 1),
                          is_text ? nullptr : REAL(rows), is_text ? INTEGER(rows) : nullptr});
    }
    const csv::BlockParser parser(
        records, to_dialect(dialect), requests,
        {Rcpp::as<std::vector<std::string>>(field(request, "na.strings")), NA_REAL});
    const auto groups = parser.parse(to_runtime(settings));
    for (std::size_t j = 0; j < columns.size(); ++j)
      columns[j] = describe_groups(groups[j], records).add("rows", columns[j]).done();
    return as_r_list(columns);
  });
}

}  // namespace keenglm
