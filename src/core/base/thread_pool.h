// A pool of threads that lasts for one call from R. A fit makes many short passes over the rows,
// and starting a thread can take longer than a pass, so the passes share their threads. No thread
// outlives the call, so R may safely fork afterwards, which is not so with OpenMP.
#ifndef KEENGLM_CORE_BASE_THREAD_POOL_H
#define KEENGLM_CORE_BASE_THREAD_POOL_H

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "core/base/types.h"

namespace keenglm {

class ThreadPool {
 public:
  using Job = std::function<void()>;

  ThreadPool() = default;
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  ~ThreadPool() {
    post(closing, nullptr);
    for (std::thread& thread : threads_) thread.join();
  }

  // Runs `own` on the calling thread and `shared` on up to `count` threads of the pool, and waits
  // for them. A thread that wakes only after `own` has ended runs nothing, so `own` must be able to
  // do all of the work. Neither job may throw.
  void run(Index count, const Job& shared, const Job& own) {
    grow_to(count);
    post(count, &shared);
    own();
    post(0, nullptr);
    while (threads_busy_ > 0) std::this_thread::yield();
  }

 private:
  // This value of `threads_wanted_` tells every thread to end.
  static constexpr Index closing = -1;

  void grow_to(Index count) {
    try {
      while (length(threads_) < count) threads_.emplace_back([this] { run_jobs(); });
    } catch (const std::system_error&) {
      return;  // The system allows no more threads, so those that did start share the work.
    }
  }

  void post(Index threads_wanted, const Job* job) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      job_ = job;
      threads_wanted_ = threads_wanted;
    }
    if (threads_wanted != 0) posted_.notify_all();
  }

  void run_jobs() {
    while (const Job* job = wait_for_job()) {
      (*job)();
      --threads_busy_;
    }
  }

  // Returns the next job, or null when the pool closes. The next pass usually follows at once, and
  // waking a thread is slow, so the thread polls for two milliseconds before it sleeps.
  const Job* wait_for_job() {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(2);
    while (threads_wanted_ == 0 && std::chrono::steady_clock::now() < deadline)
      std::this_thread::yield();
    std::unique_lock<std::mutex> lock(mutex_);
    posted_.wait(lock, [this] { return threads_wanted_ != 0; });
    if (threads_wanted_ == closing) return nullptr;
    --threads_wanted_;
    ++threads_busy_;
    return job_;
  }

  std::mutex mutex_;
  std::condition_variable posted_;
  const Job* job_ = nullptr;
  std::atomic<Index> threads_wanted_{0};
  std::atomic<Index> threads_busy_{0};
  std::vector<std::thread> threads_;
};

}  // namespace keenglm

#endif
