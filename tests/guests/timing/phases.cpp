// Rounds of unlike phases, for sampling. The argument adds something after them.

#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#include <ctime>
#include <map>
#include <string>
#include <thread>

namespace {
constexpr unsigned long WORDS = 1 << 17;
volatile unsigned long table[WORDS];

unsigned long next(unsigned long &state) { return (state = state * 6364136223846793005 + 1) >> 33; }

void stir(unsigned long steps) {
    for (unsigned long state = steps; steps > 0; steps--) table[next(state) % WORDS] += steps;
}

// Calls inside one another, and on both sides of 512 bytes.
void churn(unsigned long state) {
    std::map<unsigned long, std::string> names;
    for (int n = 0; n < 300; n++) {
        names[next(state) % 200].assign(next(state) % 700, 'x');
        // NOLINTNEXTLINE(clang-analyzer-optin.portability.UnixAPI): a size of 0 is one of the cases
        void *volatile block = calloc(n % 40, 16);
        void *grown = realloc(block, n * 2 + 1);
        free(grown ? grown : block);
    }
}
}  // namespace

// Ten million instructions, on a megabyte that the rounds have left in the LLC.
extern "C" __attribute__((noinline)) void handler() {
    stir(1000000);
    churn(1);
}

extern "C" __attribute__((noinline)) void brief() { stir(3); }

extern "C" __attribute__((noinline)) void together() {
    std::thread other(stir, 20000);
    stir(20000);
    other.join();
}

int main(int argc, char **argv) {
    const std::string task = argc > 1 ? argv[1] : "";
    for (unsigned long round = 0; round < 60; round++) {
        stir(10000 + round % 7 * 1000);
        churn(round);
    }
    if (task == "populate") {
        const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE;
        return mmap(nullptr, 32 << 20, PROT_READ | PROT_WRITE, flags, -1, 0) == MAP_FAILED;
    }
    // The pages and the kernel's code together just overflow the L2.
    for (int n = 0; task == "remap" && n < 200; n++) {
        constexpr std::size_t BYTES = 200000;
        void *pages = mmap(nullptr, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
        munmap(std::memset(pages, 1, BYTES), BYTES);
    }
    for (unsigned long n = 0; task == "brief" && n < 3000; n++) {
        stir(100 + n % 50);
        brief();
    }
    if (task == "handler") handler();
    if (task == "together") together();
    if (task == "clock") {
        const std::clock_t start = std::clock();
        while (std::clock() - start < 2000) stir(1000);
    }
}
