// The two ways in which the core reaches a problem's rows: directly, when R holds them in memory,
// or through an R function that visits chunks.
#ifndef KEENGLM_BINDINGS_R_SOURCE_H
#define KEENGLM_BINDINGS_R_SOURCE_H

#include <chrono>
#include <memory>
#include <optional>

#include "bindings/r_design.h"
#include "bindings/r_family.h"
#include "core/pass/shard.h"

namespace keenglm {

// The rows of a problem in memory; R/fit-core.R describes that list.
struct LocalRows {
  Runtime runtime;
  std::unique_ptr<Family> family;
  Index count;
  Shard shard;

  LocalRows(SEXP problem, SEXP settings)
      : runtime(to_runtime(settings)),
        family(to_family(field(problem, "engine"), *runtime.kernels)),
        count(static_cast<Index>(number(field(problem, "design"), "rows"))),
        shard(to_design(field(problem, "design")), to_response(field(problem, "response"), count),
              *family, runtime) {}
};

// Times the passes, for the benchmarks.
class MeteredSource final : public Source {
 public:
  explicit MeteredSource(Source& source) : source_(source) {}

  AnyReply answer(Requests::Pointer request) override {
    AnyReply reply;
    const double taken = time([&] { reply = source_.answer(request); });
    if (const auto* sums = std::get_if<const SumsRequest*>(&request)) {
      const Scope& rows = (*sums)->rows;
      if (rows.stride == 1 && !rows.intercept_only && (*sums)->curvature != Curvature::none)
        curvature_seconds = taken;
    }
    return reply;
  }

  bool is_in_memory() const override { return source_.is_in_memory(); }
  LevelRowsPointer rows_by_level(const Linearisation& at) override {
    return source_.rows_by_level(at);
  }

  template <class Work>
  double time(Work&& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    const double taken =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    seconds += taken;
    return taken;
  }

  double seconds = 0;
  double curvature_seconds = 0;  // of the last full pass with a curvature

 private:
  Source& source_;
};

// Defined in bind_chunks.cpp.
class CallbackSource final : public Source {
 public:
  explicit CallbackSource(SEXP ask) : ask_(ask) {}

  AnyReply answer(Requests::Pointer request) override;
  bool is_in_memory() const override { return false; }

 private:
  Rcpp::Function ask_;
};

// The rows of any problem. For chunks, the problem has a function `ask` and a design with no rows,
// which still describes the columns.
struct AnyRows : LocalRows {
  std::optional<CallbackSource> chunks;

  AnyRows(SEXP problem, SEXP settings) : LocalRows(problem, settings) {
    if (has(problem, "ask")) chunks.emplace(field(problem, "ask"));
  }

  Source& source() { return chunks ? *chunks : static_cast<Source&>(shard); }
};

}  // namespace keenglm

#endif
