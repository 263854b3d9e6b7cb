/* Forks while three threads do nothing but allocate, as often as its argument says. Each child
 * allocates too, on two threads. The first thread leaves before the others. */

#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static atomic_int done;

/* Until `done`, but at least for a while. */
static void *allocate(void *unused) {
    size_t *live[32] = {0};
    for (size_t n = 0; n < 200 || !done; n++) {
        size_t **place = &live[n * 11 % 32];
        assert(!*place || **place == (size_t)place);
        free(*place);
        *place = malloc(8 + n * 53 % (n % 4 ? 500 : 50000));
        assert(*place);
        **place = (size_t)place;
    }
    for (int i = 0; i < 32; i++) free(live[i]);
    return unused;
}

int main(int argc, char **argv) {
    pthread_t thread;
    int forks = argc > 1 ? atoi(argv[1]) : 1;
    for (int i = 0; i < 3; i++) assert(pthread_create(&thread, NULL, allocate, NULL) == 0);
    for (int i = 0, status; i < forks; i++) {
        usleep(100);
        if (fork() == 0) {
            done = 1;
            assert(pthread_create(&thread, NULL, allocate, NULL) == 0);
            allocate(NULL);
            _exit(pthread_join(thread, NULL));
        }
        assert(wait(&status) > 0 && status == 0);
    }
    printf("%d children\n", forks);
    done = 1;
    pthread_exit(NULL);
}
