// A file's text as UTF-8. R undoes any compression, and lends its iconv for other encodings.
#ifndef KEENGLM_CSV_R_FILE_H
#define KEENGLM_CSV_R_FILE_H

#include <cerrno>
#include <cstdint>
#include <fstream>
#include <string>
#include <thread>

#include "bindings/r_values.h"
// After Rcpp, which must be the first to include R's headers.
#include <R_ext/Riconv.h>

namespace keenglm::csv {

// Thrown if the bytes cannot be had or decoded. R words the message, which it chooses by `kind`.
struct BadFile {
  const char* kind;
};

class RFile {
 public:
  // `description` has the `path` of an uncompressed file, which is read here because that is much
  // quicker, or else a function that gives `more` bytes. It also has the `bom_bytes` of a
  // byte-order mark, and an `encoding` unless that is UTF-8.
  explicit RFile(SEXP description) : more_(field(description, "more")) {
    if (more_.isNULL()) {
      file_.open(Rf_translateChar(Rf_asChar(field(description, "path"))), std::ios::binary);
    }
    std::string mark(static_cast<std::size_t>(number(description, "bom_bytes")), '\0');
    if (!mark.empty()) read_bytes(mark.data(), mark.size());
    if (has(description, "encoding")) {
      converter_ = Riconv_open("UTF-8", text(description, "encoding").c_str());
      if (reinterpret_cast<std::intptr_t>(converter_) == -1) throw BadFile{"unknown_encoding"};
    }
  }

  RFile(const RFile&) = delete;
  RFile& operator=(const RFile&) = delete;
  ~RFile() {
    if (converter_ != nullptr) Riconv_close(converter_);
  }

  // If not, any thread may read the file.
  bool needs_r() const { return !more_.isNULL() || converter_ != nullptr; }

  std::size_t read(char* into, std::size_t room) {
    if (std::this_thread::get_id() == r_thread_) Rcpp::checkUserInterrupt();
    return converter_ == nullptr ? read_bytes(into, room) : read_converted(into, room);
  }

 private:
  std::size_t read_bytes(char* into, std::size_t room) {
    if (more_.isNULL()) {
      file_.read(into, static_cast<std::streamsize>(room));
      if (file_.fail() && !file_.eof()) throw BadFile{"unreadable"};
      return static_cast<std::size_t>(file_.gcount());
    }
    const Rcpp::RObject bytes = Rcpp::Function(static_cast<SEXP>(more_))(static_cast<double>(room));
    const auto count = static_cast<std::size_t>(Rf_xlength(bytes));
    require(TYPEOF(bytes) == RAWSXP && count <= room, "a file gave the wrong bytes");
    if (count > 0) std::copy_n(RAW(bytes), count, into);
    return count;
  }

  // A read may end within a character, whose first bytes then wait in `unconverted_`.
  std::size_t read_converted(char* into, std::size_t room) {
    std::size_t room_left = room;
    while (room_left == room) {
      const std::size_t waiting = unconverted_.size();
      // One byte becomes at most four of UTF-8.
      unconverted_.resize(std::max(room / 4, waiting + 1));
      std::size_t left =
          waiting + read_bytes(unconverted_.data() + waiting, unconverted_.size() - waiting);
      unconverted_.resize(left);
      if (left == 0) break;
      const bool has_ended = left == waiting;
      const char* from = unconverted_.data();
      const bool has_stopped =
          Riconv(converter_, &from, &left, &into, &room_left) == static_cast<std::size_t>(-1);
      if (has_stopped && (errno == EILSEQ || has_ended)) throw BadFile{"wrong_encoding"};
      unconverted_.erase(0, unconverted_.size() - left);
    }
    return room - room_left;
  }

  Rcpp::RObject more_;
  std::ifstream file_;
  void* converter_ = nullptr;
  std::string unconverted_;
  std::thread::id r_thread_ = std::this_thread::get_id();
};

}  // namespace keenglm::csv

#endif
