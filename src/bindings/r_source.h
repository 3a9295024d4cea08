// The two sources of sums: rows that R holds in memory, and an R function that visits chunks.
#ifndef KEENGLM_BINDINGS_R_SOURCE_H
#define KEENGLM_BINDINGS_R_SOURCE_H

#include <chrono>
#include <memory>

#include "bindings/r_design.h"
#include "bindings/r_family.h"
#include "core/pass/shard.h"
#include "core/pass/wire.h"

namespace keenglm {

// From list(design, response, engine).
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

template <class Message>
Rcpp::RObject to_message(const Message& message) {
  const std::vector<double> numbers = to_wire(message);
  return to_r(Vector(Eigen::Map<const Vector>(numbers.data(), length(numbers))));
}

template <class Message>
Message from_message(SEXP message) {
  require(TYPEOF(message) == REALSXP, "a message is not numeric");
  return from_wire<Message>(REAL_RO(message), Rf_xlength(message));
}

// Times the passes, for the benchmarks.
class MeteredSource final : public Source {
 public:
  explicit MeteredSource(Source& source) : source_(source) {}

  Totals answer(const Request& request) override {
    Totals totals;
    const double taken = time([&] { totals = source_.answer(request); });
    if (request.stride == 1 && !request.intercept_only && request.curvature != Curvature::none)
      curvature_seconds = taken;
    return totals;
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

class CallbackSource final : public Source {
 public:
  explicit CallbackSource(SEXP ask) : ask_(ask) {}

  Totals answer(const Request& request) override {
    const Rcpp::RObject reply = ask_(to_message(request));
    return from_message<Totals>(reply);
  }

 private:
  Rcpp::Function ask_;
};

}  // namespace keenglm

#endif
