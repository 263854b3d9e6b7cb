// The microbenchmark of table 4 in LLAMA's paper. It prints the nanoseconds of an allocation and a
// free, for each of several rounds, as the slowest thread takes them.
#include <pthread.h>

#include <chrono>
#include <thread>
#include <vector>

#include "../workload.h"

namespace {

constexpr int ROUNDS = 5;

pthread_barrier_t round_end;

// One object stays while the next is made, so that the heap is never empty.
[[gnu::noinline]] void churn(size_t bytes, unsigned pairs, void **held) {
    for (unsigned pair = 0; pair < pairs; pair++) {
        void *volatile next = ::operator new(bytes);
        ::operator delete(*held);
        *held = next;
    }
}

// The first round warms up.
void work(size_t bytes, unsigned pairs, bool reports) {
    void *held = nullptr;
    for (int round = 0; round <= ROUNDS; round++) {
        pthread_barrier_wait(&round_end);
        auto start = std::chrono::steady_clock::now();
        churn(bytes, pairs, &held);
        pthread_barrier_wait(&round_end);
        std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
        if (reports && round > 0) printf("%.2f\n", time.count() / pairs);
    }
    ::operator delete(held);
}

}  // namespace

int main(int argc, char **argv) {
    auto number = [&](int index) { return index < argc ? strtoul(argv[index], nullptr, 10) : 0; };
    size_t bytes = number(1), threads = number(2), pairs = number(3);
    if (argc != 4 || threads == 0 || pairs == 0) {
        fprintf(stderr, "usage: %s BYTES THREADS PAIRS\n", argv[0]);
        return 2;
    }
    pthread_barrier_init(&round_end, nullptr, threads);
    std::vector<std::thread> others;
    while (others.size() + 1 < threads) others.emplace_back(work, bytes, pairs, false);
    work(bytes, pairs, true);
    for (std::thread &other : others) other.join();
}
