// Probes look along a direction for the rows that limit it.
#ifndef KEENGLM_CORE_PASS_PROBE_PASS_H
#define KEENGLM_CORE_PASS_PROBE_PASS_H

#include <algorithm>

#include "core/pass/row_state.h"
#include "core/pass/totals.h"

namespace keenglm {

class ProbeWorker {
 public:
  ProbeWorker(const Pass& pass, const Vector& raw_direction, const Vector& raw_fingerprint)
      : pass_(pass),
        request_(pass.request),
        raw_direction_(raw_direction),
        raw_fingerprint_(raw_fingerprint),
        state_(pass),
        bar_(pass.request.cutoff) {}

  void add(RowRange range) {
    state_.load(range);
    if (state_.is_empty()) return;
    state_.x.product(raw_direction_, movement_);
    if (request_.candidates > 0) state_.x.product(raw_fingerprint_, fingerprint_);
    for (int i = 0; i < range.count; ++i) {
      if (state_.prior[i] > 0) examine(i);
    }
    if (length(findings_.candidates) > 4 * request_.candidates) thin_candidates();
  }

  void pour_into(Findings& total) {
    total.merge(findings_, request_);
    findings_ = Findings();
    bar_ = request_.cutoff;
  }

 private:
  void examine(int i) {
    switch (request_.task) {
      case Task::movement:
        return record(i, std::sqrt(state_.prior[i]) * movement_[i]);
      case Task::pulled_movement:
        return record(i, state_.pull(i) * movement_[i]);
      case Task::step_room:
        return examine_room(i);
      case Task::escape:
        return examine_escape(i);
      default:
        return examine_walls(i);
    }
  }

  void examine_walls(int i) {
    for (int k = 0; k < 2; ++k) {
      const RangeEnd& end = pass_.range.ends()[k];
      if (!end.is_wall()) continue;
      const double distance = end.distance(state_.eta[i]);
      const bool attracted = end.attracts(state_.y[i]);
      if (request_.task == Task::wall_contact) {
        if (attracted || request_.from_outside) record(i, distance - request_.margin, k);
        continue;
      }
      // Half the clearance is slack for rounding.
      const double required =
          required_clearance(distance, attracted, request_.margin, request_.from_outside);
      record(i, end.distance(state_.eta[i] + movement_[i]) - required / 2, k);
    }
  }

  // Moving a row the way it is pulled does no harm, however far.
  void examine_room(int i) {
    const double way = movement_[i] > 0 ? 1 : -1;
    if (std::abs(movement_[i]) <= request_.margin || state_.pull(i) == way) return;
    const double to_typical = std::max(way * (request_.typical.eta - state_.eta[i]), 0.0);
    record(i, (to_typical + request_.margin) / std::abs(movement_[i]));
  }

  // `margin` is how far from the typical eta a separated row should end up.
  void examine_escape(int i) {
    const double pull = state_.pull(i);
    if (pull * movement_[i] <= 1) return;
    const double target = request_.typical.eta + pull * request_.margin;
    record(i, (state_.eta[i] - target) / movement_[i]);
  }

  void record(int i, double value, int end = 0) {
    findings_.lowest = std::min(findings_.lowest, value);
    findings_.highest = std::max(findings_.highest, value);
    findings_.squares += value * value;
    if (!(value < request_.cutoff)) return;
    const Index row = pass_.response.first_row + state_.x.range().first + i;
    ++findings_.marked_count;
    if (length(findings_.marked) < request_.marks) findings_.marked.push_back(row);
    if (request_.candidates > 0 && value < bar_) {
      findings_.candidates.push_back({value,
                                      fingerprint_[i],
                                      row,
                                      end,
                                      state_.pull(i),
                                      pass_.range.ends()[end].attracts(state_.y[i]),
                                      state_.offset[i],
                                      {}});
    }
  }

  void thin_candidates() {
    findings_.keep_lowest(request_.candidates);
    if (length(findings_.candidates) == request_.candidates)
      bar_ = findings_.candidates.back().value;
  }

  const Pass& pass_;
  const Request& request_;
  const Vector& raw_direction_;
  const Vector& raw_fingerprint_;
  RowState state_;
  RowValues movement_;
  RowValues fingerprint_;
  Findings findings_;
  double bar_;  // a candidate must be below this to make the list
};

inline Findings run_probe(const Pass& pass) {
  const Vector raw_direction = pass.raw(pass.request.direction);
  const Vector raw_fingerprint = pass.raw(pass.request.fingerprint);
  Findings findings;
  sweep_rows(
      pass.runtime, pass.plan(pass.design.shape.score_cost),
      [&] { return ProbeWorker(pass, raw_direction, raw_fingerprint); },
      [&](ProbeWorker& worker) { worker.pour_into(findings); });
  if (findings.candidates.empty()) return findings;
  RowBlock block(pass.design, *pass.runtime.kernels);
  for (Candidate& candidate : findings.candidates) {
    block.load({candidate.row - pass.response.first_row, 1});
    candidate.x = block.first_row();
  }
  return findings;
}

}  // namespace keenglm

#endif
