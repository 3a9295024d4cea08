// Answers the scans that scan_requests.h describes. Each computes a number for each row, and finds
// the extremes and the rows with the lowest numbers.
#ifndef KEENGLM_CORE_PASS_SCAN_PASS_H
#define KEENGLM_CORE_PASS_SCAN_PASS_H

#include <algorithm>
#include <functional>

#include "core/pass/requests.h"
#include "core/pass/row_state.h"

namespace keenglm {

class ScanWorker {
 public:
  // The scan's own work on a block of rows. It calls record() for each row that has a number.
  using Examine = std::function<void(ScanWorker&)>;

  struct RawVectors {
    Vector beta;
    Vector direction;
    Vector fingerprint;
  };

  ScanWorker(const Pass& pass, const Selection& wanted, const RawVectors& raw,
             const Examine& examine)
      : state(pass),
        pass_(pass),
        wanted_(wanted),
        raw_(raw),
        examine_(examine),
        bar_(wanted.cutoff) {}

  void add(RowRange range) {
    if (!state.load(range)) return;
    state.predict(raw_.beta);
    if (raw_.direction.size() > 0) state.x.product(raw_.direction.data(), movement);
    if (wanted_.most_constraints > 0) state.x.product(raw_.fingerprint.data(), fingerprint_);
    examine_(*this);
    if (length(scan_.constraints) > 4 * wanted_.most_constraints) thin_constraints();
  }

  void move_sums_to(Scan& total) {
    total.merge(scan_, wanted_);
    scan_ = Scan();
    bar_ = wanted_.cutoff;
  }

  void record(int i, double value, int end = 0) {
    scan_.lowest = std::min(scan_.lowest, value);
    scan_.highest = std::max(scan_.highest, value);
    scan_.squares += value * value;
    if (value < wanted_.cutoff) select(i, value, end);
  }

  RowState state;
  RowValues movement;

 private:
  void select(int i, double value, int end) {
    const Index row = pass_.response.first_row + state.x.range().first + i;
    ++scan_.count;
    if (length(scan_.listed) < wanted_.most_listed) scan_.listed.push_back(row);
    if (wanted_.most_constraints == 0 || !(value < bar_)) return;
    const RowConstraint found{value,
                              fingerprint_[i],
                              row,
                              end,
                              state.recession_sign(i),
                              pass_.range.ends()[end].attracts(state.y[i]),
                              state.offset[i],
                              {}};
    if (scan_.constraints.empty() || scan_.constraints.back().identity() != found.identity())
      scan_.constraints.push_back(found);
  }

  // Keeps the lowest rows so far, and raises the bar for later ones.
  void thin_constraints() {
    scan_.keep_lowest(wanted_.most_constraints);
    if (length(scan_.constraints) == wanted_.most_constraints)
      bar_ = scan_.constraints.back().value;
  }

  const Pass& pass_;
  const Selection& wanted_;
  const RawVectors& raw_;
  const Examine& examine_;
  RowValues fingerprint_;
  Scan scan_;
  double bar_;  // a row must be below this to become a constraint
};

inline Scan scan_blocks(const Pass& pass, const ScanRequest& request,
                        const ScanWorker::Examine& examine) {
  const Design& design = pass.design;
  const auto to_raw = [&](const Vector& beta) {
    return beta.size() == 0 ? beta : design.to_raw(beta);
  };
  // Constraints always need a fingerprint, even that of a design with no columns.
  const ScanWorker::RawVectors raw{
      to_raw(request.beta), to_raw(request.direction),
      request.wanted.most_constraints > 0 ? design.to_raw(request.wanted.fingerprint) : Vector()};
  Scan scan;
  sweep_rows(
      pass.runtime, pass.plan(design.shape.score_cost, 50 * request.wanted.most_constraints),
      [&] { return ScanWorker(pass, request.wanted, raw, examine); },
      [&](ScanWorker& worker) { worker.move_sums_to(scan); });
  if (scan.constraints.empty()) return scan;
  // Only the rows that were chosen in the end are read out of the design.
  RowBlock block(design, pass.kernels());
  SparseSum sum(design.shape.columns);
  for (RowConstraint& constraint : scan.constraints) {
    block.load({constraint.row - pass.response.first_row, 1});
    block.for_each_in_row(0, [&](Index k, double z) { sum.add(design.map.row(k), z); });
    sum.end_row(constraint.x.emplace(design.shape.columns));
  }
  return scan;
}

// Calls examine(worker, i) for each row in scope.
template <class Examine>
Scan scan_rows(const Pass& pass, const ScanRequest& request, Examine&& examine) {
  return scan_blocks(pass, request, [&](ScanWorker& worker) {
    for (int i = 0; i < worker.state.count(); ++i) {
      if (worker.state.prior[i] > 0) examine(worker, i);
    }
  });
}

// Calls examine(worker, i, end, its number) for each row in scope and each boundary.
template <class Examine>
Scan scan_boundaries(const Pass& pass, const ScanRequest& request, Examine&& examine) {
  return scan_rows(pass, request, [&](ScanWorker& worker, int i) {
    for (int k = 0; k < 2; ++k) {
      if (pass.range.ends()[k].is_boundary()) examine(worker, i, pass.range.ends()[k], k);
    }
  });
}

inline Scan run(const Pass& pass, const MovementScan& request) {
  return scan_rows(pass, request, [&](ScanWorker& worker, int i) {
    const RowState& state = worker.state;
    worker.record(i, worker.movement[i] *
                         (request.by_sign ? state.recession_sign(i) : std::sqrt(state.prior[i])));
  });
}

inline Scan run(const Pass& pass, const RelativeChangeScan& request) {
  return scan_rows(pass, request, [&](ScanWorker& worker, int i) {
    const double size = std::max(std::abs(worker.state.eta[i]), request.unitless ? 1.0 : 0.0);
    if (request.unitless || size > request.least_size)
      worker.record(i, std::abs(worker.movement[i]) / size);
  });
}

inline Scan run(const Pass& pass, const FeasibilityScan& request) {
  return scan_boundaries(pass, request, [&](ScanWorker& worker, int i, const RangeEnd& end, int k) {
    const double eta = worker.state.eta[i];
    const double required =
        request.clearance.required(end.distance(eta), end.attracts(worker.state.y[i]));
    // Only half the clearance is demanded, so that rounding does not flag a row that a step met.
    worker.record(i, end.distance(eta + worker.movement[i]) - required / 2, k);
  });
}

inline Scan run(const Pass& pass, const BoundaryScan& request) {
  return scan_boundaries(pass, request, [&](ScanWorker& worker, int i, const RangeEnd& end, int k) {
    const bool attracted = end.attracts(worker.state.y[i]);
    const double margin = attracted ? request.attracted_margin : request.other_margin;
    worker.record(i, end.distance(worker.state.eta[i]) - margin, k);
  });
}

inline Scan run(const Pass& pass, const StepLimitScan& request) {
  // As with a boundary, a step takes a row at most this share of the way to a pole.
  constexpr double most_closed = 0.9;
  return scan_rows(pass, request, [&](ScanWorker& worker, int i) {
    const double eta = worker.state.eta[i];
    const double movement = worker.movement[i];
    if (pass.range.has_pole() && eta * movement < 0)
      worker.record(i, -most_closed * eta / movement);
    // A row may move any distance in the direction in which it is fitted ever better.
    const double way = movement > 0 ? 1 : -1;
    if (std::abs(movement) <= request.radius || worker.state.recession_sign(i) == way) return;
    const double to_typical = std::max(way * (request.rows.typical.eta - eta), 0.0);
    worker.record(i, (to_typical + request.radius) / std::abs(movement));
  });
}

inline Scan run(const Pass& pass, const LimitScan& request) {
  return scan_rows(pass, request, [&](ScanWorker& worker, int i) {
    const double sign = worker.state.recession_sign(i);
    if (sign * worker.movement[i] <= 1) return;
    const double target = request.rows.typical.eta + sign * request.distance;
    worker.record(i, (worker.state.eta[i] - target) / worker.movement[i]);
  });
}

}  // namespace keenglm

#endif
