/* What the guests that time the Memento unit share. */
#include <assert.h>
#include <memento.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LINE = 64, PAGE = 4096, SLOTS = 256 };

/* Reading the counter empties the pipeline, so nothing overlaps by chance. */
static inline uint64_t cycles(void) {
    uint64_t count;
    __asm__ volatile("rdcycle %0" : "=r"(count) : : "memory");
    return count;
}

/* Pushes everything else out of the caches, with four times as much as the LLC holds. */
static inline void evict(void) {
    static volatile char ballast[8 << 20];
    for (size_t i = 0; i < sizeof ballast; i += LINE) ballast[i]++;
}

struct task {
    const char *name;
    void (*run)(long);
};
#define TASK(name) {#name, name}

/* Turns the unit on, and runs the task that the first argument names with the second as a number. */
static inline int dispatch(const struct task *tasks, int argc, char **argv) {
    struct memento_region region;
    if (argc != 3 || !memento_enable(&region)) return 2;
    while (tasks->name && strcmp(tasks->name, argv[1]) != 0) tasks++;
    if (!tasks->name) return 2;
    tasks->run(atol(argv[2]));
    return 0;
}
