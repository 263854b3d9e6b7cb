/* harts WORK THREADS: so many threads do one kind of work at once, in the region of interest. */

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include <memento.h>

enum { MAX_THREADS = 16, ALL_BYTES = 16 << 20, ROUNDS = 3000 };

static struct {
    _Alignas(256) atomic_long count;
    pthread_mutex_t mutex;
    long guarded;
} cells[MAX_THREADS];

static _Alignas(256) atomic_long arrived;
static _Alignas(256) const char *work;
static long threads;
static volatile char *memory;

static void meet(long times) {
    for (arrived++; arrived < times * threads;) {}
}

static void stream(long own, bool writes) {
    volatile char *part = memory + own * (ALL_BYTES / threads);
    for (long offset = 0; offset < ALL_BYTES / threads; offset += 64) {
        const char old = part[offset];
        if (writes)
            part[offset] = (char)(old + 1);
    }
}

/* A name that ends in "-padded" gives each thread a line of its own. */
static void count(long own) {
    __auto_type cell = &cells[strstr(work, "-padded") ? own : 0];
    const char kind = work[0];
    for (int round = 0; round < ROUNDS; round++) {
        if (kind == 'a') {
            cell->count++;
        } else if (kind == 's') {
            for (long old = cell->count; !atomic_compare_exchange_strong(&cell->count, &old, old + 1);) {}
        } else {
            pthread_mutex_lock(&cell->mutex);
            cell->guarded++;
            pthread_mutex_unlock(&cell->mutex);
        }
    }
}

static void *run(void *number) {
    const long own = (long)number;
    meet(1);
    if (own == 0)
        memento_roi_begin();
    if (memory != NULL)
        stream(own, strcmp(work, "update") == 0);
    else
        count(own);
    meet(2);
    if (own == 0)
        memento_roi_end();
    return NULL;
}

int main(int argc, char **argv) {
    if (argc != 3)
        return 2;
    work = argv[1];
    threads = strtol(argv[2], NULL, 10);
    if (strcmp(work, "read") == 0 || strcmp(work, "update") == 0)
        memory = memset(malloc(ALL_BYTES), 1, ALL_BYTES);
    pthread_t others[MAX_THREADS];
    for (long own = 1; own < threads; own++)
        pthread_create(&others[own], NULL, run, (void *)own);
    run(NULL);
    long total = 0;
    for (long own = 0; own < threads; own++)
        total += cells[own].count + cells[own].guarded;
    return memory == NULL && total != threads * ROUNDS;
}
