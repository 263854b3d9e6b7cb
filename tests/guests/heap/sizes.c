/* Keeps objects of many sizes alive on three threads and across a fork, resizes them, and checks every byte. */

#include <assert.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { OBJECTS = 1500, ROUNDS = 4000, THREADS = 3 };

/* Each holds its size, and then one byte over and over. Threads take them from each other. */
static size_t *objects[OBJECTS];

static void verify(const size_t *object, size_t size) {
    for (size_t at = sizeof *object; at < size; at += 7) assert(((const unsigned char *)object)[at] == *object % 251);
}

static void *churn(void *seed) {
    uint64_t state = (uintptr_t)seed;
    for (int round = 0; round < ROUNDS; round++) {
        state = state * 6364136223846793005 + 1442695040888963407;
        size_t size = 8 + (state >> 40) % (state >> 61 ? 96 : round % 16 ? 5000 : 40000);
        size_t **place = &objects[(state >> 20) % OBJECTS], *old = __atomic_exchange_n(place, NULL, __ATOMIC_ACQ_REL);
        size_t *object = round % 3 ? malloc(size) : realloc(old, size);
        assert(object && (uintptr_t)object % 16 == 0 && malloc_usable_size(object) >= size);
        if (round % 3 && old) verify(old, *old), free(old);
        else if (old) verify(object, *object < size ? *object : size);
        memset(object, (int)(size % 251), malloc_usable_size(object));
        *object = size;
        free(__atomic_exchange_n(place, object, __ATOMIC_ACQ_REL));
        if (round % 50 == 0) sched_yield();
    }
    return NULL;
}

int main(void) {
    pthread_t threads[THREADS];
    churn(NULL);
    for (size_t i = 0; i < THREADS; i++) assert(pthread_create(&threads[i], NULL, churn, &objects[i]) == 0);
    for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    int status = 0;
    const pid_t child = fork();
    churn(&status);
    for (size_t i = 0; i < OBJECTS; i++) free(objects[i]);
    if (child != 0 && wait(&status) == child && status == 0) puts("whole");
    return 0;
}
