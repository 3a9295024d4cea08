// Entry points that keep columns in a file. The file is mapped rather than read back, so a pass
// copies nothing and touches only the columns and rows that it needs.
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#ifndef _WIN32
#include <sys/mman.h>
#endif

#include "bindings/entry_points.h"
// After Rinternals.h, on which it depends.
#include <R_ext/Altrep.h>

// An R error leaves a function without running C++ destructors, so no object here needs one.
namespace keenglm {
namespace {

R_altrep_class_t mapped_reals;
R_altrep_class_t mapped_integers;
R_altrep_class_t mapped_logicals;

// Each column starts on a cache line.
constexpr std::size_t alignment = 64;

std::size_t padding(std::size_t bytes) { return -bytes % alignment; }
std::size_t value_bytes(SEXP column) {
  return TYPEOF(column) == REALSXP ? sizeof(double) : sizeof(int);
}
std::size_t to_size(SEXP number) { return static_cast<std::size_t>(Rf_asReal(number)); }

// NOLINTNEXTLINE(concurrency-mt-unsafe): only R's thread comes here
[[noreturn]] void fail() { Rf_error("%s", std::strerror(errno)); }

std::FILE* open_file(SEXP path, const char* mode) {
  std::FILE* file = std::fopen(Rf_translateChar(Rf_asChar(path)), mode);
  if (file == nullptr) fail();
  return file;
}

#ifdef _WIN32
// Windows has no mmap(), so there the file is read.
void* map_bytes(std::FILE* file, std::size_t bytes) {
  void* start = std::malloc(bytes);
  if (start != nullptr && std::fread(start, 1, bytes, file) == bytes) return start;
  std::free(start);
  return nullptr;
}
void unmap_bytes(void* start, std::size_t /*bytes*/) { std::free(start); }
#else
void* map_bytes(std::FILE* file, std::size_t bytes) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE, fileno(file), 0);
  return start == MAP_FAILED ? nullptr : start;
}
void unmap_bytes(void* start, std::size_t bytes) { munmap(start, bytes); }
#endif

// A mapping is an external pointer whose tag is its size.
void release(SEXP mapping) {
  void* start = R_ExternalPtrAddr(mapping);
  if (start != nullptr) unmap_bytes(start, to_size(R_ExternalPtrTag(mapping)));
  R_ClearExternalPtr(mapping);
}

// A mapped column is an ALTREP vector: R asks the next two functions for its length and values. Its
// two data fields are the mapping, and c(first byte, length).
R_xlen_t column_length(SEXP column) {
  return static_cast<R_xlen_t>(REAL(R_altrep_data2(column))[1]);
}

void* column_values(SEXP column, Rboolean /*writeable*/) {
  auto* start = static_cast<char*>(R_ExternalPtrAddr(R_altrep_data1(column)));
  if (start == nullptr) Rf_error("a chunk's column was used after its pass");
  return start + to_size(R_altrep_data2(column));
}

const void* column_values_to_read(SEXP column) { return column_values(column, FALSE); }

}  // namespace

// Returns each column's first byte, and then the size of the file.
SEXP write_columns(SEXP columns, SEXP path) {
  const R_xlen_t count = Rf_xlength(columns);
  SEXP starts = PROTECT(Rf_allocVector(REALSXP, count + 1));
  // Asking for the values of a compact vector such as 1:n allocates them, which may raise an error.
  // That is done before the file is opened, so that the file is never left open.
  for (R_xlen_t j = 0; j < count; ++j) DATAPTR_RO(VECTOR_ELT(columns, j));
  // Writing 2 MB at a time lets the system cache the file in huge pages, which are quick to map.
  constexpr std::size_t huge_page = std::size_t{1} << 21;
  std::FILE* file = open_file(path, "wb");
  // The buffer is not taken from R, where it would bring on garbage collections.
  auto* buffer = static_cast<char*>(std::malloc(huge_page));
  static_cast<void>(std::setvbuf(file, buffer, _IOFBF, huge_page));
  const char zeros[alignment] = {};
  std::size_t size = 0;
  bool written = true;
  for (R_xlen_t j = 0; j < count && written; ++j) {
    SEXP column = VECTOR_ELT(columns, j);
    const std::size_t bytes = value_bytes(column) * Rf_xlength(column);
    written = std::fwrite(DATAPTR_RO(column), 1, bytes, file) == bytes &&
              std::fwrite(zeros, 1, padding(bytes), file) == padding(bytes);
    REAL(starts)[j] = static_cast<double>(size);
    size += bytes + padding(bytes);
  }
  REAL(starts)[count] = static_cast<double>(size);
  written = std::fclose(file) == 0 && written;
  std::free(buffer);
  if (!written) fail();
  UNPROTECT(1);
  return starts;
}

// R has checked that the file has this size.
SEXP map_file(SEXP path, SEXP size) {
  SEXP mapping = PROTECT(R_MakeExternalPtr(nullptr, size, R_NilValue));
  R_RegisterCFinalizer(mapping, release);
  std::FILE* file = open_file(path, "rb");
  R_SetExternalPtrAddr(mapping, map_bytes(file, to_size(size)));
  static_cast<void>(std::fclose(file));
  if (R_ExternalPtrAddr(mapping) == nullptr) fail();
  UNPROTECT(1);
  return mapping;
}

SEXP unmap_file(SEXP mapping) {
  release(mapping);
  return R_NilValue;
}

// `type` is an empty vector, `place` is c(first byte, length), and `attributes` is a named list.
SEXP mapped_column(SEXP mapping, SEXP type, SEXP place, SEXP attributes) {
  const R_altrep_class_t whole = TYPEOF(type) == LGLSXP ? mapped_logicals : mapped_integers;
  SEXP column =
      PROTECT(R_new_altrep(TYPEOF(type) == REALSXP ? mapped_reals : whole, mapping, place));
  SEXP names = PROTECT(Rf_getAttrib(attributes, R_NamesSymbol));
  for (R_xlen_t k = 0; k < Rf_xlength(attributes); ++k)
    Rf_setAttrib(column, Rf_installChar(STRING_ELT(names, k)), VECTOR_ELT(attributes, k));
  UNPROTECT(2);
  return column;
}

void register_mapped_columns(DllInfo* library) {
  mapped_reals = R_make_altreal_class("mapped_reals", "keenglm", library);
  mapped_integers = R_make_altinteger_class("mapped_integers", "keenglm", library);
  mapped_logicals = R_make_altlogical_class("mapped_logicals", "keenglm", library);
  const R_altrep_class_t classes[] = {mapped_reals, mapped_integers, mapped_logicals};
  for (const R_altrep_class_t mapped : classes) {
    R_set_altrep_Length_method(mapped, column_length);
    R_set_altvec_Dataptr_method(mapped, column_values);
    R_set_altvec_Dataptr_or_null_method(mapped, column_values_to_read);
  }
}

}  // namespace keenglm
