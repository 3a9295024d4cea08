// A request for some of the rows that show a vector not to be a null vector of the large factors.
// The rank of several absorbed factors is found from such rows; see fit/absorbed_rank.h.
#ifndef KEENGLM_CORE_PASS_MOVED_ROWS_H
#define KEENGLM_CORE_PASS_MOVED_ROWS_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/pass/scope.h"

namespace keenglm {

// The first few such rows in each level of the eliminated factor.
struct MovedRows {
  Index most_per_level = 0;
  std::vector<int> levels;  // of each row
  SparseRows rows;          // over the positions in Shape::wide

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.most_per_level, self.levels, self.rows);
  }

  void merge(MovedRows later) {
    if (levels.empty()) std::swap(*this, later);
    if (later.levels.empty()) return;
    Indices counts(*std::max_element(later.levels.begin(), later.levels.end()) + 1);
    for (const int level : levels) {
      if (level < length(counts)) ++counts[level];
    }
    for (Index k = 0; k < length(later.levels); ++k) {
      if (++counts[later.levels[k]] > most_per_level) continue;
      levels.push_back(later.levels[k]);
      rows.append(later.rows.row(k));
    }
  }
};

// Asks for rows x whose product with `direction` is not 0.
struct MovedRowsRequest {
  using Reply = MovedRows;
  Scope rows;
  Vector direction;  // over the positions in Shape::wide, scaled so that a row's terms are about 1
  double level_fraction = 1;  // the rows come from this fraction of the eliminated factor's levels
  Index most_per_level = 0;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.direction, self.level_fraction, self.most_per_level);
  }
};

}  // namespace keenglm

#endif
