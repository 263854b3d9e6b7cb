// A pipeline that counts words, after the data processing pipeline in section 9 of LLAMA's paper. It
// has that one's 476 threads, and a fiftieth of its words. Each stage makes its output while the
// records of the stage before are still in memory.
#include <pthread.h>

#include <list>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "../workload.h"

namespace {

constexpr unsigned LINES = 420, WORDS_IN_LINE = 10, VOCABULARY = 1 << 18;
constexpr size_t STACK = size_t{256} << 10;

using Lines = std::vector<std::string>;
using Records = std::list<std::string>;

struct Worker {
    uint64_t random = 0;
    pthread_t thread{};
    // What the others have sent it to count.
    std::mutex lock;
    Records inbox;
    std::unordered_map<std::string, uint64_t> counts;
};

std::vector<Worker> workers;
pthread_barrier_t stage_end;

// Low numbers are the common words.
[[gnu::noinline]] Lines read_lines(uint64_t *random) {
    Lines lines(LINES);
    for (std::string &line : lines) {
        for (unsigned word = 0; word < WORDS_IN_LINE; word++) {
            line += "w" + std::to_string(below(random, 1 + (VOCABULARY >> below(random, 8)))) + " ";
        }
    }
    return lines;
}

[[gnu::noinline]] void shuffle(const Lines &lines) {
    for (const std::string &line : lines) {
        for (size_t start = 0, end = 0; (end = line.find(' ', start)) != std::string::npos; start = end + 1) {
            Records record{line.substr(start, end - start)};
            Worker &owner = workers[std::hash<std::string>{}(record.front()) % workers.size()];
            std::lock_guard<std::mutex> held(owner.lock);
            owner.inbox.splice(owner.inbox.end(), record);
        }
    }
}

[[gnu::noinline]] void count(Worker &worker) {
    for (; !worker.inbox.empty(); worker.inbox.pop_front()) worker.counts[worker.inbox.front()]++;
}

void *work(void *own) {
    Worker &worker = *static_cast<Worker *>(own);
    {
        Lines lines = read_lines(&worker.random);
        pthread_barrier_wait(&stage_end);
        shuffle(lines);
    }
    pthread_barrier_wait(&stage_end);
    count(worker);
    // As in a pool, the threads are still there when the memory is read.
    pthread_barrier_wait(&stage_end);
    pthread_barrier_wait(&stage_end);
    return nullptr;
}

}  // namespace

int main(int argc, char **argv) {
    workers = std::vector<Worker>(chosen_size(argc, argv, 476, 4));
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK);
    pthread_barrier_init(&stage_end, nullptr, workers.size() + 1);
    uint64_t seed = chosen_seed() << 32;
    memento_roi_begin();
    for (Worker &worker : workers) {
        worker.random = seed++;
        check(pthread_create(&worker.thread, &attributes, work, &worker) == 0, "each thread starts");
    }
    for (int stage = 0; stage < 3; stage++) pthread_barrier_wait(&stage_end);
    memento_roi_end();
    pthread_barrier_wait(&stage_end);
    uint64_t words = 0, different = 0;
    for (Worker &worker : workers) {
        pthread_join(worker.thread, nullptr);
        for (const auto &[word, times] : worker.counts) words += times;
        different += worker.counts.size();
    }
    check(words == workers.size() * LINES * WORDS_IN_LINE, "each word is counted once");
    printf("word_count: %lu words, %lu different\n", words, different);
}
