// Carries a fit's requests to chunks of its rows, and their replies back.
#include "bindings/r_source.h"
#include "core/pass/wire.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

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

}  // namespace

// In the user's process: passes a request to the R function that asks the workers.
AnyReply CallbackSource::answer(Requests::Pointer request) {
  const Rcpp::RObject reply = ask_(to_message(request));
  return from_message<AnyReply>(reply);
}

// On a worker: answers a request for the rows of one chunk.
SEXP answer(SEXP problem, SEXP request, SEXP settings) {
  return guarded([&] {
    LocalRows rows(problem, settings);
    const auto ask = [&](const auto& asked) { return rows.shard.answer(&asked); };
    return to_message(std::visit(ask, from_message<Requests::Owned>(request)));
  });
}

// Adds up the answers of several chunks or workers, in the order given.
SEXP merge_answers(SEXP request, SEXP answers, SEXP settings) {
  return guarded([&] {
    require(Rf_xlength(answers) > 0, "no chunk has rows");
    const Runtime runtime = to_runtime(settings);
    const auto asked = from_message<Requests::Owned>(request);
    auto total = from_message<AnyReply>(VECTOR_ELT(answers, 0));
    for (R_xlen_t k = 1; k < Rf_xlength(answers); ++k) {
      const auto part = from_message<AnyReply>(VECTOR_ELT(answers, k));
      std::visit([&](const auto& kind) { merge_reply(kind, part, *runtime.kernels, total); },
                 asked);
    }
    return to_message(total);
  });
}

}  // namespace keenglm
