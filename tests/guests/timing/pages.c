/* Known amounts of work for the page allocator and the lists. */
#include "unit.h"

/* The unit gives out pages that held ones before, and they read as zeros. */
static void zeros(long arenas) {
    static volatile long *objects[40 * SLOTS];
    for (int round = 0; round < 2; round++) {
        for (long i = 0; i < arenas * SLOTS; i++) {
            objects[i] = memento_alloc(LINE);
            /* The arena in the HOT was never released, so it has its old contents. */
            assert(*objects[i] == 0 || (round == 1 && i < SLOTS));
            *objects[i] = -1;
        }
        for (long i = 0; i < arenas * SLOTS; i++) memento_free((void *)objects[i]);
    }
}

/* Prints the least time of the first access to a page, with the pool's links in no cache. */
static void walk(long pages) {
    volatile char *first = memento_alloc(512);
    uint64_t least = -1;
    for (int i = 1; i < SLOTS; i++) (void)memento_alloc(512);
    evict();
    memento_roi_begin();
    for (long page = 1; page <= pages; page++) {
        uint64_t start = cycles();
        (void)first[page * PAGE];
        uint64_t spent = cycles() - start;
        if (spent < least) least = spent;
    }
    memento_roi_end();
    printf("%lu\n", least);
}

/* Each arena that the region makes takes the place of a full one, and has a full one before it. */
static void fill(long arenas) {
    for (int i = 0; i < 2 * SLOTS; i++) (void)memento_alloc(8);
    memento_roi_begin();
    for (long i = 0; i < arenas * SLOTS; i++) (void)memento_alloc(8);
    memento_roi_end();
}

/* The region makes one more arena in each of two classes, whose numbers are `distance` apart. */
static void classes(long distance) {
    for (int round = 0; round < 2; round++) {
        if (round == 1) memento_roi_begin();
        for (int i = 0; i < SLOTS; i++) {
            (void)memento_alloc(8);
            (void)memento_alloc(8 + 8 * distance);
        }
    }
    memento_roi_end();
}

int main(int argc, char **argv) {
    static const struct task tasks[] = {TASK(zeros), TASK(walk), TASK(fill), TASK(classes), {0}};
    return dispatch(tasks, argc, argv);
}
