// Helper threads that last for one call into the core. A fit makes many short passes, and a new
// thread can take milliseconds to reach a core of its own. Unlike OpenMP's, none outlives the call,
// so fork() is safe.
#ifndef KEENGLM_CORE_BASE_CREW_H
#define KEENGLM_CORE_BASE_CREW_H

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

class Crew {
 public:
  using Job = std::function<void()>;

  Crew() = default;
  Crew(const Crew&) = delete;
  Crew& operator=(const Crew&) = delete;

  ~Crew() {
    offer(dismissed, nullptr);
    for (std::thread& helper : helpers_) helper.join();
  }

  // Runs `own` here, and `shared` on up to `count` helpers: those that turn up before `own` ends.
  // Neither may throw.
  void run(Index count, const Job& shared, const Job& own) {
    hire(count);
    offer(count, &shared);
    own();
    offer(0, nullptr);
    while (busy_ > 0) std::this_thread::yield();
  }

 private:
  static constexpr Index dismissed = -1;

  void hire(Index count) {
    try {
      while (length(helpers_) < count) helpers_.emplace_back([this] { help(); });
    } catch (const std::system_error&) {
      return;  // the threads that did start share the work
    }
  }

  void offer(Index places, const Job* job) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      job_ = job;
      places_ = places;
    }
    if (places != 0) offered_.notify_all();
  }

  void help() {
    while (const Job* job = take_place()) {
      (*job)();
      --busy_;
    }
  }

  // The next pass usually follows at once, so a helper stays awake for a moment.
  const Job* take_place() {
    const auto bedtime = std::chrono::steady_clock::now() + std::chrono::milliseconds(2);
    while (places_ == 0 && std::chrono::steady_clock::now() < bedtime) std::this_thread::yield();
    std::unique_lock<std::mutex> lock(mutex_);
    offered_.wait(lock, [this] { return places_ != 0; });
    if (places_ == dismissed) return nullptr;
    --places_;
    ++busy_;
    return job_;
  }

  std::mutex mutex_;
  std::condition_variable offered_;
  const Job* job_ = nullptr;
  std::atomic<Index> places_{0};
  std::atomic<Index> busy_{0};
  std::vector<std::thread> helpers_;
};

}  // namespace keenglm

#endif
