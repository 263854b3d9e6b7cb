/* Any heap, under threads and fork. The first argument names a case. */

#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define SLOTS 512

static _Atomic(size_t *) slots[SLOTS];

/* Swaps objects in and out of shared slots, so most are freed by another thread. Each is filled
 * with its own size. */
static void *churn(void *seed) {
    size_t random = (size_t)seed;
    for (int round = 0; round < 4000; round++) {
        random = random * 6364136223846793005U + 1442695040888963407U;
        size_t words = 1 + (random >> 40) % (round % 200 ? 70 : 9000);
        size_t *object = malloc(words * sizeof *object);
        for (size_t i = 0; i < words; i++) object[i] = words;
        size_t *old = atomic_exchange(&slots[(random >> 20) % SLOTS], object);
        for (size_t i = 0; old && i < old[0]; i++) assert(old[i] == old[0]);
        free(old);
    }
    return NULL;
}

static pthread_t threads[4];

static void start(void) {
    for (size_t n = 0; n < 4; n++) assert(pthread_create(&threads[n], NULL, churn, (void *)n) == 0); // NOLINT
}

static void join(void) {
    for (int n = 0; n < 4; n++) pthread_join(threads[n], NULL);
}

static void crowd(void) {
    start();
    for (int forks = 0; forks < 4; forks++) {
        usleep(100);
        pid_t child = fork();
        if (child == 0) {
            /* These get the stacks of the parent's threads. */
            start();
            join();
            /* The last thread's end is the process's. */
            syscall(SYS_exit, 7);
        }
        int status = 0;
        assert(waitpid(child, &status, 0) == child && status == 7 << 8);
    }
    join();
}

static long resident_pages(void) {
    char line[100];
    FILE *file = fopen("/proc/self/statm", "r");
    assert(fgets(line, sizeof line, file) && fclose(file) == 0);
    return strtol(strchr(line, ' '), NULL, 10);
}

static void shrink(void) {
    static char *objects[40000];
    for (int i = 0; i < 40000; i++) *(objects[i] = malloc(400)) = 1;
    long full = resident_pages();
    for (int i = 0; i < 40000; i++) free(objects[i]);
    printf("%ld\n", full - resident_pages());
}

int main(int argc, char **argv) {
    const char *name = argc > 1 ? argv[1] : "";
    if (!strcmp(name, "crowd")) crowd();
    if (!strcmp(name, "shrink")) shrink();
    if (!strcmp(name, "alone")) churn(NULL);
    for (long n = strtol(name, NULL, 10); n > 0; n--) free(malloc(40));
    return 0;
}
