// Frees across many threads, after the benchmark xmalloc. There is a thread for each processor. Each
// fills batches of objects, puts them on one queue, and frees the oldest batch there, which is mostly
// another's. The work of all threads together is fixed.
#include <array>
#include <deque>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "../workload.h"

namespace {

constexpr unsigned OBJECTS = 512, WAITING = 16;

using Object = std::array<uint64_t, 8>;
using Batch = std::vector<std::unique_ptr<Object>>;

std::mutex mutex;
std::deque<Batch> queue;
uint64_t freed_sum;

uint64_t sum(const Batch &batch) {
    uint64_t total = 0;
    for (const auto &object : batch) total += object->back();
    return total;
}

void work(unsigned batches) {
    uint64_t own_sum = 0;
    for (unsigned done = 0; done < batches; done++) {
        Batch batch(OBJECTS);
        for (auto &object : batch) (object = std::make_unique<Object>())->fill(1);
        std::unique_lock lock(mutex);
        queue.push_back(std::move(batch));
        if (queue.size() <= WAITING) continue;
        Batch oldest = std::move(queue.front());
        queue.pop_front();
        lock.unlock();
        own_sum += sum(oldest);
    }
    std::lock_guard lock(mutex);
    freed_sum += own_sum;
}

} // namespace

int main(int argc, char **argv) {
    unsigned count = std::thread::hardware_concurrency();
    unsigned each = chosen_size(argc, argv, 800, 32) / count;
    std::vector<std::thread> threads;
    memento_roi_begin();
    for (unsigned other = 1; other < count; other++) threads.emplace_back(work, each);
    work(each);
    for (auto &thread : threads) thread.join();
    memento_roi_end();

    for (const auto &batch : queue) freed_sum += sum(batch);
    check(freed_sum == uint64_t{each} * count * OBJECTS, "every object arrives");
    printf("xmalloc: %u objects\n", each * count * OBJECTS);
}
