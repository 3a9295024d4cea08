// The fitting code's only view of the rows, whether they are in memory, in chunks or on other
// machines. It asks a source a question, and gets a reply that is summed over all the rows.
#ifndef KEENGLM_CORE_PASS_SOURCE_H
#define KEENGLM_CORE_PASS_SOURCE_H

#include <type_traits>
#include <variant>

#include "core/pass/cluster_rows.h"
#include "core/pass/moved_rows.h"
#include "core/pass/path_requests.h"
#include "core/pass/requests.h"
#include "core/pass/shape_request.h"

namespace keenglm {

template <class... Kinds>
struct RequestKinds {
  using Pointer = std::variant<const Kinds*...>;
  using Owned = std::variant<Kinds...>;
};

// A new kind of request joins this list, and gets an overload of run() that shard.cpp includes.
using Requests = RequestKinds<
    // For any fit.
    SurveyRequest, LevelSignsRequest, MovedRowsRequest, SumsRequest, ProductsRequest,
    WideProductRequest, PairsRequest, RowTotalRequest, ExactScoreRequest,
    // For its steps, its boundary and separation.
    MovementScan, FeasibilityScan, BoundaryScan, RelativeChangeScan, StepLimitScan, LimitScan,
    // For robust covariances.
    ClusterSumsRequest, ClusterRowsRequest,
    // For penalised paths.
    PathSumsRequest, RowScoresRequest, DesignColumnsRequest,
    // For shape parameters.
    ShapeRequest>;
using AnyReply =
    std::variant<Survey, LevelSigns, MovedRows, Sums, Products, Total, Pairs, Scan, ExactSums,
                 ClusterSums, ClusterRows, PathSumsReply, Pieces<RowScores>, Pieces<DesignColumns>>;

class Source {
 public:
  Source() = default;
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  template <class Request>
  typename Request::Reply ask(const Request& request) {
    return std::get<typename Request::Reply>(answer(&request));
  }

  virtual AnyReply answer(Requests::Pointer request) = 0;
  // False if each request costs a round of messages, or of reading files.
  virtual bool is_in_memory() const = 0;
  // Null unless the rows are in memory, and can_lay_out_by_level() allows it.
  virtual LevelRowsPointer rows_by_level(const Linearisation& /*at*/) { return nullptr; }
};

// Replies from different rows merge into the reply for all of them.
template <class Request>
void merge_reply(const Request& request, const AnyReply& any_part, const Kernels& kernels,
                 AnyReply& any_total) {
  using Reply = typename Request::Reply;
  const auto& part = std::get<Reply>(any_part);
  auto& total = std::get<Reply>(any_total);
  if constexpr (std::is_same_v<Reply, Sums>) {
    total.merge(part, kernels);
  } else if constexpr (std::is_same_v<Reply, Scan>) {
    total.merge(part, request.wanted);
  } else if constexpr (std::is_same_v<Reply, Pairs>) {
    total.merge(part, request.most);
  } else {
    total.merge(part);
  }
}

}  // namespace keenglm

#endif
