// Runs work on several threads, and lets the user interrupt it. The work is cut into parts that do
// not depend on the number of threads, and the parts' results are added in a fixed order. So the
// rounding errors, and the results, are the same with any number of threads.
#ifndef KEENGLM_CORE_BASE_RUNTIME_H
#define KEENGLM_CORE_BASE_RUNTIME_H

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <memory>
#include <thread>

#include "core/base/thread_pool.h"
#include "core/base/types.h"
#include "kernels/kernels.h"

namespace keenglm {

struct Runtime {
  const Kernels* kernels;
  int threads;
  // Throws if the user has interrupted. It calls R, so only R's own thread may call it.
  std::function<void()> poll;
  std::shared_ptr<ThreadPool> pool = std::make_shared<ThreadPool>();
};

// Each thread calls its checkpoint between blocks of work. The call throws if another thread has
// failed. On R's thread, which alone is given `poll`, it also looks for an interrupt. It does that
// every 20 milliseconds, which costs little and still seems immediate to the user.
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

// Shares the parts of the work among threads: each thread takes the next part that none has begun.
class Schedule {
 public:
  explicit Schedule(Index parts) : parts_(parts) {}

  // Calls work(part) and then merge() for each part that this thread takes. The merges of all
  // threads happen one at a time, in the order of the parts.
  template <class Work, class Merge>
  void serve(Checkpoint& checkpoint, Work&& work, Merge&& merge) {
    for (Index part = next_++; part < parts_; part = next_++) {
      work(part);
      wait_for(part, checkpoint);
      merge();
      finished_.store(part + 1, std::memory_order_release);
    }
  }

  // Calls work(part) for each part that this thread takes, where there is nothing to merge.
  template <class Work>
  void serve(Checkpoint& checkpoint, Work&& work) {
    for (Index part = next_++; part < parts_; part = next_++) {
      checkpoint();
      work(part);
      ++finished_;
    }
  }

  void wait_for(Index finished_parts, Checkpoint& checkpoint) const {
    while (finished_.load(std::memory_order_acquire) != finished_parts) {
      checkpoint();
      std::this_thread::yield();
    }
  }

 private:
  Index parts_;
  std::atomic<Index> next_{0};
  std::atomic<Index> finished_{0};
};

// Calls `serve` once on each thread, and returns when all parts are done. If a thread throws, the
// others stop, and its exception is thrown again here.
inline void run_parts(const Runtime& runtime, Index parts,
                      const std::function<void(Schedule&, Checkpoint&)>& serve) {
  if (parts == 0) return;
  Schedule schedule(parts);
  std::atomic<bool> cancelled{false};
  std::exception_ptr failure;
  const auto serve_and_catch = [&](const std::function<void()>* poll) {
    try {
      Checkpoint checkpoint(poll, cancelled);
      serve(schedule, checkpoint);
      if (poll != nullptr) schedule.wait_for(parts, checkpoint);
    } catch (...) {
      // Keep the first exception. Later ones only say that a thread stopped because of it.
      if (!cancelled.exchange(true)) failure = std::current_exception();
    }
  };
  const Index other_threads = std::min<Index>(runtime.threads, parts) - 1;
  if (other_threads > 0) {
    runtime.pool->run(
        other_threads, [&] { serve_and_catch(nullptr); }, [&] { serve_and_catch(&runtime.poll); });
  } else {
    serve_and_catch(&runtime.poll);
  }
  if (failure) std::rethrow_exception(failure);
}

inline void for_each_part(const Runtime& runtime, Index parts,
                          const std::function<void(Index)>& work) {
  run_parts(runtime, parts,
            [&](Schedule& schedule, Checkpoint& checkpoint) { schedule.serve(checkpoint, work); });
}

// One block of consecutive rows.
struct RowRange {
  Index first;
  int count;
  // The count, rounded up to a whole number of the kernels' vectors.
  int padded() const { return round_up(count, row_multiple); }
};

// The fewest rows that a part should have, if each row takes about `row_cost` arithmetic operations
// and the part's result has `merged_size` numbers. The rows must take longer than handing the part
// to a thread and merging its result, whose costs are given in the same units.
inline Index least_part_rows(double row_cost, Index merged_size = 0) {
  constexpr double cost_per_part = 3e5;
  constexpr double cost_per_merged_number = 20;
  return static_cast<Index>(
      (cost_per_part + cost_per_merged_number * static_cast<double>(merged_size)) / row_cost);
}

// Says which blocks of rows a pass visits, and how they are grouped into parts.
class RowPlan {
 public:
  // Each part has about `least_rows` rows or more. A `stride` above 1 takes a sample of the rows,
  // by visiting only one block in every `stride`.
  RowPlan(Index rows, Index least_rows, Index stride = 1)
      : rows_(rows),
        stride_(stride),
        blocks_((rows + block_rows * stride - 1) / (block_rows * stride)) {
    // This many parts can keep a large machine's cores busy, and each further one adds a merge.
    constexpr Index most_parts = 64;
    parts_ =
        std::clamp<Index>(blocks_ * block_rows / std::max<Index>(least_rows, 1), 1, most_parts);
    // An even number of parts divides equally between two threads, the commonest case.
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

// Makes one pass over the rows. Each thread makes its own worker with make_worker(), and calls
// worker.add(range) for each block of a part. After each part, merge(worker) must add the worker's
// sums to the total and reset them.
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

// Returns `size` sums over the rows. Each thread calls make_adder() once, for a function
// adder(range, sums) that adds one block's terms to `sums`.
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

// Makes a pass that writes a result for each row, and so has nothing to merge. Each thread calls
// make_visitor() once, for a function that it then calls with each block's range.
template <class MakeVisitor>
void for_each_block(const Runtime& runtime, const RowPlan& plan, MakeVisitor&& make_visitor) {
  run_parts(runtime, plan.parts(), [&](Schedule& schedule, Checkpoint& checkpoint) {
    auto visitor = make_visitor();
    schedule.serve(checkpoint, [&](Index part) { plan.visit(part, checkpoint, visitor); });
  });
}

}  // namespace keenglm

#endif
