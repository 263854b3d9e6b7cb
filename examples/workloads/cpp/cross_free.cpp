// Frees across threads: one thread fills messages, and another reads and frees them.
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "../workload.h"

namespace {

constexpr unsigned MESSAGES = 500;
constexpr size_t MAX_WAITING = 8;

using Batch = std::vector<std::vector<uint64_t>>;

class Queue {
  public:
    void push(Batch batch) {
        std::unique_lock lock(mutex);
        changed.wait(lock, [this] { return batches.size() < MAX_WAITING; });
        batches.push_back(std::move(batch));
        changed.notify_one();
    }

    Batch pop() {
        std::unique_lock lock(mutex);
        changed.wait(lock, [this] { return !batches.empty(); });
        Batch batch = std::move(batches.front());
        batches.pop_front();
        changed.notify_one();
        return batch;
    }

  private:
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<Batch> batches;
};

size_t words(uint64_t &random) { return 1 + below(&random, 32); }

} // namespace

int main(int argc, char **argv) {
    unsigned batches = chosen_size(argc, argv, 300, 10);
    Queue queue;
    uint64_t received = 0;
    uint64_t random = SEED;

    memento_roi_begin();
    std::thread consumer([&] {
        for (unsigned batch = 0; batch < batches; batch++) {
            for (const auto &message : queue.pop()) {
                for (uint64_t word : message) received += word;
            }
        }
    });
    for (uint64_t number = 0; number < uint64_t{batches} * MESSAGES;) {
        Batch batch;
        while (batch.size() < MESSAGES) batch.emplace_back(words(random), number++);
        queue.push(std::move(batch));
    }
    consumer.join();
    memento_roi_end();

    uint64_t sent = 0;
    random = SEED;
    for (uint64_t number = 0; number < uint64_t{batches} * MESSAGES; number++) sent += words(random) * number;
    check(received == sent, "every word arrives");
    printf("cross_free: %u messages\n", batches * MESSAGES);
}
