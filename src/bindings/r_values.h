// R values as C++ values and back, and the guard around every entry point.
#ifndef KEENGLM_BINDINGS_R_VALUES_H
#define KEENGLM_BINDINGS_R_VALUES_H

#include <Rcpp/Lightest>
#include <algorithm>
#include <array>
#include <cstring>
#include <new>
#include <string>

#include "core/base/instruction_set.h"
#include "core/base/memory.h"
#include "core/base/runtime.h"
#include "core/base/sparse.h"

namespace keenglm {

// R's symbol for a name. A small fit asks for some hundreds, and R's own table is slow to search,
// so they are cached by the name's address. R never frees a symbol.
inline SEXP symbol(const char* name) {
  static std::array<SEXP, 2039> cache{};
  SEXP& known = cache[reinterpret_cast<std::uintptr_t>(name) % cache.size()];
  if (known == nullptr || std::strcmp(CHAR(PRINTNAME(known)), name) != 0) known = Rf_install(name);
  return known;
}

// The element of a list with this name, or NULL.
inline SEXP field(SEXP list, const char* name) {
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  if (TYPEOF(list) != VECSXP || names == R_NilValue) return R_NilValue;
  const SEXP* first = STRING_PTR_RO(names);
  const SEXP* last = first + Rf_xlength(names);
  // R keeps one copy of each string, so addresses can be compared.
  const SEXP* found = std::find(first, last, PRINTNAME(symbol(name)));
  return found == last ? R_NilValue : VECTOR_ELT(list, found - first);
}

inline bool has(SEXP list, const char* name) { return field(list, name) != R_NilValue; }
inline double number(SEXP list, const char* name) { return Rf_asReal(field(list, name)); }
inline bool flag(SEXP list, const char* name) { return Rf_asLogical(field(list, name)) == 1; }
inline std::string text(SEXP list, const char* name) {
  return Rcpp::as<std::string>(field(list, name));
}

// The R code checks users' input; this keeps a damaged fit from reading stray memory.
inline void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(what);
}

inline Vector to_vector(SEXP x, Index size) {
  require(TYPEOF(x) == REALSXP && Rf_xlength(x) == size, "a vector has the wrong type or length");
  return Eigen::Map<const Vector>(REAL_RO(x), size);
}

inline Matrix to_matrix(SEXP x, Index rows) {
  require(TYPEOF(x) == REALSXP && Rf_nrows(x) == rows, "a matrix has the wrong type or size");
  return Eigen::Map<const Matrix>(REAL_RO(x), rows, Rf_ncols(x));
}

// From the list that R/sparse-rows.R describes.
inline SparseRows to_sparse(SEXP x) {
  SEXP counts = field(x, "counts");
  SEXP columns = field(x, "columns");
  SEXP values = field(x, "values");
  const Index size = Rf_xlength(columns);
  const int width = Rf_asInteger(field(x, "width"));
  require(TYPEOF(counts) == INTSXP && TYPEOF(columns) == INTSXP && TYPEOF(values) == REALSXP &&
              Rf_xlength(values) == size && width >= 0,
          "a sparse matrix has the wrong type");
  Indices starts(Rf_xlength(counts) + 1);
  std::copy_n(INTEGER_RO(counts), Rf_xlength(counts), starts.begin() + 1);
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<int> indices(INTEGER_RO(columns), INTEGER_RO(columns) + size);
  const auto is_column = [&](int column) { return column >= 1 && column <= width; };
  require(std::is_sorted(starts.begin(), starts.end()) && starts.back() == size &&
              std::all_of(indices.begin(), indices.end(), is_column),
          "a sparse matrix has stray entries");
  for (int& column : indices) --column;
  return {width, std::move(starts), std::move(indices), {REAL_RO(values), REAL_RO(values) + size}};
}

// A vector whose values are not set. R reports a lack of memory by a jump that skips C++
// destructors, so a large one is allocated under a guard that runs them.
inline Rcpp::RObject allocate(SEXPTYPE type, Index size) {
  if (size < 1000) return Rf_allocVector(type, size);
  Rcpp::RObject x = Rcpp::unwindProtect([&] { return Rf_allocVector(type, size); });
  if (type == REALSXP) ask_for_huge_pages(REAL(x), size);
  return x;
}

inline Rcpp::RObject allocate_matrix(Index rows, Index columns) {
  Rcpp::RObject x = allocate(REALSXP, rows * columns);
  const Rcpp::Shield<SEXP> sides(Rf_allocVector(INTSXP, 2));
  INTEGER(sides)[0] = static_cast<int>(rows);
  INTEGER(sides)[1] = static_cast<int>(columns);
  Rf_setAttrib(x, R_DimSymbol, sides);
  return x;
}

inline Rcpp::RObject to_r(const Vector& values) {
  Rcpp::RObject x = allocate(REALSXP, values.size());
  std::copy_n(values.data(), values.size(), REAL(x));
  return x;
}

inline Rcpp::RObject to_r(const Matrix& values) {
  Rcpp::RObject x = allocate_matrix(values.rows(), values.cols());
  std::copy_n(values.data(), values.size(), REAL(x));
  return x;
}

// Positions count from 1 in R. They are doubles, because data in chunks may have more rows than an
// integer can count.
inline Rcpp::RObject to_r(const Indices& indices) {
  Rcpp::RObject x = allocate(REALSXP, length(indices));
  for (Index k = 0; k < length(indices); ++k) REAL(x)[k] = static_cast<double>(indices[k] + 1);
  return x;
}

inline Rcpp::RObject to_r(double value) { return Rf_ScalarReal(value); }
inline Rcpp::RObject to_r(bool value) { return Rf_ScalarLogical(static_cast<int>(value)); }
inline Rcpp::RObject to_r(const char* value) { return Rf_mkString(value); }
inline Rcpp::RObject to_r(const Rcpp::RObject& value) { return value; }
inline Rcpp::RObject to_r(const SparseRows& matrix);

// Collects named values for R. They wait in a pairlist, so that protecting its head protects them
// all. The result takes them out of it, so a NamedList gives only one result.
class NamedList {
 public:
  template <class Value>
  NamedList& add(const char* name, const Value& value) {
    last_ = SETCDR(last_, Rf_cons(to_r(value), R_NilValue));
    SET_TAG(last_, symbol(name));
    return *this;
  }

  Rcpp::RObject done() {
    const Index size = Rf_xlength(CDR(head_));
    Rcpp::RObject list = Rf_allocVector(VECSXP, size);
    const Rcpp::Shield<SEXP> names(Rf_allocVector(STRSXP, size));
    Index k = 0;
    hand_over([&](SEXP name, SEXP value) {
      SET_STRING_ELT(names, k, PRINTNAME(name));
      SET_VECTOR_ELT(list, k++, value);
    });
    Rf_setAttrib(list, R_NamesSymbol, names);
    return list;
  }

  // R finds a name in an environment several times as fast as in a long list.
  Rcpp::RObject as_environment() {
    Rcpp::RObject environment = R_NewEnv(R_EmptyEnv, TRUE, 2 * Rf_length(head_));
    hand_over([&](SEXP name, SEXP value) { Rf_defineVar(name, value, environment); });
    return environment;
  }

 private:
  // A value that stayed in the pairlist would count as shared, and R would copy it to change it.
  template <class Take>
  void hand_over(Take&& take) {
    for (SEXP cell = CDR(head_); cell != R_NilValue; cell = CDR(cell)) {
      take(TAG(cell), CAR(cell));
      SETCAR(cell, R_NilValue);
    }
  }

  Rcpp::RObject head_ = Rf_cons(R_NilValue, R_NilValue);
  SEXP last_ = head_;
};

inline Rcpp::RObject to_r(const SparseRows& matrix) {
  const Rcpp::RObject counts = allocate(INTSXP, matrix.rows());
  const Rcpp::RObject columns = allocate(INTSXP, matrix.nonzeros());
  const Rcpp::RObject values = allocate(REALSXP, matrix.nonzeros());
  int* count = INTEGER(counts);
  int* column = INTEGER(columns);
  double* value = REAL(values);
  for (Index i = 0; i < matrix.rows(); ++i) {
    *count++ = static_cast<int>(matrix.row(i).size());
    for (const auto entry : matrix.row(i)) {
      *column++ = static_cast<int>(entry.column + 1);
      *value++ = entry.value;
    }
  }
  return NamedList()
      .add("counts", counts)
      .add("columns", columns)
      .add("values", values)
      .add("width", static_cast<double>(matrix.columns()))
      .done();
}

// From the list that runtime_settings() makes in R.
inline Runtime to_runtime(SEXP settings) {
  const auto poll = [] {
    Rcpp::unwindProtect([] {
      R_CheckUserInterrupt();
      return R_NilValue;
    });
  };
  return {&choose_kernels(text(settings, "instruction_set")),
          Rf_asInteger(field(settings, "threads")), poll};
}

// Turns the core's exceptions into the package's conditions.
template <class Body>
SEXP guarded(Body&& body) {
  BEGIN_RCPP
  std::string kind;
  std::string message;
  try {
    return body();
  } catch (const NumericalError& error) {
    kind = "numerical";
    message = error.what();
  } catch (const TooWide& error) {
    kind = "width";
    message = error.what();
  } catch (const std::logic_error& error) {
    kind = "damaged";
    message = error.what();
  } catch (const std::bad_alloc&) {
    kind = "memory";
  }
  const Rcpp::Function abort = Rcpp::Environment::namespace_env("keenglm")["abort_core"];
  abort(kind, message);
  END_RCPP
}

}  // namespace keenglm

#endif
