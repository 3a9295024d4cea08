// The score of a fold's held-out rows, by the measure that the user chose.
#ifndef KEENGLM_CORE_PENALTY_HELD_OUT_H
#define KEENGLM_CORE_PENALTY_HELD_OUT_H

#include <algorithm>
#include <vector>

#include "core/pass/path_requests.h"

namespace keenglm {

// The chance that an event has a higher fitted mean than a non-event, where a tie counts as half.
// It is NaN unless the rows hold both.
inline double area_under_curve(std::vector<RankedRow> rows) {
  const auto is_unknown = [](const RankedRow& row) { return std::isnan(row.mean); };
  if (std::any_of(rows.begin(), rows.end(), is_unknown)) return not_a_number;
  std::stable_sort(rows.begin(), rows.end(),
                   [](const RankedRow& a, const RankedRow& b) { return a.mean < b.mean; });
  double events = 0;
  double non_events = 0;
  double concordant = 0;
  for (auto row = rows.begin(); row != rows.end();) {
    double tied_events = 0;
    double tied_non_events = 0;
    for (const double mean = row->mean; row != rows.end() && row->mean == mean; ++row) {
      tied_events += row->weight * row->y;
      tied_non_events += row->weight * (1 - row->y);
    }
    concordant += tied_events * (non_events + tied_non_events / 2);
    events += tied_events;
    non_events += tied_non_events;
  }
  return concordant / (events * non_events);
}

// A held-out row may get no valid mean, and its deviance is then infinite.
inline double mean_deviance(const HeldOut& sums) {
  return std::fmin(sums.deviance, infinity) / sums.weight;
}

inline double held_out_measure(const HeldOut& sums, Measure measure) {
  if (measure == Measure::deviance) return mean_deviance(sums);
  if (measure == Measure::auc) return area_under_curve(sums.rows);
  return std::fmin(sums.loss, infinity) / sums.weight;
}

}  // namespace keenglm

#endif
