/* Each task gives objects a history. Then they leave the caches, and the region reads them. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include "unit.h"

enum { OBJECTS = 200 };

static volatile long *objects[2 * SLOTS];

static void allocate(int from, int to, long size) {
    for (int i = from; i < to; i++) objects[i] = memento_alloc(size);
}

static void *store(void *unused) {
    for (int i = 0; i < OBJECTS; i++) *objects[i] = i;
    return unused;
}

static void free_backwards(int from, int to) {
    while (to-- > from) memento_free((void *)objects[to]);
}

static void read_back(void) {
    evict();
    memento_roi_begin();
    for (int i = 0; i < OBJECTS; i++) (void)*objects[i];
    memento_roi_end();
}

static void fresh(long size) {
    allocate(0, OBJECTS, size);
    read_back();
}

static void written(long size) {
    allocate(0, OBJECTS, size);
    store(NULL);
    read_back();
}

/* The second stores hit in the L1D. */
static void reused(long size) {
    allocate(0, OBJECTS, size);
    store(NULL);
    free_backwards(0, OBJECTS);
    written(size);
}

/* The slots are dead when they leave the caches. */
static void dead_backwards(long size) {
    allocate(0, OBJECTS, size);
    store(NULL);
    free_backwards(0, OBJECTS);
    evict();
    fresh(size);
}

static void dead_forwards(long size) {
    allocate(0, OBJECTS, size);
    store(NULL);
    for (int i = 0; i < OBJECTS; i++) memento_free((void *)objects[i]);
    evict();
    fresh(size);
}

/* Of the two objects in each line, the second is freed. */
static void neighbours(long size) {
    for (int i = 0; i < OBJECTS; i++) {
        objects[i] = memento_alloc(size / 2);
        objects[SLOTS + i] = memento_alloc(size / 2);
    }
    store(NULL);
    free_backwards(SLOTS, SLOTS + OBJECTS);
    read_back();
}

/* The objects are written while their arena is on the full list, and then it comes back. */
static void listed(long size) {
    allocate(0, 2 * SLOTS, size);
    store(NULL);
    free_backwards(SLOTS - 1, SLOTS);
    allocate(SLOTS - 1, SLOTS, size);
    read_back();
}

/* The pages come from the pool with their lines still in the L1D. */
static void recycled(long size) {
    allocate(0, 2 * SLOTS, size);
    store(NULL);
    free_backwards(0, SLOTS);
    written(size);
}

/* A hart can empty only its own private caches. */
static void *store_and_evict(void *unused) {
    store(unused);
    evict();
    return unused;
}

static void by_another_hart(long size) {
    pthread_t thread;
    allocate(0, OBJECTS, size);
    assert(pthread_create(&thread, NULL, store_and_evict, NULL) == 0);
    while (pthread_tryjoin_np(thread, NULL) != 0) {}
    read_back();
}

static void by_the_kernel(long size) {
    int zero = open("/dev/zero", O_RDONLY);
    allocate(0, OBJECTS, size);
    for (int i = 0; i < OBJECTS; i++) assert(read(zero, (void *)objects[i], size) == size);
    read_back();
}

static void inherited(long size) {
    int ends[2];
    char go = 0;
    allocate(0, OBJECTS, size);
    store(NULL);
    assert(pipe(ends) == 0);
    if (fork() == 0) {
        allocate(OBJECTS, OBJECTS + 1, size);
        assert(read(ends[0], &go, 1) == 1);
        read_back();
    } else {
        /* The fork copied the arenas on this hart, whose caches the child cannot empty. */
        evict();
        assert(write(ends[1], &go, 1) == 1);
        wait(NULL);
    }
}

int main(int argc, char **argv) {
    static const struct task tasks[] = {
        TASK(fresh),           TASK(written),       TASK(reused),    TASK(dead_backwards),
        TASK(dead_forwards),   TASK(neighbours),    TASK(listed),    TASK(recycled),
        TASK(by_another_hart), TASK(by_the_kernel), TASK(inherited), {0}};
    return dispatch(tasks, argc, argv);
}
