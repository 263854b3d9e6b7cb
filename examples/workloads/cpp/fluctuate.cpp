// The microbenchmark of section 9.6 of LLAMA's paper, at an eighth of its peak. A heap of 64-byte
// objects swells and shrinks, and every 10,000th allocation is kept to the end.
#include "../workload.h"

namespace {

constexpr unsigned WAVES = 3, FLOOR = (1 << 20) / 64, PERIOD = 10000;

struct Object {
    Object *next;
    uint64_t number, rest[6];
};

Object *temporaries, *keepers;
uint64_t made, held;

[[gnu::noinline]] void add_temporary() {
    temporaries = new Object{temporaries, made, {}};
    held++;
}

[[gnu::noinline]] void add_keeper() {
    keepers = new Object{keepers, made, {}};
}

void shrink_to(uint64_t objects) {
    for (; temporaries && held > objects; held--) {
        Object *last = temporaries;
        temporaries = last->next;
        check(!temporaries || temporaries->number < last->number, "objects keep their numbers");
        delete last;
    }
}

}  // namespace

int main(int argc, char **argv) {
    unsigned peak = chosen_size(argc, argv, 128, 2) * FLOOR;
    memento_roi_begin();
    for (unsigned wave = 0; wave < WAVES; wave++) {
        while (held < peak) ++made % PERIOD == 0 ? add_keeper() : add_temporary();
        shrink_to(FLOOR);
    }
    shrink_to(0);
    memento_roi_end();
    uint64_t left = made / PERIOD;
    for (Object *kept = keepers; kept; kept = kept->next) {
        check(kept->number == PERIOD * left--, "the kept objects are intact");
    }
    check(left == 0, "none is lost");
    printf("fluctuate: %lu objects\n", made);
}
