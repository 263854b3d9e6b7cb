/* Objects whose stacks and lifetimes are known. Some are made beneath the C library. */

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define KEPT __attribute__((noinline))

static volatile int calls;

static KEPT void *make(size_t size) {
    void *object = malloc(size);
    calls++;
    return object;
}

static KEPT void hold(void *object, long nanos) {
    if (nanos > 0) nanosleep(&(struct timespec){0, nanos}, NULL);
    free(object);
    calls++;
}

static KEPT int compare(const void *a, const void *b) {
    hold(make(24), 0);
    return *(const int *)a - *(const int *)b;
}

static KEPT void sort_numbers(void) {
    int numbers[] = {5, 3, 9, 1, 7};
    qsort(numbers, 5, sizeof *numbers, compare);
    calls++;
}

static KEPT void large_frame(void) {
    volatile char room[70000];
    room[0] = 0;
    hold(make(32 + room[0]), 300000);
    calls++;
}

static KEPT void growing_frame(int bytes) {
    volatile char room[bytes];
    room[0] = 0;
    large_frame();
    calls += room[0];
}

static KEPT void *remember(void *unused) {
    static char *volatile kept;
    kept = strdup("for ever");
    calls += *kept;
    return unused;
}

static KEPT void churn(long rounds) {
    while (rounds-- > 0) hold(make(16), 0);
    calls++;
}

int main(int argc, char **argv) {
    pthread_t thread;
    sort_numbers();
    growing_frame(100 * argc);
    pthread_create(&thread, NULL, remember, NULL);
    pthread_join(thread, NULL);
    churn(argc > 1 ? atol(argv[1]) : 1);
    return 0;
}
