// Sets that can be joined, which give the connected components of a graph. This is union-find with
// path halving (Tarjan and van Leeuwen, 1984).
#ifndef KEENGLM_CORE_BASE_DISJOINT_SETS_H
#define KEENGLM_CORE_BASE_DISJOINT_SETS_H

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/base/types.h"

namespace keenglm {

class DisjointSets {
 public:
  explicit DisjointSets(Index size = 0) : parents_(size) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  // Lists the state, so that it can be sent to another process.
  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.parents_);
  }

  // Returns the smallest member of the set that holds `member`.
  Index find(Index member) {
    while (parents_[member] != member) member = parents_[member] = parents_[parents_[member]];
    return member;
  }

  void join(Index a, Index b) {
    const auto [least, other] = std::minmax({find(a), find(b)});
    parents_[other] = static_cast<int>(least);
  }

  // Also makes every join that was made in `other`.
  void merge(const DisjointSets& other) {
    for (Index member = 0; member < length(parents_); ++member)
      join(member, other.parents_[member]);
  }

 private:
  std::vector<int> parents_;
};

}  // namespace keenglm

#endif
