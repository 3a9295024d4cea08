// Threads and interrupts. Work is cut into parts that do not depend on the thread count, and
// parts are merged in order, so results are the same to the bit with any number of threads.
#ifndef KEENGLM_CORE_BASE_RUNTIME_H
#define KEENGLM_CORE_BASE_RUNTIME_H

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <memory>
#include <thread>

#include "core/base/crew.h"
#include "core/base/types.h"
#include "kernels/kernels.h"

namespace keenglm {

struct Runtime {
  const Kernels* kernels;
  int threads;
  // Throws if the user has interrupted. Only ever called on the thread that entered the core.
  std::function<void()> poll;
  std::shared_ptr<Crew> crew = std::make_shared<Crew>();
};

// Lets a worker learn, between blocks of rows, that it should stop.
class Checkpoint {
 public:
  struct Cancelled {};

  Checkpoint(const std::function<void()>* poll, const std::atomic<bool>& cancelled)
      : poll_(poll), cancelled_(cancelled) {}

  void operator()() {
    if (cancelled_.load(std::memory_order_relaxed)) throw Cancelled{};
    if (poll_ == nullptr) return;
    const auto now = Clock::now();
    if (now - last_poll_ < std::chrono::milliseconds(20)) return;
    last_poll_ = now;
    (*poll_)();
  }

 private:
  using Clock = std::chrono::steady_clock;
  const std::function<void()>* poll_;
  const std::atomic<bool>& cancelled_;
  Clock::time_point last_poll_ = Clock::now();
};

// Hands out parts, and the turns to merge them.
class Schedule {
 public:
  explicit Schedule(Index parts) : parts_(parts) {}

  template <class Work, class Merge>
  void serve(Checkpoint& checkpoint, Work&& work, Merge&& merge) {
    for (Index part = next_++; part < parts_; part = next_++) {
      work(part);
      wait_for(part, checkpoint);
      merge();
      merged_.store(part + 1, std::memory_order_release);
    }
  }

  // For parts that share no result, and so need not wait their turn.
  template <class Work>
  void serve(Checkpoint& checkpoint, Work&& work) {
    for (Index part = next_++; part < parts_; part = next_++) {
      checkpoint();
      work(part);
      ++merged_;
    }
  }

  void wait_for(Index merged_parts, Checkpoint& checkpoint) const {
    while (merged_.load(std::memory_order_acquire) != merged_parts) {
      checkpoint();
      std::this_thread::yield();
    }
  }

 private:
  Index parts_;
  std::atomic<Index> next_{0};
  std::atomic<Index> merged_{0};
};

// Runs `serve` on each thread.
inline void run_parts(const Runtime& runtime, Index parts,
                      const std::function<void(Schedule&, Checkpoint&)>& serve) {
  if (parts == 0) return;
  Schedule schedule(parts);
  std::atomic<bool> cancelled{false};
  std::exception_ptr failure;
  const auto guarded = [&](const std::function<void()>* poll) {
    try {
      Checkpoint checkpoint(poll, cancelled);
      serve(schedule, checkpoint);
      if (poll != nullptr) schedule.wait_for(parts, checkpoint);
    } catch (...) {
      // Only the first failure is real; the others are its Cancelled echoes.
      if (!cancelled.exchange(true)) failure = std::current_exception();
    }
  };
  const Index helpers = std::min<Index>(runtime.threads, parts) - 1;
  if (helpers > 0) {
    runtime.crew->run(
        helpers, [&] { guarded(nullptr); }, [&] { guarded(&runtime.poll); });
  } else {
    guarded(&runtime.poll);
  }
  if (failure) std::rethrow_exception(failure);
}

inline void for_each_part(const Runtime& runtime, Index parts,
                          const std::function<void(Index)>& work) {
  run_parts(runtime, parts,
            [&](Schedule& schedule, Checkpoint& checkpoint) { schedule.serve(checkpoint, work); });
}

struct RowRange {
  Index first;
  int count;
  int padded() const { return round_up(count, row_multiple); }
};

// Rows enough to be worth a thread, and to outweigh merging sums of `merged_size` numbers.
inline Index least_part_rows(double row_cost, Index merged_size = 0) {
  return static_cast<Index>((3e5 + 20.0 * static_cast<double>(merged_size)) / row_cost);
}

// Which blocks of rows a sweep visits, and how they are grouped into parts.
class RowPlan {
 public:
  // A part has at least `least_rows`, so that merging it costs little beside computing it.
  // Only every `stride`-th block is visited.
  RowPlan(Index rows, Index least_rows, Index stride = 1)
      : rows_(rows),
        stride_(stride),
        blocks_((rows + block_rows * stride - 1) / (block_rows * stride)) {
    constexpr Index most_parts = 64;
    parts_ =
        std::clamp<Index>(blocks_ * block_rows / std::max<Index>(least_rows, 1), 1, most_parts);
    if (parts_ > 2) parts_ -= parts_ % 2;
  }

  Index parts() const { return parts_; }

  template <class Visit>
  void visit(Index part, Checkpoint& checkpoint, Visit&& visit_block) const {
    for (Index block = blocks_ * part / parts_; block < blocks_ * (part + 1) / parts_; ++block) {
      checkpoint();
      const Index first = block * stride_ * block_rows;
      visit_block(RowRange{first, static_cast<int>(std::min<Index>(block_rows, rows_ - first))});
    }
  }

 private:
  Index rows_;
  Index stride_;
  Index blocks_;
  Index parts_;
};

// Each thread makes its own worker, which is given `add(range)` for each block of a part and is
// then passed to `merge`.
template <class MakeWorker, class Merge>
void sweep_rows(const Runtime& runtime, const RowPlan& plan, MakeWorker&& make_worker,
                Merge&& merge) {
  run_parts(runtime, plan.parts(), [&](Schedule& schedule, Checkpoint& checkpoint) {
    auto worker = make_worker();
    schedule.serve(
        checkpoint,
        [&](Index part) {
          plan.visit(part, checkpoint, [&](RowRange range) { worker.add(range); });
        },
        [&] { merge(worker); });
  });
}

// Sums `size` numbers. `make_adder` returns a function of a range and of the sums.
template <class MakeAdder>
Vector sum_over_blocks(const Runtime& runtime, const RowPlan& plan, Index size,
                       MakeAdder&& make_adder) {
  struct Worker {
    decltype(make_adder()) adder;
    Vector sums;
    void add(RowRange range) { adder(range, sums); }
  };
  Vector total = Vector::Zero(size);
  sweep_rows(
      runtime, plan,
      [&] {
        return Worker{make_adder(), Vector::Zero(size)};
      },
      [&](Worker& worker) {
        total += worker.sums;
        worker.sums.setZero();
      });
  return total;
}

// For sweeps that write each row's result in place. `make_visitor` returns a function of a range.
template <class MakeVisitor>
void for_each_block(const Runtime& runtime, const RowPlan& plan, MakeVisitor&& make_visitor) {
  run_parts(runtime, plan.parts(), [&](Schedule& schedule, Checkpoint& checkpoint) {
    auto visitor = make_visitor();
    schedule.serve(checkpoint, [&](Index part) { plan.visit(part, checkpoint, visitor); });
  });
}

}  // namespace keenglm

#endif
