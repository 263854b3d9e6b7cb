/* One thread allocates an object and another frees it, by turns. Each spins, and so keeps its hart. */
#include <pthread.h>

#include "unit.h"

static void *volatile passed;
static volatile uint64_t slowest_free;
static long rounds;

static void *consume(void *unused) {
    for (long round = 0; round < rounds; round++) {
        void *object;
        while (!(object = passed)) {}
        uint64_t start = cycles();
        memento_free(object);
        uint64_t spent = cycles() - start;
        if (round > 0 && spent > slowest_free) slowest_free = spent;
        passed = NULL;
    }
    return unused;
}

/* Prints the time of the last allocation, and that of the slowest free but the first. */
static void pass(long count) {
    pthread_t thread;
    void *first = NULL;
    uint64_t spent = 0;
    rounds = count;
    slowest_free = 0; /* Its page is now writable, so no fault is timed. */
    assert(pthread_create(&thread, NULL, consume, NULL) == 0);
    while (count--) {
        uint64_t start = cycles();
        void *object = memento_alloc(LINE);
        spent = cycles() - start;
        /* However the free is timed, its slot is the next to be used. */
        assert(object == (first = first ? first : object));
        passed = object;
        while (passed) {}
    }
    pthread_join(thread, NULL);
    printf("%lu %lu\n", spent, slowest_free);
}

int main(int argc, char **argv) {
    static const struct task tasks[] = {TASK(pass), {0}};
    return dispatch(tasks, argc, argv);
}
