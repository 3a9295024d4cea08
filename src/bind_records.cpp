// Entry points that find where the records of delimited text end. Parsing them is left to a reader.
#include <fstream>
#include <string_view>

#include "bindings/quotes.h"
#include "bindings/r_values.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

std::string_view to_bytes(SEXP raw) {
  require(TYPEOF(raw) == RAWSXP, "some bytes are not raw");
  return {reinterpret_cast<const char*>(RAW(raw)), static_cast<std::size_t>(Rf_xlength(raw))};
}

Rcpp::RObject to_raw(std::string_view bytes) {
  Rcpp::RObject raw = allocate(RAWSXP, length(bytes));
  if (!bytes.empty()) std::copy(bytes.begin(), bytes.end(), RAW(raw));
  return raw;
}

Quotes to_quotes(SEXP marks) { return {text(marks, "sep").at(0), !text(marks, "quote").empty()}; }

const char* to_path(SEXP path) { return Rf_translateChar(Rf_asChar(path)); }

// The `pending` bytes, and then those of a function `more`, or of a plain `path` from an `offset`.
// R's own reading of a plain file would take half as long as parsing it.
class Pieces {
 public:
  explicit Pieces(SEXP source)
      : unused(to_bytes(field(source, "pending"))), more_(field(source, "more")) {
    if (more_ != R_NilValue) return;
    file_.open(to_path(field(source, "path")), std::ios::binary);
    file_.seekg(static_cast<std::streamoff>(number(source, "offset")));
  }

  // Returns false at the end.
  bool refill() {
    if (unused.empty()) unused = more_ == R_NilValue ? read() : call();
    return !unused.empty();
  }

  bool has_failed() const { return file_.fail() && !file_.eof(); }

  std::string_view unused;
  double bytes_read = 0;  // from the path

 private:
  // It stays in the second cache from reading to writing.
  static constexpr int piece_bytes = 1 << 17;

  std::string_view read() {
    buffer_.resize(piece_bytes);
    file_.read(buffer_.data(), piece_bytes);
    bytes_read += static_cast<double>(file_.gcount());
    return {buffer_.data(), static_cast<std::size_t>(file_.gcount())};
  }

  std::string_view call() {
    given_ = Rcpp::Function(more_)(static_cast<double>(piece_bytes));
    return to_bytes(given_);
  }

  SEXP more_;
  Rcpp::RObject given_;
  std::ifstream file_;
  std::string buffer_;
};

double count_lines(std::string_view bytes, char line_end) {
  double lines = 0;
  for (auto at = bytes.find(line_end); at != std::string_view::npos;
       at = bytes.find(line_end, at + 1))
    ++lines;
  return lines;
}

}  // namespace

// TRUE for each of the increasing `places` that lies outside quoted fields.
SEXP are_unquoted(SEXP places, SEXP bytes, SEXP marks) {
  return guarded([&] {
    const Rcpp::IntegerVector positions(places);
    const std::string_view all = to_bytes(bytes);
    Quotes quotes = to_quotes(marks);
    Rcpp::LogicalVector outside(positions.size());
    for (R_xlen_t k = 0; k < positions.size(); ++k) {
      const int first = k == 0 ? 0 : positions[k - 1];
      quotes.pass(all.substr(first, positions[k] - first));
      outside[k] = static_cast<int>(!quotes.is_open());
    }
    return outside;
  });
}

// Writes a file with the block's `header`, then `least` bytes of the source, and then the rest of
// the record unless that takes them past `most`.
SEXP write_records(SEXP source, SEXP block, SEXP marks) {
  return guarded([&] {
    const auto least = static_cast<std::size_t>(number(block, "least"));
    const auto most = static_cast<std::size_t>(number(block, "most"));
    const char line_end = text(marks, "eol").at(0);
    Pieces pieces(source);
    Quotes quotes = to_quotes(marks);
    std::ofstream out(to_path(field(block, "path")), std::ios::binary);
    out << to_bytes(field(block, "header"));
    std::size_t written = 0;
    double lines = 0;
    bool is_whole = false;
    while (!is_whole && written < most && pieces.refill()) {
      const std::size_t last = written < least ? least - written - 1 : pieces.unused.find(line_end);
      const std::string_view piece =
          pieces.unused.substr(0, std::min(last, pieces.unused.size()) + 1);
      pieces.unused.remove_prefix(piece.size());
      quotes.pass(piece);
      out << piece;
      written += piece.size();
      lines += count_lines(piece, line_end);
      is_whole = written >= least && piece.back() == line_end && !quotes.is_open();
    }
    out.close();
    NamedList result;
    if (quotes.is_open()) result.add("open_quote", static_cast<double>(quotes.opened_at()));
    return result.add("size", static_cast<double>(written))
        .add("lines", lines)
        .add("pending", to_raw(pieces.unused))
        .add("bytes_read", pieces.bytes_read)
        .add("was_read", !pieces.has_failed())
        .add("was_written", !out.fail())
        .done();
  });
}

}  // namespace keenglm
